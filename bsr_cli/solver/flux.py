"""The net flux of boundary data that fix the volume. The mean pressure is λ times it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bsr_cli.mac.axis import outer
from bsr_cli.model.arrays import Array
from bsr_cli.model.boundary import WallData
from bsr_cli.model.errors import InputError
from bsr_cli.model.problem import Problem
from bsr_cli.model.sides import Wall, outward
from bsr_cli.solver.units import Units

_ROUNDING = 1e-14
_FEW_DIGITS = 1e-6  # what data in single precision, or typed to seven digits, may miss
ADVICE = "if the boundary data are meant to keep the volume, set balance_flux"


@dataclass(frozen=True)
class Flux:
    """Out of the box, in physical units."""

    net: float
    gross: float  # in and out, without their signs
    doubt: float  # how far quadrature and rounding may have put `net` off
    typical: float  # of the largest boundary displacement, through the largest wall

    @classmethod
    def of(cls, problem: Problem, units: Units) -> Self:
        grid, net, gross, doubt = units.grid, 0.0, 0.0, 0.0
        for wall, data in _normal_data(problem).items():
            areas = outer(np.ones(1) if k == wall[0] else w for k, w in enumerate(grid.widths))
            net += outward(wall) * float(np.sum(areas * data.values))
            gross += float(np.sum(areas * np.abs(data.values)))
            doubt += 0 if data.errors is None else float(np.sum(areas * data.errors))
        largest = max((np.abs(data.values).max() for data in problem.walls.values()), default=0)
        typical = float(largest) * math.prod(grid.size) / min(grid.size)
        return cls(net, gross, doubt + _ROUNDING * typical, typical)

    @property
    def is_real(self) -> bool:
        """λ would magnify a flux that is only an error."""
        return abs(self.net) > self.doubt

    def __str__(self) -> str:
        return (
            f"a net flux {'out of' if self.net > 0 else 'into'} the box of {abs(self.net):.3g} "
            f"({100 * abs(self.net) / self.gross:.3g}% of all that crosses the walls)"
        )

    def balanced(self, problem: Problem) -> Problem:
        """Inflow and outflow are scaled against each other, so a closed wall stays closed."""

        def scaled(values: Array, wall: Wall) -> Array:
            return values - outward(wall) * self.net / self.gross * np.abs(values)

        walls = dict(problem.walls)
        for wall, data in _normal_data(problem).items():
            at_nodes = None if data.at_nodes is None else scaled(data.at_nodes, wall)
            walls[wall, wall[0]] = WallData(scaled(data.values, wall), data.errors, at_nodes)
        return replace(problem, walls=walls)

    def drop(self, problem: Problem, units: Units) -> tuple[str, ...]:
        """Refuse a real flux through an incompressible body, or warn of one that is tiny."""
        # A boundary function that vanishes on the walls leaves rounding errors the force's size.
        by_force = max(max(force.max(), -force.min()) for force in problem.force) / units.force
        if abs(self.net) <= _ROUNDING * by_force * math.prod(units.grid.size) / units.length:
            return ()
        fault = (
            f"the boundary displacement has {self}, which an incompressible material cannot have"
        )
        if abs(self.net) > _FEW_DIGITS * self.typical:
            raise InputError(
                f"{fault}; balance inflow and outflow, or leave a side free; or, {ADVICE}",
                "boundary",
            )
        return (f"{fault}, so it was left out; {ADVICE}",)


def _normal_data(problem: Problem) -> dict[Wall, WallData]:
    return {wall: data for (wall, k), data in problem.walls.items() if k == wall[0]}
