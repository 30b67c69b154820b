"""gtbkgval's work: predicting many trial observations, and measuring the model's error on them."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.estimate.uncertainty import Uncertainty
from gtbkg.errors import InputError, ModelError, warn
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import USUAL_ZMAX, Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.gti import Gti
from gtbkg.model.components import Model
from gtbkg.selection.channels import EnergyBinning, choose_channels
from gtbkg.selection.classes import ClassSelection, ModelChoice, choose_model
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.observation import Observation
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.sky.frames import galactic_lon_lat, lon_lat
from gtbkg.sky.region import Region
from gtbkg.stats.significance import significance
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.checks import otherwise
from gtbkg.utils.progress import progress
from gtbkg.validate.statistics import FittedParameter, fit_bias_and_width, ks_scan
from gtbkg.validate.trials import TrialDesign, Trials, choose_trials

_BANDS_PER_DECADE = 2
# The paper measures a systematic error only from this many trials of this many counts.
_ENOUGH_TRIALS, _ENOUGH_COUNTS = 30, 20


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of a validation. `columns` is the TRIALS table, with a row per trial.

    `bands` are in MeV, and `radius` is each trial's ROI radius in degrees. `bias` and `width` are
    fractions of the estimate. `scan` holds the trial systematic errors and their Kolmogorov-Smirnov
    distances.
    """

    model: Model
    cuts: Cuts
    bands: Bins
    radius: float
    columns: dict[str, Array]
    bias: FittedParameter
    width: FittedParameter
    scan: tuple[Array, Array]
    has_enough_counts: bool

    @property
    def overall_bias(self) -> float:
        """Return (estimated - actual) / estimated for the counts of all the trials together."""
        return float(1 - self.columns["N_ACT"].sum() / self.columns["N_EST"].sum())

    @property
    def systematic(self) -> float:
        """Return the fractional rms error of an estimate: its bias and width in quadrature."""
        return float(np.hypot(self.bias.value, self.width.value))

    @property
    def ks_systematic(self) -> float:
        """Return the fractional systematic error that has the smallest KS distance."""
        return float(self.scan[0][np.argmin(self.scan[1])])


def validate(
    events: Events,
    ft2: Ft2,
    model: ModelChoice,
    classes: ClassSelection,
    event_cuts: EventCuts,
    design: TrialDesign,
    shows_progress: bool,
) -> Validation:
    """Return the predicted and observed counts of trial observations, and the error that they show.

    This is section 6 of Vasileiou (2013). Without `zmax`, the zenith cut is the FT1's if the model
    reaches that far, and otherwise 100° or the model's limit.
    """
    file_name = events.name
    model = choose_model(model, classes, events.cuts.event_class, file_name)
    file_cuts = replace(events.cuts, event_class=model.event_class)
    usual = min(USUAL_ZMAX, model.validity.zmax)
    default_zmax = file_cuts.zenith.high if file_cuts.zenith.high <= model.validity.zmax else usual
    zmax = otherwise(event_cuts.zmax, default_zmax)
    cuts = replace(event_cuts, zmax=zmax).applied_to(file_cuts, file_name)
    if cuts.zenith.high > model.validity.zmax:
        raise ModelError(
            f"zmax={zmax:g} is beyond the model's zenith range. Give {model.validity.zmax:g} or less."
        )
    channels = choose_channels(
        EnergyBinning(), event_cuts, cuts.energy, model.energy_bins.span, file_name
    )
    span = channels.span & cuts.energy
    count = max(round(_BANDS_PER_DECADE * np.log10(span.high / span.low)), 1)
    cuts = replace(cuts, energy=span)
    bands = Bins.from_edges(np.geomspace(*span, count + 1))

    if design.rad > cuts.roi.radius:
        if design.rad != TrialDesign.rad:
            warn(
                f"rad={design.rad:g} is wider than the ROI of {file_name}; using {cuts.roi.radius:g}."
            )
        design = replace(design, rad=cuts.roi.radius)
    rng = np.random.default_rng(design.seed)
    trials = choose_trials(events.gti, ft2, cuts, design, rng)
    columns = _trial_columns(
        model, replace(events, asked=cuts), cuts, bands, trials, design, shows_progress
    )

    usable = columns["N_EST"] > 0
    if not usable.any():
        raise InputError(
            f"{file_name}: no trial has any exposure. Loosen zmax, or give other data."
        )
    columns = {name: values[usable] for name, values in columns.items()}
    observed = columns["N_ACT"]
    estimated = columns["N_EST"]
    independent = columns["INDEPENDENT"]
    has_enough = np.sum(independent & (estimated > _ENOUGH_COUNTS)) >= _ENOUGH_TRIALS
    if not has_enough:
        warn(
            f"The counts are too few to tell the systematic error: that takes {_ENOUGH_TRIALS} separate "
            f"trials of over {_ENOUGH_COUNTS} counts. Rely on the upper limit, or raise duration and rad."
        )
    bias, width = fit_bias_and_width(observed, estimated, float(independent.mean()))
    scan = ks_scan(observed, estimated, rng)
    return Validation(model, cuts, bands, design.rad, columns, bias, width, scan, bool(has_enough))


def _trial_columns(
    model: Model,
    ft1: Events,
    cuts: Cuts,
    bands: Bins,
    trials: Trials,
    design: TrialDesign,
    shows_progress: bool,
) -> dict[str, Array]:
    events = ft1.select(cuts, trials.gti & Gti.union(trials.start, trials.start + design.duration))
    events = events[np.argsort(events.time)]
    ra, dec = lon_lat(trials.centre)
    predicted, errors, observed, livetime = [], [], [], []
    for n, start in enumerate(progress(trials.start, "Trials", shows_progress)):
        stop = start + design.duration
        circle = Circle(ra[n], dec[n], design.rad)
        interval = Bins.from_edges(np.array([start, stop]))
        observation = Observation(
            trials.spacecraft.around(start, stop),
            trials.gti & Gti.union(start, stop),
            interval,
            cuts,
        )
        region = Region.of_circles(*with_circle(cuts.circles, circle))
        counts = region_counts(model, observation, region, bands)
        uncertainty = Uncertainty.of(model, observation, [(region, np.arange(len(bands)))], bands)
        predicted.append(counts[0])
        errors.append(uncertainty.error(counts, (0, 1)))
        during = events[np.arange(*np.searchsorted(events.time, [start, stop]))]
        observed.append(bands.count(during.energy[circle.contains(during.directions)]))
        livetime.append(observation.livetime()[0])

    estimated_by_band = np.maximum(np.sum(predicted, axis=1), 0)
    observed_by_band = np.array(observed, np.int32)
    estimated, actual = estimated_by_band.sum(axis=1), observed_by_band.sum(axis=1, dtype=np.int32)
    error = np.array(errors)
    pointing = trials.spacecraft.at(trials.start + design.duration / 2)
    angles = ("THETA", "PHI", "ZENITH_ANGLE", "EARTH_AZIMUTH_ANGLE", "GLON", "GLAT")
    return {
        "TSTART": trials.start,
        "TSTOP": trials.start + design.duration,
        "EXPOSURE": np.array(livetime),
        "RA": ra,
        "DEC": dec,
        **dict(
            zip(
                angles,
                (*pointing.angles(trials.centre), *galactic_lon_lat(trials.centre)),
                strict=True,
            )
        ),
        "L_MCILWAIN": pointing.mcilwain_l,
        "ROCK_ANGLE": pointing.rocking,
        "N_EST": estimated,
        "N_ACT": actual,
        "RHO": ratio(estimated - actual, estimated),
        "SIGNIFICANCE": significance(actual, estimated, ratio(error, estimated)),
        "SIGNIFICANCE_STAT": significance(actual, estimated),
        "INDEPENDENT": trials.independent,
        "N_EST_BAND": estimated_by_band,
        "N_ACT_BAND": observed_by_band,
    }
