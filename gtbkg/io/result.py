"""What gtbkgburst and gtbkgsearch return, and write as their files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from astropy.io import fits

from gtbkg.estimators.criteria import Criteria
from gtbkg.files.fits_output import Cards, fits_bytes, primary_hdu, set_cards, table_hdu
from gtbkg.files.outputs import PLOT_FORMATS, Output, check_outputs, write_outputs
from gtbkg.io.columns import Columns, as_table
from gtbkg.io.json_report import json_report
from gtbkg.io.run import Run
from gtbkg.io.text_tables import TABLE_FORMATS, table_bytes
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import gti_hdu, time_cards
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.search.maps import TsMap
from gtbkg.selection.selection import Selection
from gtbkg.utils.checks import required
from gtbkg.utils.ranges import Range
from gtbkg.utils.values import Path, flag, text

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gtbkg.plots.page import Page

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

    def plot(self, panel: str | None = None, ax: Axes | None = None) -> Figure:
        """Draw the figure of `plotfile`, or one panel of it.

        Parameters
        ----------
        panel : str, optional
            A value of the tool's `panel`, such as "LIGHTCURVE" or "MAP". By default, the whole page.
        ax : matplotlib.axes.Axes, optional
            Your own axes, to draw the panel on. By default pyplot makes a figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        page = self._page()
        name = page.checked((text("panel", panel) or "ALL").upper())
        if ax is not None:
            return page.draw_on(ax, name)
        from matplotlib import pyplot

        figure = pyplot.figure()
        page.draw(figure, name)
        return figure

    def write(self, path: Path, clobber: bool = True) -> None:
        """Write one of the tool's files.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the file: `reportfile` for .json, .txt, .csv, .ecsv or .tex, `plotfile`
            for .png, .pdf or .svg, and otherwise `outfile`.
        clobber : bool
            Whether an earlier output may be replaced.
        """
        name = required("path", text("path", path), "to name the file to write")
        output = Output.typed("path", name, self._run.tool)
        check_outputs([output], self._run.inputs, flag("clobber", clobber))
        kind = "plotfile" if output.suffix in PLOT_FORMATS else "outfile"
        if output.ending in ("json", "txt", *TABLE_FORMATS):
            kind = "reportfile"
        write_outputs(self._contents({kind: output}))

    def _contents(self, named: dict[str, Output]) -> dict[Output, bytes]:
        """The content of each output that is `named` by its parameter."""
        # The report quotes the file's DATE.
        vars(self).pop("_fits_bytes", None)
        return {output: self._content(kind, output) for kind, output in named.items()}

    def _content(self, kind: str, output: Output) -> bytes:
        if kind == "outfile":
            return self._fits_bytes
        if kind == "plotfile":
            from gtbkg.plots.canvas import figure_bytes

            page = self._page()
            panel = page.checked(self._run.parameters.get("panel", "ALL").upper())
            return figure_bytes(partial(page.draw, panel=panel), output.suffix, page.dpi(panel))
        if output.ending == "txt":
            return self._circular().encode(errors="backslashreplace")
        if output.ending in TABLE_FORMATS:
            table = self._extensions[self._MAIN_TABLE.upper()]
            assert isinstance(table, Extension)
            return table_bytes(
                table.columns,
                {key: _value_of(card) for key, card in self._header.items()},
                output.ending,
            )
        return json_report(self._run, self._fits_bytes, self._quoted)

    @cached_property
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
    def _page(self) -> Page:
        """The figure's panels."""


def _value_of(card: object) -> object:
    return card[0] if isinstance(card, tuple) else card


def event_cards(selection: Selection, angles: tuple[float, float] | None) -> dict[str, object]:
    """Return the keywords of the event's name, and of the given position's θ and zenith angle."""
    theta, zenith = angles or (None, None)
    return {
        "EVENT": (selection.event_name or None, "the event's name"),
        "THETA": (theta, "[deg] given position off axis at TRIGTIME"),
        "ZENITH": (zenith, "[deg] its zenith angle then"),
    }


def criteria_cards(criteria: Criteria, band: Range, irfs: Irfs) -> dict[str, object]:
    """Return the header keywords that say what the fluxes, the detections and the limits mean."""
    return {
        "E_MIN": (band.low, "[MeV] band of the fluxes"),
        "E_MAX": (band.high, "[MeV] band of the fluxes"),
        **threshold_cards(criteria),
        "IRFS": (irfs.name, "MODEL is the response in CALFILE"),
    }


def threshold_cards(criteria: Criteria) -> dict[str, object]:
    """Return those of them that do not depend on the data."""
    return {
        "TSMIN": (criteria.tsmin, "least TS of a detection"),
        "SIGMIN": (criteria.sigmin, "least SIGNIF of a detection after a search"),
        "ULINDEX": (criteria.ulindex, "photon index of upper limits"),
        "CONFLEV": (criteria.cl, "confidence of upper limits"),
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
