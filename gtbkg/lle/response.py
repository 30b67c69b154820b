"""Whether an official LLE response holds for the events, and which of its matrices goes with each row."""

import numpy as np

from gtbkg.errors import note, warn
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lat.lle_events import LleEvents
from gtbkg.lat.lle_response import LleResponse
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import separation, unit_vectors
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# A response is for another place beyond this (degrees).
_ANOTHER_PLACE = 1.0
# It no longer holds once the source's mean angle from the boresight has changed by this (degrees).
_ANOTHER_ANGLE = 5.0
# A matrix was made for a row if it covers this share of it.
_SAME_TIMES = 0.9


def check_selection(response: LleResponse, data: LleEvents) -> None:
    """Raise an InputError if the response is for another position or another LLECUT."""
    cut = data.lle_cut
    if response.position:
        apart = separation(unit_vectors(*response.position), unit_vectors(cut.ra, cut.dec))
        if apart > _ANOTHER_PLACE:
            raise response.file.error(
                f"was made for a source {apart:.1f}° from the centre of {data.file}. Give this "
                "burst's gll_cspec_*.rsp."
            )
    if response.lle_cut is None:
        warn(
            f"{response.file} records no LLECUT. Check that it is of the same version as the events."
        )
    elif "".join(response.lle_cut.split()) != "".join(cut.text.split()):
        raise response.file.error(
            f"was made for another LLECUT than that of {data.file}. Give the response of the same "
            "version as the events."
        )


def matrix_numbers(response: LleResponse, rows: Bins) -> list[int]:
    """Return the number of each row's matrix, counted from 1; none for a response of one matrix."""
    spans = response.spans
    if len(spans) == 1:
        return []
    if _has_own_times(response):
        low, high = np.array(spans).T
        shared = np.minimum(rows.high[:, None], high) - np.maximum(rows.low[:, None], low)
        # Of matrices that cover a row, the shortest is the most nearly its own.
        numbers = np.argmax(shared / np.maximum(rows.width[:, None], high - low), axis=1)
        if np.all(shared[np.arange(len(rows)), numbers] >= _SAME_TIMES * rows.width):
            return (numbers + 1).tolist()
    # gtburst gives every matrix the times of the last.
    elif len(spans) == len(rows) and _is_same(spans[-1], rows[-1:].span):
        return list(range(1, len(rows) + 1))
    raise response.file.error(
        f"has {len(spans)} matrices, which do not match the {len(rows)} intervals asked for. Give the "
        "spectrum that it was made for as tbinfile, or the burst's gll_cspec_*.rsp as llersp."
    )


def check_times(
    response: LleResponse, data: LleEvents, spacecraft: Spacecraft, rows: Bins, gti: Gti
) -> None:
    """Raise an InputError if a single matrix was made for another view of the source than a row's."""
    if (span := response.spans[0]) is None:
        warn(f"{response.file} has no TSTART and TSTOP. Check that it was made for these times.")
        return
    made_for = Gti.union(*span)
    source = unit_vectors(data.lle_cut.ra, data.lle_cut.dec)
    own = _mean_theta(spacecraft, source, made_for, Bins.from_edges(np.array(span)))[0]
    origin = data.trigtime or 0.0
    when = f"{span.low - origin:.1f} to {span.high - origin:.1f} s" + (
        " from the trigger" if origin else " in MET"
    )
    if np.isnan(own):
        raise response.file.error(
            f"was made for {when}, which is not in {data.file}. Give this burst's."
        )
    theta = _mean_theta(spacecraft, source, gti, rows)
    change = np.nan_to_num(np.abs(theta - own))
    if change.max() > _ANOTHER_ANGLE:
        row = int(change.argmax())
        raise response.file.error(
            f"was made for {when}, when the source was {own:.0f}° from the boresight. From "
            f"{rows.low[row] - origin:.1f} to {rows.high[row] - origin:.1f} s it was at {theta[row]:.0f}°, "
            "with another effective area. Ask for the response's own times, or leave llersp out."
        )
    if (gti & made_for).duration < _SAME_TIMES * gti.duration:
        note(
            f"{response.file} was made for {when}. In the times asked for, the source's angle from "
            f"the boresight differs by up to {change.max():.1f}°."
        )


def _has_own_times(response: LleResponse) -> bool:
    return None not in response.spans and len(set(response.spans)) > 1


def _is_same(span: Range | None, row: Range) -> bool:
    """Whether a matrix's times, if it has any, are nearly those of a row."""
    if span is None:
        return True
    shared = span & row
    return shared.high - shared.low >= _SAME_TIMES * max(row.high - row.low, span.high - span.low)


def _mean_theta(spacecraft: Spacecraft, source: Array, gti: Gti, rows: Bins) -> Array:
    """The source's mean angle (degrees) from the boresight in each row's good time; NaN without any."""
    timeline = Timeline.build(spacecraft, gti, 1.0, rows)
    theta = timeline.at_pieces(separation(timeline.nodes.z_axis, source))
    livetime = timeline.summed(timeline.livetime, rows)
    return ratio(timeline.summed(theta * timeline.livetime, rows), livetime, np.nan)
