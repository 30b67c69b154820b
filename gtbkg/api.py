"""The tools as Python functions: arguments → settings → work → products.

Each takes its tool's parameters as keywords, with the same defaults and checks, and needs no shell,
PFILES or prompt. Numbers are in degrees, MeV and seconds unless they carry a unit. A file may be a
path, a glob, an "@list" or a list of paths. Failures raise `GtbkgError`; warnings are `GtbkgWarning`.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from gtbkg.adjust.advice import suggest_adjusting
from gtbkg.adjust.off_source import Adjusting
from gtbkg.adjust.prediction import predict_adjusted
from gtbkg.arguments import Arguments, public
from gtbkg.checks import required
from gtbkg.errors import ParameterError, recorded_warnings
from gtbkg.estimate.cross_check import compare
from gtbkg.estimate.observation import ExposureFiles
from gtbkg.estimate.prediction import Prediction, predict
from gtbkg.estimate.selection.channels import EnergyBinning
from gtbkg.estimate.selection.classes import ClassSelection
from gtbkg.estimate.selection.cuts import EventCuts
from gtbkg.estimate.selection.geometry import MapGeometry
from gtbkg.estimate.selection.rois import RoiSelection
from gtbkg.estimate.selection.selection import select
from gtbkg.estimate.selection.template import read_template
from gtbkg.estimate.selection.times import TimeSelection
from gtbkg.estimate.significance import significance as significance
from gtbkg.files.kinds import MODEL
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.file_format import model_bytes
from gtbkg.products.background import Background
from gtbkg.products.file_set import FileSet, OutputOptions
from gtbkg.products.summary import summary
from gtbkg.values import Path, Paths

if TYPE_CHECKING:
    from datetime import datetime

    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from astropy.time import Time
    from astropy.units import Quantity
    from numpy.typing import ArrayLike
    from regions import Regions, SkyRegion

    from gtbkg.products.burst import Burst

Number: TypeAlias = "float | Quantity | str"
Moment: TypeAlias = "float | Quantity | Time | datetime | str"
_NEEDS_FT2 = "to name the FT2 spacecraft file"
_RECORDED = "method component irfs infile isofile srcfile maskfile exclude sunrad zmin zmax"


@public
def estimate_background(
    evfile: Paths | Events | None,
    scfile: Paths | Spacecraft,
    outfile: Path | None = None,
    *,
    phafile: Path | None = None,
    cmap: Path | None = None,
    algorithm: str = "AUTO",
    calfile: Path | Model = "DEFAULT",
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    ra: Number | None = None,
    dec: Number | None = None,
    center: SkyCoord | None = None,
    rad: Number | None = None,
    roialg: str = "CIRCLE",
    containment: float = 0.95,
    locerr: Number = 0,
    roifile: Path | None = None,
    regfile: Path | None = None,
    region: SkyRegion | Regions | Sequence[SkyRegion] | None = None,
    trigtime: Moment | None = None,
    tstart: Moment | None = None,
    tstop: Moment | None = None,
    dtime: Number | None = None,
    tbinfile: Path | ArrayLike | Time | None = None,
    ebinalg: str = "LOG",
    emin: Number | None = None,
    emax: Number | None = None,
    enumbins: int | None = None,
    denergy: Number | None = None,
    ebinfile: Path | ArrayLike | None = None,
    zmax: Number | None = None,
    thetamax: Number | None = None,
    nxpix: int | None = None,
    nypix: int | None = None,
    binsz: Number | None = None,
    coordsys: str = "CEL",
    xref: Number | None = None,
    yref: Number | None = None,
    axisrot: Number = 0,
    proj: str = "AIT",
    hpx_ordering_scheme: str = "RING",
    hpx_order: int = 6,
    hpx_ebin: bool = True,
    expcube: Path | None = None,
    bexpmap: Path | None = None,
    component: str = "TOTAL",
    syserr: float | None = None,
    adjust: bool = False,
    offrad: Number | None = None,
    offfile: Paths | Events | None = None,
    srcfile: Path | None = None,
    rspfile: Path | None = None,
    plotfile: Path | None = None,
    split: bool = False,
    link: bool = False,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Background:
    """Predict the background, as gtbkgest does. What is None follows the files' own cuts.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        The FT1, which may be None, and the FT2.
    outfile, srcfile, rspfile, plotfile : path, optional
        Where to write the background, the observed spectrum, the response and a figure.
    phafile, cmap : path, optional
        A gtbin spectrum or map to make the background of.
    algorithm : {"AUTO", "PHA1", "PHA2", "LC", "CMAP", "CCUBE", "HEALPIX", "GTLIKE"}
        The kind of output.
    calfile : path, Model or str
        The model, or a shipped one's name. DEFAULT is the shipped one for the events.
    irfs, evclass, evtype : str or int, optional
        The IRFs, and cuts on class and type, by name or as gtselect counts them.
    ra, dec, center, rad : float, Quantity, str or SkyCoord, optional
        The ROI's centre, as two angles or as `center`, and its radius.
    roialg : {"CIRCLE", "PSF", "FILE", "REGION"}
        How the ROI is defined.
    containment, locerr : float or Quantity
        For PSF, the share of the PSF inside, and a localisation error.
    roifile, regfile, region : path or SkyRegion, optional
        A radius per channel for FILE; a region file, or `regions` objects, for REGION.
    trigtime, tstart, tstop, dtime : float, Quantity, Time or str, optional
        The trigger, the interval and the bins' width. Numbers count from `trigtime`, or are MET.
    tbinfile, ebinfile : path or array_like, optional
        Time bins and channels: a file, an array of edges, or a row (low, high) for each.
    ebinalg, emin, emax, enumbins, denergy : str, float, Quantity or int, optional
        The energy range and its channels, as in gtbin.
    zmax, thetamax : float or Quantity, optional
        Cuts on the angles from the zenith and from the boresight.
    nxpix, nypix, binsz, coordsys, xref, yref, axisrot, proj : optional
        A projected map's geometry, as in gtbin.
    hpx_ordering_scheme, hpx_order, hpx_ebin : optional
        A HEALPix map's, likewise.
    expcube, bexpmap : path, optional
        A gtltcube or gtexpcube2 product to take the sky's exposure from.
    component : {"TOTAL", "ISO", "SKY", "LIMB"}
        The part that `counts` and the files hold.
    syserr : float, optional
        A fractional systematic error in place of the model's.
    adjust : bool
        Fit the model to off-source events first, and take its error from that fit.
    offrad, offfile : float or Quantity, and path or Events, optional
        The radius that the fit leaves out from the start on, and other events than `evfile`'s.
    split, link : bool
        Also write each interval as type I files; name the outputs in `phafile` itself.
    chatter : int
        From 1 the tool's summary goes to the "gtbkg" logger; from 2 there are progress bars.
    clobber : bool
        Replace earlier outputs.
    debug, gui, mode
        These concern only the executable, and are accepted for its sake.

    Returns
    -------
    Background
        Predicted and observed counts by interval and channel.

    Examples
    --------
    >>> background = estimate_background("ft1.fits", "ft2.fits", zmax=100, dtime=10)
    >>> background.counts.sum(axis=1), background.significance(per_interval=True)
    """
    given = Arguments("gtbkgest", locals())
    options = given.settings(OutputOptions)
    # Before any input is read, since a stray glob makes those look wrong too.
    named = given.outputs(**options.kinds(has_cmap=bool(given.text("cmap"))), plotfile=None)
    plots = [named.pop("plotfile")] if "plotfile" in named else []
    adjusting = given.settings(Adjusting)
    with recorded_warnings() as warnings:
        adjusting.check(offfile := given.events("offfile"))
        selection = select(
            algorithm=options.algorithm,
            classes=given.settings(ClassSelection),
            event_cuts=given.settings(EventCuts),
            roi=given.settings(RoiSelection),
            times=given.settings(TimeSelection),
            binning=given.settings(EnergyBinning),
            geometry=given.settings(MapGeometry),
            events=(events := given.events()),
            ft2=required("scfile", given.ft2(), _NEEDS_FT2),
            template=read_template(given.file("phafile"), given.file("cmap")),
            model=given.model("calfile") or _derived,
        )
        files = FileSet.plan(selection, named, options.split, options.link)
        given.check_outputs([*files.outputs, *plots], selection.model.name)
        how = options.component, options.syserr, given.settings(ExposureFiles)
        if adjusting.adjust:
            from gtbkg.adjust.adjustment import adjusted

            found = adjusted(selection, offfile or events, adjusting.offrad)
            prediction: Prediction = predict_adjusted(selection, found, *how)
        else:
            prediction = predict(selection, *how)
            if (nearby := compare(prediction.selection)) is not None:
                suggest_adjusting(prediction, nearby)
    contents = (
        files.contents(prediction, [*given.history(), *warnings]) if named or options.link else {}
    )
    for plot in plots:
        from gtbkg.products.figures.canvas import figure_bytes
        from gtbkg.products.figures.estimate import draw_estimate

        contents[plot] = figure_bytes(draw_estimate, prediction, plot.suffix)
    _finish(contents, summary(prediction, given.chatter) if given.chatter else [])
    return Background(prediction)


@public
def analyze_burst(
    evfile: Paths | Events,
    scfile: Paths | Spacecraft,
    outfile: Path | None = None,
    trigtime: Moment | None = None,
    ra: Number | None = None,
    dec: Number | None = None,
    *,
    center: SkyCoord | None = None,
    locerr: Number = 0,
    tstart: Moment | None = None,
    tstop: Moment | None = None,
    dtime: Number | None = None,
    tbinfile: Path | ArrayLike | Time | None = None,
    rad: Number = 12,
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
        The trigger, as a MET or a date.
    ra, dec, center : float, Quantity, str or SkyCoord
        The burst's position, as two angles or as `center`.
    locerr : float or Quantity
        Its 1σ error. Above 0 the position is searched for, within three times that, and fitted.
    tstart, tstop, dtime, tbinfile : optional
        The intervals, from `trigtime`. By default one, to the end of the data or 10,000 s.
    rad, emin, emax, zmax, thetamax, irfs, evclass, evtype, calfile : optional
        The selection and the model, as for `estimate_background`. Fluxes are from emin to emax.
    adjust, offrad, offfile : optional
        As for `estimate_background`, but the model is adjusted unless `adjust` is False.
    tsmin, ulindex, cl : float
        The least TS of a detection; the photon index and the confidence of upper limits.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    Burst
        TS, the position and its radii, and the tables `intervals`, `blocks` and `photons`.

    Examples
    --------
    >>> burst = analyze_burst("EV00.fits", "SC00.fits", trigtime=388741629.42, ra=173.14, dec=27.73)
    >>> burst.ts, burst.intervals["FLUX"]
    """
    given = Arguments("gtbkgburst", locals())
    from gtbkg.burst.analysis import analyze
    from gtbkg.burst.settings import Criteria, with_usual_times
    from gtbkg.products.burst import Burst, burst_bytes
    from gtbkg.products.burst_summary import burst_summary

    named = given.outputs(outfile=None, plotfile=None)
    criteria, adjusting = given.settings(Criteria), given.settings(Adjusting)
    classes, event_cuts = given.settings(ClassSelection), given.settings(EventCuts)
    roi, times = given.settings(RoiSelection), given.settings(TimeSelection)
    with recorded_warnings() as warnings:
        adjusting.check(offfile := given.events("offfile"))
        events = required("evfile", given.events(), "to name the FT1 event file")
        ft2, model = required("scfile", given.ft2(), _NEEDS_FT2), given.model("calfile")
        for name in ("ra", "dec"):
            required(name, getattr(roi, name), "to place the burst")
        selection = select(
            algorithm="PHA2",
            classes=classes,
            event_cuts=event_cuts,
            roi=roi,
            times=with_usual_times(times, events.gti),
            binning=EnergyBinning(enumbins=1),
            geometry=MapGeometry(),
            events=events,
            ft2=ft2,
            template=None,
            model=model or _derived,
        )
        analysis = analyze(selection, roi, criteria, adjusting, offfile, given.chatter >= 2)
    contents = {}
    if "outfile" in named:
        contents[named["outfile"]] = burst_bytes(analysis, [*given.history(), *warnings])
    if plot := named.get("plotfile"):
        from gtbkg.products.figures.burst import draw_burst
        from gtbkg.products.figures.canvas import figure_bytes

        contents[plot] = figure_bytes(draw_burst, analysis, plot.suffix)
    _finish(contents, burst_summary(analysis, given.chatter) if given.chatter else [])
    return Burst(analysis)


@public
def calibrate_model(
    evfile: Paths | Events | None,
    scfile: Paths | Spacecraft | None,
    outfile: Path,
    *,
    infile: Path | Model = "DEFAULT",
    method: str = "JOINT",
    component: str = "TOTAL",
    syserr: float | None = None,
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    emin: Number | None = None,
    emax: Number | None = None,
    enumbins: int | None = None,
    zmin: Number | None = None,
    zmax: Number | None = None,
    expcube: Path | None = None,
    bexpmap: Path | None = None,
    isofile: Path | None = None,
    srcfile: Path | None = None,
    maskfile: Paths | None = None,
    exclude: Path | ArrayLike | Time | None = None,
    sunrad: Number | None = None,
    workdir: Path | None = None,
    nproc: int | None = None,
    scheduler: str | None = None,
    plotfile: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> list[str]:
    """Fit a model and write it, as gtbkgcalib does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        FT1 files or gtbin maps, and their FT2. With None, the start itself is written.
    outfile, plotfile : path
        Where to write the model, and a report on it.
    infile : path, Model or str
        The model to start from: also a shipped one's name, "DEFAULT", or "none" for no model.
    method, component : str
        "JOINT" or "PAPER", and the part to fit: "TOTAL", "ISO", "SKY" or "LIMB".
    syserr : float, optional
        The fractional systematic error to record.
    irfs, evclass, evtype, expcube, bexpmap : optional
        As for `estimate_background`.
    emin, emax, enumbins, zmin, zmax : float, Quantity or int, optional
        The energy bins, and the zenith angles of the events to take.
    isofile, srcfile : path, optional
        An isotropic template and a 4FGL catalogue to start from.
    maskfile, exclude, sunrad : path, array_like or float, optional
        What to leave out: regions, intervals (start, stop) in MET, and a radius round the Sun.
    workdir, nproc, scheduler : optional
        A directory that keeps each file's result, the number of processes, and a dask address.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    list of str
        What the data did and did not constrain.
    """
    given = Arguments("gtbkgcalib", locals())
    from gtbkg.calibrate.calibration import calibrate
    from gtbkg.calibrate.plan import make_plan
    from gtbkg.calibrate.settings import Computing, Exclusions, FitSettings, Templates

    named = given.outputs(outfile=MODEL, plotfile=None)
    output = required("outfile", named.get("outfile"), "to name the model file")
    computing = given.settings(Computing)
    plan = make_plan(
        classes=given.settings(ClassSelection),
        settings=given.settings(FitSettings),
        templates=given.settings(Templates),
        exclusions=given.settings(Exclusions),
        computing=computing,
        files=(files := given.event_files()),
        ft2=required("scfile", given.ft2() or ([] if given.text("bexpmap") else None), _NEEDS_FT2)
        if files
        else [],
        infile=(given.model("infile") or "DEFAULT") if "infile" in given.record() else None,
    )
    command = given.command(_RECORDED.split())
    result = calibrate(
        plan, given.settings(ExposureFiles), computing, output.path, given.chatter >= 2, command
    )
    contents = {output: model_bytes(result.model)}
    if plot := named.get("plotfile"):
        from gtbkg.products.figures.calibration import draw_calibration
        from gtbkg.products.figures.canvas import figure_bytes

        contents[plot] = figure_bytes(draw_calibration, result, plot.suffix)
    _finish(contents, [result.model.describe(), *result.summary] if given.chatter else [])
    return result.summary


@public
def validate_model(
    evfile: Paths | Events,
    scfile: Paths | Spacecraft,
    outfile: Path | None = None,
    *,
    calfile: Path | Model = "DEFAULT",
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    duration: Number = 600,
    rad: Number = 30,
    nobs: int = 500,
    seed: int = 0,
    zmax: Number | None = None,
    emin: Number | None = None,
    emax: Number | None = None,
    plotfile: Path | None = None,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> Table:
    """Measure a model's bias and systematic error on trial observations, as gtbkgval does.

    Parameters
    ----------
    evfile, scfile : path, Events or Spacecraft
        Events that the model was not fitted to, and their FT2.
    outfile, plotfile : path, optional
        Where to write the trials, and a figure of them.
    duration, rad, nobs, seed : float, Quantity or int
        Each trial's length and radius, their number, and the seed that places them.
    calfile, irfs, evclass, evtype, zmax, emin, emax : optional
        The model and the cuts, as for `estimate_background`.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    astropy.table.Table
        A row per trial, with BIAS and SYSERR in `meta`.
    """
    given = Arguments("gtbkgval", locals())
    from gtbkg.products import validation as products
    from gtbkg.validate.trials import TrialDesign
    from gtbkg.validate.validation import validate

    named = given.outputs(outfile=None, plotfile=None)
    result = validate(
        classes=given.settings(ClassSelection),
        event_cuts=given.settings(EventCuts),
        design=given.settings(TrialDesign),
        events=required("evfile", given.events(), "to name the events to test on"),
        ft2=required("scfile", given.ft2(), _NEEDS_FT2),
        model=given.model("calfile") or _derived,
        shows_progress=given.chatter >= 2,
    )
    contents = {}
    if "outfile" in named:
        contents[named["outfile"]] = products.validation_bytes(result, given.history())
    if plot := named.get("plotfile"):
        from gtbkg.products.figures.canvas import figure_bytes
        from gtbkg.products.figures.validation import draw_validation

        contents[plot] = figure_bytes(draw_validation, result, plot.suffix)
    _finish(contents, products.summary(result) if given.chatter else [])
    return products.as_table(result)


@public
def simulate_events(
    scfile: Paths | Spacecraft | None,
    outfile: Path,
    *,
    calfile: Path | Model = "DEFAULT",
    irfs: str = "CALDB",
    evclass: int | str | None = None,
    evtype: int | str | None = None,
    seed: int | None = None,
    ra: Number | None = None,
    dec: Number | None = None,
    center: SkyCoord | None = None,
    rad: Number | None = None,
    trigtime: Moment | None = None,
    tstart: Moment | None = None,
    tstop: Moment | None = None,
    emin: Number | None = None,
    emax: Number | None = None,
    thetamax: Number | None = None,
    zmax: Number | None = None,
    burstflux: Number | None = None,
    burstindex: float = 2,
    burstlength: Number = 20,
    scoutfile: Path | None = None,
    scstep: Number = 30,
    rocking: Number = 50,
    repoint: bool = False,
    chatter: int = 0,
    clobber: bool = True,
    debug: bool = False,
    gui: bool = False,
    mode: str = "ql",
) -> int:
    """Draw events from a model and write them, as gtbkgsim does.

    Parameters
    ----------
    scfile : path, Spacecraft or None
        The FT2, or None to generate an orbit.
    outfile, scoutfile : path
        Where to write the FT1, and the generated FT2 (by default `outfile` with _ft2 added).
    calfile, irfs, evclass, evtype : optional
        The model; P8R3 SOURCE by default. evclass=65544 gives the classes of an extended file.
    seed : int, optional
        The random seed.
    ra, dec, center, rad, trigtime, tstart, tstop, emin, emax, thetamax, zmax : optional
        The selection, as for `estimate_background`. By default the whole sky, and zmax=100.
    burstflux, burstindex, burstlength : float or Quantity, optional
        A burst at the centre from `trigtime`: photons cm⁻² s⁻¹ above 100 MeV, index and length.
    scstep, rocking, repoint : float, Quantity or bool
        The generated orbit: its rows' length, its rocking angle, and whether it turns to the burst.
    chatter, clobber, debug, gui, mode
        As for `estimate_background`.

    Returns
    -------
    int
        The number of events written.
    """
    given = Arguments("gtbkgsim", locals())
    from gtbkg.products import simulated as products
    from gtbkg.simulate.simulation import Scenario, simulate

    scenario = given.settings(Scenario)
    # With no kind, they replace only earlier simulations, and never flight data.
    named = given.outputs(outfile=None, scoutfile=None)
    ft1 = required("outfile", named.get("outfile"), "to name the event file")
    if "scfile" not in given.record():
        named.setdefault("scoutfile", ft1.tagged("ft2")._replace(parameter="scoutfile"))
        given.check_outputs(named.values())
    elif "scoutfile" in named or scenario.repoint:
        raise ParameterError(
            "scoutfile and repoint are for a generated orbit. Set scfile=none, or drop them."
        )
    simulation = simulate(
        classes=given.settings(ClassSelection),
        event_cuts=given.settings(EventCuts),
        roi=given.settings(RoiSelection),
        times=given.settings(TimeSelection),
        scenario=scenario,
        ft2=given.ft2(),
        model=given.model("calfile") or _derived,
    )
    writers = {"outfile": products.ft1_bytes, "scoutfile": products.ft2_bytes}
    contents = {file: writers[name](simulation, given.history()) for name, file in named.items()}
    _finish(contents, [products.summary(simulation)] if given.chatter else [])
    return len(simulation.events)


def _derived(event_class: EventClass) -> Model | None:
    from gtbkg.calibrate.start.on_demand import derived_model

    return derived_model(event_class)


def _finish(contents: dict[Output, bytes], report: list[str]) -> None:
    write_outputs(contents)
    if report:
        names = sorted(output.path for output in contents)
        more = f" and {len(names) - 6} more" if len(names) > 6 else ""
        wrote = [f"Wrote {', '.join(names[:6])}{more}"] if names else []
        logging.getLogger("gtbkg").info("\n".join([*report, *wrote]))
