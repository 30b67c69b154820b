"""What every product of an estimate says about how it was made."""

import os
from collections.abc import Sequence

from astropy.io import fits

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.files.fits_output import Cards, primary_hdu
from gtbkg.io.adjustment import adjustment_cards
from gtbkg.lat.dss import dss_cards
from gtbkg.lat.headers import J2000, MISSION, ebounds_hdu, time_cards
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array, ratio


def selection_cards(prediction: AnyPrediction) -> dict[str, object]:
    """Return the header keywords that record the cuts, the ROI and the times."""
    selection = prediction.selection
    cuts = selection.observation.cuts
    cards = {
        **MISSION,
        **time_cards(*selection.observation.intervals.span),
        **J2000,
        **_class_and_roi_cards(prediction),
        **dss_cards(cuts),
    }
    if selection.trigtime is not None:
        cards["TRIGTIME"] = float(selection.trigtime)
    return cards


def _class_and_roi_cards(prediction: AnyPrediction) -> dict[str, object]:
    if not isinstance(prediction, Prediction):
        from gtbkg.io.lle import lle_selection_cards

        return lle_selection_cards(prediction)
    selection = prediction.selection
    return {
        "PASS_VER": selection.observation.cuts.event_class.pass_version or "NONE",
        "RA_OBJ": float(selection.rois.centre[0]),
        "DEC_OBJ": float(selection.rois.centre[1]),
        "ROIALG": (selection.rois.roialg, "how the ROI was chosen, within the DSS cuts"),
    }


def model_cards(prediction: AnyPrediction) -> dict[str, object]:
    """Return the header keywords that name the model and give the total's fractional error."""
    if not isinstance(prediction, Prediction):
        from gtbkg.io.lle import lle_model_cards

        return lle_model_cards(prediction)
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
    prediction: AnyPrediction,
    history: Sequence[str],
    cards: Cards | None = None,
    image: Array | None = None,
) -> fits.PrimaryHDU:
    """Return the primary HDU of a gtbkgest output, with its cuts, model, adjustment and HISTORY.

    `cards` are further keywords, and `image` is the data of a projected map.
    """
    everything = {**(cards or {}), **selection_cards(prediction), **model_cards(prediction)}
    if isinstance(prediction, Prediction):
        everything |= adjustment_cards(prediction)
        if names := prediction.selection.taken_out:
            everything["OBJECT"] = "; ".join(names)
            everything["SRCINBKG"] = False, "OBJECT is not in the background"
    else:
        from gtbkg.io.lle import lle_fit_cards

        everything |= lle_fit_cards(prediction)
    return primary_hdu("gtbkgest", history, everything, image)


def channels_hdu(prediction: AnyPrediction) -> fits.BinTableHDU:
    """Return the EBOUNDS extension, with the ROI's radius where that depends on the channel."""
    selection = prediction.selection
    is_circle = isinstance(selection, Selection) and selection.rois.roialg == "CIRCLE"
    radii = None if is_circle else selection.radii
    more = {} if radii is None else {"ROI_RADIUS": (radii, "deg")}
    return ebounds_hdu(selection.channels, selection.channel_numbers, **more)
