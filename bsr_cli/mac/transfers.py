"""Transfers between two grids on the same box. The grids need not nest.

On a halved uniform grid these are the paper's operators: P = 2ᵈ Rᵀ, linear across faces and
piecewise constant along cells.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import DIRICHLET, Axis, Matrix, axes_of, from_parts, kron
from bsr_cli.model.body import Body
from bsr_cli.model.sides import End
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import Prolongation


class Prolongation1D(NamedTuple):
    """A 1D prolongation: fine unknown i mixes the coarse points lower[i] and lower[i] + 1."""

    lower: NDArray[np.intp]
    weights: Array  # (fine unknowns, 2)

    def matrix(self, coarse: Axis) -> Matrix:
        rows = np.arange(len(self.lower), dtype=np.int32)
        parts = [(rows, coarse.dof_index[self.lower + k], self.weights[:, k]) for k in (0, 1)]
        return from_parts((len(rows), coarse.count), parts).tocsr()


def prolongation_1d(fine: Axis, coarse: Axis, linear: bool) -> Prolongation1D:
    """Interpolate linearly on faces and where `linear`, and else by each cell's overlap."""
    if linear or fine.on_faces:
        lower, share = bracket(coarse, fine.points)
    else:
        lower = np.searchsorted(coarse.nodes, fine.nodes[:-1], side="right")
        share = np.maximum(fine.nodes[1:] - coarse.nodes[lower], 0) / np.diff(fine.nodes)
    share = share.round(9)  # so that grids that nest have exactly the paper's weights
    known = coarse.dof_index[lower[:, None] + np.arange(2)] == DIRICHLET
    return Prolongation1D(lower, np.where(known, 0, np.stack([1 - share, share], axis=1)))


def bracket(axis: Axis, points: Array) -> tuple[NDArray[np.intp], Array]:
    """Return the point below each point, and the share of the one above in a linear mean.

    Toward a free wall it extrapolates, which keeps a rotation exact. A beam needs that.
    """
    points_with_walls, free = (
        axis.points_with_walls.copy(),
        np.equal(axis.ends, "free") & (not axis.on_faces),
    )
    if axis.is_periodic and not axis.on_faces:  # the cells beyond the walls
        points_with_walls[[0, -1]] += -axis.gaps[-1], axis.gaps[0]
    lower = np.searchsorted(points_with_walls, points, side="right") - 1
    lower = np.clip(lower, int(free[0]), len(points_with_walls) - 2 - int(free[1]))
    return lower, (points - points_with_walls[lower]) / np.diff(points_with_walls)[lower]


def is_linear(kind: Prolongation, field: int, dim: int) -> bool:
    return kind == "bilinear" and field < dim


def restriction_factor(fine: Axis, coarse: Axis) -> Matrix:
    """Return the transpose of the paper's prolongation, scaled to the coarse row weights."""
    ratio = (len(coarse.nodes) - 1) / (len(fine.nodes) - 1)
    return prolongation_1d(fine, coarse, linear=False).matrix(coarse).T * ratio


def averaging(fine: Axis, coarse: Axis, on_faces: bool) -> Matrix:
    """Return the map from all cells or faces of one axis to local means on another."""
    end: End = "periodic" if fine.is_periodic else "free" if on_faces else "even"
    source, target = (Axis(axis.nodes, on_faces, (end, end)) for axis in (fine, coarse))
    lower, shares = prolongation_1d(source, target, False)
    rows, shares = target.dof_index[lower[:, None] + np.arange(2)], shares * source.weights[:, None]
    shares /= np.bincount(rows.ravel(), shares.ravel())[rows]
    columns = np.arange(len(rows), dtype=np.int32) + (on_faces and fine.is_periodic)
    shape = target.count, len(fine.nodes) - (not on_faces)
    matrix = from_parts(shape, [(rows[:, k], columns, shares[:, k]) for k in (0, 1)]).tocsr()
    return matrix[target.dof_index] if on_faces and fine.is_periodic else matrix  # both walls


def prolongation(fine: Body, coarse: Body, kind: Prolongation) -> Matrix:
    blocks = []
    for k in range(fine.grid.dim + 1):
        linear = is_linear(kind, k, fine.grid.dim)
        pairs = zip(axes_of(fine, k), axes_of(coarse, k), strict=True)
        blocks.append(kron(prolongation_1d(a, b, linear).matrix(b) for a, b in pairs))
    return sp.block_diag(blocks, format="csr")


def restriction(fine: Body, coarse: Body) -> Matrix:
    fields = range(fine.grid.dim + 1)
    blocks = [kron(map(restriction_factor, axes_of(fine, k), axes_of(coarse, k))) for k in fields]
    return sp.block_diag(blocks, format="csr")


def interpolation(known: Array, wanted: Array, order: int) -> Matrix:
    """Return Lagrange interpolation through the `order` nearest points, one-sided at the ends."""
    order = min(order, len(known))
    first = np.clip(np.searchsorted(known, wanted) - order // 2, 0, len(known) - order)
    columns = first[:, None] + np.arange(order)
    weights = np.ones(columns.shape)
    for shift in range(1, order):
        other = known[np.roll(columns, shift, axis=1)]
        weights *= (wanted[:, None] - other) / (known[columns] - other)
    starts = np.arange(0, columns.size + 1, order)
    return sp.csr_array((weights.ravel(), columns.ravel(), starts), (len(wanted), len(known)))
