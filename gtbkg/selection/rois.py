"""Choosing the region of interest (ROI) of each energy channel."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.errors import ModelError, ParameterError, note, warn
from gtbkg.files.inputs import InputFile
from gtbkg.files.numbers import read_numbers
from gtbkg.files.units import ANGLE
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.model.components import Model
from gtbkg.sky.circle import Circle, with_circle
from gtbkg.sky.frames import separation, unit_vectors
from gtbkg.sky.region import Region, RegionPatch
from gtbkg.utils.arrays import Array, log_interp
from gtbkg.utils.checks import Checked, one_of, otherwise, read_by, required, text_file, within

if TYPE_CHECKING:
    from gtbkg.sky.region_file import Shape

# Degrees round a source that a download should hold: the PSF's 68% radius at 100 MeV.
_ENOUGH_RADIUS = 5.0


def _region_shapes(region: object) -> tuple[list["Shape"], list["Shape"]]:
    from gtbkg.sky.region_file import shapes_of

    return shapes_of(region, "region")


@dataclass(frozen=True)
class RoiParameters(Checked):
    """The parameters that define the ROI, in degrees. What is None follows the file's cuts.

    `region` holds the included and the excluded shapes of a Python caller, in place of `regfile`.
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
        """Return (ra, dec), or None if they are absent or are gtselect's "no cut" (0, 0, 180)."""
        if (self.ra, self.dec, self.rad) == (0, 0, 180) or self.ra is self.dec is None:
            return None
        return required("ra", self.ra, "with dec") % 360, required("dec", self.dec, "with ra")

    def centre(self, file_cuts: Cuts, reason: str) -> tuple[float, float]:
        """Return (ra, dec) in degrees: the parameters', or else the centre of the file's circle.

        `reason` says in the error why they are needed.
        """
        if not self.position and not file_cuts.circles:
            raise ParameterError(
                f"ra and dec are needed {reason}: the cuts hold no ROI. Give both."
            )
        return self.position or (file_cuts.roi.ra, file_cuts.roi.dec)

    def applied_to(self, file_cuts: Cuts, file_name: str) -> Cuts:
        """Return the file's cuts plus the circle of ra, dec and rad, which must overlap the file's."""
        if self.rad == 180 or (
            self.rad is None and not (self.position and self.roialg == "CIRCLE")
        ):
            return file_cuts
        setting = "ra and dec" if self.rad is None else f"rad={self.rad:g}"
        radius = otherwise(self.rad, file_cuts.roi.radius if file_cuts.circles else None)
        new = Circle(
            *self.centre(file_cuts, "with rad"), required("rad", radius, "with ra and dec")
        )
        if new.radius <= 0:
            raise ParameterError(f"{setting} leaves no sky. Give a radius above 0.")
        for old in file_cuts.circles:
            if not old.overlaps(new):
                raise ParameterError(
                    f"ra, dec and rad: the ROI {new} lies {separation(old.centre, new.centre):.1f}° "
                    f"from that of {file_name}, {old}, and misses it. Check the position and the file."
                )
        needed = replace(new, radius=_ENOUGH_RADIUS) if self.rad_is_default else new
        if self.rad is not None and not all(old.covers(needed) for old in file_cuts.circles):
            warn(f"{setting}: the ROI {new} reaches beyond that of {file_name}; using the overlap.")
        return replace(file_cuts, circles=with_circle(file_cuts.circles, new))


@dataclass(frozen=True, eq=False)
class ChannelRois:
    """The ROI of every energy channel, as `roialg` chose them.

    `groups` pairs each distinct region with the indices of the channels that use it. `centre` is
    the source's (ra, dec) in degrees. `radii` has each channel's radius in degrees, and is None for
    roialg=REGION.
    """

    roialg: str
    groups: list[tuple[Region, Array]]
    centre: tuple[float, float]
    radii: Array | None

    def bounds(self) -> Circle:
        """Return a circle about `centre` that holds the ROI of every channel."""
        middle = unit_vectors(*self.centre)
        circles = [patch.circle for region, _ in self.groups for patch in region.patches]
        radius = max(float(separation(middle, circle.centre)) + circle.radius for circle in circles)
        return Circle(*self.centre, min(radius, 180.0))

    def per_channel(self, values: list[Array]) -> Array:
        """Return one array in channel order, from an array per group with its channels last."""
        order = np.argsort(np.concatenate([channels for _, channels in self.groups]))
        return np.concatenate(values, axis=-1)[..., order]


def choose_rois(
    parameters: RoiParameters,
    file_cuts: Cuts,
    cuts: Cuts,
    channels: Bins,
    model: Model,
    file_name: str,
) -> ChannelRois:
    """Return each channel's ROI, within the circles that the events were cut to.

    `file_cuts` are the file's own cuts, and `cuts` have the parameters' applied as well. `channels`
    are in MeV, and `file_name` is for messages.
    """
    roialg, all_channels = parameters.roialg, np.arange(len(channels))
    if roialg == "REGION":
        region, middle = _region_of_shapes(parameters, cuts, file_name)
        return ChannelRois(roialg, [(region, all_channels)], parameters.position or middle, None)
    if roialg == "CIRCLE":
        centre = parameters.position or (cuts.roi.ra, cuts.roi.dec)
        radii = np.full(len(channels), cuts.roi.radius)
        return ChannelRois(
            roialg, [(Region.of_circles(*cuts.circles), all_channels)], centre, radii
        )

    centre = parameters.centre(file_cuts, f"with roialg={roialg}")
    if roialg == "PSF":
        radii = np.hypot(psf_radii(model, channels, parameters.containment), parameters.locerr)
        radii = np.minimum(radii, otherwise(parameters.rad, file_cuts.roi.radius))
    else:
        radii = _file_radii(required("roifile", parameters.roifile, "with roialg=FILE"), channels)
        radii = np.minimum(radii, otherwise(parameters.rad, 180.0))
    circles = [Circle(*centre, float(radius)) for radius in np.unique(radii)]
    if not all(old.overlaps(circles[0]) for old in file_cuts.circles):
        raise ParameterError(f"ra and dec lie outside the ROI of {file_name}. Check the position.")
    if parameters.rad in (None, 180) and not all(
        old.covers(circles[-1]) for old in file_cuts.circles
    ):
        note(f"roialg={roialg}: the ROI reaches beyond that of {file_name}; using the overlap.")
    groups = [
        (
            Region.of_circles(*with_circle(cuts.circles, circle)),
            all_channels[radii == circle.radius],
        )
        for circle in circles
    ]
    return ChannelRois(roialg, groups, centre, radii)


def psf_radii(model: Model, channels: Bins, containment: float) -> Array:
    """Return the radius in degrees that holds this fraction of the PSF, for each channel.

    It is the model's PSF, averaged over the field of view, at the channel's logarithmic centre.
    """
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


def _region_of_shapes(
    parameters: RoiParameters, cuts: Cuts, file_name: str
) -> tuple[Region, tuple[float, float]]:
    from gtbkg.sky.region_file import read_shapes

    name = parameters.regfile or "region"
    included, excluded = parameters.region or read_shapes(
        required("regfile", parameters.regfile, "with roialg=REGION")
    )
    patches = []
    for number, shape in enumerate(included):
        # What an earlier shape already covers is left out, so that overlaps count once.
        others = [s for s in (*included[:number], *excluded) if s.bounds.overlaps(shape.bounds)]
        outlines = [*([] if shape.is_circle else [shape.contains]), *(s.excludes for s in others)]
        if all(circle.overlaps(shape.bounds) for circle in cuts.circles):
            patches.append(
                RegionPatch.of_circles(with_circle(cuts.circles, shape.bounds), *outlines)
            )
    if not included:
        patches = [RegionPatch.of_circles(cuts.circles, *(shape.excludes for shape in excluded))]
    region = Region(tuple(patches))
    if region.solid_angle == 0:
        raise ParameterError(
            f"{name} leaves nothing of the ROI of {file_name}. Check its coordinates."
        )
    if not all(circle.covers(shape.bounds) for circle in cuts.circles for shape in included):
        warn(f"{name} may reach beyond the ROI of {file_name}; using the overlap.")
    first = included[0].bounds if included else cuts.roi
    return region, (first.ra, first.dec)
