"""Print the prior widths of the LLE background's terms, for WIDTHS in gtbkg/lle/prior.py.

Usage: python data/fit_lle_widths.py LLE_FILE FT2 [LLE_FILE FT2 ...]

The widths maximise the evidence of the files' off-source events, with a log-normal prior of one
e-fold about GUESSES.
"""

import sys

import numpy as np

from gtbkg.files.inputs import InputFile
from gtbkg.lat.lle_events import read_lle_events
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.lle.emission import fit_off_source
from gtbkg.lle.fit import prior_of
from gtbkg.lle.rate_model import RateModel

# Orders of magnitude, which were not fitted to any LLE file.
GUESSES = {
    "theta": 2.0,
    "edge of the field": 2.0,
    "theta, in detail": 0.2,
    "change of selection": 0.2,
    "phi": 0.1,
    "zenith angle": 0.3,
    "zenith angle, in detail": 0.05,
    "east-west": 0.1,
    "north-south": 0.05,
    "L": 0.15,
    "L, in detail": 0.04,
    "rocking": 0.1,
    "sky": 0.02,
    "drift": 0.02,
}


def off_source_fit(evfile, scfile):
    """Return a file's model, and its fit to all the time in which no emission is found."""
    data = read_lle_events(InputFile("evfile", evfile))
    model = RateModel.build(data, Spacecraft.read(scfile))
    return model, fit_off_source(data, model, model.gti, data.trigtime, GUESSES).fit


def best_widths(fits):
    """Return the most probable widths for these results of `off_source_fit`."""
    widths = dict(GUESSES)
    for _ in range(20):
        # For each term: the squared pulls from the prior, and how many values the data determine.
        pulls, determined = dict.fromkeys(widths, 0.0), dict.fromkeys(widths, 0.0)
        for model, fit in fits:
            mean, precision = prior_of(model, widths)
            _, values, covariance = fit.with_prior(mean, precision)
            first = len(model.bins)
            for n in range(first, len(values)):
                name = model.names[(n - first) % len(model.names)]
                pulls[name] += (values[n] - mean[n]) ** 2 * precision[n, n]
                determined[name] += 1 - covariance[n, n] * precision[n, n]
        for name, guess in GUESSES.items():
            slope = pulls[name] - determined[name] - np.log(widths[name] / guess)
            widths[name] *= np.exp(slope / (1 + pulls[name] + determined[name]))
    return widths


if __name__ == "__main__":
    pairs = zip(sys.argv[1::2], sys.argv[2::2], strict=True)
    for name, width in best_widths([off_source_fit(*pair) for pair in pairs]).items():
        print(f'    "{name}": {width:.2g},')
