"""The terms whose sum is the logarithm of the LLE background's rate per steradian.

ln rate = spectrum(E) + sum over functions f and orders k of c[k, f] P_k(E) f(direction, time),
where P_k is a Legendre polynomial in a coordinate that saturates at high energy.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.lat.bins import Bins
from gtbkg.lat.pointing import Pointing
from gtbkg.sky.frames import dot, east_north
from gtbkg.utils.arrays import Array

# The CSPEC's channels up to 1.1 GeV, and wider bins above, where events are few.
ENERGY_BINS = Bins.from_edges(10 ** np.append(np.linspace(1, 3.04, 35), [3.28, 3.52, 4, 4.5, 5]))
ORDERS = 4
# The drift is smooth over this time (s), unless that would take more than so many functions.
_DRIFT_TIME, _MOST_DRIFTS = 200.0, 30
# The conditions in which every term is zero, so that the spectrum is the rate there.
_USUAL_THETA, _USUAL_ZENITH, _USUAL_L, _USUAL_ROCKING = 40.0, 60.0, 1.15, 50.0


def energy_polynomials(energy: Array) -> Array:
    """Return P_k at energies in MeV, with shape (energies, ORDERS)."""
    x = 1 - 2 * (energy / 10) ** -0.6
    return np.column_stack([np.ones_like(x), x, (3 * x**2 - 1) / 2, (5 * x**3 - 3 * x) / 2])


@dataclass(frozen=True, eq=False)
class Terms:
    """The functions for one file: `centre` is its ROI's, and `span` its first and last MET."""

    centre: Array
    span: tuple[float, float]

    def at(
        self, pointing: Pointing, directions: Array, steps: list[Array]
    ) -> dict[str, list[Array]]:
        """Return each term's functions at one direction per moment of `pointing`.

        `steps` are, for each angle from the boresight at which the event selection changes, 1
        beyond it and 0 within.
        """
        x, y, z, east, north, up = dot(pointing.axes(), directions)
        theta, zenith = (np.degrees(np.arccos(np.clip(cosine, -1, 1))) for cosine in (z, up))
        slant, usual_slant = 1 - z, 1 - np.cos(np.radians(_USUAL_THETA))
        limb = np.exp((np.minimum(zenith, 100) - 90) / 15)
        log_l = np.log(pointing.mcilwain_l / _USUAL_L) / 0.15
        spacing = max(_DRIFT_TIME, (self.span[1] - self.span[0]) / _MOST_DRIFTS)
        times = self.span[0] + spacing * np.arange(
            round((self.span[1] - self.span[0]) / spacing) + 2
        )
        return {
            "theta": [slant - usual_slant, 2 * (slant**2 - usual_slant**2)],
            "edge of the field": [4 * (slant**4 - usual_slant**4)],
            "theta, in detail": _bumps(theta, np.arange(0, 91, 15.0), _USUAL_THETA),
            "change of selection": steps,
            "phi": [x**4 - 6 * x**2 * y**2 + y**4],
            "zenith angle": [up - np.cos(np.radians(_USUAL_ZENITH)), limb],
            "zenith angle, in detail": _bumps(zenith, np.arange(0, 101, 20.0), _USUAL_ZENITH),
            "east-west": [east, east * limb],
            "north-south": [north, east**2 - north**2],
            "L": [log_l],
            "L, in detail": [log_l**2 / 2, log_l * east],
            "rocking": [(pointing.rocking - _USUAL_ROCKING) / 30],
            "sky": [directions @ axis / 0.3 for axis in east_north(self.centre)],
            "drift": _bumps(pointing.time, times, np.inf),
        }


def _bumps(x: Array, centres: Array, zero: float) -> list[Array]:
    """Gaussians whose sum, with unit random weights, is a smooth curve of about unit scatter."""

    def bump(at: Array | float, centre: float) -> Array:
        return 0.8 * np.exp(-(((at - centre) / (centres[1] - centres[0])) ** 2) / 1.5)

    return [bump(x, centre) - bump(zero, centre) for centre in centres]
