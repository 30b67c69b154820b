"""`analyze_burst`, the function behind gtbkgburst."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from gtbkg.api.arguments import Arguments, public
from gtbkg.api.common import finish
from gtbkg.api.unbinned_selection import DEFAULT_RAD, unbinned_selection
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.burst.analysis import analyze
from gtbkg.burst.modelling import Extras, Modelling
from gtbkg.errors import recorded_warnings
from gtbkg.estimators.adaptive_bins import TimeBinning
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.spectrum import SpectrumChoice
from gtbkg.io.burst import Burst, burst_contents
from gtbkg.io.burst_summary import burst_summary
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.time import Time
    from numpy.typing import ArrayLike

    from gtbkg.api.common import Number, TimeLike


@public
def analyze_burst(
    evfile: Paths | Events,
    scfile: Paths | Spacecraft,
    outfile: Path | None = None,
    trigtime: TimeLike | None = None,
    ra: Number | None = None,
    dec: Number | None = None,
    *,
    center: SkyCoord | None = None,
    locerr: Number = 0,
    tstart: TimeLike | None = None,
    tstop: TimeLike | None = None,
    dtime: Number | None = None,
    tbinfile: Path | ArrayLike | Time | None = None,
    rad: Number = DEFAULT_RAD,
    emin: Number = 100,
    emax: Number = 1e5,
    zmax: Number = 100,
    thetamax: Number | None = None,
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    calfile: Path | Model = "DEFAULT",
    adjust: bool = True,
    offrad: Number | None = None,
    offfile: Paths | Events | None = None,
    tsmin: float = 20,
    ulindex: float = 2,
    cl: float = 0.95,
    plotfile: Path | None = None,
    sigmin: float = 3,
    spectrum: str = "PL",
    index: float | None = None,
    sedbins: int = 0,
    redshift: float | None = None,
    tbinalg: str = "AUTO",
    ntbins: int = 20,
    decay: str | None = None,
    decaystart: TimeLike | None = None,
    source: str | None = None,
    reportfile: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Burst:
    """Detect, fit and locate a burst by unbinned likelihood, as gtbkgburst does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        The download: the FT1 and the FT2.
    outfile, plotfile : path, optional
        Where to write the results, and a one-page figure.
    trigtime : float, Time or str
        The trigger, as a MET or a date. This and the position default to those of a result in
        `tbinfile`, or else to TRIGTIME, RA_OBJ and DEC_OBJ in the events' header.
    ra, dec, center : float, Quantity, str or SkyCoord
        The burst's position, as two angles or as `center`.
    locerr : float or Quantity
        Its 1σ error. Above 0 the position is searched for, within three times that, and fitted.
    tstart, tstop, dtime, tbinfile : optional
        The intervals, from `trigtime`. By default one, to the end of the data or 10,000 s.
        Bins of over 1,000 s run to the end of the data.
        Without tstop, dtime and tbinfile, time windows of every duration are searched within it.
    rad, emin, emax, zmax, thetamax, irfs, evclass, evtype, calfile : optional
        The selection and the model, as for `estimate_background`. Fluxes are from emin to emax.
    adjust, offrad, offfile : optional
        As for `estimate_background`, but the model is adjusted unless `adjust` is False.
    tsmin, ulindex, cl : float
        The least TS of a detection; the photon index and the confidence of upper limits.
    sigmin : float
        After a search, the least significance of a detection, in sigmas after the trials.
    spectrum : {"PL", "CUTOFF", "LOGPAR", "BPL", "BEST"}
        The shape that detections are fitted with. BEST is curved only where the data ask for it.
    index, redshift : float, optional
        A fixed photon index; and the redshift, for E_iso.
    sedbins : int
        The number of points in the SED.
    tbinalg, ntbins : {"AUTO", "LOG", "ADAPTIVE"}, int
        LOG makes `ntbins` logarithmic intervals. ADAPTIVE merges those, or the ones that you give.
    decay, decaystart : {"PL", "BPL"} and a time as for tstart, optional
        A power law in time or a broken one, fitted from `decaystart` or else from the peak.
    source : str, optional
        "sun", or a 4FGL name or association, in place of the position. It leaves the background, so
        fluxes and limits are its whole flux. The analysis runs to the end of the data, and needs no
        `trigtime`: without one, times are METs, MJDs or dates.
    reportfile : path, optional
        Where to write the results as JSON, or the draft of a circular for a name ending in .txt.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    Burst
        The verdict, TS, the position and its radii, and the tables `intervals`, `blocks` and `photons`.

    Examples
    --------
    >>> burst = analyze_burst("EV00.fits", "SC00.fits", trigtime=388741629.42, ra=173.14, dec=27.73)
    >>> burst.flux, burst.intervals["FLUX"]
    """
    given = Arguments("gtbkgburst", locals())

    named = given.outputs(outfile=None, plotfile=None, reportfile=None)
    criteria, adjusting = given.settings(Criteria), given.settings(Adjusting)
    modelling = Modelling(
        given.settings(SpectrumChoice), given.settings(TimeBinning), given.settings(Extras)
    )
    with recorded_warnings() as remarks:
        adjusting.check(offfile := given.events("offfile"))
        selection, roi = unbinned_selection(given), given.settings(RoiParameters)
        times = given.settings(TimeSelection)
        criteria = replace(criteria, fixed_index=modelling.spectrum.power_law_index)
        if modelling.extras.decay != "NONE":
            trigger = selection.trigtime if selection.has_trigger else None
            required("trigtime", trigger, "for the decay to count from")
        tries_windows = times.tstop is times.dtime is times.tbinfile is selection.source is None
        analysis = analyze(
            selection,
            roi,
            criteria,
            modelling,
            adjusting,
            offfile,
            tries_windows,
            given.chatter >= 2,
        )
    run = given.run(remarks)
    summary = burst_summary(analysis, given.chatter) if given.chatter else []
    finish(burst_contents(analysis, run, named), summary, run.notes)
    return Burst(analysis, run)
