"""The method in matrix-free kernels, for regular grids and inexact smoothing."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np

from bsr_cli.kernels.defect import advance
from bsr_cli.kernels.smoothing import Relaxation, smooth
from bsr_cli.kernels.transfers import Transfer, add_correction, restrict_residual
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.model.arrays import Array, along
from bsr_cli.model.grid import Grid
from bsr_cli.model.method import Method
from bsr_cli.model.smoothers import Smoother
from bsr_cli.multigrid import tables

_RING_DEPTH = 4
# A strip repeats a few slabs of its neighbours' work, and waking a thread takes time.
_LEAST_STRIP_SLABS = 8
_LEAST_STRIP_CELLS = 2048


class CompiledLevel:
    """A `Level` whose vectors are laid out as `bsr_cli.kernels` describes."""

    def __init__(
        self, grid: Grid, coarser: Grid | None, compliance: float, method: Method, smoother: Smoother
    ) -> None:
        self.grid, self._method = grid, method
        self.dtype: type[np.floating[Any]] = np.float32 if method.precision == "single" else np.float64
        self._shape = _vector_shape(grid)
        self._strips = _strip_count(grid)
        spacing = np.divide(grid.size, grid.cells)
        self._exact_scales = (*(1 / spacing), np.float64(compliance))
        self._scales = tuple(map(self.dtype, self._exact_scales))
        if coarser is None:
            return
        self._coarse_cells = coarser.cells
        self._weights = tuple(self.dtype(w * stencil_unit(spacing)) for w in smoother.weights)
        self._iterates = (np.zeros(self._shape, self.dtype), np.zeros(self._shape, self.dtype))
        self._coarse_load = np.zeros(_vector_shape(coarser), self.dtype)
        self._restriction = self._transfer(tables.restriction_table(grid, coarser))
        self._prolongation = self._transfer(
            tables.prolongation_table(grid, coarser, method.prolongation)
        )
        sweeps = method.schur_sweeps
        stops_early = sweeps > 1 and method.schur_tol > 0
        diagonals = tables.diagonals(grid, compliance, smoother, method.walls)
        self._relaxation = Relaxation(
            omega=self.dtype(smoother.omega),
            sweeps=sweeps,
            ghost_sign=GHOST_SIGN[method.walls],
            pointwise=smoother.form == "diagonal",
            diagonals=np.ascontiguousarray(diagonals, self.dtype),
            residuals=self._rings(depth=2 * sweeps + 2),
            loads=self._rings(sweeps),
            steps=self._rings(sweeps + 1),
            schur_squares=np.zeros((sweeps if stops_early else 0, self._shape[1])),
        )

    def zeros(self) -> Array:
        return np.zeros(self._shape)

    def fields(self, vector: Array) -> list[Array]:
        return [
            block[tuple(slice(1, n + 1) for n in self.grid.interior_shape(field))]
            for field, block in enumerate(self._blocks(vector))
        ]

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        vector = np.zeros(self._shape, fields[0].dtype)
        for view, values in zip(self.fields(vector), fields, strict=True):
            view[...] = values
        for field, block in enumerate(self._blocks(vector)):
            for axis in set(range(self.grid.dim)) - {field}:
                block[along(axis, 0)] = -block[along(axis, 1)]
                block[along(axis, -1)] = -block[along(axis, -2)]
        return vector

    def residual(self, x: Array, b: Array) -> Array:
        out = self.zeros()
        advance(out, x, b, out, 0.0, 1.0, self.grid.cells, self._exact_scales, *self._defect_space[1:])
        return out

    def advance(
        self, x: Array, b: Array, step: Array | None, length: float, unit: float
    ) -> tuple[Array, float]:
        out, scratch, squares = self._defect_space
        if step is None:
            step, length = out, 0.0
        advance(out, x, b, step, length, unit, self.grid.cells, self._exact_scales, scratch, squares)
        return out, math.sqrt(squares.sum())

    def smooth(self, x: Array | None, b: Array) -> Array:
        out = self._iterates[x is self._iterates[0]]
        operands = (out, b if x is None else x, b, x is None)
        constants = (self.grid.cells, self._scales, self._weights)
        smooth(*operands, *constants, self._relaxation)
        # The sweeps run in one pass, so the test that ends them early can only be made afterwards.
        if len(self._relaxation.schur_squares):
            norms = np.sqrt(self._relaxation.schur_squares.sum(axis=1))
            if (met := np.flatnonzero(norms < self._method.schur_tol * norms[0])).size:
                smooth(*operands, *constants, self._relaxation._replace(sweeps=int(met[0])))
        return out

    def restrict_residual(self, x: Array | None, b: Array) -> Array:
        cells = (self.grid.cells, self._coarse_cells)
        restrict_residual(
            self._coarse_load, self._or_zero(x), b, *cells, self._scales, self._restriction
        )
        return self._coarse_load

    def correct(self, x: Array | None, coarse_x: Array) -> Array:
        x = self._or_zero(x)
        add_correction(x, coarse_x, self.grid.cells, self._coarse_cells, self._prolongation)
        return x

    def _or_zero(self, x: Array | None) -> Array:
        if x is None:
            x = self._iterates[0]
            x.fill(0)
        return x

    def _blocks(self, vector: Array) -> Array:
        """The vector with one index an axis, ghosts included."""
        return vector.reshape(-1, *(n + 2 for n in self.grid.cells))

    def _rings(self, *counts: int, depth: int = _RING_DEPTH) -> Array:
        fields, _, length = self._shape
        return np.zeros((self._strips, *counts, fields, depth, length), self.dtype)

    def _transfer(self, table: tables.Table) -> Transfer:
        first, weights = table
        scratch = np.zeros((self._strips, 2, self._shape[-1]), self.dtype)
        return Transfer(first, weights.astype(self.dtype), self._rings(), scratch)

    @cached_property
    def _defect_space(self) -> tuple[Array, Array, Array]:
        """Only a level that an iteration runs on needs these."""
        out = np.zeros(self._shape, self.dtype)
        return out, np.zeros((self._strips, self._shape[2])), np.zeros(self._shape[1])


def _vector_shape(grid: Grid) -> tuple[int, int, int]:
    return grid.dim + 1, grid.cells[0] + 2, math.prod(n + 2 for n in grid.cells[1:])


def _strip_count(grid: Grid) -> int:
    most = min(grid.cells[0] // _LEAST_STRIP_SLABS, math.prod(grid.cells) // _LEAST_STRIP_CELLS)
    return int(max(1, min(numba.get_num_threads(), most)))
