"""A prediction as an astropy table."""

import numpy as np
from astropy.table import Table

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.model.budget import COMPONENTS


def prediction_table(prediction: AnyPrediction) -> Table:
    """Return the counts as a table with a row per interval and channel, in seconds and MeV."""
    selection = prediction.selection
    intervals, channels = selection.observation.intervals, selection.channels
    meta, components = {"model": "LLE", "component": "TOTAL"}, {}
    if isinstance(prediction, Prediction):
        meta = {
            "model": str(prediction.selection.model.event_class),
            "component": prediction.component,
        }
        components = {name.lower(): (prediction.counts(name), None) for name in COMPONENTS}
    columns = {
        "tstart": (intervals.low[:, None], "s"),
        "tstop": (intervals.high[:, None], "s"),
        "exposure": (prediction.exposure[:, None], "s"),
        "e_min": (channels.low, "MeV"),
        "e_max": (channels.high, "MeV"),
        "radius": (selection.radii, "deg"),
        "background": (prediction.counts(), None),
        "error": (prediction.error(), None),
        **components,
        "observed": (prediction.observed, None),
    }
    table = Table(meta=meta)
    for name, (values, unit) in columns.items():
        if values is not None:
            table[name] = np.broadcast_to(values, (len(intervals), len(channels))).ravel()
            table[name].unit = unit
    return table
