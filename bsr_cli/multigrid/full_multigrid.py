"""Full multigrid: a start that is interpolated from solutions on the coarser grids."""

from collections import deque
from itertools import islice

from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.load import remove_net_flux, restrict_problem, write_load
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid
from bsr_cli.model.problem import Problem
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import Iteration

CYCLES_A_LEVEL = 2


def interpolated_start(
    hierarchy: Hierarchy, problem: Problem, force_unit: float, scale: float
) -> Array | None:
    """A start for the problem's load over `scale`. None if no grid is coarser."""
    if len(hierarchy.levels) == 1:
        return None
    below = hierarchy.coarser()
    fine, coarse = hierarchy.levels[0], below.levels[0]
    problem, b = restrict_problem(problem, fine.body.grid, coarse.body.grid), coarse.zeros()
    write_load(coarse.fields(b), coarse.body.grid, problem, force_unit)
    remove_net_flux(coarse.fields(b)[-1], coarse.body.grid)
    b /= scale
    start = interpolated_start(below, problem, force_unit, scale)
    iteration = Iteration(below, b, start)
    deque(islice(iteration.norms(), CYCLES_A_LEVEL + 1))
    fields = enumerate(coarse.fields(iteration.result()))
    return fine.iterate_from(
        [_interpolate(v, k, coarse.body.grid, fine.body.grid) for k, v in fields]
    )


def _interpolate(values: Array, field: int, coarse: Grid, fine: Grid) -> Array:
    """Cubic: a linear interpolant's error in u would show as a first-order error in p."""
    pairs = zip(axes_of(coarse, field), axes_of(fine, field), strict=True)
    for axis, (known, wanted) in reversed(list(enumerate(pairs))):
        values = apply_along(interpolation(known.points, wanted.points, order=4), values, axis)
    return values
