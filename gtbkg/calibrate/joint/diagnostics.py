"""Observed against fitted counts, for a calibration's figure."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.joint.cells import Tables
from gtbkg.calibrate.joint.event_term import EventTerm
from gtbkg.calibrate.joint.map_term import MapTerm
from gtbkg.calibrate.result import Calibration
from gtbkg.model.coordinates import COS_THETA, MCILWAIN_L


def map_totals(term: MapTerm, tables: Tables) -> Array:
    observed = term.counts.sum(axis=(0, 2))
    expected = (term.predict(tables) * term.usable).sum(axis=(0, 2))
    return np.column_stack([term.times, observed, expected])


def with_event_diagnostics(result: Calibration, events: EventTerm, tables: Tables) -> Calibration:
    surplus, expected = events.evaluate(tables)[1], events.expect(tables)[1]
    fitted = (expected["instrument"] + expected["area"]).sum(axis=(0, 2))
    observed = fitted + (surplus["instrument"] + surplus["area"]).sum(axis=(0, 2))
    edges = np.degrees(np.arccos(np.linspace(0, 1, COS_THETA.size + 1)))
    degrees = (edges[1:] + edges[:-1]) / 2
    width = -np.diff(edges)
    rate = result.model.isotropic.rate.on(MCILWAIN_L)
    counts = expected["rate"].T
    measured = rate * ratio(counts + surplus["rate"].T, counts, np.nan)
    return replace(
        result,
        theta={"observed": (degrees, observed / width), "fitted": (degrees, fitted / width)},
        rates=(MCILWAIN_L.nodes, measured, ratio(rate, np.sqrt(counts), np.nan)),
    )
