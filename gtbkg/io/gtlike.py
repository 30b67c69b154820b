"""The background as an isotropic FileFunction for gtlike: energy, intensity and its error."""

from dataclasses import replace
from functools import partial

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.background.estimate.region_counts import region_counts, region_exposure
from gtbkg.errors import ParameterError
from gtbkg.lat.bins import Bins
from gtbkg.sources.energy_grid import exposure_at, subdivided
from gtbkg.utils.arrays import Array

# gtlike takes logarithms of the intensity.
_MIN_INTENSITY = 1e-30
# gtlike joins the rows with power laws, so they must follow the spectrum whatever the channels.
_ROWS_PER_DECADE = 20
# The end rows lie this much outside, as a fraction, to cover emin and emax in single precision.
_END_MARGIN = 2e-7


def gtlike_templates(prediction: Prediction) -> dict[str, bytes]:
    """Return three FileFunction text files, keyed "component", "sky" and "iso".

    They hold the chosen component, the sky alone, and the isotropic part with the limb. A row is an
    energy in MeV, the intensity in cm⁻² s⁻¹ MeV⁻¹ sr⁻¹, and its error. The intensity is the
    predicted counts per MeV over the exposure integrated across the ROI.
    """
    energy, intensity = _as_intensities(prediction)

    def text(*components: str) -> bytes:
        values = np.maximum(sum(intensity.counts(name)[0] for name in components), _MIN_INTENSITY)
        errors = intensity.error(*components)[0]
        rows = zip(energy, values, errors, strict=True)
        return "".join("{:.9e} {:.6e} {:.6e}\n".format(*row) for row in rows).encode()

    return {"component": text(prediction.component), "sky": text("SKY"), "iso": text("ISO", "LIMB")}


def at_all_model_energies(prediction: Prediction) -> Prediction:
    """Return the prediction with the model's own bins as channels, for `gtlike_templates` only.

    gtlike may ask for any energy, whatever the events' cuts. The ROI must be one circle. The counts
    are not recomputed, since the templates do not use them.
    """
    selection = prediction.selection
    channels, (region, _) = selection.model.energy_bins, selection.rois.groups[0]
    rois = replace(selection.rois, groups=[(region, np.arange(len(channels)))], radii=None)
    whole = replace(selection, channels=channels, rois=rois)
    observation = replace(
        whole.observation, cuts=replace(whole.observation.cuts, energy=channels.span)
    )
    errors = partial(prediction.errors_of, replace(whole, observation=observation))
    return replace(prediction, selection=whole, find_uncertainty=errors)


def _as_intensities(prediction: Prediction) -> tuple[Array, Prediction]:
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
    energy = np.r_[span.low * (1 - _END_MARGIN), fine.log_centre, span.high * (1 + _END_MARGIN)]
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
