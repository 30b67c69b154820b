"""Every shape of a DS9 file, or of a `regions` object, is read right or refused."""

import os
from pathlib import Path

import numpy as np
import pytest
import regions
from astropy import units as u
from astropy.coordinates import FK5, SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.sky import unit
from running import FT1, FT2, shell

from gtbkg.errors import InputError, ParameterError
from gtbkg.files.inputs import InputFile
from gtbkg.sky.region_file import read_shapes, shapes_of

CENTRE = SkyCoord(80, -35, unit="deg", frame="fk5")
_rng = np.random.default_rng(0)
R, ANGLE = _rng.uniform(0, 6, 3000), _rng.uniform(0, 2 * np.pi, 3000)
POINTS = CENTRE.directional_offset_by(ANGLE * u.rad, R * u.deg)
WEST, NORTH = -R * np.sin(ANGLE), R * np.cos(ANGLE)
RING = (R > 1) & (R < 3)


def covered(shapes, points=POINTS):
    directions = unit(points.icrs.ra.deg, points.icrs.dec.deg)
    inside, outside = (np.any([s.contains(directions) for s in group], axis=0) for group in shapes)
    return inside & ~outside


def read(text):
    Path("a.reg").write_text(text, encoding="utf-8")
    return read_shapes(InputFile("regfile", "a.reg"))


def ellipse(a, b):
    return np.hypot(WEST / a, NORTH / b) < 1


def box(width, height):
    return (abs(WEST) < width / 2) & (abs(NORTH) < height / 2)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("fk5;circle(80,-35,3);-circle(80,-35,1)", RING),
        ("FK5; Circle(80,-35,3) # color=#f00 ; - circle(80,-35,1);", RING),
        ("fk5\ncircle(80,-35,3) # text={a;b # circle(1,2,3) include=0}; !circle(80,-35,1)", RING),
        ("fk5\ncircle(80,-35,180') # text='a;b' tag=\"c;d\"; -circle(80,-35,3600\")", RING),
        ("j2000\ncircle 80 -35 3\ncircle 80d, -35d, 1d # include=0", RING),
        ("global include=0\nicrs\n+circle(80,-35,3)\ncircle(80,-35,1)", RING),
        ('global dashlist=8 3 font="a 10" include=1\nfk5\nannulus(80,-35,1,2,2.5,3)', RING),
        ("fk5\nannulus 05:20:00 -35:00:00 1 3 n=4", RING),
        ("fk5\n# composite(80,-35,0) || composite=1\nannulus(80,-35,1,2) ||\nannulus(80,-35,2,3)", RING),
        ("fk5\nannulus(5h20m00s,\u221235d00m00s,0,1,3)", R < 3),
        ("fk5\ncircle(1.3962634r,-0.61086524r,0.05235988r)", R < 3),
        ("#fk5;circle(80,-35,5)\nfk5\ncircle(80,-35,3)\n# text(1,2) text={x}\nbox point 1 2", R < 3),
        ("fk5\nellipse(80,-35,4,2)", ellipse(4, 2)),
        ("fk5\nellipse(80,-35,4,2,90)", ellipse(2, 4)),
        ("fk5\nellipse(80,-35,2,1,3,1.5,4,2)", ellipse(4, 2) & ~ellipse(2, 1)),
        ("fk5\nbox 80 -35 6 2", box(6, 2)),
        ("fk5\nbox(80,-35,2,1,6,3,0)", box(6, 3) & ~box(2, 1)),
    ],
)  # fmt: skip
def test_syntax(text, expected):
    np.testing.assert_array_equal(covered(read(text)), expected)


@pytest.mark.parametrize("name", ["fk5", "fk4", "galactic", "ecliptic"])
def test_a_shape_turns_from_the_axes_of_its_own_system(name):
    centre = CENTRE.transform_to("barycentricmeanecliptic" if name == "ecliptic" else name)
    lon, lat = centre.spherical.lon, centre.spherical.lat
    where = [lon.to_string("hour" if "fk" in name else "deg", sep=":"), lat.to_string(sep=":")]
    shapes = read(f"{name}\nellipse({','.join(where)},4,0.2,30)")
    points = centre.directional_offset_by([300, 120, 60, 30] * u.deg, 3.9 * u.deg)
    assert list(covered(shapes, points)) == [True, True, False, False]


@pytest.mark.parametrize(
    "line",
    [
        "circle(80,-31,3) circle(80,-39,3)",
        "circle 80 -31 3 circle 80 -39 3",
        "circle(80,-31,3) # color=red -circle(80,-39,3)",
        "point 80 -31 circle 80 -39 3",
        "# text(80,-31) circle(80,-39,3)",
        "global color=red circle(80,-39,3)",
        "# a note; circle(80,-39,3)",
        "galactic circle(80,-39,3)",
        "image;circle(5,5,2)",
        "panda(80,-35,0,90,2,1,2,1)",
        "circle(80,-35,2,5)",
        "circle(80,-35)",
        "circle(80,-95,1)",
        "circle(80,-35,-1)",
        "circle(80,-35,nan)",
        "circle(80,-35,20p)",
        "circle(80,-35,1) # include=maybe",
        "ellipse(80,-35,2)",
        "ellipse(80,-35,,2,30)",
        "annulus(80,-35,3,1)",
        "polygon(80,-35,81,-35,81,-34,80)",
    ],
)
def test_what_cannot_be_read_is_refused_by_its_line(line):
    with pytest.raises(InputError, match="regfile 'a.reg' line 3 "):
        read(f"fk5\ncircle(80,-35,1)\n{line}\n")


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["", "+", "-"]),
            st.sampled_from(["circle(80,-35,{})", "circle 80 -35 {}d", "circle( 80, -35, {} )"]),
            st.sampled_from(["", " # color=red", " # text={a; #b}", ' # text="it\'s; 5"']),
            st.sampled_from([";", " ; ", "\n", "\r\n", ";\n"]),
        ),
        min_size=1,
    )
)
def test_no_shape_vanishes(parts):
    text = "".join(a + b.format(n + 1) + c + d for n, (a, b, c, d) in enumerate(parts))
    for shapes, is_excluded in zip(read("fk5;" + text), (False, True), strict=True):
        radii = [n + 1 for n, part in enumerate(parts) if (part[0] == "-") == is_excluded]
        assert [shape.bounds.radius for shape in shapes] == radii


def test_an_ascii_locale():
    Path("a.reg").write_text("fk5\ncircle(80,-35,3) # text={\u03b7 Car}\n", encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = shell(FT1, FT2, "a.bak", "roialg=REGION", "regfile=a.reg", "mode=h", env=ascii_only)
    assert done.returncode == 0, done.stderr


def test_region_objects():
    disc = regions.CircleSkyRegion(CENTRE.transform_to(FK5(equinox="J1975")), 2 * u.deg)
    bar = regions.RectangleSkyRegion(CENTRE, 8 * u.deg, 1 * u.deg)
    hole = bar.copy(meta=regions.RegionMeta(include=False))
    a, b = R < 2, box(8, 1)
    for region, expected in [
        (disc, a),
        (disc | bar, a | b),
        (disc & bar, a & b),
        (disc ^ bar, a ^ b),
        (disc & hole, a & ~b),
        ((disc ^ bar) & disc, a & ~b),
        (regions.Regions([disc, hole]), a & ~b),
    ]:
        np.testing.assert_array_equal(covered(shapes_of(region, "region")), expected)
    assert hole.meta == {"include": False}

    far = regions.CircleSkyRegion(SkyCoord(0, 0, unit="deg"), 1 * u.deg)
    pixels = regions.CirclePixelRegion(regions.PixCoord(1, 1), 2)
    point = regions.PointSkyRegion(CENTRE)
    for region in pixels, [disc, pixels], "a.reg", [], point, disc | hole, hole & disc, disc & far:
        with pytest.raises(ParameterError, match="^region "):
            shapes_of(region, "region")
