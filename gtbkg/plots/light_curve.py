"""A burst's panels against time: its photons, flux and photon index, and how it was seen."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.burst.result import Analysis
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.lat.bins import Bins
from gtbkg.lat.gti import Gti
from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above
from gtbkg.plots.photons import draw_photons
from gtbkg.plots.time_axis import TWO_ORBITS, TimeAxis
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import DAY

# The flux axis spans at least this factor.
_LEAST_RANGE = 4.0


def draw_burst_photons(axes: Axes, analysis: Analysis, time: TimeAxis) -> None:
    """Draw each event's energy, coloured by the probability that it is the source's."""
    points = analysis.dataset.photons.points
    dots = draw_photons(
        axes, time.at(points.time), points.energy, analysis.probability, analysis.dataset.band
    )
    axes.figure.colorbar(dots, ax=axes, label="Source probability", pad=0.01)
    time.set_up(axes)


def _series(analysis: Analysis, time: TimeAxis) -> list[tuple[list[IntervalFit], str, str]]:
    """The measured fits that the axis shows, in sets with a colour and a label."""
    sets = [(analysis.blocks, colours.SOURCE, "Bayesian blocks")]
    if len(analysis.intervals) > 1:
        sets.append((analysis.intervals, colours.OBSERVED, "intervals"))
    elif not analysis.is_detected:
        shorter = [one for one in analysis.limits if one is not analysis.whole]
        sets.append((shorter, colours.OBSERVED, "standard windows"))

    def is_shown(one: IntervalFit) -> bool:
        return one.fit.is_measured and bool(len(time.in_view & Gti.union(*(one.span & time.shown))))

    shown = [(list(filter(is_shown, fits)), colour, label) for fits, colour, label in sets]
    return [one for one in shown if one[0]]


def _draw_bars(
    axes: Axes, time: TimeAxis, fits: list[IntervalFit], levels: Array, colour: str
) -> Array:
    """Draw each interval's level over its time in view, and return the abscissa of that time's middle."""
    spans = np.array([one.span & time.shown for one in fits])
    for one, level in zip(fits, levels, strict=True):
        if np.isfinite(level):
            seen = time.in_view & Gti.union(*one.span)
            ends = time.at(seen.start), time.at(seen.stop)
            opacity = 1 if one.fit.is_detection else 0.5
            axes.hlines(np.full(len(seen), level), *ends, colour, lw=1.2, alpha=opacity)
    return time.at(time.in_view.middles(spans))


def draw_light_curve(axes: Axes, analysis: Analysis, time: TimeAxis) -> None:
    """Draw the flux or the limit in the blocks and the intervals, and any fitted decay."""
    for fits, colour, label in _series(analysis, time):
        flux, _, *error = np.transpose([one.fit.flux for one in fits])
        limit = np.array([one.fit.flux_ul for one in fits])
        middle = _draw_bars(axes, time, fits, np.fmax(flux, limit), colour)
        axes.errorbar(middle, flux, error, fmt=".", color=colour, lw=1.2, label=label)
        axes.errorbar(
            middle, limit, 0.4 * limit, fmt="none", uplims=True, color=colour, lw=1.2, alpha=0.5
        )
        axes.set_yscale("log")
    low, high = axes.get_ylim()
    if axes.get_yscale() == "log" and high < _LEAST_RANGE * low:
        axes.set_ylim(np.sqrt(low * high * _LEAST_RANGE ** np.array([-1, 1])))
    if decay := analysis.decay:
        delays = np.geomspace(*decay.span, 400)
        times = time.at(analysis.dataset.trigtime + delays)
        axes.plot(
            times,
            decay.flux(delays),
            "--",
            color=colours.SOURCE_MODEL,
            label="fitted decay",
            scaley=False,
        )
    axes.set_ylabel(f"Flux (cm⁻² s⁻¹)\nat {analysis.dataset.band} MeV")
    key_above(axes)
    time.set_up(axes)


def draw_index(axes: Axes, analysis: Analysis, time: TimeAxis) -> None:
    """Draw the photon index of a power law in each block and interval that is a detection."""
    for fits, colour, label in _series(analysis, time):
        index, error = np.transpose([one.fit.pl_index[:2] for one in fits])
        if np.isfinite(index).any():
            middle = _draw_bars(axes, time, fits, index, colour)
            axes.errorbar(middle, index, error, fmt=".", color=colour, lw=1.2, label=label)
    if axes.has_data():
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, 0), min(high, 6.5))
    else:
        axes.text(0.5, 0.5, "No detection", ha="center", va="center", transform=axes.transAxes)
    axes.set_ylabel("Photon index Γ\n(dN/dE ∝ $E^{-Γ}$)")
    key_above(axes)
    time.set_up(axes)


def draw_view(axes: Axes, analysis: Analysis, time: TimeAxis) -> None:
    """Draw the source's angles, or over many orbits its mean effective area."""
    if time.has_many_orbits:
        start, stop = time.shown
        step = DAY if stop - start > 7 * DAY else TWO_ORBITS
        edges = np.append(np.arange(start, stop - step / 2, step), stop)
        exposure = analysis.fitter.response.history.exposure(Bins.from_edges(edges))
        area = exposure @ analysis.dataset.power_law.with_index(2.0) / np.diff(edges)
        axes.stairs(area, time.at(edges), baseline=None, color=colours.BORESIGHT)
        axes.set(ylim=(0, None), ylabel="Mean area (cm²)")
    else:
        seen = analysis.visibility
        for angle, limit, colour, label in (
            (seen.theta, seen.thetamax, colours.BORESIGHT, "from the boresight"),
            (seen.zenith, seen.zmax, colours.ZENITH, "from the zenith"),
        ):
            axes.plot(time.at(seen.time), angle, color=colour, label=label)
            axes.axhline(limit, color=colour, ls=":", lw=1)
        axes.set(ylim=(0, 180), yticks=range(0, 181, 45), ylabel="Degrees")
        key_above(axes)
    time.set_up(axes)
