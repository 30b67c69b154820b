"""The docs are true, imports point one way, and old model files still open."""

import ast
import re
import shutil
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
from running import FT1, FT2, ROOT, load, model_path, save

import gtbkg
from gtbkg.model.file_format import FORMAT_VERSION
from gtbkg.model.shipped import shipped_names
from gtbkg.tools.par.pfiles import packaged

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    ["api"],
    ["tools"],
    ["products"],
    ["calibrate", "validate", "simulate"],
    ["estimate"],
    ["model"],
    ["lat"],
    ["files"],
]
CONTRACT = {
    "gtbkgest": "evfile scfile outfile | phafile cmap algorithm calfile irfs evclass evtype ra dec rad roialg containment "
    "locerr roifile regfile trigtime tstart tstop dtime tbinfile ebinalg emin emax enumbins denergy ebinfile zmax "
    "thetamax expcube bexpmap component syserr srcfile rspfile plotfile",
    "gtbkgcalib": "evfile scfile outfile | infile method irfs evclass evtype emin emax enumbins zmax expcube bexpmap "
    "isofile srcfile maskfile exclude sunrad workdir nproc scheduler plotfile",
    "gtbkgval": "evfile scfile outfile | calfile duration rad nobs seed zmax emin emax plotfile",
    "gtbkgsim": "scfile outfile | calfile seed ra dec rad tstart tstop emin emax zmax",
}


def documented(page):
    return [
        (name, default.strip())
        for name, default in re.findall(r"^\| `(\w+)` \|([^|]*)\|.*\|$", page.read_text(), re.M)
    ]


@pytest.mark.parametrize("tool", CONTRACT)
def test_the_help_page_matches_the_par_file_and_the_contract(tool):
    parameters = packaged(tool).parameters
    listed = documented(ROOT / "docs" / f"{tool}.md") + documented(ROOT / "docs" / "parameters.md")
    assert listed == [(name, parameter.value) for name, parameter in parameters.items()]
    positional, hidden = (names.split() for names in CONTRACT[tool].split("|"))
    assert [name for name, parameter in parameters.items() if not parameter.is_hidden] == positional
    assert set(hidden) <= set(parameters)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(bash|python)", page.read_text())],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_docs_examples_run(page, monkeypatch):
    shutil.copytree(ROOT / "data", "data")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    for language, code in re.findall(r"```(bash|python)\n(.*?)```", page.read_text(), re.S):
        command = ["bash", "-e"] if language == "bash" else [sys.executable]
        result = subprocess.run(
            [*command, "-c", code.replace("pip install . && ", "")], capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr


def test_the_docs_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
                assert anchor in [title.lower().replace(" ", "-") for title in titles], (
                    f"{page.name}: {anchor}"
                )


def test_imports_point_down():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names} | {"__init__": -1}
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


def assert_same(first, second):
    if is_dataclass(first):
        for field in fields(first):
            if field.name != "name":
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, np.ndarray):
        np.testing.assert_allclose(
            first, second, rtol=1e-3, atol=1e-7 * np.abs(first).max(initial=0)
        )
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert first == (pytest.approx(second) if isinstance(first, float) else second)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_model_of_every_format_version_opens_whole(version):
    path = ROOT / "tests" / "models" / f"format_{version}.fits"
    model = load(path)
    assert (
        len(model.sky.source_flux) == 20
        and model.isotropic.occultation
        and model.notes
        and model.history
    )
    assert_same(model, load(save(model, "again.fits")))
    components = gtbkg.estimate_background(FT1, FT2, calfile=path).components
    assert [counts.sum() for counts in components.values()] == pytest.approx(
        [25.575, 36.265, 2.125], rel=0.005
    )


@pytest.mark.parametrize("name", shipped_names())
def test_the_shipped_models(name, fitsverify):
    model = load(model_path(name))
    assert str(model.event_class).replace(
        " ", "_"
    ) == name and model.energy_bins.span == pytest.approx((30, 1e6))
    assert model.validity.provisional == (name != "P8R3_SOURCE") and model.validity.zmax == 105
    fitsverify(model_path(name))


def test_the_data_folder_is_small():
    assert sum(path.stat().st_size for path in (ROOT / "data").rglob("*") if path.is_file()) < 15e6
