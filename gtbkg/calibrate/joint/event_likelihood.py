"""The Poisson log-likelihood of events: Σ log(rate at each event) - expected counts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import (
    CELL_COUNTS,
    EAST,
    LIVE_CELLS,
    LIVE_FRAME,
    MASKS,
    PHI_CELLS,
    SHIFTS,
    SKY_FRAME,
    USUAL_LIVE,
)
from gtbkg.calibrate.joint.livetime import FRAMES, Livetime
from gtbkg.calibrate.joint.posterior import Likelihood, Tables
from gtbkg.calibrate.joint.tables import at_usual_live
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.workdir import Reduced
from gtbkg.compiled import compiled, inlined
from gtbkg.cores import on_all_cores
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.coordinates import COS_THETA, EARTH_FRAME, ORBIT_FRAME
from gtbkg.model.terms import DIPOLE_TERMS, TERMS

# More events than this are read from disk again at every pass.
_HELD_EVENTS = 150_000_000
# TERMS as constants, whose loops the compiler unrolls. The terms' tables lie end to end.
_COMPONENT, _FRAME, _IS_DIPOLE = np.transpose(
    [(t.component, t.frame, t.is_dipole) for t in TERMS]
).copy()
_FIRST = np.cumsum([0, *CELL_COUNTS[_FRAME]]).astype(np.uint64)
_TERMS = len(TERMS)
_LIVE, _EAST = LIVE_CELLS.nodes - USUAL_LIVE, EAST.ravel()
# The livetime cube does not resolve φ, which every direction samples evenly in time.
_PHI_SHARE = np.diff(np.arctan(np.linspace(0, 1, PHI_CELLS.size + 1))) * 4 / np.pi


class EventLikelihood(Likelihood):
    """Gradients are with respect to each table's logarithm, or for a slope or dipole its value."""

    def __init__(
        self, model: Model, files: list[tuple[EventSample, Reduced]], exposure_scale: Array | None
    ) -> None:
        groups: dict[object, list[tuple[EventSample, Reduced]]] = {}
        for sample, reduced in files:
            groups.setdefault(sample.cuts.energy, []).append((sample, reduced))
        self._livetimes = [Livetime.summed(model, group) for group in groups.values()]
        self._files = [reduced for _, reduced in files]
        self._counts = np.array([reduced.observed.sum(axis=0) for reduced in self._files])
        self.observed = self._counts.sum(axis=0)
        bins = range(len(self.observed) * (self.observed.sum() <= _HELD_EVENTS))
        self._held = [list(self._events(k)) for k in bins]
        bounds = tuple({sample.cuts.roi for sample, _ in files})
        self._sources = sky_cells.sources_on_cells(model, bounds).reshape(len(self.observed), -1)
        self._scale = exposure_scale
        self._last: tuple[Tables, Any] | None = None  # Any: what `_both` gave for them.
        self._sky_variance = np.zeros(self._sources.shape)
        self._iso_level = at_usual_live(model.isotropic.efficiency)
        efficiency = model.response.efficiency
        self._photons = np.column_stack([at_usual_live(efficiency), efficiency[1]])

    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        sky = self.sky(tables)
        (log_rates, assigned), (totals, expected) = self._both(tables, sky)
        return log_rates - float(totals.sum()), {n: x - expected[n] for n, x in assigned.items()}

    def _both(
        self, tables: Tables, sky: Array
    ) -> tuple[tuple[float, Tables], tuple[Array, Tables]]:
        """`_assign` and `expect`, side by side. A fit asks again at the point where it stops to look."""
        if self._last and all(np.array_equal(self._last[0][n], x) for n, x in tables.items()):
            return self._last[1]
        found = on_all_cores(lambda part: part(tables, sky), (self._assign, self.expect))
        self._last = tables, tuple(found)
        return self._last[1]

    def information(self, tables: Tables) -> Tables:
        """Roughly the curvature for each entry: its counts, less where other components hide them."""
        (_, assigned), (totals, counts) = self._both(tables, self.sky(tables))
        counts = {name: values.copy() for name, values in counts.items()}
        # Far from the answer, a step is safe only if it reckons with the larger count.
        for name in ("limb", "instrument"):
            counts[name] = np.maximum(counts[name], assigned[name])
        in_limb_cells = np.sum([t.histograms[LIMB][:, 0] for t in self._livetimes], axis=(0, 1))
        for name, others, exposure in (
            ("diffuse", totals[ISO], self.sky_exposure()),
            (
                "limb",
                totals[ISO] + totals[SKY],
                in_limb_cells.reshape(-1, COS_THETA.size) * COS_THETA.nodes**2,
            ),
        ):
            hiding = np.outer(others, ratio(exposure, exposure.sum())).reshape(counts[name].shape)
            counts[name] *= ratio(counts[name], counts[name] + hiding)
        counts["area"] *= np.sqrt(ratio(totals[SKY], totals.sum(axis=0)))[:, None, None]
        dipoles = {term.name: 0.25 * counts[f"counts of {term.name}"] for term in DIPOLE_TERMS}
        return counts | dipoles | {"live_slope": 1e-3 * totals[ISO]}

    def average_over(self, tables: Tables, variances: Tables) -> None:
        """From now on, average the likelihood over what the data leave unknown of the fine sky.

        A brighter sky has more room to follow Poisson noise from cell to cell. At the bare maximum
        it takes counts from the particles for that, and leaves too few where it is itself faint.
        """
        if "diffuse" in variances:
            self._last = None
            diffuse = tables["diffuse"].reshape(self._sources.shape)
            share = ratio(diffuse, diffuse + self._sources)
            self._sky_variance = variances["diffuse"].reshape(share.shape) * share**2

    def sky_exposure(self) -> Array:
        """In each sky cell, something in proportion to exposure × solid angle."""
        cubes = [livetime.cube[:, : COS_THETA.size] for livetime in self._livetimes]
        return np.sum([cube @ COS_THETA.nodes**2 for cube in cubes], axis=0)

    def sky(self, tables: Tables) -> Array:
        """The sky's intensity with shape (energy, cell)."""
        sky = tables["diffuse"].reshape(self._sources.shape) + self._sources
        return sky if self._scale is None else sky * self._scale

    def expect(self, tables: Tables, sky: Array | None = None) -> tuple[Array, Tables]:
        """Expected counts by (component, energy), and their derivative for each table's cells."""
        sky = self.sky(tables) if sky is None else sky
        totals = np.zeros((3, len(sky)))
        expected: Tables = {}
        for livetime in self._livetimes:
            for component in (ISO, SKY, LIMB):
                if component == SKY:
                    counts, found = self._expect_sky(tables, sky, livetime)
                else:
                    counts, found = self._expect(component, tables, livetime)
                totals[component] += counts
                expected |= {n: expected[n] + x if n in expected else x for n, x in found.items()}
        return totals, expected

    def _expect(self, component: int, tables: Tables, livetime: Livetime) -> tuple[Array, Tables]:
        """Indices: k energy, l McIlwain L, d plain or eastward, w plain or by live fraction."""
        size = len(livetime.share)
        terms = [term for term in TERMS if term.component == component]
        factors = {f: np.ones((size, CELL_COUNTS[f])) for f in (ORBIT_FRAME, *FRAMES[component])}
        dipole = np.zeros((size, CELL_COUNTS[ORBIT_FRAME], 2)) + [1, 0]
        for term in terms:
            if term.is_dipole:
                dipole[..., 1] = tables[term.name]
            else:
                factors[term.frame] *= tables[term.name].reshape(size, -1)
        level = factors[ORBIT_FRAME] * livetime.share[:, None]
        live = self._efficiency(tables)[:, component]
        factors[ORBIT_FRAME] = np.einsum("kl,kld,kw->kldw", level, dipole, live).reshape(size, -1)
        slopes = _derivatives(livetime.histograms[component], list(factors.values()))
        counts = {f: factors[f] * slope for f, slope in zip(factors, slopes, strict=True)}
        counts[ORBIT_FRAME] = counts[ORBIT_FRAME].reshape(size, -1, 4).sum(axis=2)
        per_weight = slopes[0].reshape(size, -1, 2, 2) * level[..., None, None]

        found = {t.name: counts[t.frame].reshape(tables[t.name].shape) for t in terms}
        for name in (term.name for term in terms if term.is_dipole):
            found[f"counts of {name}"] = found[name]
            found[name] = np.einsum("klw,kw->kl", per_weight[:, :, 1], live)
        if component == ISO:
            found["live_slope"] = np.einsum("kld,kld->k", per_weight[..., 1], dipole)
        return counts[ORBIT_FRAME].sum(axis=1), found

    def _expect_sky(self, tables: Tables, sky: Array, livetime: Livetime) -> tuple[Array, Tables]:
        names = [term.name for term in TERMS if term.component == SKY]
        area = (
            np.prod([tables[n] for n in names], axis=0) * _PHI_SHARE * livetime.share[:, None, None]
        )
        weighted = self._photons[:, :, None] * area.sum(axis=2)[:, None]
        exposure, seen = _derivatives(livetime.cube, [sky, weighted.reshape(len(sky), -1)])
        counts = (
            area * np.einsum("kwm,kw->km", seen.reshape(weighted.shape), self._photons)[..., None]
        )
        found = {"diffuse": self._diffuse_part(tables, exposure), **dict.fromkeys(names, counts)}
        return counts.sum(axis=(1, 2)), found

    def _efficiency(self, tables: Tables) -> Array:
        """At the usual live fraction, and its slope: shape (energy, component, 2)."""
        particles = np.column_stack([self._iso_level, tables["live_slope"]])
        return np.stack([particles, self._photons, self._photons], axis=1)

    def _diffuse_part(self, tables: Tables, per_intensity: Array) -> Array:
        scaled = per_intensity if self._scale is None else per_intensity * self._scale
        return scaled.reshape(tables["diffuse"].shape) * tables["diffuse"]

    def _events(self, k: int) -> Iterator[Array]:
        for file, counts in zip(self._files, self._counts, strict=True):
            if counts[k]:
                yield file.events(counts[:k].sum(), counts[: k + 1].sum())

    def _assign(self, tables: Tables, sky: Array) -> tuple[float, Tables]:
        """Share each event among the components, and add its shares up in every table's cells."""
        values = np.concatenate([tables[t.name].reshape(len(sky), -1) for t in TERMS], axis=1)
        efficiency = self._efficiency(tables)
        sums, to_sky = np.zeros((len(sky), values.shape[1] + 1)), np.zeros(sky.shape)

        def one_bin(k: int) -> float:
            given = values[k], efficiency[k], sky[k], self._sky_variance[k], sums[k], to_sky[k]
            parts = self._held[k] if self._held else self._events(k)
            return sum(_share_events(part, *given) for part in parts)

        log_rates = sum(on_all_cores(one_bin, range(len(sky))))
        *parts, live_slope = np.split(sums, _FIRST[1:].astype(int), axis=1)
        assigned = {
            t.name: x.reshape(tables[t.name].shape) for t, x in zip(TERMS, parts, strict=True)
        }
        others = {"live_slope": live_slope[:, 0], "diffuse": self._diffuse_part(tables, to_sky)}
        return log_rates, assigned | others


def _derivatives(histogram: Array, factors: list[Array]) -> list[Array]:
    """Of Σ histogram × the outer product of `factors`, one for each axis, with respect to each.

    The factors, and so the derivatives, have shape (energy, that axis's cells).
    """
    size, flat = len(factors[0]), histogram.reshape(-1, factors[-1].shape[1])
    inner = [_times(factors[-1], flat.T)]
    for factor in factors[-2:0:-1]:
        inner.append((inner[-1].reshape(size, -1, factor.shape[1]) @ factor[..., None])[..., 0])
    found, outer = [inner.pop()], factors[0]
    for factor in factors[1:-1]:
        found.append((outer[:, None] @ inner.pop().reshape(size, -1, factor.shape[1]))[:, 0])
        outer = (outer[..., None] * factor[:, None]).reshape(size, -1)
    return [*found, _times(outer, flat)]


def _times(rows: Array, matrix: Array) -> Array:
    """Their product in the matrix's precision, each row scaled so that it cannot underflow."""
    scale = np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    return (rows / scale).astype(matrix.dtype) @ matrix * scale


@inlined
def _cell(event: int, frame: int) -> int:
    return (event >> SHIFTS[frame]) & MASKS[frame]


@inlined
def _product(component: int, event: int, values: Array, east: float) -> float:
    product = 1.0
    for t in range(_TERMS):
        if _COMPONENT[t] == component:
            value = values[_FIRST[t] + _cell(event, _FRAME[t])]
            product *= 1 + value * east if _IS_DIPOLE[t] else value
    return product


@compiled
def _share_events(
    events: Array,
    values: Array,
    efficiency: Array,
    sky: Array,
    sky_variance: Array,
    sums: Array,
    to_sky: Array,
) -> float:
    """Σ log(rate) over one energy bin's events. The gradient is added to `sums` and `to_sky`."""
    iso_level, iso_slope = efficiency[ISO, 0], efficiency[ISO, 1]
    photon_level, photon_slope = efficiency[SKY, 0], efficiency[SKY, 1]
    log_rates, product, live_sum = 0.0, 1.0, 0.0
    for event in events:
        live, east = _LIVE[_cell(event, LIVE_FRAME)], _EAST[_cell(event, EARTH_FRAME)]
        in_sky = _cell(event, SKY_FRAME)
        particles = _product(ISO, event, values, east)
        iso = particles * max(iso_level + iso_slope * live, 0.01)
        photons = max(photon_level + photon_slope * live, 0.01)
        seen = _product(SKY, event, values, east) * photons
        glow = _product(LIMB, event, values, east) * photons
        total = max(iso + seen * sky[in_sky] + glow, 1e-40)
        # One logarithm serves many events.
        product *= total
        if not 1e-200 < product < 1e200:
            log_rates = log_rates + np.log(product)
            product = 1.0

        inverse = 1 / total
        # To second order, the sky's variance takes half of this from the event's log(rate).
        pull = sky_variance[in_sky] * seen * sky[in_sky] * inverse
        doubt = pull * seen * sky[in_sky] * inverse
        log_rates -= doubt / 2
        per_sky = seen * inverse * (1 + doubt - pull)
        inverse *= 1 + doubt
        shares = iso * inverse, per_sky * sky[in_sky], glow * inverse
        to_sky[in_sky] += per_sky
        live_sum += particles * live * inverse
        for t in range(_TERMS):
            at, share = _FIRST[t] + _cell(event, _FRAME[t]), shares[_COMPONENT[t]]
            sums[at] += share * east / (1 + values[at] * east) if _IS_DIPOLE[t] else share
    sums[-1] += live_sum
    return log_rates + np.log(product)
