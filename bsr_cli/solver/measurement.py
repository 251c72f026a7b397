"""The paper's measurements: how fast a method converges, and how accurate the scheme is."""

import math
from typing import Literal

import numpy as np

from bsr_cli.mac.axis import volumes
from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import COMPONENTS
from bsr_cli.model.grid import Grid
from bsr_cli.model.manufactured import Manufactured
from bsr_cli.model.material import Material
from bsr_cli.model.method import Method
from bsr_cli.model.problem import Problem
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import History, Iteration, follow
from bsr_cli.multigrid.level import Level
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
    units = Units(grid, material)
    hierarchy = Hierarchy(units.body, method)
    level = hierarchy.levels[0]
    b = level.zeros()
    exact = Manufactured(grid, material)
    problem = Problem.sample(grid, exact.force(), exact.boundary())
    units.write_load(level.fields(b), problem)
    x = _random_start(level, seed) if start == "random" else None
    with np.errstate(all="ignore"):
        return follow(Iteration(hierarchy, b, x).norms(), tol, max_cycles)


def asymptotic_factor(
    grid: Grid, material: Material, method: Method, *, seed: int, cycles: int = 100
) -> float:
    """The spectral radius of a cycle by power iteration: no load, and a rescaled error."""
    units = Units(grid, material)
    hierarchy = Hierarchy(units.body, method)
    level = hierarchy.levels[0]
    x, b = _random_start(level, seed), level.zeros()
    factors = []
    with np.errstate(all="ignore"):
        for _ in range(cycles):
            if material.compliance < 1e-9:  # a constant pressure would never decay
                fields = level.fields(x)
                x = level.iterate_from([*fields[:-1], fields[-1] - units.mean(fields[-1])])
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
    return math.sqrt(cell * np.sum(volumes(grid, field) * grid.interior(values, field) ** 2))


def _random_start(level: Level, seed: int) -> Array:
    generator, grid = np.random.default_rng(seed), level.body.grid
    shapes = map(grid.interior_shape, range(grid.dim + 1))
    return level.iterate_from([generator.random(shape) for shape in shapes])
