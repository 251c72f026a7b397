"""Add a body's weight, which is its density times `gravity`, to the force of a problem file."""

from collections.abc import Sequence
from typing import Any

from bsr_cli.config.material import Filling
from bsr_cli.config.tree import Node
from bsr_cli.loads.problem import Problem
from bsr_cli.model.grid import Grid
from bsr_cli.support.errors import warn


def check_densities(gravity: Node | None, solids: list[Node]) -> None:
    """Refuse gravity unless every solid has a density, and warn of a density without gravity."""
    without = [node for node in solids if "density" not in node.entries]
    if gravity is None:
        if len(without) < len(solids):
            warn("density has no effect without gravity; add gravity, with zeros for no weight")
    elif len(without) == len(solids):
        raise gravity.error("needs a density; add one to the material, or to each solid phase")
    elif without:
        raise without[0].error("has no density, which gravity needs; add one, or 0 for no weight")


def with_weight(force: Any, gravity: Sequence[float], filling: Filling, grid: Grid) -> list[Any]:
    assert filling.density is not None
    force = force or [0.0] * grid.dim
    weight = [g * filling.density if g else 0.0 for g in gravity]
    if all(isinstance(f, float) for f, g in zip(force, gravity, strict=True) if g):
        return [f + w if g else f for f, w, g in zip(force, weight, gravity, strict=True)]
    # A function, an array on the faces and one in the cells can only be added on the faces.
    void = filling.material.void
    given, added = (Problem.sample(grid, each, None, void=void) for each in (force, weight))
    warn(*given.warnings)
    return [f + w for f, w in zip(given.force, added.force, strict=True)]
