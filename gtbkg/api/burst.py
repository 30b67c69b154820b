"""`analyze_burst` and `analyze_triggers`, the functions behind gtbkgburst."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gtbkg.api.arguments import event_name, open_events, open_model, position
from gtbkg.api.burst_job import BurstJob
from gtbkg.api.call import Call, tool
from gtbkg.api.common import finish
from gtbkg.api.panels import BurstPanel
from gtbkg.api.trigger_rows import TriggerRows, read_triggers, warn_of_rows
from gtbkg.api.unbinned_selection import DEFAULT_RAD
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.burst.modelling import Modelling, SedAndDecayOptions
from gtbkg.burst.request import Request
from gtbkg.errors import ParameterError, recorded_warnings
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.spectrum import SpectrumChoice
from gtbkg.files.outputs import Output
from gtbkg.io.burst import Burst
from gtbkg.io.burst_summary import burst_summary
from gtbkg.io.triggers import ONE_TRIGGER_ONLY, Triggers
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.parallel.workers import Computing
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.selection.usual_times import TimeBinning
from gtbkg.sources.shapes import SpectralShape
from gtbkg.utils import values
from gtbkg.utils.checks import given
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from astropy.time import Time
    from numpy.typing import ArrayLike

    from gtbkg.api.common import Number, TimeLike

# panel=SED has so many points, unless it is given its own.
_USUAL_SED_BINS = 6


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
    BurstPanel,
    Computing,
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
    name: str | None = None,
    panel: str = "ALL",
    ebinfile: Path | ArrayLike | None = None,
    trigfile: Path | Table | None = None,
    nproc: int | None = None,
    scheduler: str | None = None,
    workdir: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Burst | Table:
    """Detect, fit and locate a burst by unbinned likelihood, as gtbkgburst does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        The download: the FT1 and the FT2.
    outfile, plotfile : path, optional
        Where to write the results, and a one-page figure.
    trigtime : float, Time or str
        The trigger, as a MET or a date. This and the position default to those of a result in
        `tbinfile`, or else to TRIGTIME, RA_OBJ and DEC_OBJ in the events' header. With no
        trigger the whole of the data is analysed, and times are METs, MJDs or dates.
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
    sedbins, ebinfile : int, or a path or an array of MeV
        The number of points in the SED, or its bins.
    tbinalg, ntbins : {"AUTO", "LOG", "ADAPTIVE"}, int
        LOG makes `ntbins` logarithmic intervals. ADAPTIVE merges those, or the ones that you give.
    decay, decaystart : {"PL", "BPL"} and a time as for tstart, optional
        A power law in time or a broken one, fitted from `decaystart` or else from the peak.
    source : str, optional
        "sun", or a 4FGL name or association, in place of the position. It leaves the background, so
        fluxes and limits are its total flux. The analysis runs to the end of the data.
    reportfile : path, optional
        Where to write the results as JSON; the draft of a circular for a name ending in .txt; or the
        main table for .csv, .ecsv and .tex.
    name : str, optional
        The event's name, for titles and the circular's subject. By default it is the FT1's OBJECT.
    panel : str
        The one panel that `plotfile` holds, such as "LIGHTCURVE", or "ALL".
    trigfile, nproc, scheduler, workdir : optional
        Many triggers, as for `analyze_triggers`, whose table is then returned.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    Burst
        The verdict, TS, the position and its radii, and tables such as `intervals`, `limits` and `photons`.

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
            ebinfile=ebinfile,
            redshift=redshift,
            decay=decay,
            decaystart=decaystart,
        ),
    )
    shown = call.settings(BurstPanel, panel=panel).panel
    if shown == "SED" and not modelling.extras.sedbins and ebinfile is None:
        modelling = replace(modelling, extras=replace(modelling.extras, sedbins=_USUAL_SED_BINS))
    criteria = call.settings(Criteria, tsmin=tsmin, sigmin=sigmin, ulindex=ulindex, cl=cl)
    criteria = replace(criteria, fixed_index=choice.power_law_index)
    adjusting = call.settings(Adjusting, adjust=adjust, offrad=offrad)
    classes = call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype)
    cuts = call.settings(EventCuts, emin=emin, emax=emax, zmax=zmax, thetamax=thetamax)
    computing = call.settings(Computing, workdir=workdir, nproc=nproc, scheduler=scheduler)
    has_table = hasattr(trigfile, "colnames") or bool(values.text("trigfile", trigfile))
    if not has_table and (
        unused := given(scheduler=computing.scheduler, workdir=computing.workdir)
    ):
        raise ParameterError(f"{unused[0]} is for a table of triggers. Drop it, or give trigfile.")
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
        request = Request(
            roi, criteria, modelling, adjusting, off_events, shows_progress=call.chatter >= 2
        )
        job = BurstJob(
            classes, cuts, times, request, values.text("source", source), event_name(name)
        )
        if has_table:
            _refuse_single_outputs(named, job)
            table = TriggerRows(
                read_triggers(trigfile, job), job, evfile, scfile, bool(computing.workdir)
            )
            call.check_outputs(named.values(), *table.inputs)
            rows = table.run(open_model("calfile", calfile), computing, call.chatter >= 2)
            warn_of_rows(rows)
        else:
            analysis = job.analysis(job.selection(evfile, scfile, calfile))
    if has_table:
        triggers = Triggers(rows, criteria, call.run(remarks))
        finish(triggers._contents(named), triggers.summary(call.chatter) if call.chatter else [])
        return triggers.to_table()
    burst = Burst(analysis, call.run(remarks))
    summary = burst_summary(analysis, call.chatter, call.changed()) if call.chatter else []
    finish(burst._contents(named), summary, burst.notes)
    return burst


def _refuse_single_outputs(named: dict[str, Output], job: BurstJob) -> None:
    """Raise a ParameterError for what a table of triggers has no place for."""
    extras = job.request.modelling.extras
    is_circular = "reportfile" in named and named["reportfile"].ending == "txt"
    asked = {
        "plotfile": "plotfile" in named,
        "reportfile as a circular": is_circular,
        "name": job.name,
        "An SED": extras.sedbins or extras.ebinfile is not None,
        "decay": extras.decay != "NONE",
    }
    if unused := [what for what, is_asked in asked.items() if is_asked]:
        raise ParameterError(f"{unused[0]} {ONE_TRIGGER_ONLY}")


def analyze_triggers(
    evfile: Paths | Events | None,
    scfile: Paths | Spacecraft | None,
    triggers: Path | Table,
    outfile: Path | None = None,
    **parameters: Any,  # Any: each has its own type in `analyze_burst`.
) -> Table:
    """Analyse each trigger of a table, as gtbkgburst does with `trigfile`.

    Parameters
    ----------
    evfile, scfile : path, list of paths, Events or Spacecraft
        The FT1s and the FT2s, such as years of weekly files. Each trigger reads only its own.
    triggers : path or astropy.table.Table
        A table in CSV, ECSV or FITS. Columns titled name, trigtime, ra, dec, locerr, redshift, tstart,
        tstop, evfile or scfile, in any case, set that parameter for their row.
    outfile : path, optional
        Where to write the table as FITS.
    **parameters
        Any others of `analyze_burst`, for all the rows. `nproc` is the number of processes, all cores
        by default; `scheduler` is the address of a dask scheduler; and a run resumes from `workdir`.

    Returns
    -------
    astropy.table.Table
        A row for each trigger, in order. FLAG is 1 for one with no data and 2 for one that failed, and
        MESSAGE says why.

    Examples
    --------
    >>> table = analyze_triggers("weekly/*photon*", "weekly/*spacecraft*", "bursts.csv", tstop=100)
    >>> table[table["DETECTED"]]["NAME", "FLUX", "INDEX"]
    """
    if not hasattr(triggers, "colnames"):
        values.required_text("triggers", triggers)
    return analyze_burst(
        evfile or "none", scfile or "none", outfile, trigfile=triggers, **parameters
    )
