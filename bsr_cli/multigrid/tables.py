"""The tables that tell the kernels what differs from entry to entry: diagonals and transfers."""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from bsr_cli.kernels.transfers import PROLONGATION_TAPS, RESTRICTION_TAPS, Indices, Table, Transfers
from bsr_cli.mac.axis import Axis
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.mac.transfers import Blend, blend, is_linear
from bsr_cli.model.arrays import Array, Real
from bsr_cli.model.choices import Prolongation, Walls
from bsr_cli.model.grid import Grid
from bsr_cli.model.smoothers import Smoother


def diagonals(grid: Grid, compliance: float, smoother: Smoother, walls: Walls, real: Real) -> Array:
    """For the first, an inner and the last slab: diag(D⁻¹) of each component, then ω_J/diag(S)."""
    # An entry depends only on the axes along which its cell touches a wall.
    at_wall = np.ix_(*[np.array([1, 0, 1])] * grid.dim)
    places = [np.repeat([0, 1, 2], [2, n - 2, 2]) for n in grid.cells[1:]]
    spacing = np.divide(grid.size, grid.cells)
    inverses, schur = [], np.full([3] * grid.dim, compliance)
    for component, h in enumerate(spacing):
        tangential = [axis for axis in range(grid.dim) if axis != component]
        if smoother.form == "diagonal":
            own = 1 / (
                2 * np.sum(spacing**-2) + sum(at_wall[a] / spacing[a] ** 2 for a in tangential)
            )
            next_face: Array = np.zeros(())
        else:
            ghosts = [GHOST_SIGN[walls] * at_wall[axis] for axis in tangential]
            own, next_face = (
                stencil_unit(spacing) * _folded(smoother.weights[k:], ghosts) for k in (0, 1)
            )
        # A cell has two free faces across each axis, and one at a wall.
        schur += np.where(at_wall[component], own, 2 * (own - next_face)) / h**2
        inverses.append(np.broadcast_to(own, schur.shape))
    classes: Any = np.stack([*inverses, smoother.schur_omega / schur])
    return np.ascontiguousarray(classes[..., *np.ix_(*places)], real).reshape(grid.dim + 1, 3, -1)


def _folded(weights: tuple[float, ...], ghosts: list[Array]) -> Array:
    """The weight of an entry in a stencil, with the weights of its ghost images added."""
    if not ghosts:
        return np.asarray(weights[0])
    return _folded(weights, ghosts[1:]) + ghosts[0] * _folded(weights[1:], ghosts[1:])


def transfers(fine: Grid, coarse: Grid, kind: Prolongation, real: Real) -> Transfers:
    prolongation = _empty_table(fine, PROLONGATION_TAPS, real)
    restriction = _empty_table(coarse, RESTRICTION_TAPS, real)
    for field, axis in product(range(fine.dim + 1), range(fine.dim)):
        counts, on_faces = (fine.cells[axis], coarse.cells[axis]), axis == field
        rows = (
            (prolongation, prolongation_rows(*counts, on_faces, is_linear(kind, field, fine.dim))),
            (restriction, restriction_rows(*counts, on_faces)),
        )
        for table, (first, weights) in rows:
            table.first[field, axis, 1 : len(first) + 1] = first
            table.weights[field, axis, 1 : len(first) + 1] = weights
    return Transfers(fine.cells, coarse.cells, prolongation, restriction)


@lru_cache(maxsize=8)  # the fields and axes of a level mostly share theirs
def prolongation_rows(fine: int, coarse: int, on_faces: bool, linear: bool) -> Blend:
    target, source = (Axis(np.arange(n + 1) / n, on_faces) for n in (fine, coarse))
    lower, weights = blend(target, source, linear)
    if on_faces:  # one more row, for the wall
        return Blend(np.append(lower, lower[-1]), np.append(weights, [[0, 0]], axis=0))
    return Blend(lower, weights)


@lru_cache(maxsize=8)
def restriction_rows(fine: int, coarse: int, on_faces: bool) -> tuple[Indices, Array]:
    """The transpose of the paper's prolongation."""
    lower, shares = prolongation_rows(fine, coarse, on_faces, False)
    source, tap = np.nonzero(shares)
    target = lower[source] + tap - 1
    # Each window of taps starts at its first source, but ends within the slab.
    first = np.full(coarse, fine + 2 - RESTRICTION_TAPS)
    np.minimum.at(first, target, source + 1)
    weights = np.zeros((coarse, RESTRICTION_TAPS))
    weights[target, source + 1 - first[target]] = shares[source, tap] * coarse / fine
    return first, weights


def _empty_table(target: Grid, taps: int, real: Real) -> Table:
    shape = (target.dim + 1, target.dim, max(target.cells) + 1)
    return Table(np.zeros(shape, np.int32), np.zeros((*shape, taps), real))
