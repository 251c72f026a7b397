"""The tables that tell the kernels what differs from entry to entry: diagonals and transfers."""

import numpy as np
from numpy.typing import DTypeLike

from bsr_cli.kernels.transfers import PROLONGATION_TAPS, RESTRICTION_TAPS, Table
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.mac.transfers import blends
from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import Prolongation, Walls
from bsr_cli.model.grid import Grid
from bsr_cli.model.smoothers import Smoother



def diagonals(grid: Grid, compliance: float, smoother: Smoother, walls: Walls) -> Array:
    """For the first, an inner and the last slab: diag(D⁻¹) of each component, then ω_J/diag(S)."""
    # An entry depends only on the axes along which its cell touches a wall.
    at_wall = np.ix_(*[np.array([1, 0, 1])] * grid.dim)
    places = [np.repeat([0, 1, 2], [2, n - 2, 2]) for n in grid.cells[1:]]
    spacing = np.divide(grid.size, grid.cells)
    inverses, schur = [], np.full([3] * grid.dim, compliance)
    for component, h in enumerate(spacing):
        tangential = [axis for axis in range(grid.dim) if axis != component]
        if smoother.form == "diagonal":
            own = 1 / (2 * np.sum(spacing**-2) + sum(at_wall[a] / spacing[a] ** 2 for a in tangential))
            next_face = 0
        else:
            ghosts = [GHOST_SIGN[walls] * at_wall[axis] for axis in tangential]
            own, next_face = (
                stencil_unit(spacing) * _folded(smoother.weights[k:], ghosts) for k in (0, 1)
            )
        # A cell has two free faces across each axis, and one at a wall.
        schur += np.where(at_wall[component], own, 2 * (own - next_face)) / h**2
        inverses.append(np.broadcast_to(own, schur.shape))
    classes = np.stack([*inverses, smoother.schur_omega / schur])
    return classes[:, :, *np.ix_(*places)].reshape(grid.dim + 1, 3, -1)


def _folded(weights: tuple[float, ...], ghosts: list[Array]) -> Array:
    """The weight of an entry in a stencil, with the weights of its ghost images added."""
    if not ghosts:
        return np.asarray(weights[0])
    return _folded(weights, ghosts[1:]) + ghosts[0] * _folded(weights[1:], ghosts[1:])


def prolongation_table(fine: Grid, coarse: Grid, kind: Prolongation, dtype: DTypeLike) -> Table:
    first, weights = table = _empty_table(fine, PROLONGATION_TAPS, dtype)
    for field in range(fine.dim + 1):
        for axis, (lower, shares) in enumerate(blends(fine, coarse, field, kind)):
            count = len(lower)
            first[field, axis, 1 : count + 1], first[field, axis, count + 1 :] = lower, lower[-1]
            weights[field, axis, 1 : count + 1] = shares
    return table


def restriction_table(fine: Grid, coarse: Grid, dtype: DTypeLike) -> Table:
    """The transpose of the paper's prolongation."""
    first, weights = table = _empty_table(coarse, RESTRICTION_TAPS, dtype)
    for field in range(fine.dim + 1):
        for axis, (lower, shares) in enumerate(blends(fine, coarse, field, "paper")):
            source, tap = np.nonzero(shares)
            target = lower[source] + tap
            # Each window of taps starts at its first source, but ends within the slab.
            start = first[field, axis]
            start[:] = fine.cells[axis] + 2 - RESTRICTION_TAPS
            np.minimum.at(start, target, (source + 1).astype(start.dtype))
            scale = coarse.cells[axis] / fine.cells[axis]
            weights[field, axis, target, source + 1 - start[target]] = scale * shares[source, tap]
    return table


def _empty_table(target: Grid, taps: int, dtype: DTypeLike) -> Table:
    shape = (target.dim + 1, target.dim, max(target.cells) + 1)
    return Table(np.zeros(shape, np.int32), np.zeros((*shape, taps), dtype))
