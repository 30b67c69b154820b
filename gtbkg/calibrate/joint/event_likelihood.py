"""The Poisson log-likelihood of events: Σ log(rate at each event) - expected counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import CELL_COUNTS, LIVE_CELLS, PHI_CELLS, USUAL_LIVE
from gtbkg.calibrate.joint.event_probabilities import RateTables, sum_over_events
from gtbkg.calibrate.joint.livetime import LivetimeHistograms
from gtbkg.calibrate.joint.livetime_layout import FRAMES
from gtbkg.calibrate.joint.posterior import LikelihoodTerm, Tables
from gtbkg.calibrate.joint.tables import at_usual_live
from gtbkg.calibrate.joint.term_products import gradient_by_term, product_values
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.workdir import ReducedFile
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.coordinates import COS_THETA, ORBIT_FRAME
from gtbkg.model.terms import DIPOLE_TERMS, TERMS
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.cores import on_all_cores

# More events than this are read from disk again at every pass.
_HELD_EVENTS = 150_000_000
_LIVE = LIVE_CELLS.nodes - USUAL_LIVE
_LEAST_EFFICIENCY = 0.01
_FAINTEST = np.finfo(np.float32).tiny
_SUMMED_OVER_EVENTS = "live_slope", *(term.name for term in TERMS)
# The livetime cube does not resolve φ, which every direction samples evenly in time.
_PHI_FRACTION = np.diff(np.arctan(np.linspace(0, 1, PHI_CELLS.size + 1))) * 4 / np.pi


@dataclass(eq=False)
class _Evaluation:
    """The sums made so far for one set of tables, kept because a fit asks for them repeatedly."""

    tables: Tables
    sky: Array
    event_sums: tuple[float, Tables] | None = None
    expected: tuple[Array, Tables] | None = None


class EventLikelihood(LikelihoodTerm):
    """The unbinned likelihood of the events in reduced FT1 files.

    Gradients are with respect to each table's logarithm, or for a slope or dipole its value.
    `observed` holds the counts in each energy bin. `exposure_scale` (energy bin, sky cell) multiplies
    the sky's exposure.
    """

    def __init__(
        self,
        model: Model,
        files: list[tuple[EventSample, ReducedFile]],
        exposure_scale: Array | None,
    ) -> None:
        groups: dict[object, list[tuple[EventSample, ReducedFile]]] = {}
        for sample, reduced in files:
            groups.setdefault(sample.cuts.energy, []).append((sample, reduced))
        self._livetimes = [LivetimeHistograms.summed(model, group) for group in groups.values()]
        self._files = [reduced for _, reduced in files]
        self._counts = np.array([reduced.observed.sum(axis=0) for reduced in self._files])
        self.observed = self._counts.sum(axis=0)
        bins = range(len(self.observed) * (self.observed.sum() <= _HELD_EVENTS))
        self._held = [list(self._events(k)) for k in bins]
        bounds = tuple({sample.cuts.roi for sample, _ in files})
        # The sky's million cells are held in single precision, which halves the time they take.
        sources = sky_cells.sources_on_cells(model, bounds).reshape(len(self.observed), -1)
        self._sources = sources.astype(np.float32, order="C")
        self._scale = None if exposure_scale is None else exposure_scale.astype(np.float32)
        self._sky_variance = np.zeros_like(self._sources)
        self._last: _Evaluation | None = None
        self._iso_level = at_usual_live(model.isotropic.efficiency)
        efficiency = model.response.efficiency
        self._photons = np.column_stack([at_usual_live(efficiency), efficiency[1]])

    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        (log_rates, event_sums), (totals, expected) = self._event_sums_and_npred(tables)
        return log_rates - float(totals.sum()), {n: x - expected[n] for n, x in event_sums.items()}

    def _at(self, tables: Tables) -> _Evaluation:
        if not self._last or self._last.tables is not tables:
            self._last = _Evaluation(tables, self.sky(tables))
        return self._last

    def _event_sums_and_npred(
        self, tables: Tables
    ) -> tuple[tuple[float, Tables], tuple[Array, Tables]]:
        """Both halves of the likelihood, computed in two threads."""
        if self._at(tables).event_sums is None:
            on_all_cores(lambda part: part(tables), (self._event_sums, self.npred))
        return self._event_sums(tables), self.npred(tables)

    def information(self, tables: Tables) -> Tables:
        """Return roughly the Fisher information of each cell: its counts, less where others dominate."""
        (_, event_sums), (totals, counts) = self._event_sums_and_npred(tables)
        counts = {name: values.copy() for name, values in counts.items()}
        # Far from the answer, a step is safe only if it reckons with the larger count.
        for name in ("limb", "instrument"):
            counts[name] = np.maximum(counts[name], event_sums[name])
        in_limb_cells = np.sum([t.histograms[LIMB][:, 0] for t in self._livetimes], axis=(0, 1))
        for name, others, exposure in (
            ("diffuse", totals[ISO], self.sky_exposure()),
            (
                "limb",
                totals[ISO] + totals[SKY],
                in_limb_cells.reshape(-1, COS_THETA.size) * COS_THETA.nodes**2,
            ),
        ):
            information = counts[name]
            fraction = ratio(exposure, exposure.sum()).astype(information.dtype)
            other_counts = np.outer(others.astype(information.dtype), fraction).reshape(
                information.shape
            )
            information *= ratio(information, information + other_counts)
        counts["area"] *= np.sqrt(ratio(totals[SKY], totals.sum(axis=0)))[:, None, None]
        dipoles = {term.name: 0.25 * counts[f"counts of {term.name}"] for term in DIPOLE_TERMS}
        return counts | dipoles | {"live_slope": 1e-3 * totals[ISO]}

    def average_over(self, tables: Tables, variances: Tables) -> None:
        """Make later evaluations average the likelihood over the sky's posterior variance in each cell.

        A brighter sky has more room to follow Poisson noise from cell to cell. At the plain maximum
        it takes counts from the particles for that, and leaves too few where it is itself faint.
        """
        if "diffuse" in variances:
            self._at(tables).event_sums = None
            diffuse = tables["diffuse"].reshape(self._sources.shape)
            fraction = ratio(diffuse, diffuse + self._sources)
            self._sky_variance[:] = variances["diffuse"].reshape(fraction.shape) * fraction**2

    def sky_exposure(self) -> Array:
        """Return a value for each sky cell that is roughly proportional to exposure × solid angle."""
        return self._sky_exposure

    @cached_property
    def _sky_exposure(self) -> Array:
        cubes = [livetime.cube[:, : COS_THETA.size] for livetime in self._livetimes]
        return np.sum([cube @ COS_THETA.nodes**2 for cube in cubes], axis=0)

    def sky(self, tables: Tables) -> Array:
        """Return the diffuse and point-source intensity (cm⁻² s⁻¹ sr⁻¹), with shape (energy bin, cell)."""
        diffuse = tables["diffuse"].reshape(self._sources.shape)
        sky = np.add(diffuse, self._sources, dtype=np.float32)
        return sky if self._scale is None else sky * self._scale

    def npred(self, tables: Tables) -> tuple[Array, Tables]:
        """Return the predicted counts (component, energy bin), and their gradient for each table.

        For a table that is a factor of the rate, that gradient is the predicted counts in each cell.
        """
        point = self._at(tables)
        point.expected = point.expected or self._npred_all(tables, point.sky)
        return point.expected

    def _npred_all(self, tables: Tables, sky: Array) -> tuple[Array, Tables]:
        totals = np.zeros((3, len(sky)))
        expected: Tables = {}
        for livetime in self._livetimes:
            for component in (ISO, SKY, LIMB):
                if component == SKY:
                    counts, found = self._npred_sky(tables, sky, livetime)
                else:
                    counts, found = self._npred_component(component, tables, livetime)
                totals[component] += counts
                expected |= {n: expected[n] + x if n in expected else x for n, x in found.items()}
        return totals, expected

    def _npred_component(
        self, component: int, tables: Tables, livetime: LivetimeHistograms
    ) -> tuple[Array, Tables]:
        """Indices: k energy, l McIlwain L, d plain or eastward, w plain or by live fraction."""
        size = len(livetime.band_fraction)
        terms = [term for term in TERMS if term.component == component]
        factors = {f: np.ones((size, CELL_COUNTS[f])) for f in (ORBIT_FRAME, *FRAMES[component])}
        dipole = np.zeros((size, CELL_COUNTS[ORBIT_FRAME], 2)) + [1, 0]
        for term in terms:
            if term.is_dipole:
                dipole[..., 1] = tables[term.name]
            else:
                factors[term.frame] *= tables[term.name].reshape(size, -1)
        level = factors[ORBIT_FRAME] * livetime.band_fraction[:, None]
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

    def _npred_sky(
        self, tables: Tables, sky: Array, livetime: LivetimeHistograms
    ) -> tuple[Array, Tables]:
        names = [term.name for term in TERMS if term.component == SKY]
        area = (
            np.prod([tables[n] for n in names], axis=0)
            * _PHI_FRACTION
            * livetime.band_fraction[:, None, None]
        )
        weighted = self._photons[:, :, None] * area.sum(axis=2)[:, None]
        exposure = weighted.reshape(len(sky), -1).astype(np.float32) @ livetime.cube.T
        seen = sky @ livetime.cube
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

    def _event_sums(self, tables: Tables) -> tuple[float, Tables]:
        point = self._at(tables)
        point.event_sums = point.event_sums or self._event_sums_all(tables, point.sky)
        return point.event_sums

    def _event_sums_all(self, tables: Tables, sky: Array) -> tuple[float, Tables]:
        """Σ log(rate) and its gradient, which is the sum of the events' component probabilities by cell."""
        level, slope = np.moveaxis(self._efficiency(tables), -1, 0)[..., None]
        efficiency = np.maximum(level + slope * _LIVE, _LEAST_EFFICIENCY)
        event_sums = {name: np.empty(tables[name].shape) for name in _SUMMED_OVER_EVENTS}
        per_intensity = np.empty_like(sky)

        def one_bin(k: int) -> float:
            particles, photons = efficiency[k, ISO], efficiency[k, SKY]
            live = particles, _LIVE / particles, photons
            rates = RateTables(product_values(tables, k), *live, sky[k], self._sky_variance[k])
            in_products, in_sky = np.zeros(len(rates.products)), np.zeros(sky.shape[1])
            sums = np.zeros(2)
            for part in self._held[k] if self._held else self._events(k):
                sums += sum_over_events(part, rates, in_products, in_sky)
            for name, values in (
                gradient_by_term(tables, k, in_products) | {"live_slope": sums[1]}
            ).items():
                event_sums[name][k] = values
            np.divide(in_sky, np.maximum(sky[k], _FAINTEST), out=per_intensity[k])
            return sums[0]

        log_rates = sum(on_all_cores(one_bin, range(len(sky))))
        return log_rates, event_sums | {"diffuse": self._diffuse_part(tables, per_intensity)}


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
