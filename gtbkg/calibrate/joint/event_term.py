"""The Poisson log-likelihood of events: Σ log(rate at each event) - expected counts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import EAST, PHI_CELLS, Tables, at_usual_live
from gtbkg.calibrate.joint.event_shares import assign_events
from gtbkg.calibrate.joint.file_exposure import ISO_SHAPE
from gtbkg.calibrate.joint.problem import Term
from gtbkg.calibrate.joint.tallies import Tallies
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.workdir import Reduced
from gtbkg.compiled import on_all_cores
from gtbkg.model.components import Model
from gtbkg.model.coordinates import COS_THETA

_NAMES = ("rate", "instrument", "earth", "east_west", "live_slope", "area", "diffuse", "limb")
# More events than this are read from disk again at every pass.
_HELD_EVENTS = 150_000_000
_PHI, _MU = PHI_CELLS.size, COS_THETA.size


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
        counts = np.array([reduced.observed.sum(axis=0) for reduced in self._files])
        self._ends = np.cumsum(counts, axis=1)
        self._counts = counts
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
                assign_events(part, *constants, tuple(values), tuple(sums)) for part in parts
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
        instrument = tables["instrument"].reshape(size, -1)
        earth = tables["earth"].reshape(size, -1)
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
