"""The sequence of ever coarser grids."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid
from bsr_cli.model.plan import Plan


def grid_sequence(grid: Grid, plan: Plan) -> list[Grid]:
    """The grids of a method, from `grid` down to the one that is solved directly."""
    if plan.method.cycle == "two-grid":
        return [grid, *islice(_coarser_grids(grid, plan.halves, coarsest=2), 1)]
    return [grid, *_coarser_grids(grid, plan.halves, plan.method.coarsest)]


def _coarser_grids(grid: Grid, halves: bool, coarsest: int) -> Iterator[Grid]:
    """The grids below `grid`, down to one with at most `coarsest` cells along some axis."""
    width = min(widths.min() for widths in grid.widths)
    while min(grid.cells) > coarsest:
        if halves:
            grid = Grid.uniform([(n + 1) // 2 for n in grid.cells], grid.size)
            yield grid
            continue
        width *= 2
        merged = Grid(_merge_narrow_cells(nodes, width) for nodes in grid.nodes)
        if merged.cells != grid.cells:
            grid = merged
            yield grid


def _merge_narrow_cells(nodes: Array, width: float) -> Array:
    """Join each cell narrower than `width` to its neighbour.

    A point smoother damps an error only along the directions in which cells are narrowest,
    so only there may the grid be coarsened.
    """
    narrow = np.diff(nodes) < 0.99 * width
    kept = [0]
    while (cell := kept[-1]) < len(narrow):
        kept.append(cell + 1 + int(narrow[cell : cell + 2].all()))
    kept[-1] = len(narrow)
    return nodes[kept]
