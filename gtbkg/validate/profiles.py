"""The bias ρ = (estimated - actual) / estimated against each observing condition."""

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.utils.arrays import Array
from gtbkg.validate.validation import Validation

_EDGES = {
    "THETA": np.arange(0, 81, 10),
    "EARTH_AZIMUTH_ANGLE": np.arange(0, 361, 45),
    "ZENITH_ANGLE": np.arange(0, 121, 15),
    "L_MCILWAIN": np.array([0.9, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8]),
    "ROCK_ANGLE": np.array([0, 20, 40, 55, 70, 85, 100, 180]),
    "GLAT": np.array([-90, -50, -25, -10, 10, 25, 50, 90.001]),
    "GLON": np.arange(0, 361, 45),
}


@dataclass(frozen=True, eq=False)
class BiasProfile:
    """The bias in bins of one condition, for only the bins that hold trials.

    `estimated` is each bin's predicted counts, and `error` is the Poisson error of `rho`.
    """

    bins: Bins
    estimated: Array
    rho: Array
    error: Array


def bias_profiles(validation: Validation) -> dict[str, BiasProfile]:
    """Return the bias against each condition, keyed by its column in TRIALS, and against ENERGY."""
    columns = validation.columns

    def profile(bins: Bins, estimated: Array, actual: Array) -> BiasProfile:
        filled = estimated > 0
        estimated, actual = estimated[filled], actual[filled]
        return BiasProfile(
            bins[filled],
            estimated,
            1 - actual / estimated,
            (estimated * columns["INDEPENDENT"].mean()) ** -0.5,
        )

    found = {
        name: profile(
            Bins.from_edges(edges),
            *(
                np.histogram(columns[name], edges, weights=columns[n])[0]
                for n in ("N_EST", "N_ACT")
            ),
        )
        for name, edges in _EDGES.items()
    }
    return found | {
        "ENERGY": profile(
            validation.bands, columns["N_EST_BAND"].sum(axis=0), columns["N_ACT_BAND"].sum(axis=0)
        )
    }
