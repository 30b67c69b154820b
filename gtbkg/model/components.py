"""What a background model consists of. Every array's last dimension is the energy bin."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Range
from gtbkg.lat.event_class import EventClass
from gtbkg.model.gaussians import gaussian_containment
from gtbkg.model.table import Table
from gtbkg.values import Path, required_text

COMPONENTS = ("ISO", "SKY", "LIMB")
ISO, SKY, LIMB = range(3)
# Marks a field that has no energy dimension.
_NO_ENERGY = {"energy": False}


@dataclass(frozen=True, eq=False)
class Isotropic:
    """Particles and the extragalactic background, per unit livetime and solid angle:

    rate(L) × instrument(cos θ, tan φ) × earth(x, y) × (1 + east_west(L) sin ζ sin ψ)
    × (efficiency[0] + efficiency[1] × live fraction).

    With `occultation`, a function of the rocking angle, the pattern is instead scaled at each
    moment so that its integral within the zenith cut is rate × occultation, as in the paper.
    """

    rate: Table
    instrument: Table
    earth: Table
    east_west: Table
    efficiency: Array
    occultation: Table | None = None


@dataclass(frozen=True, eq=False)
class Response:
    """What estimation needs of the IRFs.

    `area` (cm²) is for photons of a typical spectrum measured in each bin, and `true_area` is the
    CALDB's at the bin's centre. The PSF is a mixture of Gaussians of `psf_widths` degrees.
    """

    area: Table
    true_area: Table
    efficiency: Array
    psf_widths: Array = field(metadata=_NO_ENERGY)
    psf_weights: Array

    def containment(self, radii: Array) -> Array:
        """The fraction of the PSF within each radius, with shape (radius, energy)."""
        return gaussian_containment(radii, self.psf_widths) @ self.psf_weights


@dataclass(frozen=True, eq=False)
class Sky:
    """Celestial emission, in photons cm⁻² s⁻¹ sr⁻¹ per bin.

    The diffuse part is a sum of `planes` on Galactic (b, l) with `weights` (plane, energy).
    `blurs` says by how many degrees each plane is a smoothed copy of the first, or is 0.
    Sources have J2000 unit vectors and fluxes (source, energy), and are seen through the PSF.
    `coverage`, on (b, l), is 1 where data stand behind the diffuse part and 0 elsewhere.
    """

    planes: tuple[Table, ...] = field(metadata=_NO_ENERGY)
    blurs: Array = field(metadata=_NO_ENERGY)
    weights: Array
    source_directions: Array = field(metadata=_NO_ENERGY)
    source_flux: Array
    coverage: Table = field(metadata=_NO_ENERGY)


@dataclass(frozen=True)
class Validity:
    """Where the model may be used (`zmax`), and where data stand behind it.

    `limb_error` is the fractional error of the limb component, on top of the model's own.
    """

    zmax: float
    energy: Range
    mcilwain_l: Range
    max_rocking: float
    limb_error: float = 0.3
    provisional: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A background model for one pass, event class and event type.

    `limb` is a rate per steradian on (cos ζ, `limb_cos_theta`).
    `drift`, on MET, scales everything.
    `systematic` is the fractional error of a prediction. `notes` say what the data constrained,
    and `history` how the model was made.
    """

    event_class: EventClass = field(metadata=_NO_ENERGY)
    irfs: str
    energy_edges: Array = field(metadata=_NO_ENERGY)
    isotropic: Isotropic
    response: Response
    sky: Sky
    limb: Table
    drift: Table
    systematic: Array
    validity: Validity = field(metadata=_NO_ENERGY)
    method: str
    notes: tuple[str, ...] = ()
    history: tuple[str, ...] = ()
    name: str = ""

    @staticmethod
    def read(calfile: Path) -> Model:
        """Load a model file, or a shipped model by a name such as "P8R3_SOURCE", to give as calfile."""
        from gtbkg.model.shipped import named_model

        return named_model("calfile", required_text("calfile", calfile))

    def __repr__(self) -> str:
        return f"<Model: {self.describe()}, from {os.path.basename(self.name)}>"

    def describe(self) -> str:
        return (
            f"{self.event_class} model, {self.energy_bins.span} MeV in {len(self.energy_bins)} bins, "
            f"systematic error {self.typical_systematic:.1%}{', provisional' * self.validity.provisional}"
        )

    @property
    def energy_bins(self) -> Bins:
        return Bins.from_edges(self.energy_edges)

    @property
    def typical_systematic(self) -> float:
        """The systematic error of the counts above 100 MeV."""
        return float(self.systematic_in(Bins.from_edges(np.array([100.0, 1e9])))[0])

    def systematic_in(self, channels: Bins) -> Array:
        """Each channel's systematic error: the mean of its bins', weighted by their rates."""
        edges = np.log(self.energy_edges)
        size = len(self.systematic)
        rate = self.isotropic.rate.values.mean(axis=0, dtype=float) + 1e-30
        inside = channels.clipped(self.energy_bins.span)
        low, high = (
            np.interp(np.log(ends), edges, np.arange(size + 1))[:, None]
            for ends in (inside.low, inside.high)
        )
        weights = (
            np.clip(high - np.arange(size), 0, 1) - np.clip(low - np.arange(size), 0, 1)
        ) * rate
        return ratio(weights @ self.systematic, weights.sum(axis=1), float(self.systematic.max()))

    def without_sky(self) -> Model:
        """A light copy, for work that needs only the exposure of the sky."""
        sky = self.sky
        empty = Sky(
            (),
            sky.blurs[:0],
            sky.weights[:0],
            sky.source_directions[:0],
            sky.source_flux[:0],
            sky.coverage,
        )
        return replace(self, sky=empty)

    def restricted(self, bins: slice) -> Model:
        """The same model in some consecutive energy bins."""
        edges = self.energy_edges[bins.start : bins.stop + 1]
        return replace(map_energy(self, lambda values: values[..., bins]), energy_edges=edges)


def map_energy(part: Any, change: Any) -> Any:
    """A model, or a part of one, with `change` applied to every array that runs over energy."""
    if isinstance(part, np.ndarray):
        return change(part)
    if isinstance(part, Table):
        return part.with_values(change(part.values))
    if not is_dataclass(part) or isinstance(part, type):
        return part
    names = [f.name for f in fields(part) if f.metadata.get("energy", True)]
    return replace(part, **{name: map_energy(getattr(part, name), change) for name in names})
