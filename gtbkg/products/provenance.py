"""What every product of an estimate says about how it was made."""

import os
from collections.abc import Sequence

from astropy.io import fits

from gtbkg.arrays import Array, ratio
from gtbkg.estimate.prediction import Prediction
from gtbkg.files.fits_output import Cards, primary_hdu
from gtbkg.lat.dss import dss_cards
from gtbkg.lat.headers import J2000, MISSION, ebounds_hdu, time_cards
from gtbkg.products.adjustment import adjustment_cards


def selection_cards(prediction: Prediction) -> dict[str, object]:
    """Return the header keywords that record the cuts, the ROI and the times."""
    selection = prediction.selection
    cuts = selection.observation.cuts
    cards = {
        **MISSION,
        **time_cards(*selection.observation.intervals.span),
        "PASS_VER": cuts.event_class.pass_version or "NONE",
        **J2000,
        "RA_OBJ": float(selection.rois.centre[0]),
        "DEC_OBJ": float(selection.rois.centre[1]),
        "ROIALG": (selection.rois.roialg, "how the ROI was chosen, within the DSS cuts"),
        **dss_cards(cuts),
    }
    if selection.trigtime is not None:
        cards["TRIGTIME"] = float(selection.trigtime)
    return cards


def model_cards(prediction: Prediction) -> dict[str, object]:
    """Return the header keywords that name the model and give the total's fractional error."""
    model = prediction.selection.model
    error = float(
        ratio(prediction.error(axis=(0, 1)), prediction.counts().sum(), model.typical_systematic)
    )
    return {
        "CALFILE": (os.path.basename(model.name), "background model"),
        "PROVISIO": (model.validity.provisional, "model not fitted to events of this class"),
        "BKGCOMP": (prediction.component, "component of the background"),
        "BKGSYS": (error, "fractional systematic error of the total"),
    }


def first_hdu(
    prediction: Prediction,
    history: Sequence[str],
    cards: Cards | None = None,
    image: Array | None = None,
) -> fits.PrimaryHDU:
    """Return the primary HDU of a gtbkgest output, with its cuts, model, adjustment and HISTORY.

    `cards` are further keywords, and `image` is the data of a projected map.
    """
    everything = {**(cards or {}), **selection_cards(prediction), **model_cards(prediction)}
    return primary_hdu("gtbkgest", history, everything | adjustment_cards(prediction), image)


def channels_hdu(prediction: Prediction) -> fits.BinTableHDU:
    """Return the EBOUNDS extension, with the ROI's radius where that depends on the channel."""
    selection = prediction.selection
    varies = selection.rois.radii is not None and selection.rois.roialg != "CIRCLE"
    radii = {"ROI_RADIUS": (selection.rois.radii, "deg")} if varies else {}
    return ebounds_hdu(selection.channels, selection.channel_numbers, **radii)
