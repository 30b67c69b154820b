"""A prediction as gammapy maps and datasets."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from regions import CircleSkyRegion

from gtbkg.arrays import Array, ratio
from gtbkg.errors import ParameterError
from gtbkg.estimate.lattice import Lattice, lattice_spacing
from gtbkg.estimate.observed import observed_map
from gtbkg.estimate.prediction import Prediction
from gtbkg.estimate.rates import counts_by_direction, for_true_exposure
from gtbkg.estimate.selection.selection import Selection
from gtbkg.lat.bins import Bins
from gtbkg.lat.pixels import HealpixPixels, WcsPixels
from gtbkg.model.components import SKY
from gtbkg.parameters import Parameters
from gtbkg.products.response import compute_response

try:
    from gammapy.datasets import MapDataset, SpectrumDataset
    from gammapy.irf import EDispKernel, EDispKernelMap, PSFMap
    from gammapy.maps import HpxGeom, Map, MapAxis, RegionGeom, WcsGeom
except ImportError as error:
    raise ImportError("This needs gammapy. Install gtbkg[gammapy].") from error


def as_map(prediction: Prediction) -> Any:
    geometry = _geometry(prediction.selection, _axis(prediction.selection.channels, "energy"))
    if prediction.maps is None:
        return _filled(geometry, prediction.counts().sum(axis=0))
    return _filled(geometry, prediction.part(prediction.maps).T)


def as_dataset(prediction: Prediction, p: Parameters, interval: int, name: str | None) -> Any:
    if prediction.observed is None:
        raise ParameterError("A dataset needs observed counts. Give evfile, phafile or cmap.")
    if prediction.maps is None:
        return _spectrum_dataset(prediction, p, interval, name)
    if not isinstance(prediction.selection.pixels, WcsPixels):
        raise ParameterError("gammapy fits projected maps best. Use algorithm=CCUBE for a dataset.")
    return _map_dataset(prediction, name)


def _spectrum_dataset(
    prediction: Prediction, p: Parameters, interval: int, name: str | None
) -> Any:
    assert prediction.observed is not None
    selection = prediction.selection
    response = compute_response(prediction, p)
    measured = _axis(selection.channels, "energy")
    true = _axis(response.true_energy, "energy_true")
    geometry = _geometry(selection, measured)
    matrix = response.matrix[interval]
    area = matrix.sum(axis=1)
    background = prediction.counts()[interval]
    exposure = _filled(_geometry(selection, true), area * prediction.exposure[interval], "cm2 s")
    exposure.meta["livetime"] = prediction.exposure[interval] * u.s
    kernel = EDispKernel([true, measured], ratio(matrix, area[:, None]))
    return SpectrumDataset(
        counts=_filled(geometry, prediction.observed[interval]),
        background=_filled(geometry, background),
        exposure=exposure,
        edisp=EDispKernelMap.from_edisp_kernel(kernel, geom=geometry.to_image()),
        mask_safe=_filled(geometry, background > 0),
        name=name,
    )


def _map_dataset(prediction: Prediction, name: str | None) -> Any:
    """The exposure and PSF are the model's own, and energy dispersion is neglected."""
    selection = prediction.selection
    background = as_map(prediction)
    model = selection.model
    true = _axis(selection.model.energy_bins, "energy_true")
    radii = np.append(0, np.geomspace(0.005, 30, 150))
    density = np.diff(model.response.containment(radii), axis=0).T / -np.diff(
        2 * np.pi * np.cos(np.radians(radii))
    )
    psf = PSFMap.from_geom(
        WcsGeom.create(
            npix=(2, 1), binsz=180, axes=[MapAxis.from_edges(radii, name="rad", unit="deg"), true]
        )
    )
    psf.psf_map.data[:] = density[..., None, None]
    psf.exposure_map.data[:] = 1
    return MapDataset(
        counts=_filled(background.geom, observed_map(selection)),
        background=background,
        exposure=_filled(_geometry(selection, true), _exposure_map(selection).T, "cm2 s"),
        psf=psf,
        edisp=EDispKernelMap.from_diagonal_response(background.geom.axes["energy"], true),
        mask_safe=_filled(background.geom, background.data > 0),
        name=name,
    )


def _exposure_map(selection: Selection) -> Array:
    assert selection.pixels is not None
    observation = selection.observation
    bounds = selection.rois.bounds()
    centres = selection.pixels.centres(np.arange(selection.pixels.size))
    spacing = lattice_spacing(bounds.radius)
    lattice = Lattice.around(
        np.where(np.isfinite(centres), centres, bounds.centre), bounds.centre, spacing
    )
    model = for_true_exposure(selection.model)
    timeline = observation.timeline(spacing)
    return lattice.interpolate(
        counts_by_direction(model, timeline, lattice.nodes, observation.window(spacing))[:, SKY]
    )


def _axis(bins: Bins, name: str) -> Any:
    if not np.allclose(bins.low[1:], bins.high[:-1], rtol=1e-5, atol=0):
        raise ParameterError(
            "gammapy needs channels that follow one another without gaps. Change ebinfile."
        )
    return MapAxis.from_energy_edges(np.append(bins.low, bins.high[-1]) * u.MeV, name=name)


def _geometry(selection: Selection, axis: Any) -> Any:
    pixels = selection.pixels
    if isinstance(pixels, WcsPixels):
        return WcsGeom(pixels.wcs.deepcopy(), npix=pixels.shape[::-1], axes=[axis])
    if isinstance(pixels, HealpixPixels):
        subset = None if pixels.subset is None else (np.array(pixels.subset),)
        frame = "galactic" if pixels.galactic else "icrs"
        return HpxGeom(pixels.nside, pixels.nested, frame, region=subset).to_cube([axis])
    bounds = selection.rois.bounds()
    circle = CircleSkyRegion(SkyCoord(bounds.ra, bounds.dec, unit="deg"), bounds.radius * u.deg)
    return RegionGeom.create(circle, axes=[axis])


def _filled(geometry: Any, values: Array, unit: str = "") -> Any:
    values = values if values.dtype == bool else values.astype(float)
    return Map.from_geom(geometry, data=values.reshape(geometry.data_shape), unit=unit)
