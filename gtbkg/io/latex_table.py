"""A result's main table for a paper: the columns that papers print, each with its error or limit."""

import math
from collections.abc import Mapping

import numpy as np

from gtbkg.io.columns import Columns
from gtbkg.io.measurements import with_error
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import mjd

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After the end of a row, either would be taken for an argument of it.
    | {"[": "{[}", "*": "{*}"}
)
_PER_SECOND = r"cm$^{-2}$\,s$^{-1}$"
# Each column's title and unit, and the format of a plain number. Without one it has an error.
_COLUMNS = {
    "NAME": ("Name", "", ""),
    "RA": ("RA", "deg", ".3f"),
    "DEC": ("Dec", "deg", ".3f"),
    "ERR_R90": ("$r_{90}$", "deg", ".3f"),
    "THETA": (r"$\theta$", "deg", ".1f"),
    "TSTART": ("Start", "", ""),
    "TSTOP": ("Stop", "", ""),
    "TS": ("TS", "", ".1f"),
    "SIGNIF": ("Significance", r"$\sigma$", ".1f"),
    "FLUX": ("Flux", _PER_SECOND, ""),
    "EFLUX": ("Energy flux", rf"erg\,{_PER_SECOND}", ""),
    "FLUENCE": ("Fluence", r"erg\,cm$^{-2}$", ""),
    "INDEX": (r"$\Gamma$", "", ""),
    "ECUT": (r"$E_\mathrm{cut}$", "MeV", ""),
    "BETA": (r"$\beta$", "", ""),
    "INDEX2": (r"$\Gamma_2$", "", ""),
    "EBREAK": (r"$E_\mathrm{break}$", "MeV", ""),
    "EISO": (r"$E_\mathrm{iso}$", "erg", ""),
    "ASSOC": ("Association", "", ""),
    "FLAG": ("Flag", "", ".0f"),
}
_MISSING = "--"


def latex_table(columns: Columns, header: Mapping[str, object]) -> str:
    """Return a tabular environment that needs no package. A column with nothing in it is left out."""
    arrays = {name: values for name, (values, _) in columns.items()}
    # Times count from each row's trigger or the result's, and with none are MJDs.
    trigger = arrays.get(
        "TRIGTIME", header.get("TRIGTIME") if header.get("TRIGGER", True) else None
    )
    shown = {}
    for name, (title, unit, form) in _COLUMNS.items():
        if name not in arrays:
            continue
        if name in ("TSTART", "TSTOP"):
            unit, cells = _times(arrays[name], trigger)
        elif arrays[name].dtype.kind == "U":
            cells = [_escaped(text) or _MISSING for text in arrays[name]]
        elif form:
            cells = [
                f"${value:{form}}$" if np.isfinite(value) else _MISSING for value in arrays[name]
            ]
        else:
            cells = [_measured(arrays, name, row) for row in range(len(arrays[name]))]
        if name == "TS" or set(cells) - {_MISSING, "$0$"}:
            shown[title] = [f"({unit})" if unit else "", *cells]
    rows = [rf"{' & '.join(row)} \\" for row in (shown, *zip(*shown.values(), strict=True))]
    lines = [
        *_legend(header),
        rf"\begin{{tabular}}{{{'c' * len(shown)}}}",
        r"\hline",
        *rows[:2],
        r"\hline",
        *rows[2:],
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _legend(header: Mapping[str, object]) -> list[str]:
    lines = ["% dN/dE is proportional to E^-Gamma. Errors are at 68%."]
    if "E_MIN" in header:
        lines.append(
            f"% Fluxes are means over the time in view, at {header['E_MIN']:g}-{header['E_MAX']:g} MeV."
        )
    if "CONFLEV" in header:
        lines.append(
            f"% Upper limits are at a confidence of {header['CONFLEV']:g}, for Gamma = {header['ULINDEX']:g}."
        )
    return lines


def _escaped(text: str) -> str:
    return " ".join(text.split()).translate(_ESCAPES)


def _times(mets: Array, trigger: object) -> tuple[str, list[str]]:
    if trigger is None:
        return "MJD", [f"{mjd(time):.5f}" for time in mets]
    seconds = np.round(mets - np.asarray(trigger, float), 3)
    return "s", [f"${time:.10g}$" if np.isfinite(time) else _MISSING for time in seconds]


def _measured(arrays: dict[str, Array], name: str, row: int) -> str:
    """A value with its errors, or else its upper limit."""
    value, error, below, above, limit = (
        float(arrays[name + end][row]) if name + end in arrays else math.nan
        for end in ("", "_ERR", "_ERRN", "_ERRP", "_UL")
    )
    if math.isnan(size := limit if math.isnan(value) else value):
        return _MISSING
    power = (
        math.floor(math.log10(size)) if name.endswith(("FLUX", "FLUENCE", "EISO")) and size else 0
    )
    scale = rf"\times10^{{{power}}}" if power else ""
    if math.isnan(value) or not error > 0:
        return f"${'<' * math.isnan(value)}{size / 10**power:.2f}{scale}$"
    numbers = (number / 10**power for number in (value, error, below, above))
    centre, *errors = with_error(*numbers).replace("inf", r"\infty").split()
    text = (
        rf"{centre}\pm{errors[1]}"
        if errors[0] == "+-"
        else f"{centre}^{{{errors[0]}}}_{{{errors[1]}}}"
    )
    return f"$({text}){scale}$" if power else f"${text}$"
