"""What counts as a detection, and how upper limits are set."""

from dataclasses import dataclass, replace

from gtbkg.sources.shapes import POWER_LAW_INDICES
from gtbkg.utils.checks import Checked, within

# A photon counts as the source's above this probability.
LIKELY = 0.9


@dataclass(frozen=True)
class Criteria(Checked):
    """A detection needs a TS of `tsmin`, and after a search also `sigmin` sigmas after its trials.

    That is the TS of a power law, whose photon index is free unless there is a `fixed_index`.
    """

    tsmin: float = within(0, 1e9, default=20.0)
    sigmin: float = within(0, 1000, default=3.0)
    ulindex: float = within(*POWER_LAW_INDICES, default=2.0)
    cl: float = within(0.5, 0.9999, default=0.95)
    fixed_index: float | None = None

    def detects(self, ts: float, significance: float) -> bool:
        """Return whether a search's best candidate is a detection."""
        return ts > 0 and ts >= self.tsmin and max(significance, 0) >= self.sigmin

    def after_failed_search(self, ts: float, significance: float) -> "Criteria":
        """Return the criteria for fits at the place of a candidate that was no detection.

        The search chose that place for its excess, so an interval must beat the trials as well.
        """
        trials = ts - max(significance, 0) ** 2
        return replace(self, tsmin=min(max(self.tsmin, trials + self.sigmin**2, ts + 1e-6), 1e9))
