"""gtbkgest's figure: spectrum, light curve, their residuals, and the observing conditions."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtbkg.background.adjust.prediction import AdjustedPrediction
from gtbkg.background.estimate.prediction import Prediction, predict
from gtbkg.errors import held_warnings
from gtbkg.lat.bins import Bins
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above, set_up
from gtbkg.plots.conditions import draw_conditions
from gtbkg.plots.residuals import draw_profile
from gtbkg.sky.frames import unit_vectors
from gtbkg.stats.significance import significance
from gtbkg.utils.arrays import Array, ratio

_COLOURS = {
    "TOTAL": colours.BACKGROUND,
    "ISO": colours.ISOTROPIC,
    "SKY": colours.SKY,
    "LIMB": colours.LIMB,
}
_LIGHT_CURVE_BINS = 30


def draw_estimate(figure: Figure, prediction: AnyPrediction) -> None:
    """Draw the spectrum and light curve with their residuals, and the observing conditions.

    After an adjustment, a last row shows the off-source events before and after it.
    """
    if not isinstance(prediction, Prediction):
        from gtbkg.plots.lle import draw_lle

        draw_lle(figure, prediction)
        return
    selection = prediction.selection
    seen = "" if prediction.observed is None else f", {prediction.observed.sum()} observed"
    ra, dec = selection.rois.centre
    total = prediction.counts("TOTAL").sum()
    title = f"{selection.model.event_class} at ({ra:.2f}°, {dec:.2f}°): {total:.1f} counts predicted{seen}"
    adjustment = prediction.adjustment if isinstance(prediction, AdjustedPrediction) else None
    set_up(figure, 12, 10 if adjustment else 7.5, title)
    layout: list = [
        [name for name in row for _ in range(2)]
        for row in (
            ["spectrum", "curve"],
            ["spectrum residual", "curve residual"],
            ["mcilwain", "angles"],
        )
    ]
    profiles = adjustment.residuals.profiles[:4] if adjustment else []
    layout += [[profile.name for profile in profiles]] * bool(profiles)
    axes = figure.subplot_mosaic(layout, height_ratios=[3, 1.1, 1.8, 2][: len(layout)])

    channels = selection.channels
    _draw_counts(
        axes["spectrum"], axes["spectrum residual"], prediction, channels, 0, np.ones(len(channels))
    )
    axes["spectrum"].set(xscale="log", ylabel="Counts per channel")
    axes["spectrum residual"].set_xlabel("Energy (MeV)")
    key_above(axes["spectrum"], 5)

    resolved = _with_time_bins(prediction)
    intervals = resolved.selection.observation.intervals
    origin = selection.trigtime or intervals.span.low
    shifted = Bins(intervals.low - origin, intervals.high - origin)
    _draw_counts(
        axes["curve"],
        axes["curve residual"],
        resolved,
        shifted,
        1,
        ratio(1.0, resolved.exposure, np.nan),
    )
    axes["curve"].set_ylabel("Counts per second of livetime")
    centre = unit_vectors(ra, dec)
    draw_conditions(axes["angles"], axes["mcilwain"], selection.observation, centre, origin)
    for name in ("curve residual", "angles", "mcilwain"):
        axes[name].set(xlabel=f"Seconds from MET {origin:.3f}", xlim=shifted.span)
    for profile in profiles:
        draw_profile(axes[profile.name], profile, origin)
    if profiles:
        axes[profiles[0].name].set_ylabel("Off-source excess (%)")
        key_above(axes[profiles[0].name])


def _with_time_bins(prediction: Prediction) -> Prediction:
    """The prediction itself if it has time bins, or else that of the same ROI in equal bins."""
    selection = prediction.selection
    if len(selection.observation.intervals) > 1:
        return prediction
    bins = Bins.from_edges(
        np.linspace(*selection.observation.intervals.span, _LIGHT_CURVE_BINS + 1)
    )
    observation = replace(selection.observation, intervals=bins)
    # The estimate itself has given these warnings.
    with held_warnings():
        in_bins = predict(
            replace(selection, observation=observation, pixels=None, gtbin_product=None),
            checked=False,
        )
    errors = prediction.uncertainty
    return replace(
        in_bins,
        find_uncertainty=lambda: replace(
            errors, by_interval=errors.by_interval.repeat(len(bins), axis=1)
        ),
    )


def _draw_counts(
    main: Axes, residual: Axes, prediction: Prediction, bins: Bins, axis: int, scale: Array
) -> None:
    """Draw the counts × `scale` against `bins`, summed over intervals (`axis` 0) or channels (1)."""
    order = np.argsort(bins.low)
    x = np.column_stack([bins.low, bins.high])[order].ravel()
    middle = (bins.low + bins.high) / 2

    def steps(values: Array) -> Array:
        return (values * scale)[order].repeat(2)

    total = prediction.counts("TOTAL").sum(axis=axis)
    error = prediction.error("TOTAL", axis=axis)
    for name, colour in _COLOURS.items():
        counts = prediction.counts(name).sum(axis=axis)
        main.plot(
            x, steps(counts), color=colour, lw=2 if name == "TOTAL" else 1, label=name.lower()
        )
    main.fill_between(
        x, steps(total - error), steps(total + error), color=_COLOURS["TOTAL"], alpha=0.2, lw=0
    )
    # Bins that graze the field of view would stretch the axis over decades of nothing.
    shown = (total * scale)[total > min(0.1, total.max() / 1000)]
    residual.sharex(main)
    residual.axhline(0, color="grey", lw=0.8)
    residual.set_ylabel("Excess (σ)")
    if prediction.observed is not None:
        observed = prediction.observed.sum(axis=axis)
        main.errorbar(
            middle, observed * scale, np.sqrt(observed) * scale, fmt="k.", label="observed"
        )
        residual.plot(middle, significance(observed, total, ratio(error, total)), "k.")
        shown = np.append(shown, observed * scale)
    shown = shown[shown > 0]
    if len(shown):
        main.set(ylim=(max(shown.min() / 10, shown.max() / 1e6), shown.max() * 2))
        main.set_yscale("log")
