"""Earlier names, for modules that still import them."""

from gtbkg.lat.angle_cuts import AngleCuts as Window  # noqa: F401
from gtbkg.lat.angle_cuts import moving_axes  # noqa: F401
