"""What is fitted beyond a steady power law: the spectrum's shape, an SED and an afterglow's decay."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.errors import ParameterError, note, warn
from gtbkg.estimators.adaptive_bins import TimeBinning
from gtbkg.estimators.decay import Decay, fit_decay
from gtbkg.estimators.sed import sed_points
from gtbkg.estimators.spectrum import SpectrumChoice, fit_spectrum
from gtbkg.lat.bins import Bins
from gtbkg.response.exact import FitResults
from gtbkg.selection.times import TimeSelection
from gtbkg.sources.power_law import PowerLaws
from gtbkg.utils.checks import Checked, one_of, within
from gtbkg.utils.progress import progress
from gtbkg.utils.ranges import Range

# A break in the decay is real if it gains this much TS.
BREAK_TS = 12.0


@dataclass(frozen=True)
class Extras(Checked):
    """The number of SED points, the redshift, and the law and the start of the decay."""

    sedbins: int = within(0, 100, default=0)
    redshift: float | None = within(1e-6, 30)
    decay: str = one_of("NONE", "PL", "BPL")
    decaystart: float | None = within(0, 1e10, unit="MET")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decaystart is not None and self.decay == "NONE":
            raise ParameterError("decaystart is used only with a decay. Add decay=PL, or drop it.")


@dataclass(frozen=True)
class Modelling:
    """All the settings of those fits."""

    spectrum: SpectrumChoice
    binning: TimeBinning
    extras: Extras


def with_spectra(
    results: FitResults, grid: PowerLaws, choice: SpectrumChoice, shows_progress: bool
) -> FitResults:
    """Return the results with each detection fitted with the chosen shape, and that shape tested."""
    pairs = list(zip(results.likelihoods, results.fits, strict=True))
    counted = progress(pairs, "Fitting spectra", shows_progress, "interval")
    return replace(results, fits=[fit_spectrum(one, grid, fit, choice) for one, fit in counted])


def with_extras(analysis: Analysis, modelling: Modelling) -> Analysis:
    """Return the analysis with the SED of the interval that is quoted, and with the decay."""
    extras, quoted, sed = modelling.extras, analysis.headline, []
    if extras.sedbins and quoted.fits[0].is_measured:
        fit, grid = quoted.fits[0], analysis.dataset.power_laws
        sed = sed_points(quoted.likelihoods[0], grid, fit, extras.sedbins, analysis.criteria)
    decay = None if extras.decay == "NONE" else _decay(analysis, modelling)
    return replace(analysis, sed=sed, decay=decay, redshift=extras.redshift)


def _decay(analysis: Analysis, modelling: Modelling) -> Decay | None:
    dataset, response, extras = analysis.dataset, analysis.response, modelling.extras
    trigger, (first, stop) = dataset.trigtime, analysis.whole.intervals.span
    if extras.decaystart is not None:
        start = max(TimeSelection(trigger, extras.decaystart).span(first, stop)[0], first)
        if not trigger < start < stop:
            raise ParameterError(
                f"decaystart: the decay must start after the trigger, where a power law is finite, and "
                f"before the end at T0{stop - trigger:+g} s. Give such a time, or INDEF for the peak."
            )
    if not analysis.is_detected:
        note(f"decay={extras.decay}: nothing was detected, so no decay is fitted.")
        return None
    if extras.decaystart is None and (start := _peak_time(analysis)) <= trigger:
        warn("decay: the flux peaks before the trigger, so no decay is fitted. Give decaystart.")
        return None
    found = response.fitted(
        dataset.predicted(Bins.from_edges(np.array([start, stop]))), analysis.criteria
    )
    fit = fit_spectrum(found.likelihoods[0], dataset.power_laws, found.fits[0], modelling.spectrum)
    if not fit.spectrum:
        warn(
            f"decay={extras.decay}: the source is not detected after T0{start - trigger:+.4g} s "
            f"(TS = {fit.ts:.1f}), so no decay is fitted. Give an earlier decaystart or tstop."
        )
        return None
    span, background = Range(start - trigger, stop - trigger), found.likelihoods[0].background
    photons = fit.flux * fit.exposure
    decay = fit_decay(
        response, background, span, fit.spectrum.weights, photons, extras.decay == "BPL"
    )
    if extras.decay == "PL" and decay.ts_break > BREAK_TS:
        warn(
            f"decay=PL: the flux is no single power law after T0{span.low:+.4g} s, where a break gains "
            f"TS = {decay.ts_break:.1f}. Use decay=BPL, or a decaystart after the prompt emission."
        )
    if extras.decay == "BPL" and decay.ts_break < BREAK_TS:
        warn(
            f"decay=BPL: a break gains only TS = {decay.ts_break:.1f} over a single power law, so its "
            "time and the two indices mean little. Use decay=PL."
        )
    return decay


def _peak_time(analysis: Analysis) -> float:
    """The middle of the peak block's time in view; without blocks, the source's first photon."""
    blocks, in_view, row = analysis.blocks, analysis.visibility.in_view, analysis.peak
    if row is not None:
        middle = in_view.elapsed(blocks.intervals.low[row : row + 1]) + blocks.time_in_view[row] / 2
        return float(in_view.time_at(middle)[0])
    times = analysis.dataset.photons.points.time
    return float(times[np.argmax(analysis.probability > analysis.probability.max() / 2)]) - 1e-6
