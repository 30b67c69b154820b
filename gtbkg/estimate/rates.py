"""Earlier names, for modules that still import them."""

from gtbkg.arrays import Array
from gtbkg.lat import efficiency as lat
from gtbkg.model.components import Model
from gtbkg.model.rate import efficiency_lines
from gtbkg.model.rate import orbit_factor as moment_factors  # noqa: F401
from gtbkg.response.exposure import counts_by_direction, for_true_exposure  # noqa: F401


def efficiency(model: Model, live_fraction: Array) -> Array:
    return lat.efficiency(efficiency_lines(model), live_fraction)
