"""What gtbkgest prints."""

import os

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.io.adjustment import adjustment_lines
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.model.budget import COMPONENTS
from gtbkg.model.components import Model
from gtbkg.utils.arrays import ratio
from gtbkg.utils.dates import utc

# More intervals than this are listed only at chatter=3.
SHORT_LIST = 20


def estimate_summary(prediction: AnyPrediction, chatter: int) -> list[str]:
    """Return the lines that gtbkgest prints. A table of the intervals follows at a high `chatter`."""
    if isinstance(prediction, Prediction):
        cuts = prediction.selection.observation.cuts
        opening = [
            model_line(prediction.selection.model),
            *adjustment_lines(prediction),
            f"Selection:    {_roi(prediction)}, {cuts.energy} MeV, {_zenith(prediction)}",
        ]
        if names := prediction.selection.taken_out:
            opening.append(f"Source:       {'; '.join(names)}, taken out of the background")
        total, error = prediction.counts("TOTAL").sum(), prediction.error("TOTAL", axis=(0, 1))
        parts = (f"{name.lower()} {prediction.counts(name).sum():.4g}" for name in COMPONENTS)
        detail = f" ({', '.join(parts)})"
        closing = [f"The output holds only the {prediction.component} component."]
        closing *= prediction.component != "TOTAL"
    else:
        from gtbkg.io.lle import detection_lines, lle_opening_lines

        opening, closing, detail = lle_opening_lines(prediction), detection_lines(prediction), ""
        total, error = prediction.counts().sum(), prediction.error(axis=(0, 1))
    if (trigtime := prediction.selection.trigtime) is not None:
        opening.append(trigger_line(trigtime))
    lines = [
        *opening,
        f"Livetime:     {prediction.exposure.sum():.6g} s",
        f"Predicted:    {_counts(total)} counts, systematic error {ratio(error, total):.1%}{detail}",
    ]
    if prediction.observed is not None:
        without, including = (float(prediction.significance(False, flag)) for flag in (False, True))
        lines += [
            f"Observed:     {prediction.observed.sum()} counts",
            f"Significance: {without:.2f} sigma; {including:.2f} sigma with the systematic error",
        ]
    lines += closing
    count = len(prediction.exposure)
    if count > 1 and chatter >= (2 if count <= SHORT_LIST else 3):
        lines += _by_interval(prediction)
    return lines


def model_line(model: Model) -> str:
    """Return the line that names the model's event class and file, and says if it is provisional."""
    standing = ", PROVISIONAL" if model.validity.provisional else ""
    return f"Model:        {model.event_class} ({os.path.basename(model.name)}{standing})"


def trigger_line(trigtime: float) -> str:
    """Return the line that gives the trigger as a date and as a MET."""
    return f"Trigger:      T0 = {utc(trigtime)} UTC (MET {trigtime:.3f})"


def _counts(value: float) -> str:
    return f"{value:.2f}" if value >= 1 else f"{value:.3g}"


def _roi(prediction: Prediction) -> str:
    rois = prediction.selection.rois
    place = "({:.4f}, {:.4f})".format(*rois.centre)
    if rois.radii is None:
        return f"region at {place}"
    low = rois.radii.min()
    high = rois.radii.max()
    if low >= 180:
        return "whole sky"
    if rois.roialg == "CIRCLE":
        circles = prediction.selection.observation.cuts.circles
        each = " and ".join(f"{c.radius:.3g} deg round ({c.ra:.4f}, {c.dec:.4f})" for c in circles)
        return f"the overlap of {each}" if len(circles) > 1 else each
    return f"{low:.3g}{f'-{high:.3g}' if high > low else ''} deg round {place}"


def _zenith(prediction: Prediction) -> str:
    zmax = prediction.selection.observation.cuts.zenith.high
    return f"zenith angle < {zmax:g} deg" if zmax < 180 else "no zenith cut"


def _by_interval(prediction: AnyPrediction) -> list[str]:
    selection = prediction.selection
    intervals = selection.observation.intervals
    origin = selection.trigtime or 0.0
    total = (
        prediction.counts("TOTAL") if isinstance(prediction, Prediction) else prediction.counts()
    )
    columns = [
        ("start", "14.3f", intervals.low - origin),
        ("stop", "14.3f", intervals.high - origin),
        ("predicted", "10.4g", total.sum(axis=1)),
    ]
    if prediction.observed is not None:
        columns += [
            ("observed", "9.0f", prediction.observed.sum(axis=1)),
            ("sigma", "8.2f", prediction.significance(True, False)),
            ("with syst", "10.2f", prediction.significance(True, True)),
        ]
    titles, forms, values = zip(*columns, strict=True)
    head = " ".join(
        title.rjust(int(float(form[:-1]))) for title, form in zip(titles, forms, strict=True)
    )
    return ["", head, *(" ".join(map(format, row, forms)) for row in np.transpose(values))]
