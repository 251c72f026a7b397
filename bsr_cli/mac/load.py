"""The right-hand side of the mixed system, on the finest grid and on coarser ones."""

from functools import reduce

import numpy as np

from bsr_cli.mac.axis import Matrix, apply_along, axes_of, volumes
from bsr_cli.mac.corners import corner_corrections
from bsr_cli.mac.transfers import restriction_factors
from bsr_cli.model.arrays import Array, along
from bsr_cli.model.grid import Grid
from bsr_cli.model.problem import Problem


def write_load(fields: list[Array], grid: Grid, problem: Problem, force_unit: float) -> None:
    """Fill zeroed fields with the force, and with what the known wall values contribute."""
    for component, force in enumerate(problem.force):
        np.multiply(force, 1 / force_unit, out=fields[component])
        if not grid.is_regular:
            fields[component] *= volumes(grid, component)
    given = [(wall, k, v) for wall, values in problem.walls.items() for k, v in enumerate(values)]
    for (axis, end), component, values in given + corner_corrections(grid, problem.walls):
        layer = along(axis, slice(0, 1) if end == 0 else slice(-1, None))
        axes = axes_of(grid, component)
        weights = [np.array([1 / a.mean_width]) if a is axes[axis] else a.weights for a in axes]
        through_wall = values * reduce(np.multiply.outer, weights)
        fields[component][layer] += through_wall / axes[axis].gaps[end]
        if component == axis:
            fields[grid.dim][layer] += through_wall if end == 0 else -through_wall


def restrict_problem(problem: Problem, fine: Grid, coarse: Grid) -> Problem:
    """Local averages of the data. They keep the flux through each wall."""
    factors = [restriction_factors(fine, coarse, k) for k in range(fine.dim)]

    def average(values: Array, component: int, across: int | None = None) -> Array:
        for axis, fine_axis in enumerate(axes_of(fine, component)):
            if axis != across:
                weighted: Matrix = factors[component][axis] @ fine_axis.mass()
                values = apply_along(weighted / weighted.sum(axis=1)[:, None], values, axis)
        return values

    return Problem(
        [average(force, k) for k, force in enumerate(problem.force)],
        {
            wall: [average(values, k, wall[0]) for k, values in enumerate(displacement)]
            for wall, displacement in problem.walls.items()
        },
    )


def remove_net_flux(continuity_load: Array, grid: Grid) -> float:
    """Leave the load whose pressure has zero mean. Returns the mean of div u that was taken out."""
    dilation = -float(continuity_load.mean())
    if dilation:
        continuity_load += dilation if grid.is_regular else dilation * volumes(grid, grid.dim)
    return dilation
