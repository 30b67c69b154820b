"""setup.cfg installs all that the checkout has. An editable install would hide what it leaves out."""

import configparser

from running import ROOT

SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg")


def test_every_folder_of_code_is_a_listed_package():
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "gtbkg").rglob("*.py")}
    listed = set(SETUP["options"]["packages"].split())
    assert len(folders) > 20 and not {".".join(folder.parts) for folder in folders} - listed


def test_every_par_file_has_an_executable():
    scripts = SETUP["options.entry_points"]["console_scripts"].strip().splitlines()
    executables = {script.split()[0] for script in scripts}
    assert executables == {path.stem for path in (ROOT / "pfiles").glob("*.par")}
