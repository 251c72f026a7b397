"""The level and the system in matrix-free kernels, for inexact Braess-Sarazin relaxation."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bsr_cli.kernels import passes
from bsr_cli.kernels.relaxation import Smoothing
from bsr_cli.kernels.strips import save_seams, strip_cuts, strips_for, unset_vector, zero_vector
from bsr_cli.kernels.workers import run_strips
from bsr_cli.mac.axis import volumes
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.mac.links import polynomial
from bsr_cli.mac.media import pressure_gain
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.multigrid.compiled import tables
from bsr_cli.multigrid.compiled.boundary_rows import NO_BOUNDARY_ROWS, boundary_rows_and_schur
from bsr_cli.multigrid.compiled.layout import KernelAlgebra, KernelLayout, ThinRows
from bsr_cli.multigrid.level import Level, State
from bsr_cli.support.arrays import Array

_MOST_STEPS_A_PASS = 3  # more would push the rings out of the cache
# Prefetching pays if a vector does not fit the last cache, and its next slabs fit the second.
_CACHED_CELLS, _CACHED_SLAB = 2**17, 2**12


class CompiledLevel(KernelLayout, Level):
    """A `Level` whose vectors are laid out as `bsr_cli.kernels` describes."""

    def __init__(self, body: Body, coarser: Body, plan: Plan, is_finest: bool) -> None:
        grid, method, smoother, real = body.grid, plan.method, plan.smoother, plan.dtype
        super().__init__(body, np.float64 if is_finest and not body.medium else real)
        self._is_finest, self._skipped_sweeps = is_finest, 0
        sweeps = method.schur_sweeps
        self._schur_tol = method.schur_tol if sweeps > 1 else 0
        most_steps = 1 if self._schur_tol else _MOST_STEPS_A_PASS
        self._steps_a_pass = min(max(method.pre, method.post), most_steps)
        boundary_rows, schur = NO_BOUNDARY_ROWS, None
        if plan.is_regular and not (body.is_enclosed or body.medium):
            boundary_rows, schur = boundary_rows_and_schur(body.box, plan)
        self._walls = walls = tables.walls(body, plan, boundary_rows)
        self._strips = strips_for(self, walls, self._steps_a_pass, sweeps, self._dtype, real)
        self._coarse_rhs = zero_vector(coarser.grid.cells, real)
        self._squares = np.zeros(((grid.dim + 1) * is_finest, grid.cells[0] + 2))
        operator, gain = tables.operator(self, plan, walls, real), None
        weights = [weight * stencil_unit(body.spacing) for weight in smoother.weights]
        if not plan.is_regular:
            weights[:2], varying = polynomial(smoother), tables.linked_diagonals(body, plan)
            diagonals = self.coefficients(varying, real)
        elif body.medium:
            varying = tables.varying_diagonals(body, plan)
            diagonals = self.coefficients(varying, real, mirrored=True)
        else:
            diagonals = tables.diagonals(body, plan, schur, real)
        if body.medium:
            stiffness = varying[-1] if plan.is_regular else varying[-1] * volumes(body, grid.dim)
            gain = self.coefficients([pressure_gain(body, coarser.grid, stiffness)], real)
        exact = operator if self._dtype is real else tables.operator(self, plan, walls, self._dtype)
        self._setup = passes.Setup(
            exact=exact,
            operator=operator,
            relaxation=Smoothing(
                weights=tuple(map(real, weights)),
                omega=real(smoother.omega),
                sweeps=sweeps,
                ghost_sign=GHOST_SIGN[method.walls],
                pointwise=smoother.form == "diagonal",
                diagonals=diagonals,
                schur_squares=np.zeros((sweeps if self._schur_tol else 0, grid.cells[0] + 2)),
            ),
            transfers=tables.transfers(body.box, coarser.box, plan),
            pressure_gain=gain,
            prefetches=_CACHED_CELLS < math.prod(grid.cells) <= _CACHED_SLAB * grid.cells[0],
        )

    def residual(self, x: Array, b: Array) -> Array:
        out, shift = self.zeros(), self._strips[0].first - self._walls.first
        slabs = [(strip.first - shift, strip.last - shift) for strip in self._strips]
        run_strips(passes.find_residual, slabs, out, x, b, self._setup.exact)
        return out

    def skipped_sweeps(self) -> int:
        return self._skipped_sweeps

    def smooth_and_transfer(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        while steps > self._steps_a_pass:
            x = self.smooth_and_transfer(x, b, self._steps_a_pass, correction, restrict=False).x
            steps, correction = steps - self._steps_a_pass, None
        from_zero, moves = x is None, steps > 0 or correction is not None
        walls = self._walls
        if x is None and moves:
            x = unset_vector(self.grid.cells, self._dtype) if self._is_finest else self._iterate
        nothing = self._coarse_rhs[:0]
        job = passes.Job(
            x=b if x is None else x,  # then it is neither read nor written
            from_zero=from_zero,
            b=b,
            correction=nothing if correction is None else correction,
            steps=steps,
            coarse_rhs=self._coarse_rhs if restrict else nothing,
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
        if restrict and self._is_finest:
            return State(x, job.coarse_rhs, math.sqrt(job.squares.sum()))
        return State(x, job.coarse_rhs) if restrict else State(x)

    def _run_with_schur_test(self, job: passes.Job) -> None:
        """Run all sweeps in one pass, and again with fewer if `schur_tol` would have ended them."""
        relaxation = self._setup.relaxation
        if not job.from_zero:
            np.copyto(self._backup, job.x)
        run_strips(passes.relax, self._strips, job, self._setup)
        norms = np.sqrt(relaxation.schur_squares.sum(axis=1))
        if (met := np.flatnonzero(norms < self._schur_tol * norms[0])).size:
            np.copyto(job.x, self._backup)
            self._skipped_sweeps += relaxation.sweeps - int(met[0])
            shorter = replace(self._setup, relaxation=replace(relaxation, sweeps=int(met[0])))
            run_strips(passes.relax, self._strips, job, shorter)

    @cached_property
    def _iterate(self) -> Array:
        return self.zeros()

    @cached_property
    def _backup(self) -> Array:
        return self.zeros()


class CompiledSystem(KernelAlgebra):
    """The system of a material that varies, in the kernels of the compiled level."""

    def __init__(self, body: Body, plan: Plan) -> None:
        super().__init__(body)
        self.use_precision(plan.dtype)
        walls, cuts = tables.walls(body, plan, NO_BOUNDARY_ROWS), strip_cuts(body.grid.cells)
        self._operator, self._thin = (
            tables.operator(self, plan, walls, np.float64),
            ThinRows.of(body),
        )
        self._own = [(a, b - 1) for a, b in pairwise([walls.first, *cuts[1:]])]

    def residual(self, x: Array, b: Array) -> Array:
        out = zero_vector(self.grid.cells, self._real)
        if thin := self._thin:  # before the residual is rounded
            loads, kept = b.ravel(), b.take(thin.places)
            loads[thin.places] -= thin.strains.T @ (thin.strains @ x.take(thin.places))
        run_strips(passes.find_residual, self._own, out, x, b, self._operator)
        if thin:
            loads[thin.places] = kept
        return out
