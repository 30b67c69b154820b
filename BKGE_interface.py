"""The name under which gtburst looks for a background estimator."""

from gtbkg.tools.bkge import MakeGtLikeTemplate, allowedIRFS, setResponseFunction

__all__ = ["MakeGtLikeTemplate", "allowedIRFS", "setResponseFunction"]
