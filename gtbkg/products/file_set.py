"""Which files an estimate writes, what they are called, and how they name one another."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from gtbkg.checks import Checked, given, one_of, within
from gtbkg.errors import OutputError, ParameterError, warn
from gtbkg.estimate.prediction import Prediction
from gtbkg.files.fits_output import printable
from gtbkg.files.kinds import LIGHT_CURVE, RESPONSE, SPECTRUM
from gtbkg.files.outputs import Output
from gtbkg.model.components import COMPONENTS
from gtbkg.products import spectra
from gtbkg.products.any_prediction import AnyPrediction
from gtbkg.selection import limits
from gtbkg.selection.selection import Selection

if TYPE_CHECKING:
    from gtbkg.lle.selection import LleSelection

_LINKED = {"outfile": "BACKFILE", "rspfile": "RESPFILE", "llersp": "RESPFILE"}
_MAX_CARD_STRING = 68


@dataclass(frozen=True)
class OutputOptions(Checked):
    """gtbkgest's parameters that say what is written: its format, component, error and extras."""

    algorithm: str = one_of("AUTO", "PHA1", "PHA2", "LC", "CMAP", "CCUBE", "HEALPIX", "GTLIKE")
    component: str = one_of("TOTAL", *COMPONENTS)
    syserr: float | None = within(0, 1)
    split: bool = False
    link: bool = False
    covariance: bool = True

    def kinds(self, has_cmap: bool) -> dict[str, str | None]:
        """Return the kind of file that each output will be, so that no other kind is overwritten.

        It is None for a map or a template: a predicted map must not replace a map of counts.
        """
        spectrum = None if has_cmap else SPECTRUM
        outfile = {"AUTO": spectrum, "PHA1": spectrum, "PHA2": spectrum, "LC": LIGHT_CURVE}
        return {"outfile": outfile.get(self.algorithm), "srcfile": SPECTRUM, "rspfile": RESPONSE}


@dataclass(frozen=True, eq=False)
class FileSet:
    """The files of one estimate, in the format that `algorithm` names.

    `named` maps a parameter, such as "srcfile", to its output. `rows` are the intervals that are
    also written as type I files. `link` says to name the outputs in `phafile`. `llersp` is the path
    of an official LLE response, which RESPFILE names but which is not written.
    """

    algorithm: str
    named: dict[str, Output]
    rows: range
    link: bool
    covariance: bool
    llersp: str | None

    @classmethod
    def plan(
        cls,
        selection: "Selection | LleSelection",
        algorithm: str,
        named: dict[str, Output],
        options: OutputOptions,
    ) -> Self:
        """Return the files that the options ask for, or refuse those that do not go together.

        `algorithm` is that of the options, with AUTO resolved.
        """
        split, link = options.split, options.link
        asked = [
            *sorted(named.keys() - {"outfile"}),
            *given(split=split or None, link=link or None),
        ]
        if asked and algorithm not in ("PHA1", "PHA2"):
            raise ParameterError(
                f"{asked[0]} goes with spectra, not with algorithm={algorithm}. Drop it."
            )
        phafile = llersp = None
        if isinstance(selection, Selection):
            phafile = selection.gtbin_product if selection.matches_phafile else None
        elif selection.response:
            llersp = selection.response.file.path
        if link and not ("outfile" in named and phafile):
            raise ParameterError(
                "link=yes needs phafile and outfile, with no cut or time bins that phafile lacks."
            )
        count = len(selection.observation.intervals) * (split and algorithm == "PHA2")
        limits.check_size(count, limits.TYPE_I_FILES, "type I files", "split=yes")
        files = cls(algorithm, named, range(count), link, options.covariance, llersp)
        if "srcfile" in named:
            files._warn_of_long_links(named["srcfile"].path, "srcfile")
        if link and phafile:
            files._warn_of_long_links(phafile.file.path, "phafile")
        return files

    @property
    def outputs(self) -> list[Output]:
        """Return every file that will be created, with those of `split` and the parts of a
        template.
        """
        singles = [output.tagged(row + 1) for output in self.named.values() for row in self.rows]
        parts = ("iso", "sky") if self.algorithm == "GTLIKE" else ()
        return [
            *self.named.values(),
            *singles,
            *(o.tagged(part) for o in self.named.values() for part in parts),
        ]

    def contents(self, prediction: AnyPrediction, history: Sequence[str]) -> dict[Output, bytes]:
        """Return the bytes of each file, and of the linked `phafile`. Nothing is written yet."""
        if self.algorithm in ("PHA1", "PHA2"):
            return self._spectra(prediction, history) | self._responses(prediction, history)
        if "outfile" not in self.named:
            return {}
        outfile = self.named["outfile"]
        if self.algorithm == "LC":
            from gtbkg.products.light_curve import light_curve_bytes

            return {outfile: light_curve_bytes(prediction, history, self.covariance)}
        assert isinstance(prediction, Prediction)
        if self.algorithm == "GTLIKE":
            from gtbkg.products.gtlike import gtlike_templates

            texts = gtlike_templates(prediction)
            return {outfile: texts.pop("component")} | {
                outfile.tagged(part): text for part, text in texts.items()
            }
        from gtbkg.products.maps import map_bytes

        return {outfile: map_bytes(prediction, self.algorithm, history)}

    def _spectra(self, prediction: AnyPrediction, history: Sequence[str]) -> dict[Output, bytes]:
        if "srcfile" in self.named and prediction.observed is None:
            raise ParameterError(
                "srcfile needs the events. Give the FT1 that holds them as evfile."
            )
        count = len(prediction.exposure)
        contents = {}
        for name in self.named.keys() - {"rspfile"}:
            output = self.named[name]
            if name == "outfile":
                together = singly = spectra.background_spectra(prediction, self.covariance)
            else:
                together = spectra.source_spectra(
                    prediction, self._links(output.path, count, singly=False)
                )
                singly = spectra.source_spectra(
                    prediction, self._links(output.path, len(self.rows), singly=True)
                )
            if self.algorithm == "PHA1":
                contents[output] = spectra.type_i_bytes(prediction, together, 0, history)
            else:
                contents[output] = spectra.type_ii_bytes(prediction, together, history)
            for row in self.rows:
                contents[output.tagged(row + 1)] = spectra.type_i_bytes(
                    prediction, singly, row, history
                )
        if self.link:
            from gtbkg.products.linking import linked_bytes

            assert isinstance(prediction, Prediction) and prediction.selection.gtbin_product
            file = prediction.selection.gtbin_product.file
            contents[Output("phafile", file.path, kind=SPECTRUM)] = linked_bytes(
                file, self._links(file.path, count, singly=False)
            )
        return contents

    def _responses(self, prediction: AnyPrediction, history: Sequence[str]) -> dict[Output, bytes]:
        if "rspfile" not in self.named:
            return {}
        from gtbkg.products.response import compute_response, response_bytes

        assert isinstance(prediction, Prediction)
        response = compute_response(prediction)
        output = self.named["rspfile"]
        files = {output: range(len(prediction.exposure))} | {
            output.tagged(r + 1): range(r, r + 1) for r in self.rows
        }
        return {
            file: response_bytes(prediction, response, rows, history)
            for file, rows in files.items()
        }

    def _warn_of_long_links(self, spectrum_path: str, parameter: str) -> None:
        """A type I spectrum holds its links in keywords; a type II one has columns of any width."""
        if self.algorithm == "PHA2" and not (self.rows and parameter == "srcfile"):
            return
        for link, names in self._links(spectrum_path, len(self.rows) or 1, bool(self.rows)).items():
            if (length := len(names[-1]) + names[-1].count("'")) > _MAX_CARD_STRING:
                target = "outfile" if link == "BACKFILE" else "llersp" if self.llersp else "rspfile"
                warn(
                    f"{link} in {parameter} has {length} characters, and one FITS card holds "
                    f"{_MAX_CARD_STRING}. grppha and some other programs cut it short. Give "
                    f"{target} a shorter name, or one in the directory of {parameter}."
                )

    def _links(self, spectrum_path: str, count: int, singly: bool) -> dict[str, list[str]]:
        """BACKFILE and RESPFILE for each row, relative to the spectrum so that the set can be
        moved.
        """
        folder = os.path.dirname(os.path.abspath(spectrum_path))
        targets = self.named | ({"llersp": Output("llersp", self.llersp)} if self.llersp else {})
        return {
            link: self._names(link, targets[parameter], folder, count, singly)
            for parameter, link in _LINKED.items()
            if parameter in targets
        }

    def _names(self, link: str, output: Output, folder: str, count: int, singly: bool) -> list[str]:
        relative = output._replace(path=os.path.relpath(output.path, folder))
        if printable(relative.path) != relative.path:
            raise OutputError(
                f"{output} cannot be named in {link}: FITS allows only ASCII. Choose a name "
                "without other characters."
            )
        if output.parameter == "llersp":
            return [relative.path] * count
        numbers = range(1, count + 1)
        if singly:
            return [relative.tagged(n).path for n in numbers]
        if self.algorithm == "PHA2":
            return [f"{relative.path}{{{n}}}" for n in numbers]
        return [relative.path] * count
