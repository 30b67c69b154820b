"""gtbkgest's figure for LLE: the whole file's counts and prediction, and the request's."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.lle.prediction import LlePrediction
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above
from gtbkg.plots.conditions import draw_conditions
from gtbkg.sky.frames import unit_vectors
from gtbkg.stats.significance import significance
from gtbkg.utils.arrays import Array, ratio

_FILE_BINS, _REQUEST_BINS = 100, 50
# The residuals' axis ends here (sigmas), and a bin beyond is marked at its end.
_WIDEST_RESIDUAL = 6.0
# So does the file's light curve at this many times the highest background, which a burst would dwarf.
_HEADROOM = 3.0


def draw_lle(figure: Figure, prediction: LlePrediction) -> None:
    """Draw light curves of the file and of the request, its spectrum, and the conditions."""
    selection, whole = prediction.selection, prediction.model.gti
    cut, request = selection.data.lle_cut, selection.observation
    title = (
        f"LLE at ({cut.ra:.2f}°, {cut.dec:.2f}°), {request.cuts.energy} MeV: "
        f"{prediction.counts().sum():.1f} counts predicted, {prediction.observed.sum()} observed"
    )
    figure.set_size_inches(12, 10.5)
    figure.suptitle(title)
    layout: list = [["file"] * 2, ["residual"] * 2, ["angles", "mcilwain"], ["request", "spectrum"]]
    # Fixed margins, since any layout engine has the figure drawn twice.
    margins = {
        "left": 0.06,
        "right": 0.98,
        "bottom": 0.05,
        "top": 0.93,
        "hspace": 0.35,
        "wspace": 0.15,
    }
    axes = figure.subplot_mosaic(layout, height_ratios=[3, 1.3, 1.6, 2.4], gridspec_kw=margins)
    origin = selection.trigtime or whole.span[0]

    middles, sigmas = _light_curve(axes["file"], prediction, whole, _FILE_BINS, origin, _HEADROOM)
    _shade(axes["file"], prediction, origin)
    _shade(axes["residual"], prediction, origin)
    key_above(axes["file"], 5)
    _residuals(axes["residual"], middles, sigmas)

    all_along = replace(request, gti=whole, intervals=Bins.from_edges(np.array(whole.span)))
    draw_conditions(
        axes["angles"], axes["mcilwain"], all_along, unit_vectors(cut.ra, cut.dec), origin
    )
    if len(request.gti):
        _light_curve(axes["request"], prediction, request.gti, _REQUEST_BINS, origin, np.inf)
    _spectrum(axes["spectrum"], prediction)
    for name in ("file", "residual", "angles", "mcilwain"):
        axes[name].set_xlim(whole.span[0] - origin, whole.span[1] - origin)
    # Text is most of the time that drawing takes, so there are few ticks.
    for name in ("file", "residual", "angles", "mcilwain", "request"):
        axes[name].locator_params(nbins=4)
        axes[name].set_xlabel(f"Seconds from MET {origin:.3f}")
    axes["residual"].locator_params("x", nbins=8)
    axes["file"].xaxis.set_visible(False)


def _shade(axes: Axes, prediction: LlePrediction, origin: float) -> None:
    found, request = prediction.off_source, prediction.selection.observation.gti
    unused = prediction.model.gti - found.fit.gti - found.emission
    for times, label, style in (
        (request, "request", {"color": colours.GIVEN, "ymax": 0.03, "alpha": 0.6, "zorder": 0}),
        (found.emission, "emission found", {"color": colours.SOURCE, "alpha": 0.2}),
        (unused, "also left out of the fit", {"color": "grey", "alpha": 0.2}),
    ):
        for n, ends in enumerate(zip(times.start - origin, times.stop - origin, strict=True)):
            axes.axvspan(ends[0], ends[1], lw=0, label=None if n else label, **style)  # type: ignore[arg-type]


def _light_curve(
    axes: Axes, prediction: LlePrediction, gti: Gti, count: int, origin: float, headroom: float
) -> tuple[Array, Array]:
    """Returns the middles and the sigmas of the bins that have livetime."""
    bins = Bins.from_edges(np.linspace(*gti.span, count + 1))
    livetimes = prediction.model.livetimes(bins, gti)
    expected, error = prediction.totals(livetimes)
    observed = bins.count(prediction.event_times[gti.contains(prediction.event_times)])
    scale, middles = ratio(1.0, livetimes.sum(axis=1), np.nan), bins.low + bins.width / 2 - origin
    axes.errorbar(
        middles, observed * scale, np.sqrt(observed) * scale, fmt="k.", lw=0.8, label="observed"
    )
    axes.plot(middles, expected * scale, color=colours.BACKGROUND, label="predicted background")
    band = (expected - error) * scale, (expected + error) * scale
    axes.fill_between(middles, *band, color=colours.BACKGROUND, alpha=0.25, lw=0)
    axes.set_ylabel("Counts per live second")
    is_live = np.isfinite(scale)
    highest = headroom * (expected * scale)[is_live].max(initial=1e-3)
    if (is_above := observed * scale > highest).any():
        axes.plot(middles[is_above], np.full(is_above.sum(), 0.98 * highest), "k^")
    axes.set_ylim(0, min(highest, 1.1 * axes.get_ylim()[1]))
    return middles[is_live], significance(observed, expected, ratio(error, expected))[is_live]


def _residuals(axes: Axes, middles: Array, sigmas: Array) -> None:
    end = _WIDEST_RESIDUAL
    axes.axhline(0, color="grey", lw=0.8)
    for chosen, marker in ((abs(sigmas) <= end, "k."), (sigmas > end, "k^"), (sigmas < -end, "kv")):
        axes.plot(middles[chosen], np.clip(sigmas[chosen], -end, end), marker)
    axes.set(ylabel="Excess (σ)", ylim=(-end - 1, end + 1))


def _spectrum(axes: Axes, prediction: LlePrediction) -> None:
    channels = prediction.selection.channels
    order = np.argsort(channels.low)
    x = np.column_stack([channels.low, channels.high])[order].ravel()
    expected, error = (
        v[order].repeat(2) for v in (prediction.counts().sum(axis=0), prediction.error(0))
    )
    observed = prediction.observed.sum(axis=0)
    axes.plot(x, expected, color=colours.BACKGROUND)
    axes.fill_between(
        x, expected - error, expected + error, color=colours.BACKGROUND, alpha=0.25, lw=0
    )
    seen = observed > 0
    axes.errorbar(
        channels.log_centre[seen], observed[seen], np.sqrt(observed[seen]), fmt="k.", lw=0.8
    )
    top = 2 * max(observed.max(), expected.max(), 1)
    axes.set(xlabel="Energy (MeV)", ylabel="Counts in the request", ylim=(0.02, top))
    axes.set(xlim=(max(x[0], 1), x.max()), xscale="log", yscale="log")
    axes.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
