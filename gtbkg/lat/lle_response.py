"""What an official LLE response, gll_cspec_*.rsp, says of its channels and of what it was made for."""

from __future__ import annotations

from dataclasses import dataclass

from astropy.io import fits

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import RESPONSE
from gtbkg.lat.bins import Bins, energy_bins
from gtbkg.lat.trigger import Trigger
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


@dataclass(frozen=True, eq=False)
class LleResponse:
    """`channels` are in MeV. It was simulated for a source at `position` (RA and Dec in degrees),
    with the selection `lle_cut`. `spans` has the METs that each matrix was made for. Any of those is
    None if it is not recorded.
    """

    file: InputFile
    channels: Bins
    channel_numbers: Array
    spans: list[Range | None]
    position: tuple[float, float] | None
    lle_cut: str | None


def read_lle_response(file: InputFile) -> LleResponse:
    """Return a response's channels and keywords. Its matrices are left for the fitting program."""
    with open_fits(file, RESPONSE) as hdus:
        table = Columns(file, hdus, "EBOUNDS")
        headers = [hdu.header for hdu in hdus]
        return LleResponse(
            file,
            energy_bins(file, table),
            table.read("CHANNEL", dtype=int),
            [_span(hdu.header) or _span(*headers) for hdu in hdus if hdu.name.endswith("MATRIX")],
            Trigger.from_headers(*headers).position,
            next((str(header["LLECUT"]) for header in headers if header.get("LLECUT")), None),
        )


def _span(*headers: fits.Header) -> Range | None:
    for header in headers:
        if header.get("TSTART") and header.get("TSTOP"):
            return Range(float(header["TSTART"]), float(header["TSTOP"]))
    return None
