"""gtburst's hook, under the BKGE's names. gtburst imports this at start-up, so it stays light."""

import contextlib
import os
import sys

from gtbkg.utils.resources import shipped

allowedIRFS = [
    f"{path.stem}_{version}"
    for path in sorted((shipped("data") / "models").glob("*.fits"))
    if path.stem.count("_") == 1
    for version in ("V2", "V3")
]
_chosen: dict[str, str] = {}
_TEMPLATES = {"iso": "CR_EGAL", "sky": "GALGAMMAS", "component": "TOTAL"}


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
    **_: object,
) -> str:
    """Write gtlike's three templates, and return the path of CR_EGAL, which is all but the sky.

    `start` and `stop` are in seconds from the trigger, and -1 is the default `ROI_Radius`.
    """
    folder = os.path.join(
        os.path.expanduser(OUTPUT_DIR), "Bkg_Estimates", f"{start:.2f}_{stop:.2f}"
    )
    endings = {
        f"_gtlike_{name}_{label}.txt": part
        for name in (GRB_NAME, GRB_NAME or f"GRB_MET_{grb_trigger_time:.2f}")
        for part, label in _TEMPLATES.items()
    }
    irfs = _chosen.get("irfs")
    try:
        # gtburst swallows exceptions and only looks for the file, so an old one must not be left.
        with contextlib.suppress(FileNotFoundError):
            for name in os.listdir(folder):
                if name.endswith(tuple(endings)) and name.startswith(irfs or ""):
                    os.remove(os.path.join(folder, name))
        from gtbkg.tools.bkge_templates import predicted, summary, write_templates

        roi = RA, DEC, 12 if ROI_Radius == -1 else ROI_Radius
        prediction, warnings = predicted(FT1, FT2, irfs, grb_trigger_time, (start, stop), roi)
        path = write_templates(prediction, folder, irfs, endings)[0]
    except Exception as error:
        print(f"gtbkg could not make the BKGE template: {error}", file=sys.stderr)
        raise
    if chatter > 0:
        print(f"gtbkg: {summary(prediction)}")
    for message in warnings:
        print(f"gtbkg: {message}", file=sys.stderr)
    return path
