"""The commands that analyse what gtbkgfetch has fetched, and running them."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass

from gtbkg.api.burst import analyze_burst
from gtbkg.api.estimate import estimate_background
from gtbkg.api.search import search_transients
from gtbkg.api.unbinned_selection import DEFAULT_RAD
from gtbkg.errors import GtbkgError, warn
from gtbkg.fetch.data_files import DataFiles
from gtbkg.fetch.folder import Folder
from gtbkg.fetch.gbm import LleFiles
from gtbkg.fetch.plan import LOOKBACK, FetchSettings, Plan, uses_map
from gtbkg.files.replacing import protected_kind
from gtbkg.io.blind_search import BlindTransients
from gtbkg.io.burst import Burst
from gtbkg.io.result import Result
from gtbkg.io.search import Transients
from gtbkg.lat.cuts import USUAL_ZMAX
from gtbkg.response.source_irfs import MODEL_RESPONSE
from gtbkg.search.candidate import best_new
from gtbkg.utils.dates import DAY
from gtbkg.utils.ranges import Range

_FUNCTIONS: dict[str, Callable[..., object]] = {
    "gtbkgburst": analyze_burst,
    "gtbkgsearch": search_transients,
    "gtbkgest": estimate_background,
}
_RESULTS = {"outfile": "result.fits", "plotfile": "figure.png", "reportfile": "circular.txt"}
# So many weeks hold one that is kept back from a calibration, to test it.
_TEST_EVERY = 20


@dataclass(frozen=True)
class Step:
    """A tool and its parameters as they are typed. One that is None is left out."""

    tool: str
    parameters: dict[str, object]

    @property
    def words(self) -> dict[str, str]:
        return {name: str(value) for name, value in self.parameters.items() if value is not None}

    def __str__(self) -> str:
        return " ".join(
            [self.tool, *(f"{name}={shlex.quote(text)}" for name, text in self.words.items())]
        )

    def run(self, chatter: int, clobber: bool) -> object:
        """Return what the tool's function gives."""
        return _FUNCTIONS[self.tool](**self.words, chatter=chatter, clobber=clobber)


class Steps:
    """The commands for the `files` and any `lle` files of a plan, whose outputs go into its folder."""

    def __init__(self, plan: Plan, files: DataFiles, lle: LleFiles | None, folder: Folder) -> None:
        self._plan = plan
        self._files = files
        self._lle = lle
        self._folder = folder
        self._data: dict[str, object] = {
            "evfile": self._listed(files.events, "ft1.lst"),
            "scfile": self._listed(files.spacecraft, "ft2.lst"),
        }

    def analysis(self) -> Step:
        """Return the gtbkgburst or gtbkgsearch that suits the event."""
        plan, event = self._plan, self._plan.event
        parameters = self._data | {
            name: self._folder.path_of(file) for name, file in _RESULTS.items()
        }
        span = self._files.span if plan.span else None
        if event.time is None:
            if span and not plan.field:
                parameters |= {"tstart": f"{span.low:.3f}", "tstop": f"{span.high:.3f}"}
            is_long = span is None or span.high - span.low > 2 * DAY
            parameters["dtime"] = DAY if is_long and (event.source or event.position) else None
        else:
            parameters["trigtime"] = f"{event.time:.3f}"
            if span and not span.low <= event.time < span.high:
                parameters["tstart"] = f"{span.low:.3f}"
            if span and event.source:
                parameters["tstop"] = f"{span.high:.3f}"
        tool = "gtbkgburst"
        if event.source:
            parameters["source"] = event.source
        elif event.position and not uses_map(event):
            parameters.setdefault("trigtime", "INDEF")
            parameters |= {"ra": f"{event.position[0]:.4f}", "dec": f"{event.position[1]:.4f}"}
            parameters["locerr"] = plan.locerr or None
        else:
            tool = "gtbkgsearch"
            is_early = bool(span and event.time and span.low < event.time - DAY)
            parameters |= {
                "skymap": event.skymap,
                "lookback": LOOKBACK if event.is_neutrino and is_early else None,
            }
        # A name from a notice must not be read as a variable.
        name = event.name.replace("${", "$ {") or None
        return Step(tool, parameters | self._selection() | {"name": name})

    def spectrum(self, place: tuple[float, float], window: Range) -> Step:
        """Return the gtbkgest that makes XSPEC's files for a source at RA and Dec, between two METs."""
        parameters = (
            self._data | self._spectrum_files("lat") | {"rspfile": self._folder.path_of("lat.rsp")}
        )
        source = self._plan.event.source
        parameters |= (
            {"source": source} if source else {"ra": f"{place[0]:.4f}", "dec": f"{place[1]:.4f}"}
        )
        parameters |= {
            "rad": min(DEFAULT_RAD, self._plan.settings.rad or DEFAULT_RAD),
            "zmax": USUAL_ZMAX,
        }
        # A window may begin and end on a photon.
        parameters |= {"tstart": f"{window.low - 5e-4:.3f}", "tstop": f"{window.high + 5e-4:.3f}"}
        if (time := self._plan.event.time) is not None:
            parameters["trigtime"] = f"{time:.3f}"
        settings = self._plan.settings
        return Step(
            "gtbkgest",
            parameters | self._selection() | {"emin": settings.emin, "emax": settings.emax},
        )

    def lle_spectrum(self) -> Step | None:
        """Return the gtbkgest that makes XSPEC's files from the LLE events, if they have a response."""
        if not (self._lle and self._lle.response):
            return None
        files: dict[str, object] = {"evfile": self._lle.events, "scfile": self._lle.spacecraft}
        return Step(
            "gtbkgest", files | self._spectrum_files("lle") | {"llersp": self._lle.response}
        )

    def calibration(self) -> list[Step]:
        """Return the commands that fit a model to most of several weeks, and test it on the others."""
        weeks = self._files.events
        if self._plan.span or not self._plan.settings.weeks or len(weeks) < 2:
            return []
        kept_back = weeks[min(_TEST_EVERY, len(weeks)) // 2 :: _TEST_EVERY]
        fitted = self._listed([one for one in weeks if one not in kept_back], "ft1_fit.lst")
        model = self._folder.path_of("model.fits")
        shared = {"scfile": self._data["scfile"]}
        own = {"evclass": self._plan.evclass}
        return [
            Step(
                "gtbkgcalib",
                {
                    "evfile": fitted,
                    **shared,
                    "outfile": model,
                    **own,
                    "sunrad": 10,
                    "workdir": self._folder.path_of("work"),
                },
            ),
            Step(
                "gtbkgval",
                {
                    "evfile": self._listed(kept_back, "ft1_test.lst"),
                    **shared,
                    "outfile": self._folder.path_of("trials.fits"),
                    "calfile": model,
                    **own,
                },
            ),
        ]

    def run(self, chatter: int, clobber: bool) -> Result:
        """Run the analysis, and for a detection make XSPEC's files."""
        step = self.analysis()
        earlier = self._folder.path_of(_RESULTS["outfile"])
        # A map may have appeared since the last run, and with it comes the other tool.
        if clobber and protected_kind(earlier, step.tool, None):
            self._folder.set_aside(_RESULTS["outfile"])
        try:
            result = step.run(chatter, clobber)
        except GtbkgError as error:
            raise type(error)(
                f"The files are fetched, but their analysis failed. {error} The command was: {step}"
            ) from None
        assert isinstance(result, Result)
        if result.detected:
            for one in filter(None, [self._lat_spectrum(result), self.lle_spectrum()]):
                try:
                    one.run(min(chatter, 1), clobber)
                except GtbkgError as error:
                    warn(f"XSPEC's files were not made. {error} The command was: {one}")
        return result

    def _lat_spectrum(self, result: Result) -> Step:
        """The spectrum of a result's detection, with a response if the analysis found a CALDB."""
        step = self.spectrum(*_detection(result))
        if result._header["IRFS"][0] != MODEL_RESPONSE:
            return step
        warn(f"lat.rsp and lat.xcm need the CALDB. Set CALDB, and run: {step}")
        return Step(step.tool, step.parameters | {"rspfile": None, "xcmfile": None})

    def _selection(self) -> dict[str, object]:
        settings, usual = self._plan.settings, FetchSettings()
        band = {name: getattr(settings, name) for name in ("emin", "emax")}
        return {"evclass": self._plan.evclass} | {
            name: f"{x:g}" for name, x in band.items() if x != getattr(usual, name)
        }

    def _spectrum_files(self, stem: str) -> dict[str, object]:
        endings = {"outfile": "bak", "srcfile": "pha", "xcmfile": "xcm"}
        return {name: self._folder.path_of(f"{stem}.{ending}") for name, ending in endings.items()}

    def _listed(self, paths: list[str], name: str) -> str:
        """One file's path, or else that of a list of them."""
        if len(paths) == 1:
            return paths[0]
        return "@" + self._folder.write_text(
            name, "".join(f"{os.path.abspath(path)}\n" for path in paths)
        )


def _detection(result: Result) -> tuple[tuple[float, float], Range]:
    """The position and the METs of the best detection."""
    if isinstance(result, Burst):
        return (result.ra, result.dec), Range(
            result.trigtime + result.best_t0, result.trigtime + result.best_t1
        )
    assert isinstance(result, Transients | BlindTransients)
    best = best_new(result._found.candidates)
    assert best is not None
    return (best.ra, best.dec), best.span
