"""A link that one header card cannot hold is warned of."""

from pathlib import Path

import pytest
from astropy.io import fits
from flight import data_path
from running import FT1, FT2, collected_warnings, example

import gtbkg


def long_links(outfile, **parameters):
    with collected_warnings() as messages:
        example(outfile, enumbins=2, **parameters)
    return [message.split()[0] for message in messages if "one FITS card" in message]


@pytest.mark.parametrize("length, links", [(68, []), (69, ["BACKFILE"])])
def test_the_limit_is_one_card(length, links):
    name = "b" * (length - 4) + ".bak"
    assert long_links(name, srcfile="a.pha") == links
    card = fits.getheader("a.pha", "SPECTRUM").cards["BACKFILE"]
    assert card.value == name and (len(card.image) > 80) == bool(links)


def test_every_way_of_writing_a_link():
    folder = Path("f" * 70)
    folder.mkdir()
    assert long_links(folder / "a.bak", srcfile=folder / "a.pha") == []
    assert long_links(folder / "a.bak", srcfile="a.pha", dtime=2000) == []
    assert long_links(folder / "a.bak", srcfile="a.pha", dtime=2000, split=True) == ["BACKFILE"]
    example(srcfile="own.pha", enumbins=2)
    with pytest.warns(gtbkg.GtbkgWarning, match="BACKFILE in phafile"):
        gtbkg.estimate_background(FT1, FT2, folder / "b.bak", phafile="own.pha", link=True)


def test_the_response_too():
    data_path("caldb")
    assert long_links("a.bak", srcfile="a.pha", rspfile="r" * 70 + ".rsp") == ["RESPFILE"]
