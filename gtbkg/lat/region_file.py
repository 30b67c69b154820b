"""DS9 and FITS region files, read through the `regions` package."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gtbkg.arrays import Array
from gtbkg.files.decoding import split_lines
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import lon_lat, normalised, separation, unit_vectors
from gtbkg.lat.pixels import WcsPixels

# Degrees per pixel of the planes that shapes are drawn on.
_SCALE = 0.01
# Degrees from its centre; at 90 a corner cannot be drawn on a plane.
_WIDEST_POLYGON = 89.0
_MARKERS = ("Point", "Text", "Line")


@dataclass(frozen=True, eq=False)
class Shape:
    """A shape inside `bounds`: that circle itself, or an `outline` drawn on a `plane`."""

    bounds: Circle
    outline: Any = None
    plane: WcsPixels | None = None

    @property
    def is_circle(self) -> bool:
        return self.outline is None

    def contains(self, directions: Array) -> Array:
        from regions import PixCoord

        inside = self.bounds.contains(directions)
        if self.plane is not None and inside.any():
            inside[inside] = self.outline.contains(
                PixCoord(*self.plane.coordinates(directions[inside]))
            )
        return inside

    def excludes(self, directions: Array) -> Array:
        return ~self.contains(directions)


def read_shapes(file: InputFile) -> tuple[list[Shape], list[Shape]]:
    """The shapes that a file includes, and those that it excludes."""
    regions, plane = _read_fits(file) if file.is_fits else (_read_ds9(file), None)
    included: list[Shape] = []
    excluded: list[Shape] = []
    for region in regions:
        if type(region).__name__.startswith(_MARKERS):
            continue
        # Cleared so that `contains` describes the shape itself.
        is_included = bool(int(region.meta.pop("include", 1)))
        if plane is None and not hasattr(region, "to_pixel"):
            raise file.error("has a region in image coordinates. Save it in fk5, icrs or galactic.")
        shape = _on_plane(region, plane) if plane else _on_sky(file, region)
        (included if is_included else excluded).append(shape)
    if not included and not excluded:
        raise file.error("holds no region with an area. Give a DS9 or FITS region file.")
    return included, excluded


def _read_ds9(file: InputFile) -> Any:
    from regions import Regions

    lines = [
        line.replace("\t", " ").strip().replace("\u2212", "-") for line in split_lines(file.text())
    ]
    # `regions` warns of a line that it skips, and a missing shape would change the result.
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            return Regions.parse("\n".join(lines), format="ds9")
        except Exception as error:
            raise file.error(
                f"is not a DS9 region file that can be read ({error}). Correct it."
            ) from None


def _read_fits(file: InputFile) -> tuple[Any, WcsPixels]:
    """A REGION table is in pixels, with the WCS of its X and Y columns."""
    from astropy.io import fits
    from astropy.table import QTable
    from regions import Regions

    with open_fits(file) as hdus:
        if "REGION" not in hdus:
            raise file.error("has no REGION extension. Give a DS9 or FITS region file.")
        hdu = hdus["REGION"]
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
        warnings.simplefilter("error", UserWarning)
        try:
            return Regions.parse(QTable.read(hdu), format="fits"), WcsPixels.from_header(header)
        except UserWarning as error:
            raise ValueError(error) from None


def _on_sky(file: InputFile, region: Any) -> Shape:
    is_polygon = hasattr(region, "vertices")
    points = (region.vertices if is_polygon else region.center).transform_to("fk5")
    corners = unit_vectors(points.ra.deg, points.dec.deg).reshape(-1, 3)
    centre = normalised(corners.sum(axis=0) + 1e-12 * corners[0])
    if not separation(corners, centre).max() < _WIDEST_POLYGON:
        raise file.error("has a polygon that spans a hemisphere. Split it into smaller ones.")
    ra, dec = map(float, lon_lat(centre))
    if type(region).__name__ == "CircleSkyRegion":
        return Shape(Circle(ra, dec, min(region.radius.to_value("deg"), 180.0)))
    # TAN draws a polygon's great circles straight; ARC keeps distances from a shape's centre.
    plane = WcsPixels.like_gtbin(
        (1, 1), _SCALE, (ra, dec), False, "TAN" if is_polygon else "ARC", 0
    )
    return _on_plane(region.to_pixel(plane.wcs), plane)


def _on_plane(outline: Any, plane: WcsPixels) -> Shape:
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
