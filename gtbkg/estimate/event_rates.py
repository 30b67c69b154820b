"""Earlier names, for modules that still import them."""

from gtbkg.model.event_rates import EventPoints as Points  # noqa: F401
from gtbkg.model.event_rates import EventRates  # noqa: F401
