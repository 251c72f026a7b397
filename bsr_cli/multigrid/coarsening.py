"""The sequence of ever coarser grids."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bsr_cli.method.plan import Plan
from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Array

# The cells that are merged, as a share of twice the narrowest width. Links need them more square.
_NARROW = {False: 0.99, True: 0.8}


def grid_sequence(grid: Grid, plan: Plan) -> list[Grid]:
    """The grids of a method, from `grid` down to the one that is solved directly."""
    if plan.method.cycle == "two-grid":
        return [grid, *islice(_coarser_grids(grid, plan, coarsest=2), 1)]
    return [grid, *_coarser_grids(grid, plan, plan.method.coarsest)]


def _coarser_grids(grid: Grid, plan: Plan, coarsest: int) -> Iterator[Grid]:
    """The grids below `grid`, down to one with at most `coarsest` cells along some axis."""
    width = min(widths.min() for widths in grid.widths)
    share = _NARROW[plan.smoother.form == "links"]
    while min(grid.cells) > coarsest:
        if plan.halves:
            grid = Grid.uniform([(n + 1) // 2 for n in grid.cells], grid.size)
            yield grid
            continue
        width *= 2
        merged = Grid(_merge_narrow_cells(nodes, share * width) for nodes in grid.nodes)
        if merged.cells != grid.cells:
            grid = merged
            yield grid


def _merge_narrow_cells(nodes: Array, width: float) -> Array:
    """Join each cell narrower than `width` to its neighbour.

    A point smoother damps an error only along the directions in which cells are narrowest,
    so only there may the grid be coarsened.
    """
    narrow = [*(np.diff(nodes) < width).tolist(), True]
    kept, last = [0], len(nodes) - 1
    while (cell := kept[-1]) < last:
        kept.append(cell + 1 + (narrow[cell] and narrow[cell + 1]))
    kept[-1] = last
    return nodes[kept]
