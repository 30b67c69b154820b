"""The grid of true energy and cos(theta) that every IRF table is given on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.utils.arrays import Array, linear_weights


@dataclass(frozen=True, eq=False)
class IrfGrid:
    """An IRF table: bin edges in log10(true energy / MeV) and cos θ, and its named columns.

    Each column has shape (cos theta, energy). Its values stand at the bins' centres, called the
    nodes.
    """

    log_energy_edges: Array
    cos_edges: Array
    columns: dict[str, Array]

    @classmethod
    def read(cls, table: Columns, names: str) -> IrfGrid:
        """Return the grid of a CALDB table, with the columns whose `names` are separated by spaces."""

        def edges(name: str) -> Array:
            return np.append(table.read(f"{name}_LO")[0], table.read(f"{name}_HI")[0][-1])

        energy, cos = edges("ENERG"), edges("CTHETA")
        if not (energy[0] > 0 and np.all(np.diff(energy) > 0) and np.all(np.diff(cos) > 0)):
            raise ValueError("its energies or angles do not rise")
        shape = len(cos) - 1, len(energy) - 1
        return cls(
            np.log10(energy), cos, {n: table.read(n)[0].reshape(shape) for n in names.split()}
        )

    @property
    def energy(self) -> Array:
        """The nodes' true energies, in MeV."""
        return 10 ** _centres(self.log_energy_edges)

    @property
    def cos_theta(self) -> Array:
        """The nodes' cosines of the angle from the boresight."""
        return _centres(self.cos_edges)

    def energy_weights(self, energy: Array) -> Array:
        """Return the matrix (energy, node) that interpolates a column to these energies (MeV).

        It is linear in log energy, and keeps the end nodes' values beyond them.
        """
        return linear_weights(np.log10(energy), _centres(self.log_energy_edges))

    def cos_weights(self, cos_theta: Array) -> Array:
        """Return the matrix (cos theta, node) that interpolates a column linearly to these cos θ.

        It keeps the end nodes' values beyond them.
        """
        return linear_weights(cos_theta, self.cos_theta)

    def interpolated(self, name: str, energy: Array, cos_theta: Array) -> Array:
        """Return a column's value at each point, bilinear in log energy and cos θ.

        `energy` (MeV) and `cos_theta` broadcast against each other, and give the result's shape.
        Beyond the end nodes it keeps their values.
        """
        row, down = _cell(cos_theta, self.cos_theta)
        column, along = _cell(np.log10(energy), _centres(self.log_energy_edges))
        values = np.pad(self.columns[name], (0, 1), "edge")
        first, second = (
            values[n, column] * (1 - along) + values[n, column + 1] * along for n in (row, row + 1)
        )
        return first * (1 - down) + second * down

    def containing(self, energy: Array, cos_theta: Array) -> tuple[Array, Array]:
        """Return the row that holds each cos θ, and the column that holds each energy (MeV)."""
        rows = np.searchsorted(self.cos_edges[1:-1], cos_theta, "right")
        return rows, np.searchsorted(self.log_energy_edges[1:-1], np.log10(energy), "right")


def _cell(x: Array, nodes: Array) -> tuple[Array, Array]:
    below, along = np.divmod(np.interp(x, nodes, np.arange(len(nodes))), 1)
    return below.astype(int), along


def _centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2
