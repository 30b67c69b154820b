"""A dataset's simulated events, against its likelihood and against photons drawn independently."""

import numpy as np
import pytest
from fitted_bursts import PLACE, dataset
from flight import data_path
from reference.burst_photons import Caldb, draw_burst
from reference.sky import Orbit, unit
from running import DEC, FT1, FT2, RA, TRIGGER
from scipy.stats import ks_2samp

import gtbkg
from gtbkg.dataset.replicas import Replicator
from gtbkg.interop.checks import for_minimiser
from gtbkg.sources.source_model import SourceModel
from gtbkg.sources.track import FixedPosition

pytestmark = pytest.mark.slow


def steady(like, flux, index, position=(RA, DEC)):
    spectrum = flux * (index - 1) / 100 * (like.power_law.rule.energy / 100) ** -index
    return SourceModel(FixedPosition(*position), like.power_law.rule.integrate(spectrum))


def replica(like, sources, norm, seed=1):
    return Replicator(like).draw(sources, norm, np.random.default_rng(seed))


def test_a_sources_photons_are_those_of_the_independent_reference():
    like, orbit, rng = for_minimiser(dataset()._data), Orbit(FT2), np.random.default_rng(1)
    source = steady(like, 0.03, 3.0)
    ours = replica(like, [source], 0).photons.points
    time, energy, directions = draw_burst(
        "P8R3_SOURCE_V3", orbit, TRIGGER, TRIGGER + 100, unit(RA, DEC), 0.03, 3.0, rng
    )
    cosines = directions @ unit(RA, DEC)
    kept = (energy > 100) & (cosines > np.cos(np.radians(12)))
    assert kept.sum() > 5000 and abs(len(ours) - kept.sum()) < 3.5 * np.sqrt(2 * kept.sum())
    assert abs(len(ours) - like.folded([source])[1]) < 3.5 * np.sqrt(len(ours))
    for own, reference in [
        (ours.time, time),
        (ours.energy, energy),
        (ours.directions @ unit(RA, DEC), cosines),
    ]:
        assert ks_2samp(own, reference[kept]).pvalue > 1e-3


def test_a_line_is_spread_by_the_energy_dispersion():
    like, rng = for_minimiser(dataset()._data), np.random.default_rng(1)
    bins = like.power_law.bins
    is_line = (bins.low <= 1000) & (bins.high > 1000)
    photons = replica(like, [SourceModel(FixedPosition(RA, DEC), 0.01 * is_line[None])], 0).photons
    mu = photons.pointing.z_axis @ unit(RA, DEC)
    x = rng.uniform(*np.log10([bins.low[is_line], bins.high[is_line]]), len(mu))
    reference = 10**x * Caldb("P8R3_SOURCE_V3", "BACK").dispersion(mu, x, rng)
    reference[::2] = (10**x * Caldb("P8R3_SOURCE_V3", "FRONT").dispersion(mu, x, rng))[::2]
    assert len(mu) > 2000 and ks_2samp(photons.points.energy, reference).pvalue > 1e-3


@pytest.mark.parametrize("response", ["CALDB", "model"])
def test_the_likelihood_is_the_density_of_the_events_over_many_orbits(response, monkeypatch):
    """Then the events' chances of being the source's add up to its counts, in any band."""
    data = dataset("example, long")
    if response == "model":
        monkeypatch.delenv("CALDB")
        data = gtbkg.UnbinnedDataset(FT1, FT2, trigtime=TRIGGER, center=PLACE, tstop=8000)
    like = for_minimiser(data._data)
    source = steady(like, 1e-3, 2.2, (RA + 3.1, DEC + 4.2))
    drawn = replica(like, [source], 200)
    at_events, counts = drawn.folded([source])
    chances, background = at_events / (200 + at_events), 200 * data.npred_background()
    print(f"\n{chances.sum():.0f} of {counts:.0f}; {(1 - chances).sum():.0f} of {background:.0f}")
    assert abs(chances.sum() - counts) < 3.5 * np.sqrt(counts)
    assert abs((1 - chances).sum() - background) < 3.5 * np.sqrt(background)
    assert drawn.photons.observation.gti.contains(drawn.photons.points.time).all()


def test_an_adjusted_flight_background_has_its_predicted_counts_and_both_types():
    files = data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")
    start = gtbkg.Events.read(files[0]).gti.span[0]
    data = gtbkg.UnbinnedDataset(*files, trigtime=start, evclass=8, rad=8, **_centre(files[0]))
    like = for_minimiser(data._data)
    norm = 1e4 / data.npred_background()
    drawn = replica(like, [], norm).photons
    assert len(drawn) == pytest.approx(1e4, abs=350)
    assert drawn.types.mean() == pytest.approx(0.5, abs=0.1)


def _centre(path):
    roi = gtbkg.Events.read(path).cuts.roi
    return {"ra": roi.ra, "dec": roi.dec}
