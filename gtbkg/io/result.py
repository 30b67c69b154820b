"""What gtbkgburst and gtbkgsearch return, and write as their files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from astropy.io import fits

from gtbkg.estimators.criteria import Criteria
from gtbkg.files.fits_output import Cards, fits_bytes, primary_hdu, set_cards, table_hdu
from gtbkg.files.outputs import PLOT_FORMATS, Output, check_outputs, write_outputs
from gtbkg.io.columns import Columns, as_table
from gtbkg.io.json_report import json_report
from gtbkg.io.run import Run
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import gti_hdu, time_cards
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.search.maps import TsMap
from gtbkg.utils.checks import required
from gtbkg.utils.ranges import Range
from gtbkg.utils.values import Path, flag, text

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

# A table carries these, so that they are the defaults wherever it is given as tbinfile.
_TABLE_META = "TRIGTIME", "RA_OBJ", "DEC_OBJ"


class Extension(NamedTuple):
    """A table of an output file, with its header's keywords."""

    columns: Columns
    cards: Cards


class TableNamed:
    """An attribute of a `Result`: the extension of its own name as an astropy table, or None."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Result | None, owner: type) -> Table | None:
        found = result._extensions.get(self._name.upper()) if result else None
        if not isinstance(found, Extension):
            return None
        meta = {key: found.cards[key] for key in _TABLE_META if key in found.cards}
        table = vars(result)[self._name] = as_table(found.columns, meta)
        return table


class Result(ABC):
    """An analysis's header values, tables and warnings, which are all known before any is written.

    Attributes
    ----------
    detected : bool
        The verdict.
    warnings, notes : list of str
        The warnings that the analysis gave, and the notes that end the tool's summary.
    """

    _MAIN_TABLE: ClassVar[str]

    def __init__(
        self,
        run: Run,
        span: Range,
        header: Cards,
        extensions: Mapping[str, Extension | Gti | TsMap],
        quoted: Columns | None = None,
    ) -> None:
        self._run = run
        self._span = span
        self._header = {key: card for key, card in header.items() if _value_of(card) is not None}
        self._extensions = extensions
        self._quoted = quoted
        self.detected = bool(_value_of(header["DETECTED"]))
        self.warnings = list(run.warnings)
        self.notes = list(run.notes)

    def to_table(self) -> Table:
        """Return the main table: a burst's `intervals`, or a search's `candidates`."""
        return getattr(self, self._MAIN_TABLE).copy()

    def plot(self) -> Figure:
        """Draw the figure of `plotfile` with pyplot, and return it."""
        from matplotlib import pyplot

        figure = pyplot.figure()
        self._draw(figure)
        return figure

    def write(self, path: Path, clobber: bool = True) -> None:
        """Write one of the tool's files.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the file: `reportfile` for .json or .txt, `plotfile` for .png, .pdf or
            .svg, and otherwise `outfile`.
        clobber : bool
            Whether an earlier output may be replaced.
        """
        name = required("path", text("path", path), "to name the file to write")
        output = Output.typed("path", name, self._run.tool)
        check_outputs([output], self._run.inputs, flag("clobber", clobber))
        kind = "plotfile" if output.suffix in PLOT_FORMATS else "outfile"
        if _ends_in(output, ".json", ".txt"):
            kind = "reportfile"
        write_outputs(self._contents({kind: output}))

    def _contents(self, named: dict[str, Output]) -> dict[Output, bytes]:
        """The content of whichever of outfile, reportfile and plotfile are `named`."""
        contents = {}
        # The report quotes the file's DATE.
        fits_file = cache(self._fits_bytes)
        for kind, output in named.items():
            if kind == "outfile":
                contents[output] = fits_file()
            elif kind == "plotfile":
                from gtbkg.plots.canvas import figure_bytes

                contents[output] = figure_bytes(self._draw, output.suffix)
            elif _ends_in(output, ".txt"):
                contents[output] = self._circular().encode(errors="backslashreplace")
            else:
                contents[output] = json_report(self._run, fits_file(), self._quoted)
        return contents

    def _fits_bytes(self) -> bytes:
        hdus = [primary_hdu(self._run.tool, self._run.history, self._header)]
        times = time_cards(*self._span)
        for name, one in self._extensions.items():
            if isinstance(one, Extension):
                hdus.append(table_hdu(name, *one))
            elif isinstance(one, Gti):
                hdus.append(gti_hdu(one, times))
            else:
                hdus.append(map_hdu(one))
        return fits_bytes(hdus)

    @abstractmethod
    def _circular(self) -> str:
        """The draft of a circular."""

    @abstractmethod
    def _draw(self, figure: Figure) -> None:
        """Draw the page on an empty figure."""


def _value_of(card: object) -> object:
    return card[0] if isinstance(card, tuple) else card


def _ends_in(output: Output, *endings: str) -> bool:
    return output.path.lower().removesuffix(".gz").endswith(endings)


def criteria_cards(criteria: Criteria, band: Range, irfs: Irfs) -> dict[str, object]:
    """Return the header keywords that say what the fluxes, the detections and the limits mean."""
    return {
        "E_MIN": (band.low, "[MeV] band of the fluxes"),
        "E_MAX": (band.high, "[MeV] band of the fluxes"),
        "TSMIN": (criteria.tsmin, "least TS of a detection"),
        "SIGMIN": (criteria.sigmin, "least SIGNIF of a detection after a search"),
        "ULINDEX": (criteria.ulindex, "photon index of upper limits"),
        "CONFLEV": (criteria.cl, "confidence of upper limits"),
        "IRFS": (irfs.name, "MODEL is the response in CALFILE"),
    }


def map_hdu(found: TsMap) -> fits.ImageHDU:
    """Return a TS map as the image TSMAP, with its WCS."""
    hdu = fits.ImageHDU(found.values[:, ::-1].astype(np.float32), name="TSMAP")
    middle, circle = (len(found.values) + 1) / 2, found.circle
    for n, (kind, value, sign) in enumerate(
        (("RA---", circle.ra, -1), ("DEC--", circle.dec, 1)), 1
    ):
        axis = {"CTYPE": f"{kind}ARC", "CRPIX": middle, "CRVAL": value, "CDELT": sign * found.step}
        set_cards(
            hdu.header, {f"{key}{n}": item for key, item in (axis | {"CUNIT": "deg"}).items()}
        )
    set_cards(hdu.header, {"RADESYS": "FK5", "EQUINOX": 2000.0, "LONPOLE": 180.0})
    return hdu
