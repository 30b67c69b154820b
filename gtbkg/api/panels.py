"""The values of the parameter `panel`, which are checked before any work is done."""

from dataclasses import dataclass

from gtbkg.errors import ParameterError
from gtbkg.utils.checks import Checked, one_of


@dataclass(frozen=True)
class BurstPanel(Checked):
    """What gtbkgburst draws as `plotfile`."""

    panel: str = one_of(
        "ALL", "PHOTONS", "LIGHTCURVE", "INDEX", "ANGLES", "MAP", "COUNTS", "RESIDUALS", "SED"
    )


@dataclass(frozen=True)
class SearchPanel(Checked):
    """What gtbkgsearch draws as `plotfile`."""

    panel: str = one_of("ALL", "SKY", "COVERAGE", "PHOTONS", "MAP", "LIMITS", "TIME")

    def check(self, is_blind: bool) -> None:
        """Raise a ParameterError for a panel that only the other kind of search has."""
        if self.panel in (("SKY", "COVERAGE", "LIMITS") if is_blind else ("TIME",)):
            kind = "a search after a trigger" if is_blind else "a blind search"
            raise ParameterError(f"panel={self.panel} is for {kind}. Give ALL, MAP or PHOTONS.")
