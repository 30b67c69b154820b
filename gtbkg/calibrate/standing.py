"""A finished model's error and standing, and the record of how it was made."""

import os
from dataclasses import replace

import numpy as np

from gtbkg.calibrate.plan import Plan
from gtbkg.calibrate.result import with_notes
from gtbkg.calibrate.start.scratch import UNMEASURED_ERROR
from gtbkg.model.components import Model
from gtbkg.parameters import Parameters
from gtbkg.version import VERSION

# The least error claimed for energies that no data reached.
_EXTRAPOLATED_ERROR = 0.3
# A broad band of counts says next to nothing about energies (MeV) above this.
_MAPS_REACH = 10_000.0
_RECORDED = (
    "method",
    "component",
    "irfs",
    "infile",
    "isofile",
    "srcfile",
    "maskfile",
    "exclude",
    "sunrad",
    "zmin",
    "zmax",
)


def with_standing(p: Parameters, plan: Plan, model: Model, was_fitted: bool) -> Model:
    """Settle the model's error and standing, and record how it was made."""
    if was_fitted and (model.validity.provisional or plan.start.from_scratch):
        systematic = np.full(len(model.systematic), UNMEASURED_ERROR)
        model = replace(
            model, systematic=systematic, validity=replace(model.validity, provisional=False)
        )
        note = (
            f"SYSERR: not measured; {UNMEASURED_ERROR} is assumed. Run gtbkgval, then set syserr."
        )
        model = with_notes(model, [note])
    if p.given("syserr"):
        model = replace(model, systematic=np.full(len(model.systematic), p.syserr))
        model = with_notes(model, [f"SYSERR: {p.syserr:g}, as given to gtbkgcalib."])
    is_fitted = model.validity.energy.contains(model.energy_bins.log_centre)
    if plan.start.from_scratch and not plan.events:
        is_fitted &= model.energy_bins.log_centre < _MAPS_REACH
    systematic = np.where(
        is_fitted, model.systematic, np.maximum(model.systematic, _EXTRAPOLATED_ERROR)
    )

    files = [sample.source.file for sample in plan.events] + [
        sample.counts.file for sample in plan.maps
    ]
    settings = " ".join(
        f"{name}={os.path.basename(str(p.get(name)))}" for name in p.given(*_RECORDED)
    )
    made = [
        f"gtbkgcalib {VERSION} {settings}",
        *(f"  {os.path.basename(file.path)}" for file in files),
    ]
    return replace(model, systematic=systematic, history=(*model.history, *made))
