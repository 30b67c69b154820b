"""Choosing the region of interest of each channel."""

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array, distinct, log_interp
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.estimate.region import Patch, Region
from gtbkg.estimate.selection.cuts import roi_centre
from gtbkg.files.inputs import InputFile, input_file
from gtbkg.files.numbers import read_numbers
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Circle, Cuts, with_circle
from gtbkg.lat.frames import separation, unit_vectors
from gtbkg.model.components import Model
from gtbkg.parameters import Parameters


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
    p: Parameters, found: Cuts, cuts: Cuts, channels: Bins, model: Model, source: str
) -> Rois:
    """`found` are the file's own cuts and `cuts` include the parameters'."""
    algorithm = p.get("roialg", "CIRCLE")
    for name, owner in (("roifile", "FILE"), ("regfile", "REGION")):
        if p.given(name) and algorithm != owner:
            raise ParameterError(
                f"{name} is used only with roialg={owner}. Add that or drop {name}."
            )
    everything = np.arange(len(channels))
    if algorithm == "REGION":
        file = input_file("regfile", p.required("regfile", "with roialg=REGION"), fits_only=False)
        region, middle = _file_region(file, cuts, source)
        centre = roi_centre(p, found, "") if p.given("ra", "dec") else middle
        return Rois(algorithm, [(region, everything)], centre, None)
    if algorithm == "CIRCLE":
        centre = roi_centre(p, found, "") if p.given("ra", "dec") else (cuts.roi.ra, cuts.roi.dec)
        radii = np.full(len(channels), cuts.roi.radius)
        return Rois(algorithm, [(Region.of_circles(*cuts.circles), everything)], centre, radii)

    centre = roi_centre(p, found, f"with roialg={algorithm}")
    if algorithm == "PSF":
        cap = p.get("rad", found.roi.radius)
        radii = np.minimum(np.hypot(psf_radii(model, channels, p.containment), p.locerr), cap)
    else:
        file = input_file("roifile", p.required("roifile", "with roialg=FILE"), fits_only=False)
        radii = np.minimum(_file_radii(file, channels), p.get("rad", 180.0))
    circles = [Circle(*centre, float(radius)) for radius in distinct(radii)]
    if not all(old.overlaps(circles[0]) for old in found.circles):
        raise ParameterError(f"ra and dec lie outside the ROI of {source}. Check the position.")
    if not p.given("rad") and not all(old.covers(circles[-1]) for old in found.circles):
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
    table = read_numbers(file, (1, len(channels)), "one radius in degrees")
    radii = table.ravel()
    if len(radii) != len(channels):
        raise file.error(
            f"holds {len(radii)} numbers for {len(channels)} channels. Give one radius per channel."
        )
    if np.any((radii <= 0) | (radii > 180)):
        raise file.error("holds a radius outside 0-180. Give radii in degrees.")
    return radii


def _file_region(file: InputFile, cuts: Cuts, source: str) -> tuple[Region, tuple[float, float]]:
    from gtbkg.lat.region_file import read_shapes

    included, excluded = read_shapes(file)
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
        raise file.error(f"leaves nothing of the ROI of {source}. Check its coordinates.")
    if not all(circle.covers(shape.bounds) for circle in cuts.circles for shape in included):
        warn(f"{file} may reach beyond the ROI of {source}; using the overlap.")
    first = included[0].bounds if included else cuts.roi
    return region, (first.ra, first.dec)
