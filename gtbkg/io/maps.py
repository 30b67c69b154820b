"""Maps of predicted counts, laid out as gtbin's CMAP, CCUBE and HEALPIX."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.files.fits_output import Cards, fits_bytes, table_hdu
from gtbkg.io.provenance import channels_hdu, first_hdu
from gtbkg.lat.headers import MISSION, gti_hdu, time_cards, wcs_time_cards
from gtbkg.sky.pixels import HealpixPixels, WcsPixels
from gtbkg.utils.arrays import Array


def map_array(prediction: Prediction, algorithm: str) -> Array:
    """Return the predicted counts, shaped as in the file that gtbin's `algorithm` would write.

    That is (y, x) for CMAP, (channels, y, x) for CCUBE, and (channels, pixels) for HEALPIX.
    """
    assert prediction.maps is not None
    planes = prediction.part(prediction.maps).T
    pixels = prediction.selection.pixels
    if not isinstance(pixels, WcsPixels):
        return planes
    cube = planes.reshape(-1, *pixels.shape)
    return cube.sum(axis=0) if algorithm == "CMAP" else cube


def map_bytes(prediction: Prediction, algorithm: str, history: Sequence[str]) -> bytes:
    """Return the map of predicted counts as a FITS file, laid out as for gtbin's `algorithm`."""
    selection = prediction.selection
    counts = map_array(prediction, algorithm)
    observation = selection.observation
    pixels = selection.pixels
    channels = selection.channels
    gti = gti_hdu(observation.gti, time_cards(*observation.intervals.span))
    if isinstance(pixels, HealpixPixels):
        hdus = [
            _first_hdu(prediction, history, {}),
            _skymap(pixels, counts),
            channels_hdu(prediction),
        ]
        return fits_bytes([*hdus, gti])

    assert isinstance(pixels, WcsPixels)
    cards = {**dict(pixels.cards), "BUNIT": "count"}
    if counts.ndim == 2:
        return fits_bytes([_first_hdu(prediction, history, cards, counts), gti])
    cards |= {"CTYPE3": "Energy", "CRPIX3": 1.0, "CUNIT3": "MeV"}
    cards |= {"CRVAL3": float(channels.low[0]), "CDELT3": float(channels.width[0])}
    return fits_bytes(
        [_first_hdu(prediction, history, cards, counts), channels_hdu(prediction), gti]
    )


def _first_hdu(
    prediction: Prediction, history: Sequence[str], cards: Cards, image: Array | None = None
) -> fits.PrimaryHDU:
    """A primary HDU that astropy reads with no warning; it warns of RADECSYS even beside RADESYS."""
    dates = wcs_time_cards(*prediction.selection.observation.intervals.span)
    hdu = first_hdu(prediction, history, {**cards, **dates}, image)
    del hdu.header["RADECSYS"]
    return hdu


def _skymap(pixels: HealpixPixels, counts: Array) -> object:
    columns = {f"CHANNEL{n}": plane.astype(float) for n, plane in enumerate(counts, start=1)}
    cards = {
        **MISSION,
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NESTED" if pixels.nested else "RING",
        "ORDER": pixels.nside.bit_length() - 1,
        "NSIDE": pixels.nside,
        "COORDSYS": "GAL" if pixels.galactic else "CEL",
        "FIRSTPIX": 0,
        "LASTPIX": 12 * pixels.nside**2 - 1,
        "INDXSCHM": "IMPLICIT" if pixels.subset is None else "EXPLICIT",
    }
    numbers = {} if pixels.subset is None else {"PIX": np.array(pixels.subset, np.int32)}
    return table_hdu("SKYMAP", numbers | columns, cards)
