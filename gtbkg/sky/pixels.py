"""The pixels of a sky map, projected or HEALPix, numbered in file order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits

from gtbkg.files.columns import Columns
from gtbkg.sky.frames import GALACTIC, frame_at, lon_lat, offsets, unit_vectors
from gtbkg.utils.arrays import Array

_WCS_KEYS = [
    *(f"{key}{axis}" for axis in "12" for key in ("CTYPE", "CRPIX", "CRVAL", "CDELT", "CUNIT")),
    *(f"{key}{i}_{j}" for key in ("PC", "CD", "PV") for i in "12" for j in "12"),
    *("CROTA2", "LONPOLE", "LATPOLE"),
]
# Projections in which a square degree of the plane is one of the sky.
_EQUAL_AREA = ("AIT", "ZEA", "MOL", "SFL")


class Pixels(ABC):
    """A pixelisation. `size` counts its pixels and `width` is their side in degrees."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def width(self) -> float: ...

    @property
    @abstractmethod
    def is_galactic(self) -> bool: ...

    @abstractmethod
    def locate(self, directions: Array) -> Array:
        """Return the number of the pixel that holds each of (n, 3) J2000 unit vectors, or -1 for none."""

    @abstractmethod
    def points(self, pixels: Array, across: Array, up: Array) -> tuple[Array, Array]:
        """Return J2000 unit vectors at fractional positions (0 to 1) inside n pixels, and solid angles.

        The vectors have shape (n, 3) and are NaN off the sky. Each solid angle, in sr, is that of a
        whole pixel at the projection's scale at that point.
        """

    def locate_rays(self, origins: Array, rays: Array) -> Array:
        """Return the pixel of each small offset from each origin, with shape (origins, rays).

        `origins` are J2000 unit vectors, and `rays` are unit vectors from `frames.offsets`.
        """
        return self.locate((rays @ frame_at(origins)).reshape(-1, 3)).reshape(-1, len(rays))

    def centres(self, pixels: Array) -> Array:
        """Return the J2000 unit vectors of these pixels' centres, with shape (n, 3); NaN off the sky."""
        half = np.full(len(pixels), 0.5)
        return self.points(pixels, half, half)[0]

    def _to_j2000(self, lon: Array, lat: Array) -> Array:
        vectors = unit_vectors(lon, lat)
        return vectors @ GALACTIC if self.is_galactic else vectors

    def _from_j2000(self, directions: Array) -> tuple[Array, Array]:
        return lon_lat(directions @ GALACTIC.T if self.is_galactic else directions)


@dataclass(frozen=True)
class WcsPixels(Pixels):
    """An image of `shape` (rows, columns), with these celestial WCS keywords."""

    shape: tuple[int, int]
    cards: tuple[tuple[str, Any], ...]

    @classmethod
    def from_header(cls, header: fits.Header) -> WcsPixels:
        """Return the pixels of an image's first two axes, which must be RA and Dec, or l and b."""
        cards = tuple((key, header[key]) for key in _WCS_KEYS if key in header)
        pixels = cls((header["NAXIS2"], header["NAXIS1"]), cards)
        if str(header.get("CTYPE1"))[:4] not in ("RA--", "GLON") or not pixels.wcs.has_celestial:
            raise ValueError("its first two axes are not RA and Dec, or l and b")
        return pixels

    @classmethod
    def like_gtbin(
        cls,
        shape: tuple[int, int],
        binsz: float,
        reference: tuple[float, float],
        galactic: bool,
        projection: str,
        rotation: float,
    ) -> WcsPixels:
        """Return the pixels that gtbin makes for (nypix, nxpix), binsz, (xref, yref), proj and axisrot."""
        header = fits.Header({"NAXIS1": shape[1], "NAXIS2": shape[0], "CROTA2": rotation})
        names = ("GLON", "GLAT") if galactic else ("RA--", "DEC-")
        for axis in (1, 2):
            header[f"CTYPE{axis}"] = f"{names[axis - 1]}-{projection}"
            header[f"CRPIX{axis}"] = (shape[2 - axis] + 1) / 2
            header[f"CRVAL{axis}"] = reference[axis - 1]
            header[f"CDELT{axis}"] = binsz if axis == 2 else -binsz
            header[f"CUNIT{axis}"] = "deg"
        return cls.from_header(header)

    @cached_property
    def wcs(self) -> Any:
        from astropy.wcs import WCS, Wcsprm

        # WCS(header) would warn of every old spelling that `fix` mends.
        wcs = WCS(naxis=2)
        cards = fits.Header(self.cards).tostring(endcard=False, padding=False)
        wcs.wcs = Wcsprm(cards.encode(), relax=True)
        wcs.wcs.fix()
        wcs.wcs.set()
        return wcs

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def width(self) -> float:
        return float(np.linalg.norm(self.wcs.pixel_scale_matrix, axis=0).max())

    @property
    def is_galactic(self) -> bool:
        return str(dict(self.cards)["CTYPE1"]).startswith("GLON")

    def coordinates(self, directions: Array) -> tuple[Array, Array]:
        """Return the column and row of (n, 3) J2000 unit vectors, from 0 at the first pixel's centre."""
        column, row = self.wcs.wcs_world2pix(*self._from_j2000(directions), 0)
        return column, row

    def directions(self, column: Array, row: Array) -> Array:
        """Return the J2000 unit vectors, with shape (n, 3), at these columns and rows."""
        return self._to_j2000(*self.wcs.wcs_pix2world(column, row, 0))

    def locate(self, directions: Array) -> Array:
        return self._number(*self.coordinates(directions))

    def locate_rays(self, origins: Array, rays: Array) -> Array:
        """Return the same as `Pixels.locate_rays`, from a quadratic fit to the projection at each origin.

        Near a seam or a pole, where that fit is poor, the projection itself is used.
        """
        reach = np.degrees(np.arccos(rays[:, 0].min()))
        probes = offsets(reach * np.repeat([0, 0.5, 1], [1, 3, 8]), 135.0 * np.arange(12))
        found = np.array(self.coordinates((probes @ frame_at(origins)).reshape(-1, 3)))
        found = found.reshape(2, len(origins), len(probes))

        def powers(vectors: Array) -> Array:
            x, y = vectors[:, 1:].T / np.radians(reach)
            return np.array([x**0, x, y, x * x, x * y, y * y])

        terms = found @ np.linalg.pinv(powers(probes))
        numbers = self._number(*terms @ powers(rays))
        is_rough = ~(np.abs(terms @ powers(probes) - found).max(axis=(0, 2)) < 1e-3)
        if is_rough.any():
            numbers[is_rough] = super().locate_rays(origins[is_rough], rays)
        return numbers

    def _number(self, column: Array, row: Array) -> Array:
        column, row = np.floor(column + 0.5), np.floor(row + 0.5)
        inside = (column >= 0) & (column < self.shape[1]) & (row >= 0) & (row < self.shape[0])
        return np.where(inside, row * self.shape[1] + column, -1).astype(int)

    def points(self, pixels: Array, across: Array, up: Array) -> tuple[Array, Array]:
        row, column = np.divmod(pixels, self.shape[1])
        x = column + across - 0.5
        y = row + up - 0.5
        lon, lat = self.wcs.wcs_pix2world(x, y, 0)
        on_sky = np.flatnonzero(np.isfinite(lon + lat))
        here, area = np.full((len(x), 3), np.nan), np.full(len(x), np.nan)
        x, y, lon, lat = x[on_sky], y[on_sky], lon[on_sky], lat[on_sky]
        here[on_sky] = self._to_j2000(lon, lat)
        if str(dict(self.cards)["CTYPE1"])[5:] in _EQUAL_AREA:
            area[on_sky] = abs(np.linalg.det(np.radians(self.wcs.pixel_scale_matrix)))
        else:
            area[on_sky] = self._areas(x, y, lon, lat)
        return here, area

    def _areas(self, x: Array, y: Array, lon: Array, lat: Array) -> Array:
        """The solid angle of a pixel at these columns and rows, whose coordinates are known."""
        step, moves = 1e-4, []
        for moved in (self.wcs.wcs_pix2world(x + dx, y + step - dx, 0) for dx in (step, 0)):
            # East and north, in a form that holds at a pole, and in which single precision is enough.
            turn, rise, from_pole = (
                np.radians(angle).astype(np.float32)
                for angle in (
                    moved[0] - lon - 360 * np.rint((moved[0] - lon) / 360),
                    moved[1] - lat,
                    90 - np.abs(moved[1]),
                )
            )
            across = np.sin(from_pole)
            moves.append(
                (
                    across * np.sin(turn),
                    rise
                    + 2
                    * np.sin(np.radians(lat).astype(np.float32))
                    * across
                    * np.sin(turn / 2) ** 2,
                )
            )
        return np.abs(moves[0][0] * moves[1][1] - moves[0][1] * moves[1][0]) / step**2


@dataclass(frozen=True)
class HealpixPixels(Pixels):
    """A HEALPix map; `subset` holds the sorted pixel numbers of a partial one."""

    nside: int
    nested: bool
    galactic: bool
    subset: tuple[int, ...] | None = None

    @classmethod
    def from_table(cls, table: Columns) -> HealpixPixels:
        """Return the pixels of a HEALPix table, from NSIDE, ORDERING, COORDSYS and any PIX column."""
        header = table.header
        subset = tuple(table.read("PIX", dtype=int).tolist()) if "PIX" in table else None
        if subset and list(subset) != sorted(subset):
            raise ValueError("its PIX column is not sorted")
        nested = str(header["ORDERING"]).startswith("NEST")
        galactic = str(header.get("COORDSYS", "GAL")).startswith("G")
        return cls(int(header["NSIDE"]), nested, galactic, subset)

    @cached_property
    def _healpix(self) -> Any:
        from astropy_healpix import HEALPix

        return HEALPix(self.nside, order="nested" if self.nested else "ring")

    @property
    def size(self) -> int:
        return 12 * self.nside**2 if self.subset is None else len(self.subset)

    @property
    def width(self) -> float:
        return float(np.degrees(np.sqrt(np.pi / 3)) / self.nside)

    @property
    def is_galactic(self) -> bool:
        return self.galactic

    def locate(self, directions: Array) -> Array:
        found = self._healpix.lonlat_to_healpix(*self._angles(directions))
        if self.subset is None:
            return found
        subset = np.array(self.subset)
        position = np.minimum(np.searchsorted(subset, found), len(subset) - 1)
        return np.where(subset[position] == found, position, -1)

    def points(self, pixels: Array, across: Array, up: Array) -> tuple[Array, Array]:
        numbers = pixels if self.subset is None else np.array(self.subset)[pixels]
        lon, lat = self._healpix.healpix_to_lonlat(numbers, dx=across, dy=up)
        return self._to_j2000(lon.deg, lat.deg), np.full(len(pixels), np.radians(self.width) ** 2)

    def _angles(self, directions: Array) -> list[Any]:
        from astropy.units import deg

        return [angle * deg for angle in self._from_j2000(directions)]
