"""The method in matrix-free kernels, for regular grids and inexact smoothing."""

import math
from collections.abc import Sequence

import numba
import numpy as np
from numpy.typing import DTypeLike

from bsr_cli.kernels import passes
from bsr_cli.kernels.relaxation import Relaxation
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.model.arrays import Array, along
from bsr_cli.model.grid import Grid
from bsr_cli.model.method import Method
from bsr_cli.model.smoothers import Smoother
from bsr_cli.multigrid import tables
from bsr_cli.multigrid.level import State

_MOST_STEPS_A_PASS = 3  # more would push the rings out of the cache
_ALIGNMENT = 16  # entries
# A strip repeats some of its neighbours' slabs, and waking a thread takes time.
_LEAST_STRIP_SLABS = 16
_LEAST_STRIP_CELLS = 2048


class CompiledLevel:
    """A `Level` whose vectors are laid out as `bsr_cli.kernels` describes."""

    def __init__(
        self,
        grid: Grid,
        coarser: Grid | None,
        compliance: float,
        method: Method,
        smoother: Smoother,
        finest: bool,
    ) -> None:
        real = np.float32 if method.precision == "single" else np.float64
        self.grid, self._dtype = grid, np.float64 if finest else real
        self._shape = _vector_shape(grid)
        spacing = np.divide(grid.size, grid.cells)
        self._scales = tuple(map(self._dtype, [*(1 / spacing), compliance]))
        if coarser is None:
            return
        sweeps = method.schur_sweeps
        self._schur_tol = method.schur_tol if sweeps > 1 else 0
        self._steps_a_pass = min(max(method.pre, method.post), _MOST_STEPS_A_PASS)
        if self._schur_tol:
            self._steps_a_pass = 1
        self._iterates = [self.zeros(), self.zeros()]
        self._zero = np.zeros((self._shape[0], 1, self._shape[2]), self._dtype)
        self._coarse_load = _aligned_zeros(_vector_shape(coarser), real)
        self._nothing = self._coarse_load[:0]
        self._squares = np.zeros(self._shape[:2])
        self._constants = (
            grid.cells,
            coarser.cells,
            self._scales,
            tuple(map(real, self._scales)),
            tuple(real(weight * stencil_unit(spacing)) for weight in smoother.weights),
        )
        self._relaxation = Relaxation(
            omega=real(smoother.omega),
            sweeps=sweeps,
            ghost_sign=GHOST_SIGN[method.walls],
            pointwise=smoother.form == "diagonal",
            diagonals=np.ascontiguousarray(
                tables.diagonals(grid, compliance, smoother, method.walls), real
            ),
            schur_squares=np.zeros((sweeps if self._schur_tol else 0, self._shape[1])),
        )
        self._tables = (
            tables.prolongation_table(grid, coarser, method.prolongation, real),
            tables.restriction_table(grid, coarser, real),
        )
        self._rings = self._make_rings(real)

    def zeros(self) -> Array:
        return _aligned_zeros(self._shape, self._dtype)

    def fields(self, vector: Array) -> list[Array]:
        return [
            block[tuple(slice(1, n + 1) for n in self.grid.interior_shape(field))]
            for field, block in enumerate(self._blocks(vector))
        ]

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        vector = self.zeros()
        for view, values in zip(self.fields(vector), fields, strict=True):
            view[...] = values
        for field, block in enumerate(self._blocks(vector)):
            for axis in set(range(self.grid.dim)) - {field}:
                block[along(axis, 0)] = -block[along(axis, 1)]
                block[along(axis, -1)] = -block[along(axis, -2)]
        return vector

    def residual(self, x: Array, b: Array) -> Array:
        out = self.zeros()
        passes.find_residual(out, x, b, self.grid.cells, self._scales)
        return out

    def relax(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        while steps > self._steps_a_pass:
            x = self.relax(x, b, self._steps_a_pass, correction, restrict=False).x
            steps, correction = steps - self._steps_a_pass, None
        job = passes.Job(
            out=self._iterates[x is self._iterates[0]],
            x=self._zero if x is None else x,
            b=b,
            correction=self._nothing if correction is None else correction,
            steps=steps,
            coarse_load=self._coarse_load if restrict else self._nothing,
            squares=self._squares,
        )
        self._run(job, self._relaxation)
        # The sweeps run in one pass, so the test that ends them early can only be made afterwards.
        if self._schur_tol and steps:
            norms = np.sqrt(self._relaxation.schur_squares.sum(axis=1))
            if (met := np.flatnonzero(norms < self._schur_tol * norms[0])).size:
                self._run(job, self._relaxation._replace(sweeps=int(met[0])))
        if steps or correction is not None:
            x = job.out
        return State(x, job.coarse_load, math.sqrt(job.squares.sum())) if restrict else State(x)

    def keep(self, x: Array) -> Array:
        self._iterates = [self.zeros() if vector is x else vector for vector in self._iterates]
        return x

    def _run(self, job: passes.Job, relaxation: Relaxation) -> None:
        passes.relax(job, *self._constants, relaxation, *self._tables, self._rings)

    def _blocks(self, vector: Array) -> Array:
        """A view with one index an axis, ghosts included."""
        shape = [n + 2 for n in self.grid.cells]
        return vector[..., : math.prod(shape[1:])].reshape(-1, *shape)

    def _make_rings(self, real: DTypeLike) -> passes.Rings:
        (fields, _, length), strips = self._shape, _strip_count(self.grid)
        steps, sweeps = self._steps_a_pass, self._relaxation.sweeps

        def rings(*counts: int, depth: int = 4, dtype: DTypeLike = real) -> Array:
            return _aligned_zeros((strips, *counts, fields, depth, length), dtype)

        return passes.Rings(
            corrected=rings(depth=2 * sweeps + 4, dtype=self._dtype),
            widened=rings(depth=2),
            residuals=rings(steps + 1, depth=2 * sweeps + 4),
            loads=rings(steps, sweeps + 1),
            steps=rings(steps, sweeps + 1),
            scratch=_aligned_zeros((strips, 2, length), real),
        )


def _vector_shape(grid: Grid) -> tuple[int, int, int]:
    length = math.prod(n + 2 for n in grid.cells[1:])
    return grid.dim + 1, grid.cells[0] + 2, _ALIGNMENT * math.ceil(length / _ALIGNMENT)


def _aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros in which each slab's entry 1, its first cell, starts a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + _ALIGNMENT, dtype)
    start = (-1 - buffer.ctypes.data // buffer.itemsize) % _ALIGNMENT
    return buffer[start : start + size].reshape(shape)


def _strip_count(grid: Grid) -> int:
    most = min(grid.cells[0] // _LEAST_STRIP_SLABS, math.prod(grid.cells) // _LEAST_STRIP_CELLS)
    return int(max(1, min(numba.get_num_threads(), most)))
