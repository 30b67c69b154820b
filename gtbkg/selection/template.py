"""An earlier name, for modules that still import it."""

from gtbkg.selection.gtbin_product import with_true_band  # noqa: F401
