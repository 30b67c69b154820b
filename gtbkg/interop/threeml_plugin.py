"""An unbinned dataset as a threeML plugin."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from gtbkg.dataset.dataset import Dataset
from gtbkg.dataset.replicas import Replicator
from gtbkg.errors import ParameterError
from gtbkg.interop.checks import warn_if_outside
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import unit_vectors
from gtbkg.sources.source_model import SourceModel
from gtbkg.sources.track import FixedPosition, SunTrack, Track
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import rejection

try:
    from astromodels import (
        Gaussian,
        IndependentVariable,
        Model,
        Parameter,
        PointSource,
        Truncated_gaussian,
        get_units,
        use_astromodels_memoization,
    )
    from threeML.plugin_prototype import PluginPrototype
except ImportError as error:
    raise ImportError("This needs threeML. Install gtbkg[threeml].") from error

_BOX_POINTS = 200
_LEAST_NORM, _CM2 = 1e-6, u.cm**2
# A changing spectrum is held steady in so many equal slices of time, and these cut them further.
_SLICES, _DELAYS = 40, np.append(0, np.geomspace(1e-2, 1e7, 9 * 20 + 1))


class UnbinnedLatLike(PluginPrototype):
    """The unbinned likelihood of a field's events, as `UnbinnedDataset.to_threeml` returns it.

    `bkg_norm` is the background's norm. Its prior is the prediction's systematic error.
    """

    def __init__(self, name: str, data: Dataset) -> None:
        self._data = data
        self._replicator = Replicator(data)
        self._model: Model | None = None
        self._left: tuple[Model | None, float] = None, 1.0
        error = float(np.sqrt(data.background.variance))
        super().__init__(_checked(name), {})
        self.bkg_norm = Parameter(
            f"{name}_bkg_norm", 1.0, _LEAST_NORM, delta=error, desc="The norm of the LAT background"
        )
        prior = self.bkg_norm.prior = Truncated_gaussian()
        prior.sigma.bounds = None, None
        prior.mu, prior.sigma, prior.lower_bound, prior.upper_bound = 1, error, _LEAST_NORM, 1e6

    def __repr__(self) -> str:
        return f"<UnbinnedLatLike {self.name!r}: {self.get_number_of_data_points()} events>"

    # The values are attributes of every type.
    def __setstate__(self, state: dict[str, Any]) -> None:
        # astromodels copies a model by building another, with parameters of its own.
        self.__dict__.update(state, _left=(None, 1.0))
        self.bkg_norm = self._norm_in_model

    @property
    def nuisance_parameters(self) -> dict[str, Parameter]:
        """The background's norm, under a key that has the plugin's name."""
        return {**self._nuisance_parameters, f"{self.name}_bkg_norm": self.bkg_norm}

    def set_model(self, likelihood_model_instance: Model) -> None:
        """Take a model of any number of point sources, or of none."""
        model, norm = likelihood_model_instance, self.bkg_norm
        _check_extended_sources(model, self._data.roi)
        for name, source in model.point_sources.items():
            warn_if_outside(self._data.roi, name, _track(source))
        if model is not self._model:
            # compute_TS fits a copy without the source and then returns, so its norm must not stay.
            (left, value), self._left = self._left, (self._model, norm.value)
            if model is left and norm.free:
                norm.value = value
        if getattr(model, norm.name, norm) is not norm:
            model.remove_external_parameter(norm.name)
            model.add_external_parameter(norm)
        self._model = model

    def get_log_like(self) -> float:
        """Return ln L without the norm's prior, which a sampler adds."""
        if self._exclude_from_fit:
            return 0.0
        return -self._data.stat_sum(self._sources(), self._norm_in_model.value) / 2

    def inner_fit(self) -> float:
        """Return ln L with the norm's prior, which a fit by maximum likelihood would not add."""
        prior, norm = self.bkg_norm.prior, self._norm_in_model.value
        if prior is None:
            return self.get_log_like()
        if isinstance(prior, Gaussian | Truncated_gaussian):
            # Without its source, a bright burst pulls the norm to where the density underflows.
            return self.get_log_like() - ((norm - prior.mu.value) / prior.sigma.value) ** 2 / 2
        return self.get_log_like() + float(np.log(max(prior(norm), 1e-300)))

    def get_number_of_data_points(self) -> int:
        """Return the number of events."""
        return len(self._data.photons)

    def get_simulated_dataset(
        self, new_name: str | None = None, seed: int | np.random.Generator | None = None
    ) -> UnbinnedLatLike:
        """Return a plugin with events drawn from the present model and the background.

        A free norm is drawn from its prior, and a fixed one is kept. The new plugin's norm has the
        name of this one's, so that it takes its place in a copy of the model. Without a `seed`,
        numpy's global generator gives one, as it does for threeML's own plugins.
        """
        rng = np.random.default_rng(np.random.randint(2**31 - 1) if seed is None else seed)  # noqa: NPY002
        own, norm = self.bkg_norm, self._norm_in_model.value
        if own.free and hasattr(own.prior, "from_unit_cube"):
            norm = float(own.prior.from_unit_cube(rng.random()))
        new = UnbinnedLatLike(
            _checked(f"{self.name}_sim" if new_name is None else new_name),
            self._replicator.draw(self._sources(), norm, rng),
        )
        new._replicator, new._tag = self._replicator, self._tag
        new.bkg_norm = Parameter(
            own.name, 1.0 if own.free else norm, *own.bounds, own.delta, own.description, own.free
        )
        new.bkg_norm.prior = copy.deepcopy(own.prior)
        return new

    @property
    def _norm_in_model(self) -> Parameter:
        """A fit varies the model's parameter of that name, which a later plugin may have replaced."""
        return getattr(self._model, self.bkg_norm.name, self.bkg_norm)

    def _sources(self) -> list[SourceModel]:
        if self._model is None:
            raise ParameterError(
                f"The plugin {self.name!r} has no model. Give it to a JointLikelihood, or call set_model."
            )
        # astromodels remembers spectra by a hash that is the same for -1 and -2.
        with use_astromodels_memoization(False):
            try:
                return [self._binned(source) for source in self._model.point_sources.values()]
            except Exception as error:
                # Its switch is not put back if an exception passes through.
                failure = error
        raise failure

    def _binned(self, source: PointSource) -> SourceModel:
        rule = self._data.power_law.rule
        units = get_units()
        track = _track(source)
        per_mev = u.MeV.to(units.energy)
        energy = rule.energy * per_mev
        factor = per_mev * _CM2.to(units.area) * u.s.to(units.time)
        shapes = (component.shape for component in source.components.values())
        variables = _variables([p for shape in shapes for p in shape.parameters.values()])
        if not variables:
            return SourceModel(track, rule.integrate(factor * source(energy)))

        # A copy of the model, as compute_TS makes, has a variable of its own with the tag's name.
        variable = variables.pop(self.tag[0].name, None) if self.tag else None
        if variable is None:
            name = next(iter(variables))
            start, stop = np.array(self._data.span) - self._data.trigtime
            raise ParameterError(
                f"The source {source.name!r} depends on {name!r}, and the plugin {self.name!r} has no "
                f"tag for that. For seconds after the trigger, set its tag to ({name}, {start:.10g}, "
                f"{stop:.10g}). For one value throughout, set it to ({name}, value)."
            )
        (slices, values), before, spectra = self._slices(variable), variable.value, []
        try:
            for value in values:
                variable.value = value
                spectra.append(source(energy))
        finally:
            variable.value = before
        return SourceModel(track, rule.integrate(factor * np.array(spectra)), slices)

    def _slices(self, variable: IndependentVariable) -> tuple[Array | None, Array]:
        """The edges of the time slices, in seconds after the trigger, and the variable's value in each."""
        unit = variable.unit
        first, last = (
            value.to_value(unit) if isinstance(value, u.Quantity) else value
            for value in self.tag[1:]
        )
        if last is None:
            return None, np.array([first], float)
        start, stop = np.array(self._data.span) - self._data.trigtime
        per_second = u.s.to(unit) if unit.is_equivalent(u.s) else 1.0
        if not np.isclose(last - first, (stop - start) * per_second, rtol=1e-3, atol=0):
            raise ParameterError(
                f"The tag of the plugin {self.name!r} runs from {first:g} to {last:g}, and its events "
                f"from {start:g} to {stop:g} s. Give the values of {variable.name!r} at the dataset's "
                f"start and end, such as {start * per_second:.10g} and {stop * per_second:.10g}, or make "
                "a dataset with other tstart and tstop."
            )
        edges = np.union1d(np.linspace(start, stop, _SLICES + 1), np.clip(_DELAYS, start, stop))
        return edges, np.interp((edges[1:] + edges[:-1]) / 2, [start, stop], [first, last])


def _checked(name: str) -> str:
    if not (isinstance(name, str) and name.isidentifier() and name.lower() != "total"):
        raise rejection("name", name, 'a Python identifier other than "total", such as "lat"')
    return name


def _check_extended_sources(model: Model, roi: Circle) -> None:
    """Refuse an extended source in the ROI. One outside it may be another instrument's."""
    for name, source in model.extended_sources.items():
        (ra_low, ra_high), (dec_low, dec_high) = source.get_boundaries()
        ra = ra_low + np.linspace(
            0, (ra_high - ra_low) % 360 or 360 * (ra_high != ra_low), _BOX_POINTS
        )
        box = unit_vectors(*np.meshgrid(ra, np.linspace(dec_low, dec_high, _BOX_POINTS)))
        # The box is sampled, so the ROI is widened by a step.
        step = np.hypot(ra[1] - ra[0], (dec_high - dec_low) / (_BOX_POINTS - 1))
        if replace(roi, radius=roi.radius + step).contains(box).any():
            raise ParameterError(
                f"gtbkg fits point sources only, and the extended {name!r} reaches into the dataset's "
                f"{roi}. Remove it: the diffuse sky is in the predicted background already."
            )


def _track(source: PointSource) -> Track:
    position = source.position
    coordinates = list(position.parameters.values())
    if variables := _variables(coordinates):
        raise ParameterError(
            f"The position of {source.name!r} depends on {next(iter(variables))!r}, and gtbkg follows "
            'only the Sun. Unlink it, and name the source "sun" if it is that.'
        )
    if source.name.lower() != "sun":
        return FixedPosition(float(position.get_ra()), float(position.get_dec()))
    if any(coordinate.free for coordinate in coordinates):
        raise ParameterError(
            f"The source {source.name!r} follows the Sun, so its position cannot be fitted. Fix the "
            "position, or give the source another name."
        )
    return SunTrack()


def _variables(parameters: list[Parameter]) -> dict[str, IndependentVariable]:
    """The independent variables that these parameters are linked to, directly or not, by name."""
    found = {}
    for parameter in parameters:
        if isinstance(parameter, IndependentVariable):
            found[parameter.name] = parameter
        elif parameter.has_auxiliary_variable:
            variable, law = parameter.auxiliary_variable
            found |= _variables([variable, *law.parameters.values()])
    return found
