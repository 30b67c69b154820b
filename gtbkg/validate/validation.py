"""From gtbkgval's parameters to trials and what they say."""

from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from gtbkg.arrays import Array, ratio
from gtbkg.errors import InputError, ModelError, warn
from gtbkg.estimate.observation import Observation
from gtbkg.estimate.region import Region
from gtbkg.estimate.region_counts import region_counts
from gtbkg.estimate.selection.channels import choose_channels
from gtbkg.estimate.selection.classes import choose_model
from gtbkg.estimate.selection.cuts import choose_cuts
from gtbkg.estimate.significance import significance
from gtbkg.files.inputs import describe, input_files
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import USUAL_ZMAX, Circle, Cuts, with_circle
from gtbkg.lat.events import EventList
from gtbkg.lat.frames import galactic_lon_lat, lon_lat
from gtbkg.lat.gti import Gti
from gtbkg.model.components import LIMB, Model
from gtbkg.parameters import Parameters
from gtbkg.validate.statistics import Fitted, fit_bias_and_width, ks_scan
from gtbkg.validate.trials import Trials, choose_trials

_BANDS_PER_DECADE = 2
# The paper measures a systematic error only from this many trials of this many counts.
_ENOUGH_TRIALS, _ENOUGH_COUNTS = 30, 20


@dataclass(frozen=True, eq=False)
class Validation:
    """`columns` has a row per trial. `scan` is (trial systematic error, KS distance)."""

    model: Model
    cuts: Cuts
    bands: Bins
    radius: float
    columns: dict[str, Array]
    bias: Fitted
    width: Fitted
    scan: tuple[Array, Array]
    has_enough_counts: bool

    @property
    def overall_bias(self) -> float:
        return float(1 - self.columns["N_ACT"].sum() / self.columns["N_EST"].sum())

    @property
    def systematic(self) -> float:
        """The rms error about the estimate: bias and width together."""
        return float(np.hypot(self.bias.value, self.width.value))

    @property
    def ks_systematic(self) -> float:
        return float(self.scan[0][np.argmin(self.scan[1])])


def validate(p: Parameters) -> Validation:
    files = input_files("evfile", p.required("evfile", "to name the events to test on"))
    events = EventList.open(files)
    source = describe(files)
    model, event_class = choose_model(p, events.cuts.event_class, source)
    found = replace(events.cuts, event_class=event_class)
    usual = min(USUAL_ZMAX, model.validity.zmax)
    zmax = p.get("zmax", found.zenith.high if found.zenith.high <= model.validity.zmax else usual)
    cuts = choose_cuts(p.changed(zmax=zmax, rad=None), found, source)
    if cuts.zenith.high > model.validity.zmax:
        raise ModelError(
            f"zmax={zmax:g} is beyond the model's zenith range. Give {model.validity.zmax:g} or less."
        )
    span = choose_channels(p, cuts.energy, model.energy_bins.span, source).span & cuts.energy
    count = max(round(_BANDS_PER_DECADE * np.log10(span.high / span.low)), 1)
    cuts = replace(cuts, energy=span)
    bands = Bins.from_edges(np.geomspace(*span, count + 1))

    radius = min(p.rad, cuts.roi.radius)
    if radius < p.rad:
        warn(f"rad={p.rad:g} is wider than the ROI of {source}; using {radius:g}.")
    rng = np.random.default_rng(p.seed)
    scfiles = input_files("scfile", p.required("scfile", "to name the FT2 spacecraft file"))
    trials = choose_trials(events.gti, scfiles, cuts, p.duration, radius, p.nobs, rng)
    columns = _run(model, events, cuts, bands, trials, radius, p)

    usable = columns["N_EST"] > 0
    if not usable.any():
        raise InputError(f"{source}: no trial has any exposure. Loosen zmax, or give other data.")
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
    return Validation(
        model,
        cuts,
        bands,
        radius,
        columns,
        bias,
        width,
        ks_scan(observed, estimated, rng),
        bool(has_enough),
    )


def _run(
    model: Model,
    files: EventList,
    cuts: Cuts,
    bands: Bins,
    trials: Trials,
    radius: float,
    p: Parameters,
) -> dict[str, Array]:
    events = files.read(cuts, trials.gti & Gti.union(trials.start, trials.start + p.duration))
    events = events[np.argsort(events.time)]
    ra, dec = lon_lat(trials.centre)
    parts, observed, livetime = [], [], []
    for n, start in enumerate(tqdm(trials.start, "Trials", disable=p.chatter < 2)):
        stop = start + p.duration
        circle = Circle(ra[n], dec[n], radius)
        interval = Bins.from_edges(np.array([start, stop]))
        observation = Observation(
            trials.spacecraft.around(start, stop),
            trials.gti & Gti.union(start, stop),
            interval,
            cuts,
        )
        parts.append(
            region_counts(
                model, observation, Region.of_circles(*with_circle(cuts.circles, circle)), bands
            )[0]
        )
        during = events[np.arange(*np.searchsorted(events.time, [start, stop]))]
        observed.append(bands.count(during.energy[circle.contains(during.directions)]))
        livetime.append(observation.livetime()[0])

    by_band = np.maximum(np.sum(parts, axis=1), 0)
    seen = np.array(observed, np.int32)
    estimated, actual = by_band.sum(axis=1), seen.sum(axis=1, dtype=np.int32)
    limb = model.validity.limb_error * np.array(parts)[:, LIMB]
    error = np.hypot(by_band * model.systematic_in(bands), limb).sum(axis=1)
    pointing = trials.spacecraft.at(trials.start + p.duration / 2)
    angles = ("THETA", "PHI", "ZENITH_ANGLE", "EARTH_AZIMUTH_ANGLE", "GLON", "GLAT")
    return {
        "TSTART": trials.start,
        "TSTOP": trials.start + p.duration,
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
        "N_EST_BAND": by_band,
        "N_ACT_BAND": seen,
    }
