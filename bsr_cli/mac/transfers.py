"""Transfers between two grids on the same box. The grids need not nest.

On a halved uniform grid these are the paper's operators: P = 2ᵈ Rᵀ, linear across faces and
piecewise constant along cells.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import Axis, Matrix, axes_of, tensor
from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import Prolongation
from bsr_cli.model.grid import Grid


class Blend(NamedTuple):
    """A 1D prolongation: fine point i mixes the coarse points lower[i] and lower[i] + 1.

    Points are numbered from 1; 0 and count + 1 stand for the walls, whose weight is zero.
    """

    lower: NDArray[np.intp]
    weights: Array  # (fine points, 2)

    def matrix(self, coarse_count: int) -> Matrix:
        columns = (self.lower[:, None] + [0, 1]).ravel()
        starts = np.arange(0, len(columns) + 1, 2)
        shape = (len(self.lower), coarse_count + 2)
        matrix = sp.csr_array((self.weights.ravel(), columns, starts), shape, copy=True)[:, 1:-1]
        matrix.eliminate_zeros()
        return matrix


def blend(fine: Axis, coarse: Axis, linear: bool) -> Blend:
    """Linear interpolation on faces and where `linear`; else each cell's share of overlap."""
    if linear or fine.on_faces:
        known = np.concatenate([coarse.nodes[:1], coarse.points, coarse.nodes[-1:]])
        lower = np.searchsorted(known, fine.points, side="right") - 1
        share = (fine.points - known[lower]) / coarse.gaps[lower]
    else:
        lower = np.searchsorted(coarse.nodes, fine.nodes[:-1], side="right")
        share = np.maximum(fine.nodes[1:] - coarse.nodes[lower], 0) / np.diff(fine.nodes)
    share = share.round(9)  # so that grids that nest have exactly the paper's weights
    weights = np.stack([(1 - share) * (lower > 0), share * (lower < coarse.count)], axis=1)
    return Blend(lower, weights)


def is_linear(kind: Prolongation, field: int, dim: int) -> bool:
    return kind == "bilinear" and field < dim


def prolongation_factors(fine: Grid, coarse: Grid, field: int, kind: Prolongation) -> list[Matrix]:
    """One field's prolongation along each axis."""
    linear = is_linear(kind, field, fine.dim)
    pairs = zip(axes_of(fine, field), axes_of(coarse, field), strict=True)
    return [blend(target, source, linear).matrix(source.count) for target, source in pairs]


def restriction_factors(fine: Grid, coarse: Grid, field: int) -> list[Matrix]:
    """The transpose of the paper's prolongation, scaled to the coarse grid's row weights."""
    factors = prolongation_factors(fine, coarse, field, "paper")
    return [p.T * (m / n) for p, n, m in zip(factors, fine.cells, coarse.cells, strict=True)]


def prolongation(fine: Grid, coarse: Grid, kind: Prolongation) -> Matrix:
    blocks = [tensor(prolongation_factors(fine, coarse, k, kind)) for k in range(fine.dim + 1)]
    return sp.block_diag(blocks, format="csr")


def restriction(fine: Grid, coarse: Grid) -> Matrix:
    blocks = [tensor(restriction_factors(fine, coarse, k)) for k in range(fine.dim + 1)]
    return sp.block_diag(blocks, format="csr")


def interpolation(known: Array, wanted: Array, order: int) -> Matrix:
    """Lagrange interpolation through the `order` nearest known points, one-sided at the ends."""
    order = min(order, len(known))
    first = np.clip(np.searchsorted(known, wanted) - order // 2, 0, len(known) - order)
    columns = first[:, None] + np.arange(order)
    weights = np.ones(columns.shape)
    for shift in range(1, order):
        other = known[np.roll(columns, shift, axis=1)]
        weights *= (wanted[:, None] - other) / (known[columns] - other)
    starts = np.arange(0, columns.size + 1, order)
    return sp.csr_array((weights.ravel(), columns.ravel(), starts), (len(wanted), len(known)))
