"""The model's terms multiplied out into as few tables as an event must be looked up in."""

from typing import NamedTuple

import numpy as np

from gtbkg.calibrate.joint.cells import CELL_COUNTS, EAST
from gtbkg.calibrate.joint.posterior import Tables
from gtbkg.model.coordinates import EARTH_FRAME, ORBIT_FRAME
from gtbkg.model.terms import TERMS, Term
from gtbkg.utils.arrays import Array


class TermProduct(NamedTuple):
    """The product of a component's terms on one frame. That on EARTH_FRAME runs over L as well."""

    component: int
    frame: int

    @classmethod
    def of(cls, term: Term) -> "TermProduct":
        """Return the product that this term is a factor of."""
        return cls(term.component, EARTH_FRAME if term.frame == ORBIT_FRAME else term.frame)

    @property
    def shape(self) -> tuple[int, int]:
        return CELL_COUNTS[ORBIT_FRAME] if self.frame == EARTH_FRAME else 1, CELL_COUNTS[self.frame]


PRODUCTS = sorted(set(map(TermProduct.of, TERMS)))
_TERMS_OF = [[term for term in TERMS if TermProduct.of(term) == product] for product in PRODUCTS]
# Where each product starts, when they lie end to end.
FIRST = np.cumsum([0, *(np.prod(product.shape) for product in PRODUCTS)])
_EAST = EAST.ravel()


def product_values(tables: Tables, k: int) -> Array:
    """Return all the products in energy bin `k`, end to end in one flat array."""
    values = np.ones(FIRST[-1])
    for terms, part in zip(_TERMS_OF, _parts(values), strict=True):
        for term in terms:
            part *= _spread(term, tables[term.name][k])
    return values


def gradient_by_term(tables: Tables, k: int, counts: Array) -> Tables:
    """Return the gradient by each term's logarithm, or dipole's value, in energy bin `k`.

    `counts` is the gradient by the logarithms of `product_values`.
    """
    found = {}
    for terms, part in zip(_TERMS_OF, _parts(counts), strict=True):
        for term in terms:
            table = tables[term.name][k]
            if term.is_dipole:
                found[term.name] = part / _spread(term, table) @ _EAST
            else:
                found[term.name] = part.sum(int(term.frame == ORBIT_FRAME)).reshape(table.shape)
    return found


def _parts(values: Array) -> list[Array]:
    return [values[FIRST[n] : FIRST[n + 1]].reshape(p.shape) for n, p in enumerate(PRODUCTS)]


def _spread(term: Term, table: Array) -> Array:
    if term.is_dipole:
        return 1 + table[:, None] * _EAST
    return table[:, None] if term.frame == ORBIT_FRAME else table.ravel()
