"""A search's field with a known background: a LAT that stares at one place, and an even sky."""

import numpy as np
from reference.sky import unit
from reference.truth import around

from gtbkg import Model
from gtbkg.dataset.background_map import BackgroundMap
from gtbkg.lat.cuts import Cuts
from gtbkg.response.fisheye import towards_boresight
from gtbkg.response.response_table import (
    RING_RADII,
    SEARCHED_INDICES,
    ResponseTable,
    cos_theta_bins,
)
from gtbkg.response.source_irfs import model_irfs
from gtbkg.response.tabulated import SearchEvents
from gtbkg.response.tabulated_exposure import Exposure, Steps
from gtbkg.search.prior import ErrorCircle
from gtbkg.sky.circle import Circle
from gtbkg.sky.frames import east_north
from gtbkg.utils.ranges import Range

CENTRE, BORESIGHT, REACH = unit(80.0, -35.0), unit(80.0, 0.0), 12.0
# Events per second and steradian, about those of TRANSIENT020E, and their photon index.
RATE, INDEX = 0.25, 2.4


class Toy:
    """`duration` seconds from 0, in a cap of `radius` degrees round CENTRE."""

    def __init__(self, duration, radius, emax=1e5, rate=RATE):
        band, irfs = Range(100.0, emax), model_irfs(Model.read("P8R3_TRANSIENT020E"))
        self.table = ResponseTable.of(irfs, np.append(SEARCHED_INDICES, 2), band, band, 0.9, False)
        clock = np.array([[0, duration], [0, duration]], float)
        steps = Steps(
            np.zeros(1), np.array([*east_north(BORESIGHT), BORESIGHT, BORESIGHT])[:, None], clock
        )
        self.exposure = Exposure(self.table, steps, Cuts(), REACH)
        self.duration, self.drop = duration, 1 - np.cos(np.radians(radius))
        self.radius = radius
        bins = self.table.energy
        shares = (bins.low ** (1 - INDEX) - bins.high ** (1 - INDEX)) * np.minimum(
            bins.low / 300, 1
        )
        self.rates = rate * shares / shares.sum()
        self.expected = rate * duration * 2 * np.pi * self.drop

    def background(self, rng, level=1.0):
        """Times, directions and energy bins."""
        count = rng.poisson(level * self.expected)
        cosines, turns = 1 - self.drop * rng.random(count), rng.uniform(0, 2 * np.pi, count)
        rows = rng.choice(len(self.rates), count, p=self.rates / self.rates.sum())
        return rng.uniform(0, self.duration, count), around(CENTRE, cosines, turns), rows

    def background_map(self):
        points = ErrorCircle(Circle(80.0, -35.0, self.radius), 1e4).sample(2000)
        counts = np.full(2000, self.expected / 2000)
        return BackgroundMap(np.zeros(2000), points, counts, np.full(2000, -1))

    def burst(self, rng, count, position=CENTRE, start=0.0, stop=None, plane=1):
        """The like, for so many photons within the reach."""
        density = self.table.density[plane, :, cos_theta_bins(position @ BORESIGHT)]
        chance = (density * RING_RADII * np.sin(np.radians(RING_RADII)))[:, RING_RADII < REACH]
        cells = rng.choice(chance.size, count, p=chance.ravel() / chance.sum())
        rows, ring = np.divmod(cells, chance.shape[1])
        cosines, turns = np.cos(np.radians(RING_RADII[ring])), rng.uniform(0, 2 * np.pi, count)
        times = rng.uniform(start, stop or self.duration, count)
        directions, theta = around(position, cosines, turns), np.arccos(position @ BORESIGHT)
        shift = self.table.fisheye[rows, cos_theta_bins(np.cos(theta))] * np.sin(theta)
        return times, towards_boresight(directions, position, BORESIGHT, np.degrees(shift)), rows

    def field(self, *parts, error=0.0):
        time, directions, rows = map(np.concatenate, zip(*parts, strict=True))
        scale = np.tile(1 / self.rates[rows], (5, 1)).astype(np.float32)
        ones = np.ones(len(time), np.float32)
        events = time, directions, directions, rows, scale, ones, ones
        field = SearchEvents(*events, self.exposure, self.expected, error)
        return field[np.argsort(time)]
