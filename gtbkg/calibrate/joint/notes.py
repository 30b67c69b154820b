"""Sentences on what a fit's data did and did not constrain, kept in the model."""

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.joint.cells import Tables
from gtbkg.calibrate.joint.event_term import EventTerm
from gtbkg.calibrate.joint.map_term import MapTerm
from gtbkg.model.components import Model
from gtbkg.model.coordinates import COS_THETA, MCILWAIN_L, sky_cell_areas

# Events that fix one number to 10%.
ENOUGH = 100


def describe_fit(
    model: Model,
    tables: Tables,
    events: EventTerm | None,
    maps: list[MapTerm],
    components: tuple[str, ...],
) -> list[str]:
    notes = _of_events(model, tables, events) if events else _of_maps(model, maps)
    return [f"{name}: {notes[name]}" for name in components]


def _of_events(model: Model, tables: Tables, events: EventTerm) -> dict[str, str]:
    totals, expected = events.expect(tables)
    bins = model.energy_bins
    rich = totals[0] >= ENOUGH
    energy = (
        f"{bins.low[rich].min():.3g}-{bins.high[rich].max():.3g} MeV"
        if rich.any()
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
        "SKY": f"fitted to {totals[1].sum():,.0f} events over {_seen_share(events.sky_exposure()):.1%} "
        "of the sky. The rest of it, and the fluxes of catalogued sources, are the start's.",
        "LIMB": f"fitted to events, {limb:,.0f} of them."
        if limb >= ENOUGH
        else f"not constrained ({limb:.0f} events).",
    }


def _of_maps(model: Model, maps: list[MapTerm]) -> dict[str, str]:
    counts = sum(term.counts.sum() for term in maps)
    share = _seen_share(np.sum([term.sky_exposure() for term in maps], axis=0))
    return {
        "ISO": "only its dependence on L, all energies together, is fitted to counts maps. Its spectrum "
        "and angular pattern are the start's.",
        "SKY": f"its shape and the brightest sources' fluxes are fitted to {counts:,.0f} counts in maps, "
        f"over {share:.1%} of the sky. All spectra are the start's.",
        "LIMB": "only the strength of its tail inside the zenith cut is fitted, to counts maps.",
    }


def _well_filled(values: Array, counts: Array, form: str) -> str:
    rich = values[counts >= ENOUGH]
    return f"{form.format(rich.min())}-{form.format(rich.max())}" if len(rich) else "none"


def _seen_share(exposure: Array) -> float:
    areas = sky_cell_areas()
    return float((areas * (exposure.reshape(len(areas), -1) > 0)).sum() / (4 * np.pi))
