"""What holds a piece of material, and the affine motions that this leaves open to it.

Such a motion is uₖ = motion[k] · (1, x, y, z).
"""

from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np

from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Sides, Wall, all_walls
from bsr_cli.support.arrays import Array


class Supports(NamedTuple):
    """A piece in a box meets some of the walls, and may meet its own periodic images."""

    grid: Grid
    sides: Sides
    walls: tuple[Wall, ...]
    periods: tuple[tuple[float, ...], ...]  # the vectors that lead to those images

    @classmethod
    def of_box(cls, grid: Grid, sides: Sides) -> Self:
        periods = (tuple(np.eye(grid.dim)[axis]) for axis in sides.periodic)
        return cls(grid, sides, tuple(all_walls(grid.dim)), tuple(periods))


@lru_cache(maxsize=64)  # the many pieces of a scan are held in few ways
def open_motions(supports: Supports) -> Array:
    """Return a basis of a piece's rigid motions."""
    dim = supports.grid.dim
    if any(all(supports.sides.holds(wall, k) for k in range(dim)) for wall in supports.walls):
        return np.zeros((0, dim, dim + 1))
    basis = np.zeros((dim * (dim + 1) // 2, dim, dim + 1))
    basis[range(dim), range(dim), 0] = 1
    for rotation, (i, j) in zip(basis[dim:], combinations(range(dim), 2), strict=True):
        rotation[i, 1 + j], rotation[j, 1 + i] = -1, 1
    return _allowed(basis, supports)


def open_strains(supports: Supports) -> Array:
    """Return strains that span the uniform ones which a piece can take without moving a support."""
    dim = supports.grid.dim
    gradients = _allowed(np.eye(dim * (dim + 1)).reshape(-1, dim, dim + 1), supports)[:, :, 1:]
    return (gradients + gradients.swapaxes(1, 2)) / 2


def _allowed(basis: Array, supports: Supports) -> Array:
    """Return the mixtures of some motions that are periodic, and zero where they are held."""
    grid, sides, walls, periods = supports
    corners = np.array(list(product([1.0], *(x[[0, -1]] for x in grid.nodes))))
    must_vanish = [basis[:, :, 1:] @ period for period in periods]
    for (axis, end), k in product(walls, range(grid.dim)):
        if sides.holds((axis, end), k):
            on_wall = corners[corners[:, 1 + axis] == grid.nodes[axis][end]]
            must_vanish.append(basis[:, k] @ on_wall.T)
    mixtures, sizes, _ = np.linalg.svd(np.hstack([0 * basis[:, 0], *must_vanish]))
    motions = np.tensordot(mixtures[:, np.sum(sizes > 1e-12) :].T, basis, 1)
    return motions * (np.abs(motions) > 1e-14)
