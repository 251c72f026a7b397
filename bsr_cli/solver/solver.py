"""The solver that users call."""

import math
import threading
from dataclasses import replace
from typing import get_args

import numpy as np
from scipy.sparse.linalg import LinearOperator

from bsr_cli.mac.assembly import join, split
from bsr_cli.model.arrays import Array, finite_array, norm
from bsr_cli.model.choices import DEFAULT_MAX_CYCLES, DEFAULT_TOL, NamedStart
from bsr_cli.model.errors import InputError, of_type, positive_number, whole_number
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.method import Method
from bsr_cli.model.problem import Boundary, Problem, Vector
from bsr_cli.multigrid.full_multigrid import CYCLES_A_LEVEL, interpolated_start
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import History, Iteration, Progress, follow
from bsr_cli.multigrid.memory import assembly_bytes, require_memory
from bsr_cli.solver.linear_system import LinearSystem
from bsr_cli.solver.solution import ConvergenceError, Solution
from bsr_cli.solver.units import Units

_EPSILON = float(np.finfo(float).eps)


class Solver:
    """A multigrid hierarchy for one grid and material, kept for any number of loads.

    Without a `method` it uses `Method.best(grid)`.
    """

    def __init__(self, grid: Grid, material: Material, method: Method | None = None) -> None:
        of_type("grid", grid, Grid)
        of_type("material", material, Material)
        method = Method.best(grid) if method is None else method
        of_type("method", method, Method)
        self._grid, self._material = grid, material
        self._units = Units(grid, material)
        self._hierarchy = Hierarchy(self._units.body, method)
        self._busy = threading.Lock()  # the levels' work space serves one solve at a time

    @property
    def grid(self) -> Grid:
        """The grid that it was made for."""
        return self._grid

    @property
    def material(self) -> Material:
        """The material that it was made for."""
        return self._material

    @property
    def method(self) -> Method:
        """The method in use."""
        return self._hierarchy.method

    def solve(
        self,
        force: Vector | None = None,
        boundary: Boundary | None = None,
        tol: float | None = DEFAULT_TOL,
        *,
        start: NamedStart | Solution = "zero",
        max_cycles: int = DEFAULT_MAX_CYCLES,
        progress: Progress | None = None,
    ) -> Solution:
        """Solve for one load. The arguments are those of `bsr_cli.solve`."""
        max_cycles = whole_number("max_cycles", max_cycles, 0)
        _check_options(self.grid, tol, start, progress)
        problem = Problem.sample(self.grid, force, boundary)
        level = self._hierarchy.levels[0]
        b = level.zeros()
        mean = self._units.write_load(level.fields(b), problem)
        scale, load = _bring_into_range(b)
        with self._busy, np.errstate(all="ignore"):  # a diverging iteration may overflow
            first = self._start(start, problem, b, scale) if load else None
            iteration = Iteration(self._hierarchy, b, first)
            norms = iteration.norms(goal=(tol or 0) * load)
            if tol is None:
                history = _full_multigrid_ending(follow(norms, 0, CYCLES_A_LEVEL, load, progress))
            else:
                history = follow(norms, tol, max_cycles, load, progress)
            x = iteration.result()
            failure = (
                None
                if history.status == "converged"
                else self._explain(history, tol, norm(x) / load)
            )
            if scale != 1:
                x *= scale
            displacement, q = self._units.physical(level.with_walls(x), problem, mean)
        solution = Solution(
            grid=self.grid,
            material=self.material,
            displacement=displacement,
            q=q,
            status=history.status,
            residuals=history.residuals,
        )
        if failure:
            raise ConvergenceError(failure, solution)
        return solution

    def assemble(
        self, force: Vector | None = None, boundary: Boundary | None = None
    ) -> LinearSystem:
        """The sparse matrix and right-hand side of the system that `solve` solves."""
        require_memory(assembly_bytes(self.grid), self.grid)
        return LinearSystem(self._units, Problem.sample(self.grid, force, boundary))

    def aspreconditioner(self) -> LinearOperator:
        """One cycle as an approximate inverse of `assemble().matrix`, for SciPy's Krylov solvers.

        It is linear but not symmetric: use it with gmres, lgmres, gcrotmk or bicgstab.
        """
        grid = self._units.grid
        linear = replace(self.method, schur_tol=0, precision="double", krylov="none")
        hierarchy = Hierarchy(self._units.body, linear)
        level, busy = hierarchy.levels[0], threading.Lock()

        def cycle(residual: Array) -> Array:
            b = level.iterate_from(split(np.ravel(residual).astype(float), grid))
            with busy:
                return join(level.fields(hierarchy.precondition(b)))

        return LinearOperator((grid.unknowns, grid.unknowns), matvec=cycle, dtype=float)

    def _start(
        self, start: NamedStart | Solution, problem: Problem, b: Array, scale: float
    ) -> Array | None:
        level = self._hierarchy.levels[0]
        if not isinstance(start, Solution):
            if start == "zero":
                return None
            return interpolated_start(self._hierarchy, problem, self._units.force, scale)
        fields = self._units.unknowns(start.displacement, start.q)
        fields[-1] -= self._units.mean(fields[-1])
        x = level.iterate_from([finite_array(field, "start", "start") / scale for field in fields])
        # A start that is far worse than zero would leave its rounding errors in the answer.
        return x if self._hierarchy.measure(x, b).residual_norm < 10 * norm(b) else None

    def _explain(self, history: History, tol: float | None, gain: float) -> str:
        """Why a solve failed and what to try. `gain` is ‖x‖/‖b‖."""
        least = min(history.residuals)
        # Rounding x alone leaves a residual of about ε ‖L‖ ‖x‖.
        floor = _EPSILON * gain * sum(4 / w.min() ** 2 for w in self._units.grid.widths)
        if history.status != "diverged" and least < floor:
            advice = f"rounding allows no less on this grid; use a tol of at least {2 * least:.0e}"
        elif history.status == "max_cycles" and tol is not None:
            advice = "raise max_cycles or tol"
        elif self.method == Method.best(self.grid):
            advice = "try a grid whose cells vary more smoothly, or a larger tol"
        else:
            advice = "try the default method, a smaller omega, more smoothing or krylov fgmres"
        ending = "ran out of cycles" if history.status == "max_cycles" else history.status
        return (
            f"the solve {ending} at a relative residual of {history.residuals[-1]:.1e} "
            f"in cycle {history.cycles}: {advice}"
        )


def solve(
    grid: Grid,
    material: Material,
    force: Vector | None = None,
    boundary: Boundary | None = None,
    tol: float | None = DEFAULT_TOL,
    *,
    method: Method | None = None,
    start: NamedStart | Solution = "zero",
    max_cycles: int = DEFAULT_MAX_CYCLES,
    progress: Progress | None = None,
) -> Solution:
    """Solve −μ Δu − (λ + μ) ∇ div u = force on a box, with u = boundary on its walls.

    force: a function of the coordinate arrays that returns one value a component; or, for each
        component, a constant, a function, or an array shaped like that displacement.
    boundary: such a function or constants; or a dict of them by side (left, right, bottom, top,
        back, front), where a component may also be an array along the side. Zero by default.
    tol: the residual to reach, relative to the load. With start="fmg", None stops after the
        full-multigrid pass, at about the accuracy of the discretisation.
    method: by default `Method.best(grid)`.
    start: "zero", "fmg" for full multigrid, or an earlier `Solution` on as many cells.
    progress: called with the cycle's number and its relative residual.

    Raises `InputError` for bad input, and `ConvergenceError` unless it converged.
    """
    solver = Solver(grid, material, method)
    return solver.solve(force, boundary, tol, start=start, max_cycles=max_cycles, progress=progress)


def _check_options(grid: Grid, tol: float | None, start: object, progress: object) -> None:
    if isinstance(start, Solution):
        if start.grid.cells != grid.cells:
            raise InputError(
                f"start has {start.grid.cells} cells, but the grid has {grid.cells}", "start"
            )
    elif not isinstance(start, str) or start not in get_args(NamedStart):
        raise InputError("start must be 'zero', 'fmg' or an earlier Solution", "start")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of the cycle and its residual", "progress")
    if tol is None:
        if start != "fmg":
            raise InputError("without a tol, start must be 'fmg'", "tol")
    elif positive_number("tol", tol) < _EPSILON:
        raise InputError(f"tol = {tol} is below what rounding allows; try 1e-10", "tol")


def _bring_into_range(b: Array) -> tuple[float, float]:
    """Divide b by a power of two if single precision needs it. Returns that, and the new norm."""
    size = norm(b)
    if 1e-2 < size < 1e14 or not b.any():
        return 1.0, size
    largest = float(max(b.max(), -b.min()))
    if not 1e-290 < largest < 1e290:
        raise InputError("the load is out of range for this material and box; check the units")
    scale = 2.0 ** round(math.log2(largest))
    b /= scale
    return scale, norm(b)


def _full_multigrid_ending(history: History) -> History:
    """The pass has a fixed number of cycles, and has done its job if they were effective."""
    effective = history.factor < 0.5 or history.residuals[-1] < DEFAULT_TOL
    return replace(history, status="converged") if effective else history
