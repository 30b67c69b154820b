"""What headers and the terminal say of an adjustment."""

from gtbkg.adjust.prediction import AdjustedPrediction
from gtbkg.estimate.prediction import Prediction
from gtbkg.products.measurements import percent


def adjustment_cards(prediction: Prediction) -> dict[str, object]:
    if not isinstance(prediction, AdjustedPrediction):
        return {}
    found = prediction.adjustment
    cards: dict[str, object] = {
        "ADJUSTED": (found is not None, "the model was fitted to off-source events"),
        "ADJNEVT": (found.events if found else 0, "off-source events used"),
    }
    if found is None:
        return cards
    cards |= {
        "ADJCHI2": (found.residuals.chi_squared, "goodness of fit to them"),
        "ADJDOF": (found.residuals.freedom, "its degrees of freedom"),
        "ADJPVAL": (found.residuals.p_value, "chance of a worse fit"),
        "ADJNCUT": (len(found.anomalies), "places and times left out for not fitting"),
        "ADJWIDEN": (found.doubt, "fractional error added for a poor fit"),
    }
    for n, (name, value, error) in enumerate(found.corrections, start=1):
        cards |= {
            f"ADJNAM{n}": name,
            f"ADJVAL{n}": (float(value), "fractional correction"),
            f"ADJERR{n}": (float(error), "its error"),
        }
    return cards


def adjustment_lines(prediction: Prediction, in_full: bool = True) -> list[str]:
    if not isinstance(prediction, AdjustedPrediction):
        return []
    found = prediction.adjustment
    if found is None:
        return ["Adjusted:     no; there are too few off-source events"]
    fit = found.residuals
    lines = [
        f"Adjusted:     to {found.events} off-source events; chi-squared {fit.chi_squared:.1f} for "
        f"{fit.freedom} degrees of freedom (p = {fit.p_value:.2g})"
    ]
    if found.bright_time:
        lines.append(
            f"  {found.bright_time:.0f} s are left out, when the source lit up the whole field"
        )
    if in_full:
        lines += [f"  {c.name:<38}{c.value:+8.1%} +- {percent(c.error)}" for c in found.corrections]
    return lines
