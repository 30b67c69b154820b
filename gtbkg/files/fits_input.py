"""Opening a FITS input so that damage, or the wrong kind of file, gives a clear error."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
from astropy.io import fits

from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import (
    COUNTS_MAP,
    EVENT_FILE,
    LIVETIME_CUBE,
    LLE_FILE,
    RESPONSE,
    SPACECRAFT_FILE,
    SPECTRUM,
    extension_name,
    kind_from_headers,
)
from gtbkg.files.raw_headers import RawHdu

_LLE_PRODUCTS = {
    EVENT_FILE: "gtbkgest the events, gll_lle_*.fit, as evfile and the pointing, gll_pt_*.fit, as scfile",
    SPACECRAFT_FILE: "the pointing, gll_pt_*.fit, as scfile and the events, gll_lle_*.fit, as evfile",
    RESPONSE: "the response, gll_cspec_*.rsp",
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
def open_fits(file: InputFile, *kinds: str, checksums: bool = False) -> Iterator[fits.HDUList]:
    """Open a file, which must be of one of these kinds if any are named, and close it after.

    With `checksums`, the whole file is read, and refused if a CHECKSUM or DATASUM is wrong.
    """
    # astropy would inflate the stream anew at every backward seek.
    raw, inflated = _checked(file, kinds)
    if checksums:
        _verify(file, raw, inflated.getvalue() if inflated else file.head(-1))
    try:
        if inflated:
            inflated.seek(0)
        # A compressed image has sizes of its own, and none is ever needed.
        with fits.open(
            inflated or file.path, lazy_load_hdus=False, disable_image_compression=True
        ) as hdus:
            yield hdus
    except (*_DAMAGE, fits.VerifyError) as error:
        raise file.damaged(error) from error


def _checked(file: InputFile, kinds: tuple[str, ...]) -> tuple[list[RawHdu], io.BytesIO | None]:
    """The headers, and a gzipped file's content."""
    if not file.is_fits:
        raise file.error(f"is not a FITS file. Give {' or '.join(kinds) or 'one'}.")
    inflated = io.BytesIO() if file.is_gzipped else None
    raw = list(file.hdus(inflated))
    found = kind_from_headers([hdu.cards for hdu in raw])
    if kinds and found not in kinds:
        hint = _lle_hint(raw, found, kinds) or _hint(found, kinds)
        raise file.error(f"is {found}, not {' or '.join(kinds)}.{hint}")
    return raw, inflated


def is_lle_file(file: InputFile) -> bool:
    """Return whether a file holds LLE events, from its first two headers alone."""
    if not file.is_fits:
        return False
    return kind_from_headers([hdu.cards for hdu in islice(file.hdus(), 2)]) == LLE_FILE


def kind_of(hdus: fits.HDUList) -> str:
    """Return which of the kinds of `files.kinds` an open FITS file is."""
    return kind_from_headers([hdu.header for hdu in hdus])


def _verify(file: InputFile, raw: list[RawHdu], content: bytes) -> None:
    """Check the sums that are there; some versions of astropy drop those of an HDU they change."""
    words = np.frombuffer(content + bytes(-len(content) % 4), ">u4")
    for cards, start, data_start, end in raw:
        header, data = (
            int(words[low // 4 : high // 4].sum(dtype=np.uint64))
            for low, high in ((start, data_start), (data_start, end))
        )
        stated = cards.get("DATASUM", "").strip("' ")
        excesses = [header + data] if "CHECKSUM" in cards else []
        excesses += [data - int(stated)] if stated.isdecimal() else []
        # FITS adds in ones' complement, which is addition modulo this.
        if any(excess % (2**32 - 1) for excess in excesses):
            raise file.error(
                f"is damaged: the checksum of {extension_name(cards) or 'its primary header'} is "
                "wrong. Download or make it again. If you edited it on purpose, renew its "
                "checksums with astropy: `fitscheck --force --write FILE`, or writeto(checksum=True)."
            )


def _lle_hint(raw: list[RawHdu], found: str, wanted: tuple[str, ...]) -> str | None:
    """Where the file is one of a burst's LLE products, which of them is wanted."""
    is_lle = any("LLECUT" in hdu.cards or "gll_pt" in hdu.cards.get("FILENAME", "") for hdu in raw)
    if not is_lle or wanted[0] not in _LLE_PRODUCTS or (found, wanted[0]) == (LLE_FILE, EVENT_FILE):
        return None
    return f" Of this burst's LLE files, give {_LLE_PRODUCTS[wanted[0]]}."


def _hint(found: str, wanted: tuple[str, ...]) -> str:
    if found == LLE_FILE and EVENT_FILE in wanted:
        return (
            " Only gtbkgest takes one, by its path and alone as evfile, for spectra and light curves. "
            "Here give the FT1 of the same time, from the LAT data server."
        )
    swappable = {EVENT_FILE, SPACECRAFT_FILE}
    if found in (*swappable, LLE_FILE) and swappable & set(wanted):
        return " Are evfile and scfile swapped, or did an unquoted glob match several files?"
    if found == LIVETIME_CUBE and SPACECRAFT_FILE in wanted:
        return (
            " A cube cannot stand in for the FT2: it has lost the orbit, which sets the particle "
            "rate. Give the FT2 that it was made from; the cube can go in expcube."
        )
    if EVENT_FILE in wanted and found in (SPECTRUM, COUNTS_MAP):
        return f" Give it as {'phafile' if found == SPECTRUM else 'cmap'}, with evfile=none."
    return f" Give {wanted[0]}."
