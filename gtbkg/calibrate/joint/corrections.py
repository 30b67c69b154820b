"""Smooth corrections to a table, as sums of tent functions on several scales.

Each scale's coefficients have independent Gaussian priors. Where data are plentiful every scale
follows them; where they are thin only the coarse scales move; where there are none the correction
fades to zero and the table stays as it started. So the priors both smooth and regularise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd
from typing import NamedTuple, Protocol

import numpy as np

from gtbkg.calibrate.blur import blur
from gtbkg.calibrate.sky_planes import PlaneSum, planes_on_cells
from gtbkg.model.components import Sky
from gtbkg.utils.arrays import Array, linear_weights, ratio

FLAT = math.inf
# No table changes by more than e to this power, which keeps a wild trial step finite.
_LARGEST_LOG = 25.0


class PriorScale(NamedTuple):
    """One scale of a correction: its Gaussian prior's `sigma`, and its knots' `spacings`.

    The spacings are in cells, one for each axis of the table; FLAT means constant along that axis.
    """

    sigma: float
    spacings: tuple[float, ...]


class TentBasis:
    """A linear map from `size` coefficients with unit Gaussian priors to a table of `shape`.

    `wraps_last` makes the last axis periodic, as Galactic longitude is.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        scales: Sequence[PriorScale],
        wraps_last: bool = False,
        dtype: type = float,
    ) -> None:
        self.shape, self.dtype = shape, dtype
        # Scales that share their first axis's knots are summed before that axis is expanded.
        self._groups: dict[
            float, list[tuple[slice, tuple[int, ...], float, list[Array | None]]]
        ] = {}
        self.size = 0
        for sigma, spacings in scales:
            bases = [
                _tents(size, spacing, wraps_last and axis == len(shape) - 1)
                for axis, (size, spacing) in enumerate(zip(shape, spacings, strict=True))
            ]
            bases = [None if basis is None else basis.astype(dtype) for basis in bases]
            knots = tuple(
                n if basis is None else basis.shape[1]
                for n, basis in zip(shape, bases, strict=True)
            )
            rows = slice(self.size, self.size + math.prod(knots))
            self._groups.setdefault(spacings[0], []).append((rows, knots, sigma, bases))
            self.size = rows.stop

    def __call__(self, coefficients: Array, power: int = 1) -> Array:
        """Return the table of these coefficients; with power=2, its variance from their variances."""
        coefficients = coefficients.astype(self.dtype, copy=False)
        parts = []
        for group in self._groups.values():
            inner = sum(
                _along(
                    sigma**power * coefficients[rows].reshape(knots),
                    _raised([None, *bases[1:]], power),
                )
                for rows, knots, sigma, bases in group
            )
            parts.append(_along(np.asarray(inner), _raised(group[0][3][:1], power)))
        return reduce(iadd, parts)

    def variance(self, information: Array) -> Array:
        """Return each cell's posterior variance, given the diagonal Fisher `information` in the cells."""
        return self(1 / (1 + self.transposed(information, 2)), 2)

    def preconditioner(self, information: Array) -> Callable[[Array], Array]:
        """Return a function that multiplies a gradient by roughly the inverse Hessian of the posterior.

        `information` is the diagonal Fisher information in the table's cells. Each scale is inverted
        on its own, which is exact if the information is a product over the axes; a diagonal
        correction makes up for its not being one.
        """
        total = max(float(information.sum()), 1e-300)
        axes = range(information.ndim)
        margins = [
            information.sum(tuple(a for a in axes if a != axis), float) / total for axis in axes
        ]
        diagonal = 1 + self.transposed(information, 2)
        blocks = []
        for rows, knots, sigma, bases in (
            scale for group in self._groups.values() for scale in group
        ):
            values, vectors, diagonals = zip(*map(_modes, bases, margins), strict=True)
            modes, separable = (
                1 + sigma**2 * total * reduce(np.multiply.outer, parts)
                for parts in (values, diagonals)
            )
            blocks.append(
                (
                    rows,
                    np.sqrt(separable / diagonal[rows].reshape(knots)),
                    vectors,
                    _transposed(vectors, 1),
                    modes,
                )
            )

        def solve(gradient: Array) -> Array:
            result = np.empty(self.size)
            for rows, correction, vectors, transposed, modes in blocks:
                in_modes = (
                    _along(gradient[rows].reshape(modes.shape) * correction, transposed) / modes
                )
                result[rows] = (_along(in_modes, vectors) * correction).ravel()
            return result

        return solve

    def transposed(self, table: Array, power: int = 1) -> Array:
        """Return a gradient by the table's cells as one by the coefficients; with power=2, a curvature."""
        result, table = np.empty(self.size), table.astype(self.dtype, copy=False)
        for group in self._groups.values():
            inner = _along(table, _transposed(group[0][3][:1], power))
            for rows, _, sigma, bases in group:
                result[rows] = (
                    sigma**power * _along(inner, _transposed([None, *bases[1:]], power)).ravel()
                )
        return result


def _modes(basis: Array | None, weights: Array) -> tuple[Array, Array | None, Array]:
    """The eigenvalues, eigenvectors and diagonal of one axis's weighted overlaps."""
    if basis is None:
        return weights, None, weights
    overlaps = basis.T @ (weights[:, None] * basis)
    values, vectors = np.linalg.eigh(overlaps)
    return np.maximum(values, 0), vectors, np.diag(overlaps)


def _raised(bases: Sequence[Array | None], power: int) -> list[Array | None]:
    return [None if basis is None else basis**power for basis in bases]


def _transposed(bases: Sequence[Array | None], power: int) -> list[Array | None]:
    return [None if basis is None else basis.T**power for basis in bases]


def _along(values: Array, matrices: Sequence[Array | None]) -> Array:
    """Multiply each axis by its matrix."""
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            before, after = values.shape[:axis], values.shape[axis + 1 :]
            if after:
                values = matrix @ values.reshape(math.prod(before), -1, math.prod(after))
            else:
                values = values @ matrix.T
            values = values.reshape(*before, len(matrix), *after)
    return values


def _tents(size: int, spacing: float, wraps: bool) -> Array | None:
    """Shape (cells, knots), or None for a knot in every cell."""
    if spacing <= 1:
        return None
    if spacing == FLAT or size == 1:
        return np.ones((size, 1))
    span = size if wraps else size - 1
    tents = linear_weights(np.arange(size), np.linspace(0, span, math.ceil(span / spacing) + 1))
    if wraps:
        tents[:, 0] += tents[:, -1]
    return tents[:, :-1] if wraps else tents


class TableCorrection(Protocol):
    """How one of the model's tables depends on the coefficients of its `basis`."""

    basis: TentBasis

    def table(self, coefficients: Array) -> Array:
        """Return the corrected table, and remember it as the point at which `chain_rule` applies."""

    def chain_rule(self, derivative: Array, power: int) -> Array:
        """Return a likelihood's gradient (power 1) or curvature (power 2) by the basis's values."""


@dataclass(eq=False)
class FactorCorrection:
    """A table that is start × exp(basis).

    With `anchor` weights, the factor's weighted mean in each energy bin is held at 1. The logarithm
    is shifted for that in proportion to `reach`, which is 1 wherever there is weight.
    """

    start: Array
    basis: TentBasis
    anchor: Array | None = None
    reach: Array | float = 1.0

    def factor(self, coefficients: Array) -> Array:
        """Return exp(basis), normalised if there is an `anchor`."""
        log = self.basis(coefficients)
        self._factor = np.exp(np.clip(log, -_LARGEST_LOG, _LARGEST_LOG, out=log), out=log)
        if self.anchor is not None:
            self._factor /= self._summed(self._factor, self.anchor) ** self.reach
        return self._factor

    def table(self, coefficients: Array) -> Array:
        return self.start * self.factor(coefficients)

    def chain_rule(self, derivative: Array, power: int) -> Array:
        if self.anchor is not None and power == 1:
            return derivative - self.anchor * self._factor * self._summed(derivative, self.reach)
        return derivative

    @staticmethod
    def _summed(values: Array, weights: Array | float) -> Array:
        """Each energy's weighted sum."""
        return (values * weights).sum(axis=tuple(range(1, values.ndim)), keepdims=True)


@dataclass(eq=False)
class SlopeCorrection:
    """A table that is start + basis, passed through tanh so that it stays within ±limit."""

    start: Array
    basis: TentBasis
    limit: float

    def table(self, coefficients: Array) -> Array:
        origin = np.arctanh(np.clip(self.start / self.limit, -0.99, 0.99))
        self._tanh = np.tanh(origin + self.basis(coefficients) / self.limit)
        return self.limit * self._tanh

    def chain_rule(self, derivative: Array, power: int) -> Array:
        return derivative * (1 - self._tanh**2) ** power


class SkyShapeCorrection:
    """The diffuse sky with one correction to its true shape, which each plane sees smoothed.

    Fitting it undoes the PSF, so that a map of one broad band gives a sky for every energy.
    """

    def __init__(self, sky: Sky, basis: TentBasis) -> None:
        self.basis, self._sky = basis, sky
        self._sum = PlaneSum(sky)
        planes = planes_on_cells(sky)
        self._true = planes[0] if sky.blurs.any() else np.ones(planes.shape[1:])
        self._gain = ratio(planes, np.array([blur(self._true, width) for width in sky.blurs]))

    def planes(self, coefficients: Array) -> Array:
        """Return the sky's planes after the correction and their smoothing, with shape (plane, b, l)."""
        self._corrected = self._true * np.exp(
            np.clip(self.basis(coefficients), -_LARGEST_LOG, _LARGEST_LOG)
        )
        return self._gain * np.array([blur(self._corrected, width) for width in self._sky.blurs])

    def table(self, coefficients: Array) -> Array:
        self._table = self._sum(self.planes(coefficients))
        return self._table

    def chain_rule(self, derivative: Array, power: int) -> Array:
        by_plane = self._gain * self._sum.transposed(ratio(derivative, self._table))
        spread = sum(
            blur(part, width, transposed=True)
            for part, width in zip(by_plane, self._sky.blurs, strict=True)
        )
        return self._corrected * spread


class SkySpectrumCorrection:
    """The diffuse sky with a correction to the spectrum of each group of its planes."""

    def __init__(self, sky: Sky, groups: Array, basis: TentBasis) -> None:
        self.basis, self._groups, self._weights = basis, groups, sky.weights
        planes = planes_on_cells(sky)
        parts = [
            PlaneSum(replace(sky, weights=sky.weights * own[:, None]))(planes) for own in groups
        ]
        self._parts = np.stack(parts, axis=1)

    def weights(self, coefficients: Array) -> Array:
        """Return the planes' corrected weights, with shape (plane, energy bin)."""
        return self._weights * (np.exp(self.basis(coefficients)) @ self._groups).T

    def table(self, coefficients: Array) -> Array:
        self._factors = np.exp(np.clip(self.basis(coefficients), -_LARGEST_LOG, _LARGEST_LOG))
        self._table = np.einsum("kg,kgbl->kbl", self._factors, self._parts)
        return self._table

    def chain_rule(self, derivative: Array, power: int) -> Array:
        return self._factors * np.einsum(
            "kbl,kgbl->kg", ratio(derivative, self._table), self._parts
        )
