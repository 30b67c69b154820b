"""A prediction as gammapy maps and datasets."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from regions import CircleSkyRegion

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.background.sampled_map import SampledMap
from gtbkg.errors import ParameterError
from gtbkg.lat.bins import Bins
from gtbkg.lat.clock import MJDREFF, MJDREFI
from gtbkg.lat.gti import Gti
from gtbkg.response.map_response import map_response
from gtbkg.response.source_exposure import compute_response
from gtbkg.response.source_irfs import caldb_if_any
from gtbkg.selection.observed import observed_map
from gtbkg.selection.selection import Selection
from gtbkg.sky.frames import unit_vectors
from gtbkg.sky.pixels import HealpixPixels, WcsPixels
from gtbkg.utils.arrays import Array, ratio

try:
    from gammapy.data import GTI
    from gammapy.datasets import MapDataset, SpectrumDataset
    from gammapy.irf import EDispKernel, EDispKernelMap, PSFMap
    from gammapy.maps import Geom, HpxGeom, Map, MapAxis, RegionGeom, WcsGeom
    from gammapy.modeling.models import FoVBackgroundModel, GaussianPrior
except ImportError as error:
    raise ImportError("This needs gammapy. Install gtbkg[gammapy].") from error

# The PSF and the dispersion are given at this many positions across a map, one at its centre.
_POSITIONS = 11


def as_map(prediction: Prediction) -> Map:
    """Return the predicted counts as a map with an energy axis, summed over the intervals."""
    geometry = _geometry(prediction.selection, _axis(prediction.selection.channels, "energy"))
    if prediction.maps is None:
        return _map_of(geometry, prediction.counts().sum(axis=0))
    return _map_of(geometry, prediction.part(prediction.maps).T)


def as_dataset(prediction: Prediction, interval: int, name: str | None) -> MapDataset:
    """Return a MapDataset for a projected map, or a SpectrumDataset for one interval's spectrum.

    Its only model is a norm of the background, whose Gaussian prior is the systematic error.
    """
    if prediction.observed is None:
        raise ParameterError("A dataset needs observed counts. Give evfile, phafile or cmap.")
    if prediction.maps is None:
        dataset = _spectrum_dataset(prediction, interval, name)
    elif isinstance(prediction.selection.pixels, WcsPixels):
        dataset = _map_dataset(prediction, name)
    else:
        raise ParameterError("gammapy fits projected maps best. Use algorithm=CCUBE for a dataset.")
    error = ratio(prediction.error(axis=1), prediction.counts().sum(axis=1))[interval]
    dataset.models = [_background_norm(dataset.name, float(error))]
    return dataset


def _background_norm(dataset: str, error: float) -> FoVBackgroundModel:
    """One norm for all channels, whose prior has the fractional error of their sum."""
    model = FoVBackgroundModel(dataset_name=dataset)
    norm = model.spectral_model.norm
    norm.min, norm.error, norm.frozen = 0, error, error == 0
    if error:
        norm.prior = GaussianPrior(mu=1, sigma=error)
    return model


def _spectrum_dataset(prediction: Prediction, interval: int, name: str | None) -> SpectrumDataset:
    assert prediction.observed is not None
    selection = prediction.selection
    response = compute_response(prediction)
    measured_axis = _axis(selection.channels, "energy")
    true_axis = _axis(response.true_energy, "energy_true")
    geometry = _geometry(selection, measured_axis)
    matrix = response.matrix[interval]
    area = matrix.sum(axis=1)
    background = prediction.counts()[interval]
    exposure = _map_of(
        _geometry(selection, true_axis), area * prediction.exposure[interval], "cm2 s"
    )
    exposure.meta["livetime"] = prediction.exposure[interval] * u.s
    kernel = EDispKernel([true_axis, measured_axis], ratio(matrix, area[:, None]))
    return SpectrumDataset(
        counts=_map_of(geometry, prediction.observed[interval]),
        background=_map_of(geometry, background),
        exposure=exposure,
        edisp=EDispKernelMap.from_edisp_kernel(kernel, geom=geometry.to_image()),
        mask_safe=_map_of(geometry, background > 0),
        gti=_gti(selection, interval),
        name=name,
    )


def _map_dataset(prediction: Prediction, name: str | None) -> MapDataset:
    selection = prediction.selection
    pixels = selection.pixels
    assert isinstance(pixels, WcsPixels)
    sampled = SampledMap.build(pixels, selection.rois.groups[-1][0], trim_edges=True)
    covered = min(selection.rois.bounds(), sampled.bounds, key=lambda circle: circle.radius)
    step = 2 * min(covered.radius, 120) / _POSITIONS
    grid = WcsGeom.create(_POSITIONS, step, "ARC", skydir=(covered.ra, covered.dec))
    sources = unit_vectors(*(angle.to_value("deg").ravel() for angle in grid.get_coord()))
    # gammapy normalises a PSF, and its kernel grows with the tail. So the part of the tail that
    # misses the map in any case is gathered into a ring just beyond the map's diagonal.
    max_offset = min(pixels.width * np.hypot(*pixels.shape), 80)
    radii = np.append(0, np.geomspace(0.005, 1.2 * max_offset, 200))
    response = map_response(
        selection,
        caldb_if_any(selection, "The dataset"),
        sampled,
        sources,
        np.minimum(radii, max_offset),
    )
    tail_in_ring = np.interp(radii, [max_offset, 1.15 * max_offset], [0, 1])[:, None]
    contained = response.containment + (1 - response.containment[:, -1:]) * tail_in_ring
    solid_angle = -2 * np.pi * np.diff(np.cos(np.radians(radii)))[:, None]
    density = np.diff(contained, axis=1) / solid_angle * np.ones(len(sources))

    background = as_map(prediction)
    true_axis = _axis(response.true_energy, "energy_true")

    def on_grid(axis: MapAxis, values: Array, unit: str = "") -> tuple[Map, Map]:
        """The values, and the exposure that weights them in a stack, which assumes m² s."""
        weights = response.exposure.mean(axis=1).repeat(len(sources))
        return (
            _map_of(grid.to_cube([axis, true_axis]), values, unit),
            _map_of(grid.to_cube([axis.squash(), true_axis]), weights / 1e4, "m2 s"),
        )

    exposure = _map_of(_geometry(selection, true_axis), response.exposure, "cm2 s")
    exposure.meta["livetime"] = prediction.exposure[0] * u.s
    return MapDataset(
        counts=_map_of(background.geom, observed_map(selection)),
        background=background,
        exposure=exposure,
        psf=PSFMap(*on_grid(MapAxis.from_edges(radii, name="rad", unit="deg"), density, "sr-1")),
        edisp=EDispKernelMap(*on_grid(background.geom.axes["energy"], response.migration)),
        mask_safe=_map_of(background.geom, background.data > 0),
        gti=_gti(selection, 0),
        name=name,
    )


def _gti(selection: Selection, interval: int) -> GTI:
    observation = selection.observation
    start, stop = observation.intervals.low[interval], observation.intervals.high[interval]
    good = observation.gti & Gti.union(start, stop)
    # Without good time all is masked, but gammapy's light curves still need a span to skip.
    times = (good.start, good.stop) if len(good) else (start, stop)
    return GTI.create(*(times * u.s), Time(MJDREFI, MJDREFF, format="mjd", scale="tt"))


def _axis(bins: Bins, name: str) -> MapAxis:
    if not np.allclose(bins.low[1:], bins.high[:-1], rtol=1e-5, atol=0):
        raise ParameterError(
            "gammapy needs channels that follow one another without gaps. Change ebinfile."
        )
    return MapAxis.from_energy_edges(np.append(bins.low, bins.high[-1]) * u.MeV, name=name)


def _geometry(selection: Selection, axis: MapAxis) -> Geom:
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


def _map_of(geometry: Geom, values: Array, unit: str = "") -> Map:
    values = values if values.dtype == bool else values.astype(float)
    return Map.from_geom(geometry, data=values.reshape(geometry.data_shape), unit=unit)
