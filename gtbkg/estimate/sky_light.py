"""Earlier names, for modules that still import them."""

from gtbkg.model.sky_intensity import diffuse_intensity  # noqa: F401
