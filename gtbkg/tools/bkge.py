"""The BKGE's functions, under its own names. gtburst imports this at start-up, so it stays light.

Times count from the trigger, and -1 means the default. Results are never reused from an earlier
call, so `overwrite`, `EvaluateMaps` and `CalcResiduals` are accepted and have no effect.
"""

import contextlib
import os
import sys

from gtbkg.resources import shipped

allowedIRFS = [
    f"{path.stem}_{version}"
    for path in sorted((shipped("data") / "models").glob("*.fits"))
    if path.stem.count("_") == 1
    for version in ("V2", "V3")
]
_chosen: dict[str, str] = {}
_adjusts = [False]
_TEMPLATES = {"iso": "CR_EGAL", "sky": "GALGAMMAS", "component": "TOTAL"}


def setResponseFunction(name: str) -> None:
    """Use these IRFs from now on, rather than those that the FT1's cuts imply."""
    _chosen["irfs"] = name.upper()


def setAdjust(adjust: bool = True) -> None:
    """Fit the model to the FT1's off-source events from now on, in calls that do not say."""
    _adjusts[0] = adjust


def MakeGtLikeTemplate(
    start: float,
    stop: float,
    grb_trigger_time: float,
    RA: float,
    DEC: float,
    FT1: str,
    FT2: str,
    OUTPUT_DIR: str = "output/",
    chatter: int = 1,
    ROI_Radius: float = 12,
    GRB_NAME: str = "",
    *,
    adjust: bool | None = None,
    **_: object,
) -> str:
    """Write gtlike's three templates. Return the path of CR_EGAL, which is all but the sky."""
    try:
        folder = _folder(OUTPUT_DIR, start, stop)
        # An empty name is kept beside the BKGE's stand-in for it, since scripts know both.
        endings = {
            f"_gtlike_{name}_{label}.txt": part
            for name in (GRB_NAME, _burst_name(GRB_NAME, grb_trigger_time))
            for part, label in _TEMPLATES.items()
        }
        # gtburst swallows exceptions and only looks for the file, so an old one must not be left.
        with contextlib.suppress(FileNotFoundError):
            for name in os.listdir(folder):
                if name.endswith(tuple(endings)) and name.startswith(_chosen.get("irfs", "")):
                    os.remove(os.path.join(folder, name))
        from gtbkg.tools.bkge_runs import write_templates

        where = {"trigtime": grb_trigger_time, "tstart": start, "tstop": stop, "ra": RA, "dec": DEC}
        radius = 12 if ROI_Radius == -1 else ROI_Radius
        parameters = {"evfile": FT1, "scfile": FT2, **where, "rad": radius, **_settings(adjust)}
        return write_templates(parameters, folder, endings, chatter)[0]
    except Exception as error:
        print(f"gtbkg could not make the BKGE template: {error}", file=sys.stderr)
        raise


def CalculateBackground(
    start: float,
    stop: float,
    grb_trigger_time: float,
    RA: float,
    DEC: float,
    FT1: str,
    FT2: str,
    OUTPUT_DIR: str = "output/",
    emin: float = -1,
    emax: float = -1,
    ebins: int = -1,
    chatter: int = 1,
    overwrite: bool = False,
    EvaluateMaps: bool = True,
    CalcResiduals: bool = True,
    ROI_Calculate: int = 1,
    ROI_Containment: float = 0.95,
    ROI_Localization_Error: float = 0,
    ROI_Radius: float = 12,
    ROI_Max_Radius: float = 12,
    GRB_NAME: str = "",
    ROI_RadiusFile: str = "",
    *,
    adjust: bool | None = None,
) -> tuple[int, float, float, float]:
    """Counts seen and expected, and the significance without and with the systematic error."""
    options = dict(locals())
    from gtbkg.tools.bkge_runs import estimate

    prediction = estimate(options, None, {"tstart": start, "tstop": stop, **_settings(adjust)})
    assert prediction.observed is not None
    without, including = (float(prediction.significance(False, flag)) for flag in (False, True))
    return int(prediction.observed.sum()), float(prediction.counts().sum()), without, including


def Make_BKG_PHA(
    start: float,
    stop: float,
    grb_trigger_time: float,
    RA: float,
    DEC: float,
    FT1: str,
    FT2: str,
    emin: float = -1,
    emax: float = -1,
    ebins: int = -1,
    ROI_Calculate: int = 1,
    OUTPUT_DIR: str = "output/",
    chatter: int = 1,
    overwrite: bool = False,
    ROI_Containment: float = 0.95,
    ROI_Localization_Error: float = 0,
    ROI_Max_Radius: float = 12,
    ROI_Radius: float = 12,
    GRB_NAME: str = "",
    ROI_RadiusFile: str = "",
    *,
    EvaluateMaps: bool = True,
    CalcResiduals: bool = True,
    adjust: bool | None = None,
) -> str:
    """Write a type I background spectrum, and return a path that other bins do not overwrite."""
    options = dict(locals())
    from gtbkg.tools.bkge_runs import estimate, write_copies

    path = os.path.join(_folder(OUTPUT_DIR, start, stop), f"bkg_{GRB_NAME}.pha")
    prediction = estimate(options, path, {"tstart": start, "tstop": stop, **_settings(adjust)})
    burst = _burst_name(GRB_NAME, grb_trigger_time)
    irfs = _chosen.get("irfs", prediction.selection.model.irfs)
    name = f"{burst}/{start:.2f}_{stop:.2f}/{irfs}_{start:.2f}_{stop - start:.2f}"
    return write_copies(path, name, options, prediction)


def Make_BKG_PHA2(
    grb_trigger_time: float,
    RA: float,
    DEC: float,
    FT1: str,
    FT2: str,
    emin: float = -1,
    emax: float = -1,
    ebins: int = -1,
    ROI_Calculate: int = 1,
    ROI_Localization_Error: float = 0,
    ROI_Max_Radius: float = 12,
    ROI_Radius: float = 12,
    ROI_Containment: float = 0.95,
    ROI_RadiusFile: str = "",
    OUTPUT_DIR: str = "output/",
    GRB_NAME: str = "",
    chatter: int = 1,
    overwrite: bool = False,
    Time_bins_def_file: str = "",
    start: float = -1,
    stop: float = -1,
    dt: float = -1,
    *,
    EvaluateMaps: bool = True,
    CalcResiduals: bool = True,
    adjust: bool | None = None,
) -> str:
    """Write a type II background spectrum, and return a path that other bins do not overwrite."""
    options = dict(locals())
    from gtbkg.tools.bkge_runs import estimate, time_bins, write_copies

    path = os.path.join(os.path.expanduser(OUTPUT_DIR), "Bkg_Estimates", f"bkg_{GRB_NAME}.pha2")
    times = time_bins(Time_bins_def_file, start, stop, dt)
    prediction = estimate(options, path, {**times, "algorithm": "PHA2", **_settings(adjust)})
    if Time_bins_def_file or -1 in (start, stop):
        start, stop = (
            t - grb_trigger_time for t in prediction.selection.observation.intervals.span
        )
    span = f"{start:.2f}_{stop:.2f}"
    bins = os.path.basename(Time_bins_def_file) if Time_bins_def_file else f"{span}_{dt:.2f}"
    irfs = _chosen.get("irfs", prediction.selection.model.irfs)
    name = f"{_burst_name(GRB_NAME, grb_trigger_time)}/{span}/{irfs}_bkg_{bins}"
    return write_copies(path, name, options, prediction)


def _settings(adjust: bool | None) -> dict[str, object]:
    return {**_chosen, "adjust": _adjusts[0] if adjust is None else adjust}


def _folder(root: str, start: float, stop: float) -> str:
    return os.path.join(os.path.expanduser(root), "Bkg_Estimates", f"{start:.2f}_{stop:.2f}")


def _burst_name(name: str, trigger: float) -> str:
    return f"GRB_MET_{trigger:.2f}" if name == "" else name
