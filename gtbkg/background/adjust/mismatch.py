"""Warning of a mismatch between the unadjusted model and the events outside the requested time."""

from dataclasses import replace

import numpy as np

from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.lattice import lattice_spacing
from gtbkg.errors import warn
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import USUAL_ZMAX
from gtbkg.lat.events import EventTable
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.selection.observation import Observation
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# At most this much good time (s) is taken from each side, and this much sky (degrees).
_NEARBY, _WIDEST = 10_000.0, 30.0
_SHORTEST = 20.0
_ENERGY = Range(100.0, 10_000.0)
# A mismatch exceeds this many Poisson sigmas and the tolerance, in quadrature.
_SIGMAS = 3.5
_TOLERANCE = Range(0.1, 0.15)
# The comparison needs only a few per cent: steps up to this many times the usual, and this wide.
_COARSEST, _WIDEST_STEP = 4.0, 5.0


def check_off_source(selection: Selection) -> None:
    """Warn if an unadjusted model misses the counts before or after the request."""
    observation = _off_source(selection)
    if observation is not None:
        assert selection.observation.events is not None
        events = selection.observation.events.select(observation.cuts, observation.gti)
        _warn_of_mismatch(selection, observation, events)


def _warn_of_mismatch(selection: Selection, observation: Observation, events: EventTable) -> None:
    model = selection.model
    cuts = observation.cuts
    periods = observation.intervals
    band = Bins.from_edges(np.array(cuts.energy))
    coarseness = min(_COARSEST, _WIDEST_STEP / lattice_spacing(cuts.roi.radius))

    def expected(region: Region) -> Array:
        return region_counts(model, observation, region, band, coarseness).sum(axis=(1, 2))

    seen = periods.count(events.time)
    predicted = expected(Region.of_circles(*cuts.circles))
    tolerance = float(np.clip(2 * model.typical_systematic, *_TOLERANCE))
    allowed = np.hypot(tolerance * predicted, _SIGMAS * np.sqrt(np.maximum(seen, predicted) + 1))
    mismatch, excess = seen < predicted - allowed, seen > predicted + allowed

    if excess.any():
        # A burst or its afterglow is an excess too, but one that gathers at the centre. So the
        # excess must remain in the outer zone after all that the PSF could spill there is taken off.
        inner = Circle(*selection.rois.centre, cuts.roi.radius / 2)
        seen_in = periods.count(events.time[inner.contains(events.directions)])
        inside = expected(Region.of_circles(*with_circle(cuts.circles, inner)))
        spill = _greatest_spill(selection, inner.radius, cuts.energy.low)
        seen_out, outside = seen - seen_in, predicted - inside
        left = seen_out - outside - spill * np.maximum(seen_in - (1 + tolerance) * inside, 0)
        noise = np.sqrt(seen_out + spill**2 * seen_in + 1)
        mismatch |= excess & (left > np.hypot(tolerance * outside, _SIGMAS * noise))

    if mismatch.any():
        n = np.flatnonzero(mismatch)[-1]
        warn(
            f"The model does not match the events {('before', 'after', 'outside')[n]} the requested "
            f"time: {seen[n]} seen and {predicted[n]:.1f} predicted ({cuts.energy} MeV, "
            f"{cuts.roi.radius:g}°). The background may be as far off. Adjust it to the whole "
            "download, with adjust=yes and, for a file that is cut down, offfile."
        )


def _off_source(selection: Selection) -> Observation | None:
    """The time before the request, that after it, and both, in the FT1's own ROI."""
    events = selection.observation.events
    own = selection.observation
    model = selection.model
    if events is None or not len(own.gti):
        return None
    start, stop = own.gti.span
    start = min(start, selection.trigtime or start)
    before, after = events.gti.elapsed(np.array([start, stop]))
    first, last = events.gti.time_at(
        np.clip([before - _NEARBY, after + _NEARBY], 0, events.gti.duration)
    )
    first = min(first, start)
    last = max(last, stop)
    periods = Bins(np.array([first, stop, first]), np.array([start, last, last]))
    gti = events.gti & Gti.union(periods.low[:2], periods.high[:2])
    energy = events.cuts.energy & _ENERGY & model.energy_bins.span
    if gti.duration < _SHORTEST or energy.is_empty:
        return None

    spacecraft = read_spacecraft(selection.observation.ft2, gti)
    gti &= spacecraft.good_quality
    cuts = replace(
        own.cuts,
        circles=with_circle(events.cuts.circles, Circle(*selection.rois.centre, _WIDEST)),
        energy=energy,
        zenith=own.cuts.zenith & Range(0.0, min(model.validity.zmax, USUAL_ZMAX)),
    )
    return Observation(spacecraft, gti, periods, cuts) if gti.duration >= _SHORTEST else None


def _greatest_spill(selection: Selection, radius: float, energy: float) -> float:
    """Counts outside `radius` per count inside it, for the softest source, with a margin."""
    model = selection.model
    softest = min(
        int(np.searchsorted(model.energy_bins.high, energy, "right")), len(model.energy_bins) - 1
    )
    inside, both = model.response.containment(np.array([radius, 2 * radius]))[:, softest]
    return float(1.5 * (both - inside) / inside) if inside > 0 else 1.0
