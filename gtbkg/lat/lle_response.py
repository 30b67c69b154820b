"""What an official LLE response, gll_cspec_*.rsp, says of its channels and of what it was made for."""

from __future__ import annotations

from dataclasses import dataclass

from gtbkg.arrays import Array
from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import RESPONSE
from gtbkg.lat.bins import Bins, energy_bins
from gtbkg.lat.cuts import Range


@dataclass(frozen=True, eq=False)
class LleResponse:
    """`channels` are in MeV. The matrix was simulated for a source at `position` (RA and Dec in
    degrees), over the METs of `span`, with the selection `lle_cut`; each is None if not recorded.
    """

    file: InputFile
    channels: Bins
    channel_numbers: Array
    span: Range | None
    position: tuple[float, float] | None
    lle_cut: str | None


def read_lle_response(file: InputFile) -> LleResponse:
    """Return a response's channels and keywords. Its matrix is left for the fitting program."""
    with open_fits(file, RESPONSE) as hdus:
        table = Columns(file, hdus, "EBOUNDS")
        start, stop, ra, dec, cut = (
            next((hdu.header[key] for hdu in hdus if hdu.header.get(key) not in (None, "")), None)
            for key in ("TSTART", "TSTOP", "RA_OBJ", "DEC_OBJ", "LLECUT")
        )
        return LleResponse(
            file,
            energy_bins(file, table),
            table.read("CHANNEL", dtype=int),
            None if start is None or stop is None else Range(float(start), float(stop)),
            None if ra is None or dec is None else (float(ra), float(dec)),
            None if cut is None else str(cut),
        )
