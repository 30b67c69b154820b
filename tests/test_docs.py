"""The docs match the .par files, their examples run and their links lead somewhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from running import ROOT

from gtbkg.tools.par.pfiles import packaged

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CONTRACT = {
    "gtbkgest": "evfile scfile outfile | phafile cmap algorithm calfile irfs evclass evtype ra dec rad roialg containment "
    "locerr roifile regfile trigtime tstart tstop dtime tbinfile ebinalg emin emax enumbins denergy ebinfile zmax "
    "thetamax expcube bexpmap component syserr adjust offrad offfile srcfile rspfile plotfile source xcmfile",
    "gtbkgburst": "evfile scfile outfile trigtime ra dec | locerr tstart tstop dtime tbinfile rad emin emax zmax thetamax "
    "irfs evclass evtype calfile adjust offrad offfile tsmin ulindex cl plotfile name panel ebinfile trigfile nproc scheduler workdir",
    "gtbkgsearch": "evfile scfile outfile | skymap credible hpx_order trigtime tstart tstop mintime maxtime rad emin "
    "emax zmax thetamax irfs evclass evtype calfile adjust offrad offfile tsmin sigmin ulindex cl plotfile name panel lookback mapfile",
    "gtbkgfetch": "trigger outdir | trigtime ra dec source rad tstart tstop emin emax evclass weeks analyze mirror timeout",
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
    [page for page in PAGES if re.search("```(bash|python)\n", page.read_text())],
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
                assert anchor in [
                    re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
                ], f"{page.name}: {anchor}"
