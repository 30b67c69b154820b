"""The four tools as Python functions.

Each takes its tool's parameters as keywords, with the same defaults and checks, and needs no
shell, PFILES or prompt. A file parameter may be a path, an "@list" or a list of paths. Failures
raise `GtbkgError`, and warnings are `GtbkgWarning`.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gtbkg.parameters import Parameters
    from gtbkg.products.background import Background

Path = str | os.PathLike[str]
Files = Path | Sequence[Path] | None


def estimate_background(
    evfile: Files, scfile: Files, outfile: Path | None = None, **parameters: Any
) -> Background:
    """Run gtbkgest. Files are written only where they are named.

    Examples
    --------
    >>> background = estimate_background("ft1.fits", "ft2.fits", zmax=100, dtime=10)
    >>> background.counts.sum(axis=1), background.significance(per_interval=True)
    """
    from gtbkg.products.background import Background
    from gtbkg.tools.gtbkgest import run

    p = _checked("gtbkgest", parameters, evfile=evfile, scfile=scfile, outfile=outfile)
    return Background(run(p)[0], p)


def calibrate_model(evfile: Files, scfile: Files, outfile: Path, **parameters: Any) -> list[str]:
    """Run gtbkgcalib, and return its account of what the data constrained."""
    from gtbkg.tools.gtbkgcalib import run

    return run(
        _checked("gtbkgcalib", parameters, evfile=evfile, scfile=scfile, outfile=outfile)
    ).summary


def validate_model(
    evfile: Files, scfile: Files, outfile: Path | None = None, **parameters: Any
) -> Any:
    """Run gtbkgval, and return its trials as an astropy table with BIAS and SYSERR in `meta`."""
    from gtbkg.products.validation import as_table
    from gtbkg.tools.gtbkgval import run

    return as_table(
        run(_checked("gtbkgval", parameters, evfile=evfile, scfile=scfile, outfile=outfile))
    )


def simulate_events(scfile: Files, outfile: Path, **parameters: Any) -> int:
    """Run gtbkgsim, and return the number of events written."""
    from gtbkg.tools.gtbkgsim import run

    return len(run(_checked("gtbkgsim", parameters, scfile=scfile, outfile=outfile))[0].events)


def _checked(tool: str, parameters: dict[str, Any], **files: Any) -> Parameters:
    from gtbkg.tools.par.session import from_python

    return from_python(tool, {"chatter": 0, **files, **parameters})
