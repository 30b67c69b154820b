"""A blind search's page: the candidates on the sky and in time, and the photons of the best few."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtbkg.plots.canvas import set_up
from gtbkg.plots.photons import draw_photons
from gtbkg.plots.sky_axes import SkyAxes
from gtbkg.search.blind import BlindResult
from gtbkg.sky.frames import from_galactic, offset_by
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import utc

_WITH_PHOTONS, _NUMBERED = 4, 20
# Rarer candidates (false alarms a day) are drawn at this rate.
_RAREST = 1e-12
_KINDS = ((False, "C3", "o", "new"), (True, "C0", "s", "a known source"))


def draw_blind_search(figure: Figure, found: BlindResult) -> None:
    """Draw the page on an empty figure."""
    best, count = found.candidates[:_WITH_PHOTONS], len(found.candidates)
    title = (
        f"Blind search of {found.days:.3g} days, {found.selection.model.event_class}: "
        f"{count or 'no'} candidate{'s' * (count != 1)}"
    )
    set_up(figure, 11.7, 8.3 if best else 4.5, title)
    halves = figure.add_gridspec(1 + bool(best))
    top = figure.add_subfigure(halves[0])
    _on_sky(top.add_subplot(1, 2, 1, projection="mollweide"), found)
    _in_time(top.add_subplot(1, 2, 2), found)
    if best:
        bottom = figure.add_subfigure(halves[1])
        panels = bottom.subplots(1, len(best), sharey=True, squeeze=False)[0]
        for number, (axes, one) in enumerate(zip(panels, best, strict=True), start=1):
            time, energy, chance = one.photons.T
            draw_photons(axes, time - one.span.low, energy, chance, found.selection.channels.span)
            name = one.assoc.split(" (")[0] or f"RA {one.ra:.2f}, Dec {one.dec:.2f}"
            axes.set_title(f"{number}: {name}\n{utc(one.span.low)}", fontsize="small")
            axes.set_xlabel("Seconds")
            axes.label_outer()
        label = "Probability of being its photon"
        bottom.colorbar(panels[0].collections[0], ax=list(panels), label=label, pad=0.02)


def _marked(axes: Axes, found: BlindResult, x: Array, y: Array) -> None:
    is_known = np.array([one.is_known for one in found.candidates], bool)
    for kind, colour, marker, label in _KINDS:
        if (rows := is_known == kind).any():
            axes.plot(x[rows], y[rows], marker, color=colour, label=label)
    for number, place in enumerate(zip(x[:_NUMBERED], y, strict=False), start=1):
        axes.annotate(f"{number}", place, (5, 4), textcoords="offset points", fontsize="small")


def _on_sky(axes: Axes, found: BlindResult) -> None:
    sky = SkyAxes(axes)
    turn = np.arange(0, 360, 0.5)
    cuts = found.selection.observation.cuts
    axes.plot(*sky.place(from_galactic(turn, 0 * turn)), ".", ms=1, color="0.7")
    if cuts.circles:
        edge = offset_by(cuts.roi.centre, np.full(len(turn), cuts.roi.radius), turn)
        axes.plot(*sky.place(edge), ".", ms=0.5, color="k")
    roi = " and the edge of evfile" * bool(cuts.circles)
    axes.set_title(f"RA and Dec, with the Galactic plane{roi}", fontsize="medium")
    _marked(
        axes,
        found,
        *sky.place(np.reshape([one.track.direction for one in found.candidates], (-1, 3))),
    )


def _in_time(axes: Axes, found: BlindResult) -> None:
    (start, stop), maxfar = found.gti.span, found.settings.maxfar
    scale, unit = (86400, "Days") if stop - start > 40_000 else (1, "Seconds")
    ends = np.reshape([one.span for one in found.candidates], (-1, 2))
    low, high = (ends.T - start) / scale
    rarest = min(_RAREST, maxfar / 1000)
    far = np.array([max(one.far, rarest) for one in found.candidates])
    axes.hlines(far, low, high, color="0.5")
    _marked(axes, found, (low + high) / 2, far)
    for n, one in enumerate(found.excesses):
        span = (one.start - start) / scale, (one.stop - start) / scale
        axes.axvspan(*span, color="C1", alpha=0.5, label=None if n else "whole-field excess")
    axes.axhline(1 / found.days, color="0.5", ls=":", label="once in this search")
    axes.set(yscale="log", xlim=(0, (stop - start) / scale))
    axes.set(ylim=(3 * max(maxfar, 1 / found.days), rarest / 10))
    axes.set_xlabel(f"{unit} from {utc(start)} UTC")
    axes.set_ylabel(f"False alarms a day (at least {rarest:g})")
    axes.legend(fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
