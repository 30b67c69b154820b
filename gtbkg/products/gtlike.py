"""The background as an isotropic FileFunction for gtlike: energy, intensity and its error."""

from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.arrays import Array
from gtbkg.errors import ParameterError
from gtbkg.estimate.prediction import Prediction
from gtbkg.estimate.region_counts import region_counts, region_exposure
from gtbkg.lat.bins import Bins
from gtbkg.response.energy_grid import exposure_at, subdivided

# gtlike takes logarithms of the intensity.
_FAINTEST = 1e-30
# gtlike joins the rows with power laws, so they must follow the spectrum whatever the channels.
_ROWS_PER_DECADE = 20
# The end rows lie this much outside, to cover limits that were stored in single precision.
_OVERHANG = 2e-7


def gtlike_templates(prediction: Prediction) -> dict[str, bytes]:
    """Text for the chosen `component`, for the `sky`, and for everything else as `iso`."""
    energy, intensity = _intensity(prediction)

    def text(*components: str) -> bytes:
        values = np.maximum(sum(intensity.counts(name)[0] for name in components), _FAINTEST)
        errors = intensity.error(*components)[0]
        rows = zip(energy, values, errors, strict=True)
        return "".join("{:.9e} {:.6e} {:.6e}\n".format(*row) for row in rows).encode()

    return {"component": text(prediction.component), "sky": text("SKY"), "iso": text("ISO", "LIMB")}


def over_whole_model(prediction: Prediction) -> Prediction:
    """For a circle's templates at all the model's energies, which gtlike may ask for."""
    selection = prediction.selection
    channels, (region, _) = selection.model.energy_bins, selection.rois.groups[0]
    rois = replace(selection.rois, groups=[(region, np.arange(len(channels)))], radii=None)
    whole = replace(selection, channels=channels, rois=rois)
    observation = replace(
        whole.observation, cuts=replace(whole.observation.cuts, energy=channels.span)
    )
    errors = partial(prediction.errors_of, replace(whole, observation=observation))
    return replace(prediction, selection=whole, find_uncertainty=errors)


def _intensity(prediction: Prediction) -> tuple[Array, Prediction]:
    """The rows' energies, and a prediction that holds their intensities in place of counts."""
    selection = prediction.selection
    model, channels = selection.model, selection.channels
    # An intensity does not depend on the energy cut, so the rows may reach beyond the events.
    span = channels.span & model.energy_bins.span
    cuts = replace(selection.observation.cuts, energy=span)
    observation = replace(selection.observation, cuts=cuts)
    fine = subdivided(np.clip(np.append(channels.low, span), *span), _ROWS_PER_DECADE)
    cells = Bins(
        np.r_[span.low, fine.low, span.high / 1.0001],
        np.r_[span.low * 1.0001, fine.high, span.high],
    )
    energy = np.r_[span.low * (1 - _OVERHANG), fine.log_centre, span.high * (1 + _OVERHANG)]
    order = np.argsort(channels.low)
    channel = order[np.searchsorted(channels.low[order], cells.log_centre) - 1]

    values = np.zeros((1, 3, len(cells)))
    for region, numbers in selection.rois.groups:
        exposure = region_exposure(model, observation, region).sum(axis=0)
        if not np.all(exposure > 0):
            raise ParameterError(
                "algorithm=GTLIKE: the ROI has no exposure in this interval, so it has no "
                "intensity. Check tstart, tstop, ra and dec."
            )
        rows = np.flatnonzero(np.isin(channel, numbers))
        density = region_counts(model, observation, region, cells[rows]) / cells[rows].width
        values[..., rows] = density / exposure_at(energy[rows], model.energy_bins, exposure)
    return energy, replace(
        prediction,
        components=values,
        find_uncertainty=partial(prediction.uncertainty.in_channels, channel),
    )
