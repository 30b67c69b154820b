"""Writing outputs so that a failure leaves every file as it was."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gtbkg.errors import OutputError
from gtbkg.files.replacing import creator_tool, protected_kind

PLOT_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "ps")


class Output(NamedTuple):
    """An output file, and the parameter that named it.

    It may replace a FITS file only if that was written by `tool` or is of this `kind`. `clobber` is
    CFITSIO's leading !.
    """

    parameter: str
    path: str
    tool: str | None = None
    kind: str | None = None
    clobber: bool = False

    @classmethod
    def typed(cls, parameter: str, name: str, tool: str, kind: str | None = None) -> "Output":
        """Return the output for a name as the user typed it, with ~ expanded and a leading ! read."""
        return cls(
            parameter, os.path.expanduser(name.removeprefix("!")), tool, kind, name.startswith("!")
        )

    def __str__(self) -> str:
        return f"{self.parameter} '{self.path}'"

    @property
    def suffix(self) -> str:
        return self.path.rpartition(".")[2].lower()

    @property
    def ending(self) -> str:
        """The suffix before any .gz, in lower case."""
        return self.path.lower().removesuffix(".gz").rpartition(".")[2]

    def tagged(self, tag: object) -> "Output":
        """Return the output with a tag added to its name: grb.bak becomes grb_3.bak."""
        stem = os.path.splitext(self.path.removesuffix(".gz"))[0]
        return self._replace(path=f"{stem}_{tag}{self.path[len(stem) :]}")


def check_outputs(outputs: Iterable[Output], inputs: Iterable[str], clobber: bool) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    taken = {_identity(path): "an input" for path in inputs}
    for output in outputs:
        identity = _identity(output.path)
        folder = os.path.dirname(os.path.abspath(output.path))
        if identity in taken:
            raise OutputError(f"{output} is also {taken[identity]}. Choose another name.")
        taken[identity] = output.parameter
        if os.path.exists(output.path or ".") and not os.path.isfile(output.path):
            raise OutputError(f"{output} is not a regular file. Give a file name.")
        if not os.path.isdir(folder):
            raise OutputError(f"{output} is in a directory that does not exist. Create it first.")
        _check_replaceable(output)
        if not (clobber or output.clobber) and os.path.exists(output.path):
            raise OutputError(f"{output} exists and clobber=no. Remove it or set clobber=yes.")


def write_outputs(contents: Mapping[Output, bytes | memoryview]) -> None:
    """Write every file under a temporary name, and only then move them all into place."""
    # A file may have appeared during the work, and not every caller checks beforehand.
    for output, content in contents.items():
        _check_replaceable(output._replace(tool=output.tool or creator_tool(content)))
    staged: dict[Output, tuple[str, str]] = {}
    try:
        for output, content in contents.items():
            target = os.path.realpath(output.path)
            temporary = os.path.join(os.path.dirname(target), f".gtbkg-{os.urandom(8).hex()}")
            staged[output] = temporary, target
            with open(temporary, "xb") as stream:
                stream.write(_compressed(content) if output.path.endswith(".gz") else content)
            if os.path.exists(target):
                os.chmod(temporary, os.stat(target).st_mode)
        for output in staged:
            os.replace(*staged[output])
    except OSError as error:
        raise OutputError(
            f"{output} cannot be written ({error.strerror}). Free some space or choose "
            "another directory."
        ) from None
    finally:
        for temporary, _ in staged.values():
            with contextlib.suppress(OSError):
                os.remove(temporary)


def _check_replaceable(output: Output) -> None:
    if found := protected_kind(output.path, output.tool, output.kind):
        raise OutputError(
            f"{output} is {found}. It is not replaced, whatever clobber says. If a shell glob "
            "expanded to several files, quote it or use an @list; otherwise choose another name, "
            "or remove the file first."
        )


def _compressed(content: bytes | memoryview) -> bytes:
    import gzip

    return gzip.compress(content, compresslevel=6, mtime=0)


def _identity(path: str) -> object:
    """Equal for two paths to one file, through links of either kind."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(path.replace("\0", ""))
    return status.st_dev, status.st_ino
