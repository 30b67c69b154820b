"""What gtbkgburst is asked to do with a selection."""

from dataclasses import dataclass

from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.burst.modelling import Modelling
from gtbkg.estimators.criteria import Criteria
from gtbkg.lat.events import Events
from gtbkg.selection.rois import RoiParameters


@dataclass(frozen=True)
class Request:
    """The settings of a burst's analysis.

    Attributes
    ----------
    roi : RoiParameters
        The ROI's radius, and the given position with its error.
    offfile : Events or None
        The events to adjust the background to, if they are not the selection's own.
    tries_windows : bool
        Whether the verdict is that of the best time window, and not of the whole time.
    is_brief : bool
        Whether only the verdict, the quoted interval and its photons are wanted, as for a row of a table.
    """

    roi: RoiParameters
    criteria: Criteria
    modelling: Modelling
    adjusting: Adjusting
    offfile: Events | None = None
    tries_windows: bool = True
    shows_progress: bool = False
    is_brief: bool = False
