"""What a calibration returns: the model, and the data behind its report."""

from dataclasses import dataclass, field, replace

from gtbkg.arrays import Array
from gtbkg.model.components import Model


@dataclass(frozen=True, eq=False)
class Calibration:
    """`theta` maps a label to (degrees, counts per degree). `rates` is (L, rate, error), the last
    two with shape (L, energy). `observations` has rows of (MET, observed, expected).

    `counts` are the fitted ones by (component, energy, L), and `resolved` those in each energy bin
    that were counted in bands narrow enough to measure it.
    """

    model: Model
    summary: list[str]
    events: int = 0
    counts: Array | None = None
    resolved: Array | float = 0.0
    theta: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    rates: tuple[Array, Array, Array] | None = None
    observations: Array | None = None


def with_notes(model: Model, notes: list[str]) -> Model:
    """Notes begin with their subject and a colon; a new one replaces the old on that subject."""
    subjects = {note.partition(":")[0] for note in notes}
    kept = [note for note in model.notes if note.partition(":")[0] not in subjects]
    return replace(model, notes=(*kept, *notes))
