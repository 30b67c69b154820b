"""Imports point one way, and an ordinary run needs few."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

from running import FT1, FT2, ROOT

LAYERS = [
    ["tools"],
    ["api"],
    ["io"],
    ["plots", "interop", "fetch"],
    ["burst"],
    ["search"],
    ["estimators"],
    ["dataset"],
    ["calibrate", "validate", "simulate", "lle"],
    ["response"],
    ["sources", "parallel"],
    ["background"],
    ["selection"],
    ["model"],
    ["lat"],
    ["sky", "stats"],
    ["files"],
    ["utils"],
]


def import_graph(package):
    """Each module's imports of the package's own, wherever in the file they stand."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                imported |= {name if name in paths else node.module for name in names}
        graph[module] = imported & set(paths)
    return graph


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_imports_point_down():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names} | {"": 0}
    for module, imported in import_graph(ROOT / "gtbkg").items():
        own, *others = (f"{name}.".split(".")[1] for name in (module, *imported))
        for other in set(others) - {own}:
            assert other not in depth or depth[other] > depth.get(own, len(LAYERS)), (
                f"{module} imports {other or 'gtbkg'}"
            )


def test_no_files_import_each_other_in_a_circle():
    assert circle_in(import_graph(ROOT / "gtbkg")) is None


def test_a_circle_through_a_function_is_seen(tmp_path):
    (package := tmp_path / "made").mkdir()
    sources = {
        "a": "import made.b",
        "b": "from made.c import f",
        "c": "def f():\n    from made import os, a",
    }
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)
    assert set(circle_in(import_graph(package))) == {"made.a", "made.b", "made.c"}


def test_only_the_tools_know_of_par_files():
    for path in (ROOT / "gtbkg").rglob("*.py"):
        if "tools" not in path.relative_to(ROOT).parts and path.name != "resources.py":
            assert not re.search(r"gtbkg\.tools|pfiles|\.par\b", path.read_text()), path


def test_an_ordinary_estimate_imports_nothing_heavy():
    code = f"import sys; from gtbkg.tools.gtbkgest import main; main([{FT1!r}, {FT2!r}, 'a.bak', 'chatter=0']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gtbkg.background.estimate.prediction" in loaded
    assert not loaded & {
        "scipy.optimize",
        "numba",
        "matplotlib",
        "regions",
        "gammapy",
        "astropy.wcs",
        "astropy.coordinates",
    }


def test_only_gtbkgfetch_can_reach_the_network():
    clients = (
        r"^\s*(import|from) (requests|urllib3|urllib\.request|http|socket|ftplib|gtbkg\.fetch)\b"
    )
    for path in (ROOT / "gtbkg").rglob("*.py"):
        if "fetch" not in str(path.relative_to(ROOT)):
            assert not re.search(clients, path.read_text(), re.M), path
