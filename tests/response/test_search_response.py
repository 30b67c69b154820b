"""The search's tabulated response against the full one, at flight events far from the boresight."""

import numpy as np
import pytest
from flight import field, week

import gtbkg
from gtbkg.dataset.tabulation import search_events
from gtbkg.sky.frames import offset_by, separation, sphere_points
from gtbkg.sources.track import FixedPosition


@pytest.mark.parametrize("band", [(100, 1e5), (100, 118), (1000, 1e5)])
def test_each_events_signal_to_background_and_the_exposure(band):
    """The fisheye shift is degrees there, and the area doubles within a few bins of energy."""
    events, spacecraft = gtbkg.Events.read(field("field2021")[0]), field("field2021")[1]
    request = {"ra": 284.25, "dec": 16.883, "rad": 20, "emin": band[0], "emax": band[1]}
    data = gtbkg.UnbinnedDataset(
        events, spacecraft, trigtime=events.gti.span[0], tstop=20_000, adjust=False, **request
    )._data
    table, last = search_events(data, 12, 2.0), slice(-1, None)
    spectrum, ours, theirs = data.power_law.with_index(2.0), [], []
    for position in offset_by(data.track.at(np.zeros(1))[0], np.full(5, 6.0), 72.0 * np.arange(5)):
        track = FixedPosition.towards(position)
        near = data.recentred(track, 12)
        response = near.response(track)
        exposure = table.exposure.between(position[None], -np.inf, np.inf, last)[0, 0]
        assert exposure == pytest.approx(response.history.cumulative[-1] @ spectrum, rel=0.03)
        rows = np.flatnonzero(np.isin(table.time, near.photons.points.time))
        ours += [*5 / exposure * table.signal_to_background(position[None], rows, last)[0, 0]]
        theirs += [*5 / exposure * response.signal_to_background @ spectrum]
    # Each event's term in ln L for a source of five counts.
    ours, theirs = np.log1p(ours), np.log1p(theirs)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.04)
    assert np.abs(ours - theirs).sum() < 0.08 * theirs.sum()


def test_the_exposure_at_the_edge_of_the_field_of_view_and_the_limb():
    """There the fisheye shift carries photons in past the zenith cut. Too little exposure for the
    events' rates would make false alarms."""
    ft2, start = week(256)[1], 388741000
    gtbkg.simulate_events(ft2, "ft1.fits", tstart=start, tstop=start + 10, emin=100, zmax=100)
    request = {"ra": 0, "dec": 0, "rad": 180, "adjust": False}
    data = gtbkg.UnbinnedDataset("ft1.fits", ft2, trigtime=start, tstop=10, **request)._data
    table, soft = search_events(data, 12, 2.7), slice(-1, None)
    pointing, points = (
        data.selection.observation.spacecraft.at(np.array([start + 5.0])),
        sphere_points(4000),
    )
    theta, zenith = (separation(points, axis[0]) for axis in (pointing.z_axis, pointing.zenith))
    ratios = []
    for wanted in (55, 99), (55, 104), (65, 90), (65, 100), (65, 106), (73, 100), (73, 106):
        position = points[np.argmin(np.hypot(theta - wanted[0], zenith - wanted[1]))]
        track = FixedPosition.towards(position)
        full = data.recentred(track, 12).response(track).history.cumulative[-1]
        ours = table.exposure.between(position[None], -np.inf, np.inf, soft)[0, 0]
        ratios.append(ours / (full @ data.power_law.with_index(2.7)))
    print(pointing.rocking, np.round(ratios, 2))
    assert np.all(np.abs(np.log(ratios)) < 0.25)
