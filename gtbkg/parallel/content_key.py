"""The key under which a working folder keeps a result: a hash of all that it was worked out from."""

import dataclasses
import hashlib
import pickle
from types import SimpleNamespace

import numpy as np

from gtbkg.utils.resources import sources_digest


def content_key(*inputs: object) -> str:
    """Return 20 hexadecimal digits that change with any value in these objects, or in gtbkg's code.

    Every field of a dataclass counts, to any depth, unless it is declared with `compare=False`. That
    is for a cache, or for a file's name where its content is given as well.
    """
    digest = hashlib.sha256()
    pickler = _ValuePickler(SimpleNamespace(write=digest.update), protocol=4)
    # Without its memo, equal values give equal bytes whether or not they are one object.
    pickler.fast = True
    pickler.dump((sources_digest(), inputs))
    return digest.hexdigest()[:20]


class _ValuePickler(pickle.Pickler):
    """Pickles values alone: no cached properties, and no arrays' order in memory."""

    def reducer_override(self, value: object) -> tuple:
        if isinstance(value, np.ndarray):
            return tuple, ([value.dtype.str, value.shape, value.tobytes()],)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = [getattr(value, f.name) for f in dataclasses.fields(value) if f.compare]
            return tuple, ([type(value).__name__, *fields],)
        return NotImplemented


def file_key(path: str) -> str:
    """Return a hash of a file's content."""
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
