"""The user's own gtbin spectrum, with its background and response named in it."""

import numpy as np
from astropy.io import fits

from gtbkg.files.fits_input import open_fits
from gtbkg.files.fits_output import TABLE_LOCK, fits_bytes, set_cards, table_hdu
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import SPECTRUM


def linked_bytes(file: InputFile, links: dict[str, list[str]]) -> bytes:
    """Return a copy of the spectrum with BACKFILE, RESPFILE and POISSERR set.

    `links` maps each of the first two to a file name per row. gtbin leaves POISSERR out, and
    threeML then takes the counts to be Gaussian.
    """
    with open_fits(file, SPECTRUM) as hdus, TABLE_LOCK:
        copies = [hdu.copy() for hdu in hdus]
        position = hdus.index_of("SPECTRUM")
    spectrum = copies[position]
    set_cards(spectrum.header, {"POISSERR": True})
    if "TELAPSE" not in spectrum.columns.names:
        set_cards(spectrum.header, {link: names[0] for link, names in links.items()})
        return fits_bytes(copies)

    for link in links:
        spectrum.header.remove(link, ignore_missing=True)
    kept = [column for column in spectrum.columns if column.name not in links]
    added = table_hdu("LINKS", {link: np.array(names) for link, names in links.items()}).columns
    with TABLE_LOCK:
        copies[position] = fits.BinTableHDU.from_columns([*kept, *added], spectrum.header)
    return fits_bytes(copies)
