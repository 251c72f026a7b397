"""Coarseners, which make the next level from a level. The cycle knows none of them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac import transfers
from bsr_cli.mac.assembly import GalerkinOperator, MixedOperator, split
from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.mac.media import coarsened, pressure_gain, with_harmonic_edges
from bsr_cli.method.method import Method
from bsr_cli.method.plan import Plan, coarsening_factor
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid, shared_grid
from bsr_cli.multigrid.level import LevelMatrices
from bsr_cli.support.arrays import Array


class Coarsening(NamedTuple):
    """The next level's operator, and a function that returns the transfers P and R."""

    operator: MixedOperator
    transfers: Callable[[], tuple[Matrix, Matrix]]  # the compiled level does without them


Coarsener = Callable[[LevelMatrices], Coarsening | None]  # None leaves the level to a direct solve


def coarsener_of(method: Method, grids: list[Grid]) -> Coarsener:
    return galerkin(grids) if method.coarse_operator == "galerkin" else rediscretisation(grids)


def rediscretisation(grids: list[Grid]) -> Coarsener:
    """Return the geometric coarsener, which discretises the body anew on each of these grids."""
    following = dict(pairwise(grids))

    def coarsen(level: LevelMatrices) -> Coarsening | None:
        if level.body.grid not in following:
            return None
        body = level.body
        if body.medium and body.grid == grids[0]:
            # Its own edges are stiff in a staircase's inner corners. Means of those would make a
            # stiff body larger on the coarse grids, which doubles the cycles at a contrast of 1e6.
            body = with_harmonic_edges(body, body.medium)
        coarse = coarsened(body, following[body.grid])
        return Coarsening(MixedOperator(coarse), partial(_geometric_transfers, level, coarse))

    return coarsen


def galerkin(grids: list[Grid]) -> Coarsener:
    """Return the coarsener whose operators on these grids are R L P, with R a multiple of Pᵀ."""
    following = dict(pairwise(grids))

    def coarsen(level: LevelMatrices) -> Coarsening | None:
        if level.body.grid not in following:
            return None
        coarse = level.body.with_grid(following[level.body.grid])
        p = transfers.prolongation(level.body, coarse, level.plan.method.prolongation)
        r = (math.prod(coarse.grid.cells) / math.prod(level.cells) * p.T).tocsr()
        return Coarsening(GalerkinOperator(coarse, r @ level.operator.matrix @ p), lambda: (p, r))

    return coarsen


def _geometric_transfers(level: LevelMatrices, coarse: Body) -> tuple[Matrix, Matrix]:
    body = level.body
    prolongation = transfers.prolongation(body, coarse, level.plan.method.prolongation)
    if body.medium:
        stiffness = volumes(body, body.grid.dim) / level.schur.diagonal().reshape(body.grid.cells)
        gain = np.ones(body.unknowns)
        split(gain, body)[-1][...] = pressure_gain(body, coarse.grid, stiffness)
        prolongation = sp.diags_array(gain) @ prolongation
    return prolongation, transfers.restriction(body, coarse)


def grid_sequence(grid: Grid, plan: Plan) -> list[Grid]:
    """Return the grids of a method, from `grid` down to the one that is solved directly."""
    coarsest, most = (2, 1) if plan.method.cycle == "two-grid" else (plan.method.coarsest, None)
    if plan.is_regular:
        coarser = _divided_grids(grid, coarsest, coarsening_factor(plan.method))
    else:  # a smoother of links needs the cells more square
        coarser = _merged_grids(grid, coarsest, 0.8 if plan.smoother.form == "links" else 0.99)
    return [grid, *islice(coarser, most)]


def _divided_grids(grid: Grid, coarsest: int, factor: int) -> Iterator[Grid]:
    """Yield the grids below `grid`, down to one with at most `coarsest` cells along some axis."""
    while min(grid.cells) > coarsest:
        cells = tuple(max(2, math.ceil(n / factor)) for n in grid.cells)
        yield (grid := shared_grid(cells, grid.size))


def _merged_grids(grid: Grid, coarsest: int, share: float) -> Iterator[Grid]:
    """Yield such grids by merging the cells that are under a share of each level's width."""
    width = min(widths.min() for widths in grid.widths)
    while min(grid.cells) > coarsest:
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
