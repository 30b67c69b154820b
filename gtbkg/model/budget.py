"""The entries of a model's error budget."""

from dataclasses import dataclass

import numpy as np

from gtbkg.utils.arrays import Array

COMPONENTS = ("ISO", "SKY", "LIMB")
# The McIlwain L about which an error in the dependence on L pivots.
USUAL_L = 1.2
# The entry for where the particles come from, which an adjustment resolves into directions.
DIRECTIONS = "particle directions"
# Assumed: the part of an entry that no fit removes, since it changes by the hour or has no parameter.
IRREDUCIBLE = 0.4
# With this many isotropic events their rate is known to 3%, and a model is no longer provisional.
EVENTS_TO_CONFIRM = 1000


@dataclass(frozen=True, eq=False)
class Error:
    """One independent error: a standard normal number × `sigma`, a signed fraction per energy bin.

    It scales one `component`, or all if that is TOTAL. With `is_per_l` it is also multiplied by
    L - USUAL_L. `basis` says how it was measured, or why it is assumed.
    """

    name: str
    component: str
    sigma: Array
    is_per_l: bool = False
    basis: str = ""

    @property
    def applies(self) -> Array:
        """1 for each of COMPONENTS that this error scales, and 0 for the others."""
        return np.array([self.component in (name, "TOTAL") for name in COMPONENTS], float)
