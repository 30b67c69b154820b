"""What the plugins of other programs warn of."""

from gtbkg.dataset.dataset import Dataset
from gtbkg.errors import warn
from gtbkg.sky.circle import Circle
from gtbkg.sources.track import FixedPosition, Track


def for_minimiser(data: Dataset) -> Dataset:
    """Return the dataset with a response that is smooth in position, and warn if it has no exposure."""
    if not data.background.counts > 0:
        warn("The dataset has no exposure, so it cannot constrain a fit. Give other times.")
    smooth = data.with_photons(data.photons)
    smooth.interpolates = True
    return smooth


def warn_if_outside(roi: Circle, name: str, track: Track) -> None:
    """Warn of a source outside the ROI, since spectral fits often leave a position at (0, 0)."""
    if isinstance(track, FixedPosition) and not roi.contains(track.direction):
        warn(
            f"The source {name!r}, at ({track.ra:g}, {track.dec:g}), is outside the dataset's "
            f"{roi}, so few of its photons are in it. If it is your target, give its position."
        )
