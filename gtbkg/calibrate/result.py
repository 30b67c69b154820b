"""What a calibration returns: the model, and the data behind its report."""

from dataclasses import dataclass, field, replace

from gtbkg.model.components import Model
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted model, the lines of its summary, and the data for its figure.

    `events` is the number of events fitted. `counts` are the fitted counts by (component, energy bin,
    L cell). `resolved` are the counts in each energy bin that came from bands narrow enough to
    measure a spectrum.

    `theta` maps a curve's label to (θ in degrees, counts per degree). `rates` is (McIlwain L,
    whole-sky rate in Hz, its error), the last two with shape (L, energy bin). `observations` has rows
    of (MET, observed counts, expected counts).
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
    """Return the model with these notes added, each in place of any older one on its subject.

    A note begins with its subject and a colon, as in "ISO: fitted to 1,000 events".
    """
    subjects = {note.partition(":")[0] for note in notes}
    kept = [note for note in model.notes if note.partition(":")[0] not in subjects]
    return replace(model, notes=(*kept, *notes))
