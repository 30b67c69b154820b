"""Which tables are free in a fit, and how far and how smoothly each may depart from the start.

Each scale has a Gaussian prior on the table's natural logarithm (or on a slope's value), and knot
spacings: in decades of energy, then in cells of the table's own axes. They are set by judgement, not
tuned.
"""

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import UP
from gtbkg.calibrate.joint.corrections import (
    FLAT,
    FactorCorrection,
    PriorScale,
    SkyShapeCorrection,
    SkySpectrumCorrection,
    SlopeCorrection,
    TableCorrection,
    TentBasis,
)
from gtbkg.calibrate.joint.posterior import LogPosterior, Tables
from gtbkg.calibrate.start.choose import StartingModel
from gtbkg.calibrate.start.isotropic import ORBIT_L
from gtbkg.calibrate.start.sky import spectral_groups
from gtbkg.lat.bins import Bins
from gtbkg.model.budget import COMPONENTS
from gtbkg.model.coordinates import GALACTIC_B, MCILWAIN_L, sky_cell_areas
from gtbkg.model.terms import DIPOLE_TERMS, TERMS
from gtbkg.utils.arrays import Array, linear_weights, ratio

_EVERY_BIN = 0.0
# (width for an earlier model, width from scratch, spacings)
_SCALES: dict[str, list[tuple[float, float, tuple[float, ...]]]] = {
    "rate": [
        (0.3, 1.0, (FLAT, FLAT)),
        (0.15, 0.7, (1, FLAT)),
        (0.04, 0.3, (_EVERY_BIN, FLAT)),
        (0.08, 0.3, (FLAT, 10)),
        (0.06, 0.25, (0.7, 7)),
        (0.02, 0.06, (0.35, 3)),
        (0.005, 0.01, (_EVERY_BIN, 1)),
    ],
    "instrument": [
        (0.08, 0.3, (FLAT, 13, FLAT)),
        (0.06, 0.25, (0.7, 8, FLAT)),
        (0.02, 0.08, (0.35, 3, FLAT)),
        (0.02, 0.05, (0.7, 8, 3)),
        (0.005, 0.015, (_EVERY_BIN, 1, 3)),
    ],
    "earth": [
        (0.04, 0.1, (FLAT, 8, 8)),
        (0.04, 0.12, (0.7, 6, 6)),
        (0.02, 0.06, (0.35, 3, 3)),
        (0.01, 0.04, (0.7, 1, 1)),
        (0.005, 0.015, (_EVERY_BIN, 1, 1)),
    ],
    "east_west": [(0.05, 0.15, (FLAT, 19)), (0.05, 0.15, (0.7, 19)), (0.02, 0.04, (0.35, 5))],
    "live_slope": [(0.3, 0.7, (FLAT,)), (0.2, 0.5, (0.7,))],
    "area": [(0.02, 0.1, (FLAT, 13, FLAT)), (0.01, 0.07, (1, 8, FLAT))],
    "limb": [
        (0.3, 1.0, (FLAT, FLAT, FLAT)),
        (0.2, 0.6, (1, FLAT, FLAT)),
        (0.2, 0.7, (FLAT, 16, 20)),
        (0.15, 0.4, (1, 8, 13)),
        (0.1, 0.2, (FLAT, 3, 13)),
    ],
    "limb_rate": [(0.05, 0.3, (FLAT, 19)), (0.03, 0.15, (1, 10))],
    "limb_east_west": [(0.05, 0.4, (FLAT, FLAT)), (0.05, 0.2, (1, FLAT))],
    "diffuse": [
        (0.04, 1.0, (FLAT, FLAT, FLAT)),
        (0.04, 0.5, (FLAT, 20, 30)),
        (0.04, 0.4, (FLAT, 5, 15)),
        (0.04, 0.25, (FLAT, 2, 4)),
        (0.04, 0.25, (FLAT, 1, 1)),
        (0.05, 0.4, (1, FLAT, FLAT)),
        (0.03, 0.2, (1, 6, 45)),
        (0.02, 0.2, (1, 2, 4)),
        (0.02, 0.15, (1, 1, 1)),
        (0.02, 0.1, (_EVERY_BIN, 45, 120)),
    ],
    # The diffuse sky's true shape, for counts maps, which have no energy axis to speak of.
    "true_sky": [
        (0.05, 1.0, (FLAT, FLAT)),
        (0.05, 0.5, (20, 30)),
        (0.05, 0.25, (8, 10)),
        (0.05, 0.2, (3, 4)),
        (0.05, 0.2, (1, 1)),
    ],
    "drift": [(0.02, 0.02, (FLAT, 13)), (0.02, 0.02, (1, 13)), (0.005, 0.005, (1, 1))],
    # Maps hint at the rate only through the weeks' differing orbits.
    "map_rate": [(0.3, 0.3, (FLAT, FLAT)), (0.1, 0.1, (FLAT, 10)), (0.03, 0.03, (FLAT, 4))],
    # The spectra of the diffuse sky and of the inner Galaxy's harder part, for counts cubes.
    "sky_spectrum": [(0.15, 0.3, (1, 1)), (0.08, 0.1, (0.5, 1)), (0.02, 0.03, (_EVERY_BIN, 1))],
    "source_scale": [(0.3, 0.5, (1,))],
}
_SCALES["cube_rate"] = [
    *_SCALES["map_rate"],
    *((tight, loose, (first, FLAT)) for tight, loose, (first, _) in _SCALES["sky_spectrum"]),
]
_WITHOUT_ENERGY = ("true_sky", "source_scale")
# With events, every term of a component is free as well.
_FREE_WITH_EVENTS = {"ISO": ("live_slope",), "SKY": ("diffuse",), "LIMB": ()}
_FREE_WITH_MAPS = {"ISO": ("rate",), "SKY": ("diffuse", "source_scale"), "LIMB": ("limb",)}
_HIGH_LATITUDE = 50.0
_SLOPE_LIMITS = {"live_slope": 5.0} | {term.name: 0.95 for term in DIPOLE_TERMS}


def prior_basis(name: str, shape: tuple[int, ...], bins: Bins, from_scratch: bool) -> TentBasis:
    """Return the basis of the scales listed under `name`, for a table of `shape` in these energy `bins`."""
    per_decade = len(bins) / np.log10(bins.span.high / bins.span.low)
    scales = []
    for tight, loose, spacings in _SCALES[name]:
        first = spacings[0] if name in _WITHOUT_ENERGY else max(spacings[0] * per_decade, 1)
        scales.append(PriorScale(loose if from_scratch else tight, (first, *spacings[1:])))
    dtype = np.float32 if name == "diffuse" else float
    return TentBasis(shape, scales, name in ("diffuse", "true_sky"), dtype)


def make_posterior(
    start: StartingModel, tables: Tables, components: tuple[str, ...], has_events: bool
) -> LogPosterior:
    """Return the priors of the main fit, in which the tables of `components` are free.

    Counts maps alone free only the isotropic rate, the sky's shape, bright sources and the limb.
    """
    free = _FREE_WITH_EVENTS if has_events else _FREE_WITH_MAPS
    names = [name for component in components for name in free[component] if tables[name].size]
    if has_events:
        names += [term.name for term in TERMS if COMPONENTS[term.component] in components]
    return LogPosterior(
        tables, {name: _correction(name, start, tables[name], has_events) for name in names}
    )


def spectral_posterior(
    start: StartingModel, tables: Tables, components: tuple[str, ...]
) -> LogPosterior:
    """Return the priors of a fit of the isotropic and diffuse spectra, with the sky's shape fixed."""
    bins, free = start.model.energy_bins, dict[str, TableCorrection]()
    if "ISO" in components:
        free["rate"] = FactorCorrection(
            tables["rate"], prior_basis("cube_rate", tables["rate"].shape, bins, False)
        )
    if "SKY" in components:
        groups = spectral_groups(start.model.sky)
        basis = prior_basis("sky_spectrum", (len(bins), len(groups)), bins, start.from_scratch)
        free["diffuse"] = SkySpectrumCorrection(start.model.sky, groups, basis)
    return LogPosterior(tables, free)


def _correction(name: str, start: StartingModel, table: Array, has_events: bool) -> TableCorrection:
    model = start.model
    if name == "diffuse" and not has_events:
        return SkyShapeCorrection(
            model.sky,
            prior_basis("true_sky", sky_cells.SHAPE, model.energy_bins, start.from_scratch),
        )
    # The limb stays loosely held until events have fixed it.
    from_scratch = start.from_scratch or (
        name == "limb" and not any(n.startswith("LIMB: fitted to events") for n in model.notes)
    )
    basis = prior_basis(
        "map_rate" if name == "rate" and not has_events else name,
        table.shape,
        model.energy_bins,
        from_scratch,
    )
    if name in _SLOPE_LIMITS:
        return SlopeCorrection(table, basis, _SLOPE_LIMITS[name])
    if name in ("area", "instrument", "earth"):
        # These are shapes: their level would only trade against the sky's or the rate's.
        weights = table * (np.maximum(UP, 0) if name == "earth" else 1)
        return FactorCorrection(
            table, basis, ratio(weights, weights.sum(axis=(1, 2), keepdims=True))
        )
    table = table.astype(basis.dtype, copy=False)
    if name == "diffuse" and start.from_scratch:
        # An even sky passes for particles, so the sky far from the plane keeps its physical level.
        reach = np.clip(2 * np.abs(GALACTIC_B.nodes) / _HIGH_LATITUDE - 1, 0, 1)[:, None]
        far = sky_cell_areas() * (reach == 1) * np.ones(sky_cells.SHAPE)
        return FactorCorrection(
            table, basis, (far / far.sum()).astype(table.dtype), reach.astype(table.dtype)
        )
    if name == "limb_rate" or (name == "rate" and start.from_scratch and not has_events):
        # Maps cannot tell the isotropic level from an even sky, so the template's is kept.
        return FactorCorrection(
            table,
            basis,
            np.tile(linear_weights(ORBIT_L, MCILWAIN_L.nodes).mean(axis=0), (len(table), 1)),
        )
    return FactorCorrection(table, basis)
