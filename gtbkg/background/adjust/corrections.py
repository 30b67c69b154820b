"""An adjustment's parameters, reported as the fractions by which the model changed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtbkg.background.adjust.fit import OffSourceLikelihood, Posterior
from gtbkg.model.budget import COMPONENTS
from gtbkg.model.components import ISO
from gtbkg.utils.arrays import Array, ratio

# Harmonics are reported as the change at the first of these values, relative to that at the second.
_CONTRASTS = {
    "cos_theta": ("particles at theta 65 over 30 deg", np.cos(np.radians([65, 30]))),
    "up": ("particles at zenith 95 over 45 deg", np.cos(np.radians([95, 45]))),
    "east": ("particles in the east over the west", np.array([0.7, -0.7])),
}


class Correction(NamedTuple):
    """The fraction by which the fit changed a part of the model, and its error from the fit alone."""

    name: str
    value: float
    error: float


def corrections(
    likelihood: OffSourceLikelihood, posterior: Posterior, used: Array
) -> list[Correction]:
    """Return the change in each component's total, then in each budget entry that the data constrain.

    `used` masks the likelihood's Monte Carlo events to those in the fitted times and places.
    """
    values, covariance = posterior.values, posterior.covariance
    before, after = likelihood.expected.weight * used, likelihood.weights(values) * used

    def error_of(slopes: Array) -> float:
        return float(np.sqrt(slopes @ covariance @ slopes))

    found = []
    for component, name in enumerate(COMPONENTS):
        rows = likelihood.expected.component == component
        if (total := before[rows].sum()) > 0:
            slopes = after[rows] @ likelihood.design[rows] / total
            found.append(Correction(f"all {name}", after[rows].sum() / total - 1, error_of(slopes)))
    for name, slopes in _entries(likelihood, np.abs(after)):
        change, prior = float(slopes @ values), float(np.linalg.norm(slopes))
        if (
            prior > 1e-3
            and change != 0
            and (error_of(slopes) < 0.95 * prior or abs(change) > 0.5 * prior)
        ):
            found.append(Correction(name, np.expm1(change), np.exp(change) * error_of(slopes)))
    return found


def _entries(likelihood: OffSourceLikelihood, weights: Array) -> Iterator[tuple[str, Array]]:
    """Each entry's name, and the derivatives of its ln(factor), as an rms over the events it changes."""
    parameters, expected = likelihood.parameters, likelihood.expected
    unit = np.eye(len(parameters))
    by_component = np.bincount(expected.component, weights, 3)
    for n, parameter in enumerate(parameters.smooth):
        if not parameter.harmonic:
            size = ratio(
                weights @ likelihood.design[:, n] ** 2, parameters.applies[n] @ by_component
            )
            yield parameter.entry.name, unit[n] * np.sqrt(size)
    of_iso = weights * (expected.component == ISO)
    spectrum = np.bincount(expected.points.energy_bin, of_iso, len(parameters.model.energy_bins))
    spectrum = ratio(spectrum, spectrum.sum())
    for coordinate, (name, ends) in _CONTRASTS.items():
        slopes = np.zeros(len(parameters))
        for n, parameter in enumerate(parameters.smooth):
            if parameter.coordinate == coordinate:
                slopes[n] = parameter.entry.sigma @ spectrum * -np.diff(parameter.basis(ends))[0]
        yield name, slopes
    own = unit[len(parameters.smooth) :] * parameters.source_sigma[:, None]
    yield from zip(parameters.source_names, own, strict=True)
