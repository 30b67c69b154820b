"""Which events an adjustment may use: those near the request that the source cannot have made."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.estimate.applicability import ANOTHER_DAY
from gtbkg.errors import InputError, ParameterError, note, warn
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.event_rates import EventPoints
from gtbkg.selection.rois import psf_radii
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import Checked, bins_in, given, within
from gtbkg.utils.ranges import Range

# At most this much good time (s) is taken from each side, this much sky, and this many events.
_NEARBY, _WIDEST, MOST_EVENTS = 150_000.0, 60.0, 20_000
# With fewer off-source events than this, the model stays as it is.
FEWEST_EVENTS = 20
# Softer events (MeV) are used only if the request has them, since the model knows them less well.
_SOFTEST = 100.0
# The response ends here (degrees).
_LAST_THETA = 78.0
_CONTAINED = 0.99


@dataclass(frozen=True)
class Adjusting(Checked):
    """The parameter `adjust`, and the radius (`offrad`, degrees) and times that the fit leaves out."""

    adjust: bool = True
    offrad: float | None = within(0, 180, unit="deg")
    exclude: str | Bins | None = bins_in("MET", takes_edges=False)

    def check(self, offfile: Events | None) -> None:
        """Raise a ParameterError if `offrad`, `offfile` or `exclude` is given with adjust=no."""
        if not self.adjust and (
            names := given(offrad=self.offrad, offfile=offfile, exclude=self.exclude)
        ):
            raise ParameterError(
                f"{names[0]} is used only with adjust=yes. Drop it, or drop adjust=no."
            )


@dataclass(frozen=True, eq=False)
class Exclusion:
    """What a fit leaves out: a cone about the unit vector `centre`, from `start` to `stop` (MET).

    `radii` are in degrees, one for each of the model's energy bins.
    """

    start: float
    stop: float
    centre: Array
    radii: Array

    @classmethod
    def of_time(cls, model: Model, start: float, stop: float) -> "Exclusion":
        """Return the exclusion of the whole sky between two METs."""
        return cls(start, stop, unit_vectors(0.0, 0.0), np.full(len(model.energy_bins), 180.0))

    def contains(self, points: EventPoints) -> Array:
        """Return whether each event is excluded."""
        least = np.where(self.radii < 180, np.cos(np.radians(self.radii)), -2)
        is_near = points.directions @ self.centre >= least[points.energy_bin]
        return is_near & (points.time >= self.start) & (points.time <= self.stop)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The events near a request (`points`), with the cuts, good time and pointing that they have.

    They include those of the source, which the exclusion `source` picks out.
    """

    cuts: Cuts
    gti: Gti
    spacecraft: Spacecraft
    points: EventPoints
    source: Exclusion


def tail_radii(model: Model, contained: float = _CONTAINED) -> Array:
    """Return the radius (degrees) that holds this share of the PSF, in each of the model's energy bins.

    For a model without a PSF it is a typical class's 99% radius, whatever the share.
    """
    bins = model.energy_bins
    if model.response.psf_weights.any():
        return psf_radii(model, bins, contained)
    return np.hypot(28 * (bins.log_centre / 100) ** -0.65, 1)


def source_exclusion(selection: Selection, offrad: float | None, margin: float = 0) -> Exclusion:
    """Return the cone that keeps the source's photons out of the fit.

    It lasts from the trigger or the start of the request, whichever is earlier. Its radius is
    `offrad` degrees or, if that is None, the larger of the ROI and the PSF's 99% radius, plus
    `margin`.
    """
    bounds, start = selection.rois.bounds(), selection.observation.intervals.span.low
    if offrad is None:
        radii = np.maximum(bounds.radius, tail_radii(selection.model)) + margin
    else:
        radii = np.full(len(selection.model.energy_bins), offrad)
        if offrad < bounds.radius - 1e-3:
            warn(
                f"offrad={offrad:g} is less than the ROI's {bounds.radius:.3g}°, so the "
                "source's own events may raise the background. Leave offrad out, or widen it."
            )
    return Exclusion(min(start, selection.trigtime or start), np.inf, bounds.centre, radii)


def nearby_time(gti: Gti, request: Range) -> Range:
    """Return the first and the last MET of the good time that an adjustment for a request may use."""
    passed = gti.elapsed(np.array(request)) + [-_NEARBY, _NEARBY]
    return Range(*gti.time_at(np.clip(passed, 0, gti.duration)))


def _nearby(selection: Selection, events: Events) -> tuple[Cuts, Gti]:
    """The cuts and the good time of the events that are near enough to the request."""
    model, own, bounds = selection.model, selection.observation, selection.rois.bounds()
    if not Cuts(events.cuts.event_class).covers(Cuts(model.event_class)):
        raise InputError(
            f"{events.name} holds {events.cuts.event_class} events, which do not include all the "
            f"{model.event_class} events of the request. Give a file that holds that class."
        )
    field = Circle(bounds.ra, bounds.dec, max(_WIDEST, bounds.radius + _WIDEST / 2))
    circles = events.cuts.circles
    if events.cuts.roi.radius > _WIDEST and all(field.overlaps(circle) for circle in circles):
        circles = with_circle(circles, field)
    zmax = own.cuts.zenith.high
    zmax = zmax if zmax <= model.validity.zmax else min(model.validity.zmax, USUAL_ZMAX)
    # Within a bin the components' spectra are not told apart, so a part of one is not used.
    lowest = max(min(own.cuts.energy.low, _SOFTEST), events.cuts.energy.low)
    lowest = max(lowest, min(model.energy_edges[model.energy_edges > lowest / 1.03], default=0))
    cuts = Cuts(
        model.event_class,
        circles,
        energy=events.cuts.energy & model.energy_bins.span & Range(lowest, np.inf),
        zenith=events.cuts.zenith & own.cuts.zenith & Range(0.0, zmax),
        theta=events.cuts.theta & own.cuts.theta & Range(0.0, _LAST_THETA),
    )
    first, last = nearby_time(events.gti, own.intervals.span)
    is_empty = cuts.energy.is_empty or cuts.zenith.is_empty or cuts.theta.is_empty
    return cuts, events.gti & Gti.union(first, first if is_empty else last)


def surroundings(
    selection: Selection, events: Events, source: Exclusion, excluded: Gti | None
) -> Surroundings | None:
    """Return the events near enough to the request in time and on the sky to adjust its model.

    It is None if `source` covers them all, or they have no time of good quality outside the
    `excluded` time.
    """
    cuts, wanted = _nearby(selection, events)
    cone = Circle(*selection.rois.centre, float(source.radii.min()))
    if cone.covers(cuts.roi) and not len(wanted - Gti.union(source.start, np.inf)):
        return None
    spacecraft = read_spacecraft(selection.observation.ft2, wanted)
    if (uncovered := (wanted - spacecraft.coverage).duration) > 0.2 * wanted.duration:
        note(
            f"scfile does not cover {uncovered:.0f} s of the {wanted.duration:.0f} s of "
            f"{events.name} that the model could be adjusted to."
        )
    gti = wanted & spacecraft.good_quality
    if excluded is not None:
        gti -= excluded
    if not len(gti):
        return None
    table = replace(events, asked=cuts).select(cuts, gti)
    request = selection.observation.intervals.span
    if len(table) > MOST_EVENTS:
        middle = np.clip(np.mean(request), *gti.span)
        reach = np.sort(np.abs(table.time - middle))[MOST_EVENTS]
        # A burst that fills the quota by itself must not shut out the time round it.
        reach = max(reach, 5000.0)
        gti &= Gti.union(middle - reach, middle + reach)
        table = table[gti.contains(table.time)]
    if (away := max(gti.span[0] - request.high, request.low - gti.span[1])) > ANOTHER_DAY:
        if events is selection.observation.events:
            return None
        raise InputError(
            f"The events of {events.name} are {away / 86400:.0f} days from the request, and the "
            "particle rate may have changed since. Give events of the same week, or leave it out."
        )
    table = table[np.lexsort((table.energy, table.time))]
    pointing = spacecraft.at(table.time)
    points = EventPoints.of(selection.model, pointing, table.directions, table.energy.astype(float))
    return Surroundings(cuts, gti, spacecraft, points, source)
