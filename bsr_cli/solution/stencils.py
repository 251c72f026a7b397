"""Interpolate at scattered points, from the solid cell of each and those that are joined to it."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Array, along

Indices = NDArray[np.intp]
Term = tuple[dict[int, Indices], Any]  # the indices that are not the point's cell's, and a weight

_ON_BORDER = 1e-9  # the distance within which a point is on a cell's border, over the box's size


@dataclass(frozen=True)
class Solid:
    """The solid is the cells that may be read.

    ranks: 0 in a void, and else 1 more than the number of axes along which a neighbour is solid.
    """

    grid: Grid
    periodic: frozenset[int]
    ranks: NDArray[np.int8]

    @classmethod
    def of(cls, grid: Grid, periodic: frozenset[int], void: Any) -> Self:
        if void is False:
            return cls(grid, periodic, np.broadcast_to(np.int8(1 + grid.dim), grid.cells))
        solid = np.logical_not(void)
        ranks = np.ones(grid.cells, np.int8)
        for axis in range(grid.dim):
            behind, ahead = np.roll(solid, 1, axis), np.roll(solid, -1, axis)
            if axis not in periodic:
                behind[along(axis, 0)] = ahead[along(axis, -1)] = False
            ranks += behind | ahead
        return cls(grid, periodic, ranks * solid)

    def cells_of(self, points: Array) -> Indices:
        """Return each point's cell, and on a border the one of the highest rank. Axes are first."""
        around = [
            [np.searchsorted(x[1:-1], at + sign * _ON_BORDER * size) for sign in (-1, 1)]
            for x, at, size in zip(self.grid.nodes, points, self.grid.size, strict=True)
        ]
        best = np.argmax([self.ranks[cell] for cell in product(*around)], axis=0)
        sides = np.unravel_index(best, [2] * self.grid.dim)
        return np.array(
            [np.where(side, *two[::-1]) for side, two in zip(sides, around, strict=True)]
        )

    def has(self, cells: Indices, moved: dict[int, Indices]) -> NDArray[np.bool_]:
        """Tell which cells are solid, after their indices along some axes are replaced."""
        return self.ranks[tuple(moved.get(axis, i) for axis, i in enumerate(cells))] > 0


class _Neighbour(NamedTuple):
    cell: Indices
    weight: Array


class Stencils:
    """The stencils of points in given solid cells are exact for affine functions.

    Only a cell without a solid neighbour along an axis takes the function as constant along it.
    """

    def __init__(self, solid: Solid, points: Array, cells: Indices) -> None:
        self._solid, self._cells = solid, cells
        axes = zip(points, cells, solid.grid.nodes, strict=True)
        self._fractions = [(at - x[i]) / (x[i + 1] - x[i]) for at, i, x in axes]
        self._neighbours = [self._neighbour(axis) for axis in range(len(cells))]

    def interpolate(self, values: Array) -> Array:
        """Interpolate values whose length along each axis tells if they are at nodes or in cells.

        They may be in cells along two axes at most. A length of 1 makes them constant.
        """
        extra = np.subtract(values.shape, self._solid.grid.cells)
        own = [i if n > 1 else 0 for i, n in zip(self._cells, values.shape, strict=True)]
        terms = self._between_cells(np.flatnonzero(extra == 0).tolist())
        for axis in np.flatnonzero(extra == 1).tolist():
            share = self._fractions[axis]
            ends = [({}, 1 - share), ({axis: self._cells[axis] + 1}, share)]
            terms = [(a | b, v * w) for (a, v), (b, w) in product(terms, ends)]
        parts = (w * values[tuple(at.get(a, i) for a, i in enumerate(own))] for at, w in terms)
        return reduce(np.add, parts, np.zeros(self._cells.shape[1]))

    def _neighbour(self, axis: int) -> _Neighbour:
        """Return the solid neighbour on the point's side, or else the other one, or else none."""
        own, offset = self._cells[axis], self._fractions[axis] - 0.5
        widths, toward = self._solid.grid.widths[axis], np.where(offset < 0, -1, 1)
        index, direction = own, np.zeros_like(own)
        for step in (-toward, toward):
            wrapped = np.arange(len(widths)).take(own + step, mode="wrap")
            usable = self._solid.has(self._cells, {axis: wrapped})
            if axis not in self._solid.periodic:
                usable &= wrapped == own + step
            index, direction = np.where(usable, wrapped, index), np.where(usable, step, direction)
        distance = (widths[own] + widths[index]) / 2
        return _Neighbour(index, direction * offset * widths[own] / distance)

    def _between_cells(self, axes: list[int]) -> list[Term]:
        """Return bilinear weights, or those of a plane where the cell across the corner is void."""
        index = {axis: self._neighbours[axis].cell for axis in axes}
        weights = {axis: self._neighbours[axis].weight for axis in axes}
        terms: list[Term] = []
        for k, m in combinations(axes, 2):
            is_solid = self._solid.has(self._cells, index)
            corner = {axis: np.where(is_solid, index[axis], self._cells[axis]) for axis in axes}
            weight = is_solid * weights[k] * weights[m]
            terms.append((corner, weight))
            weights = {axis: each - weight for axis, each in weights.items()}
        terms += [({axis: index[axis]}, weights[axis]) for axis in axes]
        return [({}, 1 - sum(weight for _, weight in terms)), *terms]
