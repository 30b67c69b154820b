"""The Poisson log-likelihood of counts maps that share their pixels, cuts and energy bands."""

from __future__ import annotations

import numpy as np

from gtbkg.background.estimate.map_counts import source_flux_by_pixel
from gtbkg.calibrate.joint.map_exposure import cell_weights, map_exposure, zones
from gtbkg.calibrate.joint.map_geometry import MapLattice
from gtbkg.calibrate.joint.posterior import LikelihoodTerm, Tables
from gtbkg.calibrate.joint.tables import tabulate
from gtbkg.calibrate.samples import MapSample
from gtbkg.calibrate.start.isotropic import mean_rate
from gtbkg.lat.bins import Bins
from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.rebin import bin_shares
from gtbkg.parallel.workers import Workers
from gtbkg.selection.observation import ExposureScale
from gtbkg.utils.arrays import Array, ratio

# In the natural logarithm of energy: a decade.
_WIDEST_BAND = 2.31
_PARTS = {"rate": ISO, "limb": LIMB}


class MapLikelihood(LikelihoodTerm):
    """The binned likelihood of several maps. `counts` has shape (pixel, map, band).

    The counts are predicted once, for `model`, and then changed in proportion as the tables change.
    `free_sources` are the numbers of the sources whose flux may be scaled, and `follows` names the
    tables besides the sky that the maps respond to.
    """

    def __init__(
        self,
        model: Model,
        samples: list[MapSample],
        workers: Workers,
        free_sources: Array,
        follows: tuple[str, ...],
        exposure_scale: ExposureScale | None,
    ) -> None:
        self.geometry = geometry = MapLattice.of(samples[0])
        self._bands, kept = _band_fractions(model, samples[0])
        in_band = self._bands.sum(axis=1)
        usable = np.transpose([geometry.usable(sample) for sample in samples])
        self.pixels = pixels = np.flatnonzero(usable.any(axis=1))
        if not len(pixels):
            raise samples[0].counts.file.error(
                "has no whole pixel left inside its ROI by maskfile and sunrad. Loosen them, or "
                "bin it more finely."
            )
        self.usable = usable[pixels, :, None]
        self.counts = (
            np.array([s.counts.counts[kept][:, pixels] for s in samples]).transpose(2, 0, 1)
            * self.usable
        )
        self._from_grid = geometry.from_grid[pixels]
        self._sources = source_flux_by_pixel(model, geometry.sampled)[pixels]

        from_nodes = geometry.from_nodes[pixels]
        area = geometry.solid_angle[pixels, None]
        scale = exposure_scale(model, geometry.nodes, geometry.spacing) if exposure_scale else 1
        tasks = [(sample, model, in_band, geometry.nodes, geometry.spacing) for sample in samples]
        self._exposure = np.empty((len(pixels), len(samples), len(in_band)), np.float32)
        self._smooth = {name: np.empty(self.counts.shape) for name in _PARTS}
        self._zone_fractions = {
            name: np.empty((*usable[pixels].shape, len(zone)), np.float32)
            for name, zone in zones().items()
        }
        self._body_counts = np.zeros(self.counts.shape)
        self.conditions = []
        self.has_pointing = any(sample.ft2 for sample in samples)
        self.times = [np.mean(sample.counts.gti.span) for sample in samples]
        for n, found in enumerate(workers.map(map_exposure, tasks, "Exposure of maps")):
            self._exposure[:, n] = from_nodes @ (found.components[:, SKY] * scale)
            if not samples[n].ft2:
                found.components[:, ISO] *= scale
            self._body_counts[:, n] = self.counts_of_bodies(found.bodies, n)
            for name, part in _PARTS.items():
                self._smooth[name][:, n] = (
                    from_nodes @ (found.components[:, part] @ self._bands) * area
                )
                self._zone_fractions[name][:, n] = from_nodes @ found.zone_fractions[name]
            self.conditions.append(found.conditions)

        self._follows, self._edges, self._spectrum = (
            follows,
            model.energy_edges,
            mean_rate(model.isotropic),
        )
        self._reference = tabulate(model)
        weights = cell_weights(model, samples[0].counts.cuts, self._bands)
        self._zone_means = {
            name: _zone_means(zone, weights[name]) for name, zone in zones().items()
        }
        self._prepare_sources(model, free_sources)

    def counts_of_bodies(self, bodies: Model, number: int) -> Array:
        """Return the Sun's and Moon's counts (pixel, band) in map `number`, given `bodies_alone`."""
        if bodies.sky.extended is None:
            return np.zeros(self.counts[:, number].shape)
        return (
            self.geometry.source_flux(bodies, self.pixels) * self._exposure[:, number]
        ) @ self._bands

    def _prepare_sources(self, model: Model, free: Array) -> None:
        """A source's counts are its profile times the pixel's exposure, band by band."""
        self._profiles = []
        if len(free) and self.geometry.shows_sources:
            mean = self._exposure.mean(axis=(0, 1), dtype=float)[:, None]
            flux = model.sky.source_flux[free].sum(axis=0)[:, None] * self._bands
            self._relative = ratio(self._exposure @ flux, (flux * mean).sum(axis=0))
            self._profiles = [
                self.geometry.source_profiles(model, free, band)[self.pixels]
                for band in (mean * self._bands).T
            ]

    def predict(self, tables: Tables) -> Array:
        """Return the counts that these tables predict, with shape (pixel, map, band)."""
        diffuse = self._from_grid @ tables["diffuse"].reshape(len(self._bands), -1).T
        counts = (
            self._exposure @ ((diffuse + self._sources)[..., None] * self._bands).astype(np.float32)
        ) + self._body_counts
        for name, smooth in self._smooth.items():
            counts += smooth
            if name in self._follows:
                change = np.tensordot(
                    self._zone_means[name], self._change(tables, name) - 1, tables[name].ndim
                )
                counts += smooth * (self._zone_fractions[name] @ change.T.astype(np.float32))
        for band, profile in enumerate(self._profiles):
            counts[..., band] += (
                self._relative[..., band] * (profile @ (tables["source_scale"] - 1))[:, None]
            )
        return np.maximum(counts, 1e-12)

    def evaluate(self, tables: Tables) -> tuple[float, Tables]:
        predicted = self.predict(tables)
        # Counted from the saturated model, the sum stays small enough for single precision.
        log_ratio = (
            self.counts * np.log(predicted / np.maximum(self.counts, 1e-12))
            + self.counts
            - predicted
        )
        return float((log_ratio * self.usable).sum()), self._chain_rule(
            tables, (self.counts / predicted - 1) * self.usable
        )

    def information(self, tables: Tables) -> Tables:
        counts = self._chain_rule(
            tables, np.broadcast_to(self.usable, self.counts.shape).astype(float)
        )
        return {name: values * (0.05 if name == "limb" else 0.4) for name, values in counts.items()}

    def _change(self, tables: Tables, name: str) -> Array:
        return ratio(tables[name], self._reference[name], 1)

    def _chain_rule(self, tables: Tables, weights: Array) -> Tables:
        """The derivative of Σ weights × counts with respect to each table's logarithm."""
        by_energy = (
            weights.astype(np.float32).transpose(0, 2, 1) @ self._exposure * self._bands.T
        ).sum(axis=1)
        result = {
            "diffuse": (self._from_grid.T @ by_energy).T.reshape(tables["diffuse"].shape)
            * tables["diffuse"]
        }
        for name in self._follows:
            means, weighted = self._zone_means[name], weights * self._smooth[name]
            weighted = (weighted if len(means) > 1 else weighted.sum(axis=2)).reshape(
                -1, len(means)
            )
            by_zone = weighted.T.astype(np.float32) @ self._zone_fractions[name].reshape(
                len(weighted), -1
            )
            result[name] = np.tensordot(by_zone, means, 2) * self._change(tables, name)
        if self._profiles:
            weighted = (weights * self._relative).sum(axis=1)
            result["source_scale"] = tables["source_scale"] * sum(
                profile.T @ weighted[:, band] for band, profile in enumerate(self._profiles)
            )
        return result

    def resolved(self) -> Array:
        """Return the observed counts in each energy bin, from bands narrow enough to measure a spectrum."""
        is_narrow = np.diff(np.log(self._edges)) @ self._bands < _WIDEST_BAND
        expected = self._bands * self._spectrum[:, None]
        return ratio(expected, expected.sum(axis=0)) @ (self.counts.sum(axis=(0, 1)) * is_narrow)

    def isotropic_counts(self) -> float:
        """Return the isotropic counts that the reference model predicts in all the usable pixels."""
        return float((self._smooth["rate"] * self.usable).sum())

    def sky_exposure(self) -> Array:
        """Return exposure × solid angle (cm² s sr) in each sky cell, summed over the maps' energy bins."""
        return self._from_grid.T @ (
            (self._exposure * self.usable).sum(axis=1) @ self._bands.sum(axis=1)
        )


def _band_fractions(model: Model, sample: MapSample) -> tuple[Array, Array]:
    """Each model bin's fraction in each band, and which of the map's planes those bands are."""
    held = sample.counts.cuts.energy
    bands = (sample.counts.channels or Bins.from_edges(np.array(held))).clipped(held)
    span = model.energy_bins.span
    kept = np.flatnonzero(
        [span.covers(bands[n : n + 1].span) for n in range(len(bands))] & (bands.width > 0)
    )
    if not len(kept):
        raise sample.counts.file.error(
            f"holds {bands.span} MeV, which the model's {span} MeV does not cover. Widen emin and emax."
        )
    return np.transpose([bin_shares(model, bands[n : n + 1].span) for n in kept]), kept


def _zone_means(zone: Array, weights: Array) -> Array:
    """For each band and zone, weights over a table's cells that sum to one."""
    product = zone[:, None] * weights[:, None]
    return ratio(product, product.sum(axis=tuple(range(2, product.ndim)), keepdims=True))
