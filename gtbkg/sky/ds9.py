"""DS9's region syntax. The parser in `regions` drops or misreads some shapes without a word."""

import re
from collections.abc import Iterator

import regions
from astropy import units
from astropy.coordinates import Angle, SkyCoord

from gtbkg.files.inputs import InputFile
from gtbkg.files.text_lines import split_lines

_FRAMES = {name: name for name in ("fk5", "fk4", "icrs", "galactic")} | {
    "j2000": "fk5",
    "b1950": "fk4",
    "ecliptic": "barycentricmeanecliptic",
}
_OTHER_FRAMES = re.compile(r"image|physical|linear|amplifier|detector|wcs\w?")
_AREAS = "circle|annulus|ellipse|box|polygon"
_MARKERS = re.compile(r"(\w+ +)?point|line|vector|text|ruler|compass|projection|segment|composite")
_ANY_AREA = re.compile(rf"(?<![\w=])({_AREAS}|[eb]?panda)(\s*\(|(\s+[-+.\d][^\s=]*){{3}})")
_STATEMENT = re.compile(r"([-+!]?)\s*((?:[a-z]+ +point|[a-z]+))\s*(?:\(([^()]*)\)|([^()]*?))[\s|]*")
# A quote opens text only after "=": elsewhere it means arcminutes or arcseconds.
_TEXT = re.compile(r"""\{[^}]*\}|(?<==)\s*("[^"]*"|'[^']*')""")
_NUMBER = re.compile(r"""([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(["'dr°]?)""")
_SEXAGESIMAL = re.compile(r"[-+]?\d+(:[\d:.]+|[hd][\d.]+m([\d.]+s)?)|[\d.]+h")
_UNITS = {'"': "arcsec", "'": "arcmin", "r": "rad"}
_TYPESET = str.maketrans("\u2212\u2013\u2032\u2033", "--'\"")
_FIELD = re.compile(r"[,;\n]| [-+.\d]")
MOST_SHAPES, _MOST_FIELDS = 20_000, 200_000


def read_ds9(file: InputFile) -> Iterator[tuple[regions.SkyRegion, bool]]:
    """Yield each shape of a DS9 file that has an area, and whether it is included or excluded."""
    frame, usually_included = None, True
    text = file.text()
    if (
        len(_FIELD.findall(text)) > _MOST_FIELDS
        or len(_ANY_AREA.findall(text.lower())) > MOST_SHAPES
    ):
        raise file.error(
            f"is too long: the limits are {MOST_SHAPES:,} shapes and {_MOST_FIELDS:,} numbers. "
            "Give fewer, or merge them."
        )
    for number, line in enumerate(split_lines(text), start=1):
        try:
            for statement, properties in _statements(line):
                if statement in _FRAMES or _OTHER_FRAMES.fullmatch(statement):
                    frame = _FRAMES.get(statement)
                elif statement == "global":
                    usually_included = _is_included(properties, usually_included)
                elif match := _STATEMENT.fullmatch(statement):
                    sign, name, arguments = match[1], match[2], match[3] or match[4] or ""
                    included = _is_included(properties, sign == "+" if sign else usually_included)
                    if name == "composite" and not included:
                        raise ValueError("Exclude the shapes of a composite one by one")
                    if not _MARKERS.fullmatch(name) or _ANY_AREA.search(arguments):
                        yield _region(name, arguments, frame), included
                else:
                    raise ValueError("Give one shape or system to a line, or put ; between them")
        except ValueError as error:
            raise file.error(
                f"line {number} ({line.strip()[:80]}) cannot be used. {str(error).rstrip('.')}."
            ) from None


def _statements(line: str) -> Iterator[tuple[str, str]]:
    """A line's statements and their properties, without the text that could pass for syntax."""
    line = _TEXT.sub("{}", line.translate(_TYPESET).lower()).strip()
    # DS9 itself writes its markers, and the heads of composites, behind a #.
    marker = re.match(rf"# ([-+]?(?:{_MARKERS.pattern})\([^()]*\))(.*)", line)
    if marker:
        line = f"{marker[1]} # {marker[3]}"
    elif line.startswith("#"):
        first, _, rest = line.lstrip("# ").partition(";")
        if _ANY_AREA.search(rest) and not (first.strip() in _FRAMES or _ANY_AREA.search(first)):
            raise ValueError("Programs differ on a shape after a comment: give it its own line")
        return
    for part in line.split(";"):
        statement, _, properties = re.sub(r"^\s*global\b", "global#", part).partition("#")
        if _ANY_AREA.search(properties):
            raise ValueError("Give one shape to a line, or put ; between them")
        if statement.strip():
            yield statement.strip(), properties


def _is_included(properties: str, otherwise: bool) -> bool:
    match = re.search(r"\binclude\s*=\s*(\w*)", properties)
    if match and match[1] not in ("0", "1", "false", "true"):
        raise ValueError("Give include=0 or include=1")
    return match[1] in ("1", "true") if match else otherwise


def _region(name: str, arguments: str, frame: str | None) -> regions.SkyRegion:
    if name not in _AREAS.split("|"):
        raise ValueError(f"Give one shape to a line, of these: {_AREAS.replace('|', ', ')}")
    if frame is None:
        raise ValueError("Give sky coordinates, after a line that says fk5, icrs or galactic")
    # n= only says how many rings to draw between the innermost and the outermost.
    words = re.split(r"\s*,\s*|\s+", re.sub(r"[\s,]+n\s*=\s*\d+", "", arguments).strip())
    hours = "deg" if frame in ("galactic", _FRAMES["ecliptic"]) else "hourangle"
    values = [
        _angle(word, hours if n == 0 or (name == "polygon" and n % 2 == 0) else "deg")
        for n, word in enumerate(words)
    ]
    if name == "polygon" and len(values) >= 6 and len(values) % 2 == 0:
        return regions.PolygonSkyRegion(SkyCoord(values[::2], values[1::2], frame=frame))
    if name == "polygon" or len(values) < 3 or (name == "circle") != (len(values) == 3):
        raise ValueError(f"No {name} has {len(values)} numbers: check them, and use decimal points")

    centre, sizes = SkyCoord(*values[:2], frame=frame), values[2:]
    kind, axes, turn = "Circle", 1, []
    if name in ("ellipse", "box"):
        kind, axes = "Ellipse" if name == "ellipse" else "Rectangle", 2
        turn = [sizes.pop() if len(sizes) % 2 else 0 * units.deg]
        sizes = [size * (2 if name == "ellipse" else 1) for size in sizes]
    inner, outer = sizes[:axes], sizes[-axes:]
    if min(inner) < 0 or min(outer) <= 0 or any(map(Angle.__ge__, sizes, sizes[axes:])):
        raise ValueError("Give sizes above 0, from the innermost to the outermost")
    if len(sizes) == axes or min(inner) == 0:
        return getattr(regions, f"{kind}SkyRegion")(centre, *outer, *turn)
    by_axis = [size for pair in zip(inner, outer, strict=True) for size in pair]
    return getattr(regions, f"{kind}AnnulusSkyRegion")(centre, *by_axis, *turn)


def _angle(word: str, sexagesimal_unit: str) -> Angle:
    if match := _NUMBER.fullmatch(word):
        return Angle(float(match[1]), _UNITS.get(match[2], "deg")).to("deg")
    if _SEXAGESIMAL.fullmatch(word):
        return Angle(word, sexagesimal_unit if ":" in word else None).to("deg")
    raise ValueError(
        f"'{word}' is not an angle. Give degrees, sexagesimal, or d, r, ' or \" after it"
    )
