"""What headers and the terminal say of an LLE estimate."""

from __future__ import annotations

import numpy as np

from gtbkg.lat.gti import Gti
from gtbkg.lle.detection import DETECTED, detect
from gtbkg.lle.prediction import LlePrediction
from gtbkg.utils.arrays import ratio

# A header lists at most so many of the intervals that were fitted.
_MOST_LISTED = 99


def lle_selection_cards(prediction: LlePrediction) -> dict[str, object]:
    """Return the keywords that record the LLE file's own selection."""
    data = prediction.selection.data
    return {
        "PASS_VER": data.pass_version,
        "RA_OBJ": data.lle_cut.ra,
        "DEC_OBJ": data.lle_cut.dec,
        "ROIALG": ("LLE", "the ROI is that of LLECUT"),
        "LLECUT": data.lle_cut.text,
    }


def lle_model_cards(prediction: LlePrediction) -> dict[str, object]:
    """Return the keywords that say how well the background is known."""
    error = ratio(prediction.error(axis=(0, 1)), prediction.counts().sum())
    return {
        "CALFILE": ("NONE", "fitted to the LLE file's off-source events"),
        "BKGCOMP": ("TOTAL", "component of the background"),
        "BKGSYS": (float(error), "fractional error of the total"),
    }


def lle_fit_cards(prediction: LlePrediction) -> dict[str, object]:
    """Return the keywords that say which events the background was fitted to."""
    fit = prediction.off_source.fit
    cards: dict[str, object] = {
        "OFFNEVT": (fit.events, "off-source events fitted"),
        "OFFTIME": (fit.gti.duration, "[s] off-source time fitted"),
    }
    for n in range(min(len(fit.gti), _MOST_LISTED)):
        cards[f"OFFBEG{n + 1}"] = (
            float(fit.gti.start[n]),
            "[s] MET at which an interval of it begins",
        )
        cards[f"OFFEND{n + 1}"] = float(fit.gti.stop[n]), "[s] and ends"
    return cards


def lle_opening_lines(prediction: LlePrediction) -> list[str]:
    """Return the summary's lines on the fit, on what it left out, and on the selection."""
    selection, found = prediction.selection, prediction.off_source
    cut, cuts = selection.data.lle_cut, selection.observation.cuts
    lines = [
        f"Model:        LLE ({selection.data.pass_version}), fitted to {found.fit.events} off-source events",
        f"Off-source:   {selection.describe(found.fit.gti)}",
    ]
    if len(found.emission):
        lines.append(f"Emission:     {selection.describe(found.emission)}, left out with a margin")
    widest, narrowest = cut.radius(np.array(cuts.energy))
    return [
        *lines,
        f"Selection:    {narrowest:.3g}-{widest:.3g} deg round ({cut.ra:.4f}, {cut.dec:.4f}), "
        f"{cuts.energy} MeV, zenith angle < {cuts.zenith.high:g} deg",
    ]


def detection_lines(prediction: LlePrediction) -> list[str]:
    """Return the summary's lines on the best window of time, and on T90."""
    if (detection := detect(prediction)) is None:
        return []
    selection, duration = prediction.selection, detection.duration
    lines = [
        f"Best window:  {selection.describe(Gti.union(*detection.window))}, "
        f"{detection.before_trials:.2f} sigma before trials",
        f"Detection:    {'yes' if duration else 'no'}; {detection.after_trials:.2f} sigma after "
        f"{detection.trials} trials ({DETECTED:g} are needed)",
    ]
    if duration:
        lines.append(
            f"T90:          {duration.t95 - duration.t05:.4g} +- {duration.error:.2g} s, "
            f"{selection.describe(Gti.union(duration.t05, duration.t95))}"
        )
        outside = prediction.off_source.emission - Gti.union(*duration.span)
        # The emission's ends are too uncertain for a short remainder to mean anything.
        is_long = outside.stop - outside.start > 1 + 0.1 * (duration.span.high - duration.span.low)
        if len(outside := Gti(outside.start[is_long], outside.stop[is_long])):
            lines.append(
                f"  T90 omits the emission outside the request: {selection.describe(outside)}"
            )
    return lines
