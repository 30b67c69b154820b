"""The CALDB's IRFs folded into bins of measured energy, as a model stores its response."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from gtbkg.lat.bins import Bins
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.lat.irfs.fisheye import angle_migration
from gtbkg.model.components import Response
from gtbkg.model.coordinates import COS_THETA, LIMB_COS_THETA, TAN_PHI
from gtbkg.model.gaussians import gaussian_containment
from gtbkg.model.table import CONSTANT, Table
from gtbkg.utils.arrays import Array, linear_weights, log_interp, ratio

PSF_WIDTHS = 0.03 * 1.8 ** np.arange(13)
_RADII = np.geomspace(0.02, 90, 60)
_STEPS_PER_BIN = 4
# Events are recorded a little beyond the CALDB's last angle, so the area fades out there.
_FADE, LOWEST_COS_THETA = 0.03, 0.1
# ln(E² dN/dE) as a polynomial in ln(E / 1 GeV), lowest power first. It is a fit to the mean
# spectral shape of the LAT Collaboration's gll_iem_v07 within 5° of the Galactic centre.
_SPECTRUM = (
    0.0226258,
    -0.126709,
    -0.179031,
    0.0182052,
    0.0053273,
    -0.00107641,
    2.75944e-05,
    2.81e-06,
)
_FITTED = np.geomspace(50, 8e5, 200)


def diffuse_spectrum(energy: Array) -> Array:
    """Return the Galactic diffuse spectrum in MeV⁻¹ at `energy` (MeV), normalised to 1 above 100 MeV.

    It serves as the typical spectrum wherever a response must be averaged over an energy bin.
    """

    def shape(energy: Array) -> Array:
        fitted = np.exp(np.polynomial.polynomial.polyval(np.log(_FITTED / 1000), _SPECTRUM))
        return log_interp(energy, _FITTED, fitted) / energy**2

    above = np.geomspace(100, 1e6, 2001)
    middles = np.sqrt(above[1:] * above[:-1])
    return shape(energy) / (shape(middles) @ np.diff(above))


@dataclass(frozen=True, eq=False)
class Folding:
    """The response of `irfs` in the bins of measured energy that have these `edges` (MeV)."""

    irfs: Irfs
    edges: Array

    @cached_property
    def true(self) -> Bins:
        """Fine bins of true energy, which reach well past both ends and split each bin evenly."""
        logs = np.log(self.edges)
        steps = max(_STEPS_PER_BIN, int(np.ceil(np.diff(logs).max() / 0.1)))
        inner = np.interp(np.arange(0, len(logs) - 1 + 1e-9, 1 / steps), np.arange(len(logs)), logs)
        margin = np.linspace(0.1, 1.5, 15)
        return Bins.from_edges(
            np.exp(np.concatenate([logs[0] - margin[::-1], inner, logs[-1] + margin]))
        )

    @property
    def energy(self) -> Array:
        """The centres of the fine bins of true energy, in MeV. Spectra are given at these."""
        return self.true.log_centre

    @cached_property
    def _kernels(self) -> list[Array]:
        """Per type, area × migration × ΔE with shape (cos θ, true energy, bin)."""
        cos = COS_THETA.nodes
        bins = Bins.from_edges(self.edges)
        return [
            (part.area(self.energy, cos) * self.true.width)[..., None]
            * part.migration(self.energy, cos, bins.low, bins.high)
            for part in self.irfs.types
        ]

    @cached_property
    def _true_area(self) -> Array:
        return self.irfs.area(Bins.from_edges(self.edges).log_centre, COS_THETA.nodes)

    def intensity(self, spectra: Array) -> Array:
        """Return the flux in each bin that, times the area of `response`, gives these spectra's counts.

        `spectra` are per MeV at `energy`, along their last axis. Energy dispersion is included.
        """
        kernel = np.sum(self._kernels, axis=0).mean(axis=0)
        return ratio(spectra @ kernel, self._true_area.mean(axis=0))

    def undispersed_rate(self, spectrum: Array) -> Array:
        """Return each bin's whole-sky rate in Hz for an isotropic template, without energy dispersion.

        `spectrum` is in photons cm⁻² s⁻¹ sr⁻¹ MeV⁻¹ at `energy`. A template is in measured energy
        already.
        """
        acceptance = 2 * np.pi * self.irfs.area(self.energy, COS_THETA.nodes).mean(axis=0)
        running = np.append(0, np.cumsum(spectrum * acceptance * self.true.width))
        return np.diff(np.interp(self.edges, np.append(self.true.low, self.true.high[-1]), running))

    @cached_property
    def response(self) -> Response:
        """The effective area, livetime efficiency and PSF in each bin, for the typical spectrum."""
        by_type = [
            np.einsum(
                "ecm,cek->mek",
                angle_migration(part.psf, self.energy, COS_THETA.nodes),
                kernel,
                optimize=True,
            )
            for part, kernel in zip(self.irfs.types, self._kernels, strict=True)
        ]
        return Response(
            area=self._typical_area(by_type),
            true_area=Table((COS_THETA, CONSTANT), self._true_area[:, None]),
            efficiency=self.irfs.efficiency(Bins.from_edges(self.edges).log_centre),
            psf_widths=PSF_WIDTHS,
            psf_weights=_mixture(self._contained.sum(axis=0)),
        )

    @cached_property
    def incident_area(self) -> Table:
        """The area (cm²) of `response` against the photons' true θ, rather than their measured θ."""
        return self._typical_area(self._kernels)

    def _typical_area(self, kernels: list[Array]) -> Table:
        centres, cos = Bins.from_edges(self.edges).log_centre, COS_THETA.nodes
        phi = np.degrees(np.arctan(TAN_PHI.nodes))
        by_type = [diffuse_spectrum(self.energy) @ kernel for kernel in kernels]
        scale = ratio(self._true_area.mean(axis=0), np.sum(by_type, axis=0).mean(axis=0))
        area = scale * np.sum(
            [
                folded[:, None] * part.area.azimuth_factor(centres, cos, phi)
                for part, folded in zip(self.irfs.types, by_type, strict=True)
            ],
            axis=0,
        )
        first = np.searchsorted(cos, 0.2)
        fade = np.exp((cos[:first] - cos[first]) / _FADE) * (cos[:first] > LOWEST_COS_THETA)
        area[:first] = area[first] * fade[:, None, None]
        return Table((COS_THETA, TAN_PHI), area)

    def psf_by_angle(self) -> Array:
        """Return the weights of the PSF's Gaussians, with shape (LIMB_COS_THETA, width, energy bin)."""
        near = linear_weights(COS_THETA.nodes, LIMB_COS_THETA.nodes).T
        contained = np.tensordot(near, self._contained, 1)
        # Beyond the CALDB's last angle the PSF is that at it.
        first = int(np.argmax(LIMB_COS_THETA.nodes > 0.2))
        contained[:first] = contained[first]
        return np.array([_mixture(counts) for counts in contained])

    @cached_property
    def _contained(self) -> Array:
        """Counts of a typical spectrum within each radius: shape (cos θ, bin, radius)."""
        typical = diffuse_spectrum(self.energy)[:, None]
        return np.sum(
            [
                (kernel * typical).transpose(0, 2, 1)
                @ part.psf.containment(self.energy, COS_THETA.nodes, _RADII)
                for part, kernel in zip(self.irfs.types, self._kernels, strict=True)
            ],
            axis=0,
        )


def _mixture(contained: Array) -> Array:
    """Weights (width, energy bin) of the Gaussians that fit each bin's PSF containment, tail included."""
    basis = gaussian_containment(_RADII, PSF_WIDTHS)
    weights = []
    for curve in ratio(contained, contained[:, -1:]):
        precision = 1 / np.sqrt(np.minimum(curve, 1 - curve) + 1e-3)
        fitted = nnls(basis * precision[:, None], curve * precision, maxiter=2000)[0]
        weights.append(ratio(fitted, fitted.sum()))
    return np.transpose(weights)


def generic_response(bins: int) -> Response:
    """Return a response for data without IRFs: an area that is linear in cos θ, and no PSF."""
    cos = COS_THETA.nodes
    profile = 8000 * np.maximum(cos - 0.25, 0.01) / 0.75 * (cos > LOWEST_COS_THETA)
    area = Table((COS_THETA, CONSTANT), profile[:, None, None].repeat(bins, axis=2))
    efficiency = np.array([np.ones(bins), np.zeros(bins)])
    return Response(area, area, efficiency, PSF_WIDTHS, np.zeros((len(PSF_WIDTHS), bins)))
