"""One axis of the staggered grid: the 1D factors that every operator is a product of."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid

Matrix: TypeAlias = sp.csr_array


@dataclass(frozen=True)
class Axis:
    """Where a field's unknowns lie along one axis: on the interior faces, or in the cells."""

    nodes: Array
    on_faces: bool

    @property
    def count(self) -> int:
        return len(self.nodes) - 1 - self.on_faces

    @property
    def centres(self) -> Array:
        return (self.nodes[:-1] + self.nodes[1:]) / 2

    @property
    def points(self) -> Array:
        return self.nodes[1:-1] if self.on_faces else self.centres

    @property
    def gaps(self) -> Array:
        """Distances from the wall to the first point, on to the next, and so on to the far wall."""
        return np.diff(np.concatenate([self.nodes[:1], self.points, self.nodes[-1:]]))

    @property
    def mean_width(self) -> float:
        return float(self.nodes[-1] - self.nodes[0]) / (len(self.nodes) - 1)

    @property
    def weights(self) -> Array:
        """The widths of the control volumes over the mean cell width."""
        return np.diff(self.centres if self.on_faces else self.nodes) / self.mean_width

    def mass(self) -> Matrix:
        return banded((self.count, self.count), {0: self.weights})

    def difference(self) -> Matrix:
        """From the points to the gaps between them, with zero at the walls."""
        step = 1 / self.mean_width
        return banded((self.count + 1, self.count), {0: step, -1: -step})

    def stiffness(self) -> Matrix:
        """−d²/dx². A cell's half gap to the wall acts as an oddly reflected ghost value."""
        flux = 1 / (self.gaps * self.mean_width)
        return tridiagonal(flux[:-1] + flux[1:], -flux[1:-1])


def axes_of(grid: Grid, field: int) -> list[Axis]:
    return [Axis(nodes, axis == field) for axis, nodes in enumerate(grid.nodes)]


def volumes(grid: Grid, field: int) -> Array:
    """The weight of each of a field's rows."""
    return reduce(np.multiply.outer, (axis.weights for axis in axes_of(grid, field)))


def banded(shape: tuple[int, int], bands: dict[int, Array | float]) -> Matrix:
    """The matrix with these values on the diagonals at these offsets."""
    rows = [np.arange(max(0, -k), min(shape[0], shape[1] - k), dtype=np.int32) for k in bands]
    columns = [row + k for row, k in zip(rows, bands, strict=True)]
    values = [np.full(len(row), band) for row, band in zip(rows, bands.values(), strict=True)]
    return sp.coo_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape
    )


def tridiagonal(diagonal: Array, beside: Array) -> Matrix:
    return banded((len(diagonal), len(diagonal)), {-1: beside, 0: diagonal, 1: beside})


def tensor(factors: Iterable[Matrix]) -> Matrix:
    """The operator that applies one factor along each axis of an array in C order."""
    return reduce(lambda left, right: sp.kron(left, right, format="coo"), factors).tocsr()


def apply_along(matrix: Matrix, values: Array, axis: int) -> Array:
    """`matrix` applied to one axis of `values`."""
    front = np.moveaxis(values, axis, 0)
    result = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(result.reshape(-1, *front.shape[1:]), 0, axis)
