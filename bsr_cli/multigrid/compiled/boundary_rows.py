"""The rows beside free surfaces, for the kernels, read off the sparse operators of a tiny grid.

A row depends only on how near each wall it is. So five cells an axis have a row for every place:
the points 0, 1 and 2 from the low wall, one for all inner ones, and the last two.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bsr_cli.kernels.slabs import Indices
from bsr_cli.kernels.walls import INVERSE, MOMENTUM, BoundaryRows
from bsr_cli.mac.assembly import MixedOperator
from bsr_cli.mac.axis import axes_of
from bsr_cli.mac.inverses import approximate_inverse
from bsr_cli.method.catalog import Smoother
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Sides
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import WallRule

_CELLS, _INNER = 5, 3
_TABLE_ROWS = _CELLS + 2
# For each operator, the layers beside a free wall that ghosts cannot serve: of the normal
# component, and of the others.
_DEPTHS = {MOMENTUM: (1, 1), INVERSE: (2, 1)}

_EMPTY = np.zeros((0, 0), np.int32)
NO_BOUNDARY_ROWS = BoundaryRows(_EMPTY.reshape(0, 0, 0, 2), _EMPTY, _EMPTY, np.zeros(0))


def tiny_cells(body: Body) -> tuple[int, ...]:
    periodic = body.sides.periodic
    return tuple(_CELLS if a in periodic else min(n, _CELLS) for a, n in enumerate(body.grid.cells))


def table_rows(body: Body, axis: int) -> Indices:
    """Return for each index along an axis, ghosts included, its like on the tiny grid."""
    n, index = body.grid.cells[axis], np.arange(body.grid.cells[axis] + 2, dtype=np.int32)
    if axis in body.sides.periodic:
        return np.full_like(index, _INNER)
    return np.maximum(np.minimum(index, _INNER), index - max(n - _CELLS, 0))


class _Rows(NamedTuple):
    """The boundary rows of a tiny grid whose widest cells have width 1, sorted by `keys`."""

    keys: Indices  # (row, operator | field | place along each axis)
    starts: Indices  # of each row's taps
    sources: Indices  # (tap, field | offset along each axis)
    weights: Array
    powers: Indices  # of h in each weight
    schur: Array  # diag(B D⁻¹ Bᵀ) in the cells


@lru_cache(maxsize=16)
def boundary_rows_and_schur(body: Body, plan: Plan) -> tuple[BoundaryRows, Array]:
    """Return a box's boundary rows, and the diagonal of B D⁻¹ Bᵀ on the tiny grid."""
    dim, cells, spacing = body.grid.dim, body.grid.cells, body.spacing
    shape = tuple((spacing / spacing.max()).round(14))
    rows = tiny_rows(tiny_cells(body), shape, body.sides, plan.smoother, plan.method.walls)
    strides = [cells[-1] + 2, 1][3 - dim :]
    runs = np.ones((len(rows.keys), 5), np.int32)
    runs[:, 0], runs[:, 3], runs[:, 4] = 0, rows.starts[:-1], rows.starts[1:]
    for axis, step in enumerate(strides, 1):
        skipped, wanted = int(axis in body.sides.periodic), rows.keys[:, 2 + axis]
        like = table_rows(body, axis)[skipped:-1]
        first, stop = (np.searchsorted(like, wanted, side) for side in ("left", "right"))
        runs[:, 0] += (first + skipped) * step
        runs[:, 3 - dim + axis] = stop - first
    shape_of_groups = (len(_DEPTHS), dim, _TABLE_ROWS)
    group = np.ravel_multi_index(tuple(rows.keys[:, :3].T), shape_of_groups)
    bounds = np.searchsorted(group, np.arange(np.prod(shape_of_groups))[:, None] + [0, 1])
    field, slab, within = rows.sources[:, 0], rows.sources[:, 1] + 1, rows.sources[:, 2:] @ strides
    sources = np.ascontiguousarray(np.column_stack([field, slab, within]), np.int32)
    groups = bounds.reshape(*shape_of_groups, 2).astype(np.int32)
    weights = rows.weights * spacing.max() ** rows.powers
    return BoundaryRows(groups, runs, sources, weights), rows.schur


@lru_cache(maxsize=8)  # the levels of a hierarchy mostly share theirs
def tiny_rows(
    cells: tuple[int, ...],
    spacing: tuple[float, ...],
    sides: Sides,
    smoother: Smoother,
    walls: WallRule,
) -> _Rows:
    dim, grid = len(cells), Grid.uniform(cells, np.multiply(cells, spacing).tolist())
    blocks = MixedOperator(body := Body(grid, 0, sides))
    inverse, gradient = approximate_inverse(blocks, smoother, walls), blocks.B.T
    unknowns = np.concatenate([_positions(body, field) for field in range(dim + 1)])
    operators = {MOMENTUM: [blocks.A, gradient], INVERSE: [inverse, 0 * gradient]}
    parts, labels = [], []
    for name, row in operators.items():
        chosen = np.flatnonzero(_beside_open_walls(body, unknowns, *_DEPTHS[name]))
        parts.append(sp.hstack(row, format="csr")[chosen])
        labels.append(np.insert(unknowns[chosen], 0, name, axis=1))
    matrix, keys = sp.vstack(parts, format="csr"), np.concatenate(labels)
    matrix.eliminate_zeros()
    of_tap, sources = np.repeat(keys, np.diff(matrix.indptr), axis=0), unknowns[matrix.indices]
    sources[:, 1:] -= of_tap[:, 2:]
    powers = np.where(of_tap[:, 0] == INVERSE, 2, np.where(sources[:, 0] == dim, -1, -2))
    schur = (blocks.B @ inverse @ gradient).diagonal().reshape(cells)
    return _Rows(keys, matrix.indptr, sources, matrix.data, powers, schur)


def _positions(body: Body, field: int) -> Indices:
    """Return for each unknown of a field that field, and its indices in the kernels' layout."""
    first = [axis.unknown.start for axis in axes_of(body, field)]
    indices = np.indices(body.shapes[field]).reshape(len(first), -1).T + first
    return np.insert(indices, 0, field, axis=1)


def _beside_open_walls(body: Body, unknowns: Indices, normal: int, tangential: int) -> Array:
    field, position = unknowns[:, 0], unknowns[:, 1:]
    near = np.zeros(len(field), bool)
    for axis, end in body.sides.open_walls:
        index = position[:, axis]
        layer = body.grid.cells[axis] - index if end else index - (field != axis)
        near |= layer < np.where(field == axis, normal, tangential)
    inner = (position[:, sorted(body.sides.periodic)] == _INNER).all(axis=1)
    return near & inner & (field < body.grid.dim)
