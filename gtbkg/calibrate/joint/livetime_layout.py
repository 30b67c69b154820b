"""Where each component's livetime histogram lies in the one flat array that holds them all."""

import numpy as np

from gtbkg.calibrate.joint.cells import CELL_COUNTS
from gtbkg.model.components import ISO, LIMB
from gtbkg.model.coordinates import EARTH_FRAME, ORBIT_FRAME
from gtbkg.model.terms import DIRECTION_TERMS

# The frames that each component's histogram runs over. SKY has a livetime cube, as from gtltcube.
FRAMES = {
    component: sorted({term.frame for term in DIRECTION_TERMS if term.component == component})
    for component in (ISO, LIMB)
}
# (component, is weighted by the eastward part of the direction). A histogram over EARTH_FRAME needs
# no weighted copy, as that part follows from its cell.
HISTOGRAMS = [(c, False) for c in FRAMES] + [
    (c, True) for c in FRAMES if EARTH_FRAME not in FRAMES[c]
]
# Where each histogram starts in the flat array, and where the last one ends.
FIRST = np.cumsum([0, *(CELL_COUNTS[FRAMES[c]].prod() for c, _ in HISTOGRAMS)])
# How far one cell of each frame moves within each histogram.
STRIDES = np.array(
    [
        [
            CELL_COUNTS[[g for g in FRAMES[c] if g > f]].prod() * (f in FRAMES[c])
            for f in range(ORBIT_FRAME)
        ]
        for c, _ in HISTOGRAMS
    ]
)
