"""Choosing the region of interest of each channel."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.arrays import Array, log_interp
from gtbkg.checks import Checked, one_of, otherwise, read_by, required, text_file, within
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.files.inputs import InputFile
from gtbkg.files.numbers import read_numbers
from gtbkg.files.units import ANGLE
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle, Cuts, with_circle
from gtbkg.lat.frames import separation, unit_vectors
from gtbkg.model.components import Model
from gtbkg.selection.region import Patch, Region

if TYPE_CHECKING:
    from gtbkg.lat.region_file import Shape

# Degrees round a source that a download should hold: the PSF's 68% radius at 100 MeV.
_ENOUGH_RADIUS = 5.0


def _region_shapes(region: object) -> tuple[list["Shape"], list["Shape"]]:
    from gtbkg.lat.region_file import shapes_of

    return shapes_of(region, "region")


@dataclass(frozen=True)
class RoiSelection(Checked):
    """`region` holds the included and the excluded shapes, in place of `regfile`.

    `rad_is_default` says that `rad` is the tool's choice, which a smaller download may cut short.
    """

    ra: float | None = within(0, 360, unit="RA")
    dec: float | None = within(-90, 90, unit="deg")
    rad: float | None = within(0, 180, unit="deg")
    roialg: str = one_of("CIRCLE", "PSF", "FILE", "REGION")
    containment: float = within(0.01, 0.999, default=0.95)
    locerr: float = within(0, 180, default=0.0, unit="deg")
    roifile: InputFile | None = text_file()
    regfile: InputFile | None = text_file()
    region: tuple[list["Shape"], list["Shape"]] | None = read_by(_region_shapes)
    rad_is_default: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, owner in (("roifile", "FILE"), ("regfile", "REGION"), ("region", "REGION")):
            if getattr(self, name) and self.roialg != owner:
                raise ParameterError(
                    f"{name} is used only with roialg={owner}. Add that or drop {name}."
                )
        if self.region and self.regfile:
            raise ParameterError("region and regfile each give the ROI. Give only one.")

    @property
    def position(self) -> tuple[float, float] | None:
        """ra and dec, unless they are absent or are gtselect's way of asking for no cut."""
        if (self.ra, self.dec, self.rad) == (0, 0, 180) or self.ra is self.dec is None:
            return None
        return required("ra", self.ra, "with dec") % 360, required("dec", self.dec, "with ra")

    def centre(self, found: Cuts, reason: str) -> tuple[float, float]:
        """The position, or else the centre of the file's circle."""
        if not self.position and not found.circles:
            raise ParameterError(
                f"ra and dec are needed {reason}: the cuts hold no ROI. Give both."
            )
        return self.position or (found.roi.ra, found.roi.dec)

    def applied_to(self, found: Cuts, source: str) -> Cuts:
        """The cuts with the circle of ra, dec and rad added, which must overlap their own."""
        if self.rad == 180 or (
            self.rad is None and not (self.position and self.roialg == "CIRCLE")
        ):
            return found
        setting = "ra and dec" if self.rad is None else f"rad={self.rad:g}"
        radius = otherwise(self.rad, found.roi.radius if found.circles else None)
        new = Circle(*self.centre(found, "with rad"), required("rad", radius, "with ra and dec"))
        if new.radius <= 0:
            raise ParameterError(f"{setting} leaves no sky. Give a radius above 0.")
        for old in found.circles:
            if not old.overlaps(new):
                raise ParameterError(
                    f"ra, dec and rad: the ROI {new} lies {separation(old.centre, new.centre):.1f}° "
                    f"from that of {source}, {old}, and misses it. Check the position and the file."
                )
        needed = replace(new, radius=_ENOUGH_RADIUS) if self.rad_is_default else new
        if not all(old.covers(needed) for old in found.circles):
            warn(f"{setting}: the ROI {new} reaches beyond that of {source}; using the overlap.")
        return replace(found, circles=with_circle(found.circles, new))


@dataclass(frozen=True, eq=False)
class Rois:
    """Each distinct region with the numbers of the channels that use it.

    `centre` is where the source is taken to be. `radii` has a value per channel for circles.
    """

    algorithm: str
    groups: list[tuple[Region, Array]]
    centre: tuple[float, float]
    radii: Array | None

    def bounds(self) -> Circle:
        """A circle about the centre that holds every region."""
        middle = unit_vectors(*self.centre)
        circles = [patch.circle for region, _ in self.groups for patch in region.patches]
        reach = max(float(separation(middle, circle.centre)) + circle.radius for circle in circles)
        return Circle(*self.centre, min(reach, 180.0))

    def per_channel(self, values: list[Array]) -> Array:
        """Join arrays, one per group with its channels last, in channel order."""
        order = np.argsort(np.concatenate([channels for _, channels in self.groups]))
        return np.concatenate(values, axis=-1)[..., order]


def choose_rois(
    asked: RoiSelection, found: Cuts, cuts: Cuts, channels: Bins, model: Model, source: str
) -> Rois:
    """`found` are the file's own cuts and `cuts` include the parameters'."""
    algorithm, everything = asked.roialg, np.arange(len(channels))
    if algorithm == "REGION":
        region, middle = _shaped_region(asked, cuts, source)
        return Rois(algorithm, [(region, everything)], asked.position or middle, None)
    if algorithm == "CIRCLE":
        centre = asked.position or (cuts.roi.ra, cuts.roi.dec)
        radii = np.full(len(channels), cuts.roi.radius)
        return Rois(algorithm, [(Region.of_circles(*cuts.circles), everything)], centre, radii)

    centre = asked.centre(found, f"with roialg={algorithm}")
    if algorithm == "PSF":
        radii = np.hypot(psf_radii(model, channels, asked.containment), asked.locerr)
        radii = np.minimum(radii, otherwise(asked.rad, found.roi.radius))
    else:
        radii = _file_radii(required("roifile", asked.roifile, "with roialg=FILE"), channels)
        radii = np.minimum(radii, otherwise(asked.rad, 180.0))
    circles = [Circle(*centre, float(radius)) for radius in np.unique(radii)]
    if not all(old.overlaps(circles[0]) for old in found.circles):
        raise ParameterError(f"ra and dec lie outside the ROI of {source}. Check the position.")
    if asked.rad in (None, 180) and not all(old.covers(circles[-1]) for old in found.circles):
        warn(f"roialg={algorithm}: the ROI reaches beyond that of {source}; using the overlap.")
    groups = [
        (Region.of_circles(*with_circle(cuts.circles, circle)), everything[radii == circle.radius])
        for circle in circles
    ]
    return Rois(algorithm, groups, centre, radii)


def psf_radii(model: Model, channels: Bins, containment: float) -> Array:
    """The radius that holds this much of the PSF, over the field of view, at each channel's centre."""
    if not model.response.psf_weights.any():
        raise ModelError(
            "roialg=PSF: the model was built without IRFs and has no PSF. Use roialg=FILE, or "
            "calibrate again with irfs."
        )
    trial = np.geomspace(0.005, 90, 300)
    by_bin = [np.interp(containment, curve, trial) for curve in model.response.containment(trial).T]
    centres = np.clip(channels.log_centre, *model.energy_bins.span)
    return log_interp(centres, model.energy_bins.log_centre, np.array(by_bin))


def _file_radii(file: InputFile, channels: Bins) -> Array:
    table = read_numbers(file, (1, len(channels)), "one radius in degrees", ANGLE)
    radii = table.ravel()
    if len(radii) != len(channels):
        raise file.error(
            f"holds {len(radii)} numbers for {len(channels)} channels. Give one radius per channel."
        )
    if np.any((radii <= 0) | (radii > 180)):
        raise file.error("holds a radius outside 0-180. Give radii in degrees.")
    return radii


def _shaped_region(
    asked: RoiSelection, cuts: Cuts, source: str
) -> tuple[Region, tuple[float, float]]:
    from gtbkg.lat.region_file import read_shapes

    name = asked.regfile or "region"
    included, excluded = asked.region or read_shapes(
        required("regfile", asked.regfile, "with roialg=REGION")
    )
    patches = []
    for number, shape in enumerate(included):
        # What an earlier shape already covers is left out, so that overlaps count once.
        others = [s for s in (*included[:number], *excluded) if s.bounds.overlaps(shape.bounds)]
        outlines = [*([] if shape.is_circle else [shape.contains]), *(s.excludes for s in others)]
        if all(circle.overlaps(shape.bounds) for circle in cuts.circles):
            patches.append(Patch.of_circles(with_circle(cuts.circles, shape.bounds), *outlines))
    if not included:
        patches = [Patch.of_circles(cuts.circles, *(shape.excludes for shape in excluded))]
    region = Region(tuple(patches))
    if region.solid_angle == 0:
        raise ParameterError(
            f"{name} leaves nothing of the ROI of {source}. Check its coordinates."
        )
    if not all(circle.covers(shape.bounds) for circle in cuts.circles for shape in included):
        warn(f"{name} may reach beyond the ROI of {source}; using the overlap.")
    first = included[0].bounds if included else cuts.roi
    return region, (first.ra, first.dec)
