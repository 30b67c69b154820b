"""`analyze_burst`, the function behind gtbkgburst."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from gtbkg.api.arguments import open_events, position
from gtbkg.api.call import Call, tool
from gtbkg.api.common import finish
from gtbkg.api.unbinned_selection import DEFAULT_RAD, Download, unbinned_selection
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.burst.analysis import analyze
from gtbkg.burst.modelling import Modelling, SedAndDecayOptions
from gtbkg.errors import recorded_warnings
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.spectrum import SpectrumChoice
from gtbkg.io.burst import Burst
from gtbkg.io.burst_summary import burst_summary
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.selection.usual_times import TimeBinning
from gtbkg.sources.shapes import SpectralShape
from gtbkg.utils import values
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.time import Time
    from numpy.typing import ArrayLike

    from gtbkg.api.common import Number, TimeLike


@tool(
    "gtbkgburst",
    ClassSelection,
    EventCuts,
    RoiParameters,
    TimeSelection,
    TimeBinning,
    Adjusting,
    Criteria,
    SpectrumChoice,
    SedAndDecayOptions,
)
def analyze_burst(
    call: Call,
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
    spectrum: str | type[SpectralShape] = "BEST",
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
    spectrum : {"BEST", "PL", "CUTOFF", "LOGPAR", "BPL"} or a subclass of SpectralShape
        The shape that all the detections are fitted with. BEST is curved only if the data ask for it.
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
    call.begin(chatter, clobber, debug, gui, mode)
    roi = call.settings(RoiParameters, **position(ra, dec, center), rad=rad, locerr=locerr)
    named = call.outputs(outfile=outfile, plotfile=plotfile, reportfile=reportfile)
    if isinstance(spectrum, type) and issubclass(spectrum, SpectralShape):
        choice = replace(call.settings(SpectrumChoice, index=index), own_shape=spectrum)
    else:
        choice = call.settings(SpectrumChoice, spectrum=spectrum, index=index)
    modelling = Modelling(
        choice,
        call.settings(TimeBinning, tbinalg=tbinalg, ntbins=ntbins),
        call.settings(
            SedAndDecayOptions,
            sedbins=sedbins,
            redshift=redshift,
            decay=decay,
            decaystart=decaystart,
        ),
    )
    criteria = call.settings(Criteria, tsmin=tsmin, sigmin=sigmin, ulindex=ulindex, cl=cl)
    adjusting = call.settings(Adjusting, adjust=adjust, offrad=offrad)
    classes = call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype)
    cuts = call.settings(EventCuts, emin=emin, emax=emax, zmax=zmax, thetamax=thetamax)
    with recorded_warnings() as remarks:
        times = call.settings(
            TimeSelection,
            trigtime=trigtime,
            tstart=tstart,
            tstop=tstop,
            dtime=dtime,
            tbinfile=tbinfile,
        )
        adjusting.check(off_events := open_events("offfile", offfile))
        download = Download.of(classes, cuts, evfile, scfile, calfile)
        name = values.text("source", source)
        selection = unbinned_selection(download, roi, times, modelling.binning, name)
        criteria = replace(criteria, fixed_index=choice.power_law_index)
        if modelling.extras.decay != "NONE":
            trigger = selection.trigtime if selection.has_trigger else None
            required("trigtime", trigger, "for the decay to count from")
        tries_windows = all(one is None for one in (times.tstop, times.dtime, times.tbinfile, name))
        analysis = analyze(
            selection,
            roi,
            criteria,
            modelling,
            adjusting,
            off_events,
            tries_windows,
            call.chatter >= 2,
        )
    burst = Burst(analysis, call.run(remarks))
    summary = burst_summary(analysis, call.chatter, call.changed()) if call.chatter else []
    finish(burst._contents(named), summary, burst.notes)
    return burst
