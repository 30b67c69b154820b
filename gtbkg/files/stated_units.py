"""The unit that a text table's headings state. No unit is ever taken from a sentence."""

import re
from collections.abc import Iterator

from gtbkg.files.inputs import InputFile
from gtbkg.files.titles import START, STOP, WIDTH, Remark, any_of, is_column_name
from gtbkg.files.units import Measure, is_unit

# Units that are also ordinary words or labels, as in t_min, "second try" and "panel (d)".
_ALSO_WORDS = any_of("s d h us ns mas min rad second minute hour day degree pixel")
_SCALED = re.compile(
    r"\b(log|lg|ln)(10)?[ _]*(\(|e(min|max)?\b)|units? of \d|[(\[] *(10\^|1e|x ?10)"
)
_JOINS = ("(", "[", "/", "_")


def stated_unit(file: InputFile, remarks: list[Remark], measure: Measure) -> str | None:
    """Return the unit, in lower case, that the headings above a table state, if they state one.

    A sentence that speaks of another unit is refused, unless a heading has settled it.
    """
    found = [(remark, *mention) for remark in remarks for mention in _mentions(remark)]
    stated = [unit for remark, unit, is_stated in found if is_stated and remark.is_above]
    chosen = next((unit for unit in stated if unit in measure.factors), None)
    used = measure.factors[chosen] if chosen else 1

    for remark in remarks:
        if _SCALED.search(remark.text.lower()) and measure.factors.keys() & set(remark.words):
            raise remark.error(
                file, f"leaves the unit in doubt. {measure.remedy} Correct that line."
            )
    for remark, unit, is_stated in found:
        if unit not in (*measure.factors, *measure.refused):
            if is_stated and remark.is_above and not chosen:
                raise remark.error(file, f"gives {measure.name} in '{unit}'. {measure.remedy}")
            continue
        if is_stated and unit in measure.refused:
            raise remark.error(file, f"gives {measure.name} in '{unit}'. {measure.remedy}")
        if measure.factors.get(unit) == used or (chosen and not is_stated):
            continue
        if is_stated:
            raise remark.error(
                file,
                f"leaves the unit in doubt ('{unit}'). Give all the numbers in one unit, and state "
                "it above them.",
            )
        choices = [f"'# unit: {x}'" for x in (unit, measure.unit) if x.lower() in measure.factors]
        advice = f"State the unit on a line above the numbers: {' or '.join(choices)}."
        raise remark.error(file, f"leaves the unit in doubt ('{unit}'). {advice}")
    # "MJD (days)" gives dates, in whichever order the two come.
    return next((unit for unit in stated if unit in ("mjd", "jd") and used == 86400), chosen)


def _mentions(remark: Remark) -> Iterator[tuple[str, bool]]:
    """Each word of a line that may be the table's unit, and whether the line plainly says so."""
    words, is_heading = remark.words, remark.is_heading
    padded = ["", "", *words, ""]
    joined = [word for mark, word in zip(words, words[1:], strict=False) if mark in _JOINS]
    bare = {word for word in words if word not in _JOINS}
    for name, before, word, after in zip(padded, padded[1:], words, padded[3:], strict=False):
        # "100 MeV" and "MJD 55000" are values.
        if not is_unit(word) or before[:1].isdigit() or ("jd" in word and after[:1].isdigit()):
            continue
        is_joined = before in _JOINS and name[:1].isalpha()
        is_announced = before in ("in", "unit", "units", "are")
        if not _ALSO_WORDS.fullmatch(word):
            is_stated = is_heading or (
                is_joined and (is_column_name(name) or not remark.is_comment)
            )
        elif before == "_" and word in ("min", "rad"):
            # start_min and radius_rad carry a unit, but t_min and roi_rad are names.
            if name != "radius" and not any(x.fullmatch(name) for x in (START, STOP, WIDTH)):
                continue
            is_stated = is_heading
        elif bare == {word}:
            is_stated = word != "rad" or is_joined
        elif is_joined or is_announced:
            is_named = is_announced or is_column_name(name) or name == "rad"
            is_stated = is_named and (is_heading or joined.count(word) > 1)
        elif is_heading and word not in ("min", "rad"):
            is_stated = False
        else:
            continue
        if is_stated or (
            is_joined and before in "([" and joined.count(word) > 1 and _titles(words)
        ):
            yield word, True
        elif remark.is_above and not _labels_panels(word, words):
            yield word, False


def _titles(words: list[str]) -> bool:
    """Whether the line is nothing but name(unit) name(unit)."""
    return all(map(is_unit, words[2::3])) and all(word in _JOINS for word in words[1::3])


def _labels_panels(word: str, words: list[str]) -> bool:
    return len(word) == 1 and any(letter in words for letter in "abcefg")
