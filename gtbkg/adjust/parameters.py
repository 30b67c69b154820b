"""What an adjustment may change. Each parameter is a standard normal number, as in the budget.

A component is multiplied by exp(Σ parameter × sigma(energy) × lever), where the lever is 1, or
depends on L or on a direction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gtbkg.arrays import Array
from gtbkg.model.budget import DIRECTIONS, KEPT, USUAL_L, Error
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.coordinates import COS_THETA, EARTH_PLANE, MCILWAIN_L, earth_direction
from gtbkg.model.event_rates import EventPoints
from gtbkg.model.sources import source_name, variabilities
from gtbkg.model.table import Axis, Table
from gtbkg.model.terms import with_tables


@dataclass(frozen=True)
class Wave:
    """Part of the particles' error in direction: a cosine and a sine of `phase`.

    The pair has the same variance everywhere, which is `share` of that entry's. `coordinate` is a
    field of `EventPoints`.
    """

    coordinate: str
    phase: Callable[[Array], Array]
    share: float


def _phase_towards_limb(up: Array) -> Array:
    return 2 * (np.arccos(np.clip(up, -0.3, 1)) / np.radians(100)) ** 3


# The shares follow how the BKGE's real particles differ from our recipe for them.
WAVES = (
    Wave("cos_theta", partial(np.multiply, 2.5), 0.52),
    Wave("cos_theta", partial(np.multiply, 7), 0.15),
    Wave("up", _phase_towards_limb, 0.15),
    Wave("east", partial(np.multiply, 1.2), 0.08),
)
# The share of each entry's sigma that no fit removes. Levels and slopes are mended in full.
_KEPT = {
    DIRECTIONS: (1 - sum(wave.share for wave in WAVES)) ** 0.5,
    **dict.fromkeys(("all", "limb", "isotropic level", "sky level"), KEPT),
}


@dataclass(frozen=True, eq=False)
class Parameter:
    """`entry` has the fitted part of a budget entry's sigma. A wave has two, with `shift` 0 and π/2."""

    entry: Error
    wave: Wave | None = None
    shift: float = 0.0

    @property
    def coordinate(self) -> str | None:
        return self.wave.coordinate if self.wave else "mcilwain_l" if self.entry.is_per_l else None

    def lever(self, values: Array) -> Array:
        """From the values of its `coordinate`."""
        return np.cos(self.wave.phase(values) - self.shift) if self.wave else values - USUAL_L


@dataclass(frozen=True, eq=False)
class Parameters:
    """The `smooth` ones, then one for each of `sources`, numbered as in `ExpectedEvents`."""

    model: Model
    smooth: list[Parameter]
    sources: Array

    @classmethod
    def of(cls, model: Model, sources: Array) -> Parameters:
        smooth = []
        for entry in model.errors():
            if entry.name == DIRECTIONS and has_waves(model):
                smooth += [
                    Parameter(replace(entry, sigma=entry.sigma * wave.share**0.5), wave, shift)
                    for wave in WAVES
                    for shift in (0, np.pi / 2)
                ]
            elif is_fitted(entry):
                fitted = (1 - kept_share(entry.name) ** 2) ** 0.5
                smooth.append(Parameter(replace(entry, sigma=entry.sigma * fitted)))
        return cls(model, smooth, sources)

    def __len__(self) -> int:
        return len(self.smooth) + len(self.sources)

    @cached_property
    def applies(self) -> Array:
        """Shape (smooth parameter, component)."""
        return np.array([parameter.entry.applies for parameter in self.smooth])

    @cached_property
    def source_sigma(self) -> Array:
        return variabilities(self.model)[self.sources] * (1 - KEPT**2) ** 0.5

    @property
    def source_names(self) -> list[str]:
        return [source_name(self.model, number) for number in self.sources]

    def of_sources(self, numbers: Array) -> Array:
        """Return the indices of the parameters that scale any of these sources."""
        return len(self.smooth) + np.flatnonzero(np.isin(self.sources, numbers))

    def design(self, points: EventPoints) -> Array:
        """How each smooth parameter moves the logarithm of its components: (point, parameter)."""
        design = np.array([p.entry.sigma for p in self.smooth]).T[points.energy_bin]
        for n, parameter in enumerate(self.smooth):
            if parameter.coordinate:
                design[:, n] *= parameter.lever(getattr(points, parameter.coordinate))
        return design

    def applied(self, values: Array) -> Model:
        """The model with these values of the parameters."""
        model, iso, sky = self.model, self.model.isotropic, self.model.sky

        def factor(component: int, **coordinates: Array | None) -> Array:
            """From the parameters on these coordinates; `level` stands for those on none."""
            logarithm = np.zeros(len(model.energy_bins))
            for parameter, value in zip(self.smooth, values, strict=False):
                name = parameter.coordinate or "level"
                if parameter.entry.applies[component] and name in coordinates:
                    at = coordinates[name]
                    lever = 1 if at is None else parameter.lever(at)[..., None]
                    logarithm = logarithm + value * parameter.entry.sigma * lever
            return np.exp(logarithm)

        tables = {}
        for name, component, table in (
            ("rate", ISO, iso.rate),
            ("limb_rate", LIMB, model.limb_rate),
        ):
            table = _resolved(table, MCILWAIN_L)
            scale = factor(component, level=None, mcilwain_l=table.axes[0].nodes)
            tables[name] = table.with_values(table.values * scale)
        if has_waves(model):
            table = _resolved(iso.instrument, COS_THETA)
            scale = factor(ISO, cos_theta=table.axes[0].nodes[:, None])
            tables["instrument"] = table.with_values(table.values * scale)
            table = _resolved(iso.earth, EARTH_PLANE, EARTH_PLANE)
            east, _, up = earth_direction(
                *np.meshgrid(*(a.nodes for a in table.axes), indexing="ij")
            )
            tables["earth"] = table.with_values(table.values * factor(ISO, up=up, east=east))

        level, points = factor(SKY, level=None), len(sky.source_flux)
        own = np.ones(points + len(sky.bodies))
        own[self.sources] = np.exp(values[len(self.smooth) :] * self.source_sigma)
        sky = replace(
            sky,
            weights=sky.weights * level,
            source_flux=(sky.source_flux * level * own[:points, None]).astype(np.float32),
            bodies=tuple(
                replace(body, flux=body.flux * level * scale)
                for body, scale in zip(sky.bodies, own[points:], strict=True)
            ),
        )
        return replace(with_tables(model, tables), sky=sky)


def has_waves(model: Model) -> bool:
    """The paper's model renormalises its pattern, which would undo them."""
    return model.isotropic.occultation is None and any(e.name == DIRECTIONS for e in model.budget)


def is_fitted(entry: Error) -> bool:
    """As one parameter. The sky has no table on L to take a change."""
    return entry.name != DIRECTIONS and not (entry.is_per_l and entry.applies[SKY])


def kept_share(name: str) -> float:
    return _KEPT.get(name, 0.0)


def _resolved(table: Table, *wanted: Axis) -> Table:
    """The table, with these for whichever of its first axes are constant."""
    axes = [new if old.size == 1 else old for old, new in zip(table.axes, wanted, strict=False)]
    axes += table.axes[len(wanted) :]
    return Table(tuple(axes), table.on(*axes))
