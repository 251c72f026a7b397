"""The solver that users call."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from bsr_cli.loads.forces import PointForces
from bsr_cli.loads.problem import Boundary, read_boundary
from bsr_cli.mac.assembly import MixedOperator, compliances, join, split, with_walls
from bsr_cli.method.choice import Choice
from bsr_cli.method.method import Method, default_method, keys_that_count, with_choices
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides
from bsr_cli.model.vectors import Vector
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.resources import CompileBudget, assembly_bytes, require_memory, vector_bytes
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.solution.solution import Solution
from bsr_cli.solver.driver import Progress
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.error_control import Options, answer
from bsr_cli.solver.hierarchies import Hierarchies, keys_of
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import Array, finite_array
from bsr_cli.support.constants import AGGREGATION, DEFAULT_MAX_CYCLES, DEFAULT_TOL, NamedStart
from bsr_cli.support.errors import InputError, of_type
from bsr_cli.support.files import check_ending, replacing


class LinearSystem:
    """The symmetric system `matrix @ x = rhs` that `Solver.assemble`, and only it, makes.

    x holds the unknowns of u, v, (w,) and then q · length / μ, each in C order, where length is
    the longest side of the box, and a μ that varies counts by the geometric mean of its extremes.
    The faces on a wall are unknowns if it is free along its normal,
    or the high one of two periodic walls. Rigid motions that the sides leave open are in the null
    space; so is a constant q at ν = 1/2, if the sides fix the volume. With a mean strain ε̄, the
    unknowns are those of the displacement less ε̄ x.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, body = equations, equations.body
        self.matrix = MixedOperator(body).matrix
        self.rhs: Array = np.zeros(body.unknowns)
        fields = split(self.rhs, body)
        equations.write(fields)
        fields[-1] -= equations.mean_q * compliances(body)

    def save(self, path: str | PathLike[str]) -> list[Path]:
        """Write NAME.mtx and NAME.rhs.mtx in Matrix Market format, and return both paths."""
        from scipy.io import mmwrite

        check_ending(Path(path), [".mtx"])
        paths = [Path(path), Path(path).with_suffix(".rhs.mtx")]
        with replacing(paths[0]) as matrix, replacing(paths[1]) as rhs:
            for draft, values in ((matrix, self.matrix), (rhs, self.rhs[:, None])):
                with draft.open("wb") as file:
                    mmwrite(file, values, symmetry="general")
        return paths

    def vector(self, solution: Solution) -> Array:
        """Return the vector x of a solution on the same grid."""
        if solution.grid.cells != self._equations.body.grid.cells:
            raise InputError(f"the solution must have {self._equations.body.grid.cells} cells")
        return join(self._equations.unknowns(solution))

    def fields(self, x: ArrayLike) -> tuple[tuple[Array, ...], Array]:
        """Return the physical displacement and p of a vector x, laid out as in a `Solution`."""
        vector = finite_array(x, "x")
        if vector.shape != self.rhs.shape:
            raise InputError(f"x must have shape {self.rhs.shape}, not {vector.shape}")
        body, unit = self._equations.body, self._equations.units.pressure
        *displacement, q = fields = with_walls(split(vector, body), body)
        self._equations.complete(fields)
        return tuple(displacement), (1 - self._equations.units.material.compliance) * unit * q


class _Cycle(LinearOperator):  # type: ignore[misc]  # SciPy has no annotations
    """One cycle from zero, on vectors in the order of the assembled matrix."""

    def __init__(self, body: Body, method: Method) -> None:
        super().__init__(float, (body.unknowns, body.unknowns))
        self._arguments, self._budget = (body, method), CompileBudget(body, method)
        method = with_choices(method, self._budget.choices())
        self._hierarchy, self._busy = build_hierarchy(body, method), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def _matvec(self, residual: Array) -> Array:
        if np.iscomplexobj(residual):
            return self._matvec(residual.real) + 1j * self._matvec(residual.imag)
        began, level = perf_counter(), self._hierarchy.system
        b = level.pack(split(np.ravel(residual).astype(float), level.body))
        with self._busy:
            x = join(level.fields(self._hierarchy.precondition(b)))
        self._budget.charge(perf_counter() - began, self._hierarchy.plan.compiled)
        return x


class Solver:
    """A solver for one grid and material, which keeps its multigrid levels for many loads.

    The levels are built again when the kinds of side change. Without a `method`, it chooses the
    best that is known.

        solver = Solver(Grid.uniform((64, 64)), Material.from_young(1, 0.49))
        solutions = [solver.solve(force=(0, -weight)) for weight in (1, 2)]
    """

    def __init__(self, grid: Grid, material: Material, method: Method | None = None) -> None:
        of_type("grid", grid, Grid)
        of_type("material", material, Material)
        self._hierarchies = Hierarchies(keys_of(method, grid))
        require_memory(vector_bytes(grid), grid)
        self._units, self._sides = Units(grid, material), Sides()

    @property
    def grid(self) -> Grid:
        """The grid that the solver was made for."""
        return self._units.grid

    @property
    def material(self) -> Material:
        """The solver's material, which has an array of each constant if it varies."""
        return self._units.material

    @property
    def method(self) -> Method:
        """The method in use, for the kinds of side of the last solve or assembly.

        With aggregation, its other keys are those that a cycle over grids would have.
        """
        given = keys_that_count(self._hierarchies.given, body := self._units.body(self._sides))
        if (
            method := default_method(body, given)
        ).coarsening != AGGREGATION or self._hierarchies.given:
            return method
        return replace(default_method(body, {"coarsening": 2}), coarsening=AGGREGATION)

    def solve(
        self,
        force: Vector | None = None,
        boundary: Boundary = None,
        tol: float | None = DEFAULT_TOL,
        *,
        point_forces: PointForces | None = None,
        balance_flux: bool = False,
        mean_strain: ArrayLike | None = None,
        start: NamedStart | Solution = "zero",
        max_cycles: int = DEFAULT_MAX_CYCLES,
        progress: Progress | None = None,
    ) -> Solution:
        """Solve for one load. The arguments are those of `bsr_cli.solve`."""
        options = Options(tol, start, max_cycles, progress)
        options.check(self.grid)
        equations = self._equations(force, boundary, point_forces, balance_flux, mean_strain)

        def task(hierarchy: Hierarchy, choices: list[Choice], most: int) -> Solution:
            return answer(hierarchy, equations, replace(options, max_cycles=most), choices)

        return self._hierarchies.run(task, equations.body, max_cycles, on_grids=tol is None)

    def assemble(
        self,
        force: Vector | None = None,
        boundary: Boundary = None,
        *,
        point_forces: PointForces | None = None,
        balance_flux: bool = False,
        mean_strain: ArrayLike | None = None,
    ) -> LinearSystem:
        """Return the sparse matrix and right-hand side of what `solve` solves with these loads."""
        require_memory(assembly_bytes(self.grid), self.grid)
        loads = force, boundary, point_forces, balance_flux, mean_strain
        return LinearSystem(self._equations(*loads))

    def aspreconditioner(self, boundary: Boundary = None) -> LinearOperator:
        """Return one cycle as an approximate inverse of `assemble().matrix`, for SciPy's solvers.

        It is for the kinds of side in `boundary`; by default, those of the last solve or assembly.
        It is linear but not symmetric: use it with gmres, lgmres, gcrotmk or bicgstab.
        """
        sides = self._sides if boundary is None else read_boundary(boundary, self.grid.dim)[0]
        body, linear = self._units.body(sides), {"schur_tol": 0, "precision": "double"}
        # The cycle of aggregation is not linear, so this one is over grids.
        given = {
            k: v
            for k, v in keys_that_count(self._hierarchies.given, body).items()
            if v != AGGREGATION
        }
        return _Cycle(body, default_method(body, given | linear | {"krylov": "none"}))

    def _equations(self, *loads: Any) -> Equations:
        equations = Equations.sample(self._units, *loads)
        self._sides = equations.body.sides
        return equations


def solver_with_keys(grid: Grid, material: Material, given: Mapping[str, Any]) -> Solver:
    """Return a solver that takes these keys of a method as given, and chooses the others."""
    solver = Solver(grid, material)
    solver._hierarchies = Hierarchies(given)
    return solver


def solve(
    grid: Grid,
    material: Material,
    force: Vector | None = None,
    boundary: Boundary = None,
    tol: float | None = DEFAULT_TOL,
    *,
    point_forces: PointForces | None = None,
    balance_flux: bool = False,
    mean_strain: ArrayLike | None = None,
    method: Method | None = None,
    start: NamedStart | Solution = "zero",
    max_cycles: int = DEFAULT_MAX_CYCLES,
    progress: Progress | None = None,
) -> Solution:
    """Solve −div σ = force on a box, where σ = 2μ ε(u) + λ (div u) I, and return a `Solution`.

        grid, material = Grid.uniform((64, 64)), Material.from_young(1, 0.49)
        solution = solve(grid, material, force=(0, -1), boundary={"top": "free"})


    force: a function of the coordinate arrays that returns one value a component; or, for each
        component, a constant, a function, or an array shaped like the cells or like
        that displacement.
    boundary: a dict by side (left, right, bottom, top, back, front), or one entry for all sides.
        An entry is a displacement, given like a force, in which a component may be "free"; or
        {"traction": σ·n}; or "fixed", "slip", "free" or "periodic". A side left out is fixed.
    tol: the residual to reach, relative to the load. The solve then goes on until the estimated
        relative errors of displacement, stress and pressure are under 1000 · tol. With
        start="fmg", None stops after the full-multigrid pass, at about the grid's own accuracy.
    point_forces: pairs of a place and a force, as in [((x, y), (fx, fy))].
    balance_flux: take the net flux out of boundary data that are meant to keep the volume.
    mean_strain: a symmetric tensor ε̄, such as [[0.01, 0], [0, 0]]. The displacement is then ε̄ x
        plus a part to which `boundary` applies; with periodic or fixed sides, ε̄ is its mean strain.
    method: by default the best known for this body. `Solution.summary()` says which, and why.
    start: "zero", "fmg" for full multigrid, or an earlier `Solution` on as many cells.
    max_cycles: the most cycles to run before giving up.
    progress: called with the cycle's number and its relative residual.

    It raises `InputError` for bad input, and `ConvergenceError` unless it has converged.
    It gives an `AccuracyWarning` where the answer may not be the one that was meant.
    """
    return Solver(grid, material, method).solve(
        force,
        boundary,
        tol,
        point_forces=point_forces,
        balance_flux=balance_flux,
        mean_strain=mean_strain,
        start=start,
        max_cycles=max_cycles,
        progress=progress,
    )
