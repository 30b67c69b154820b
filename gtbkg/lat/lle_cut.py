"""LLECUT, the ROOT expression in which an LLE file records its event selection and its ROI."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gtbkg.files.inputs import InputFile
from gtbkg.lat.cuts import Cuts
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

_LONGEST = 4000
_ENERGY = re.compile(r"Evt(JointEnergy|EnergyCorr)|CTBBestEnergy|FT1Energy")
_RANGES = {"FT1ZenithTheta": "zenith", "FT1Theta": "theta", "EvtElapsedTime": "time"}
# What the trigger, the filter and the subsystems made of an event. A cut on these changes only the
# acceptance, which is fitted.
_DETECTOR = re.compile(r"(Fsw|Obf|Glt|Tkr|Acd|Cal|CTB|Vtx|WP8)\w*")
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[tuple[str, int], Callable[..., Array]] = {
    ("pow", 2): np.power,
    ("power", 2): np.power,
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
    ("cos", 1): np.cos,
    ("sqrt", 1): np.sqrt,
    ("abs", 1): np.abs,
}
# The energies (MeV) at which the ROI's radius is tabulated, and its largest value (degrees) there.
_ENERGIES, _WIDEST = np.geomspace(10, 1e5, 401), 90.0


@dataclass(frozen=True, eq=False)
class LleCut:
    """The cuts of an LLE file. `text` is LLECUT itself, and `ranges` its plain limits.

    The ROI holds the events whose `distance` from (`ra`, `dec`) is below `radius` at their energy.
    `theta_steps` are the angles from the boresight (degrees) at which the event selection changes.
    """

    text: str
    ra: float
    dec: float
    radii: Array
    ranges: Cuts
    theta_steps: tuple[float, ...]

    def radius(self, energy: Array) -> Array:
        """Return the ROI's radius in degrees at energies of 10 MeV to 100 GeV, given in MeV."""
        return np.exp(np.interp(np.log(energy), np.log(_ENERGIES), np.log(self.radii)))

    def distance(self, ra: Array, dec: Array) -> Array:
        """Return LLECUT's distance from the centre in degrees. It is flat, and RA does not wrap."""
        return np.hypot(np.cos(np.radians(dec)) * (ra - self.ra), dec - self.dec)


def read_lle_cut(file: InputFile, text: str) -> LleCut:
    """Return the cuts in an LLECUT. One that cannot be followed is an error that quotes it."""
    ranges, rois, steps = Cuts(), [], set()
    for term in _terms(_parsed(file, text)):
        try:
            names = _names(term)
            if names & {"FT1Ra", "FT1Dec"}:
                rois.append(_roi(term))
            elif len(names) == 1 and (name := _range_name(*names)):
                ranges = replace(ranges, **{name: getattr(ranges, name) & _range(term)})
            else:
                steps |= _theta_steps(term)
            if len(rois) > 1:
                raise ValueError("it is a second ROI")
        except (ValueError, OverflowError, RecursionError) as error:
            raise file.error(
                f"has a cut in LLECUT that gtbkg cannot follow: '{_quoted(term)}' ({error}). Give "
                "an LLE file with the standard selection."
            ) from None
    if not rois:
        raise file.error(
            "has no cut on FT1Ra and FT1Dec in LLECUT, so its ROI is unknown. Give an LLE file "
            "with the standard selection."
        )
    return LleCut(text, *rois[0], ranges, tuple(sorted(steps)))


def _parsed(file: InputFile, text: str) -> ast.expr:
    """The expression in Python's grammar, which is only read and never run."""
    python = re.sub(r"TMath::(\w+)", lambda match: match[1].lower(), " ".join(text.split()))
    for root, word in (("&&", " and "), ("||", " or "), ("^", "**")):
        python = python.replace(root, word)
    try:
        if len(text) > _LONGEST or not re.fullmatch(r"[\w ()<>=!*/+.,-]+", python, re.ASCII):
            raise ValueError
        # Python only warns of a number that runs into a keyword, as in "1and".
        if re.search(r"\b\d[\w.]*?(and|or|if|else|in|is|not)", python):
            raise ValueError
        return ast.parse(re.sub("!(?!=)", "~", python).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise file.error(
            f"has an LLECUT that is not a whole expression: '{text[:60]}...'. Download it again."
        ) from None


def _quoted(term: ast.expr) -> str:
    try:
        text = ast.unparse(term)
    except RecursionError:
        return "..."
    for word, root in ((" and ", " && "), (" or ", " || "), (" ** ", "^"), ("~", "!")):
        text = text.replace(word, root)
    return text if len(text) <= 200 else f"{text[:197]}..."


def _terms(node: ast.expr) -> Iterator[ast.expr]:
    """The conditions that must all hold."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for part in node.values:
            yield from _terms(part)
    else:
        yield node


def _names(node: ast.AST) -> set[str]:
    called = [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name) and part not in called}


def _range_name(variable: str) -> str | None:
    return "energy" if _ENERGY.fullmatch(variable) else _RANGES.get(variable)


def _value(node: ast.expr, variables: dict[str, Array]) -> Array:
    with np.errstate(all="ignore"):
        match node:
            case ast.Constant(value=int(number) | float(number)):
                return np.asarray(float(number))
            case ast.Name(id=name) if name in variables:
                return variables[name]
            case ast.Name(id=name):
                raise ValueError(f"it depends on {name}")
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](_value(operand, variables))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](_value(left, variables), _value(right, variables))
            case ast.Call(func=ast.Name(id=name), args=args) if (name, len(args)) in _FUNCTIONS:
                return _FUNCTIONS[name, len(args)](*(_value(arg, variables) for arg in args))
    raise ValueError(f"'{_quoted(node)}' is not arithmetic that gtbkg knows")


def _sides(term: ast.expr) -> tuple[ast.expr, ast.expr]:
    """The smaller and the larger side of an inequality."""
    match term:
        case ast.Compare(left=left, ops=[ast.Lt() | ast.LtE()], comparators=[right]):
            return left, right
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE()], comparators=[right]):
            return right, left
    raise ValueError("it is not a single inequality")


def _limit(term: ast.expr) -> tuple[float, bool]:
    """The number that a variable is compared with, and whether it is an upper limit."""
    smaller, larger = _sides(term)
    is_upper = isinstance(smaller, ast.Name)
    if not (is_upper or isinstance(larger, ast.Name)):
        raise ValueError("it is not a plain limit")
    limit = float(_value(larger if is_upper else smaller, {}))
    if not np.isfinite(limit):
        raise ValueError("its limit is not a number")
    return limit, is_upper


def _range(term: ast.expr) -> Range:
    limit, is_upper = _limit(term)
    return Range(0.0, limit) if is_upper else Range(limit, np.inf)


def _theta_steps(term: ast.expr) -> set[float]:
    """Where a cut on the detector's quantities switches with the angle from the boresight."""
    names = _names(term)
    for name in sorted(names - {"FT1Theta"}):
        if _ENERGY.fullmatch(name) or not _DETECTOR.fullmatch(name):
            raise ValueError(f"the background model has no such cut on {name}")
    switches = [n for n in ast.walk(term) if isinstance(n, ast.Compare) and "FT1Theta" in _names(n)]
    uses = sum(isinstance(node, ast.Name) and node.id == "FT1Theta" for node in ast.walk(term))
    if uses != len(switches) or any(_names(switch) != {"FT1Theta"} for switch in switches):
        raise ValueError("FT1Theta is not just compared with numbers")
    return {_limit(switch)[0] for switch in switches}


def _roi(term: ast.expr) -> tuple[float, float, Array]:
    """The centre and the radii of (cos(dec) (ra - ra0))² + (dec - dec0)² < radius(energy)²."""
    distance, limit = _sides(term)
    ra, dec = np.random.default_rng(0).uniform([0, -80], [360, 80], (12, 2)).T
    squares = _value(distance, {"FT1Ra": ra, "FT1Dec": dec})
    # However it is written, that distance is linear in ra0, ra0², dec0 and dec0².
    cos2 = np.cos(np.radians(dec)) ** 2
    design = np.column_stack([-2 * cos2 * ra, cos2, -2 * dec, np.ones(len(ra))])
    excess = np.nan_to_num(squares - cos2 * ra**2 - dec**2, posinf=0, neginf=0)
    ra0, _, dec0, _ = np.linalg.lstsq(design, np.clip(excess, -1e9, 1e9), rcond=None)[0]
    # The expression's own numbers are exact, where its rounded value of pi/180 spoils the fit.
    numbers = np.array([_value(n, {}) for n in ast.walk(distance) if isinstance(n, ast.Constant)])
    numbers = np.concatenate([numbers, -numbers, [0.0]])
    ra0, dec0 = (numbers[np.abs(numbers - x).argmin()] for x in (ra0, dec0))
    is_on_sky = 0 <= ra0 <= 360 and abs(dec0) <= 90
    if not (
        is_on_sky and np.allclose(squares, cos2 * (ra - ra0) ** 2 + (dec - dec0) ** 2, 1e-4, 0)
    ):
        raise ValueError("it is not the flat distance from a point on the sky")
    energies = {name: _ENERGIES for name in _names(limit) if _ENERGY.fullmatch(name)}
    radii2 = np.broadcast_to(_value(limit, energies), _ENERGIES.shape)
    if not np.all((radii2 > 1e-12) & (radii2 <= _WIDEST**2)):
        raise ValueError(f"its radius is not between 0 and {_WIDEST:g} degrees at every energy")
    return float(ra0), float(dec0), np.sqrt(radii2)
