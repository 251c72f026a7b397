"""The passage between physical fields and the system without units that is solved."""

import math
from collections.abc import Sequence

import numpy as np

from bsr_cli.mac.axis import volumes
from bsr_cli.mac.load import remove_net_flux, write_load
from bsr_cli.model.arrays import Array, along
from bsr_cli.model.body import Body
from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.problem import Problem

_FLUX_TOLERANCE = 1e-6  # relative to the largest boundary displacement
_ROUNDING = 1e-14


class Units:
    """Lengths are measured in the box's longest side, and stiffness in μ.

    The mean of q is fixed by the flux through the walls alone, and is huge near ν = 1/2.
    It is kept out of the iteration, and added at the end.
    """

    def __init__(self, grid: Grid, material: Material) -> None:
        self._length = length = max(grid.size)
        self.compliance = material.compliance
        self.pressure = material.mu / length
        self.force = self.pressure / length
        if not all(1e-250 < unit < 1e250 for unit in (self.pressure, self.force)):
            raise InputError(
                "the stiffness is out of range for a box of this size; check the units"
            )
        if grid.is_regular:
            self.grid = Grid.uniform(grid.cells, [side / length for side in grid.size])
        else:
            self.grid = Grid((x - x[0]) / length for x in grid.nodes)
        self.body = Body(self.grid, self.compliance)

    def write_load(self, fields: list[Array], problem: Problem) -> float:
        """Fill zeroed fields with the load for a q of zero mean. Returns the true mean."""
        write_load(fields, self.grid, problem, self.force)
        if not problem.walls:
            return 0.0
        dilation = remove_net_flux(fields[-1], self.grid)
        largest = max(abs(values).max() for wall in problem.walls.values() for values in wall)
        typical = largest / min(self.grid.size)
        # λ would magnify a flux that is only an error of quadrature or of rounding.
        if abs(dilation) <= self._length * problem.flux_doubt + _ROUNDING * typical:
            return 0.0
        if self.compliance > 0:
            return dilation / self.compliance
        # A boundary function that vanishes on the walls leaves rounding errors the force's size.
        by_force = max(abs(force).max() for force in problem.force) / self.force
        if abs(dilation) > _FLUX_TOLERANCE * typical + _ROUNDING * by_force:
            flux = abs(dilation) * math.prod(self.grid.size) * self._length ** (self.grid.dim - 1)
            raise InputError(
                f"the boundary displacement has a net flux {'out of' if dilation > 0 else 'into'} "
                f"the box of {flux:.3g}, which an incompressible material (nu = 0.5) cannot have; "
                "balance inflow and outflow, or use a smaller nu",
                "boundary",
            )
        return 0.0

    def unknowns(self, displacement: Sequence[Array], q: Array) -> list[Array]:
        """The fields of the system, from physical ones."""
        interiors = [self.grid.interior(values, k) for k, values in enumerate(displacement)]
        return [*interiors, q / self.pressure]

    def physical(
        self, fields: Sequence[Array], problem: Problem, mean: float
    ) -> tuple[tuple[Array, ...], Array]:
        """Turn fields with zero walls, in place, into the displacement and a q of this mean."""
        *displacement, q = fields
        for (axis, end), values_on_wall in problem.walls.items():
            displacement[axis][along(axis, end)] = values_on_wall[axis].squeeze(axis)
        q += mean - self.mean(q)
        q *= self.pressure
        return tuple(displacement), q

    def mean(self, q: Array) -> float:
        weights = None if self.grid.is_regular else volumes(self.grid, self.grid.dim)
        return float(np.average(q, weights=weights))
