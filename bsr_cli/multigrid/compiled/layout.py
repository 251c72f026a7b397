"""Vectors and coefficients as the kernels have them."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from bsr_cli.kernels import algebra
from bsr_cli.kernels.strips import by_axis, strip_cuts, zero_slabs, zero_vector
from bsr_cli.kernels.workers import run_strips
from bsr_cli.mac.axis import Matrix, Numbers
from bsr_cli.mac.media import pressure_row_weights, row_weights
from bsr_cli.mac.strain import thin_columns
from bsr_cli.model.body import Body
from bsr_cli.multigrid.level import System, VectorLayout
from bsr_cli.support.arrays import Array, Real, along, dot


class KernelLayout(VectorLayout):
    """The vectors of a body, as `bsr_cli.kernels` describes them."""

    def __init__(self, body: Body, dtype: Real) -> None:
        self.body, self.grid, self._dtype = body, body.grid, dtype

    def zeros(self) -> Array:
        return zero_vector(self.grid.cells, self._dtype)

    def fields(self, vector: Array) -> list[Array]:
        return [self.body.unknown_part(v, k) for k, v in enumerate(self.with_walls(vector))]

    def with_walls(self, x: Array) -> list[Array]:
        blocks = enumerate(by_axis(x, self.grid.cells))
        return [_without_ghosts(block, {field}) for field, block in blocks]

    def pack(self, fields: Sequence[Array]) -> Array:
        vector = self.zeros()
        for view, values in zip(self.fields(vector), fields, strict=True):
            view[...] = values
        for field, block in enumerate(by_axis(vector, self.grid.cells)):
            signs = {"held": -1, "even": 1, "free": 1} if field < self.grid.dim else {}
            self._set_ghosts(block, field, signs)
        return vector

    def coefficients(self, arrays: Sequence[Array], real: Real, mirrored: bool = False) -> Array:
        """Lay out arrays in the cells, on faces or on edges, with their periodic images.

        The other ghosts are zero; unless array k is `mirrored` as far as D⁻¹ reflects component k.
        """
        cells = self.grid.cells
        table = zero_vector(cells, real, len(arrays))
        for k, (block, values) in enumerate(zip(by_axis(table, cells), arrays, strict=True)):
            on_faces = {axis for axis, n in enumerate(cells) if values.shape[axis] > n}
            _without_ghosts(block, on_faces)[...] = values
            field = k if mirrored and k < len(cells) else len(cells)
            self._set_ghosts(block, field, {"held": 1, "even": 1} if field < len(cells) else {})
        return table

    def _set_ghosts(self, block: Array, field: int, signs: dict[str, int]) -> None:
        for axis in range(self.grid.dim):
            for end, kind in zip((0, -1), self.body.ends(field, axis), strict=True):
                if kind == "periodic":
                    block[along(axis, end)] = block[along(axis, 1 if end else -2)]
                elif axis != field and kind in signs:
                    block[along(axis, end)] = signs[kind] * block[along(axis, -2 if end else 1)]


class KernelAlgebra(KernelLayout, System):
    """A `System` with x and b in double precision, and residuals in the cycle's."""

    def __init__(self, body: Body) -> None:
        super().__init__(body, np.float64)
        cuts = strip_cuts(body.grid.cells)
        self._all = [(a, b - 1) for a, b in pairwise([0, *cuts[1:-1], cuts[-1] + 1])]  # with ghosts

    def use_precision(self, real: Real, fields: int | None = None) -> None:
        """Set the residuals' precision, and their number of fields if they lack a pressure."""
        self._real, self._weights = real, zero_vector(self.grid.cells, real, fields)
        for view, weights in zip(self.fields(self._weights), row_weights(self.body), strict=False):
            view[...] = weights

    def dots(self, left: Array, rights: Sequence[Array]) -> Array:
        sums = self._dots(left[: len(self._weights)], rights, self._weights)
        if len(left) > len(self._weights) and (g := self.fields(left)[-1]).any():  # it is a load
            g = g * pressure_row_weights(self.body)
            sums += [dot(g, self.fields(right)[-1]) for right in rights]
        return sums

    def work(self, z: Array, residuals: Sequence[Array]) -> Array:
        z = z[: len(residuals[0])]
        return self._dots(z, residuals, np.zeros((*z.shape[:2], 0), self._real))

    def axpy(self, out: Array, factors: Array, vectors: Sequence[Array]) -> None:
        for some, group in _groups(vectors):
            run_strips(algebra.add_multiples, self._all, out[: len(group[0])], factors[some], group)

    def _dots(self, left: Array, rights: Sequence[Array], weights: Array) -> Array:
        sums = np.zeros((len(rights), *left.shape[:2]))
        for some, group in _groups(rights):
            run_strips(algebra.weighted_dots, self._all, sums[some], left, group, weights)
        return sums.sum(axis=(1, 2))


class ThinRows(NamedTuple):
    """The strains of the thin parts, from the unknowns at some places of a flat vector."""

    strains: Matrix
    places: Any
    indices: Numbers  # of each place: its component, and its index along each axis

    @classmethod
    def of(cls, body: Body) -> Self | None:
        if not body.thin:
            return None
        groups = thin_columns(body, body.thin)
        columns = np.concatenate([group.columns for group in groups if not group.wall])
        index, strides = body.thin.places[:, columns], flat_strides(body)
        places = np.array([(body.grid.cells[0] + 2) * strides[0], *strides]) @ index
        return cls(body.thin.strains[:, columns], places, index)


def flat_strides(body: Body) -> list[int]:
    """Return how far apart neighbours along each axis lie in a flat field."""
    cells = body.grid.cells
    inner = (math.prod(n + 2 for n in cells[axis + 1 :]) for axis in range(1, len(cells)))
    return [zero_slabs(cells, np.int8).size, *inner]


def _groups(vectors: Sequence[Array]) -> Iterator[tuple[slice, tuple[Array, ...]]]:
    for first in range(0, len(vectors), algebra.GROUP):
        some = slice(first, first + algebra.GROUP)
        yield some, (*vectors[some], *[vectors[first]] * algebra.GROUP)[: algebra.GROUP]


def _without_ghosts(block: Array, on_faces: set[int]) -> Array:
    return block[tuple(slice(int(axis not in on_faces), -1) for axis in range(block.ndim))]
