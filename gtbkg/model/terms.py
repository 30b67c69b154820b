"""The model's formula: each component is a product of tables.

The estimator, its compiled loop, the simulator and JOINT all work from `TERMS`, so a term is
written here and nowhere else. Besides its terms, every component is scaled by the drift and the
pile-up efficiency, and SKY by the sky's intensity.
"""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple, TypeVar

from gtbkg.model.components import ISO, LIMB, SKY, Model
from gtbkg.model.coordinates import EARTH_FRAME, LAT_FRAME, LIMB_FRAME, ORBIT_FRAME
from gtbkg.model.table import Table

Part = TypeVar("Part")


class Term(NamedTuple):
    """A factor of a component: the table at `path` in a model, on the coordinates of a frame.

    A dipole is a table on ORBIT_FRAME, and its factor is 1 + table × sin ζ sin ψ. A component
    has at most one.
    """

    name: str
    component: int
    path: str
    frame: int
    is_dipole: bool = False

    def table(self, model: Model) -> Table:
        """Return this term's table in a model."""
        return attrgetter(self.path)(model)


TERMS = (
    Term("rate", ISO, "isotropic.rate", ORBIT_FRAME),
    Term("instrument", ISO, "isotropic.instrument", LAT_FRAME),
    Term("earth", ISO, "isotropic.earth", EARTH_FRAME),
    Term("east_west", ISO, "isotropic.east_west", ORBIT_FRAME, is_dipole=True),
    Term("area", SKY, "response.area", LAT_FRAME),
    Term("limb", LIMB, "limb", LIMB_FRAME),
    Term("limb_rate", LIMB, "limb_rate", ORBIT_FRAME),
    Term("limb_east_west", LIMB, "limb_east_west", ORBIT_FRAME, is_dipole=True),
)
DIRECTION_TERMS = tuple(term for term in TERMS if term.frame != ORBIT_FRAME)
ORBIT_TERMS = tuple(term for term in TERMS if term.frame == ORBIT_FRAME and not term.is_dipole)
DIPOLE_TERMS = tuple(term for term in TERMS if term.is_dipole)


def with_tables(model: Model, tables: Mapping[str, Table]) -> Model:
    """Return the model with other tables for the terms of these names."""
    for term in TERMS:
        if term.name in tables:
            model = _replaced(model, term.path, tables[term.name])
    return model


def _replaced(part: Part, path: str, table: Table) -> Part:
    name, _, rest = path.partition(".")
    value = _replaced(getattr(part, name), rest, table) if rest else table
    return replace(part, **{name: value})  # type: ignore[type-var]
