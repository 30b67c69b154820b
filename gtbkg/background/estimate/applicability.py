"""Whether a model applies to a selection, and what its user should be told."""

from dataclasses import replace

import numpy as np

from gtbkg.background.estimate.region_counts import region_exposure
from gtbkg.errors import InputError, ModelError, note, warn
from gtbkg.lat.cuts import USUAL_ZMAX
from gtbkg.lat.efficiency import warn_of_heavy_dead_time
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.lat.events import Events
from gtbkg.model.components import ISO, LIMB, Model
from gtbkg.model.coordinates import LIMB_ZENITH
from gtbkg.selection.observation import Observation
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import galactic_lon_lat
from gtbkg.sky.region import Region
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# The share of the exposure that may lie beyond the model's zenith range.
_BEYOND_ZMAX = 0.01
# Conditions that hold for less of the livetime than this are not worth a warning.
_NOTABLE = 0.02
_MOSTLY_LIMB = 0.2
# Chance leaves under a third of so many counts less than once in 100,000 runs.
_ENOUGH_TO_MISS = 30.0
# Seconds after which an adjusted particle rate may be out of date.
ANOTHER_DAY = 7 * 86400


def check_zenith_range(model: Model, observation: Observation, region: Region) -> Array:
    """Return, for each interval, whether the region looks beyond the model's zenith range.

    A ModelError is raised if over 1% of any interval's exposure does, and the cut lets in the Earth's limb.
    """
    cuts, zmax = observation.cuts, model.validity.zmax
    if cuts.zenith.high <= zmax:
        return np.zeros(len(observation.intervals), bool)
    typical = int(np.argmin(np.abs(np.log(model.energy_bins.log_centre / 1000))))
    one_bin = model.restricted(slice(typical, typical + 1))
    outer = Range(max(zmax, cuts.zenith.low), cuts.zenith.high)
    beyond_only = replace(observation, cuts=replace(cuts, zenith=outer))
    beyond = region_exposure(one_bin, beyond_only, region)[:, 0]
    if not beyond.any():
        return beyond > 0
    total = region_exposure(one_bin, observation, region)[:, 0]
    # The LIMB component can be extrapolated as long as the cut keeps out the limb itself.
    is_above_limb = cuts.zenith.high < LIMB_ZENITH and model.limb.values.any()
    dubious = beyond > _BEYOND_ZMAX * total
    if dubious.any() and not is_above_limb:
        cut = (
            "no zenith cut" if cuts.zenith.high >= 180 else f"a zenith cut of {cuts.zenith.high:g}°"
        )
        raise ModelError(
            f"zmax: with {cut}, {ratio(beyond, total).max():.1%} of an interval's exposure is at zenith "
            f"angles beyond the model's {zmax:g}°, where the Earth's limb outshines everything. "
            f"Add zmax={min(zmax, USUAL_ZMAX):g}, and make the source spectrum with the same cut."
        )
    if dubious.any():
        warn(
            f"{dubious.sum()} of the intervals look beyond the model's tested zenith range "
            f"({zmax:g}°) and are marked dubious. Add zmax={min(zmax, USUAL_ZMAX):g}."
        )
    return dubious


def warn_about_conditions(model: Model, observation: Observation) -> None:
    """Warn where the energy, the orbit or the data's quality is not what the model was fitted to."""
    validity = model.validity
    spacecraft = observation.spacecraft
    gti = observation.gti
    if validity.provisional:
        note(
            f"The {model.event_class} model is provisional: it was not fitted to enough events of "
            "this class, and its error is partly assumed."
        )
    away = max(validity.time.low - gti.span[1], gti.span[0] - validity.time.high) if len(gti) else 0
    if away > ANOTHER_DAY:
        warn(
            f"The model was adjusted to events {away / 86400:.0f} days from these, and the particle "
            "rate may have changed since. Fit it to these data, or use calfile=DEFAULT."
        )
    if not validity.energy.covers(observation.cuts.energy):
        warn(
            f"The model was fitted to {validity.energy} MeV and is extrapolated outside that. "
            "Use emin and emax to stay inside."
        )
    warn_of_heavy_dead_time(gti & spacecraft.heavy_dead_time)
    if len(bad := gti & spacecraft.bad_time):
        warn(
            f"{bad.duration:.6g} s of the good time have a bad DATA_QUAL or LAT_CONFIG "
            f"({bad.describe()}). They are included, as by gtbin, but events may have been lost. "
            "gtmktime can remove them."
        )
    if len(flare := gti & spacecraft.flare_time):
        note(
            f"{flare.duration:.6g} s have the DATA_QUAL of -1 that marks a solar flare "
            f"({flare.describe()}). They are included, though its X-rays can cost events."
        )
    seconds = gti.elapsed(spacecraft.stop) - gti.elapsed(spacecraft.start)
    livetime = seconds * spacecraft.live_fraction
    mcilwain_l = spacecraft.pointing.mcilwain_l
    low, high = validity.mcilwain_l
    conditions = {
        f"McIlwain L outside the model's {low:.2f}-{high:.2f}": (
            (mcilwain_l < low - 0.02) | (mcilwain_l > high + 0.02)
        ),
        f"a rocking angle above the {validity.max_rocking:.0f}° that the model has seen": (
            spacecraft.pointing.rocking > validity.max_rocking + 2
        ),
    }
    for condition, rows in conditions.items():
        if (share := float(ratio(livetime[rows].sum(), livetime.sum()))) > _NOTABLE:
            warn(
                f"{100 * share:.3g}% of the livetime has {condition}. It is included, but the "
                "prediction is less certain there."
            )


def warn_about_sky(model: Model, region: Region) -> None:
    """Warn if a tenth of the region is sky that the calibration never saw."""
    if model.sky.coverage.values.min() > 0.5:
        return
    for patch in region.patches:
        samples = patch.samples()
        lon, lat = galactic_lon_lat(samples.directions)
        unseen = model.sky.coverage.at(lat, lon)[:, 0] < 0.25
        if samples.solid_angle[unseen].sum() > 0.1 * samples.solid_angle.sum():
            warn(
                "Part of the ROI was not in the data that the model was fitted to, so its sky "
                "component is a guess there. Calibrate with data that cover the ROI."
            )
            return


def note_the_sun(observation: Observation, bounds: Circle) -> None:
    """Say if the Sun is inside the circle at any of the good time."""
    spacecraft, gti = observation.spacecraft, observation.gti
    is_used = gti.elapsed(spacecraft.stop) > gti.elapsed(spacecraft.start)
    times = spacecraft.start[is_used]
    # The Sun moves 0.01° in so many seconds.
    times = times[np.unique(times // 1000, return_index=True)[1]]
    if bounds.radius < 90 and bounds.contains(sun_direction(times)).any():
        note(
            "The Sun is in the ROI. The background has at most the quiet Sun; a flare would be an excess."
        )


def remark_on_result(components: Array, livetime: Array) -> None:
    """Say which intervals have no livetime or no exposure, and which the limb dominates.

    That is ordinary, and is a warning only if nothing at all is predicted. `components` are counts
    of shape (intervals, component, channels), and `livetime` is in seconds.
    """
    totals = components.sum(axis=2)
    everything = totals.sum(axis=1)
    conditions = {
        "no good time (in the SAA, in bad time or outside the GTIs), which the output flags": (
            livetime == 0
        ),
        "no exposure: the ROI is outside the field of view or cut away by zmax or thetamax": (
            (livetime > 0) & (everything == 0)
        ),
        f"over {_MOSTLY_LIMB:.0%} of the background from the Earth's limb, which widens its error": (
            totals[:, LIMB] > _MOSTLY_LIMB * everything
        ),
    }
    say = note if everything.any() else warn
    for condition, rows in conditions.items():
        if rows.any():
            many = f"{rows.sum()} of {len(rows)} intervals {'have' if rows.sum() > 1 else 'has'}"
            say(f"{'The interval has' if len(rows) == 1 else many} {condition}.")


def check_for_lost_roi(selection: Selection, components: Array, observed: Array | None) -> None:
    """Raise if a file that records no ROI holds far fewer events than the isotropic part alone gives.

    This finds a lost ROI where the events are too few to show its edge, or are only in a spectrum.
    A file with no events at all is taken to be there for its good time.
    """
    origin = selection.gtbin_product or selection.observation.events
    # Cuts that narrow gtbin's product only lower the prediction, so all its counts still bound it.
    observed = selection.gtbin_product.counts if selection.gtbin_product else observed
    if origin is None or observed is None or origin.cuts.circles:
        return
    isotropic = components[:, ISO].sum()
    if isotropic > _ENOUGH_TO_MISS and 0 < observed.sum() < isotropic / 3:
        name = origin.name if isinstance(origin, Events) else origin.file
        raise InputError(
            f"{name} records no ROI, but holds only {observed.sum():,} events where "
            f"{components.sum():,.0f} are predicted. Its header has lost a cut. Give the ra=, dec= "
            "and rad= that it was cut to, here or to gtselect."
        )
