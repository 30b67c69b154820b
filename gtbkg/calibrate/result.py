"""What a calibration returns: the model, and the data behind its report."""

from dataclasses import dataclass, field, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate import sky_cells
from gtbkg.lat.cuts import Cuts, Range
from gtbkg.model.components import Model
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, LIMB_ZENITH
from gtbkg.model.table import Axis, Table

# How far a model may be used when it was fitted through the limb itself.
_USABLE_ZMAX = 105.0
_COVERAGE_AXES = Axis(-90, 3, 61), Axis(0, 3, 120, periodic=True)


@dataclass(frozen=True, eq=False)
class Calibration:
    """`theta` maps a label to (degrees, counts per degree). `rates` is (L, rate, error), the last
    two with shape (L, energy). `observations` has rows of (MET, observed, expected)."""

    model: Model
    summary: list[str]
    events: int = 0
    theta: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    rates: tuple[Array, Array, Array] | None = None
    observations: Array | None = None


def with_experience(
    model: Model, cuts: list[Cuts], conditions: Array, sky_exposure: Array | None
) -> Model:
    """Widen the model's validity to what these data showed. `conditions` has a row per file."""
    old = model.validity
    zmax = max(c.zenith.high for c in cuts)
    energy = (
        Range(min(c.energy.low for c in cuts), max(c.energy.high for c in cuts))
        & model.energy_bins.span
    )
    validity = replace(
        old,
        zmax=max(old.zmax, zmax if zmax < LIMB_ZENITH else _USABLE_ZMAX),
        energy=Range(min(old.energy.low, energy.low), max(old.energy.high, energy.high)),
        mcilwain_l=Range(
            float(min(old.mcilwain_l.low, conditions[:, 1].min())),
            float(max(old.mcilwain_l.high, conditions[:, 2].max())),
        ),
        max_rocking=float(max(old.max_rocking, conditions[:, 3].max())),
    )
    sky = model.sky
    if sky_exposure is not None:
        depth = sky_exposure.reshape(sky_cells.SHAPE) / sky_cells.sky_cell_areas()
        seen = Table(
            (GALACTIC_B, GALACTIC_L), (depth > 0.02 * np.median(depth[depth > 0]))[..., None]
        )
        covered = np.maximum(seen.on(*_COVERAGE_AXES), sky.coverage.on(*_COVERAGE_AXES))
        coverage = (
            Table.constant(np.ones(1), 2) if covered.all() else Table(_COVERAGE_AXES, covered)
        )
        sky = replace(sky, coverage=coverage)
    return replace(model, validity=validity, sky=sky)


def with_notes(model: Model, notes: list[str]) -> Model:
    """Notes begin with their subject and a colon; a new one replaces the old on that subject."""
    subjects = {note.partition(":")[0] for note in notes}
    kept = [note for note in model.notes if note.partition(":")[0] not in subjects]
    return replace(model, notes=(*kept, *notes))
