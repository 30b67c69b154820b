"""The result of an estimate, as Python users see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.errors import ParameterError
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.model.budget import COMPONENTS
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import check_range
from gtbkg.utils.values import whole

if TYPE_CHECKING:
    from astropy.table import Table
    from gammapy.datasets import MapDataset
    from gammapy.maps import Map
    from matplotlib.figure import Figure


class Background:
    """A predicted background. Arrays of counts have shape (intervals, channels).

    Attributes
    ----------
    counts, error : ndarray
        Predicted counts of the chosen component, and their systematic error.
    components : dict
        Predicted counts of "ISO", "SKY" and "LIMB". It is empty for LLE.
    observed : ndarray or None
        Observed counts, if there were events or a gtbin product.
    tstart, tstop, exposure : ndarray
        Each interval's limits (MET) and livetime (s).
    e_min, e_max : ndarray
        Each channel's limits (MeV).
    radii : ndarray or None
        Each channel's ROI radius (degrees), unless the ROI came from a region file.
    taken_out : list of str
        The known sources that are the target, and so are not in the background.
    notes : list of str
        The notes that end gtbkgest's summary.
    """

    def __init__(
        self,
        prediction: AnyPrediction,
        algorithm: str,
        notes: Sequence[str] = (),
        for_fitting: Callable[[], Prediction] | None = None,
    ) -> None:
        self._prediction, self._algorithm = prediction, algorithm
        selection = prediction.selection
        self.counts = prediction.counts()
        self.components = {}
        if isinstance(prediction, Prediction):
            self.components = {name: prediction.counts(name) for name in COMPONENTS}
        self.observed, self.exposure = prediction.observed, prediction.exposure
        self.tstart = selection.observation.intervals.low
        self.tstop = selection.observation.intervals.high
        self.e_min = selection.channels.low
        self.e_max = selection.channels.high
        self.radii = selection.radii
        self.taken_out = list(selection.taken_out) if isinstance(selection, Selection) else []
        self.notes = list(notes)
        self._for_fitting = for_fitting

    def __repr__(self) -> str:
        seen = "" if self.observed is None else f", {self.observed.sum()} observed"
        return "<Background: {:.6g} counts predicted{}, {} intervals × {} channels>".format(
            self.counts.sum(), seen, *self.counts.shape
        )

    @cached_property
    def error(self) -> Array:
        """Return the systematic error of `counts`, in counts and with the same shape."""
        return self._prediction.error()

    @property
    def map(self) -> Array | None:
        """Return the predicted counts per pixel, or None if no map was asked for.

        The shape is the file's: (y, x), (channels, y, x) or (channels, HEALPix pixels).
        """
        from gtbkg.io.maps import map_array

        if not isinstance(self._prediction, Prediction) or self._prediction.maps is None:
            return None
        return map_array(self._prediction, self._algorithm)

    def significance(self, systematic: bool = True, per_interval: bool = False) -> Array:
        """Return the significance, in Gaussian sigmas, of the observed counts over the background.

        All channels and components are summed. It is negative for a deficit, and is one number
        unless `per_interval`. With `systematic` it allows for the background's error.
        """
        return self._prediction.significance(per_interval, systematic)

    def covariance(self, interval: int = 0) -> Array:
        """Return the covariance of one interval's `counts`, with shape (channels, channels).

        The square root of its diagonal is `error`.
        """
        row = self._checked(interval)
        return self._prediction.covariances(slice(row, row + 1))[0]

    def plot(self) -> Figure:
        """Return the figure of `plotfile`, drawn with pyplot: spectrum, light curve, conditions."""
        from matplotlib import pyplot

        from gtbkg.plots.estimate import draw_estimate

        figure = pyplot.figure()
        draw_estimate(figure, self._prediction)
        return figure

    def to_table(self) -> Table:
        """Return an astropy table with one row per interval and channel."""
        from gtbkg.io.table import prediction_table

        return prediction_table(self._prediction)

    def to_gammapy_map(self) -> Map:
        """Return the predicted counts as a gammapy WcsNDMap or HpxNDMap.

        For spectra it is a RegionNDMap, summed over the intervals.
        """
        prediction = self._for_gammapy()
        from gtbkg.interop.gammapy_objects import as_map

        return as_map(prediction)

    def to_gammapy_dataset(self, interval: int = 0, name: str | None = None) -> MapDataset:
        """Return a MapDataset, or one interval's SpectrumDataset, ready to fit.

        Its `models` hold a norm of the background, with the systematic error as its prior. Add
        yours to them. A SpectrumDataset needs the CALDB. Without it a MapDataset has the model's
        own response, and no energy dispersion. With source="AUTO", a SpectrumDataset's background
        lacks the known sources at the centre, as that of `srcfile` does.
        """
        prediction = self._for_gammapy()
        if prediction.maps is None:
            prediction = self._without_target or prediction
        from gtbkg.interop.gammapy_objects import as_dataset

        return as_dataset(prediction, self._checked(interval), name)

    @cached_property
    def _without_target(self) -> Prediction | None:
        return self._for_fitting() if self._for_fitting else None

    def _for_gammapy(self) -> Prediction:
        if not isinstance(self._prediction, Prediction):
            raise ParameterError(
                "evfile is an LLE file, whose ROI and response gammapy cannot describe. Use to_table, "
                "or write outfile and srcfile with llersp, and fit those in threeML or XSPEC."
            )
        return self._prediction

    def _checked(self, interval: int) -> int:
        number, count = whole("interval", interval), len(self.exposure)
        check_range("interval", number, -count, count - 1)
        return number % count
