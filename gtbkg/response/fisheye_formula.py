"""A formula for the fisheye shift of Pass 8, for use without the CALDB.

    shift = r68 × sin θ × exp(a polynomial in 1 - cos θ, ln E and ln r68)

r68 is the radius that holds 68% of the model's own PSF, which is how one formula serves every event
class and type. data/fit_fisheye.py fits the coefficients to the CALDB's tables, and tests them.
"""

import numpy as np

from gtbkg.lat.irfs.grid import IrfGrid
from gtbkg.lat.irfs.psf import CORE_SHIFT
from gtbkg.model.components import Model
from gtbkg.selection.rois import psf_radii
from gtbkg.utils.arrays import Array

COEFFICIENTS = np.array([-4.165, 4.918, 1.134, -2.791, 2.866, -0.412, 0.449, -0.158])
# The polynomial is held at its value at the ends of these energies (MeV), between which it is fitted.
FITTED_ENERGIES = 30.0, 3000.0
_COS_EDGES = np.linspace(0.2, 1, 17)


def fisheye_table(model: Model, coefficients: Array = COEFFICIENTS) -> IrfGrid | None:
    """The formula on the model's energy bins, as a FISHEYE_CORRECTION table in radians.

    It is None for a model without a PSF, and before Pass 8, whose IRFs give no such table either.
    """
    if not (model.event_class.is_pass_8 and model.response.psf_weights.any()):
        return None
    r68, cos_theta = (
        psf_radii(model, model.energy_bins, 0.68),
        (_COS_EDGES[1:] + _COS_EDGES[:-1]) / 2,
    )
    x = np.log(np.clip(model.energy_bins.log_centre, *FITTED_ENERGIES) / 100)
    s = 1 - cos_theta[:, None]
    terms = np.broadcast_arrays(1.0, s, s**2, x, x * s, x**2, x**2 * s, np.log(r68 / 5))
    shift = r68 * np.sqrt(s * (2 - s)) * np.exp(np.tensordot(coefficients, terms, 1))
    return IrfGrid(np.log10(model.energy_edges), _COS_EDGES, {CORE_SHIFT: np.radians(shift)})
