"""The trigger that a run's files record, for the command line to offer in place of a learned one."""

from gtbkg.errors import GtbkgError, held_warnings
from gtbkg.files.inputs import input_file, input_files
from gtbkg.lat.events import Events
from gtbkg.lat.trigger import Trigger
from gtbkg.selection.times import TimeSelection


def recorded_trigger(evfile: str | None, tbinfile: str | None) -> Trigger:
    """Return that of gtbkgburst's result in `tbinfile`, or else of the events' header.

    Whatever is wrong with the files is left for the run itself to report.
    """
    try:
        with held_warnings():
            times = TimeSelection(
                tbinfile=input_file("tbinfile", tbinfile, False) if tbinfile else None
            )
            header = Events.open(input_files("evfile", evfile)).trigger if evfile else Trigger()
            return times.result_trigger | header
    except GtbkgError:
        return Trigger()
