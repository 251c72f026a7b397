"""The method in matrix-free kernels, for regular grids and inexact smoothing."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsr_cli.kernels import passes
from bsr_cli.kernels.operators import Operator
from bsr_cli.kernels.relaxation import Relaxation
from bsr_cli.kernels.storage import by_axis, make_strips, save_seams, zero_vector
from bsr_cli.kernels.threads import run_strips
from bsr_cli.kernels.walls import Walls
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.model.arrays import Array, Real, along
from bsr_cli.model.body import Body
from bsr_cli.model.plan import Plan
from bsr_cli.multigrid import tables
from bsr_cli.multigrid.level import State
from bsr_cli.multigrid.rim import NO_RIM, rim_and_schur

_MOST_STEPS_A_PASS = 3  # more would push the rings out of the cache


class CompiledLevel:
    """A `Level` whose vectors are laid out as `bsr_cli.kernels` describes."""

    def __init__(self, body: Body, coarser: Body | None, plan: Plan, finest: bool) -> None:
        grid, method, smoother = body.grid, plan.method, plan.smoother
        real: Real = np.float32 if method.precision == "single" else np.float64
        self.body, self.grid, self._finest = body, grid, finest
        self._dtype: Real = np.float64 if finest else real
        if coarser is None:
            return
        sweeps = method.schur_sweeps
        self._schur_tol = method.schur_tol if sweeps > 1 else 0
        most_steps = 1 if self._schur_tol else _MOST_STEPS_A_PASS
        self._steps_a_pass = min(max(method.pre, method.post), most_steps)
        rim, schur = (NO_RIM, None) if body.is_sealed else rim_and_schur(body, plan)
        self._walls = walls = tables.walls(body, rim)
        self._strips = make_strips(walls, self._steps_a_pass, sweeps, self._dtype, real)
        self._coarse_load = zero_vector(coarser.grid.cells, real)
        self._squares = np.zeros((grid.dim + 1, grid.cells[0] + 2))
        unit = stencil_unit(np.divide(grid.size, grid.cells))
        self._setup = passes.Setup(
            exact=_operator(body, walls, self._dtype),
            operator=_operator(body, walls, real),
            relaxation=Relaxation(
                weights=tuple(real(weight * unit) for weight in smoother.weights),
                omega=real(smoother.omega),
                sweeps=sweeps,
                ghost_sign=GHOST_SIGN[method.walls],
                pointwise=smoother.form == "diagonal",
                diagonals=tables.diagonals(body, plan, schur, real),
                schur_squares=np.zeros((sweeps if self._schur_tol else 0, grid.cells[0] + 2)),
            ),
            transfers=tables.transfers(body, coarser, method.prolongation, real),
        )

    def zeros(self) -> Array:
        return zero_vector(self.grid.cells, self._dtype)

    def fields(self, vector: Array) -> list[Array]:
        return [
            self.body.unknown_part(values, k) for k, values in enumerate(self.with_walls(vector))
        ]

    def with_walls(self, x: Array) -> list[Array]:
        return [
            block[tuple(slice(int(axis != field), -1) for axis in range(self.grid.dim))]
            for field, block in enumerate(by_axis(x, self.grid.cells))
        ]

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        vector = self.zeros()
        for view, values in zip(self.fields(vector), fields, strict=True):
            view[...] = values
        for field, block in enumerate(by_axis(vector, self.grid.cells)):
            for axis in range(self.grid.dim):
                for end, kind in zip((0, -1), self.body.ends(field, axis), strict=True):
                    if kind == "periodic":
                        block[along(axis, end)] = block[along(axis, 1 if end else -2)]
                    elif axis != field:
                        image = block[along(axis, -2 if end else 1)]
                        block[along(axis, end)] = -image if kind == "held" else image
        return vector

    def residual(self, x: Array, b: Array) -> Array:
        out, shift = self.zeros(), self._strips[0].first - self._walls.first
        slabs = [(strip.first - shift, strip.last - shift) for strip in self._strips]
        run_strips(passes.find_residual, slabs, out, x, b, self._setup.exact)
        return out

    def relax(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        while steps > self._steps_a_pass:
            x = self.relax(x, b, self._steps_a_pass, correction, restrict=False).x
            steps, correction = steps - self._steps_a_pass, None
        from_zero, moves = x is None, steps > 0 or correction is not None
        walls, transfers = self._walls, self._setup.transfers
        if x is None and not moves and not walls.is_periodic:
            run_strips(passes.restrict_load, self._strips, self._coarse_load, b, transfers, walls)
            return State(None, self._coarse_load)
        if x is None and moves:
            x = self.zeros() if self._finest else self._iterate
        nothing = self._coarse_load[:0]
        job = passes.Job(
            x=b if x is None else x,  # then it is neither read nor written
            from_zero=from_zero,
            b=b,
            correction=nothing if correction is None else correction,
            steps=steps,
            coarse_load=self._coarse_load if restrict else nothing,
            squares=self._squares,
        )
        if (moves or walls.wraps) and not from_zero:
            save_seams(self._strips, job.x, walls.wraps)
        if self._schur_tol and steps:
            self._run_with_schur_test(job)
        else:
            run_strips(passes.relax, self._strips, job, self._setup)
        if walls.wraps and moves:
            job.x[:, [0, -1]] = job.x[:, [-2, 1]]
        return State(x, job.coarse_load, math.sqrt(job.squares.sum())) if restrict else State(x)

    def _run_with_schur_test(self, job: passes.Job) -> None:
        """All sweeps run in one pass. If the test would have ended them, do it again with fewer."""
        relaxation = self._setup.relaxation
        if not job.from_zero:
            np.copyto(self._backup, job.x)
        run_strips(passes.relax, self._strips, job, self._setup)
        norms = np.sqrt(relaxation.schur_squares.sum(axis=1))
        if (met := np.flatnonzero(norms < self._schur_tol * norms[0])).size:
            np.copyto(job.x, self._backup)
            shorter = self._setup._replace(relaxation=relaxation._replace(sweeps=int(met[0])))
            run_strips(passes.relax, self._strips, job, shorter)

    @cached_property
    def _iterate(self) -> Array:
        return self.zeros()

    @cached_property
    def _backup(self) -> Array:
        return self.zeros()


def _operator(body: Body, walls: Walls, real: Real) -> Operator:
    inverse_h = np.divide(body.grid.cells, body.grid.size)
    return Operator(walls, tuple(map(real, inverse_h)), real(body.compliance))
