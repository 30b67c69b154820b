"""The BKGE's arguments, turned into runs of gtbkgest."""

import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gtbkg.api.estimate import estimate_background
from gtbkg.errors import ParameterError
from gtbkg.estimate.prediction import Prediction
from gtbkg.files.inputs import input_files
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.cuts import USUAL_ZMAX
from gtbkg.lat.events import Events
from gtbkg.products.gtlike import at_all_model_energies, gtlike_templates
from gtbkg.products.summary import estimate_summary

# Any: the BKGE's arguments, which `estimate_background` checks.
Keywords = dict[str, Any]
# The BKGE's own energy range (MeV).
_EMIN, _EMAX = 50.0, 150_000.0
_ROI_NAMES = {0: "flat_ROI", 1: "energy_dependent_ROI", 2: "user_defined_ROI"}


def estimate(options: Keywords, outfile: str | None, parameters: Keywords) -> Prediction:
    """Run gtbkgest for one of the BKGE's functions, and return its prediction.

    `options` are that function's arguments, and `parameters` are further ones of gtbkgest.
    """
    cuts = Events.open(input_files("evfile", os.fspath(options["FT1"]))).cuts
    common = {
        "evfile": options["FT1"],
        "scfile": options["FT2"],
        "outfile": outfile,
        "trigtime": options["grb_trigger_time"],
        "ra": options["RA"],
        "dec": options["DEC"],
        "emin": _given(options["emin"], max(_EMIN, cuts.energy.low)),
        "emax": _given(options["emax"], min(_EMAX, cuts.energy.high)),
        "enumbins": _given(int(options["ebins"]), None),
        "zmax": min(USUAL_ZMAX, cuts.zenith.high),
    }
    if outfile:
        os.makedirs(os.path.dirname(outfile), exist_ok=True)
    return _run(common | _roi(options) | parameters, options["chatter"])


def time_bins(path: str, start: float, stop: float, width: float) -> Keywords:
    """Return gtbkgest's time parameters for Make_BKG_PHA2's file of bins, or its start, stop and dt."""
    if not path:
        return {
            "tstart": _given(start, None),
            "tstop": _given(stop, None),
            "dtime": _given(width, None),
        }
    return {"tbinfile": path}


def write_copies(path: str, name: str, options: Keywords, prediction: Prediction) -> str:
    """Copy the spectrum at `path` to the BKGE's own file name and to a unique one, which is returned.

    Neither `path` nor `name` tells all binnings apart, so the unique name has a checksum of the bins.
    """
    selection = prediction.selection
    times, channels = selection.observation.intervals, selection.channels
    bins = np.r_[times.low, times.high, channels.low, channels.high, selection.rois.radii]
    own = Output("OUTPUT_DIR", path).tagged(f"{zlib.crc32(bins.tobytes()):08x}").path
    roi = _ROI_NAMES[abs(options["ROI_Calculate"])]
    theirs = os.path.join(os.path.expanduser(options["OUTPUT_DIR"]), f"{name}_{roi}.pha")
    return _write(dict.fromkeys([own, theirs], Path(path).read_bytes()))[0]


def write_templates(
    parameters: Keywords, folder: str, endings: dict[str, str], chatter: int
) -> list[str]:
    """Write gtlike's background templates into `folder`, and return their paths.

    `endings` maps the end of each file's name to the key in `gtlike_templates` of its content.
    """
    prediction = _run({"algorithm": "GTLIKE", **parameters}, chatter)
    texts = gtlike_templates(at_all_model_energies(prediction))
    stem = os.path.join(folder, parameters.get("irfs", prediction.selection.model.irfs))
    return _write({stem + ending: texts[part] for ending, part in endings.items()})


def _write(contents: dict[str, bytes]) -> list[str]:
    for path in contents:
        os.makedirs(os.path.dirname(path), exist_ok=True)
    write_outputs({Output("OUTPUT_DIR", path): content for path, content in contents.items()})
    return list(contents)


def _roi(options: Keywords) -> Keywords:
    choices: dict[int, Keywords] = {
        0: {"rad": options["ROI_Radius"]},
        1: {
            "roialg": "PSF",
            "rad": options["ROI_Max_Radius"],
            "containment": options["ROI_Containment"],
            "locerr": options["ROI_Localization_Error"],
        },
        2: {"roialg": "FILE", "roifile": options["ROI_RadiusFile"]},
    }
    choice = 1 if options["ROI_Calculate"] == -1 else options["ROI_Calculate"]
    if choice not in choices:
        raise ParameterError(
            f"ROI_Calculate={choice} is not allowed. Give 0 (fixed), 1 (PSF) or 2 (file)."
        )
    usual = {"rad": 12}
    return {name: _given(value, usual.get(name)) for name, value in choices[choice].items()}


def _given(value: float, default: float | None) -> float | None:
    return default if value == -1 else value


def _run(parameters: Keywords, chatter: int) -> Prediction:
    prediction = estimate_background(**parameters)._prediction
    # An LLE file has been refused, since these runs give an ROI of their own.
    assert isinstance(prediction, Prediction)
    if chatter > 0:
        print("\n".join(estimate_summary(prediction, 2)))
    return prediction
