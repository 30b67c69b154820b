"""Which of many FT1 and FT2 files a trigger needs."""

from __future__ import annotations

from dataclasses import dataclass

from gtbkg.background.adjust.off_source import nearby_time
from gtbkg.background.estimate.applicability import ANOTHER_DAY
from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.events import EventFile, open_event_file
from gtbkg.lat.ft2_table import NEIGHBOURS, read_span
from gtbkg.lat.gti import Gti, NoGoodTimeError
from gtbkg.lat.trigger import Trigger
from gtbkg.sky.circle import Circle
from gtbkg.utils.ranges import Range


class NoDataError(InputError):
    """The files do not cover a trigger's time or position."""


@dataclass(frozen=True, eq=False)
class EventIndex:
    """The headers and GTIs of the FT1 `files` that an argument names, and why any could not be read."""

    files: list[EventFile]
    problems: list[str]

    @classmethod
    def of(cls, files: list[InputFile]) -> EventIndex:
        index = cls([], [])
        for file in files:
            try:
                index.files.append(open_event_file(file))
            except NoGoodTimeError:
                continue
            except InputError as error:
                index.problems.append(str(error))
        return index

    @property
    def trigger(self) -> Trigger:
        """What the headers say, if they are all of one burst."""
        stated = {file.trigger for file in self.files}
        return stated.pop() if len(stated) == 1 else Trigger()

    def needed(self, span: Range, searched: Circle | None) -> tuple[list[InputFile], Range]:
        """Return the files for an analysis between two METs in a circle, and the time that it may read.

        That includes the events around it, to which the background is adjusted.
        """
        in_field = [
            file
            for file in self.files
            if not searched or all(circle.overlaps(searched) for circle in file.cuts.circles)
        ]
        if not any(_overlap(file.gti.span, span) for file in in_field):
            if self.problems:
                raise InputError(f"No file that can be read holds it. {self.problems[0]}")
            is_elsewhere = any(_overlap(file.gti.span, span) for file in self.files)
            raise NoDataError(
                f"evfile has no events {'at this position' if is_elsewhere else 'of this time'}."
            )
        reach = nearby_time(Gti.of_all([file.gti for file in in_field]), span)
        reach &= Range(span.low - ANOTHER_DAY, span.high + ANOTHER_DAY)
        return [file.file for file in in_field if _overlap(file.gti.span, reach)], reach


@dataclass(frozen=True, eq=False)
class SpacecraftIndex:
    """The first and the last MET of each FT2 file, and why any could not be read."""

    spans: dict[InputFile, Range]
    problems: list[str]

    @classmethod
    def of(cls, files: list[InputFile]) -> SpacecraftIndex:
        index = cls({}, [])
        for file in files:
            try:
                index.spans[file] = Range(*read_span([file]))
            except InputError as error:
                index.problems.append(str(error))
        return index

    def needed(self, span: Range, reach: Range) -> list[InputFile]:
        """Return the files that cover the METs `reach`, of which some must cover the analysis's `span`."""
        if not any(_overlap(own, span) for own in self.spans.values()):
            if self.problems:
                raise InputError(f"No file that can be read holds it. {self.problems[0]}")
            raise NoDataError("scfile has no rows of this time.")
        wider = Range(reach.low - NEIGHBOURS, reach.high + NEIGHBOURS)
        return [file for file, own in self.spans.items() if _overlap(own, wider)]


def _overlap(first: Range, second: Range) -> bool:
    return not (first & second).is_empty
