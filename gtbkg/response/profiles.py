"""Earlier names, for modules that still import them."""

from gtbkg.model.radial_profiles import SEPARATION_GRID, gaussian_profiles, separation_index  # noqa: F401
