"""A blind search's page: the candidates on the sky and in time, and the photons of the best few."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above, set_up
from gtbkg.plots.page import Page
from gtbkg.plots.photons import draw_photons
from gtbkg.plots.sky_axes import SkyAxes
from gtbkg.search.blind import BlindResult
from gtbkg.sky.frames import from_galactic, offset_by
from gtbkg.utils.arrays import Array
from gtbkg.utils.dates import utc

_WITH_PHOTONS, _NUMBERED = 4, 20
# Rarer candidates (false alarms a day) are drawn at this rate.
_RAREST = 1e-12
_KINDS = ((False, colours.SOURCE, "o", "new"), (True, colours.OTHER_SOURCES, "s", "a known source"))


class BlindPage(Page):
    """The panels of a search with no trigger."""

    all_sky_panels = ("MAP",)

    def __init__(self, found: BlindResult) -> None:
        self._found = found

    @property
    def panels(self) -> dict[str, Callable[[Axes], None]]:
        return {
            "MAP": partial(_on_sky, found=self._found),
            "TIME": partial(_in_time, found=self._found),
            "PHOTONS": partial(self._draw_photons, number=1),
        }

    def draw_all(self, figure: Figure) -> None:
        found = self._found
        count = len(found.candidates)
        title = (
            f"Blind search of {found.days:.3g} days, {found.selection.model.event_class}: "
            f"{count or 'no'} candidate{'s' * (count != 1)}"
        )
        set_up(figure, 11.7, 8.3 if count else 4.5, title)
        top, *bottom = figure.subfigures(1 + bool(count), squeeze=False)[:, 0]
        _on_sky(self.add_axes(top, 121, "MAP"), found)
        _in_time(top.add_subplot(122), found)
        for half in bottom:
            row = half.subplots(1, min(count, _WITH_PHOTONS), sharey=True, squeeze=False)[0]
            for number, axes in enumerate(row, start=1):
                self._draw_photons(axes, number, number == len(row))
                axes.label_outer()

    def _draw_photons(self, axes: Axes, number: int, has_scale: bool = True) -> None:
        if number > len(self._found.candidates):
            axes.text(0.5, 0.5, "No candidate", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            return
        one = self._found.candidates[number - 1]
        time, energy, chance = one.photons.T
        dots = draw_photons(
            axes, time - one.span.low, energy, chance, self._found.selection.channels.span
        )
        name = one.assoc.split(" (")[0] or f"RA {one.ra:.2f}, Dec {one.dec:.2f}"
        axes.set_title(f"{number}: {name}\n{utc(one.span.low)}", fontsize="small")
        axes.set_xlabel("Seconds")
        if has_scale:
            axes.figure.colorbar(dots, ax=axes, label="Source probability", pad=0.02)


def _marked(axes: Axes, found: BlindResult, x: Array, y: Array, has_names: bool = False) -> None:
    is_known = np.array([one.is_known for one in found.candidates], bool)
    for kind, colour, marker, label in _KINDS:
        if (rows := is_known == kind).any():
            axes.plot(x[rows], y[rows], marker, color=colour, label=label)
    for number, place in enumerate(zip(x[:_NUMBERED], y, strict=False), start=1):
        name = found.candidates[number - 1].assoc.split(" (")[0] * has_names
        axes.annotate(
            f"{number} {name}", place, (5, 4), textcoords="offset points", fontsize="small"
        )


def _on_sky(axes: Axes, found: BlindResult) -> None:
    sky = SkyAxes(axes)
    turn = np.arange(0, 360, 0.5)
    cuts = found.selection.observation.cuts
    axes.plot(*sky.place(from_galactic(turn, 0 * turn)), ".", ms=1, color=colours.GUIDE)
    if cuts.circles:
        edge = offset_by(cuts.roi.centre, np.full(len(turn), cuts.roi.radius), turn)
        axes.plot(*sky.place(edge), ".", ms=0.5, color=colours.OBSERVED)
    roi = " and the ROI" * bool(cuts.circles)
    axes.set_xlabel(f"RA and Dec, with the Galactic plane{roi}")
    _marked(
        axes,
        found,
        *sky.place(np.reshape([one.track.direction for one in found.candidates], (-1, 3))),
        has_names=True,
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
        axes.axvspan(
            *span, color=colours.BACKGROUND, alpha=0.5, label=None if n else "whole-field excess"
        )
    axes.axhline(1 / found.days, color="0.5", ls=":", label="once in this search")
    axes.set(yscale="log", xlim=(0, (stop - start) / scale))
    axes.set(ylim=(3 * max(maxfar, 1 / found.days), rarest / 10))
    axes.set_xlabel(f"{unit} from {utc(start)} UTC")
    axes.set_ylabel(f"False alarms a day (at least {rarest:g})")
    key_above(axes, 2)
