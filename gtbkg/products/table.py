"""A prediction as an astropy table."""

import numpy as np
from astropy.table import Table

from gtbkg.estimate.prediction import Prediction
from gtbkg.model.components import COMPONENTS


def prediction_table(prediction: Prediction) -> Table:
    """Return the counts as a table with a row per interval and channel, in seconds and MeV."""
    selection = prediction.selection
    intervals, channels = selection.observation.intervals, selection.channels
    columns = {
        "tstart": (intervals.low[:, None], "s"),
        "tstop": (intervals.high[:, None], "s"),
        "exposure": (prediction.exposure[:, None], "s"),
        "e_min": (channels.low, "MeV"),
        "e_max": (channels.high, "MeV"),
        "radius": (selection.rois.radii, "deg"),
        "background": (prediction.counts(), None),
        "error": (prediction.error(), None),
        **{name.lower(): (prediction.counts(name), None) for name in COMPONENTS},
        "observed": (prediction.observed, None),
    }
    table = Table(
        meta={"model": str(selection.model.event_class), "component": prediction.component}
    )
    for name, (values, unit) in columns.items():
        if values is not None:
            table[name] = np.broadcast_to(values, (len(intervals), len(channels))).ravel()
            table[name].unit = unit
    return table
