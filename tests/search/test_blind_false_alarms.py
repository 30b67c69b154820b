"""A blind search's false-alarm rate, in simulation. benchmarks/blind_accuracy.py has the whole sky."""

import numpy as np
import pytest

import gtbkg
from gtbkg.api.unbinned_selection import Download
from gtbkg.background.photons import typed_events
from gtbkg.response.source_irfs import model_irfs
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.stretch import stretch_peaks
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.utils.dates import Met


def false_alarm_rates(seed):
    """Those of the peaks in a day of one field."""
    field = {"ra": 30, "dec": -40, "rad": 25, "emin": 100, "emax": 1e5, "zmax": 100}
    gtbkg.simulate_events(None, "ft1.fits", seed=seed, tstart=6e8, tstop=6e8 + 86400, **field)
    download = Download.of(ClassSelection(), EventCuts(), "ft1.fits", "ft1_ft2.fits", "DEFAULT")
    start, stop = map(Met, download.events.gti.span)
    selection = download.selection(RoiParameters(30, -40, 180.0), TimeSelection(start, start, stop))
    events = typed_events(selection.observation, 1)
    windows, irfs = EvenWindows(start, stop, start, 0.1, 86400), model_irfs(selection.model)
    found = stretch_peaks(
        selection, events, irfs, windows, (start, stop), rad=12, maxfar=10, adjust=False
    )
    assert not found.excesses
    return [peak.false_alarm_rate() for peak in found.peaks]


@pytest.mark.slow
def test_chance_peaks_are_as_frequent_as_far_says():
    """In so small a field, ten a day are barely significant, and there FAR errs on the safe side."""
    days = 6
    rates = np.concatenate([false_alarm_rates(seed) for seed in range(11, 11 + days)])
    assert 10 * days / 3 <= len(rates) <= 10 * days
    assert np.sum(rates < 1) <= 2 * days
