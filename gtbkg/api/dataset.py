"""`UnbinnedDataset`: a field's events and background, for fitting sources of your own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.api.arguments import open_events, position, settings
from gtbkg.api.call import with_defaults
from gtbkg.api.unbinned_selection import DEFAULT_RAD, Download, unbinned_selection
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.dataset.dataset import Dataset, background_counts
from gtbkg.errors import ParameterError, recorded_warnings
from gtbkg.interop.checks import for_minimiser
from gtbkg.io.columns import as_table, event_columns
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.response.source_irfs import caldb_if_any, model_irfs
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.known_sources import targets_near
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.selection.usual_times import TimeBinning
from gtbkg.sky.frames import unit_vectors
from gtbkg.sources.point_source import PointSource, source_model
from gtbkg.sources.source_model import SourceModel
from gtbkg.utils import values
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from astropy.time import Time
    from numpy.typing import ArrayLike

    from gtbkg.api.common import Number, TimeLike
    from gtbkg.interop.gammapy_unbinned import UnbinnedLatDataset
    from gtbkg.interop.threeml_plugin import UnbinnedLatLike
    from gtbkg.stats.likelihood import BackgroundCounts


class UnbinnedDataset:
    """The events of one field with their predicted background, for an unbinned likelihood.

    Make it once, and evaluate any number of `PointSource` objects against it. The keywords are those
    of `analyze_burst`, with the same defaults.

    Parameters
    ----------
    evfile, scfile : path, list of paths, Events or Spacecraft
        The FT1 and the FT2.
    trigtime : float, str or astropy.time.Time, optional
        The MET or date that other times count from.
    ra, dec, center : float, float, SkyCoord, optional
        The ROI's centre in J2000 degrees, or as a coordinate.
    tstart, tstop, tbinfile : optional
        The time in seconds from `trigtime`, or a file or array of intervals.
    rad : float
        The ROI's radius, in degrees.
    emin, emax : float
        The measured energies, in MeV.
    zmax, thetamax : float
        The greatest angles from the zenith and from the boresight, in degrees.
    irfs, evclass, evtype : str or int
        The IRFs, and the events' class and type.
    calfile : path or Model
        The background model.
    adjust, offrad, offfile : bool, float, path or Events
        Whether the model is fitted to the events beyond `offrad` degrees, or to those of another file.
    source : str, optional
        A known source to take out of the background, so that its total flux is fitted. It needs no
        position and no `trigtime`. Otherwise one at the centre stays in at its usual flux.

    Examples
    --------
    >>> data = UnbinnedDataset("EV00.fits", "SC00.fits", trigtime=388741629.42, center=grb, tstop=100)
    >>> source = PointSource(grb, lambda energy: 0.05 * energy**-2.0)
    >>> ts = data.stat_sum(None) - data.stat_sum(source)
    """

    @with_defaults
    def __init__(
        self,
        evfile: Paths | Events,
        scfile: Paths | Spacecraft,
        *,
        trigtime: TimeLike | None = None,
        ra: Number | None = None,
        dec: Number | None = None,
        center: SkyCoord | None = None,
        tstart: TimeLike | None = None,
        tstop: TimeLike | None = None,
        tbinfile: Path | ArrayLike | Time | None = None,
        rad: Number = DEFAULT_RAD,
        emin: Number = 100,
        emax: Number = 1e5,
        zmax: Number = 100,
        thetamax: Number | None = None,
        irfs: str = "CALDB",
        evclass: int | str | None = None,
        evtype: int | str | None = None,
        calfile: Path | Model = "DEFAULT",
        adjust: bool = True,
        offrad: Number | None = None,
        offfile: Paths | Events | None = None,
        source: str | None = None,
    ) -> None:
        roi = settings(RoiParameters, **position(ra, dec, center), rad=rad)
        adjusting = settings(Adjusting, adjust=adjust, offrad=offrad)
        classes = settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype)
        cuts = settings(EventCuts, emin=emin, emax=emax, zmax=zmax, thetamax=thetamax)
        with recorded_warnings():
            times = settings(
                TimeSelection, trigtime=trigtime, tstart=tstart, tstop=tstop, tbinfile=tbinfile
            )
            adjusting.check(off_events := open_events("offfile", offfile))
            download = Download.of(classes, cuts, evfile, scfile, calfile)
            name = values.text("source", source)
            selection = unbinned_selection(download, roi, times, TimeBinning(), name)
            response = caldb_if_any(selection, "The dataset") or model_irfs(selection.model)
            targets = targets_near(selection, unit_vectors(*selection.rois.centre))
            self._data = Dataset.adjusted(selection, response, adjusting, off_events, targets)
            self._data.checked_prediction()
            # The events are read now, so that the dataset outlives its files.
            len(self._data.photons)

    def __repr__(self) -> str:
        selection, background = self._data.selection, self._data.background
        start, stop = np.array(selection.observation.intervals.span) - self._data.trigtime
        without = f", without {selection.source.subject}" if selection.source else ""
        return (
            f"<UnbinnedDataset: {len(self._data.photons)} events over a background of "
            f"{background.counts:.4g} ± {background.error:.1%}{without}, {selection.rois.bounds()}, "
            f"{selection.channels.span} MeV, T0{start:+g} to {stop:+g} s>"
        )

    @property
    def trigtime(self) -> float:
        """The MET that times count from: the trigger, or without one the dataset's start."""
        return self._data.trigtime

    @cached_property
    def position(self) -> SkyCoord | str:
        """The `PointSource` position of the named source, or else the ROI's centre."""
        from astropy.coordinates import SkyCoord

        selection = self._data.selection
        is_sun = selection.source and selection.source.is_sun
        return "sun" if is_sun else SkyCoord(*selection.rois.centre, unit="deg")

    @cached_property
    def events(self) -> Table:
        """TIME (MET), ENERGY, RA and DEC, and BKG_RATE, the background's rate at each event."""
        photons = self._data.photons
        rate = {"BKG_RATE": (photons.background, "s-1 sr-1 MeV-1")}
        return as_table(event_columns(photons.table) | rate)

    def npred_background(
        self, tstart: TimeLike | None = None, tstop: TimeLike | None = None
    ) -> float:
        """Return the predicted background counts, by default of the dataset's whole time.

        `tstart` and `tstop` are seconds from the trigger, or dates, within that time.
        """
        return self._background(tstart, tstop).counts

    def npred_background_error(
        self, tstart: TimeLike | None = None, tstop: TimeLike | None = None
    ) -> float:
        """Return the systematic error of `npred_background`, in counts."""
        background = self._background(tstart, tstop)
        return background.counts * background.error

    def npred_signal(self, source: PointSource | Sequence[PointSource]) -> float:
        """Return the counts that a source, or a list of them, gives within the dataset's cuts."""
        return self._data.folded(self._models(source))[1]

    def stat_sum(self, source: PointSource | Sequence[PointSource] | None) -> float:
        """Return -2 ln L for sources over the background, whose norm is profiled under its error.

        Parameters
        ----------
        source : PointSource, a list of them, or None
            None is the background alone. A source's TS is the fall from the value without it.

        Returns
        -------
        float
            It is infinite if a flux is negative or undefined, so that an optimiser turns back.
        """
        value = self._data.stat_sum([] if source is None else self._models(source))
        return np.inf if np.isnan(value) else value

    def _models(self, source: PointSource | Sequence[PointSource]) -> list[SourceModel]:
        sources = source if isinstance(source, list | tuple) else [source]
        return [source_model(one, self._data.power_law.rule) for one in sources]

    def to_threeml(self, name: str = "lat") -> UnbinnedLatLike:
        """Return a threeML plugin of this name, for a model of any point sources.

        It has the background's norm as a nuisance parameter, with the systematic error as its prior.
        It can be fitted, sampled and simulated. It needs the extra `gtbkg[threeml]`.
        """
        from gtbkg.interop.threeml_plugin import UnbinnedLatLike

        return UnbinnedLatLike(name, for_minimiser(self._data))

    def to_gammapy(self, name: str | None = None) -> UnbinnedLatDataset:
        """Return a dataset for gammapy's `Fit`. Set its `models` to SkyModels of point sources.

        One without a spatial model is at `position`. The background's norm is profiled under its
        error, as in `stat_sum`. It needs the extra `gtbkg[gammapy]`.
        """
        from gtbkg.interop.gammapy_unbinned import UnbinnedLatDataset

        return UnbinnedLatDataset(name, for_minimiser(self._data))

    def _background(self, tstart: TimeLike | None, tstop: TimeLike | None) -> BackgroundCounts:
        if tstart is None and tstop is None:
            return self._data.background
        first, last = self._data.span
        asked = settings(TimeSelection, trigtime=self._data.trigtime, tstart=tstart, tstop=tstop)
        start, stop = asked.span(first, last)
        if not first - 1e-6 <= start <= stop <= last + 1e-6:
            origin = self._data.trigtime
            raise ParameterError(
                f"tstart and tstop: {start - origin:g} to {stop - origin:g} s is not an interval within "
                f"the dataset's {first - origin:g} to {last - origin:g} s. Give times from the trigger, "
                "or make a longer dataset."
            )
        return background_counts(self._data.predicted(Bins.from_edges(np.array([start, stop]))))[0]
