"""A calibrated model's systematic errors. Each shrinks only as far as the data constrain it."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.plan import Plan
from gtbkg.calibrate.result import Calibration, with_notes
from gtbkg.calibrate.start.scratch import UNMEASURED_ERROR
from gtbkg.lat.cuts import UNBOUNDED
from gtbkg.lat.gti import Gti
from gtbkg.model.budget import EVENTS_TO_CONFIRM, IRREDUCIBLE, USUAL_L, Error
from gtbkg.model.components import ISO, Model
from gtbkg.model.coordinates import MCILWAIN_L
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# The least error claimed for energies that no data reached.
_EXTRAPOLATED = 0.3
# A broad band of counts says next to nothing about energies (MeV) above this.
_MAPS_REACH = 10_000.0
# Events that span less than this (s) give the particle rate of their own days.
_FEW_DAYS = 30 * 86400


def with_errors(plan: Plan, result: Calibration) -> Model:
    """Return the fitted model with its systematic error, error budget and provisional flag updated.

    A `syserr` in the settings replaces them all, except at energies that no data reached.
    """
    model, settings, counts = result.model, plan.settings, result.counts
    systematic, validity, notes = model.systematic, model.validity, []
    if plan.start.from_scratch:
        is_reached = validity.energy.contains(model.energy_bins.log_centre)
        is_reached &= bool(plan.events) | (model.energy_bins.log_centre < _MAPS_REACH)
        systematic = np.where(is_reached, UNMEASURED_ERROR, _EXTRAPOLATED)
        notes = [
            f"SYSERR: not measured; {UNMEASURED_ERROR} is assumed. Run gtbkgval, then set syserr."
        ]
    if counts is not None and "ISO" in settings.components:
        prior = np.ones(len(systematic)) if plan.start.from_scratch and plan.events else systematic
        narrowed = (prior**-2.0 + _nearby(model, result.resolved)) ** -0.5
        systematic = np.maximum(narrowed, min(systematic.min(), UNMEASURED_ERROR))
        validity = replace(
            validity,
            provisional=validity.provisional and bool(counts[ISO].sum() < EVENTS_TO_CONFIRM),
        )
    if counts is not None and plan.events:
        model = replace(model, budget=_shrunk(model.budget, counts, settings.components))
    if plan.events and "ISO" in settings.components:
        span = Range(*Gti.of_all([sample.ft1.gti for sample in plan.events]).span)
        validity = replace(validity, time=span if span.high - span.low < _FEW_DAYS else UNBOUNDED)
    if settings.syserr is not None:
        # It is measured as the whole error, so it takes the budget's place.
        is_known = validity.energy.contains(model.energy_bins.log_centre)
        is_known &= (systematic < _EXTRAPOLATED) | (not plan.start.from_scratch)
        systematic = np.maximum(settings.syserr, _EXTRAPOLATED * ~is_known)
        model, notes = (
            replace(model, budget=()),
            [f"SYSERR: {settings.syserr:g}, as given to gtbkgcalib."],
        )
    return with_notes(replace(model, systematic=systematic, validity=validity), notes)


def _nearby(model: Model, counts: Array | float) -> Array:
    """The counts within about a factor of two of each bin's energy: a fit's corrections span that."""
    energy = np.log(model.energy_bins.log_centre)
    weights = np.clip(1 - np.abs(energy[:, None] - energy) / np.log(2), 0, 1)
    return weights @ (counts * np.ones(len(energy)))


def _shrunk(budget: tuple[Error, ...], counts: Array, fitted: tuple[str, ...]) -> tuple[Error, ...]:
    """The budget, narrowed by the Fisher information of `counts` (component, energy bin, L).

    Only the sum over components is taken to be observed. The fraction IRREDUCIBLE of each entry remains.
    """
    if not budget:
        return ()
    l_offset = MCILWAIN_L.nodes - USUAL_L
    shifts = np.array(
        [
            (np.tensordot(e.applies, counts, 1) * e.sigma[:, None] * l_offset**e.is_per_l).ravel()
            for e in budget
        ]
    )
    information = ratio(shifts, counts.sum(axis=0).ravel()) @ shifts.T
    variance_left = np.diag(np.linalg.inv(np.eye(len(budget)) + information))
    factors = np.sqrt(IRREDUCIBLE**2 + (1 - IRREDUCIBLE**2) * variance_left)
    return tuple(
        replace(e, sigma=e.sigma * factor, basis="narrowed by a fit to events")
        if e.component in fitted and factor < 0.99
        else e
        for e, factor in zip(budget, factors, strict=True)
    )
