import os
import shutil
import subprocess
from pathlib import Path

import pytest
from flight import DATA
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Tests run side by side, where BLAS threads only get in one another's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["CALDB"] = str(DATA / "caldb")


def pytest_addoption(parser):
    parser.addoption(
        "--full", action="store_true", help="measure at the sizes quoted in docs/accuracy"
    )


@pytest.fixture(scope="session")
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Every test runs in an empty directory, with its own PFILES."""
    (tmp_path / "pfiles").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFILES", str(tmp_path / "pfiles"))
    monkeypatch.delenv("HEADASNOQUERY", raising=False)
    monkeypatch.delenv("FERMI_DIR", raising=False)


@pytest.fixture
def refused(capsys):
    """Run a tool that must fail cleanly, and return its message."""
    from running import main_of

    def run(*words, tool="gtbkgest"):
        before = set(Path().iterdir())
        assert main_of(tool)([*map(str, words), "mode=h"]) == 1
        message = capsys.readouterr().err.splitlines()[-1]
        assert "Error at the top level: " in message
        assert "fault in gtbkg" not in message
        assert set(Path().iterdir()) == before
        return message

    return run


@pytest.fixture
def fitsverify():
    if not shutil.which("fitsverify"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the fitsverify program")

    def verify(*paths):
        for path in paths:
            report = subprocess.run(["fitsverify", str(path)], capture_output=True, text=True)
            assert "0 warning(s) and 0 error(s)" in report.stdout, report.stdout + report.stderr

    return verify


@pytest.fixture
def without_caldb(monkeypatch):
    monkeypatch.delenv("CALDB")
