"""Reading time and energy bins from text, gtbindef's files, spectra and gtbkgburst's results."""

import re

import numpy as np
from astropy.io import fits

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import kind_of, open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import BIN_DEFINITION, BURST_RESULTS, SPECTRUM
from gtbkg.files.numbers import TextTable, read_table
from gtbkg.files.stated_units import stated_unit
from gtbkg.files.titles import CENTRE, START, STOP, WIDTH, Remark
from gtbkg.files.units import ENERGY, TIME, Measure
from gtbkg.lat.bins import (
    EARLIEST_MET,
    ENERGIES,
    Bins,
    TimeBins,
    checked,
    energy_bins,
    from_columns,
)
from gtbkg.lat.trigger import Trigger
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY, JD_MINUS_MJD, met_of_mjd

_DATE_UNITS = {"mjd": 0.0, "jd": JD_MINUS_MJD}
_LAYOUTS = "Title the columns 'start stop' or 'start duration', whichever they hold."


def read_energy_bins(file: InputFile) -> Bins:
    """Return the channels in MeV of a gtbindef ENERGYBINS file or a text file."""
    if not file.is_fits:
        table = read_table(file, (1, 2), "a lower and an upper energy, or one edge")
        return checked(file, _text_bins(file, table, ENERGY)[0], ENERGIES)
    with open_fits(file, BIN_DEFINITION) as hdus:
        return energy_bins(file, Columns(file, hdus, "ENERGYBINS"))


def read_time_bins(file: InputFile, takes_edges: bool = True) -> TimeBins:
    """Return the intervals in seconds of a text file, a gtbindef file, a spectrum or a burst's table.

    Unless `takes_edges` is False, a single column of text holds the edges of adjoining bins.
    """
    if not file.is_fits:
        layout = "a start and a stop time" + ", or one edge" * takes_edges
        table = read_table(file, (1, 2) if takes_edges else (2,), layout, takes_dates=True)
        bins, unit = _text_bins(file, table, TIME)
        is_met = bool(table.is_date.any()) or unit in _DATE_UNITS
        return checked(file, TimeBins(bins.low, bins.high, "text", is_met, unit is not None))
    with open_fits(file, BIN_DEFINITION, BURST_RESULTS, SPECTRUM) as hdus:
        if kind_of(hdus) == SPECTRUM:
            return _spectrum_rows(file, hdus)
        if kind_of(hdus) == BURST_RESULTS:
            name = file.extension or "INTERVALS"
            if name not in hdus or "TSTART" not in hdus[name].header["TTYPE*"].values():
                raise file.error(f"has no intervals in [{name}]. Give [INTERVALS] or [BLOCKS].")
            columns = Columns(file, hdus, name)
            bins = from_columns(file, columns, ("TSTART", "TSTOP"), TIME, "s")
            trigger = Trigger.from_headers(hdus[0].header)
            return checked(
                file, TimeBins(bins.low, bins.high, "FITS", is_met=True, trigger=trigger)
            )
        columns = Columns(file, hdus, "TIMEBINS")
        bins = from_columns(file, columns, ("START", "STOP"), TIME, "s")
        units = {columns.unit(name).strip().lower() for name in ("START", "STOP")} - {""}
    if not (dated := units & _DATE_UNITS.keys()):
        return checked(file, TimeBins(bins.low, bins.high, "FITS"))
    if len(units) > 1:
        raise file.error("gives START and STOP in different units. Give both as MJDs, or in s.")
    low, high = _dates_as_met(file, np.array([bins.low, bins.high]) / DAY, dated.pop())
    return checked(file, TimeBins(low, high, "FITS", is_met=True))


def _spectrum_rows(file: InputFile, hdus: fits.HDUList) -> TimeBins:
    """The rows of a PHA2 or of a CSPEC file, or the one interval of a type I spectrum."""
    columns = Columns(file, hdus, "SPECTRUM")
    if "TELAPSE" in columns:
        start = columns.read("TSTART")
        stop = start + columns.read("TELAPSE")
    elif "ENDTIME" in columns:
        start, stop = columns.read("TIME"), columns.read("ENDTIME")
    elif columns.stored("CHANNEL").ndim == 1 and {"TSTART", "TSTOP"} <= set(columns.header):
        start, stop = (np.array([float(columns.header[key])]) for key in ("TSTART", "TSTOP"))
    else:
        raise file.error("is a spectrum with no TSTART and TELAPSE. Give its intervals as text.")
    trigtime = Trigger.from_headers(columns.header, hdus[0].header).time
    # gtburst's backgrounds count from their trigger.
    if trigtime and np.all(start < EARLIEST_MET) and trigtime > EARLIEST_MET:
        start, stop = start + trigtime, stop + trigtime
    is_met = bool(trigtime or np.all(start > EARLIEST_MET))
    return checked(file, TimeBins(start, stop, "FITS", is_met, has_unit=True))


def _text_bins(file: InputFile, table: TextTable, measure: Measure) -> tuple[Bins, str | None]:
    """The bins in the measure's own unit, and the unit that the file states."""
    rows, is_date, remarks = table
    heading = _width_heading(file, table)
    # Dates may have a column of durations beside them, but no plain number among them.
    places = is_date[:, :1] if heading else is_date
    if places.any() != places.all() or places.sum() != is_date.sum():
        raise file.error(
            "mixes dates with plain numbers. Write every time as a date, or title the columns "
            "'start duration' if the second holds seconds."
        )
    width_unit = None
    if heading:
        words = heading.words
        split = next(n for n, word in enumerate(words) if WIDTH.fullmatch(word))
        start, width = (heading._replace(text=" ".join(w)) for w in (words[:split], words[split:]))
        width_unit = stated_unit(file, [width], measure)
        remarks = [start if remark is heading else remark for remark in remarks]
    elif measure is TIME and rows.min() > EARLIEST_MET:
        # Whatever a sentence speaks of, these can only be METs or dates.
        remarks = [remark for remark in remarks if remark.is_heading]
    unit = stated_unit(file, remarks, measure)
    if unit in _DATE_UNITS or is_date.any():
        _require_utc(file, table)

    with np.errstate(over="ignore", invalid="ignore"):
        factor = measure.factors[unit] if unit else 1
        edges = rows[:, :1] if heading else rows
        if not is_date.any():
            edges = _dates_as_met(file, edges, unit) if unit in _DATE_UNITS else edges * factor
        if not heading:
            return Bins(*edges.T) if edges.shape[1] == 2 else _from_edges(file, edges[:, 0]), unit
        width_factor = measure.factors[width_unit] if width_unit else factor
        lacks_start_unit = not unit and not is_date.any() and width_factor != 1
        if lacks_start_unit or (unit in _DATE_UNITS and not width_unit):
            raise heading.error(
                file, "gives the unit of one column. Give both, as in 'start(MJD) duration(s)'."
            )
        return Bins(edges[:, 0], edges[:, 0] + rows[:, 1] * width_factor), unit


def _from_edges(file: InputFile, edges: Array) -> Bins:
    if len(edges) < 2:
        raise file.error("holds one number. Give a start and a stop, or a column of edges.")
    return Bins.from_edges(edges)


def _width_heading(file: InputFile, table: TextTable) -> Remark | None:
    """The heading that titles the columns as a start and a width, if one does.

    Columns that are titled as anything else but the bins' ends are refused.
    """
    above = [(remark, _roles(remark)) for remark in reversed(table.remarks) if remark.is_above]
    headings = [(remark, roles) for remark, roles in above if roles and remark.is_heading]
    if table.rows.shape[1] == 1:
        for remark, _ in headings:
            if not {"edge", "edges"} & set(remark.words):
                raise remark.error(
                    file,
                    "does not title one column of edges. Give each bin's start and stop on its "
                    "line, or title it 'edges'.",
                )
        return None
    for remark, roles in headings:
        if roles == ["start", "width"]:
            return remark
        if roles[:2] == ["start", "stop"]:
            return None

    low, high = table.rows.T
    if len(low) > 1 and np.array_equal(high[:-1], low[1:]):
        return None
    for remark, roles in above:
        if "stop" in roles or not {"width", "centre"} & set(roles):
            continue
        is_title = remark.is_heading or (len(remark.words) <= 2 and not remark.is_comment)
        speaks_of_durations = any(word.startswith("duration") for word in remark.words)
        if is_title or roles == ["start", "width"] or speaks_of_durations:
            raise remark.error(file, f"may mean a duration or a bin's centre. {_LAYOUTS}")
    if len(low) > 2 and np.allclose(low[:-1] + high[:-1], low[1:], 1e-12, 0):
        raise file.error(f"has a second column that may hold durations or stops. {_LAYOUTS}")
    return None


def _roles(remark: Remark) -> list[str]:
    """What the line's words call the columns, in order. "duration 20 s" is a value, not a name."""
    words = remark.words
    kinds = {"start": START, "stop": STOP, "width": WIDTH, "centre": CENTRE}
    roles = [
        role
        for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False)
        for role, names in kinds.items()
        if names.fullmatch(word) and not after[:1].isdigit()
        if word != "min" or before not in ("(", "[", "/")
    ]
    # In "start_min duration_min", min is a unit.
    return list(dict.fromkeys(roles))


def _require_utc(file: InputFile, table: TextTable) -> None:
    """A title's TT would be a minute from the UTC that a date means unless it says otherwise."""
    for remark in table.remarks:
        scale = re.search(r"(?<![A-Za-z])(TT|TAI|TDB)(?![A-Za-z])", remark.text)
        is_on_dates = table.is_date.any() and re.search(r"(?im)^[^#\n]*\d ?(TT|TAI)\b", file.text())
        if scale and remark.is_above and not is_on_dates:
            raise remark.error(
                file,
                f"speaks of {scale[1]}. Write the time scale after each date, as in MJD56409.32TT; "
                "or, if they are UTC, reword that line.",
            )


def _dates_as_met(file: InputFile, days: Array, unit: str) -> Array:
    try:
        return np.vectorize(met_of_mjd, otypes=[float])(days - _DATE_UNITS[unit])
    except ValueError:
        raise file.error(
            f"is titled {unit.upper()}, but holds numbers from {days.min():.10g} to "
            f"{days.max():.10g}. Correct the title or the numbers."
        ) from None
