"""What a fit's data did and did not constrain: the model's notes, and the figure's data."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.joint.event_likelihood import EventLikelihood
from gtbkg.calibrate.joint.map_likelihood import MapLikelihood
from gtbkg.calibrate.joint.posterior import Tables
from gtbkg.calibrate.result import Calibration
from gtbkg.model.components import ISO, Model
from gtbkg.model.coordinates import COS_THETA, MCILWAIN_L, sky_cell_areas
from gtbkg.utils.arrays import Array, ratio

# Events that fix one number to 10%.
ENOUGH = 100


def describe_fit(
    model: Model,
    tables: Tables,
    events: EventLikelihood | None,
    maps: list[MapLikelihood],
    components: tuple[str, ...],
) -> list[str]:
    """Return a note for each of `components` that says what the data constrained."""
    notes = _of_events(model, tables, events) if events else _of_maps(model, maps)
    return [f"{name}: {notes[name]}" for name in components]


def _of_events(model: Model, tables: Tables, events: EventLikelihood) -> dict[str, str]:
    totals, expected = events.npred(tables)
    bins = model.energy_bins
    has_enough = totals[0] >= ENOUGH
    energy = (
        f"{bins.low[has_enough].min():.3g}-{bins.high[has_enough].max():.3g} MeV"
        if has_enough.any()
        else "no energy bin"
    )
    mcilwain_l = _well_filled(MCILWAIN_L.nodes, expected["rate"].sum(axis=0), "{:.2f}")
    theta = _well_filled(
        np.degrees(np.arccos(COS_THETA.nodes)), expected["instrument"].sum(axis=(0, 2)), "{:.0f}"
    )
    earth = np.sum(expected["earth"].sum(axis=0) >= ENOUGH)
    limb = totals[2].sum()
    return {
        "ISO": f"fitted to {totals[0].sum():,.0f} events. Cells with {ENOUGH} or more: {energy}; L "
        f"{mcilwain_l}; theta {theta}; {earth} of the Earth frame. "
        "Other cells follow their neighbours and the start.",
        "SKY": f"fitted to {totals[1].sum():,.0f} events over {_sky_fraction(events.sky_exposure()):.1%} "
        "of the sky. The rest of it, and the fluxes of catalogued sources, are the start's.",
        "LIMB": f"fitted to events, {limb:,.0f} of them."
        if limb >= ENOUGH
        else f"not constrained ({limb:.0f} events).",
    }


def _of_maps(model: Model, maps: list[MapLikelihood]) -> dict[str, str]:
    counts = sum(likelihood.counts.sum() for likelihood in maps)
    sky_fraction = _sky_fraction(np.sum([likelihood.sky_exposure() for likelihood in maps], axis=0))
    notes = {
        "ISO": "its level and its dependence on L are fitted to counts maps. Its angular "
        "pattern is the start's.",
        "SKY": f"its shape and the brightest sources' fluxes are fitted to {counts:,.0f} counts in maps, "
        f"over {sky_fraction:.1%} of the sky.",
        "LIMB": "only the strength of its tail inside the zenith cut is fitted, to counts maps.",
    }
    if any(likelihood.has_pointing for likelihood in maps):
        return notes
    return notes | {
        "ISO": "its level is fitted to counts maps.",
        "LIMB": "not constrained without an FT2.",
    }


def _well_filled(values: Array, counts: Array, form: str) -> str:
    has_enough = values[counts >= ENOUGH]
    return (
        f"{form.format(has_enough.min())}-{form.format(has_enough.max())}"
        if len(has_enough)
        else "none"
    )


def _sky_fraction(exposure: Array) -> float:
    areas = sky_cell_areas()
    return float((areas * (exposure.reshape(len(areas), -1) > 0)).sum() / (4 * np.pi))


def map_totals(likelihood: MapLikelihood, tables: Tables) -> Array:
    """Return a row (central MET, observed counts, predicted counts) for each map."""
    observed = likelihood.counts.sum(axis=(0, 2))
    expected = (likelihood.predict(tables) * likelihood.usable).sum(axis=(0, 2))
    return np.column_stack([likelihood.times, observed, expected])


def with_event_diagnostics(
    result: Calibration, events: EventLikelihood, tables: Tables
) -> Calibration:
    """Return the result with the fitted counts, and with observed and fitted curves in θ and in L."""
    gradient, (totals, expected) = events.evaluate(tables)[1], events.npred(tables)
    by_l = ratio(expected["rate"], totals[ISO, :, None])
    fitted = (expected["instrument"] + expected["area"]).sum(axis=(0, 2))
    observed = fitted + (gradient["instrument"] + gradient["area"]).sum(axis=(0, 2))
    edges = np.degrees(np.arccos(np.linspace(0, 1, COS_THETA.size + 1)))
    degrees = (edges[1:] + edges[:-1]) / 2
    width = -np.diff(edges)
    rate = result.model.isotropic.rate.on(MCILWAIN_L)
    counts = expected["rate"].T
    measured = rate * ratio(counts + gradient["rate"].T, counts, np.nan)
    return replace(
        result,
        counts=totals[..., None] * by_l,
        resolved=totals[ISO],
        theta={"observed": (degrees, observed / width), "fitted": (degrees, fitted / width)},
        rates=(MCILWAIN_L.nodes, measured, ratio(rate, np.sqrt(counts), np.nan)),
    )
