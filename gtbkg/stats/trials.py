"""The significance of a test statistic that is the best of many trials."""

import math

import numpy as np

from gtbkg.stats.significance import log_survival, sigma_of


def effective_trials(ts: float, log_false_alarms: float) -> float:
    """Return the number of independent fits, at least 1, that would give so many false alarms.

    `log_false_alarms` is ln of the mean number of peaks as good as this one in a search of background.
    """
    return math.exp(min(max(log_false_alarms - _log_chance(ts), 0), 100))


def false_alarms(ts: float, trials: float) -> float:
    """Return the mean number of fits to background, out of `trials`, that reach this TS."""
    return trials * math.exp(_log_chance(ts))


def post_trial_sigma(ts: float, trials: float) -> float:
    """Return the one-sided Gaussian sigmas of the chance 1 - (1 - p)^trials, or 0 if it is over 1/2.

    p is the chance of this TS in one fit of a flux, whose TS is half a χ² (Chernoff 1954).
    """
    log_chance = _log_chance(ts)
    if log_chance + math.log(trials) < -20:
        return float(sigma_of(np.array(log_chance + math.log(trials))))
    return float(sigma_of(np.log(-np.expm1(trials * np.log1p(-math.exp(log_chance))))))


def _log_chance(ts: float) -> float:
    return float(log_survival(np.array(math.sqrt(max(ts, 0)))))
