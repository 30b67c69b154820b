"""What a calibration is asked to do."""

from dataclasses import dataclass

from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.model.budget import COMPONENTS
from gtbkg.utils.checks import Checked, bins_in, one_of, text_file, within


@dataclass(frozen=True)
class FitSettings(Checked):
    """How and what to fit, the events to take, and the error to record. None follows the files."""

    method: str = one_of("JOINT", "PAPER")
    component: str = one_of("TOTAL", *COMPONENTS)
    syserr: float | None = within(0, 1)
    emin: float | None = within(10, 1e7, unit="MeV")
    emax: float | None = within(10, 1e7, unit="MeV")
    enumbins: int | None = within(1, 100)
    zmin: float | None = within(0, 170, unit="deg")
    zmax: float | None = within(10, 180, unit="deg")

    @property
    def components(self) -> tuple[str, ...]:
        return COMPONENTS if self.component == "TOTAL" else (self.component,)


@dataclass(frozen=True)
class Templates(Checked):
    """An isotropic template, a Galactic diffuse model and a source catalogue to start from."""

    isofile: InputFile | None = text_file()
    srcfile: InputFile | None = None
    galfile: InputFile | None = None

    def __bool__(self) -> bool:
        return bool(self.isofile or self.srcfile or self.galfile)


@dataclass(frozen=True)
class Exclusions(Checked):
    """Sky and time to leave out: region files, intervals or a file of them, and the Sun."""

    maskfile: str | None = None
    exclude: str | Bins | None = bins_in("MET", takes_edges=False)
    sunrad: float | None = within(0, 90, unit="deg")
