"""The ROI and the times that follow from naming a source."""

from dataclasses import replace

import numpy as np

from gtbkg.errors import ParameterError, warn
from gtbkg.lat.bins import EARLIEST_MET, TimeBins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.gti import Gti
from gtbkg.model.source_names import NamedSource
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.time_origin import bins_in_met
from gtbkg.selection.times import TimeSelection
from gtbkg.sky.frames import lon_lat, separation, unit_vectors
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import met_of_mjd, mjd

# A position that is given too may differ by this much (degrees) unremarked, and by this much at most.
_SAME_PLACE, _FURTHEST = 0.1, 0.5
# Plain numbers in this range are MJDs, where they cannot be seconds from a trigger.
_MJDS = 54_000, 100_000
_PATH_SAMPLES = 200
# The Sun's path may be this long (degrees), since the ROI must hold all of it.
_LONGEST_PATH = 60.0


def source_times(times: TimeSelection, gti: Gti) -> TimeSelection:
    """Return the times of a named source, or of a position with no trigger, with `tbinfile` read.

    They run from the trigger, or else from the start of the data's good time `gti`, to its end.
    Without a trigger, a plain number may be an MJD as well as a MET.
    """
    bins = times.read_bins()
    if times.trigtime is None and gti.span[0] > EARLIEST_MET:
        tstart, tstop = (
            met_of_mjd(time) if type(time) is float and _are_mjds(np.array(time)) else time
            for time in (times.tstart, times.tstop)
        )
        times = replace(times, tstart=tstart, tstop=tstop)
        if bins and not TimeBins.of(bins).has_unit and _are_mjds(np.append(bins.low, bins.high)):
            low, high = (np.array([*map(met_of_mjd, ends)]) for ends in (bins.low, bins.high))
            bins = TimeBins(low, high, is_met=True)
    if bins is None and times.trigtime is not None and times.tstart is None:
        times = replace(times, tstart=0.0)
    return replace(times, tbinfile=bins)


def _are_mjds(numbers: Array) -> bool:
    return bool(_MJDS[0] < numbers.min() and numbers.max() < _MJDS[1])


def source_roi(
    source: NamedSource,
    roi: RoiParameters,
    times: TimeSelection,
    cuts: Cuts,
    gti: Gti,
    file_name: str,
) -> RoiParameters:
    """Return the ROI about the source. For the Sun it is widened to hold `rad` along the whole path.

    `cuts` and `gti` are those of the file. A ParameterError is raised if the source is outside its
    ROI, or if `roi` has a position of its own that is another.
    """
    when = np.linspace(*_span(times, gti), _PATH_SAMPLES)
    path = unit_vectors(*source.position)[None] if source.position else sun_direction(when)
    _check_inside(source, path, when, cuts, file_name)
    if (length := separation(path[1:], path[:-1]).sum()) > _LONGEST_PATH:
        raise ParameterError(
            f"source=sun: the Sun moves {length:.0f}° in this time, and one ROI must hold its path. "
            f"Give tstart and tstop at most {_LONGEST_PATH - 2:.0f} days apart."
        )
    ra, dec = source.position or map(float, lon_lat(sun_direction(when.mean(keepdims=True))[0]))
    if roi.position:
        away = float(separation(path, unit_vectors(*roi.position)).min())
        problem = f"ra and dec are {away:.2f}° from {source.subject}, at ({ra:.3f}, {dec:.3f})."
        if away > _FURTHEST:
            raise ParameterError(f"{problem} Give ra=INDEF and dec=INDEF, or source=none.")
        if away > _SAME_PLACE:
            warn(f"{problem} They are not used, since source gives the position.")
    rad = roi.rad and min(roi.rad + float(length) / 2, 180)
    locerr = roi.locerr + float(length) / 2 if roi.roialg == "PSF" else roi.locerr
    return replace(roi, ra=ra, dec=dec, rad=rad, locerr=locerr)


def _span(times: TimeSelection, gti: Gti) -> tuple[float, float]:
    """Times that miss the data are reported when the events are selected."""
    times.check(gti.span)
    wanted = gti & Gti.union(*times.span(*gti.span))
    if (bins := times.read_bins()) is not None:
        bins = bins_in_met("tbinfile", bins, times.trigtime, gti.span)
        wanted &= Gti.union(bins.low, bins.high)
    return (wanted if len(wanted) else gti).span


def _check_inside(
    source: NamedSource, path: Array, when: Array, cuts: Cuts, file_name: str
) -> None:
    for circle in cuts.circles:
        away = separation(path, circle.centre)
        if away.min() > circle.radius:
            raise ParameterError(
                f"source: {source.subject} is {away.min():.1f}° from the centre of the ROI of "
                f"{file_name}, {circle}, and so outside it. Check the name and the file."
            )
        if away.max() > circle.radius:
            first, last = (mjd(time) for time in when[away <= circle.radius][[0, -1]])
            raise ParameterError(
                f"source=sun: the Sun is inside the ROI of {file_name}, {circle}, for only part of "
                f"the time. Give tstart=MJD{first + 0.001:.3f} and tstop=MJD{last - 0.001:.3f}, or "
                "times between those."
            )
