"""What the public functions share: their argument types, the fallback model and the last step."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.event_class import EventClass
from gtbkg.model.components import Model

if TYPE_CHECKING:
    from datetime import datetime

    from astropy.time import Time
    from astropy.units import Quantity

Number: TypeAlias = "float | Quantity | str"
TimeLike: TypeAlias = "float | Quantity | Time | datetime | str"
NEEDS_FT2 = "to name the FT2 spacecraft file"


def derived_model(event_class: EventClass) -> Model | None:
    """Return a model derived from the CALDB for a class that has no shipped one, if that can be."""
    from gtbkg.calibrate.start import on_demand

    return on_demand.derived_model(event_class)


def finish(contents: dict[Output, bytes], report: list[str], notes: Sequence[str] = ()) -> None:
    """Write the outputs, all or none, and log any report with the `notes` and the outputs' names."""
    write_outputs(contents)
    if report:
        names = sorted(output.path for output in contents)
        more = f" and {len(names) - 6} more" if len(names) > 6 else ""
        wrote = [f"Wrote {', '.join(names[:6])}{more}"] if names else []
        noted = [f"Note:         {message}" for message in notes]
        logging.getLogger("gtbkg").info("\n".join([*report, *noted, *wrote]))
