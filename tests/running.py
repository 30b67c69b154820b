"""Running the tools, and the simulated example that needs no flight data."""

import importlib
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest
from astropy.io import fits

import gtbkg
from gtbkg.files.inputs import InputFile
from gtbkg.model.file_format import model_bytes, read_model
from gtbkg.utils.resources import shipped

ROOT = Path(__file__).parents[1]
FT1, FT2 = (str(shipped("data") / "example" / name) for name in ("ft1.fits", "ft2.fits"))
TRIGGER = 600_000_000.0
RA = 80.0
DEC = -35.0


def unadjusted(*files, **parameters):
    """The model's own prediction. A test of the model must not let it be fitted to the events first."""
    return gtbkg.estimate_background(*files, **{"adjust": False, **parameters})


def example(outfile=None, **parameters):
    return unadjusted(FT1, FT2, outfile, **parameters)


def main_of(tool):
    return importlib.import_module(f"gtbkg.tools.{tool}").main


def executable(tool):
    return str(Path(sys.executable).parent / tool)


def shell(*words, tool="gtbkgest", **options):
    return subprocess.run(
        [executable(tool), *map(str, words)], capture_output=True, text=True, **options
    )


def model_path(name="P8R3_SOURCE"):
    return str(shipped("data") / "models" / f"{name}.fits")


def load(path):
    return read_model(InputFile("calfile", str(path)))


def save(model, path):
    Path(path).write_bytes(model_bytes(model))
    return str(path)


@contextmanager
def edited(source, target):
    """Change a copy of a FITS file."""
    with fits.open(source, memmap=False) as hdus:
        yield hdus
        hdus.writeto(target, overwrite=True, output_verify="ignore", checksum="remove")


def with_rows(source, target, rows):
    """A copy whose first table holds only these rows."""
    with edited(source, target) as hdus:
        hdus[1] = fits.BinTableHDU(hdus[1].data[rows], hdus[1].header)
    return str(target)


@contextmanager
def collected_warnings():
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(w.message) for w in caught if issubclass(w.category, gtbkg.GtbkgWarning)]


def needs(package):
    """Import another project's package. CI sets GTBKG_CLIENTS where they must be present."""
    return (
        importlib.import_module(package)
        if os.environ.get("GTBKG_CLIENTS")
        else pytest.importorskip(package)
    )


TRANSIENT = "P8R3_TRANSIENT020E_V3"


def declarations(tool):
    """Each parameter's unit and reader, as the command line gets them."""
    module = importlib.import_module(f"gtbkg.tools.{tool}")
    return next(one.declarations for one in vars(module).values() if hasattr(one, "declarations"))
