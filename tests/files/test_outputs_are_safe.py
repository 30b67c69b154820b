"""Nothing is lost or left half-written, whatever happens and whatever a file is called."""

import gc
import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest
from astropy.io import fits
from running import FT1, FT2, example, executable, main_of, shell

import gtbkg


def test_clobber_no_and_outputs_that_are_inputs(refused):
    Path("old.bak").write_text("precious")
    Path("list.txt").write_text(shutil.copy(FT1, "ft1.fits"))
    os.link("ft1.fits", "linked.fits")
    assert "clobber=no" in refused(FT1, FT2, "old.bak", "clobber=no")
    assert "clobber=no" in refused(FT1, FT2, "new.bak", "srcfile=old.bak", "clobber=no")
    for output in ("ft1.fits", "./ft1.fits", "linked.fits", "list.txt"):
        assert "is also an input" in refused("@list.txt", FT2, output)
    assert "is also outfile" in refused(FT1, FT2, "a.pha", "srcfile=a.pha")
    assert "does not exist" in refused(FT1, FT2, "no/such/a.bak")
    assert "not a regular file" in refused(FT1, FT2, "pfiles")
    assert Path("old.bak").read_text() == "precious"


def test_a_full_disk_keeps_the_old_files():
    Path("out.bak").write_text("precious")
    result = shell(
        FT1,
        FT2,
        "out.bak",
        "srcfile=out.pha",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert result.returncode == 1 and "cannot be written" in result.stderr
    assert Path("out.bak").read_text() == "precious"
    assert sorted(os.listdir()) == ["out.bak", "pfiles"]


def test_ctrl_c_while_writing_keeps_the_old_files(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("out.bak").write_text("precious")
    monkeypatch.setattr(os, "chmod", interrupt)
    assert main_of("gtbkgest")([FT1, FT2, "out.bak", "srcfile=out.pha"]) == 1
    assert "at the top level: interrupted" in capsys.readouterr().err
    assert Path("out.bak").read_text() == "precious"
    assert sorted(os.listdir()) == ["out.bak", "pfiles"]


@pytest.mark.parametrize(
    "folder", ["my data", "a,b", 'it\'s "new"', "donn\xe9es \u03b3", "long" * 40, "100% {x}=1&"]
)
def test_awkward_paths(folder, fitsverify):
    Path(folder).mkdir()
    evfile = shutil.copy(FT1, f"./{folder}/ft1.fits")
    name = "burst " * 15 + "it's.bak"
    assert shell(evfile, FT2, f"./{folder}/{name}", f"srcfile={folder}/src.pha").returncode == 0
    assert fits.getval(f"{folder}/src.pha", "BACKFILE", "SPECTRUM") == name
    fitsverify(shutil.copy(f"{folder}/src.pha", "a.pha"), shutil.copy(f"{folder}/{name}", "a.bak"))
    assert shell(FT1, FT2, "next.bak").returncode == 0


def test_a_link_that_fits_cannot_hold_is_refused(refused):
    assert "ASCII" in refused(FT1, FT2, "\u03b3.bak", "srcfile=a.pha")


def test_an_output_can_be_compressed():
    example("out.bak.gz")
    assert (
        Path("out.bak.gz").read_bytes()[:2] == b"\x1f\x8b" and len(fits.getdata("out.bak.gz")) == 20
    )


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts open files through /proc")
def test_many_files_are_closed_promptly():
    copies = [shutil.copy(FT2, f"{n}.fits") for n in range(80)]
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    gc.collect()
    gc.disable()
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/proc/self/fd")) + 30, hard))
    try:
        found = gtbkg.estimate_background(FT1, copies)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
        gc.enable()
    assert found.counts.sum() == pytest.approx(example().counts.sum())


@pytest.mark.parametrize("words", [[FT1, FT2, "out.bak"], ["--help"]])
def test_a_pipe_that_is_closed_early_is_no_failure(words):
    reader, writer = os.pipe()
    os.close(reader)
    command = [executable("gtbkgest"), *words]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert result.returncode == 0 and "Error" not in result.stderr
    assert Path("out.bak").exists() == ("out.bak" in words)
