"""The levels of a multigrid method, and the cycle that runs over them."""

from collections.abc import Callable

import numpy as np

from bsr_cli.mac.assembly import assemble, join, split
from bsr_cli.mac.axis import volumes
from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import COARSE_VISITS, Cycle
from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.method import Method
from bsr_cli.model.smoothers import Smoother
from bsr_cli.multigrid.coarsening import grid_sequence
from bsr_cli.multigrid.direct import ROUNDING, DirectSolver
from bsr_cli.multigrid.level import Level
from bsr_cli.multigrid.memory import hierarchy_bytes, require_memory
from bsr_cli.multigrid.sparse import SparseLevel


class Hierarchy:
    """Levels from fine to coarse, on a box whose longest side is 1."""

    def __init__(self, grid: Grid, compliance: float, method: Method) -> None:
        self.method = method
        smoother = method.smoother_on(grid)
        grids = grid_sequence(grid, method)
        require_memory(hierarchy_bytes(grids, method), grid)
        kind = _level_kind(grid, method)
        self.levels: list[Level] = [
            kind(fine, coarse, compliance, method, smoother)
            for fine, coarse in zip(grids, [*grids[1:], None], strict=True)
        ]
        bottom = grids[-1]
        rounding = float(np.finfo(self.levels[0].dtype).eps) + ROUNDING
        self._direct = DirectSolver(
            assemble(bottom, compliance).matrix(), volumes(bottom, grid.dim), compliance, rounding
        )

    def cycle(self, b: Array, depth: int = 0) -> Array:
        """One cycle from zero on the level at `depth`."""
        return self._cycle(self.method.cycle, depth, None, b)

    def _cycle(self, cycle: Cycle, depth: int, x: Array | None, b: Array) -> Array:
        level = self.levels[depth]
        if level is self.levels[-1]:
            return self._solve_directly(b) if x is None else x
        for _ in range(self.method.pre):
            x = level.smooth(x, b)
        coarse_b = level.restrict_residual(x, b)
        first, *later = COARSE_VISITS[cycle]
        coarse_x = self._cycle(first, depth + 1, None, coarse_b)
        for visit in later:
            coarse_x = self._cycle(visit, depth + 1, coarse_x, coarse_b)
        x = level.correct(x, coarse_x)
        for _ in range(self.method.post):
            x = level.smooth(x, b)
        return x

    def _solve_directly(self, b: Array) -> Array:
        level = self.levels[-1]
        x = self._direct.solve(join(level.fields(b)))
        return level.iterate_from(split(x.astype(b.dtype), level.grid))


def _level_kind(grid: Grid, method: Method) -> Callable[..., Level]:
    if not method.is_compiled_on(grid):
        return SparseLevel
    from bsr_cli.multigrid.compiled import CompiledLevel  # Numba is slow to import

    return CompiledLevel
