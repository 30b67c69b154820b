"""One call of a tool's function: the record of its arguments, and the outputs that it may write."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from gtbkg.api.arguments import Settings, is_text, settings
from gtbkg.errors import ParameterError, Remarks
from gtbkg.files.inputs import paths_read
from gtbkg.files.outputs import PLOT_FORMATS, Output, check_outputs
from gtbkg.io.run import Run
from gtbkg.utils import values
from gtbkg.utils.checks import Checked, Declaration, within

Signature = ParamSpec("Signature")
Returned = TypeVar("Returned")


@dataclass(frozen=True)
class Standard(Checked):
    """The parameters that every Fermitool has."""

    chatter: int = within(0, 4, default=0)
    clobber: bool = True
    debug: bool = False
    gui: bool = False
    mode: str = "ql"


class Call:
    """The arguments of one call, kept only to be recorded in its outputs and to protect its inputs."""

    def __init__(
        self, tool: str, bound: inspect.BoundArguments, declarations: dict[str, Declaration]
    ) -> None:
        self._tool = tool
        self._given = {name: value for name, value in bound.arguments.items() if name != "center"}
        self._defaults = {name: one.default for name, one in bound.signature.parameters.items()}
        self._declarations = declarations
        self._outputs: list[str] = []
        self.standard = Standard()

    def begin(
        self, chatter: object, clobber: object, debug: object, gui: object, mode: object
    ) -> None:
        """Take the standard parameters."""
        self.standard = self.settings(
            Standard, chatter=chatter, clobber=clobber, debug=debug, gui=gui, mode=mode
        )

    @property
    def chatter(self) -> int:
        return self.standard.chatter

    def settings(self, kind: type[Settings], **given: object) -> Settings:
        """Return what `arguments.settings` does, and record its numbers in their own units."""
        found = settings(kind, **given)
        read = {name: getattr(found, name) for name, value in given.items() if value is not None}
        self._given |= {
            name: value for name, value in read.items() if isinstance(value, int | float)
        }
        return found

    def outputs(self, kinds: Mapping[str, str | None] = {}, **paths: object) -> dict[str, Output]:
        """Return the outputs among these arguments that have a value, checked to be writable.

        `kinds` has the kind of FITS file (`files.kinds`) that an output may replace, besides its tool's.
        """
        self._outputs = list(paths)
        named = {
            name: Output.typed(name, path, self._tool, kinds.get(name))
            for name, value in paths.items()
            if (path := values.text(name, value))
        }
        if "plotfile" in named and named["plotfile"].suffix not in PLOT_FORMATS:
            raise ParameterError(
                f"{named['plotfile']} has no known format. End it in .png, .pdf or .svg."
            )
        self.check_outputs(named.values())
        return named

    def check_outputs(self, outputs: Collection[Output], *more_inputs: str) -> None:
        """Refuse outputs that cannot be written, or that are among the inputs."""
        if outputs:
            check_outputs(outputs, [*more_inputs, *self._input_paths()], self.standard.clobber)

    def run(self, remarks: Remarks) -> Run:
        """Return the record of this call, with what `recorded_warnings` collected."""
        inputs = [os.path.abspath(path) for path in self._input_paths()]
        return Run(self._tool, self.record(), remarks.warnings, remarks.notes, inputs)

    def _input_paths(self) -> list[str]:
        # Any text may be a path, unless it is one of a few fixed words.
        choices = [name for name, declared in self._declarations.items() if declared.choices]
        return [
            path
            for name, value in self._given.items()
            if is_text(value) and name not in self._outputs + choices
            for path in paths_read(name, values.text(name, value) or "")
        ]

    def record(self) -> dict[str, str]:
        """Return the arguments that have a value, as text by name."""
        shown = {
            name: values.text(name, value) if is_text(value) else " ".join(str(value).split())[:200]
            for name, value in self._given.items()
            if value is not None
        }
        return {name: words for name, words in shown.items() if words}

    def changed(self) -> dict[str, str]:
        """Return the part of `record` that is plain text or a number, and is not the default."""
        plain = {
            name: value
            for name, value in self._given.items()
            if is_text(value) or np.isscalar(value)
        }
        kept = [name for name, value in plain.items() if value != self._defaults.get(name)]
        return {name: words for name, words in self.record().items() if name in kept}

    def history(self) -> list[str]:
        """Return a name=value line for each argument that has a value, for HISTORY cards."""
        return [f"{name}={words}" for name, words in self.record().items()]


def with_defaults(function: Callable[Signature, Returned]) -> Callable[Signature, Returned]:
    """Wrap a public function so that None, INDEF or none give a keyword's default.

    An unknown keyword raises a ParameterError that names it.
    """
    known = inspect.signature(function).parameters

    def means_default(name: str, value: object) -> bool:
        if name not in known:
            raise ParameterError(f"{function.__name__} has no parameter '{name}'. See its help.")
        # calfile=none and infile=none mean no model, and not the default one.
        is_word = isinstance(value, str) and known[name].default != "DEFAULT"
        is_undefined = value is None or (is_word and values.leaves_unset(name, str(value)))
        return is_undefined and known[name].default is not inspect.Parameter.empty

    @functools.wraps(function)
    def call(*args: Signature.args, **keywords: Signature.kwargs) -> Returned:
        for name in [name for name, value in keywords.items() if means_default(name, value)]:
            del keywords[name]
        return function(*args, **keywords)

    return call


def tool(
    name: str, *kinds: type[Checked]
) -> Callable[[Callable[Concatenate[Call, Signature], Returned]], Callable[Signature, Returned]]:
    """Make the public function of a tool, whose parameters are declared by the dataclasses `kinds`.

    The function's first parameter is hidden from users, and gets the `Call`. The public function has
    the `declarations` by name, from which the command line takes its units.
    """
    kinds += (Standard,)
    declarations = {item.name: Declaration.of(item) for kind in kinds for item in fields(kind)}

    def decorate(
        function: Callable[Concatenate[Call, Signature], Returned],
    ) -> Callable[Signature, Returned]:
        whole = inspect.signature(function)
        signature = whole.replace(parameters=list(whole.parameters.values())[1:])

        @functools.wraps(function)
        def public(*args: Signature.args, **keywords: Signature.kwargs) -> Returned:
            bound = signature.bind(*args, **keywords)
            bound.apply_defaults()
            return function(Call(name, bound, declarations), *args, **keywords)

        vars(public).update(__signature__=signature, declarations=declarations)
        return with_defaults(public)

    return decorate
