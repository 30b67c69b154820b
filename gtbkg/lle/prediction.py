"""The predicted background of an LLE selection, and its covariance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.errors import InputError, note, warn
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lle.emission import FEWEST_EVENTS, OffSourceFit, count_events, fit_off_source
from gtbkg.lle.extrapolation import Condition, unmet_conditions
from gtbkg.lle.prior import WIDTHS
from gtbkg.lle.rate_model import RateModel
from gtbkg.lle.selection import LleSelection
from gtbkg.stats.significance import significance
from gtbkg.utils.arrays import Array, chunks, ratio

# The fractional error added to counts in conditions that were never met off-source.
_EXTRAPOLATION_ERROR = 0.15
# With this share of such counts there is a note, and an interval's QUALITY is dubious.
_WORTH_SAYING, _DUBIOUS = 0.1, 0.5
# A request that leaves less than this part of the file's good time is itself fitted.
_LEAST_LEFT = 0.05


@dataclass(frozen=True, eq=False)
class LlePrediction:
    """Counts have shape (intervals, channels). Its methods mean what those of `Prediction` do.

    `rates` (nodes, channels) are counts per second of livetime at the model's nodes, and
    `livetimes` (intervals, nodes) turn them into counts. `modes` (nodes, channels, modes) are the
    changes of `rates` under independent errors of one sigma. `unmet` (nodes) is the share of the
    rate in conditions that were never met off-source.
    """

    selection: LleSelection
    model: RateModel
    off_source: OffSourceFit
    rates: Array
    modes: Array
    unmet: Array
    livetimes: Array

    @property
    def exposure(self) -> Array:
        """Each interval's livetime in seconds."""
        return self.livetimes.sum(axis=1)

    @property
    def dubious(self) -> Array:
        """Whether most of each interval's counts are extrapolated."""
        totals = self.rates.sum(axis=1)
        return self.livetimes @ (totals * self.unmet) > _DUBIOUS * (self.livetimes @ totals)

    @cached_property
    def observed(self) -> Array:
        """The counts in the request's good time."""
        observation, events = self.selection.observation, self.model.events
        events = events[observation.gti.contains(events.time)]
        channels = self.selection.channels.clipped(observation.cuts.energy)
        times = (
            events.time[(events.energy >= low) & (events.energy < high)]
            for low, high in zip(channels.low, channels.high, strict=True)
        )
        return np.column_stack([observation.intervals.count(part) for part in times])

    @cached_property
    def event_times(self) -> Array:
        """The METs of the whole file's events in the channels, in order."""
        events = self.model.events
        channels = self.selection.channels.clipped(self.selection.observation.cuts.energy)
        begun, ended = (
            np.searchsorted(np.sort(ends), events.energy, "right")
            for ends in (channels.low, channels.high)
        )
        return events.time[begun > ended]

    @cached_property
    def node_covariance(self) -> Array:
        """The covariance, between nodes, of the rate in all channels together."""
        modes = self.modes.sum(axis=1)
        return modes @ modes.T

    def counts(self) -> Array:
        """Return the predicted counts."""
        return self.livetimes @ self.rates

    def totals(self, livetimes: Array) -> tuple[Array, Array]:
        """Return the counts in all channels, and their error, for rows of `RateModel.livetimes`."""
        return livetimes @ self.rates.sum(axis=1), _errors(livetimes, self.node_covariance)

    def error(self, axis: int | tuple[int, ...] = ()) -> Array:
        """Return the error of `counts`, or of their sum over intervals (0) or channels (1)."""
        axes = axis if isinstance(axis, tuple) else (axis,)
        livetimes = self.livetimes.sum(axis=0, keepdims=True) if 0 in axes else self.livetimes
        if 1 in axes:
            errors = self.totals(livetimes)[1][:, None]
        else:
            by_channel = self.modes.transpose(1, 0, 2)
            errors = np.column_stack([_errors(livetimes, modes @ modes.T) for modes in by_channel])
        return errors.squeeze(axes)

    def covariances(self, rows: slice = slice(None)) -> Array:
        """Return the covariance of `counts` between channels, as (intervals, channels, channels)."""
        livetimes = self.livetimes[rows]
        blocks = chunks(len(livetimes), 4_000_000 // self.modes[0].size)
        parts = (np.tensordot(livetimes[block], self.modes, 1) for block in blocks)
        return np.concatenate([modes @ modes.transpose(0, 2, 1) for modes in parts])

    def interval_covariance(self) -> Array:
        """Return the covariance, between intervals, of the counts in all channels together."""
        return self.livetimes @ self.node_covariance @ self.livetimes.T

    def significance(self, per_interval: bool, with_systematic: bool) -> Array:
        """Return the sigmas of the counts observed in all channels, over the background."""
        axis = 1 if per_interval else (0, 1)
        expected = self.counts().sum(axis=axis)
        error = ratio(self.error(axis), expected) * with_systematic
        return significance(self.observed.sum(axis=axis), expected, error)


def _errors(livetimes: Array, node_covariance: Array) -> Array:
    return np.sqrt(np.maximum(((livetimes @ node_covariance) * livetimes).sum(axis=1), 0))


def predict_lle(
    selection: LleSelection, syserr: float | None = None, widths: Mapping[str, float] = WIDTHS
) -> LlePrediction:
    """Return the background, fitted to the file's off-source time under a prior of these widths.

    `syserr` is a fractional error to state in place of the fit's.
    """
    observation = selection.observation
    if not len(selection.data.events):
        raise InputError(f"zmax and thetamax leave no events of {selection.data.file}. Widen them.")
    model = RateModel.build(selection.data, selection.spacecraft)
    allowed = _allowed_time(selection, model)
    off_source = fit_off_source(selection.data, model, allowed, selection.trigtime, widths)
    fit = off_source.fit
    # Time in which events are missing is no livetime, or the net counts would come out too low.
    observation = replace(observation, gti=observation.gti - off_source.dropouts)
    selection = replace(selection, observation=observation)

    point_rates = model.point_rates(fit.values)
    shares = _channel_shares(
        model.bins, point_rates.sum(axis=0), selection.channels.clipped(observation.cuts.energy)
    )
    conditions, unmet = unmet_conditions(model, fit, point_rates @ shares.sum(axis=1))
    rates, derivatives = model.node_rates(point_rates)
    rates = rates @ shares
    if syserr is None:
        fitted = shares.T @ (derivatives @ np.linalg.cholesky(fit.covariance))
        modes = np.dstack([fitted, _EXTRAPOLATION_ERROR * unmet[:, None] * rates])
    else:
        modes = syserr * rates[:, :, None]
    livetimes = model.livetimes(observation.intervals, observation.gti)
    prediction = LlePrediction(selection, model, off_source, rates, modes, unmet, livetimes)
    _warn_about_fit(selection, off_source)
    _note_extrapolation(prediction, conditions)
    return prediction


def _allowed_time(selection: LleSelection, model: RateModel) -> Gti:
    """All good time but the request and `exclude`; the request too, if it is nearly the whole file."""
    usable, request = model.gti - selection.excluded, selection.observation.gti
    good = selection.spacecraft.good_quality
    if len(poor := (request & model.gti) - good):
        warn(
            f"{selection.spacecraft.name} has bad DATA_QUAL or LAT_CONFIG, or heavy dead time, in "
            f"{poor.duration:.0f} s of the request, as during a solar flare or a very bright burst. "
            "The background there may differ from that of the time that is fitted."
        )
    if count_events(model, usable & good) >= FEWEST_EVENTS:
        usable &= good
    outside = usable - request
    is_enough = count_events(model, outside) >= FEWEST_EVENTS
    if is_enough and outside.duration >= _LEAST_LEFT * model.gti.duration:
        return outside
    if (count := count_events(model, usable)) < FEWEST_EVENTS:
        remedy = "Exclude less" if len(selection.excluded) else "Give the whole file, with its FT2"
        raise InputError(
            f"{selection.data.file} has {count} events to fit the background to, and "
            f"{FEWEST_EVENTS} are needed. {remedy}."
        )
    # That is the ordinary way to ask for a whole file's light curve.
    say = warn if len(outside) else note
    say(
        f"The request leaves too little of {selection.data.file} off-source, so the background is "
        "fitted inside it too, wherever no emission is found. Emission too faint to find is then "
        "taken for background: give the burst's times as tstart and tstop, or as exclude."
    )
    return usable


def _channel_shares(bins: Bins, counts: Array, channels: Bins) -> Array:
    """The part of each bin in each channel, for a power law that follows the neighbouring bins."""
    low, width = np.log(bins.low), np.log(bins.high / bins.low)
    density = np.log(np.maximum(counts, 1e-300) / width)
    slope = np.gradient(density, low + width / 2) if len(bins) > 1 else 0.0
    steepness = (np.clip(slope * width, -20, 20) + 1e-9)[:, None]

    def below(energy: Array) -> Array:
        along = np.clip((np.log(energy) - low[:, None]) / width[:, None], 0, 1)
        return np.expm1(steepness * along) / np.expm1(steepness)

    return below(channels.high) - below(channels.low)


def _warn_about_fit(selection: LleSelection, off_source: OffSourceFit) -> None:
    source = selection.data.file
    if len(off_source.dropouts):
        warn(
            f"{source} has far fewer events than its background at "
            f"{selection.describe(off_source.dropouts)}, as if data were missing. That time is left "
            "out of the fit and of the exposure."
        )
    if not off_source.is_settled:
        warn(
            f"The background of {source} could not be told apart from its emission, and may hold "
            "some of it. Look at plotfile, and give the emission's times as exclude."
        )
    if off_source.drift_scale > 1:
        note(
            f"The off-source rate of {source} varies more than its pointing and orbit explain, so the "
            "error is widened. Look at plotfile, and give any flare or bad time as exclude."
        )


def _note_extrapolation(prediction: LlePrediction, conditions: list[Condition]) -> None:
    livetimes, rates = prediction.livetimes.sum(axis=0), prediction.rates.sum(axis=1)
    share = float(ratio(livetimes @ (rates * prediction.unmet), livetimes @ rates))
    flagged = int(prediction.dubious.sum())
    if share < _WORTH_SAYING and not flagged:
        return
    worst = max(conditions, key=lambda condition: livetimes @ condition.rates)
    note(
        f"{share:.0%} of the predicted counts are in conditions that {prediction.selection.data.file} "
        f"never met off-source, where {worst.name} spans only {worst.met.low:.3g} to "
        f"{worst.met.high:.3g}. They are extrapolated, with {_EXTRAPOLATION_ERROR:.0%} added to their "
        f"error in quadrature{f', and {flagged} interval(s) have QUALITY=2' * (flagged > 0)}. A "
        "shorter request or exclude leaves more to fit."
    )
