"""The spacecraft's history over a wanted time, from FT2 files or from rows already in memory."""

from gtbkg.files.inputs import InputFile, describe
from gtbkg.lat.ft2_table import read_columns, read_span
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import ALL_TIME, Spacecraft

# FT2 files, or their rows if those have been read already.
Ft2 = list[InputFile] | Spacecraft


def read_spacecraft(files: Ft2, wanted: Gti = ALL_TIME) -> Spacecraft:
    """Return the FT2 rows in and around `wanted`, from files that may overlap or be in any order."""
    if isinstance(files, Spacecraft):
        return files.around(*(wanted.span if len(wanted) else (0, 0)))
    return Spacecraft.from_columns(describe(files), *read_columns(files, wanted))


def time_span(files: Ft2) -> tuple[float, float]:
    """Return the first and the last MET that the FT2 covers."""
    return files.extent.span if isinstance(files, Spacecraft) else read_span(files)
