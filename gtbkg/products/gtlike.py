"""The background as an isotropic FileFunction for gtlike: energy, intensity and its error."""

import numpy as np

from gtbkg.arrays import Array, log_interp
from gtbkg.errors import ParameterError
from gtbkg.estimate.prediction import Prediction
from gtbkg.estimate.region_counts import region_exposure

# gtlike takes logarithms of the intensity.
_FAINTEST = 1e-30


def gtlike_templates(prediction: Prediction) -> dict[str, bytes]:
    """Text for the chosen `component`, for the `sky`, and for everything else as `iso`."""
    selection = prediction.selection
    model, observation = selection.model, selection.observation
    channels = selection.channels.clipped(observation.cuts.energy)
    filled = np.flatnonzero(channels.width > 0)
    filled = filled[np.argsort(channels.low[filled])]
    by_group = []
    for region, numbers in selection.rois.groups:
        exposure = region_exposure(model, observation, region).sum(axis=0)
        if not np.all(exposure > 0):
            raise ParameterError(
                "algorithm=GTLIKE: the ROI has no exposure in this interval, so it has no "
                "intensity. Check tstart, tstop, ra and dec."
            )
        by_group.append(
            log_interp(channels.log_centre[numbers], model.energy_bins.log_centre, exposure)
        )
    per_count = 1 / (selection.rois.per_channel(by_group) * channels.width)[filled]

    def text(counts: Array, error: Array) -> bytes:
        intensity = np.maximum(counts[0, filled] * per_count, _FAINTEST)
        rows = zip(
            channels.log_centre[filled],
            intensity,
            np.abs(error[0, filled]) * per_count,
            strict=True,
        )
        return "".join("{:.6e} {:.6e} {:.6e}\n".format(*row) for row in rows).encode()

    return {
        "component": text(prediction.counts(), prediction.error()),
        "sky": text(prediction.counts("SKY"), prediction.error("SKY")),
        "iso": text(
            prediction.counts("ISO") + prediction.counts("LIMB"),
            prediction.error("ISO") + prediction.error("LIMB"),
        ),
    }
