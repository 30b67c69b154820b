"""Models for event types that are not shipped, derived from the user's Fermitools and kept."""

import contextlib
import hashlib
import os
from dataclasses import replace
from pathlib import Path

from gtbkg.calibrate.start.derived import for_class
from gtbkg.calibrate.start.folding import Folding
from gtbkg.errors import GtbkgError
from gtbkg.files.inputs import InputFile
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.event_class import ALL_TYPES, CURRENT_PASS, EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.components import Model
from gtbkg.model.file_format import model_bytes, read_model
from gtbkg.model.shipped import shipped_model


def derived_model(wanted: EventClass) -> Model | None:
    """Return a provisional model for a Pass 8 class or type, derived from the shipped SOURCE model.

    It is None unless $FERMI_DIR has an isotropic template for each of the types. The model is cached
    under $XDG_CACHE_HOME.
    """
    folder = Path(os.environ.get("FERMI_DIR", ""), "refdata", "fermi", "galdiffuse")
    stem = f"iso_{wanted.pass_version}_{wanted.class_name}_V[0-9]"
    endings = [""] if wanted.types == ALL_TYPES else [f"_{name}" for name in wanted.type_names]
    newest = [max(folder.glob(f"{stem}{ending}_v[0-9]*.txt"), default=None) for ending in endings]
    isofiles = [InputFile("isofile", str(path)) for path in newest if path]
    source = shipped_model("calfile", EventClass(CURRENT_PASS, 128))
    if len(isofiles) < len(endings) or not wanted.is_pass_8 or source is None:
        return None

    irfs = load_irfs(None, wanted)
    inputs = [Path(source.name).read_bytes(), irfs.name.encode(), *(f.head(-1) for f in isofiles)]
    digest = hashlib.sha256(b"".join(inputs)).hexdigest()[:12]
    cache = Path(
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gtbkg", digest
    )
    file = InputFile("calfile", str(cache / f"{wanted}.fits".replace(" ", "_")))
    with contextlib.suppress(GtbkgError):
        return read_model(file)
    model = for_class(source, wanted, Folding(irfs, source.energy_edges), isofiles)
    # Where it cannot be kept, it is derived again next time.
    with contextlib.suppress(GtbkgError, OSError):
        cache.mkdir(parents=True, exist_ok=True)
        write_outputs({Output("calfile", file.path): model_bytes(model)})
        return read_model(file)
    return replace(model, name=file.path)
