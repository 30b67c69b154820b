"""gtbkgest's arguments, when evfile is a LAT Low Energy (LLE) file."""

from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.errors import ParameterError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.lle_events import read_lle_events
from gtbkg.lat.lle_response import read_lle_response
from gtbkg.lat.trigger import Trigger
from gtbkg.lle.selection import LleSelection, select_lle
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.exclude import excluded_time
from gtbkg.selection.gtbin_product import choose_algorithm
from gtbkg.selection.times import TimeSelection

# The parameters that an LLE file cannot take, and why.
_REFUSED = {
    "rspfile": "the CALDB has no response for LLE. Give the burst's gll_cspec_*.rsp as llersp",
    "cmap": "its events were chosen for one position and hold no map of the sky. Give the FT1",
    "phafile link": "gtbin does not record LLE's cuts. Give srcfile, to have the spectrum written",
    "source ra dec rad roialg roifile regfile region": "LLECUT has fixed its ROI. Leave it out",
    "irfs evclass evtype": "LLE is a selection of its own, with no classes or types. Leave it out",
    "calfile expcube bexpmap component offrad offfile": (
        "its background is fitted as a whole to its own off-source events. Leave it out"
    ),
}
_DEFAULTS = {
    "calfile": "DEFAULT",
    "irfs": "CALDB",
    "roialg": "CIRCLE",
    "component": "TOTAL",
    "link": "FALSE",
    "source": "AUTO",
}


def lle_selection(
    file: InputFile,
    ft2: Ft2,
    llersp: InputFile | None,
    algorithm: str,
    event_cuts: EventCuts,
    times: TimeSelection,
    binning: EnergyBinning,
    adjusting: Adjusting,
) -> tuple[LleSelection, str]:
    """Return the selection of an LLE file, and what `algorithm` stands for if it is AUTO."""
    data = read_lle_events(file)
    times = times.counted_from(times.result_trigger | Trigger(data.trigtime))
    algorithm = choose_algorithm(algorithm, None, times)
    selection = select_lle(
        data=data,
        ft2=ft2,
        response=read_lle_response(llersp) if llersp else None,
        algorithm=algorithm,
        event_cuts=event_cuts,
        times=times,
        binning=binning,
        excluded=excluded_time(adjusting.exclude, times.trigtime, data.gti.span),
    )
    return selection, algorithm


def refuse_what_does_not_apply(record: dict[str, str], files: list[InputFile]) -> None:
    """Raise a ParameterError for several LLE files, or for a call's `record` of a parameter for FT1s."""
    if len(files) > 1:
        raise ParameterError(
            f"evfile names {len(files)} files, and {files[0]} is an LLE file. Each has its own ROI "
            "and its own fit, so give one at a time."
        )
    for names, reason in _REFUSED.items():
        for name in names.split():
            if name in record and record[name].upper() != _DEFAULTS.get(name):
                raise ParameterError(
                    f"{name} cannot be used with {files[0]}, an LLE file: {reason}."
                )
