"""The predicted background of a selection."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gtbkg.background.estimate.applicability import (
    check_for_lost_roi,
    check_zenith_range,
    note_the_sun,
    remark_on_result,
    warn_about_conditions,
    warn_about_sky,
)
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.estimate.uncertainty import Uncertainty
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.lat.binned import Spectrum
from gtbkg.model.budget import COMPONENTS
from gtbkg.selection.observation import ExposureFiles
from gtbkg.selection.observed import check_gtbin_agrees, observed_counts
from gtbkg.selection.selection import Selection
from gtbkg.sky.region import Region, RegionPatch
from gtbkg.stats.significance import significance
from gtbkg.utils.arrays import Array, ratio


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predicted counts: `components` (intervals, component, channels), and any `maps` (pixels, ...).

    `component` names the part that outputs hold. `exposure` is each interval's livetime in seconds,
    `observed` has shape (intervals, channels), and `dubious` marks the intervals that look beyond the
    model's zenith range.
    """

    selection: Selection
    component: str
    components: Array
    maps: Array | None
    exposure: Array
    observed: Array | None
    find_uncertainty: Callable[[], Uncertainty]
    dubious: Array

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The systematic errors, worked out when first wanted, as a loop may want the counts alone."""
        return self.find_uncertainty()

    def part(self, values: Array, component: str | None = None) -> Array:
        """Return one component of `components` or `maps`, or their TOTAL; by default the chosen one."""
        component = component or self.component
        chosen = (
            values.sum(axis=1) if component == "TOTAL" else values[:, COMPONENTS.index(component)]
        )
        # The paper's residual sky can be negative, and is left so when asked for alone.
        return chosen if component == "SKY" else np.maximum(chosen, 0)

    def counts(self, component: str | None = None) -> Array:
        """Return the predicted counts of that part, with shape (intervals, channels)."""
        return self.part(self.components, component)

    def error(self, *components: str, axis: int | tuple[int, ...] = ()) -> Array:
        """Return the systematic error, in counts, of these components together, or else of `counts`.

        Its shape is (intervals, channels), less any `axis` that the counts are first summed over.
        """
        return self.uncertainty.error(self._only(*components), axis)

    def covariances(self, rows: slice = slice(None)) -> Array:
        """Return the covariance of `counts` in these intervals: (intervals, channels, channels)."""
        return self.uncertainty.covariances(self._only(), rows)

    def errors_of(self, selection: Selection) -> Uncertainty:
        """Return the systematic errors that this prediction has in another selection's channels."""
        return Uncertainty.of(
            selection.model, selection.observation, selection.rois.groups, selection.channels
        )

    def _only(self, *components: str) -> Array:
        wanted = set(components or [self.component])
        return (
            self.components
            * np.array([bool({name, "TOTAL"} & wanted) for name in COMPONENTS])[:, None]
        )

    def significance(self, per_interval: bool, with_systematic: bool) -> Array:
        """Return the sigmas by which the counts observed in all channels exceed the total background."""
        if self.observed is None:
            raise ParameterError(
                "A significance needs observed counts. Give evfile, phafile or cmap."
            )
        axis = 1 if per_interval else (0, 1)
        observed, expected = self.observed.sum(axis=axis), self.counts("TOTAL").sum(axis=axis)
        error = self.error("TOTAL", axis=axis)
        return significance(observed, expected, ratio(error, expected) * with_systematic)


def predict(
    selection: Selection,
    component: str = "TOTAL",
    syserr: float | None = None,
    exposure_files: ExposureFiles | None = None,
    checked: bool = True,
    components: Array | None = None,
) -> Prediction:
    """Return the background that the selection's model predicts in its intervals, channels and ROI.

    `syserr` is a fractional error to use in place of the model's. With `checked` False, the model is
    taken to apply to the selection, and the warnings about that are skipped. `components` are the
    ROI's counts, if those are known already.
    """
    model, observation, channels = selection.model, selection.observation, selection.channels
    if exposure_files:
        from gtbkg.background.supplied_exposure import supplied_exposure

        scale = supplied_exposure(
            exposure_files, observation.spacecraft, observation.gti, observation.cuts
        )
        observation = replace(observation, exposure_scale=partial(scale.in_bins_of, model))
        selection = replace(selection, observation=observation)

    maps = None
    if selection.pixels is None:
        dubious = np.zeros(len(observation.intervals), bool)
        if checked:
            dubious = check_zenith_range(model, observation, _widest(selection))
        if components is None:
            components = selection.rois.per_channel(
                [
                    region_counts(model, observation, r, channels[c])
                    for r, c in selection.rois.groups
                ]
            )
    else:
        maps, dubious = _predict_maps(selection)
        components = maps.sum(axis=0, dtype=float)[None]
    if not np.isfinite(components).all():
        raise ModelError(f"calfile '{model.name}' gives undefined counts here. Calibrate it again.")

    exposure = _exposure(selection, observation.livetime())
    if checked:
        warn_about_conditions(model, observation)
        warn_about_sky(model, _widest(selection))
        if "Sun" not in selection.taken_out:
            note_the_sun(observation, selection.rois.bounds())
        remark_on_result(components, exposure)
    errors = partial(Uncertainty.of, model, observation, selection.rois.groups, channels)
    if syserr is not None:
        errors = partial(Uncertainty.flat, syserr, len(exposure), len(channels))
    observed = observed_counts(selection)
    if checked:
        check_gtbin_agrees(selection)
        check_for_lost_roi(selection, components, observed)
    return Prediction(selection, component, components, maps, exposure, observed, errors, dubious)


def _widest(selection: Selection) -> Region:
    return selection.rois.groups[-1][0]


def _predict_maps(selection: Selection) -> tuple[Array, Array]:
    from gtbkg.background.estimate.map_counts import map_counts
    from gtbkg.background.sampled_map import SampledMap

    model = selection.model
    observation = selection.observation
    pixels = selection.pixels
    assert pixels is not None
    sampled = [
        SampledMap.build(pixels, region, trim_edges=True) for region, _ in selection.rois.groups
    ]
    if not len(sampled[-1].pixel):
        raise ParameterError(
            "xref and yref: the map does not overlap the ROI. Check them and coordsys."
        )
    shown = RegionPatch(
        sampled[-1].bounds, (lambda directions: sampled[-1].locate(directions) >= 0,)
    )
    dubious = check_zenith_range(model, observation, Region((shown,)))
    parts = [
        map_counts(model, observation, part, selection.channels[channels])
        for part, (_, channels) in zip(sampled, selection.rois.groups, strict=True)
    ]
    return parts[0] if len(parts) == 1 else selection.rois.per_channel(parts), dubious


def _exposure(selection: Selection, livetime: Array) -> Array:
    """XSPEC multiplies RATE by the source's EXPOSURE, so ours must be the same as that."""
    spectrum = selection.gtbin_product
    if not (isinstance(spectrum, Spectrum) and selection.matches_phafile):
        return livetime
    if np.allclose(spectrum.exposure, livetime, 1e-4, 1e-3):
        return livetime
    warn(
        f"The EXPOSURE of {spectrum.file} ({spectrum.exposure.sum():.6g} s) is not the livetime in "
        f"scfile ({livetime.sum():.6g} s); was gtbin given this FT2? The background takes the "
        "spectrum's EXPOSURE, so that its counts come out right."
    )
    return np.where(livetime > 0, spectrum.exposure, 0)
