"""How far, and how smoothly, each table may depart from the start.

A scale is the width of a natural logarithm (or of a slope), with knot spacings: in decades of
energy, then in cells of the table's own axes. They are set by judgement, not tuned.
"""

import numpy as np

from gtbkg.calibrate.joint.field import FLAT, Field, Scale
from gtbkg.lat.bins import Bins

_EVERY_BIN = 0.0
# (width for an earlier model, width for a blank one, spacings)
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
    "source_scale": [(0.3, 0.5, (1,))],
}
_WITHOUT_ENERGY = ("true_sky", "source_scale")


def prior_field(name: str, shape: tuple[int, ...], bins: Bins, is_blank: bool) -> Field:
    per_decade = len(bins) / np.log10(bins.span.high / bins.span.low)
    scales = []
    for tight, loose, spacings in _SCALES[name]:
        first = spacings[0] if name in _WITHOUT_ENERGY else max(spacings[0] * per_decade, 1)
        scales.append(Scale(loose if is_blank else tight, (first, *spacings[1:])))
    return Field(shape, scales, wraps_last=name in ("diffuse", "true_sky"))
