"""gtbkgest's arguments, when evfile is a LAT Low Energy (LLE) file."""

from gtbkg.api.arguments import Arguments
from gtbkg.api.common import NEEDS_FT2
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.errors import ParameterError
from gtbkg.files.inputs import InputFile
from gtbkg.files.outputs import Output
from gtbkg.io.file_set import FileSet, OutputOptions
from gtbkg.lat.lle_events import read_lle_events
from gtbkg.lat.lle_response import read_lle_response
from gtbkg.lat.trigger import Trigger
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.lle.prediction import predict_lle
from gtbkg.lle.selection import select_lle
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.exclude import excluded_time
from gtbkg.selection.gtbin_product import choose_algorithm
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.checks import required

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


def estimate_lle(
    given: Arguments, inputs: list[InputFile], options: OutputOptions, named: dict[str, Output]
) -> tuple[FileSet, AnyPrediction]:
    """Return the files to write and the prediction, for the LLE file that `inputs` must hold alone."""
    _refuse_what_does_not_apply(given, inputs)
    data, times = read_lle_events(inputs[0]), given.settings(TimeSelection)
    times = times.counted_from(times.result_trigger | Trigger(data.trigtime))
    algorithm = choose_algorithm(options.algorithm, None, times)
    selection = select_lle(
        data=data,
        ft2=required("scfile", given.ft2(), NEEDS_FT2),
        response=read_lle_response(file) if (file := given.file("llersp")) else None,
        algorithm=algorithm,
        event_cuts=given.settings(EventCuts),
        times=times,
        binning=given.settings(EnergyBinning),
        excluded=excluded_time(given.settings(Adjusting).exclude, times.trigtime, data.gti.span),
    )
    files = FileSet.plan(selection, algorithm, named, options)
    given.check_outputs(files.outputs)
    return files, predict_lle(selection, options.syserr)


def _refuse_what_does_not_apply(given: Arguments, files: list[InputFile]) -> None:
    if len(files) > 1:
        raise ParameterError(
            f"evfile names {len(files)} files, and {files[0]} is an LLE file. Each has its own ROI "
            "and its own fit, so give one at a time."
        )
    record = given.record()
    for names, reason in _REFUSED.items():
        for name in names.split():
            if name in record and record[name].upper() != _DEFAULTS.get(name):
                raise ParameterError(
                    f"{name} cannot be used with {files[0]}, an LLE file: {reason}."
                )
