"""The type of what spectra and light curves are written from: an FT1's prediction, or an LLE file's.

The second is imported only for checking types, since an ordinary run has no use for it.
"""

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from gtbkg.background.estimate.prediction import Prediction
    from gtbkg.lle.prediction import LlePrediction

AnyPrediction: TypeAlias = "Prediction | LlePrediction"
