"""All that decides the operator: the grid and the material."""

from dataclasses import dataclass, replace
from typing import Self

from bsr_cli.model.grid import Grid


@dataclass(frozen=True)
class Body:
    """A box of one material, without units."""

    grid: Grid
    compliance: float  # μ/(λ + μ)

    def on(self, grid: Grid) -> Self:
        """The same body on another grid, such as a coarser one."""
        return replace(self, grid=grid)
