"""The BKGE's functions, under its own names. gtburst imports this at start-up, so it stays light.

Times count from the trigger, and -1 means the default. Results are never reused from an earlier
call, so `overwrite`, `EvaluateMaps` and `CalcResiduals` are accepted and have no effect.
"""

import contextlib
import os
import sys
from typing import Any

from gtbkg.resources import shipped

allowedIRFS = [
    f"{path.stem}_{version}"
    for path in sorted((shipped("data") / "models").glob("*.fits"))
    if path.stem.count("_") == 1
    for version in ("V2", "V3")
]
_chosen: dict[str, str] = {}


def setResponseFunction(name: str) -> None:
    """Use these IRFs from now on, rather than those that the FT1's cuts imply."""
    _chosen["irfs"] = name.upper()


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
    **_: Any,
) -> str:
    """Write gtlike's template for everything but the sky component, and return its path."""
    folder = _folder(OUTPUT_DIR, start, stop)
    ending = f"_gtlike_{GRB_NAME}_CR_EGAL.txt"
    # gtburst swallows exceptions and only looks for the file, so an old one must not be left.
    with contextlib.suppress(FileNotFoundError):
        for name in os.listdir(folder):
            if name.endswith(ending) and name.startswith(_chosen.get("irfs", "")):
                os.remove(os.path.join(folder, name))
    try:
        from gtbkg.tools.bkge_runs import write_template

        where = {"trigtime": grb_trigger_time, "tstart": start, "tstop": stop, "ra": RA, "dec": DEC}
        return write_template(
            FT1, FT2, folder, ending, chatter, {**where, "rad": ROI_Radius, **_chosen}
        )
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
) -> tuple[int, float, float, float]:
    """Counts seen and expected, and the significance without and with the systematic error."""
    options = dict(locals())
    from gtbkg.tools.bkge_runs import estimate

    prediction = estimate(options, None, {"tstart": start, "tstop": stop, **_chosen})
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
    **options: Any,
) -> str:
    """Write a type I background spectrum and return its path. Options are CalculateBackground's."""
    options = _with_defaults(locals())
    from gtbkg.tools.bkge_runs import estimate

    path = os.path.join(
        _folder(options["OUTPUT_DIR"], start, stop), f"bkg_{options['GRB_NAME']}.pha"
    )
    estimate(options, path, {"tstart": start, "tstop": stop, **_chosen})
    return path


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
    *,
    Time_bins_def_file: str = "",
    start: float = -1,
    stop: float = -1,
    dt: float = -1,
    **options: Any,
) -> str:
    """Write a type II background spectrum and return its path."""
    options = _with_defaults(locals())
    from gtbkg.tools.bkge_runs import estimate, time_bins

    path = os.path.join(options["OUTPUT_DIR"], "Bkg_Estimates", f"bkg_{options['GRB_NAME']}.pha2")
    times = time_bins(Time_bins_def_file, start, stop, dt, grb_trigger_time)
    estimate(options, path, {**times, "algorithm": "PHA2", **_chosen})
    return path


def _folder(root: str, start: float, stop: float) -> str:
    return os.path.join(root, "Bkg_Estimates", f"{start:.2f}_{stop:.2f}")


def _with_defaults(arguments: dict[str, Any]) -> dict[str, Any]:
    import inspect

    defaults = {
        name: p.default for name, p in inspect.signature(CalculateBackground).parameters.items()
    }
    for name in arguments["options"].keys() - defaults.keys():
        raise TypeError(f"unexpected keyword argument '{name}'")
    return defaults | arguments | arguments["options"]
