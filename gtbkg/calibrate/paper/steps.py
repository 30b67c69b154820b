"""method=PAPER: the steps of Vasileiou (2013), §4, in order."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.paper import earth_and_sky, instrument
from gtbkg.calibrate.paper.reduction import INNER_THETA, THETA
from gtbkg.calibrate.plan import Plan
from gtbkg.calibrate.result import Calibration
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.calibrate.start.scratch import NOTHING_FITTED, UNMEASURED_ERROR
from gtbkg.calibrate.start.sky import sky_by_energy
from gtbkg.calibrate.time_residuals import TimeResiduals
from gtbkg.calibrate.validity import with_fitted_range
from gtbkg.calibrate.workdir import ReducedFile
from gtbkg.errors import InputError, ParameterError
from gtbkg.lat.cuts import ANY_ANGLE
from gtbkg.model.budget import COMPONENTS
from gtbkg.model.components import Isotropic, Model
from gtbkg.model.coordinates import MCILWAIN_L
from gtbkg.model.table import Table
from gtbkg.parallel.workers import Workers
from gtbkg.selection.observation import ExposureScale
from gtbkg.sky.circle import WHOLE_SKY
from gtbkg.utils.arrays import Array

# Above this rocking angle the paper finds its method biased.
_TRUSTED_ROCKING = 70.0
_DRIFT_SPACING = 4.0
# The weight, in events, of "no drift" in each week.
_PRIOR_COUNTS = 10.0


def check_all_sky(plan: Plan, components: tuple[str, ...]) -> None:
    """Refuse data or components that the paper's method cannot fit."""
    if components != COMPONENTS:
        raise ParameterError("component: method=PAPER fits every component. Use method=JOINT.")
    first = plan.events[0].cuts
    for sample in plan.events:
        cuts = sample.cuts
        if (
            cuts.circles
            or cuts.theta != ANY_ANGLE
            or cuts.zenith.low
            or (cuts.zenith, cuts.energy) != (first.zenith, first.energy)
        ):
            raise sample.ft1.file.error(
                "does not suit method=PAPER, which needs all-sky events with no cut on THETA, and "
                "the same zenith and energy cuts in every file. Use method=JOINT."
            )


def follow_paper(
    plan: Plan, reduced: list[ReducedFile], workers: Workers, supplied: ExposureScale | None
) -> Calibration:
    """Return the model that P_lat, R(L), ε_occ, P_earth, the residual sky and the drift make.

    `reduced` holds the result of `reduce_for_paper` for each of the plan's event files.
    """
    start, samples = plan.start.model, plan.events
    counts = _merged(reduced)
    if not counts["inner"].any():
        raise InputError(
            f"evfile has no events within {INNER_THETA}° of a boresight at |b| > 70°, which "
            "method=PAPER builds on. Give more data, or use method=JOINT."
        )
    zmax = samples[0].cuts.zenith.high
    flat = np.ones(len(start.energy_bins))
    pattern = instrument.instrument_pattern(counts["away"], start.isotropic.instrument)
    rates = instrument.measured_rates(counts["inner"], counts["inner_time"], pattern)
    isotropic = Isotropic(
        rate=instrument.rate_table(*rates, start.isotropic.rate),
        instrument=pattern,
        earth=Table.constant(flat, 2),
        east_west=Table.constant(0 * flat),
        efficiency=np.array([flat, 0 * flat]),
        occultation=instrument.occultation(pattern, zmax),
    )
    model = replace(
        start,
        isotropic=isotropic,
        response=replace(start.response, area=start.response.true_area),
        limb=Table.constant(0 * flat, 2),
        drift=Table.constant(flat),
        validity=replace(
            NOTHING_FITTED, zmax=zmax, limb_error=0.0, provisional=start.validity.provisional
        ),
        method="PAPER",
        budget=(),
        systematic=np.maximum(start.systematic, UNMEASURED_ERROR if start.budget else 0),
    )
    earth = earth_and_sky.earth_pattern(model, counts["earth"], samples, workers)
    model = replace(model, isotropic=replace(isotropic, earth=earth))

    scale = sky_cells.exposure_scale_on_cells(model, supplied, samples) if supplied else None
    sky, exposure_depth = earth_and_sky.residual_sky(model, counts["sky"], samples, workers, scale)
    sky = np.where(np.isnan(sky), 0 if plan.start.from_scratch else _whole_sky(start), sky)
    bare = start.sky.with_sources(slice(0))
    model = replace(model, sky=sky_by_energy(bare, sky.reshape(-1, *sky_cells.SHAPE)))

    observed = [file.observed for file in reduced]
    residuals = TimeResiduals.of(
        model, sky * (1 if scale is None else scale), samples, observed, _DRIFT_SPACING, workers
    )
    seen = [file.conditions for file in reduced]
    conditions = [c._replace(rocking=min(c.rocking, _TRUSTED_ROCKING)) for c in seen]
    model = with_fitted_range(
        replace(model, drift=_drift(residuals)), plan.cuts, conditions, exposure_depth
    )

    total = int(counts["sky"].sum())
    by_energy = counts["sky"].sum(axis=1)
    # The paper takes its isotropic data set to be all isotropic.
    by_component = np.multiply.outer([1, 0, 0], counts["inner"])
    notes = _notes(counts, residuals)
    away = counts["away"].sum(axis=(0, 1))
    towards = counts["towards"].sum(axis=0)
    theta = {"all": away + towards, "away from the Earth": away, "towards the Earth": towards}
    return Calibration(
        replace(model, notes=tuple(notes)),
        [f"{total:,} events", *notes],
        total,
        by_component,
        by_energy,
        {label: (THETA.nodes, values) for label, values in theta.items()},
        (MCILWAIN_L.nodes, *rates),
        residuals.totals(),
    )


def _merged(reduced: list[ReducedFile]) -> dict[str, Array]:
    totals: dict[str, Array] = {}
    for file in reduced:
        for name, values in file.load(
            "away", "towards", "inner", "inner_time", "earth", "sky"
        ).items():
            totals[name] = totals.get(name, 0) + values.astype(float)
    return totals


def _whole_sky(model: Model) -> Array:
    sky = diffuse_on_cells(model) + sky_cells.sources_on_cells(model, (WHOLE_SKY,))
    return sky.reshape(len(sky), -1)


def _drift(residuals: TimeResiduals) -> Table:
    """1 - ρ, where ρ = (estimated - actual) / estimated over each week's observations."""
    axis, observed, expected = residuals.by_week()
    return Table((axis,), (observed + _PRIOR_COUNTS) / (np.maximum(expected, 0) + _PRIOR_COUNTS))


def _notes(counts: dict[str, Array], residuals: TimeResiduals) -> list[str]:
    return [
        f"ISO: P_lat from {counts['away'].sum():,.0f} events, R(L) from {counts['inner'].sum():,.0f} and "
        f"P_earth from {counts['earth'].sum():,.0f}, all taken with the boresight at |b| > 70 degrees.",
        "SKY: the residual counts over the exposure, not smoothed; it can be negative.",
        f"LIMB: none, so estimates are too low above {_TRUSTED_ROCKING:g} degrees of rocking.",
        residuals.describe(),
    ]
