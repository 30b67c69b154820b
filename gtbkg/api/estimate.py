"""`estimate_background`, the function behind gtbkgest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from gtbkg.api.arguments import lle_files, one_file, open_events, open_ft2, open_model, position
from gtbkg.api.background import Background
from gtbkg.api.call import Call, tool
from gtbkg.api.common import NEEDS_FT2, finish
from gtbkg.api.estimate_selection import estimate_selection
from gtbkg.background.adjust.mismatch import check_off_source
from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.background.adjust.prediction import predict_adjusted
from gtbkg.background.adjust.target import (
    adjusted_beside_target,
    sources_to_take_out,
    without_target,
)
from gtbkg.background.estimate.prediction import Prediction, predict
from gtbkg.errors import ParameterError, held_warnings, recorded_warnings
from gtbkg.io.file_set import FileSet, OutputOptions
from gtbkg.io.summary import estimate_summary
from gtbkg.lat.events import Events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.model.components import Model
from gtbkg.selection.channels import EnergyBinning
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.exclude import excluded_time
from gtbkg.selection.geometry import MapGeometry
from gtbkg.selection.gtbin_product import read_gtbin_product
from gtbkg.selection.observation import ExposureFiles
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.selection import Selection
from gtbkg.selection.times import TimeSelection
from gtbkg.utils import values
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import required
from gtbkg.utils.values import Path, Paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.time import Time
    from numpy.typing import ArrayLike
    from regions import Regions, SkyRegion

    from gtbkg.api.common import Number, TimeLike
    from gtbkg.background.adjust.adjustment import Adjustment


@tool(
    "gtbkgest",
    OutputOptions,
    ClassSelection,
    EventCuts,
    RoiParameters,
    TimeSelection,
    EnergyBinning,
    MapGeometry,
    Adjusting,
    ExposureFiles,
)
def estimate_background(
    call: Call,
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
    trigtime: TimeLike | None = None,
    tstart: TimeLike | None = None,
    tstop: TimeLike | None = None,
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
    adjust: bool = True,
    offrad: Number | None = None,
    offfile: Paths | Events | None = None,
    srcfile: Path | None = None,
    rspfile: Path | None = None,
    plotfile: Path | None = None,
    split: bool = False,
    link: bool = False,
    covariance: bool = True,
    exclude: Path | ArrayLike | Time | None = None,
    llersp: Path | None = None,
    source: str = "AUTO",
    xcmfile: Path | None = None,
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
        The FT1, which may be None, or the path of an LLE file; and the FT2.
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
        The ROI's centre, as two angles or as `center`, and its radius. The centre and `trigtime`
        default to those of a burst's result in `tbinfile`, or else of the events' header.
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
        Fit the model to off-source events first, and take its error from that fit. With too few of
        them it stays as it is.
    offrad, offfile : float or Quantity, and path or Events, optional
        The radius that the fit leaves out from the start on, and other events than `evfile`'s.
    split, link : bool
        Also write each interval as type I files; name the outputs in `phafile` itself.
    covariance : bool
        Write the COVARIANCE extension of a spectrum. astro-gdt refuses a file that has it.
    exclude : path, str or array_like, optional
        Intervals, as in `tbinfile`, that `adjust` and the LLE fit must not take for background.
    llersp : path, optional
        An official LLE response. Its channels are used, and the RESPFILE of `srcfile` names it.
    source : str
        "sun" or a catalogued source's name: it leaves the background, and is the ROI's centre. With
        `srcfile`, `rspfile` or `phafile`, AUTO takes out the known sources within 0.1° of the
        centre. "none" keeps them.
    xcmfile : path, optional
        Where to write an XSPEC script that loads and fits each row that has exposure.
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
    call.begin(chatter, clobber, debug, gui, mode)
    place = position(ra, dec, center)
    options = call.settings(
        OutputOptions,
        algorithm=algorithm,
        component=component,
        syserr=syserr,
        split=split,
        link=link,
        covariance=covariance,
    )
    # Before any input is read, since a stray glob makes those look wrong too.
    kinds = options.kinds(has_cmap=bool(values.text("cmap", cmap)))
    named = call.outputs(
        kinds, outfile=outfile, srcfile=srcfile, rspfile=rspfile, xcmfile=xcmfile, plotfile=plotfile
    )
    plots = [named.pop("plotfile")] if "plotfile" in named else []
    with recorded_warnings() as remarks:
        if lle := lle_files(evfile):
            from gtbkg.api.estimate_lle import refuse_what_does_not_apply

            refuse_what_does_not_apply(call.record(), lle)
        adjusting = call.settings(Adjusting, adjust=adjust, offrad=offrad, exclude=exclude)
        event_cuts = call.settings(EventCuts, emin=emin, emax=emax, zmax=zmax, thetamax=thetamax)
        times = call.settings(
            TimeSelection,
            trigtime=trigtime,
            tstart=tstart,
            tstop=tstop,
            dtime=dtime,
            tbinfile=tbinfile,
        )
        binning = call.settings(
            EnergyBinning, ebinalg=ebinalg, enumbins=enumbins, denergy=denergy, ebinfile=ebinfile
        )
        if lle:
            from gtbkg.api.estimate_lle import lle_selection
            from gtbkg.lle.prediction import predict_lle

            ft2 = required("scfile", open_ft2(scfile), NEEDS_FT2)
            response = one_file("llersp", llersp)
            chosen, algorithm = lle_selection(
                lle[0], ft2, response, options.algorithm, event_cuts, times, binning, adjusting
            )
            files = FileSet.plan(chosen, algorithm, named, options)
            call.check_outputs(files.outputs)
            prediction: AnyPrediction = predict_lle(chosen, options.syserr)
            for_fitting = None
        else:
            adjusting.check(off_events := open_events("offfile", offfile))
            if values.text("llersp", llersp):
                raise ParameterError(
                    "llersp goes with an LLE file, gll_lle_*.fit, as evfile. For an FT1, give rspfile "
                    "to have its response made."
                )
            if region is not None and str(roialg).upper() == "CIRCLE":
                roialg = "REGION"
            target = values.text("source", source)
            selection, algorithm = estimate_selection(
                classes=call.settings(ClassSelection, irfs=irfs, evclass=evclass, evtype=evtype),
                event_cuts=event_cuts,
                roi=call.settings(
                    RoiParameters,
                    **place,
                    rad=rad,
                    roialg=roialg,
                    containment=containment,
                    locerr=locerr,
                    roifile=roifile,
                    regfile=regfile,
                    region=region,
                ),
                times=times,
                binning=binning,
                geometry=call.settings(
                    MapGeometry,
                    nxpix=nxpix,
                    nypix=nypix,
                    binsz=binsz,
                    coordsys=coordsys,
                    xref=xref,
                    yref=yref,
                    axisrot=axisrot,
                    proj=proj,
                    hpx_ordering_scheme=hpx_ordering_scheme,
                    hpx_order=hpx_order,
                    hpx_ebin=hpx_ebin,
                ),
                events=open_events("evfile", evfile),
                ft2=required("scfile", open_ft2(scfile), NEEDS_FT2),
                product=read_gtbin_product(one_file("phafile", phafile), one_file("cmap", cmap)),
                model=open_model("calfile", calfile),
                algorithm=options.algorithm,
                name=target,
                may_cut_events="srcfile" in named,
            )
            files = FileSet.plan(selection, algorithm, named, options)
            call.check_outputs([*files.outputs, *plots], selection.model.name)
            how = (
                options.component,
                options.syserr,
                call.settings(ExposureFiles, expcube=expcube, bexpmap=bexpmap),
            )
            is_of_a_source = bool(
                named.keys() & {"srcfile", "rspfile"} or values.text("phafile", phafile)
            )
            prediction, for_fitting = _estimate(
                selection, adjusting, off_events, how, bool(target), is_of_a_source
            )
    run = call.run(remarks)
    contents = files.contents(prediction, run.history) if named or options.link else {}
    for plot in plots:
        from gtbkg.plots.canvas import figure_bytes
        from gtbkg.plots.estimate import draw_estimate

        contents[plot] = figure_bytes(lambda figure: draw_estimate(figure, prediction), plot.suffix)
    summary = (
        [*estimate_summary(prediction, call.chatter), *files.summary()] if call.chatter else []
    )
    finish(contents, summary, run.notes)
    return Background(prediction, files.algorithm, run.notes, for_fitting)


def _estimate(
    selection: Selection,
    adjusting: Adjusting,
    offfile: Events | None,
    how: tuple[str, float | None, ExposureFiles],
    finds_target: bool,
    is_of_a_source: bool,
) -> tuple[Prediction, Callable[[], Prediction] | None]:
    """The prediction of a model, for an FT1, a gtbin product or no events at all.

    The second item predicts the background without the sources at the centre, for a gammapy spectrum.
    It is None if `source` has already decided what stays in.
    """
    taken_out = sources_to_take_out(selection, is_of_a_source and finds_target)
    adjustment = None
    if adjusting.adjust and (off_source := offfile or selection.observation.events):
        excluded = excluded_time(adjusting.exclude, selection.trigtime, off_source.gti.span)
        adjustment = adjusted_beside_target(selection, off_source, adjusting, taken_out, excluded)

    predicted = partial(_predicted, selection, adjusting.adjust, adjustment, how)
    prediction = predicted(taken_out)
    if adjustment is None:
        # The events of other times hold the target's too.
        check_off_source(replace(prediction.selection, model=selection.model))
    if finds_target and not (selection.source or is_of_a_source):
        return prediction, partial(_without_central_sources, predicted, prediction)
    return prediction, None


def _predicted(
    selection: Selection,
    adjust: bool,
    adjustment: Adjustment | None,
    how: tuple[str, float | None, ExposureFiles],
    taken_out: Array,
) -> Prediction:
    selection, adjustment = without_target(selection, adjustment, taken_out)
    return predict_adjusted(selection, adjustment, *how) if adjust else predict(selection, *how)


def _without_central_sources(
    predicted: Callable[[Array], Prediction], whole: Prediction
) -> Prediction:
    # The estimate itself has given these warnings.
    with held_warnings():
        numbers = sources_to_take_out(whole.selection, finds_target=True)
        return predicted(numbers) if len(numbers) else whole
