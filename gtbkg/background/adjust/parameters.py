"""What an adjustment may change. Each parameter is a standard normal number, as in the budget.

A component is multiplied by exp(Σ parameter × sigma(energy) × basis function). The basis function
is 1, or McIlwain L less its pivot, or a harmonic in a direction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gtbkg.model.budget import DIRECTIONS, IRREDUCIBLE, USUAL_L, Error
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.coordinates import COS_THETA, EARTH_PLANE, MCILWAIN_L, earth_direction
from gtbkg.model.event_rates import EventPoints
from gtbkg.model.sources import source_name, variabilities
from gtbkg.model.table import Axis, Table
from gtbkg.model.terms import with_tables
from gtbkg.utils.arrays import Array


@dataclass(frozen=True)
class Harmonic:
    """Two basis functions for the error in the particles' directions: the cosine and sine of `phase`.

    `phase` is a function of `coordinate`, which names a field of `EventPoints`. The pair has the same
    variance everywhere, which is `share` of that of the budget's entry for the directions.
    """

    coordinate: str
    phase: Callable[[Array], Array]
    share: float


def _phase_towards_limb(up: Array) -> Array:
    return 2 * (np.arccos(np.clip(up, -0.3, 1)) / np.radians(100)) ** 3


# The shares follow how the BKGE's real particles differ from our recipe for them.
HARMONICS = (
    Harmonic("cos_theta", partial(np.multiply, 2.5), 0.52),
    Harmonic("cos_theta", partial(np.multiply, 7), 0.15),
    Harmonic("up", _phase_towards_limb, 0.15),
    Harmonic("east", partial(np.multiply, 1.2), 0.08),
)
# The share of each entry's sigma that no fit removes. Levels and slopes are fitted in full.
_IRREDUCIBLE_SHARES = {
    DIRECTIONS: (1 - sum(harmonic.share for harmonic in HARMONICS)) ** 0.5,
    **dict.fromkeys(("all", "limb", "isotropic level", "sky level"), IRREDUCIBLE),
}


@dataclass(frozen=True, eq=False)
class SmoothParameter:
    """One smooth parameter. `entry` is a budget entry, with only the part of its sigma that is fitted.

    A `harmonic` has two parameters, whose `shift` in phase is 0 and π/2.
    """

    entry: Error
    harmonic: Harmonic | None = None
    shift: float = 0.0

    @property
    def coordinate(self) -> str | None:
        """The field of `EventPoints` that its basis function depends on, or None if that is constant."""
        return (
            self.harmonic.coordinate
            if self.harmonic
            else "mcilwain_l"
            if self.entry.is_per_l
            else None
        )

    def basis(self, values: Array) -> Array:
        """Return its basis function at these values of its `coordinate`."""
        return (
            np.cos(self.harmonic.phase(values) - self.shift) if self.harmonic else values - USUAL_L
        )


@dataclass(frozen=True, eq=False)
class Parameters:
    """All that a fit may change: the `smooth` parameters, then ln(flux) of each of `sources`.

    The sources are numbered as in `ExpectedEvents`.
    """

    model: Model
    smooth: list[SmoothParameter]
    sources: Array

    @classmethod
    def of(cls, model: Model, sources: Array) -> Parameters:
        """Return the parameters of a model's error budget, and those of these sources."""
        smooth = []
        for entry in model.errors():
            if entry.name == DIRECTIONS and has_harmonics(model):
                smooth += [
                    SmoothParameter(
                        replace(entry, sigma=entry.sigma * harmonic.share**0.5), harmonic, shift
                    )
                    for harmonic in HARMONICS
                    for shift in (0, np.pi / 2)
                ]
            elif is_fitted(entry):
                fitted = (1 - irreducible_share(entry.name) ** 2) ** 0.5
                smooth.append(SmoothParameter(replace(entry, sigma=entry.sigma * fitted)))
        return cls(model, smooth, sources)

    def __len__(self) -> int:
        return len(self.smooth) + len(self.sources)

    @cached_property
    def applies(self) -> Array:
        """1 where a parameter scales a component and 0 elsewhere: shape (smooth parameter, component)."""
        return np.array([parameter.entry.applies for parameter in self.smooth])

    @cached_property
    def source_sigma(self) -> Array:
        """The change in each source's ln(flux) for a unit change in its parameter."""
        return variabilities(self.model)[self.sources] * (1 - IRREDUCIBLE**2) ** 0.5

    @property
    def source_names(self) -> list[str]:
        """The name of each of `sources`."""
        return [source_name(self.model, number) for number in self.sources]

    def source_factors(self, values: Array) -> dict[int, float]:
        """Return the factor that these values put on each of `sources`, by its number."""
        factors = np.exp(values[len(self.smooth) :] * self.source_sigma)
        return dict(zip(self.sources.tolist(), factors.tolist(), strict=True))

    def of_sources(self, numbers: Array) -> Array:
        """Return the indices of the parameters that scale any of these sources."""
        return len(self.smooth) + np.flatnonzero(np.isin(self.sources, numbers))

    def design(self, points: EventPoints) -> Array:
        """Return the derivatives of ln(rate) at each event, with shape (event, smooth parameter).

        They hold for the components that the parameter `applies` to.
        """
        design = np.array([p.entry.sigma for p in self.smooth]).T[points.energy_bin]
        for n, parameter in enumerate(self.smooth):
            if parameter.coordinate:
                design[:, n] *= parameter.basis(getattr(points, parameter.coordinate))
        return design

    def applied(self, values: Array) -> Model:
        """Return the model with these values of the parameters."""
        model, iso, sky = self.model, self.model.isotropic, self.model.sky

        def factor(component: int, **coordinates: Array | None) -> Array:
            """From the parameters on these coordinates; `level` stands for those on none."""
            logarithm = np.zeros(len(model.energy_bins))
            for parameter, value in zip(self.smooth, values, strict=False):
                name = parameter.coordinate or "level"
                if parameter.entry.applies[component] and name in coordinates:
                    at = coordinates[name]
                    basis = 1 if at is None else parameter.basis(at)[..., None]
                    logarithm = logarithm + value * parameter.entry.sigma * basis
            return np.exp(logarithm)

        tables = {}
        for name, component, table in (
            ("rate", ISO, iso.rate),
            ("limb_rate", LIMB, model.limb_rate),
        ):
            table = _with_axes(table, MCILWAIN_L)
            scale = factor(component, level=None, mcilwain_l=table.axes[0].nodes)
            tables[name] = table.with_values(table.values * scale)
        if has_harmonics(model):
            table = _with_axes(iso.instrument, COS_THETA)
            scale = factor(ISO, cos_theta=table.axes[0].nodes[:, None])
            tables["instrument"] = table.with_values(table.values * scale)
            table = _with_axes(iso.earth, EARTH_PLANE, EARTH_PLANE)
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


def has_harmonics(model: Model) -> bool:
    """Return whether the particles' directions are fitted.

    They are not in the paper's model, which renormalises its acceptance and so would undo the change.
    """
    return model.isotropic.occultation is None and any(e.name == DIRECTIONS for e in model.budget)


def is_fitted(entry: Error) -> bool:
    """Return whether a budget entry is fitted as one parameter.

    The directions take several. The sky has no table on L, so its dependence on L takes none.
    """
    return entry.name != DIRECTIONS and not (entry.is_per_l and entry.applies[SKY])


def irreducible_share(name: str) -> float:
    """Return the share of the sigma of the budget entry of this name that no fit removes."""
    return _IRREDUCIBLE_SHARES.get(name, 0.0)


def _with_axes(table: Table, *wanted: Axis) -> Table:
    """The table, with these for whichever of its first axes are constant."""
    axes = [new if old.size == 1 else old for old, new in zip(table.axes, wanted, strict=False)]
    axes += table.axes[len(wanted) :]
    return Table(tuple(axes), table.on(*axes))
