"""Which files an estimate writes, what they are called, and how they name one another."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from gtbkg.checks import Checked, given, one_of, within
from gtbkg.errors import OutputError, ParameterError, warn
from gtbkg.estimate.prediction import Prediction
from gtbkg.files.fits_output import printable
from gtbkg.files.kinds import LIGHT_CURVE, RESPONSE, SPECTRUM
from gtbkg.files.outputs import Output
from gtbkg.model.components import COMPONENTS
from gtbkg.products import spectra
from gtbkg.selection import limits
from gtbkg.selection.selection import Selection

_LINKED = {"BACKFILE": "outfile", "RESPFILE": "rspfile"}
_LONGEST_VALUE = 68


@dataclass(frozen=True)
class OutputOptions(Checked):
    """The kind of output, the component and the error that it holds, and further copies of it."""

    algorithm: str = one_of("AUTO", "PHA1", "PHA2", "LC", "CMAP", "CCUBE", "HEALPIX", "GTLIKE")
    component: str = one_of("TOTAL", *COMPONENTS)
    syserr: float | None = within(0, 1)
    split: bool = False
    link: bool = False
    covariance: bool = True

    def kinds(self, has_cmap: bool) -> dict[str, str | None]:
        """What each file will hold. A predicted map is not of the kind of a map of counts."""
        spectrum = None if has_cmap else SPECTRUM
        outfile = {"AUTO": spectrum, "PHA1": spectrum, "PHA2": spectrum, "LC": LIGHT_CURVE}
        return {"outfile": outfile.get(self.algorithm), "srcfile": SPECTRUM, "rspfile": RESPONSE}


@dataclass(frozen=True, eq=False)
class FileSet:
    """`named` are the outputs that parameters name; `rows` are the intervals also written singly."""

    algorithm: str
    named: dict[str, Output]
    rows: range
    link: bool
    covariance: bool

    @classmethod
    def plan(cls, selection: Selection, named: dict[str, Output], options: OutputOptions) -> Self:
        split, link = options.split, options.link
        asked = [
            *sorted(named.keys() - {"outfile"}),
            *given(split=split or None, link=link or None),
        ]
        if asked and selection.algorithm not in ("PHA1", "PHA2"):
            raise ParameterError(
                f"{asked[0]} goes with spectra, not with algorithm={selection.algorithm}. Drop it."
            )
        if link and not ("outfile" in named and selection.mirrors_spectrum):
            raise ParameterError(
                "link=yes needs phafile and outfile, with no cut or time bins that phafile lacks."
            )
        count = len(selection.observation.intervals) * (split and selection.algorithm == "PHA2")
        limits.check_size(count, limits.TYPE_I_FILES, "type I files", "split=yes")
        files = cls(selection.algorithm, named, range(count), link, options.covariance)
        if "srcfile" in named:
            files._warn_of_long_links(named["srcfile"].path, "srcfile")
        if link and selection.template:
            files._warn_of_long_links(selection.template.file.path, "phafile")
        return files

    @property
    def outputs(self) -> list[Output]:
        """Every new file."""
        singles = [output.tagged(row + 1) for output in self.named.values() for row in self.rows]
        parts = ("iso", "sky") if self.algorithm == "GTLIKE" else ()
        return [
            *self.named.values(),
            *singles,
            *(o.tagged(part) for o in self.named.values() for part in parts),
        ]

    def contents(self, prediction: Prediction, history: Sequence[str]) -> dict[Output, bytes]:
        if self.algorithm in ("PHA1", "PHA2"):
            return self._spectra(prediction, history) | self._responses(prediction, history)
        if "outfile" not in self.named:
            return {}
        outfile = self.named["outfile"]
        if self.algorithm == "LC":
            from gtbkg.products.light_curve import light_curve_bytes

            return {outfile: light_curve_bytes(prediction, history)}
        if self.algorithm == "GTLIKE":
            from gtbkg.products.gtlike import gtlike_templates

            texts = gtlike_templates(prediction)
            return {outfile: texts.pop("component")} | {
                outfile.tagged(part): text for part, text in texts.items()
            }
        from gtbkg.products.maps import map_bytes

        return {outfile: map_bytes(prediction, history)}

    def _spectra(self, prediction: Prediction, history: Sequence[str]) -> dict[Output, bytes]:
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

            assert prediction.selection.template is not None
            file = prediction.selection.template.file
            contents[Output("phafile", file.path, kind=SPECTRUM)] = linked_bytes(
                file, self._links(file.path, count, singly=False)
            )
        return contents

    def _responses(self, prediction: Prediction, history: Sequence[str]) -> dict[Output, bytes]:
        if "rspfile" not in self.named:
            return {}
        from gtbkg.products.response import compute_response, response_bytes

        response = compute_response(prediction)
        output = self.named["rspfile"]
        files = {output: range(len(prediction.exposure))} | {
            output.tagged(r + 1): range(r, r + 1) for r in self.rows
        }
        return {
            file: response_bytes(prediction, response, rows, history)
            for file, rows in files.items()
        }

    def _warn_of_long_links(self, source: str, parameter: str) -> None:
        """A type I spectrum holds its links in keywords; a type II one has columns of any width."""
        if self.algorithm == "PHA2" and not (self.rows and parameter == "srcfile"):
            return
        for link, names in self._links(source, len(self.rows) or 1, bool(self.rows)).items():
            if (length := len(names[-1]) + names[-1].count("'")) > _LONGEST_VALUE:
                warn(
                    f"{link} in {parameter} has {length} characters, and one FITS card holds "
                    f"{_LONGEST_VALUE}. grppha and some other programs cut it short. Give "
                    f"{_LINKED[link]} a shorter name, or one in the directory of {parameter}."
                )

    def _links(self, source: str, count: int, singly: bool) -> dict[str, list[str]]:
        """Names as seen from the source spectrum's directory, so that the set can be moved."""
        folder = os.path.dirname(os.path.abspath(source))
        return {
            link: self._names(link, self.named[parameter], folder, count, singly)
            for link, parameter in _LINKED.items()
            if parameter in self.named
        }

    def _names(self, link: str, output: Output, folder: str, count: int, singly: bool) -> list[str]:
        relative = output._replace(path=os.path.relpath(output.path, folder))
        if printable(relative.path) != relative.path:
            raise OutputError(
                f"{output} cannot be named in {link}: FITS allows only ASCII. Choose a name "
                "without other characters."
            )
        numbers = range(1, count + 1)
        if singly:
            return [relative.tagged(n).path for n in numbers]
        if self.algorithm == "PHA2":
            return [f"{relative.path}{{{n}}}" for n in numbers]
        return [relative.path] * count
