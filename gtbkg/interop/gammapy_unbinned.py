"""An unbinned dataset as one of gammapy's."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import ParameterError, warn
from gtbkg.interop.checks import warn_if_outside
from gtbkg.lat.clock import MJDREFF, MJDREFI
from gtbkg.sources.point_source import track_of
from gtbkg.sources.source_model import SourceModel
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.utils.arrays import Array

try:
    from gammapy.data import GTI
    from gammapy.datasets import Dataset as GammapyDataset
    from gammapy.modeling.models import (
        DatasetModels,
        FoVBackgroundModel,
        ModelBase,
        PointSpatialModel,
        SkyModel,
        TemporalModel,
    )
    from gammapy.utils.scripts import make_name
except ImportError as error:
    raise ImportError("This needs gammapy. Install gtbkg[gammapy].") from error

_FLUX_UNIT = u.Unit("cm-2 s-1 MeV-1")
_MET_ZERO = Time(MJDREFI, MJDREFF, format="mjd", scale="tt")


class _Statistic:
    """gammapy 2 asks such an object for the statistic, where gammapy 1 sums `stat_array` itself."""

    @staticmethod
    def stat_sum_dataset(dataset: UnbinnedLatDataset) -> float:
        return float(dataset.stat_array().sum())


class UnbinnedLatDataset(GammapyDataset):
    """The unbinned likelihood of a field's events, as `UnbinnedDataset.to_gammapy` returns it.

    The background's norm is profiled under its systematic error, unless `models` has a
    FoVBackgroundModel. That one's norm is then used, with whatever prior it has.
    """

    tag = "UnbinnedLatDataset"
    mask_safe = meta_table = None
    _stat_type, _fit_statistic = "unbinned", _Statistic

    def __init__(self, name: str | None, data: Dataset) -> None:
        self._name = make_name(name)
        self._data = data
        self.models = None

    def __repr__(self) -> str:
        events, models = len(self._data.photons), self.models.names
        return f"<UnbinnedLatDataset {self.name!r}: {events} events, models {models}>"

    @property
    def models(self) -> DatasetModels:
        """The models that apply to this dataset: point sources, and at most one norm."""
        return self._models

    @models.setter
    def models(self, models: Iterable[ModelBase] | ModelBase | None) -> None:
        chosen = DatasetModels([] if models is None else models).select(datasets_names=self.name)
        for model in chosen:
            _check(model)
            if isinstance(model, SkyModel):
                warn_if_outside(self._data.roi, model.name, self._track(model))
        self._models, self._is_tried = chosen, False

    @property
    def mask_fit(self) -> None:
        """There are no bins to mask."""
        return None

    @mask_fit.setter
    def mask_fit(self, mask: object) -> None:
        if mask is not None:
            raise _unbinned("take a mask_fit")

    def slice_by_energy(self, *arguments: object, **keywords: object) -> None:
        """Refuse, since the estimators that call this need bins."""
        raise _unbinned("be sliced in energy, as gammapy's estimators ask")

    @property
    def counts(self) -> None:
        """There is no map of counts."""
        raise _unbinned("give counts in bins, as gammapy's estimators ask")

    @property
    def gti(self) -> GTI:
        """The good time."""
        good = self._data.observation.gti
        return GTI.create(good.start * u.s, good.stop * u.s, _MET_ZERO)

    def stat_array(self) -> Array:
        """Return -2 ln L as an array of one number, which is infinite if a model is undefined."""
        sources = [self._binned(model) for model in self.models if isinstance(model, SkyModel)]
        value = self._data.stat_sum(sources, self._norm())
        if np.isnan(value) and not self._is_tried:
            start, stop = np.array(self._data.span) - self._data.trigtime
            warn(
                f"The dataset {self.name!r}: {self.models.names} are undefined at some of its energies, or "
                f"of its times from T0{start:+g} to {stop:+g} s. Check their values, and that a power "
                "law in time has its t_ref before the start."
            )
        self._is_tried = True
        return np.array([np.inf if np.isnan(value) else value])

    def _norm(self) -> float | None:
        for model in self.models:
            if isinstance(model, FoVBackgroundModel):
                _check(model)
                return float(model.spectral_model.norm.value)
        return None

    def _track(self, model: SkyModel) -> Track:
        if (point := model.spatial_model) is None:
            if model.name.lower() == "sun":
                return SunTrack()
            return self._data.track
        if point.frame == "icrs":
            return FixedPosition(*(p.quantity.to_value(u.deg) for p in (point.lon_0, point.lat_0)))
        return track_of(point.position)

    def _binned(self, model: SkyModel) -> SourceModel:
        _check(model)
        rule = self._data.power_law.rule
        curve = None
        spectrum = model.spectral_model(rule.energy << u.MeV).to_value(_FLUX_UNIT)
        if model.temporal_model is not None:
            curve = partial(_factors, model.temporal_model, self._data.trigtime)
        fluxes = rule.integrate(np.broadcast_to(spectrum, rule.energy.shape))
        return SourceModel(self._track(model), fluxes, light_curve=curve)


def _factors(model: TemporalModel, trigtime: float, delays: Array) -> Array:
    if not len(delays):
        return delays
    times = _MET_ZERO + TimeDelta(trigtime, delays, format="sec")
    return u.Quantity(model(times)).to_value(u.one)


def _check(model: ModelBase) -> None:
    """Refuse, by name, a model whose every part the likelihood would not follow."""
    if isinstance(model, FoVBackgroundModel):
        others = (p for p in model.parameters if p.name not in ("norm", "reference"))
        if not any(p.value or not p.frozen for p in others) and "norm" in model.parameters.names:
            return
        fault = "changes the background's shape. Only its norm can be fitted"
    elif not isinstance(model, SkyModel):
        fault = f"is a {type(model).__name__}. Give a SkyModel or a FoVBackgroundModel"
    elif not isinstance(model.spatial_model, PointSpatialModel | None):
        fault = "is extended. Give it a PointSpatialModel, or none for the dataset's centre"
    elif model.temporal_model is not None and model.temporal_model.is_energy_dependent:
        fault = "has a light curve that depends on energy. Give one that does not"
    elif not all(model.apply_irf.values()):
        fault = "has apply_irf turned off in part. Turn it all on"
    else:
        return
    raise ParameterError(
        f"gtbkg's unbinned dataset cannot take the model {model.name!r}, which {fault}, or keep it to "
        "other datasets with datasets_names."
    )


class _NoBinsError(ParameterError, AttributeError):
    """It is an AttributeError too, so that `hasattr` and `inspect` work on the dataset."""


def _unbinned(deed: str) -> ParameterError:
    return _NoBinsError(
        f"gtbkg's unbinned dataset cannot {deed}. Make one with other emin, emax, tstart or tstop, or "
        "use the binned dataset of Background.to_gammapy_dataset."
    )
