"""What is fitted beyond a steady power law: the spectrum's shape, an SED and an afterglow's decay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.errors import ParameterError, note, warn
from gtbkg.estimators.decay import Decay, fit_decay
from gtbkg.estimators.energetics import isotropic_energy
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.estimators.sed import sed_points
from gtbkg.estimators.spectrum import SpectrumChoice, fit_spectra, fit_spectrum
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bin_files import read_energy_bins
from gtbkg.lat.bins import Bins
from gtbkg.selection.limits import check_size
from gtbkg.selection.times import TimeSelection
from gtbkg.selection.usual_times import TimeBinning
from gtbkg.sources.shapes import PowerLaw
from gtbkg.utils.checks import Checked, bins_in, one_of, within
from gtbkg.utils.ranges import Range

# A break in the decay is real if it gains this much TS.
BREAK_TS = 12.0
_MOST_SED_BINS = 100
_ROUNDING = 1e-5


@dataclass(frozen=True)
class SedAndDecayOptions(Checked):
    """The SED's bins or their number, the redshift, and the law and the start of the decay."""

    sedbins: int = within(0, _MOST_SED_BINS, default=0)
    ebinfile: InputFile | Bins | None = bins_in("MeV")
    redshift: float | None = within(1e-6, 30)
    decay: str = one_of("NONE", "PL", "BPL")
    decaystart: float | None = within(0, 1e10, unit="MET")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decaystart is not None and self.decay == "NONE":
            raise ParameterError("decaystart is used only with a decay. Add decay=PL, or drop it.")
        if self.sedbins and self.ebinfile is not None:
            raise ParameterError("sedbins and ebinfile each define the SED's bins. Give only one.")

    def sed_bins(self, band: Range) -> Bins | None:
        """Return the SED's bins (MeV), as far as they lie in the fitted `band`; None for no SED."""
        if self.ebinfile is None:
            return Bins.from_edges(np.geomspace(*band, self.sedbins + 1)) if self.sedbins else None
        bins = self.ebinfile if isinstance(self.ebinfile, Bins) else read_energy_bins(self.ebinfile)
        name = "ebinfile" if isinstance(self.ebinfile, Bins) else str(self.ebinfile)
        check_size(len(bins), _MOST_SED_BINS, "bins", name)
        bins = bins[np.argsort(bins.low)]
        if np.any(bins.high[:-1] > bins.low[1:] * (1 + _ROUNDING)):
            raise ParameterError(f"{name} has bins that overlap. Give an SED separate bins.")
        # Single precision leaves gaps and overlaps between bins that were meant to adjoin.
        edges = np.array([band.low, *np.column_stack([bins.low, bins.high]).ravel(), band.high])
        edges = np.clip(edges, *band)
        edges[edges > band.high * (1 - _ROUNDING)] = band.high
        for n in np.flatnonzero(edges[1:] < edges[:-1] * (1 + _ROUNDING)):
            edges[n + 1] = edges[n]
        inside = Bins(edges[1:-1:2], edges[2:-1:2])
        if not inside.width.any():
            raise ParameterError(
                f"{name} has bins of {bins.span} MeV, outside the {band} MeV that are fitted. Give "
                "energies in MeV, or name their unit."
            )
        if not np.allclose(inside.width, bins.width, 1e-3):
            note(
                f"{name} reaches beyond the {band} MeV that are fitted, so the SED is cut to those."
            )
        return inside[inside.width > 0]


@dataclass(frozen=True)
class Modelling:
    """All the settings of those fits."""

    spectrum: SpectrumChoice
    binning: TimeBinning
    extras: SedAndDecayOptions


def with_spectra(
    choice: SpectrumChoice, shows_progress: bool, fits: list[IntervalFit]
) -> list[IntervalFit]:
    """Return the fits with each detection fitted with one shape, which BEST chooses by the first."""
    found = fit_spectra([(one.likelihood, one.fit) for one in fits], choice, shows_progress)
    return [replace(one, fit=fit) for one, fit in zip(fits, found, strict=True)]


def with_same_spectra(
    choice: SpectrumChoice, analysis: Analysis, fits: list[IntervalFit]
) -> list[IntervalFit]:
    """Return further fits with the shape that the analysis's own detections have."""
    like = None
    if not choice.shape:
        spectra = (one.fit.spectrum for one in analysis.fits if not one.fit.is_power_law)
        like = next(spectra, None)
        choice = replace(choice, own_shape=type(like.shape) if like else PowerLaw)
    return [replace(one, fit=fit_spectrum(one.likelihood, one.fit, choice, like)) for one in fits]


def with_extras(analysis: Analysis, modelling: Modelling) -> Analysis:
    """Return the analysis with any isotropic energies, the reported interval's SED, and the decay."""
    extras = modelling.extras
    if extras.redshift:
        analysis = analysis.with_fits(partial(_with_energies, extras.redshift))
        analysis = replace(analysis, limits=_with_energies(extras.redshift, analysis.limits))
    quoted = analysis.headline
    sed = []
    if (bins := extras.sed_bins(analysis.dataset.band)) and quoted.fit.is_measured:
        position = analysis.fitter.track.at(np.mean(quoted.span, keepdims=True))[0]
        sed = sed_points(analysis.dataset, position, quoted, bins, analysis.criteria)
    decay = None if extras.decay == "NONE" else _decay(analysis, modelling)
    return replace(analysis, sed=sed, decay=decay, redshift=extras.redshift)


def _with_energies(redshift: float, fits: Sequence[IntervalFit]) -> list[IntervalFit]:
    def with_energy(one: IntervalFit) -> IntervalFit:
        if not one.fit.spectrum:
            return one
        energy = isotropic_energy(one.fit.spectrum, one.time_in_view, redshift)
        return one.changed(eiso=energy.widened(one.fit.exposure_error))

    return [with_energy(one) for one in fits]


def _decay(analysis: Analysis, modelling: Modelling) -> Decay | None:
    extras = modelling.extras
    trigger = analysis.dataset.trigtime
    first, stop = analysis.whole.span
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
    found = analysis.fitter.fit(Range(start, stop), analysis.criteria)
    fit = fit_spectrum(found.likelihood, found.fit, modelling.spectrum)
    if not fit.spectrum:
        warn(
            f"decay={extras.decay}: the source is not detected after T0{start - trigger:+.4g} s "
            f"(TS = {fit.ts:.1f}), so no decay is fitted. Give an earlier decaystart or tstop."
        )
        return None
    span = Range(start - trigger, stop - trigger)
    decay = fit_decay(
        analysis.fitter.response,
        found.likelihood,
        np.maximum(analysis.dataset.photons.points.time[found.rows] - trigger, span.low),
        span,
        fit.spectrum.weights,
        fit.counts,
        is_broken=extras.decay == "BPL",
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
    if peak := analysis.peak:
        return float(analysis.visibility.in_view.middles(np.array([peak.span]))[0])
    times = analysis.dataset.photons.points.time
    return float(times[np.argmax(analysis.probability > analysis.probability.max() / 2)]) - 1e-6
