"""Shapes on the sky, from DS9 and FITS region files and from the `regions` package's objects."""

from __future__ import annotations

import locale
import operator
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from astropy.coordinates import FK5
from astropy.io import fits
from astropy.table import QTable

from gtbkg.errors import ParameterError
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import lon_lat, normalised, separation, unit_vectors
from gtbkg.sky.pixels import WcsPixels
from gtbkg.utils.arrays import Array

# On import, `regions` reads a UTF-8 file of its own in the locale's encoding.
_LOCALE = locale.setlocale(locale.LC_CTYPE)
try:
    for _name in ("en_US.UTF-8", "C.UTF-8"):
        with suppress(locale.Error):
            locale.setlocale(locale.LC_CTYPE, _name)
    import regions

    from gtbkg.sky.ds9 import MOST_SHAPES, read_ds9
finally:
    locale.setlocale(locale.LC_CTYPE, _LOCALE)

# Degrees per pixel of the planes that shapes are drawn on.
_SCALE = 0.01
# Degrees from its centre; at 90 a corner cannot be drawn on a plane.
_WIDEST_POLYGON = 89.0
_MARKERS = ("Point", "Text", "Line")


@dataclass(frozen=True, eq=False)
class Shape:
    """A shape inside `bounds`: that circle itself, or an `outline` drawn on a `plane`.

    Of a compound region's part, only what lies `within` and `outside` those other shapes counts.
    """

    bounds: Circle
    outline: regions.PixelRegion = None
    plane: WcsPixels | None = None
    within: tuple[Shape, ...] = ()
    outside: tuple[Shape, ...] = ()

    @property
    def is_circle(self) -> bool:
        return self.outline is None and not self.within and not self.outside

    def contains(self, directions: Array) -> Array:
        """Return whether each of (n, 3) J2000 unit vectors lies inside the shape."""
        inside = self.bounds.contains(directions)
        if self.plane is not None and inside.any():
            inside[inside] = self.outline.contains(
                regions.PixCoord(*self.plane.coordinates(directions[inside]))
            )
        for test in [s.contains for s in self.within] + [s.excludes for s in self.outside]:
            inside[inside] = test(directions[inside])
        return inside

    def excludes(self, directions: Array) -> Array:
        """Return whether each of (n, 3) J2000 unit vectors lies outside the shape."""
        return ~self.contains(directions)


def read_shapes(file: InputFile) -> tuple[list[Shape], list[Shape]]:
    """Return the shapes that a DS9 or FITS region file includes, and those that it excludes."""
    try:
        return _sorted_out(*_read_fits(file)) if file.is_fits else _sorted_out(read_ds9(file))
    except ValueError as error:
        raise file.error(str(error)) from None


def shapes_of(region: object, name: str) -> tuple[list[Shape], list[Shape]]:
    """Return the included and the excluded shapes of a SkyRegion or a list, the argument `name`."""
    parts = list(region) if isinstance(region, regions.Regions | list | tuple) else [region]
    for part in parts:
        if not isinstance(part, regions.SkyRegion):
            raise ParameterError(
                f"{name} holds a {type(part).__name__}. Give a SkyRegion of the regions package, or "
                "a list of them; to_sky(wcs) makes one of a region in pixels."
            )
    try:
        return _sorted_out((part, _is_included(part)) for part in parts)
    except ValueError as error:
        raise ParameterError(f"{name} {error}") from None


def _is_included(region: regions.Region) -> bool:
    return bool(int(region.meta.get("include", 1)))


def _sorted_out(
    marked: Iterable[tuple[regions.Region, bool]], plane: WcsPixels | None = None
) -> tuple[list[Shape], list[Shape]]:
    included: list[Shape] = []
    excluded: list[Shape] = []
    for region, is_included in marked:
        if not type(region).__name__.startswith(_MARKERS):
            shapes = [_on_plane(region, plane)] if plane else _parts(region)
            (included if is_included else excluded).extend(shapes)
    if not included and not excluded:
        raise ValueError("holds no region with an area. Give a circle or another such shape.")
    return included, excluded


def _parts(region: regions.SkyRegion) -> list[Shape]:
    """Shapes whose union is the region. Each keeps tight bounds, which set how finely it is sampled."""
    if not isinstance(region, regions.CompoundSkyRegion):
        return [_on_sky(region)]
    first, second = _parts(region.region1), _parts(region.region2)
    # `regions` also marks the whole as its first part is marked, which nobody can mean.
    case = region.operator, _is_included(region.region1), _is_included(region.region2)
    if case == (operator.or_, True, True):
        return first + second
    if case == (operator.xor, True, True):
        return _without(first, second) + _without(second, first)
    if case == (operator.and_, True, False):
        return _without(first, second)
    if case != (operator.and_, True, True):
        raise ValueError(
            "is a compound that gtbkg cannot follow. Join regions with |, & or ^, and put an "
            "excluded one only to the right of &."
        )
    pairs = [sorted((a, b), key=lambda s: s.bounds.radius) for a in first for b in second]
    shared = [replace(a, within=(*a.within, b)) for a, b in pairs if a.bounds.overlaps(b.bounds)]
    if not shared:
        raise ValueError("joins regions with & that do not overlap. Use | for the sky in either.")
    return shared


def _without(shapes: list[Shape], holes: list[Shape]) -> list[Shape]:
    return [replace(shape, outside=(*shape.outside, *holes)) for shape in shapes]


def _read_fits(file: InputFile) -> tuple[list[tuple[regions.Region, bool]], WcsPixels]:
    """A REGION table is in pixels, with the WCS of its X and Y columns."""
    with open_fits(file) as hdus:
        if "REGION" not in hdus:
            raise file.error("has no REGION extension. Give a DS9 or FITS region file.")
        hdu = hdus["REGION"]
        if hdu.header["NAXIS2"] > MOST_SHAPES:
            raise file.error(f"holds over {MOST_SHAPES:,} shapes. Give fewer, or merge them.")
        header = fits.Header({"NAXIS1": 1, "NAXIS2": 1})
        for axis, name in enumerate("XY", start=1):
            column = hdu.columns[name]
            values = (
                column.coord_type,
                column.coord_ref_point,
                column.coord_ref_value,
                column.coord_inc,
            )
            if None in values:
                raise file.error(
                    "is in pixels and has no WCS (TCTYPn, TCRPXn, TCRVLn, TCDLTn) for X and Y. "
                    "Add it, or save the regions in DS9 format in sky coordinates."
                )
            for key, value in zip(("CTYPE", "CRPIX", "CRVAL", "CDELT"), values, strict=True):
                header[f"{key}{axis}"] = value
            # FITS counts pixels from 1, and `regions` takes the numbers as they stand.
            header[f"CRPIX{axis}"] += 1
        table = QTable.read(hdu)
        found = regions.Regions.parse(table, format="fits")
        # `regions` skips what it cannot read, with a warning only.
        if len(found) < len(table):
            raise file.error(
                "has a shape that is not supported (a pie, sector or diamond) or that lacks a "
                "column. Use circles, annuli, ellipses, boxes and polygons."
            )
        return [(part, _is_included(part)) for part in found], WcsPixels.from_header(header)


def _on_sky(region: regions.SkyRegion) -> Shape:
    if type(region).__name__.startswith(_MARKERS):
        raise ValueError(
            "has a point, a line or text in a compound. Join only shapes with an area."
        )
    is_polygon = hasattr(region, "vertices")
    points = (region.vertices if is_polygon else region.center).transform_to(FK5(equinox="J2000"))
    corners = unit_vectors(points.ra.deg, points.dec.deg).reshape(-1, 3)
    centre = normalised(corners.sum(axis=0) + 1e-12 * corners[0])
    if not separation(corners, centre).max() < _WIDEST_POLYGON:
        raise ValueError("has a polygon that spans a hemisphere. Split it into smaller ones.")
    ra, dec = map(float, lon_lat(centre))
    if type(region).__name__ == "CircleSkyRegion":
        return Shape(Circle(ra, dec, min(region.radius.to_value("deg"), 180.0)))
    # TAN draws a polygon's great circles straight; ARC keeps distances from a shape's centre.
    plane = WcsPixels.like_gtbin(
        (1, 1), _SCALE, (ra, dec), False, "TAN" if is_polygon else "ARC", 0
    )
    return _on_plane(region.to_pixel(plane.wcs), plane)


def _on_plane(outline: regions.PixelRegion, plane: WcsPixels) -> Shape:
    # Without "include", `contains` describes the shape itself.
    outline.meta = regions.RegionMeta()
    box = outline.bounding_box
    x = np.linspace(box.ixmin - 1, box.ixmax, 9)
    y = np.linspace(box.iymin - 1, box.iymax, 9)
    points = plane.directions(*(grid.ravel() for grid in np.meshgrid(x, y)))
    centre = points[len(points) // 2]
    reach = np.nan_to_num(separation(points, centre), nan=180).max()
    if hasattr(outline, "outer_radius") and outline.center.x**2 + outline.center.y**2 < 1:
        reach = min(reach, 1.001 * outline.outer_radius * plane.width + _SCALE)
    ra, dec = map(float, lon_lat(centre))
    return Shape(Circle(ra, dec, float(reach)), outline, plane)
