"""numba's cache follows every source file, and its private names are optional."""

import sys

import numpy as np
import pytest
from numba.core import options

from gtbkg.utils import compiled, resources


def test_an_edit_to_any_source_file_changes_the_cache_key(tmp_path, monkeypatch):
    (tmp_path / "deep").mkdir()
    monkeypatch.setattr(resources, "__file__", str(tmp_path / "utils" / "resources.py"))

    def cached_name(source):
        def loop():
            pass

        (tmp_path / "deep" / "constants.py").write_text(source)
        resources.sources_digest.cache_clear()
        return compiled.compiled(loop).py_func.__qualname__

    assert cached_name("A = 1") == cached_name("A = 1") != cached_name("A = 2")
    resources.sources_digest.cache_clear()


@pytest.mark.parametrize("missing", ["option", "modules"])
def test_loops_run_without_numbas_private_names(missing, monkeypatch):
    def first(values):
        return values[0]

    with monkeypatch.context() as patch:
        if missing == "option":
            from numba.core.cpu import CPUTargetOptions

            for owner in (*CPUTargetOptions.__mro__, options.DefaultOptions):
                if "_nrt" in vars(owner):
                    patch.delattr(owner, "_nrt")
        else:
            patch.setitem(sys.modules, "numba.core.cpu", None)
        inner = compiled.inner(first)
    assert "_nrt" not in inner.targetoptions
    assert "_nrt" in compiled.inner(first).targetoptions
    assert compiled.inlined(lambda values: inner(values) + 1)(np.array([2.0])) == 3
