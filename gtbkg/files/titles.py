"""The titles and comments of a text table, and which of them are headings of its columns."""

import re
from typing import NamedTuple

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.files.units import is_unit


def any_of(words: str) -> re.Pattern[str]:
    """Return a pattern for any one of these patterns, which spaces separate."""
    return re.compile("|".join(words.split()))


START = any_of(r"[et]?(start|begin|min|lo|low)s? lower minimum onset [et][01] ti")
STOP = any_of(r"[et]?(stop|end|max|hi|high|finish)s? upper maximum [et]2 tf")
WIDTH = any_of(
    r"t?durations? t?dur lengths? len widths? dt delta[et]? dtime denergy telapse elapsed timedel "
    r"(bin)?(size|width) binsz exposure ontime"
)
CENTRE = any_of(r"[et]?cent(er|re)s? [et]?mid(dle|point)? [et]?mean half(width)? [et]?err(or)?")
_OTHER_NAMES = any_of(
    "[etr] energy energies times? dates? met utc? radius radii roi edges? values? flux intensity"
)
_LINKING_WORDS = any_of(
    r"bins? channels? intervals? col(umn)?s?\d* numbers? units? all both each are is in of and to "
    r"from since after relative given trigger trigtime tt tai dn de [(\[/_]"
)
_WORD = re.compile(r"\d[\d.]*|[a-z]+\d*|[(\[/_]")
_SYMBOLS = {"µ": "u", "μ": "u", "°": " deg ", "(')": "(arcmin)", '(")': "(arcsec)"}


class Remark(NamedTuple):
    """A title or a # comment, with its line number and whether it stands above all the numbers."""

    number: int
    text: str
    is_above: bool

    @property
    def is_comment(self) -> bool:
        return self.text.startswith("#")

    @property
    def words(self) -> list[str]:
        """Its words and numbers in lower case, and the marks ( [ / _ that can join a unit to one."""
        text = re.sub(r"\b([kmgt]) ?e ?v\b", r"\1ev", self.text.lower())
        # As in EminKeV and MJDstart.
        text = re.sub(r"(?<=[a-z])(?=[kmgt]ev\b|mjd)|(?<=mjd)(?=[a-z])(?!ref)", " ", text)
        for symbol, word in _SYMBOLS.items():
            text = text.replace(symbol, word)
        # A file's name says nothing of these numbers.
        text = re.sub(r"(?<!\S)\S+\.[a-z]{2,4}\b", " file ", text)
        return _WORD.findall(re.sub(r"\barc[ -](?=min|sec)", "arc", text))

    @property
    def is_heading(self) -> bool:
        """Whether it holds nothing but names of columns, units and the words that link them."""
        return all(
            is_column_name(word) or is_unit(word) or _LINKING_WORDS.fullmatch(word)
            for word in self.words
        )

    def describe(self) -> str:
        """Return the line as a message quotes it."""
        return f"line {self.number} reads '{self.text[:80]}'"

    def error(self, file: InputFile, problem: str) -> InputError:
        """Return an error that quotes this line of the file and says what is wrong with it."""
        return file.error(f"{self.describe()}, which {problem}")


def is_column_name(word: str) -> bool:
    """Return whether a lower-case word is one that people title times, energies or radii with."""
    return any(names.fullmatch(word) for names in (START, STOP, WIDTH, CENTRE, _OTHER_NAMES))
