"""The intervals of the `exclude` parameter: a file, an array, or start:stop pairs written out."""

import os
import re

import numpy as np

from gtbkg.files.inputs import InputFile, input_file
from gtbkg.files.numbers import one_or_two_times
from gtbkg.lat.bin_files import read_time_bins
from gtbkg.lat.bins import EARLIEST_MET, Bins, TimeBins, checked
from gtbkg.lat.gti import Gti
from gtbkg.selection.time_origin import bins_in_met, mission_span, require_met
from gtbkg.utils.dates import Met, looks_like_date

# A run of digits can match in only one way, or refusing a long one would take minutes.
_NUMBER = r"(-?(?<!\d)\d+(?:\.\d*)?(?:e\+?\d+)?)"
_NUMBER_PAIR = re.compile(rf"{_NUMBER}\s*?[:,\s-]\s*{_NUMBER}", re.I)
_BETWEEN_DATES = re.compile(r"[:/-](?=m?jd|met|\d{4}-\d\d?-)| to ", re.I)


def excluded_time(
    exclude: str | Bins | None,
    trigtime: float | None = None,
    extent: tuple[float, float] | None = None,
) -> Gti:
    """Return the excluded time in MET.

    A tool that takes `trigtime` also gives `extent`, its data's first and last MET, and the times
    are then read as those of tbinfile. Otherwise they must be METs or dates.
    """
    if exclude is None:
        return Gti.union(0, 0)
    bins = exclude if isinstance(exclude, Bins) else _written_out(exclude)
    if bins is None:
        bins = read_time_bins(input_file("exclude", str(exclude), False), takes_edges=False)
    if extent:
        bins = bins_in_met("exclude", bins, trigtime, extent)
    elif not (marked := TimeBins.of(bins)).is_met:
        # A start of 0 is an ordinary way to say "everything before".
        times = np.append(bins.high, bins.low[bins.low > EARLIEST_MET])
        require_met("exclude", times, mission_span(), marked.form, takes_trigtime=False)
    return Gti.union(bins.low, bins.high)


def _written_out(text: str) -> TimeBins | None:
    if os.path.exists(text):
        return None
    name = InputFile("exclude", text)
    parts = re.split(r"[;\n]", _BETWEEN_DATES.sub(" ", text))
    pairs = [one_or_two_times(part) or [] for part in parts if part.strip()]
    if pairs and all([type(time) for time in pair] == [Met, Met] for pair in pairs):
        low, high = np.array(pairs).T
        return checked(name, TimeBins(low, high, "value", is_met=True))
    if looks_like_date(text) and re.match(r"(?i)\d{4}-\d\d?-\d|m?jd|met", text):
        if not re.search(r"\.[a-z]\w+$|[*?]", text, re.I):
            raise name.error(
                "is not a list of intervals. Write a start and a stop date, as in "
                "MJD56409.3:MJD56409.4, with ; between intervals."
            )
        return None
    if not (numbers := _NUMBER_PAIR.findall(text)) or _NUMBER_PAIR.sub("", text).strip(" ,;\n"):
        return None
    low, high = np.array(numbers, float).T
    return checked(name, TimeBins(low, high, "value"))
