"""Which files an estimate writes, what they are called, and how they name one another."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.errors import OutputError, ParameterError, warn
from gtbkg.files.fits_output import printable
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import LIGHT_CURVE, RESPONSE, SPECTRUM
from gtbkg.files.outputs import Output
from gtbkg.io import spectra, xspec_script
from gtbkg.lat.binned import Spectrum
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.model.budget import COMPONENTS
from gtbkg.selection import limits
from gtbkg.selection.gtbin_product import covers_product
from gtbkg.selection.selection import Selection
from gtbkg.utils.checks import Checked, given, one_of, within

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

    `named` maps a parameter, such as "srcfile", to its output, and `script` is xcmfile. `rows` are the
    intervals that are written as type I files; with `is_only_split`, they are written in no other way.
    `linked` is the `phafile` in which to name the outputs. `llersp` is the path of an official LLE
    response, which is not written, and `matrices` is what follows it in each row's RESPFILE.
    """

    algorithm: str
    named: dict[str, Output]
    script: Output | None
    rows: range
    is_only_split: bool
    linked: InputFile | None
    covariance: bool
    llersp: str | None
    matrices: Sequence[str]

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
        phafile, llersp, matrices = None, None, []
        if isinstance(selection, Selection):
            phafile = selection.gtbin_product if selection.matches_phafile else None
            _check_goes_with_phafile(selection, algorithm, named)
        elif selection.response:
            llersp = selection.response.file.path
            matrices = [f"{{{number}}}" for number in selection.matrices]
        if link and not ("outfile" in named and phafile):
            raise ParameterError(
                "link=yes needs phafile and outfile, with no cut or time bins that phafile lacks."
            )
        is_only_split = algorithm == "PHA2" and len(selection.channels) == 1 and bool(named)
        if is_only_split and (link or not split):
            raise ParameterError(
                "A type II spectrum of one channel crashes XSPEC, and threeML refuses it. Give "
                "split=yes, without link, for a type I file of each interval; or algorithm=LC for a "
                "light curve."
            )
        count = len(selection.observation.intervals) * (split and algorithm == "PHA2")
        limits.check_size(count, limits.TYPE_I_FILES, "type I files", "split=yes")
        files = cls(
            algorithm=algorithm,
            named={name: output for name, output in named.items() if name != "xcmfile"},
            script=named.get("xcmfile"),
            rows=range(count),
            is_only_split=is_only_split,
            linked=phafile.file if link and phafile else None,
            covariance=options.covariance,
            llersp=llersp,
            matrices=matrices,
        )
        if "srcfile" in named:
            files._warn_of_long_links(named["srcfile"].path, "srcfile")
        if files.linked:
            files._warn_of_long_links(files.linked.path, "phafile")
        if files.script:
            xspec_script.check_name(files._fitted.parameter, files._fitted.path)
        return files

    @property
    def outputs(self) -> list[Output]:
        """Every file that may be created, with those of `split` and the parts of a template."""
        singles = [output.tagged(row + 1) for output in self.named.values() for row in self.rows]
        parts = ("iso", "sky") if self.algorithm == "GTLIKE" else ()
        return [
            *self.named.values(),
            *singles,
            *(o.tagged(part) for o in self.named.values() for part in parts),
            *([self.script] if self.script else []),
        ]

    def summary(self) -> list[str]:
        """Return the terminal's line on how to run the XSPEC script, if there is one."""
        if not self.script:
            return []
        script = os.path.relpath(self.script.path, self._folder)
        return [f"XSPEC:        start it in {self._folder}, and type @{script}"]

    def contents(self, prediction: AnyPrediction, history: Sequence[str]) -> dict[Output, bytes]:
        """Return the bytes of each file, and of the linked `phafile`. Nothing is written yet."""
        if self.algorithm in ("PHA1", "PHA2"):
            return self._for_fitting(prediction, history)
        if "outfile" not in self.named:
            return {}
        outfile = self.named["outfile"]
        if self.algorithm == "LC":
            from gtbkg.io.light_curve import light_curve_bytes

            return {outfile: light_curve_bytes(prediction, history, self.covariance)}
        assert isinstance(prediction, Prediction)
        if self.algorithm == "GTLIKE":
            from gtbkg.io.gtlike import gtlike_templates

            texts = gtlike_templates(prediction)
            return {outfile: texts.pop("component")} | {
                outfile.tagged(part): text for part, text in texts.items()
            }
        from gtbkg.io.maps import map_bytes

        return {outfile: map_bytes(prediction, self.algorithm, history)}

    @property
    def _fitted(self) -> Output:
        """The spectrum that the script loads. It must name a background and a response."""
        spectrum = self.named.get("srcfile") or (
            self.linked and Output("phafile", self.linked.path)
        )
        if not (spectrum and "outfile" in self.named and ("rspfile" in self.named or self.llersp)):
            raise ParameterError(
                "xcmfile needs a spectrum, its background and its response. Give srcfile (or phafile "
                "and link=yes), outfile, and rspfile (or for LLE, llersp)."
            )
        return spectrum

    @property
    def _folder(self) -> str:
        """Where that spectrum's links count from."""
        return os.path.dirname(os.path.abspath(self._fitted.path))

    def _for_fitting(
        self, prediction: AnyPrediction, history: Sequence[str]
    ) -> dict[Output, bytes]:
        contents = self._spectra(prediction, history)
        has_exposure = prediction.exposure > 0
        if "rspfile" in self.named:
            from gtbkg.io.response import response_bytes
            from gtbkg.response.source_exposure import compute_response

            assert isinstance(prediction, Prediction)
            response = compute_response(prediction)
            has_exposure &= response.is_in_view
            output = self.named["rspfile"]
            if not self.is_only_split:
                every_row = range(len(has_exposure))
                contents[output] = response_bytes(prediction, response, every_row, history)
            for row in self.rows:
                contents[output.tagged(row + 1)] = response_bytes(
                    prediction, response, [row], history
                )
        elif self.script:
            has_exposure &= prediction.counts().any(axis=1)
        if self.script:
            singly = bool(self.rows) and "srcfile" in self.named
            names = self._names("xcmfile", self._fitted, self._folder, len(has_exposure), singly)
            contents[self.script] = xspec_script.script_bytes(
                prediction, self._folder, names, has_exposure
            )
        return contents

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
            elif not self.is_only_split:
                contents[output] = spectra.type_ii_bytes(prediction, together, history)
            for row in self.rows:
                contents[output.tagged(row + 1)] = spectra.type_i_bytes(
                    prediction, singly, row, history
                )
        if file := self.linked:
            from gtbkg.io.linking import linked_bytes

            contents[Output("phafile", file.path, kind=SPECTRUM)] = linked_bytes(
                file, self._links(file.path, count, singly=False)
            )
        return contents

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
            return [relative.path + matrix for matrix in self.matrices or [""] * count]
        numbers = range(1, count + 1)
        if singly:
            return [relative.tagged(n).path for n in numbers]
        if self.algorithm == "PHA2":
            return [f"{relative.path}{{{n}}}" for n in numbers]
        return [relative.path] * count


def _check_goes_with_phafile(
    selection: Selection, algorithm: str, named: dict[str, Output]
) -> None:
    """Refuse a background spectrum that would be fitted with a `phafile` of other events."""
    spectrum = selection.gtbin_product
    if not isinstance(spectrum, Spectrum) or algorithm not in ("PHA1", "PHA2"):
        return
    observation = selection.observation
    is_whole = selection.rois.roialg == "CIRCLE" and covers_product(
        spectrum, observation.cuts, observation.gti
    )
    # A spectrum that records no ROI may have lost its cuts, which the parameters then restore.
    if "outfile" in named and "srcfile" not in named and spectrum.cuts.circles and not is_whole:
        raise ParameterError(
            f"The parameters narrow the selection of {spectrum.file}, so outfile would not be its "
            "background. Make the cut with gtselect before gtbin, or add srcfile for a spectrum to match."
        )
