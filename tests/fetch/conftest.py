"""A simulated mission of a few hours with one burst in it, and the archives that serve it."""

import pytest
from archives import NAME, Archive
from running import DEC, RA, TRIGGER

import gtbkg


@pytest.fixture(scope="session")
def mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    gtbkg.simulate_events(
        None,
        folder / "all.fits",
        evclass=65544,
        seed=1,
        ra=RA,
        dec=DEC,
        emin=100,
        emax=1e5,
        trigtime=TRIGGER,
        tstart=-7540,
        tstop=11_000,
        burstflux=5e-4,
    )
    return folder / "all.fits", folder / "all_ft2.fits"


@pytest.fixture
def archive(mission, monkeypatch):
    monkeypatch.setattr("gtbkg.fetch.web.FIRST_PAUSE", 0.001)
    monkeypatch.setattr("gtbkg.fetch.data_server.FIRST_POLL", 0.001)
    served = Archive(*mission)
    served.add_trigger(NAME, TRIGGER, RA, DEC, 0.01)
    yield served
    served.close()


@pytest.fixture
def fetch(archive):
    def run(trigger, outdir="out", **parameters):
        return gtbkg.fetch_data(trigger, outdir, mirror=archive.url, **parameters)

    return run
