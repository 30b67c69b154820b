"""Earlier names, for modules that still import them."""

from gtbkg.model.acceptance import acceptance as at_pairs  # noqa: F401
from gtbkg.model.acceptance_sums import compiling_above  # noqa: F401
