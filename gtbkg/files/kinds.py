"""The kinds of FITS file, in the words that messages use, and how to tell them apart."""

from collections.abc import Mapping, Sequence

EVENT_FILE = "an FT1 event file"
LLE_FILE = "a LAT Low Energy (LLE) event file"
SPACECRAFT_FILE = "an FT2 spacecraft file"
SPECTRUM = "a spectrum"
COUNTS_MAP = "a counts map"
LIVETIME_CUBE = "a gtltcube livetime cube"
EXPOSURE_MAP = "a gtexpcube2 exposure map"
BIN_DEFINITION = "a gtbindef file"
MODEL = "a gtbkg model"
CATALOGUE = "a LAT source catalogue"
RESPONSE = "a response"
LIGHT_CURVE = "a light curve"
BURST_RESULTS = "a result of gtbkgburst"

_KIND_BY_EXTENSION = {
    "INTERVALS": BURST_RESULTS,
    "TRIGGERS": "a table of triggers",
    "CANDIDATES": "a result of gtbkgsearch",
    "SC_DATA": SPACECRAFT_FILE,
    "SPECTRUM": SPECTRUM,
    "SKYMAP": COUNTS_MAP,
    "EXPOSURE": LIVETIME_CUBE,
    "HPXEXPOSURES": EXPOSURE_MAP,
    "ENERGIES": EXPOSURE_MAP,
    "TIMEBINS": BIN_DEFINITION,
    "ENERGYBINS": BIN_DEFINITION,
    "LAT_POINT_SOURCE_CATALOG": CATALOGUE,
    "MATRIX": RESPONSE,
    "SPECRESP MATRIX": RESPONSE,
    "RATE": LIGHT_CURVE,
    "REGION": "a region file",
}
# Where one of these is present it holds a file's data; otherwise the primary HDU does.
MAIN_EXTENSIONS = {"EVENTS", *_KIND_BY_EXTENSION} - {"ENERGIES"}


def extension_name(header: Mapping[str, object]) -> str:
    """Return a header's EXTNAME in upper case, or "" if it has none."""
    return str(header.get("EXTNAME", "")).strip().upper()


def kind_from_headers(headers: Sequence[Mapping[str, object]]) -> str:
    """Return what a FITS file is, such as EVENT_FILE, from its headers (raw, or astropy's)."""
    primary = headers[0]
    tables = {extension_name(h): h for h in headers if "TFIELDS" in h}
    if "GTBKGFMT" in primary:
        return MODEL
    if "EVENTS" in tables:
        if primary.get("DATATYPE") == "LLE" or "LLECUT" in tables["EVENTS"]:
            return LLE_FILE
        return EVENT_FILE
    if any(name.startswith(("EFFECTIVE AREA", "RPSF", "ENERGY DISPERSION")) for name in tables):
        return "an IRF file of the CALDB"
    known = next((kind for name, kind in _KIND_BY_EXTENSION.items() if name in tables), None)
    return known or (
        COUNTS_MAP if int(str(primary.get("NAXIS", 0))) >= 2 else "a FITS file of unknown kind"
    )
