"""Opening a FITS input so that damage, or the wrong kind of file, gives a clear error."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.io import fits

from gtbkg.files.inputs import InputFile

EVENT_FILE = "an FT1 event file"
SPACECRAFT_FILE = "an FT2 spacecraft file"
SPECTRUM = "a spectrum"
COUNTS_MAP = "a counts map"
LIVETIME_CUBE = "a gtltcube livetime cube"
EXPOSURE_MAP = "a gtexpcube2 exposure map"
BIN_DEFINITION = "a gtbindef file"
MODEL = "a gtbkg model"
CATALOGUE = "a LAT source catalogue"

_KIND_BY_EXTENSION = {
    "SC_DATA": SPACECRAFT_FILE,
    "SPECTRUM": SPECTRUM,
    "SKYMAP": COUNTS_MAP,
    "EXPOSURE": LIVETIME_CUBE,
    "ENERGIES": EXPOSURE_MAP,
    "TIMEBINS": BIN_DEFINITION,
    "ENERGYBINS": BIN_DEFINITION,
    "LAT_POINT_SOURCE_CATALOG": CATALOGUE,
    "MATRIX": "a response",
    "RATE": "a light curve",
}
_DAMAGE = (
    OSError,
    AssertionError,
    ArithmeticError,
    LookupError,
    AttributeError,
    TypeError,
    ValueError,
)


@contextmanager
def open_fits(file: InputFile, *kinds: str) -> Iterator[fits.HDUList]:
    """Open a file, which must be of one of these kinds if any are named, and close it after."""
    if not file.is_fits:
        raise file.error(f"is not a FITS file. Give {' or '.join(kinds) or 'one'}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        try:
            with _load(file) as hdus:
                found = kind_of(hdus)
                if kinds and found not in kinds:
                    raise file.error(f"is {found}, not {' or '.join(kinds)}.{_hint(found, kinds)}")
                yield hdus
        except (*_DAMAGE, fits.VerifyError) as error:
            raise file.error(
                f"is damaged or incomplete ({error}). Download or make it again."
            ) from error


def _load(file: InputFile) -> fits.HDUList:
    if file.is_gzipped:
        # astropy would inflate the stream anew at every backward seek.
        content = file.head(-1)
        size = len(content)
        hdus = fits.open(io.BytesIO(content), lazy_load_hdus=False)
    else:
        size = os.path.getsize(file.path)
        hdus = fits.open(file.path, lazy_load_hdus=False)
    if hdus[-1].fileinfo()["datLoc"] + hdus[-1].size > size:
        hdus.close()
        raise OSError("it ends in the middle of an extension")
    return hdus


def kind_of(hdus: fits.HDUList) -> str:
    """What a file is, in words."""
    primary = hdus[0].header
    names = [hdu.name.upper() for hdu in hdus]
    if "GTBKGFMT" in primary:
        return MODEL
    if "EVENTS" in names:
        if primary.get("DATATYPE") == "LLE" or "LLECUT" in hdus["EVENTS"].header:
            return "a LAT Low Energy (LLE) event file, whose background gtbkg does not model"
        return EVENT_FILE
    known = next((kind for name, kind in _KIND_BY_EXTENSION.items() if name in names), None)
    return known or (COUNTS_MAP if primary.get("NAXIS", 0) >= 2 else "a FITS file of unknown kind")


def _hint(found: str, wanted: tuple[str, ...]) -> str:
    if found in (EVENT_FILE, SPACECRAFT_FILE) and {EVENT_FILE, SPACECRAFT_FILE} & set(wanted):
        return " Are evfile and scfile swapped?"
    if EVENT_FILE in wanted and found in (SPECTRUM, COUNTS_MAP):
        return f" Give it as {'phafile' if found == SPECTRUM else 'cmap'}, with evfile=none."
    return f" Give {wanted[0]}."
