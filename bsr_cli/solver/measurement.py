"""The paper's measurements: how fast a method converges, and how accurate the scheme is."""

import math
from functools import partial
from typing import Literal

import numpy as np

from bsr_cli.mac.axis import average, volumes
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body
from bsr_cli.model.choices import COMPONENTS
from bsr_cli.model.grid import Grid
from bsr_cli.model.manufactured import Manufactured
from bsr_cli.model.material import Material
from bsr_cli.model.method import Method
from bsr_cli.model.problem import Problem
from bsr_cli.model.sides import Sides
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import History, Iteration, Rule, follow, residual_rule
from bsr_cli.multigrid.level import System
from bsr_cli.multigrid.memory import require_memory, vector_bytes
from bsr_cli.solver.equations import Equations, bring_into_range
from bsr_cli.solver.solution import Solution
from bsr_cli.solver.units import Units


def convergence_history(
    grid: Grid,
    material: Material,
    method: Method,
    *,
    start: Literal["random", "zero"],
    seed: int,
    tol: float,
    max_cycles: int,
) -> History:
    """Iterate on the manufactured problem, with residuals relative to the first."""
    _, hierarchy, b = _manufactured(grid, material, method)
    level = hierarchy.system
    x = _random_start(level, seed) if start == "random" else None
    with np.errstate(all="ignore"):
        return follow(Iteration(hierarchy, b, x).norms(), _papers_rule(tol, max_cycles))


def manufactured_solution(
    grid: Grid, material: Material, method: Method, *, tol: float, max_cycles: int
) -> Solution:
    """Solve the manufactured problem from zero. Unlike `solve`, it stops by the residual alone."""
    equations, hierarchy, b = _manufactured(grid, material, method)
    level = hierarchy.system
    scale, load = bring_into_range(b)
    with np.errstate(all="ignore"):
        iteration = Iteration(hierarchy, b, goal=tol * load, load=load)
        history = follow(iteration.norms(), _papers_rule(tol, max_cycles))
        return equations.solution(level.with_walls(scale * iteration.result()), history)


def asymptotic_factor(
    grid: Grid, material: Material, method: Method, *, seed: int, cycles: int = 100
) -> float:
    """The spectral radius of a cycle by power iteration: no load, and a rescaled error."""
    hierarchy = Hierarchy(Units(grid, material).body(Sides()), method)
    level = hierarchy.levels[0]
    x, b = _random_start(level, seed), level.zeros()
    factors = []
    with np.errstate(all="ignore"):
        for _ in range(cycles):
            if material.compliance < 1e-9:  # a constant pressure would never decay
                fields = level.fields(x)
                x = level.iterate_from([*fields[:-1], fields[-1] - average(fields[-1], level.body)])
            start = hierarchy.measure(x, b)
            end = hierarchy.cycle(start, b)
            before, after = start.residual_norm, end.residual_norm
            if not 0 < after < math.inf:
                return after
            factors.append(after / before)
            x = np.asarray(end.x) / after
    return float(np.exp(np.mean(np.log(factors[cycles // 2 :]))))


def discretisation_errors(solution: Solution) -> dict[str, float]:
    """The discrete L² error of each field of a solution of the manufactured problem."""
    grid = solution.grid
    exact = Manufactured(grid, solution.material)
    pairs = zip(
        [*solution.displacement, solution.p], [*exact.displacement(), exact.pressure()], strict=True
    )
    names = [*COMPONENTS[: grid.dim], "p"]
    return {names[k]: l2_norm(found - true, grid, k) for k, (found, true) in enumerate(pairs)}


def l2_norm(values: Array, grid: Grid, field: int) -> float:
    cell = math.prod(grid.size) / math.prod(grid.cells)
    return math.sqrt(
        cell * np.sum(volumes(Body(grid, 0), field) * grid.interior(values, field) ** 2)
    )


def _manufactured(
    grid: Grid, material: Material, method: Method
) -> tuple[Equations, Hierarchy, Array]:
    """With the right-hand side."""
    require_memory(vector_bytes(grid), grid)
    exact = Manufactured(grid, material)
    problem = Problem.sample(grid, exact.force(), exact.boundary())
    equations = Equations(Units(grid, material), problem)
    hierarchy = Hierarchy(equations.body, method)
    b = hierarchy.system.zeros()
    equations.write(hierarchy.system.fields(b))
    return equations, hierarchy, b


def _papers_rule(tol: float, max_cycles: int) -> Rule:
    return partial(residual_rule, tol=tol, max_cycles=max_cycles)


def _random_start(level: System, seed: int) -> Array:
    generator = np.random.default_rng(seed)
    return level.iterate_from([generator.random(shape) for shape in level.body.shapes])
