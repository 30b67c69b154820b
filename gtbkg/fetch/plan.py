"""Which LAT data an event's analysis needs, and fetching them."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gtbkg.burst.burst_search import search_radius
from gtbkg.errors import ParameterError, held_warnings
from gtbkg.fetch.data_files import FIRST_DATA, DataFiles
from gtbkg.fetch.data_server import Query, fetch_query
from gtbkg.fetch.event import GBM_LEAST_ERROR, Event
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.weekly import fetch_weeks, fetch_weeks_of, week_numbers
from gtbkg.files.inputs import InputFile
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.event_class import EventClass, parse_evclass
from gtbkg.lat.gti import Gti
from gtbkg.model.source_names import find_source
from gtbkg.search.settings import SearchSettings
from gtbkg.selection.named_source import source_times
from gtbkg.selection.time_origin import mission_span
from gtbkg.selection.times import TimeSelection
from gtbkg.sky.circle import Circle, enclosing_circle
from gtbkg.sky.frames import separation, unit_vectors
from gtbkg.sky.skymap_file import read_skymap
from gtbkg.utils.checks import Checked, read_by, rejection, within
from gtbkg.utils.dates import DAY
from gtbkg.utils.ranges import Range

# A burst's time (s) is as gtburst asks for it. What comes before the trigger adjusts the background.
_BURST_TIME = Range(-5000.0, 10_000.0)
# A neutrino's catalogued sources are measured in these times before it too.
LOOKBACK, _LONGEST_LOOKBACK = "1d;30d", 30 * DAY
# The server's widest field, which a short time gets; the narrowest that a long one gets; and the ROI.
_WIDEST, _NARROWEST, _ROI = 60.0, 20.0, 12.0
_LONG = 2 * DAY
# The photon files hold these classes: SOURCE, and those inside it.
_PHOTON_CLASSES = 128 | 256 | 512 | 1024 | 2048
TRANSIENT010E = 32
# A position with less error than this (degrees) is exact to the LAT.
_EXACT = 0.05


def _class_mask(given: object) -> int:
    evclass = parse_evclass(given)
    return evclass if isinstance(evclass, int) else EventClass.from_irfs(evclass, "P8R3").mask or 0


@dataclass(frozen=True)
class FetchSettings(Checked):
    """gtbkgfetch's own parameters: the query's radius and band, its class or the weeks, and the servers."""

    rad: float | None = within(1, _WIDEST, unit="deg")
    emin: float = within(30, 1e6, default=100.0, unit="MeV")
    emax: float = within(30, 1e6, default=1e5, unit="MeV")
    evclass: int | None = within(0, 2**31 - 1, reader=_class_mask)
    weeks: tuple[int, ...] | None = read_by(week_numbers)
    analyze: bool = False
    mirror: str | None = None
    timeout: float = within(1, 1e6, default=1800.0, unit="s")

    def check(self) -> None:
        """Raise a ParameterError for a band or a mirror that cannot be used."""
        if self.emin >= self.emax:
            raise ParameterError(
                f"emin={self.emin:g} is not below emax={self.emax:g}. Give both in MeV."
            )
        if self.mirror and not re.fullmatch(r"https?://[^/?#\s]+(/[^?#\s]*)?", self.mirror):
            raise rejection("mirror", self.mirror, "a URL that begins with http:// or https://")


@dataclass(frozen=True)
class Plan:
    """An event, the METs `span` to fetch, and the circle to query; with None, the weekly files."""

    event: Event
    span: Range | None
    field: Circle | None
    is_extended: bool
    settings: FetchSettings

    @classmethod
    def of(cls, event: Event, times: TimeSelection, settings: FetchSettings) -> Self:
        """Return what to fetch for an event, within any `times` that the user gave."""
        span = _span(event, replace(times, trigtime=event.time), bool(settings.weeks))
        field = None if settings.weeks or span is None else _field(event, span, settings.rad)
        is_burst = (
            bool(field) and event.time is not None and not event.is_neutrino and not event.source
        )
        is_extended = (
            is_burst if settings.evclass is None else bool(settings.evclass & ~_PHOTON_CLASSES)
        )
        return cls(event, span, field, is_extended, settings)

    @property
    def evclass(self) -> int | None:
        """The analysis's class, or None for that of the photon files."""
        return self.settings.evclass or (TRANSIENT010E if self.is_extended else None)

    @property
    def locerr(self) -> float:
        """The position's 1σ error in degrees, or 0 if it is too small to matter."""
        return float(f"{self.event.error:.3g}") if self.event.error >= _EXACT else 0.0

    def fetch(self, folder: Folder) -> DataFiles:
        """Return the LAT's files."""
        if self.settings.weeks or self.span is None:
            return fetch_weeks(folder, self.settings.weeks or (), self.is_extended)
        time = self.event.time
        needed = (
            time if time is not None and self.span.low <= time < self.span.high else self.span.low
        )
        if self.field is None:
            return fetch_weeks_of(folder, self.span, needed, self.is_extended)
        query = Query(
            self.field, self.span, Range(self.settings.emin, self.settings.emax), self.is_extended
        )
        return fetch_query(folder, query, needed, self.settings.timeout)


def uses_map(event: Event) -> bool:
    """Return whether an event is searched for over its map, for want of another instrument's position."""
    return bool(event.skymap) and not (
        event.gbm and event.position and event.error < GBM_LEAST_ERROR
    )


def _span(event: Event, times: TimeSelection, has_weeks: bool) -> Range | None:
    if event.time is not None:
        times.check((event.time, event.time) if event.time > FIRST_DATA else mission_span())
        before = -_LONGEST_LOOKBACK if event.is_neutrino else _BURST_TIME.low
        span = Range(*times.span(event.time + before, event.time + _BURST_TIME.high))
    elif times.tstart is not None and times.tstop is not None:
        mission = Gti.union(*mission_span())
        times = source_times(times, mission)
        times.check(mission.span)
        span = Range(*times.span(0, 0))
    elif has_weeks and times.tstart is None and times.tstop is None:
        return None
    else:
        raise ParameterError(
            "The time is not known. Give a trigger, trigtime, tstart and tstop, or weeks."
        )
    if span.is_empty:
        raise ParameterError(
            f"tstart and tstop: MET {span.low:.3f} to {span.high:.3f} is empty. Give a tstart before tstop."
        )
    return span


def _field(event: Event, span: Range, rad: float | None) -> Circle | None:
    """The circle to query, or None if the region is unknown or too wide for one."""
    if event.source:
        source = find_source(event.source, None)
        source.check_is_point()
        path = (
            unit_vectors(*source.position)[None]
            if source.position
            else sun_direction(np.linspace(*span, 50))
        )
        region = Circle.around(
            path[len(path) // 2], float(separation(path, path[len(path) // 2]).max())
        )
    elif event.skymap and uses_map(event):
        with held_warnings():
            credible = read_skymap(InputFile("trigger", event.skymap)).credible(
                SearchSettings().credible
            )
        region = enclosing_circle(credible.sample(20_000), 0.5)
    elif event.position:
        region = Circle(*event.position, search_radius(event.error))
    else:
        return None
    if rad is None and region.radius + _ROI > _WIDEST:
        return None
    usual = _WIDEST if span.high - span.low < _LONG else max(region.radius + _ROI, _NARROWEST)
    return replace(region, radius=rad or usual)
