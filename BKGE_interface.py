"""The name under which gtburst and old BKGE scripts look for a background estimator."""

from gtbkg.tools.bkge import (
    CalculateBackground,
    Make_BKG_PHA,
    Make_BKG_PHA2,
    MakeGtLikeTemplate,
    allowedIRFS,
    setAdjust,
    setResponseFunction,
)

__all__ = [
    "CalculateBackground",
    "MakeGtLikeTemplate",
    "Make_BKG_PHA",
    "Make_BKG_PHA2",
    "allowedIRFS",
    "setAdjust",
    "setResponseFunction",
]
