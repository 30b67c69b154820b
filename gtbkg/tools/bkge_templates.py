"""The run of gtbkgest behind gtburst's hook."""

import os

from gtbkg.api.estimate import estimate_background
from gtbkg.background.estimate.prediction import Prediction
from gtbkg.errors import held_warnings
from gtbkg.files.inputs import input_files
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.io.gtlike import at_all_model_energies, gtlike_templates
from gtbkg.lat.events import Events
from gtbkg.sky.circle import Circle

# gtselect writes its circle to a few decimals, so one this close (degrees) is the one asked for.
_ROUNDING = 0.01


def predicted(
    ft1: str,
    ft2: str,
    irfs: str | None,
    trigtime: float,
    times: tuple[float, float],
    roi: tuple[float, float, float],
) -> tuple[Prediction, list[str]]:
    """Return the background of gtburst's selection, and the warnings that its user can act on.

    `times` count from `trigtime`, and `roi` is RA, Dec and the radius. gtburst passes both as they
    were typed, beside an FT1 that is already cut to them. So what overruns the file is no mistake.
    """
    with held_warnings() as caught:
        events = Events.open(input_files("evfile", os.fspath(ft1))).with_lost_cuts()
        start, stop = times
        first, last = (met - trigtime for met in events.gti.span)
        if start < last and stop > first:
            start, stop = max(start, first), min(stop, last)
        ra, dec, radius = roi
        is_cut = radius > 0 and Circle(ra, dec, radius + _ROUNDING).covers(events.cuts.roi)
        background = estimate_background(
            events,
            ft2,
            algorithm="GTLIKE",
            irfs=irfs or "CALDB",
            trigtime=trigtime,
            tstart=f"MET{trigtime + start}",
            tstop=f"MET{trigtime + stop}",
            ra=ra,
            dec=dec,
            rad=180 if is_cut else radius,
        )
    prediction = background._prediction
    # An LLE file has been refused as no FT1.
    assert isinstance(prediction, Prediction)
    return prediction, [one.message for one in caught if not one.is_note]


def summary(prediction: Prediction) -> str:
    """Return a sentence on the predicted counts and the model."""
    model = prediction.selection.model
    total = prediction.counts().sum()
    standing = "provisional " if model.validity.provisional else ""
    return (
        f"the {standing}{model.event_class} model predicts {total:.4g} +- "
        f"{prediction.error(axis=(0, 1)):.2g} background counts."
    )


def write_templates(
    prediction: Prediction, folder: str, irfs: str | None, endings: dict[str, str]
) -> list[str]:
    """Write gtlike's background templates into `folder`, and return their paths.

    `endings` maps the end of each file's name to the key in `gtlike_templates` of its content.
    """
    with held_warnings():
        texts = gtlike_templates(at_all_model_energies(prediction))
    stem = os.path.join(folder, irfs or prediction.selection.model.irfs)
    os.makedirs(folder, exist_ok=True)
    write_outputs({Output("OUTPUT_DIR", stem + end): texts[part] for end, part in endings.items()})
    return [stem + end for end in endings]
