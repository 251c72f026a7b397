"""The units in which the system has none."""

from bsr_cli.model.body import Body
from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides


class Units:
    """Lengths are measured in the box's longest side, and stiffness in μ. u keeps its own unit."""

    def __init__(self, grid: Grid, material: Material) -> None:
        self.grid, self.material = grid, material
        self.length = length = max(grid.size)
        self.pressure = material.mu / length
        self.force = self.pressure / length
        if not all(1e-250 < unit < 1e250 for unit in (self.pressure, self.force)):
            raise InputError(
                "the stiffness is out of range for a box of this size; check the units"
            )
        if grid.is_regular:
            self._scaled = Grid.uniform(grid.cells, [side / length for side in grid.size])
        else:
            self._scaled = Grid((x - x[0]) / length for x in grid.nodes)

    def body(self, sides: Sides) -> Body:
        return Body(self._scaled, self.material.compliance, sides)
