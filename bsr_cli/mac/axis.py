"""One axis of the staggered grid: the 1D factors that every operator is a product of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from bsr_cli.model.body import Body, Ends, unknown_faces
from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Array, along, both_sides, broadcast_along, midpoints, with_ghosts

Matrix: TypeAlias = sp.csr_array
Numbers = NDArray[np.int32]

DIRICHLET = -1  # in place of the number of an unknown


@dataclass(frozen=True)
class Axis:
    """Where a field's unknowns lie along one axis, on the faces or in the cells, and its ends."""

    nodes: Array
    on_faces: bool
    ends: Ends = ("held", "held")

    @property
    def is_periodic(self) -> bool:
        return self.ends[0] == "periodic"

    @cached_property
    def points_with_walls(self) -> Array:
        """The coordinates of all faces, or of the cell centres and the two walls."""
        if self.on_faces:
            return self.nodes
        return np.concatenate([self.nodes[:1], midpoints(self.nodes, 0), self.nodes[-1:]])

    @property
    def unknown(self) -> slice:
        """The points that have an unknown of their own."""
        return unknown_faces(self.ends) if self.on_faces else slice(1, -1)

    @property
    def points(self) -> Array:
        return self.points_with_walls[self.unknown]

    @cached_property
    def count(self) -> int:
        return len(self.points)

    @cached_property
    def dof_index(self) -> Numbers:
        """The index of the unknown at each point. A wall beside cells has its image cell's."""
        numbers = np.full(len(self.points_with_walls), DIRICHLET, np.int32)
        numbers[self.unknown] = range(self.count)
        if self.is_periodic:
            numbers[[0, -1]] = self.count - 1, self.count - 1 if self.on_faces else 0
        elif not self.on_faces:
            numbers[[0, -1]] = np.where(np.equal(self.ends, "held"), DIRICHLET, numbers[[1, -2]])
        return numbers

    @cached_property
    def mean_width(self) -> float:
        return float(self.nodes[-1] - self.nodes[0]) / (len(self.nodes) - 1)

    @cached_property
    def widths(self) -> Array:
        """The widths of the cells. Equal ones are exactly equal, as they are to the kernels."""
        widths = np.diff(self.nodes)
        is_even = np.ptp(widths) <= 8 * np.spacing(np.abs(self.nodes[[0, -1]]).max())
        return np.full(len(widths), self.mean_width) if is_even else widths

    @property
    def gaps(self) -> Array:
        """The distances from each point to the next."""
        return self.widths if self.on_faces else self._around_faces

    @cached_property
    def distances(self) -> Array:
        """The gaps over which slopes are taken. A periodic wall has the whole gap across it."""
        gaps = self.gaps.copy()
        if self.is_periodic and not self.on_faces:
            gaps[[0, -1]] = gaps[0] + gaps[-1]
        return gaps

    @cached_property
    def dual_widths(self) -> Array:
        """The widths of the control volumes of all faces or cells. A wall face has half of one."""
        return self._around_faces if self.on_faces else self.widths

    @cached_property
    def _around_faces(self) -> Array:
        return np.convolve(self.widths, [0.5, 0.5])

    @cached_property
    def relative_widths(self) -> Array:
        return self.dual_widths / self.mean_width

    @cached_property
    def weights(self) -> Array:
        """The widths of the unknowns' control volumes, over the mean width of a cell."""
        return self.gather(self.relative_widths)

    def gather(self, loads: Array, axis: int = 0) -> Array:
        """Return the loads on the unknowns, from those on all faces or cells."""
        if not self.on_faces:
            return loads
        gathered = loads[along(axis, self.unknown)]
        if self.is_periodic:
            gathered = gathered.copy()
            gathered[along(axis, -1)] += loads[along(axis, 0)]
        return gathered

    @cached_property
    def mass(self) -> Matrix:
        return diagonal(self.weights)

    def difference(self, steps: ArrayLike) -> Matrix:
        """Return the differences of neighbouring points over `steps`; a held wall is zero."""
        rows, factor = np.arange(len(self.gaps), dtype=np.int32), np.divide(1, steps)
        parts = [(rows, self.dof_index[1:], factor), (rows, self.dof_index[:-1], -factor)]
        return from_parts((len(rows), self.count), parts)

    @cached_property
    def stiffness(self) -> Matrix:
        """The matrix of −d²/dx². A half gap to a held wall acts as an oddly reflected ghost."""
        gaps, low, high = self.distances, self.dof_index[:-1], self.dof_index[1:]
        if self.is_periodic and not self.on_faces:  # the two walls are one
            gaps, low, high = gaps[1:], low[1:], high[1:]
        flux = (low != high) / (gaps * self.mean_width)
        parts = [(low, low, flux), (high, high, flux), (low, high, -flux), (high, low, -flux)]
        return from_parts((self.count, self.count), parts)


def axes_of(body: Body, field: int) -> tuple[Axis, ...]:
    grid = body.grid
    return tuple(cached_axis(grid, a, a == field, body.ends(field, a)) for a in range(grid.dim))


@lru_cache(maxsize=192)  # fields mostly share their axes, and an axis keeps its matrices
def cached_axis(grid: Grid, axis: int, on_faces: bool, ends: Ends) -> Axis:
    return Axis(grid.nodes[axis], on_faces, ends)


def volumes(body: Body, field: int) -> Array:
    """Return the weight of each of a field's rows."""
    return outer(axis.weights for axis in axes_of(body, field))


def weigh(values: Array, axes: Sequence[Axis]) -> None:
    """Multiply values by their volumes, in place. On equal cells that touches only free walls."""
    for index, axis in enumerate(axes):
        if (uneven := np.flatnonzero(axis.weights != 1)).size:
            np.moveaxis(values, index, -1)[..., uneven] *= axis.weights[uneven]


def average(values: Array, body: Body) -> float:
    """Return the mean over the body of a field in the cells."""
    for axis in reversed(axes_of(body, body.grid.dim)):
        values = np.einsum("...i,i", values, axis.weights / axis.count)
    return float(values)


def beside_faces(values: Any, axis: int, body: Body) -> tuple[Any, Any]:
    """Return the values in the cells before and behind all faces. A wall repeats its own cell."""
    mode = "wrap" if axis in body.sides.periodic else "edge"
    return both_sides(with_ghosts(values, axis, mode), axis)


def face_means(values: Any, axis: int, body: Body) -> Array:
    """Return the means by volume of a field in the cells, on all faces along an axis."""
    cells = axes_of(body, body.grid.dim)[axis]
    mode = "wrap" if cells.is_periodic else "edge"
    padded = with_ghosts(values.view(np.uint8) if values.dtype == bool else values, axis, mode)
    if np.ptp(cells.widths) == 0:
        return midpoints(padded, axis)
    widths = broadcast_along(with_ghosts(cells.widths, 0, mode), axis, values.ndim)
    return midpoints(padded * widths, axis) / midpoints(widths, axis)


def outer(factors: Iterable[Array]) -> Array:
    return reduce(np.multiply.outer, factors)


def diagonal(values: Array) -> Matrix:
    numbers = np.arange(len(values), dtype=np.int32)
    return from_parts((len(values), len(values)), [(numbers, numbers, values)])


def from_parts(
    shape: tuple[int, int], parts: Sequence[tuple[Numbers, Numbers, ArrayLike]]
) -> Matrix:
    """Sum these (rows, columns, values), without the rows and columns that are known."""
    rows, columns = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    values = np.concatenate([np.full(len(row), value) for row, _, value in parts])
    kept = (rows != DIRICHLET) & (columns != DIRICHLET) & (values != 0)
    return sp.coo_array((values[kept], (rows[kept], columns[kept])), shape)


def kron(*terms: Iterable[Matrix]) -> Matrix:
    """Return the sum of terms that each apply one factor along each axis of an array in C order."""
    # SciPy's kron builds a matrix for each product, which is most of a small solve's set-up.
    entries = []
    for factors in terms:
        rows = columns = np.zeros(1, np.int32)
        values, height, width = np.ones(1), 1, 1
        for factor in (factor.tocoo() for factor in factors):
            height, width = height * factor.shape[0], width * factor.shape[1]
            index = np.int32 if max(height, width) < 2**31 else np.int64
            rows = np.add.outer(rows.astype(index) * factor.shape[0], factor.row).ravel()
            columns = np.add.outer(columns.astype(index) * factor.shape[1], factor.col).ravel()
            values = np.multiply.outer(values, factor.data).ravel()
        entries.append((values, rows, columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sp.csr_array((values, (rows, columns)), (height, width))


def apply_along(matrix: Matrix, values: Array, axis: int) -> Array:
    """Apply a matrix to one axis of an array."""
    front = np.moveaxis(values, axis, 0)
    result = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(result.reshape(-1, *front.shape[1:]), 0, axis)
