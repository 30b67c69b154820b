"""The response to a point source: the CALDB's, or else the simpler one in the model file."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.errors import InputError, warn
from gtbkg.lat.irfs.area import EffectiveArea
from gtbkg.lat.irfs.caldb import Irfs, TypeResponse, load_irfs
from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.lat.irfs.psf import RADII, Psf
from gtbkg.model.components import Model, Response
from gtbkg.model.coordinates import COS_THETA, tan_phi
from gtbkg.response.fisheye_formula import fisheye_table
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array, linear_weights

MODEL_RESPONSE = "MODEL"


def caldb_if_any(selection: Selection, subject: str) -> Irfs | None:
    """The CALDB's IRFs for the selection, or None if the model's own response must stand in.

    In that case it warns, in a sentence that starts with `subject`.
    """
    try:
        return load_irfs(selection.irfs, selection.observation.cuts.event_class)
    except InputError as error:
        if not selection.model.response.psf_weights.any():
            raise  # The model was built without IRFs, so it has none to offer.
        warn(f"{subject} has the model's own response, without energy dispersion. {error}")
        return None


def model_irfs(model: Model) -> Irfs:
    """The response that a model file holds, as IRFs of one event type.

    They have one PSF for all angles, the fisheye shift of `fisheye_table`, and no energy dispersion.
    """
    response, log_edges = model.response, np.log10(model.energy_edges)
    response = replace(response, area=response.source_area())
    area = response.area.values.mean(axis=1) / 1e4
    grid = IrfGrid(log_edges, np.linspace(0, 1, COS_THETA.size + 1), {"EFFAREA": area})
    contained = response.containment(RADII).T[None].repeat(2, axis=0)
    psf = Psf(IrfGrid(log_edges, np.linspace(0, 1, 3), {}), contained, fisheye_table(model))
    return Irfs(MODEL_RESPONSE, [TypeResponse(_ModelArea(grid, None, None, response), psf, None)])


@dataclass(frozen=True, eq=False)
class _ModelArea(EffectiveArea):
    """An effective area whose dependence on azimuth and live fraction is the model's."""

    response: Response

    def azimuth_factor(self, energy: Array, cos_theta: Array, phi: Array) -> Array:
        cosines, phi = np.broadcast_arrays(cos_theta[:, None], np.radians(phi))
        area = self.response.area.at(cosines.ravel(), tan_phi(np.cos(phi), np.sin(phi)).ravel())
        mean = linear_weights(cosines.ravel(), COS_THETA.nodes) @ self.grid.columns["EFFAREA"]
        factor = (area + 1e-6) / (1e4 * mean + 1e-6) @ self.grid.energy_weights(energy).T
        return factor.reshape(*cosines.shape, len(energy))

    def efficiency(self, energy: Array) -> Array:
        return self.response.efficiency @ self.grid.energy_weights(energy).T
