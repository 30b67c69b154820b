"""Earlier names, for modules that still import them."""

from gtbkg.model.rebin import Rebin, bin_shares  # noqa: F401
