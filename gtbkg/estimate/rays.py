"""Earlier names, for modules that still import them."""

from gtbkg.estimate.narrow_gaussians import fractions_inside as shares_inside  # noqa: F401
