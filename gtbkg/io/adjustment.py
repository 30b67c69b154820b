"""What headers and the terminal say of the fit to off-source events (adjust=yes)."""

from gtbkg.background.adjust.prediction import AdjustedPrediction
from gtbkg.background.estimate.prediction import Prediction
from gtbkg.io.measurements import percent


def adjustment_cards(prediction: Prediction) -> dict[str, object]:
    """Return the ADJ* keywords: the fit's quality and corrections. Without adjust=yes, none."""
    if not isinstance(prediction, AdjustedPrediction):
        return {}
    adjustment = prediction.adjustment
    cards: dict[str, object] = {
        "ADJUSTED": (adjustment is not None, "the model was fitted to off-source events"),
        "ADJNEVT": (adjustment.events if adjustment else 0, "off-source events used"),
    }
    if adjustment is None:
        return cards
    cards |= {
        "ADJCHI2": (adjustment.residuals.chi_squared, "goodness of fit to them"),
        "ADJDOF": (adjustment.residuals.freedom, "its degrees of freedom"),
        "ADJPVAL": (adjustment.residuals.p_value, "chance of a worse fit"),
        "ADJNCUT": (len(adjustment.anomalies), "places and times left out for not fitting"),
        "ADJWIDEN": (adjustment.extra_systematic, "fractional error added for a poor fit"),
    }
    for n, (name, value, error) in enumerate(adjustment.corrections, start=1):
        cards |= {
            f"ADJNAM{n}": name,
            f"ADJVAL{n}": (float(value), "fractional correction"),
            f"ADJERR{n}": (float(error), "its error"),
        }
    return cards


def adjustment_lines(prediction: Prediction, in_full: bool = True) -> list[str]:
    """Return the lines that report the fit, with each fitted correction if `in_full`."""
    if not isinstance(prediction, AdjustedPrediction):
        return []
    adjustment = prediction.adjustment
    if adjustment is None:
        return ["Adjusted:     no; with too few off-source events the model stays as it is"]
    fit = adjustment.residuals
    lines = [
        f"Adjusted:     to {adjustment.events} off-source events; chi-squared {fit.chi_squared:.1f} for "
        f"{fit.freedom} degrees of freedom (p = {fit.p_value:.2g})"
    ]
    if adjustment.bright_time:
        lines.append(
            f"  {adjustment.bright_time:.0f} s are left out, when the source lit up the whole field"
        )
    if in_full:
        lines += [
            f"  {c.name:<38}{c.value:+8.1%} +- {percent(c.error)}" for c in adjustment.corrections
        ]
    return lines
