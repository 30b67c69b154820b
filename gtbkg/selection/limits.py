"""The largest jobs accepted. Beyond these a typing mistake is likelier than a need."""

from gtbkg.errors import ParameterError

INTERVALS = 200_000
CHANNELS = 10_000
PIXELS = 7_000_000
SPECTRAL_VALUES = 10_000_000
MAP_VALUES = 50_000_000
TYPE_I_FILES = 10_000
FITTED_INTERVALS = 10_000


def check_size(count: float, limit: int, what: str, parameters: str) -> None:
    """Refuse a job of more than `limit` of `what`, naming the `parameters` that make so many."""
    if count > limit:
        raise ParameterError(
            f"{parameters}: that makes {count:,.0f} {what}, and the limit is {limit:,}. "
            "Ask for fewer, or split the job."
        )
