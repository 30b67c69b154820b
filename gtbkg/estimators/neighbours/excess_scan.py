"""Where a fitted field still lacks a source, by the response table. Nothing here is reported."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gtbkg.estimators.neighbours.field_fit import FieldFit
from gtbkg.estimators.neighbours.seeds import Seeds
from gtbkg.response.interface import per_count
from gtbkg.response.response_table import SEARCHED
from gtbkg.response.tabulated import SearchEvents
from gtbkg.sky.frames import offset_by
from gtbkg.stats.likelihood import fit_excess
from gtbkg.utils.arrays import Array, chunks, ratio
from gtbkg.utils.ranges import Range

# The middle two photon indices find any spectrum well enough.
_PLANES = slice(1, 3)
_PAIRS_AT_ONCE = 60_000
# With more events than this, only those near a position are tried.
_DENSE = 2000
# The exposure is taken from so many steps, or from one for every few events if those are more.
_STEPS, _EVENTS_PER_STEP = 300, 4
# A source's TS is held down by the fitted sources that took its photons, by no more than this share.
_MOST_CORRELATION = 0.7
# A climb starts with steps of this size (degrees), and ends when none changes ln L by so much.
_FIRST_STEP, _FLAT, _MOST_STEPS = 0.8, 0.15, 30


class Excesses(NamedTuple):
    """A new source at each position: its `ts` beside the fitted sources, and `alone`, without the target.

    `flux` (cm⁻² s⁻¹) is that of the second fit. `deficit` is the TS for a known source having faded.
    """

    ts: Array
    alone: Array
    flux: Array
    deficit: Array


class Trial(NamedTuple):
    """A source at a unit vector, with the `ts` and the `flux` (cm⁻² s⁻¹) of a joint fit."""

    position: Array
    ts: float
    flux: float


@dataclass(frozen=True, eq=False)
class ExcessScan:
    """The `events` of one interval, between the METs `span`."""

    events: SearchEvents
    span: Range

    def excesses(self, field: FieldFit, seeds: Seeds) -> Excesses:
        """Return the fit of one more source at each seed, with the rest of the field held."""
        count = len(seeds)
        if field.target:
            seeds += Seeds.anonymous(field.target.neighbour.position(self.span)[None])
        positions, usual_flux, is_known = seeds.positions, seeds.usual_flux, seeds.is_known
        exposure = self._exposure(positions, _PLANES)
        total = field.total.astype(np.float32)
        fitted = np.reshape([field.rate_of(one) / total for one in field.members], (-1, len(total)))
        sizes = np.sum(fitted**2, axis=1)
        over_others = total / field.without(field.target).total.astype(np.float32)
        found = np.zeros((4, *exposure.shape))
        for rows, events in self._blocks(positions):
            signal = self.events.signal_to_background(positions[rows], events, _PLANES)
            ratios = per_count(signal, exposure[:, rows]) / total[events]
            norms = np.sum(ratios**2, axis=-1, dtype=float)[..., None] * sizes
            taken = ratio((ratios @ fitted[:, events].T) ** 2, norms).max(axis=-1, initial=0)
            counts, gain = fit_excess(ratios)
            gain -= _of_a_stray_photon(ratios, counts, (gain > 3) & ~is_known[rows])
            found[0][:, rows] = 2 * gain / (1 - np.minimum(taken, _MOST_CORRELATION))
            if field.target and field.counts_of(field.target) > 0.3:
                counts, gain = fit_excess(ratios * over_others[events])
            found[1][:, rows] = 2 * gain
            found[2][:, rows] = ratio(counts, exposure[:, rows])
            found[3][:, rows] = _deficits(ratios, usual_flux[rows] * exposure[:, rows])
        ts, alone, flux, deficit = found
        flux = np.take_along_axis(flux, alone.argmax(axis=0)[None], 0)[0]
        alone = alone.max(axis=0)
        if field.target and alone[-1] > 1:
            # The table's spectra are few and its background is held, which the target's own TS allows for.
            alone *= np.clip(field.gain_of(field.target) / alone[-1], 0.5, 2)
        return Excesses(
            *(one[:count] for one in (ts.max(axis=0), alone, flux, deficit.min(axis=0)))
        )

    def trials(self, field: FieldFit, positions: Array, planes: slice = SEARCHED) -> list[Trial]:
        """Return the joint fit of one more source at each unit vector, with its best photon index."""
        ts, flux = self._fitted(field, positions, planes)
        best = ts.argmax(axis=0)
        return [
            Trial(place, ts[n, k], flux[n, k])
            for k, (place, n) in enumerate(zip(positions, best, strict=True))
        ]

    def climbed(self, field: FieldFit, start: Array) -> Trial:
        """Return the best joint fit of one more source near a unit vector."""
        plane = int(self._fitted(field, start[None], SEARCHED)[0].argmax())
        step = _FIRST_STEP
        for turn in range(_MOST_STEPS):
            ring = offset_by(start, np.full(5, step), 72 * np.arange(5) + 36 * turn)
            places = np.vstack([start, ring[self.events.covers(ring)]])
            ts = self._fitted(field, places, slice(plane, plane + 1))[0][0]
            if np.ptp(ts) < 2 * _FLAT:
                break
            start = places[ts.argmax()]
            step /= 1 if ts.argmax() else 2.5
        return self.trials(field, start[None])[0]

    def _fitted(self, field: FieldFit, positions: Array, planes: slice) -> tuple[Array, Array]:
        """TS and the flux, with shape (index, position)."""
        exposure = self._exposure(positions, planes)
        signal = self.events.signal_to_background(positions, np.arange(len(self.events)), planes)
        ratios = per_count(signal, exposure).reshape(exposure.size, -1) / field.base
        counts, values, _ = field.background.maximised(ratios, 0.03)
        ts = 2 * (values + np.log(field.base).sum() - field.log_likelihood)
        return ts.reshape(exposure.shape), ratio(counts.reshape(exposure.shape), exposure)

    def _exposure(self, positions: Array, planes: slice) -> Array:
        most = max(_STEPS, len(self.events) // _EVENTS_PER_STEP)
        return self.events.exposure.between(positions, *self.span, planes, most)

    def _blocks(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        if len(self.events) > _DENSE:
            yield from self.events.neighbourhoods(positions)
            return
        for block in chunks(len(positions), _PAIRS_AT_ONCE // len(self.events)):
            yield np.arange(len(positions))[block], np.arange(len(self.events))


def _of_a_stray_photon(ratios: Array, counts: Array, is_wanted: Array) -> Array:
    """What the best event adds to each wanted fit's ln L beyond the second best."""
    found = np.zeros(counts.shape)
    best = np.sort(np.pad(ratios[is_wanted], [(0, 0), (1, 0)]))[:, -2:]
    found[is_wanted] = np.diff(np.log1p(counts[is_wanted, None] * best))[:, 0]
    return found


def _deficits(ratios: Array, usual_counts: Array) -> Array:
    """The TS for the loss of a part of each source's `usual_counts`, from its `ratios` for one count."""
    found = np.zeros(usual_counts.shape)
    is_bright = usual_counts > 3
    for part in 0.15, 0.4, 0.9:
        lost = part * usual_counts[is_bright]
        left = np.maximum(1 - lost[:, None] * ratios[is_bright], 1 - part)
        found[is_bright] = np.maximum(found[is_bright], 2 * (np.log(left).sum(axis=1) + lost))
    return found
