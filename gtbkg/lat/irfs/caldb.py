"""Finding and loading IRFs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from gtbkg.errors import InputError, ParameterError
from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.lat.event_class import EventClass, caldb_name
from gtbkg.lat.irfs.area import EffectiveArea
from gtbkg.lat.irfs.dispersion import Dispersion
from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.lat.irfs.psf import Psf
from gtbkg.utils.arrays import Array, linear_weights
from gtbkg.utils.checks import otherwise

_ROOTS: ContextVar[list[str] | None] = ContextVar("caldb_roots", default=None)
# The columns that each kind of table needs, and the lengths that its scaling may have.
_CONTENTS = {
    "PSF": ("SCORE STAIL GCORE GTAIL NTAIL", (3, 5)),
    "EDISP": ("F S1 S2 K1 K2 PINDEX1 PINDEX2 BIAS BIAS2", (6,)),
}


@dataclass(frozen=True, eq=False)
class TypeResponse:
    """The effective area, PSF and energy dispersion of one event type, such as FRONT or PSF3.

    `dispersion` is None before Pass 8, and the measured energy is then taken as the true one.
    """

    area: EffectiveArea
    psf: Psf
    dispersion: Dispersion | None

    def migration(self, energy: Array, cos_theta: Array, low: Array, high: Array) -> Array:
        """Return the probability that a photon is measured in each bin: shape (cos theta, energy, bin).

        `energy` is the true energy, and the bins run from `low` to `high`, all in MeV.
        """
        edges, index = np.unique(np.append(low, high), return_inverse=True)
        if self.dispersion is None:
            below = np.tile(energy[:, None] < edges, (len(cos_theta), 1, 1)).astype(float)
        else:
            below = self.dispersion.cumulative(energy, cos_theta, edges)
        return np.maximum(below[..., index[len(low) :]] - below[..., index[: len(low)]], 0)

    def density(self, true: Bins, cos_theta: Array, measured: Array) -> Array:
        """Return the probability per MeV of each event's measured energy: shape (event, true bin).

        It is for a photon in each bin of `true` energy. `cos_theta` and `measured` (MeV) have one
        value for each event.
        """
        if self.dispersion is None:
            return linear_weights(np.log(measured), np.log(true.log_centre)) / true.width
        return self.dispersion.density(true, cos_theta, measured)


@dataclass(frozen=True, eq=False)
class Irfs:
    """The IRFs of this `name`, with one entry of `types` for each of the chosen event types."""

    name: str
    types: list[TypeResponse]

    def area(self, energy: Array, cos_theta: Array) -> Array:
        """Return the effective area in cm² at true energies in MeV, with shape (cos theta, energy).

        It is summed over the event types and averaged over azimuth.
        """
        return np.sum([part.area(energy, cos_theta) for part in self.types], axis=0)

    def efficiency(self, energy: Array) -> Array:
        """Return the first type's `EffectiveArea.efficiency`, which gtexpcube2 applies to all types."""
        return self.types[0].area.efficiency(energy)


def load_irfs(name: str | None, event_class: EventClass) -> Irfs:
    """Return the CALDB's IRFs for the event types of `event_class`.

    They are those of `name` or, if that has no version or is None, the newest for the class. The
    CALDB is found through $CALDB or $FERMI_DIR. An InputError says so if it or these IRFs are
    missing.
    """
    folder = _folder()
    files = [path.name for path in (folder / "ea").glob("aeff_*.fits")]
    available = sorted({re.sub(r"^aeff_|_[A-Za-z]+\.fits$", "", file) for file in files})
    named = EventClass.from_irfs(name, event_class.pass_version) if name else event_class
    wanted = caldb_name(name or "") or _newest(available, named)
    if wanted not in available:
        raise InputError(
            f"irfs: there are no IRFs for {name or event_class} in {folder}. Set CALDB to a "
            f"complete CALDB, or irfs to one of: {', '.join(available) or '(it holds none)'}."
        )
    states = [
        (path.name, path.stat().st_mtime_ns)
        for path in sorted(folder.glob(f"*/*_{wanted}_*"))
        if path.exists()
    ]
    return _loaded(folder, wanted, tuple(event_class.type_names), tuple(states))


@lru_cache(2)
def _loaded(folder: Path, name: str, types: tuple[str, ...], _file_times: tuple) -> Irfs:
    """A table of triggers needs the same IRFs, and the tables made from them, again and again."""
    return Irfs(name, [_load_type(folder, name, part) for part in types])


def caldb_roots() -> list[str]:
    """Return the directories in which the CALDB is looked for: $CALDB and $FERMI_DIR, if they exist."""
    return [os.path.abspath(root) for root in _roots() if os.path.isdir(root)]


@contextmanager
def using_caldb(roots: list[str]) -> Iterator[None]:
    """Let this block take the CALDB from another process's `caldb_roots`, which it must be able to see."""
    if missing := [root for root in roots if not os.path.isdir(root)]:
        raise InputError(
            f"scheduler: a worker cannot see the CALDB in '{missing[0]}'. Put it on a shared disk."
        )
    token = _ROOTS.set(roots)
    try:
        yield
    finally:
        _ROOTS.reset(token)


def _roots() -> list[str]:
    own = [os.environ.get("CALDB"), os.environ.get("FERMI_DIR")]
    return otherwise(_ROOTS.get(), list(filter(None, own)))


def _folder() -> Path:
    searched = [
        Path(root, inside)
        for root in _roots()
        for inside in ("data/glast/lat/bcf", "bcf", "data/caldb/data/glast/lat/bcf")
    ]
    for folder in searched:
        if (folder / "ea").is_dir():
            return folder
    where = f"none is at {searched[0]}" if searched else "CALDB is not set"
    raise InputError(
        f"irfs: this needs the LAT's CALDB, and {where}. Activate the Fermitools, or set CALDB "
        "to the directory that holds data/glast/lat."
    )


def _newest(available: list[str], event_class: EventClass) -> str | None:
    def matches(name: str) -> bool:
        try:
            found = EventClass.from_irfs(name)
        except ParameterError:
            return False
        return (found.pass_version, found.mask) == (event_class.pass_version, event_class.mask)

    return max(filter(matches, available), key=lambda name: (len(name), name), default=None)


def _load_type(folder: Path, name: str, event_type: str) -> TypeResponse:
    is_pass_8 = name.startswith("P8")
    partition = event_type[:-1] if event_type[-1].isdigit() else "FB"
    ending, suffix = (partition, f"_{event_type}") if is_pass_8 else (event_type.lower(), "")

    def file(subfolder: str, stem: str) -> InputFile:
        return InputFile("irfs", str(folder / subfolder / f"{stem}_{name}_{ending}.fits"))

    with open_fits(source := file("ea", "aeff")) as hdus:
        area = Columns(source, hdus, f"EFFECTIVE AREA{suffix}")
        azimuth, efficiency = (
            Columns(source, hdus, table) if table in hdus else None
            for table in (f"PHI_DEPENDENCE{suffix}", f"EFFICIENCY_PARAMS{suffix}")
        )
        effective_area = EffectiveArea(
            IrfGrid.read(area, "EFFAREA"),
            IrfGrid.read(azimuth, "PHIDEP0 PHIDEP1") if azimuth else None,
            efficiency.read("EFFICIENCY_PARS")[:2].reshape(2, 6) if efficiency else None,
        )

    grid, scaling = _scaled_grid(file("psf", "psf"), "RPSF", "PSF", suffix)
    if len(scaling) == 5:  # The oldest files list front and back together.
        scaling = scaling[[2, 3, 4] if event_type == "BACK" else [0, 1, 4]]
    dispersion = fisheye = None
    if is_pass_8:
        fisheye = _fisheye(file("psf", "psf"), f"FISHEYE_CORRECTION{suffix}")
        tables = _scaled_grid(file("edisp", "edisp"), "ENERGY DISPERSION", "EDISP", suffix)
        dispersion = Dispersion(*tables)
    return TypeResponse(effective_area, Psf.of_kings(grid, scaling, fisheye), dispersion)


def _fisheye(file: InputFile, table: str) -> IrfGrid | None:
    with open_fits(file) as hdus:
        return (
            IrfGrid.read(Columns(file, hdus, table), "MEAN MEDIAN PEAK") if table in hdus else None
        )


def _scaled_grid(file: InputFile, table: str, prefix: str, suffix: str) -> tuple[IrfGrid, Array]:
    with open_fits(file) as hdus:
        scaling = Columns(file, hdus, f"{prefix}_SCALING_PARAMS{suffix}").read(f"{prefix}SCALE")
        names, sizes = _CONTENTS[prefix]
        if scaling.ndim != 2 or len(scaling[0]) not in sizes:
            raise ValueError(f"{prefix}SCALE has the wrong length")
        return IrfGrid.read(Columns(file, hdus, table + suffix), names), scaling[0]
