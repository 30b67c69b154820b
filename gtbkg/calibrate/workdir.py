"""Per-file results kept on disk, so that a run can resume and a new file costs only itself."""

from __future__ import annotations

import hashlib
import io
import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.validity import OrbitConditions
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.parallel.content_key import content_key
from gtbkg.utils.arrays import Array

Reducer = Callable[[EventSample, Spacecraft, Gti], dict[str, Array]]


@dataclass(frozen=True)
class ReducedFile:
    """One FT1's stored reduction: histograms in `stem`.npz, and packed events in `stem`.events."""

    stem: str
    was_reused: bool

    def load(self, *names: str) -> dict[str, Array]:
        """Return the stored arrays of these names, or all of them."""
        with np.load(f"{self.stem}.npz") as archive:
            return {name: archive[name] for name in names or archive}

    @property
    def conditions(self) -> OrbitConditions:
        return OrbitConditions(*self.load("conditions")["conditions"])

    @property
    def observed(self) -> Array:
        """The counts in each 10 ks observation, with shape (observations, energy bin)."""
        return self.load("observed")["observed"]

    @property
    def heavy_dead_time(self) -> Gti:
        """The good time that was left out for its low live fraction."""
        return Gti(*self.load("heavy_dead_time")["heavy_dead_time"])

    def events(self, first: int, last: int) -> Array:
        """Return the packed events from number `first` up to `last`; they are sorted by energy bin."""
        return np.fromfile(f"{self.stem}.events", np.uint64, last - first, offset=8 * first)


def reduce_once(reducer: Reducer, folder: str, is_kept: bool, sample: EventSample) -> ReducedFile:
    """Return the sample's reduction in `folder`, running `reducer` unless an intact one is there.

    A stored one is reused only if all its inputs have the same content. Finding that out means reading
    the whole file, which is skipped unless the folder `is_kept`.
    """
    spacecraft, gti = sample.usable()
    name = re.sub(r"[^\w.-]", "_", os.path.basename(sample.ft1.file.path), flags=re.ASCII)[:80]
    key = _key(reducer, sample, spacecraft, gti) if is_kept else os.urandom(10).hex()
    stem = os.path.join(folder, f"{name}-{key}")
    if _is_intact(stem):
        return ReducedFile(stem, was_reused=True)

    arrays = reducer(sample, spacecraft, gti)
    packed = arrays.pop("events", np.zeros(0, np.uint64))
    arrays["event_bytes"] = np.array(packed.nbytes)
    arrays["conditions"] = np.array(OrbitConditions.of(spacecraft, gti))
    arrays["uncovered"] = np.array((sample.ft1.gti - spacecraft.coverage).duration)
    dead = sample.ft1.gti & spacecraft.heavy_dead_time
    arrays["heavy_dead_time"] = np.array([dead.start, dead.stop])
    archive = io.BytesIO()
    np.savez(archive, **arrays)  # type: ignore[arg-type]
    contents = {"events": packed.data, "npz": archive.getbuffer()}
    write_outputs(
        {Output("workdir", f"{stem}.{kind}"): content for kind, content in contents.items()}
    )
    return ReducedFile(stem, was_reused=False)


def _key(reducer: Reducer, sample: EventSample, spacecraft: Spacecraft, gti: Gti) -> str:
    with open(sample.ft1.file.path, "rb") as stream:
        events = hashlib.file_digest(stream, "sha256").digest()
    # Rows outside the file's time are left out, so that the next week's FT2 changes nothing.
    own = sample.ft1.gti
    rows = np.flatnonzero(own.elapsed(spacecraft.stop) > own.elapsed(spacecraft.start))
    return content_key(reducer, sample, events, spacecraft.only(rows), gti)


def _is_intact(stem: str) -> bool:
    try:
        return int(ReducedFile(stem, True).load()["event_bytes"]) == os.path.getsize(
            f"{stem}.events"
        )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return False
