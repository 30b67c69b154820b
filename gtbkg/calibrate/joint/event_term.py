"""The Poisson log-likelihood of events: Σ log(rate at each event) - expected counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import (
    EARTH_BITS,
    EAST,
    LIVE_CELLS,
    PHI_CELLS,
    USUAL_LIVE,
    Tables,
    at_usual_live,
)
from gtbkg.calibrate.joint.problem import Term
from gtbkg.calibrate.joint.reduction import ISO_SHAPE, SPACING
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.workdir import Reduced
from gtbkg.compiled import compiled, on_all_cores
from gtbkg.estimate.rebin import bin_shares
from gtbkg.model.components import Model
from gtbkg.model.coordinates import COS_THETA, COS_ZENITH

_NAMES = ("rate", "instrument", "earth", "east_west", "live_slope", "area", "diffuse", "limb")
# More events than this are read from disk again at every pass.
_HELD_EVENTS = 150_000_000
_LIVE = LIVE_CELLS.nodes - USUAL_LIVE
_PHI, _MU = PHI_CELLS.size, COS_THETA.size


@dataclass(frozen=True, eq=False)
class Tallies:
    """Exposure summed over files with one energy range; `share` is how much of each bin that covers.

    Each tally counts livetime × solid angle, plain and weighted by the live fraction: `iso` in
    (weighting, L, instrument, Earth), `limb` in (weighting, ζ, θ), `cube` in (sky, weighting, θ).
    """

    share: Array
    iso: Array
    limb: Array
    cube: Array

    @classmethod
    def merged(cls, model: Model, files: list[tuple[EventSample, Reduced]]) -> Tallies:
        iso, limb = np.zeros((int(np.prod(ISO_SHAPE)), 2)), np.zeros((COS_ZENITH.size, _MU, 2))
        by_region: dict[object, tuple[EventSample, Array]] = {}
        for sample, reduced in files:
            arrays = reduced.load()
            iso[arrays["iso_cells"]] += arrays["iso"]
            limb += arrays["limb"]
            total = by_region.setdefault(
                sample.cuts.circles, (sample, np.zeros(arrays["cube"].shape))
            )[1]
            total += arrays["cube"]
        cube = np.zeros((sky_cells.SIZE, 2 * _MU))
        for sample, total in by_region.values():
            CoveredCells.of(sample.region, SPACING).add_to(
                cube, total.transpose(0, 2, 1).reshape(len(total), -1)
            )

        share = bin_shares(model, files[0][0].cuts.energy)
        return cls(share, iso.T.reshape(2, *ISO_SHAPE).copy(), np.moveaxis(limb, -1, 0), cube)


class EventTerm(Term):
    """Gradients are with respect to each table's logarithm, or for the two slopes their value."""

    def __init__(
        self, model: Model, files: list[tuple[EventSample, Reduced]], exposure_scale: Array | None
    ) -> None:
        groups: dict[object, list[tuple[EventSample, Reduced]]] = {}
        for sample, reduced in files:
            groups.setdefault(sample.cuts.energy, []).append((sample, reduced))
        self.tallies = [Tallies.merged(model, group) for group in groups.values()]
        self._files = [reduced for _, reduced in files]
        counts = np.array(
            [reduced.load("observed")["observed"].sum(axis=0) for reduced in self._files]
        )
        self._ends, self._counts = np.cumsum(counts, axis=1), counts
        self.observed = counts.sum(axis=0)
        fits_memory = self.observed.sum() <= _HELD_EVENTS
        self._held = (
            [list(self._events(k)) for k in range(len(self.observed))] if fits_memory else None
        )
        bounds = tuple({sample.cuts.roi for sample, _ in files})
        self.sources = sky_cells.sources_on_cells(model, bounds).reshape(len(self.observed), -1)
        self._scale = exposure_scale
        self._sky_variance = np.zeros(self.sources.shape)
        self._iso_level = at_usual_live(model.isotropic.efficiency)
        efficiency = model.response.efficiency
        self._photons = np.column_stack([at_usual_live(efficiency), efficiency[1]])

    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        sky = self.sky(tables)
        log_rates, assigned = self._assign(tables, sky)
        totals, expected = self.expect(tables, sky)
        for name in _NAMES:
            assigned[name] -= expected[name]
        return log_rates - float(totals.sum()), assigned

    def information(self, tables: Tables) -> Tables:
        """Roughly the curvature for each entry: its counts, less where other components hide them."""
        totals, expected = self.expect(tables)
        # Far from the answer, a step is safe only if it reckons with the larger count.
        assigned = self._assign(tables, self.sky(tables))[1]
        expected["limb"] = np.maximum(expected["limb"], assigned["limb"])
        expected["instrument"] = np.maximum(expected["instrument"], assigned["instrument"])
        share = ratio(totals, totals.sum(axis=0))
        exposure = self.sky_exposure()
        others = np.outer(totals[0], ratio(exposure, exposure.sum()))
        diffuse = expected["diffuse"].reshape(len(others), -1)
        limb_exposure = (
            np.sum([tallies.limb[0] for tallies in self.tallies], axis=0) * COS_THETA.nodes**2
        )
        in_limb_cells = np.multiply.outer(
            totals[0] + totals[1], ratio(limb_exposure, limb_exposure.sum())
        )
        return {
            **{name: expected[name] for name in ("rate", "instrument", "earth")},
            "east_west": 0.25 * expected["rate"],
            "live_slope": 1e-3 * totals[0],
            "area": expected["area"] * np.sqrt(share[1])[:, None, None],
            "diffuse": (diffuse * ratio(diffuse, diffuse + others)).reshape(
                expected["diffuse"].shape
            ),
            "limb": expected["limb"] * ratio(expected["limb"], expected["limb"] + in_limb_cells),
        }

    def average_over(self, tables: Tables, variances: Tables) -> None:
        """From now on, average the likelihood over what the data leave unknown of the fine sky.

        A brighter sky has more room to follow Poisson noise from cell to cell. At the bare maximum
        it takes counts from the particles for that, and leaves too few where it is itself faint.
        """
        if "diffuse" in variances:
            diffuse = tables["diffuse"].reshape(self.sources.shape)
            share = ratio(diffuse, diffuse + self.sources)
            self._sky_variance = variances["diffuse"].reshape(share.shape) * share**2

    def sky_exposure(self) -> Array:
        """In each sky cell, something in proportion to exposure × solid angle."""
        return np.sum(
            [tallies.cube[:, :_MU] @ COS_THETA.nodes**2 for tallies in self.tallies], axis=0
        )

    def sky(self, tables: Tables) -> Array:
        """The sky's intensity with shape (energy, cell)."""
        sky = tables["diffuse"].reshape(self.sources.shape) + self.sources
        return sky if self._scale is None else sky * self._scale

    def _diffuse_part(self, tables: Tables, per_intensity: Array) -> Array:
        scaled = per_intensity if self._scale is None else per_intensity * self._scale
        return scaled.reshape(tables["diffuse"].shape) * tables["diffuse"]

    def _events(self, k: int) -> Iterator[Array]:
        spans = zip(self._files, self._ends[:, k], self._counts[:, k], strict=True)
        return (file.events(end - count, end) for file, end, count in spans if count)

    def _assign(self, tables: Tables, sky: Array) -> tuple[float, Tables]:
        """Share each event among the components, and add its shares up in every table's cells."""
        assigned = {name: np.zeros(tables[name].shape) for name in _NAMES}

        def one_bin(k: int) -> float:
            values = [
                (sky if name == "diffuse" else tables[name])[k : k + 1].ravel() for name in _NAMES
            ]
            sums = [assigned[name][k : k + 1].reshape(-1) for name in _NAMES]
            constants = self._iso_level[k], *self._photons[k], self._sky_variance[k]
            parts = self._held[k] if self._held else self._events(k)
            return sum(
                _assign_events(part, *constants, tuple(values), tuple(sums)) for part in parts
            )

        log_rates = sum(on_all_cores(one_bin, range(len(self.observed))))
        assigned["diffuse"] = self._diffuse_part(tables, assigned["diffuse"].reshape(sky.shape))
        return log_rates, assigned

    def expect(self, tables: Tables, sky: Array | None = None) -> tuple[Array, Tables]:
        """Expected counts by (component, energy), and their derivative for each table's cells."""
        sky = self.sky(tables) if sky is None else sky
        totals = np.zeros((3, len(sky)))
        expected: Tables = {}
        for tallies in self.tallies:
            for part in (
                self._expect_iso(tables, tallies, totals),
                self._expect_photons(tables, sky, tallies, totals),
            ):
                expected |= {
                    name: expected[name] + value if name in expected else value
                    for name, value in part.items()
                }
        return totals, expected

    def _expect_iso(self, tables: Tables, tallies: Tallies, totals: Array) -> Tables:
        size = len(tallies.share)
        instrument, earth = (
            tables["instrument"].reshape(size, -1),
            tables["earth"].reshape(size, -1),
        )
        rate = tables["rate"] * tallies.share[:, None]
        # Indices: k energy, d plain or east-weighted, w weighting, l L, i instrument, e Earth.
        patterns = np.stack([earth, earth * EAST], axis=1)
        dipole = np.stack([np.ones_like(rate), tables["east_west"]], axis=1)
        live = np.column_stack([self._iso_level, tables["live_slope"]])
        exposure = tallies.iso.reshape(-1, ISO_SHAPE[2])
        seen = (patterns.reshape(2 * size, -1) @ exposure.T).reshape(size, -1, ISO_SHAPE[1])
        weights = np.einsum("kdl,kw,kl->kdwl", dipole, live, rate)

        by_l = (seen @ instrument[..., None]).reshape(weights.shape)
        by_cell = weights.reshape(size, -1, 1) * instrument[:, None]
        by_earth = (by_cell.reshape(2 * size, -1) @ exposure).reshape(patterns.shape)
        counts = (by_l * weights).sum(axis=(1, 2))
        totals[0] += counts.sum(axis=1)
        return {
            "rate": counts,
            "instrument": ((weights.reshape(size, 1, -1) @ seen)[:, 0] * instrument).reshape(
                size, _MU, _PHI
            ),
            "earth": (by_earth * patterns).sum(axis=1).reshape(tables["earth"].shape),
            "east_west": np.einsum("kwl,kw,kl->kl", by_l[:, 1], live, rate),
            "live_slope": np.einsum("kdl,kdl,kl->k", by_l[:, :, 1], dipole, rate),
        }

    def _expect_photons(
        self, tables: Tables, sky: Array, tallies: Tallies, totals: Array
    ) -> Tables:
        # The tallies do not resolve φ, which every direction samples evenly in time.
        phi_share = np.diff(np.arctan(np.linspace(0, 1, _PHI + 1))) * 4 / np.pi
        area = tables["area"] * phi_share * tallies.share[:, None, None]
        weighted = self._photons[:, :, None] * area.sum(axis=2)[:, None]
        exposure = weighted.reshape(len(sky), -1) @ tallies.cube.T
        by_angle = np.einsum(
            "kwm,kw->km", (sky @ tallies.cube).reshape(weighted.shape), self._photons
        )
        limb = (
            np.tensordot(self._photons * tallies.share[:, None], tallies.limb, 1) * tables["limb"]
        )
        totals[1] += (by_angle * area.sum(axis=2)).sum(axis=1)
        totals[2] += limb.sum(axis=(1, 2))
        return {
            "area": area * by_angle[..., None],
            "diffuse": self._diffuse_part(tables, exposure),
            "limb": limb,
        }


@compiled
def _assign_events(
    events: Array,
    iso_level: float,
    photon_level: float,
    photon_slope: float,
    sky_variance: Array,
    values: tuple,
    sums: tuple,
) -> float:
    rate, instrument, earth, east_west, live_slope, area, sky, limb = values
    to_rate, to_instrument, to_earth, to_east_west, to_live_slope, to_area, to_sky, to_limb = sums
    log_rates, product, live_sum = 0.0, 1.0, 0.0
    byte, word = np.uint64(0xFF), np.uint64(0xFFFF)
    for event in events:
        in_l, live = event & byte, _LIVE[(event >> np.uint64(8)) & byte]
        in_lat = (event >> np.uint64(16)) & byte
        shared, in_sky = (event >> np.uint64(32)) & word, event >> np.uint64(48)
        in_limb = ((event >> np.uint64(24)) & byte) * np.uint64(_MU) + (
            shared >> np.uint64(EARTH_BITS)
        )
        in_earth = shared & np.uint64(2**EARTH_BITS - 1)

        common = rate[in_l] * instrument[in_lat] * earth[in_earth]
        dipole, efficiency = (
            1 + east_west[in_l] * EAST[in_earth],
            max(iso_level + live_slope[0] * live, 0.01),
        )
        iso = common * dipole * efficiency
        photons = max(photon_level + photon_slope * live, 0.01)
        seen, glow = area[in_lat] * photons, limb[in_limb] * photons
        total = max(iso + seen * sky[in_sky] + glow, 1e-40)
        # One logarithm serves many events.
        product *= total
        if not 1e-200 < product < 1e200:
            log_rates, product = log_rates + np.log(product), 1.0

        inverse = 1 / total
        # To second order, the sky's variance takes half of this from the event's log(rate).
        pull = sky_variance[in_sky] * seen * sky[in_sky] * inverse
        doubt = pull * seen * sky[in_sky] * inverse
        log_rates -= doubt / 2
        per_sky = seen * inverse * (1 + doubt - pull)
        inverse *= 1 + doubt
        share = iso * inverse
        to_rate[in_l] += share
        to_instrument[in_lat] += share
        to_earth[in_earth] += share
        to_east_west[in_l] += common * efficiency * EAST[in_earth] * inverse
        live_sum += common * dipole * live * inverse
        to_area[in_lat] += per_sky * sky[in_sky]
        to_sky[in_sky] += per_sky
        to_limb[in_limb] += glow * inverse
    to_live_slope[0] += live_sum
    return log_rates + np.log(product)
