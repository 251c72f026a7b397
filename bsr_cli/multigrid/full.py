"""Full multigrid: a start that is interpolated from solutions on the coarser grids."""

from collections import deque
from itertools import islice

from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.load import remove_net_flux, restrict_problem, write_load
from bsr_cli.mac.transfers import cubic_interpolation
from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid
from bsr_cli.model.problem import Problem
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import iterate

CYCLES_A_LEVEL = 2


def interpolated_start(
    hierarchy: Hierarchy, problem: Problem, force_unit: float, depth: int = 0
) -> Array:
    """A start on the level at `depth`, where `problem` is given. Its pressure has zero mean."""
    if depth + 1 == len(hierarchy.levels):
        return hierarchy.levels[depth].zeros()
    fine, coarse = hierarchy.levels[depth : depth + 2]
    problem = restrict_problem(problem, fine.grid, coarse.grid)
    x, b = interpolated_start(hierarchy, problem, force_unit, depth + 1), coarse.zeros()
    write_load(coarse.fields(b), coarse.grid, problem, force_unit)
    remove_net_flux(coarse.fields(b)[-1], coarse.grid)
    deque(islice(iterate(hierarchy, x, b, depth + 1), CYCLES_A_LEVEL + 1))
    fields = enumerate(coarse.fields(x))
    return fine.iterate_from([_interpolate(v, k, coarse.grid, fine.grid) for k, v in fields])


def _interpolate(values: Array, field: int, coarse: Grid, fine: Grid) -> Array:
    """Cubic: a linear interpolant's error in u would show as a first-order error in p."""
    pairs = zip(axes_of(coarse, field), axes_of(fine, field), strict=True)
    for axis, (known, wanted) in reversed(list(enumerate(pairs))):
        values = apply_along(cubic_interpolation(known.points, wanted.points), values, axis)
    return values
