"""The predicted background of a selection."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.estimate.applicability import (
    check_zenith_range,
    warn_about_conditions,
    warn_about_result,
    warn_about_sky,
)
from gtbkg.estimate.cross_check import warn_of_mismatch
from gtbkg.estimate.observation import ExposureFiles
from gtbkg.estimate.observed import observed_counts
from gtbkg.estimate.region import Patch, Region
from gtbkg.estimate.region_counts import region_counts
from gtbkg.estimate.selection.selection import Selection
from gtbkg.estimate.significance import significance
from gtbkg.lat.binned import Spectrum
from gtbkg.model.components import COMPONENTS, LIMB


@dataclass(frozen=True, eq=False)
class Prediction:
    """`components` are counts of shape (intervals, 3, channels); `maps`, (pixels, 3, channels).

    `systematic` is the fractional error per channel and `limb_error` the limb's further one.
    `component` names the part that outputs hold. `dubious` marks intervals outside the model.
    """

    selection: Selection
    component: str
    components: Array
    maps: Array | None
    exposure: Array
    observed: Array | None
    systematic: Array
    limb_error: float
    dubious: Array

    def part(self, values: Array, component: str | None = None) -> Array:
        """One component of `components` or `maps`, by default the chosen one."""
        component = component or self.component
        chosen = (
            values.sum(axis=1) if component == "TOTAL" else values[:, COMPONENTS.index(component)]
        )
        # The paper's residual sky can be negative, and is left so when asked for alone.
        return chosen if component == "SKY" else np.maximum(chosen, 0)

    def counts(self, component: str | None = None) -> Array:
        return self.part(self.components, component)

    def error(self, component: str | None = None) -> Array:
        """The systematic error of `counts`, which is fully correlated between channels."""
        has_limb = (component or self.component) in ("TOTAL", "LIMB")
        limb = self.limb_error * has_limb * self.components[:, LIMB]
        return np.hypot(self.systematic * self.counts(component), limb)

    def significance(self, per_interval: bool, with_systematic: bool) -> Array:
        """Of the counts observed in all channels, over the total background."""
        if self.observed is None:
            raise ParameterError(
                "A significance needs observed counts. Give evfile, phafile or cmap."
            )
        observed, expected, error = (
            values.sum(axis=1 if per_interval else None)
            for values in (self.observed, self.counts("TOTAL"), self.error("TOTAL"))
        )
        return significance(observed, expected, ratio(error, expected) * with_systematic)


def predict(
    selection: Selection,
    component: str = "TOTAL",
    syserr: float | None = None,
    exposure_files: ExposureFiles | None = None,
    checked: bool = True,
) -> Prediction:
    """Evaluate the model. Unless `checked`, it is taken to be known to apply to the selection."""
    model, observation, channels = selection.model, selection.observation, selection.channels
    if exposure_files:
        from gtbkg.estimate.supplied_exposure import supplied_exposure

        scale = supplied_exposure(
            exposure_files, observation.spacecraft, observation.gti, observation.cuts
        )
        observation = replace(observation, exposure_scale=scale)
        selection = replace(selection, observation=observation)

    maps = None
    if selection.pixels is None:
        dubious = np.zeros(len(observation.intervals), bool)
        if checked:
            dubious = check_zenith_range(model, observation, _widest(selection))
        parts = [
            region_counts(model, observation, r, channels[c]) for r, c in selection.rois.groups
        ]
        components = selection.rois.per_channel(parts)
    else:
        maps, dubious = _predict_maps(selection)
        components = maps.sum(axis=0, dtype=float)[None]
    if not np.isfinite(components).all():
        raise ModelError(f"calfile '{model.name}' gives undefined counts here. Calibrate it again.")

    exposure = _exposure(selection, observation.livetime())
    if checked:
        warn_about_conditions(model, observation)
        warn_about_sky(model, _widest(selection))
        warn_about_result(components, exposure)
        warn_of_mismatch(selection)
    if syserr is None:
        systematic = model.systematic_in(channels.clipped(observation.cuts.energy))
        errors = systematic, model.validity.limb_error
    else:
        errors = np.full(len(channels), syserr), 0.0
    observed = observed_counts(selection)
    return Prediction(selection, component, components, maps, exposure, observed, *errors, dubious)


def _widest(selection: Selection) -> Region:
    return selection.rois.groups[-1][0]


def _predict_maps(selection: Selection) -> tuple[Array, Array]:
    from gtbkg.estimate.map_counts import SampledMap, map_counts

    model = selection.model
    observation = selection.observation
    pixels = selection.pixels
    assert pixels is not None
    sampled = [SampledMap.build(pixels, region) for region, _ in selection.rois.groups]
    if not len(sampled[-1].pixel):
        raise ParameterError(
            "xref and yref: the map does not overlap the ROI. Check them and coordsys."
        )
    shown = Patch(sampled[-1].bounds, (lambda directions: sampled[-1].locate(directions) >= 0,))
    dubious = check_zenith_range(model, observation, Region((shown,)))
    parts = [
        map_counts(model, observation, part, selection.channels[channels])
        for part, (_, channels) in zip(sampled, selection.rois.groups, strict=True)
    ]
    return parts[0] if len(parts) == 1 else selection.rois.per_channel(parts), dubious


def _exposure(selection: Selection, livetime: Array) -> Array:
    """XSPEC multiplies RATE by the source's EXPOSURE, so ours must be the same as that."""
    spectrum = selection.template
    if not (isinstance(spectrum, Spectrum) and selection.mirrors_spectrum):
        return livetime
    if np.allclose(spectrum.exposure, livetime, 1e-4, 1e-3):
        return livetime
    warn(
        f"The EXPOSURE of {spectrum.file} ({spectrum.exposure.sum():.6g} s) is not the livetime in "
        f"scfile ({livetime.sum():.6g} s); was gtbin given this FT2? The background takes the "
        "spectrum's EXPOSURE, so that its counts come out right."
    )
    return np.where(livetime > 0, spectrum.exposure, 0)
