"""gtbin's light curve, with the background and the significance of each bin."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.files.fits_output import fits_bytes, table_hdu
from gtbkg.io.provenance import first_hdu, model_cards, selection_cards
from gtbkg.io.spectra import MAX_COVARIANCE_VALUES, quality
from gtbkg.lat.headers import gti_hdu, time_cards
from gtbkg.lle.any_prediction import AnyPrediction


def light_curve_bytes(prediction: AnyPrediction, history: Sequence[str], covariance: bool) -> bytes:
    """Return the light curve as a FITS file, with a row of RATE per interval.

    Without observed counts, COUNTS, ERROR and the significances are left out. For LLE, whose
    errors are those of one fit, `covariance` adds that of BACKGROUND between the rows.
    """
    observation = prediction.selection.observation
    intervals = observation.intervals
    columns: dict = {
        "TIME": (intervals.low + intervals.width / 2, "s"),
        "TIMEDEL": (intervals.width, "s"),
    }
    if prediction.observed is not None:
        counts = prediction.observed.sum(axis=1)
        # gtbin's error: Gehrels's at ten counts and below.
        error = np.where(counts > 10, np.sqrt(counts), 1 + np.sqrt(counts + 0.75))
        columns |= {
            "COUNTS": (counts.astype(np.int32), "count"),
            "ERROR": (error.astype(np.float32), "count"),
        }
    columns |= {
        "BACKGROUND": (prediction.counts().sum(axis=1), "count"),
        "BACKGROUND_ERR": (prediction.error(axis=1), "count"),
    }
    if prediction.observed is not None:
        columns["SIGNIFICANCE"] = prediction.significance(per_interval=True, with_systematic=True)
        columns["SIGNIFICANCE_STAT"] = prediction.significance(
            per_interval=True, with_systematic=False
        )
    columns |= {"EXPOSURE": (prediction.exposure, "s"), "QUALITY": quality(prediction)}
    ogip = {"HDUCLASS": "OGIP", "HDUCLAS1": "LIGHTCURVE", "TIMEPIXR": 0.5}
    rate = table_hdu(
        "RATE", columns, {**ogip, **selection_cards(prediction), **model_cards(prediction)}
    )
    return fits_bytes(
        [
            first_hdu(prediction, history),
            rate,
            gti_hdu(observation.gti, time_cards(*intervals.span)),
            *(_covariance(prediction) if covariance else []),
        ]
    )


def _covariance(prediction: AnyPrediction) -> list[fits.ImageHDU]:
    if isinstance(prediction, Prediction) or len(prediction.exposure) ** 2 > MAX_COVARIANCE_VALUES:
        return []
    hdu = fits.ImageHDU(prediction.interval_covariance(), name="COVARIANCE")
    hdu.header["BUNIT"] = "count**2", "of BACKGROUND, between the rows of RATE"
    return [hdu]
