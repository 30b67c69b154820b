"""Finding the unit that a text table's titles or comments state, and telling it from prose."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gtbkg.files.inputs import InputFile
from gtbkg.files.units import ANGLE, ENERGY, TIME, Measure, Remark


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


_UNCONVERTED = {
    "energies": _any_of("pev ergs? joules? [kmg]?hz"),
    "times": _any_of("m?jd ns weeks? months? yrs? years?"),
    "angles": _any_of("mas mrad pix pixels?"),
}
# Words that describe columns. A line of nothing else is a heading, not prose.
_HEADING = _any_of(
    r"[etr]?(min|max|lo|low|hi|high|start|stop|end|begin)\d? [etr]\d* lower upper minimum maximum "
    r"energy energies times? met radius radii roi bins? edges? channels? intervals? col(umn)?s?\d* "
    r"values? numbers? units? all both are is in of and to from since after relative given "
    r"expressed measured trigger trigtime flux intensity err(or)? \W"
)
# Units that are also ordinary words or labels, and so count only where they are marked as units.
_ORDINARY = _any_of("s d h us ns mas min rad second minute hour day degree week month year pixel")
_BEFORE_PROSE = _any_of(
    r"[\d.].* an? the per each every few several some first last next from one two three four "
    r"five six seven eight nine ten"
)
_AFTER_PROSE = _any_of(
    "photons? events? flares? bursts? emission excess sources? afterglow gamma light analysis data"
)
_TOKEN = re.compile(r"\d[\d.]*(?:e[+-]?\d+)?|[a-z]+\d*|[][()/_,;]")
_REWRITES = (
    (r"\S+\.[a-z]{2,4}\b|(?<=[a-z])['’]s\b|(?<=bin|dge|lue|nel|val)\(s\)", " "),  # Names, plurals.
    (r"(?<=[a-z])(?<![^a-z]s)([kmgt]ev|mjd)\b", r"_\1"),  # EminKeV
    (r"\b([kmgt]) ?e ?v\b", r"\1ev"),
    (r"\bmjd(?=[a-z])(?!ref)", "mjd_"),
    (r"\barc[ -](?=min|sec)", "arc"),
    ("[µμ]s", "us"),
    ("°", " deg "),
    (r"[(\[](′|')[)\]]", "(arcmin)"),
    (r"[(\[](″|\"|'')[)\]]", "(arcsec)"),
)
_SCALED = re.compile(
    r"\b(log|lg|ln)(10)?[ _]*(\(|e(min|max)?\b)|units? of \d|[(\[] *(10\^|1e|x ?10)"
)


class _Mention(NamedTuple):
    unit: str
    is_plain: bool
    in_heading: bool


def stated_factor(file: InputFile, remarks: list[Remark], measure: Measure) -> float:
    """What to multiply the numbers by. Anything that casts doubt on it is refused."""
    found = [(remark, mention) for remark in remarks for mention in _mentions(remark.text)]
    own = [(remark, mention) for remark, mention in found if mention.unit in measure.factors]
    stated = [mention.unit for remark, mention in own if mention.is_plain and remark.is_above]
    factor = measure.factors[stated[0]] if stated else 1.0
    for remark, (unit, is_plain, in_heading) in found:
        if unit in measure.factors:
            if measure.factors[unit] != factor or _SCALED.search(remark.text.lower()):
                raise remark.error(
                    file,
                    f"leaves the unit in doubt ('{unit}'). State one unit for all the numbers, "
                    f"above them, as in '# unit: {measure.unit}', and reword anything else.",
                )
        elif _UNCONVERTED[measure.name].fullmatch(unit) or (
            is_plain and in_heading and remark.is_above and not stated
        ):
            raise remark.error(
                file,
                f"gives {measure.name} in '{unit}'. {measure.remedy(unit)} Correct that line too.",
            )
    return factor


def _is_unit(word: str) -> bool:
    return any(
        word in measure.factors or _UNCONVERTED[measure.name].fullmatch(word)
        for measure in (ENERGY, TIME, ANGLE)
    )


def _words(text: str) -> list[str]:
    """A line's words, numbers and marks, with min and rad renamed where they name columns."""
    text = text.lower()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    words = _TOKEN.findall(text)
    for _ in range(min(words.count("min"), words.count("max"))):
        words[words.index("min")] = "minimum"
    if words[:1] == ["rad"] and any(_is_unit(word) for word in words[1:] if word != "rad"):
        words[0] = "radius"
    return words


def _mentions(text: str) -> Iterator[_Mention]:
    words = _words(text)
    is_heading = all(_is_unit(word) or word == "_" or _HEADING.fullmatch(word) for word in words)
    padded = [",", ",", *words, ","]
    for earlier, before, word, after in zip(padded, padded[1:], words, padded[3:], strict=False):
        is_quantity = word in ("mjd", "jd") and after[0].isdigit()
        if not _is_unit(word) or is_quantity or _AFTER_PROSE.fullmatch(after):
            continue
        if _BEFORE_PROSE.fullmatch(before) and not (earlier == "of" and "units" in words):
            continue
        is_ordinary = bool(_ORDINARY.fullmatch(word))
        is_labelled = bool(_HEADING.fullmatch(earlier))
        is_bracketed = before in "([" and (after in ")]" or bool(_HEADING.fullmatch(after)))
        is_repeated = words.count(word) > 1 and (not is_ordinary or before in "([/_")
        is_marked = (
            before in ("unit", "units")
            or (before in ("in", "are", "is", "/") and is_labelled)
            or (is_bracketed and (is_labelled or len(word) > 1))
            or (before == "," and after in ("since", "relative"))
        )
        # Alone, these may as well name a column: t_min, rad.
        is_name = word in ("min", "rad") and words.count(word) == 1 and before != "radius"
        is_name &= (word, before) != ("rad", "_") or earlier == "roi"
        is_plain = is_marked or is_repeated or (is_heading and not is_name)
        is_title = not text.startswith("#") and before in "([/_"
        if is_plain or is_heading or is_title or not is_ordinary or before in ("in", "(", "["):
            yield _Mention(word, is_plain, is_heading or is_repeated or is_title)
