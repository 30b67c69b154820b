"""Imports point one way, and an ordinary run needs few."""

import ast
import re
import subprocess
import sys

from running import FT1, FT2, ROOT

LAYERS = [
    ["tools"],
    ["api"],
    ["products"],
    ["burst", "calibrate", "validate", "simulate", "lle"],
    ["search"],
    ["unbinned"],
    ["adjust"],
    ["estimate"],
    ["response"],
    ["selection"],
    ["model"],
    ["stats"],
    ["lat"],
    ["files"],
]


def test_imports_point_down():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names} | {"__init__": 0}
    for path in (ROOT / "gtbkg").rglob("*.py"):
        own = path.relative_to(ROOT / "gtbkg").parts[0].removesuffix(".py")
        nodes = list(ast.walk(ast.parse(path.read_text())))
        modules = [
            f"{node.module}.{node.names[0].name}"
            for node in nodes
            if isinstance(node, ast.ImportFrom)
        ]
        modules += [
            alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
        ]
        for other in {module.split(".")[1] for module in modules if module.startswith("gtbkg.")} - {
            own
        }:
            assert other not in depth or depth[other] > depth.get(own, len(LAYERS)), (
                f"{path} imports {other}"
            )


def test_only_the_tools_know_of_par_files():
    for path in (ROOT / "gtbkg").rglob("*.py"):
        if "tools" not in path.relative_to(ROOT).parts and path.name != "resources.py":
            assert not re.search(r"gtbkg\.tools|pfiles|\.par\b", path.read_text()), path


def test_an_ordinary_estimate_imports_nothing_heavy():
    code = f"import sys; from gtbkg.tools.gtbkgest import main; main([{FT1!r}, {FT2!r}, 'a.bak', 'chatter=0']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gtbkg.estimate.prediction" in loaded
    assert not loaded & {
        "scipy.special",
        "numba",
        "matplotlib",
        "regions",
        "gammapy",
        "astropy.wcs",
        "astropy.coordinates",
    }


def test_a_small_calibration_compiles_nothing():
    code = (
        f"import sys, gtbkg; gtbkg.calibrate_model({FT1!r}, {FT2!r}, 'a.fits'); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gtbkg.calibrate.joint.fit" in loaded
    assert "numba" not in loaded
