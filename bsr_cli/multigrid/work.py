"""The arithmetic of an iteration, counted from the sizes of its stencils. See docs/studies.md."""

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from itertools import product

from bsr_cli.method.catalog import BRAESS_SARAZIN, RELAXATIONS, Costs
from bsr_cli.method.method import Method
from bsr_cli.method.plan import coarsening_factor
from bsr_cli.multigrid.aggregation.hierarchy import AggregationHierarchy
from bsr_cli.multigrid.hierarchy import GridHierarchy, Hierarchy
from bsr_cli.multigrid.krylov import RESTART
from bsr_cli.support.constants import COARSE_VISITS

Offset = tuple[int, ...]


def is_countable(method: Method) -> bool:
    """Tell whether the stencils are known, as those of an own step and of R L P are not."""
    return isinstance(method.relaxation, str) and method.coarse_operator == "rediscretized"


def mean_sweeps(hierarchy: Hierarchy, cycles: int) -> float:
    """Return how many Schur sweeps a step on the finest grid has made."""
    method = hierarchy.method
    if (
        not isinstance(hierarchy, GridHierarchy)
        or not hierarchy.levels
        or method.relaxation != BRAESS_SARAZIN
    ):
        return 0
    steps = cycles * method.gamma + method.post * (hierarchy.iterates_in_place and not method.pre)
    return method.schur_sweeps - hierarchy.levels[0].skipped_sweeps() / max(steps, 1)


def work_of(hierarchy: Hierarchy) -> Callable[[int], float] | None:
    """Return a function from the cycles so far to their work, unless that cannot be counted."""
    if isinstance(hierarchy, AggregationHierarchy):
        return partial(operator.mul, _aggregation_work(hierarchy))
    assert isinstance(hierarchy, GridHierarchy)
    return Work(hierarchy).after if is_countable(hierarchy.method) else None


def _aggregation_work(hierarchy: AggregationHierarchy) -> float:
    """Return the work of an iteration. GCR counts with the five steps that it usually keeps."""
    body, steps = hierarchy.system.body, 2 * hierarchy.cycle.degree
    dim, vectors = body.grid.dim, 6 if body.is_far_from_locking else 18
    unit = _residual_cost(dim, varies=False)
    finest = (steps + 1) * _residual_cost(dim, varies=True) + dim * (steps + 2 * dim + vectors)
    return (finest + hierarchy.coarse_multiplications / math.prod(body.grid.cells)) / unit


class Work:
    """The work of an iteration, counted in multiplications as if no cell were at a wall."""

    def __init__(self, hierarchy: GridHierarchy) -> None:
        self._levels, self._method = hierarchy.levels, hierarchy.method
        self._grids = [layout.body.grid for layout in hierarchy.layouts]
        method, body, smoother = self._method, hierarchy.system.body, hierarchy.plan.smoother
        dim, weights = body.grid.dim, smoother.weights
        # This is `Hierarchy.iterates_in_place`, but a direct solve counts as in place too.
        self._is_in_place = method.krylov == "none" and not body.medium
        self._varies, self._fields = body.medium is not None, dim + 1
        self._cells = [math.prod(grid.cells) for grid in self._grids]
        stencil = {o for o in product((-1, 0, 1), repeat=dim) if weights[sum(map(abs, o))]}
        self._unit, self._residual = _residual_cost(dim, False), _residual_cost(dim, self._varies)
        # A sweep in place is its own residual and a division. The way back needs half a row more.
        inverse = dim + 2 if smoother.sweep == "symmetric-gauss-seidel" else len(stencil)
        self._step = RELAXATIONS[str(method.relaxation)].cost(Costs(dim, inverse, 2 * dim))
        self._sweep = len(_schur_stencil(stencil, dim)) + 1
        # The mean entries in a row of a linear 1D prolongation, across the faces and along them.
        across = 2 - 1 / coarsening_factor(method)
        along = (
            (2 if method.coarsening == 2 else across) if method.prolongation == "bilinear" else 1
        )
        self._transfers = (across * dim + 1) + (across * dim * along ** (dim - 1) + 1)
        self._visit = cache(self._count_visit)

    def after(self, cycles: int) -> float:
        """Return the work so far, in residuals on the finest grid. Ask after every cycle."""
        method, in_place = self._method, self._is_in_place
        total = cycles * self._visit(method.cycle, 0, from_zero=not in_place)
        if cycles and in_place and not method.pre and self._levels:
            total += self._smoothing(0, method.post)
        if not in_place:
            total += cycles * self._cells[0] * (self._residual + self._fields)
        if method.krylov == "fgmres":
            most = method.krylov_steps or cycles
            kept = sum(min(k, most) if self._varies else k % (RESTART + 1) for k in range(cycles))
            vectors = 3 * kept + 2 * cycles
            total += self._cells[0] * (cycles * self._residual + vectors * self._fields)
        for level, cells in zip(self._levels, self._cells, strict=False):
            total -= level.skipped_sweeps() * self._sweep * cells
        return total / (self._unit * self._cells[0])

    def _count_visit(self, cycle: str, depth: int, from_zero: bool) -> float:
        cells = self._cells[depth]
        if depth == len(self._levels):
            return self._direct(depth, self._fields) if from_zero or not depth else 0
        below = sum(
            self._visit(visit, depth + 1, from_zero=number == 0)
            for number, visit in enumerate(COARSE_VISITS[cycle])
        )
        around = self._transfers + self._residual * (not from_zero)
        return self._smoothing(depth, self._method.gamma) + cells * around + below

    def _smoothing(self, depth: int, steps: int) -> float:
        method, cells = self._method, self._cells[depth]
        step: float = cells * (self._residual + self._step + self._fields)
        if method.relaxation == BRAESS_SARAZIN:
            sweeps = cells * (1 + self._sweep * (method.schur_sweeps - 1))
            step += self._direct(depth, 1) if method.schur == "exact" else sweeps
        return steps * step

    def _direct(self, depth: int, fields: int) -> float:
        """Count two triangular solves with banded factors."""
        unknowns = fields * self._cells[depth]
        return 2 * unknowns**2 / max(self._grids[depth].cells)


def _residual_cost(dim: int, varies: bool) -> int:
    """Return the multiplications a cell of a residual, in a material that `varies` or not."""
    return dim * (2 * dim + 1) + 4 * dim + 1 + 4 * dim * (dim - 1) * varies


def _schur_stencil(stencil: set[Offset], dim: int) -> set[Offset]:
    """B D⁻¹ Bᵀ reaches one cell further than D⁻¹, along one axis at a time."""
    return {
        tuple(o + step * (axis == k) for k, o in enumerate(offset))
        for offset, axis, step in product(stencil, range(dim), (-1, 0, 1))
    }
