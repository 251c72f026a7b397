"""The levels of a multigrid method, and the cycle that runs over them."""

from copy import copy
from typing import Self

import numpy as np

from bsr_cli.mac.assembly import assemble, join, split
from bsr_cli.mac.axis import volumes
from bsr_cli.model.arrays import Array, norm
from bsr_cli.model.choices import COARSE_VISITS
from bsr_cli.model.grid import Grid
from bsr_cli.model.method import Method
from bsr_cli.model.resolution import is_compiled_on, smoother_on
from bsr_cli.multigrid.coarsening import grid_sequence
from bsr_cli.multigrid.direct import DirectSolver
from bsr_cli.multigrid.level import Level, State
from bsr_cli.multigrid.memory import hierarchy_bytes, require_memory
from bsr_cli.multigrid.sparse import SparseLevel


class Hierarchy:
    """Levels from fine to coarse, on a box whose longest side is 1.

    The finest level's vectors are in double precision, whatever the method's `precision`.
    """

    def __init__(self, grid: Grid, compliance: float, method: Method) -> None:
        self.method, self._compliance = method, compliance
        self._smoother = smoother_on(method, grid)
        self._compiled = is_compiled_on(method, grid)
        grids = grid_sequence(grid, method)
        require_memory(hierarchy_bytes(grids, method), grid)
        self.levels = [self._level(grids[depth:], depth == 0) for depth in range(len(grids))]
        bottom, single = grids[-1], self.levels[-1].zeros().dtype == np.float32
        self._direct = DirectSolver(
            assemble(bottom, compliance).matrix(), volumes(bottom, grid.dim), compliance, single
        )

    def measure(self, x: Array | None, b: Array) -> State:
        """The state at x on the finest level, with its residual's norm."""
        level = self.levels[0]
        if x is None or len(self.levels) == 1:
            return State(x, None, norm(b if x is None else level.residual(x, b)))
        return level.relax(x, b, 0, None, restrict=True)

    def prepare(self, state: State, b: Array) -> State:
        """A cycle without pre-smoothing counts on the one before it, so smooth for the first."""
        if self.method.pre or len(self.levels) == 1:
            return state
        return self.levels[0].relax(state.x, b, self.method.post, None, restrict=True)

    def cycle(self, state: State, b: Array, with_norm: bool = True) -> State:
        """One cycle on the finest level."""
        if len(self.levels) == 1:
            return self.measure(self.precondition(b), b)
        return self._cycle(self.method.cycle, 0, state, b, restrict=with_norm)

    def precondition(self, b: Array) -> Array:
        """One cycle from zero, as a new vector."""
        x = self._cycle(self.method.cycle, 0, State(), b, restrict=False).x
        assert x is not None
        return x

    def _cycle(self, cycle: str, depth: int, state: State, b: Array, restrict: bool) -> State:
        level, pre, post = self.levels[depth], self.method.pre, self.method.post
        if level is self.levels[-1]:
            return State(self._solve_directly(b)) if state.x is None else state
        if pre or state.coarse_load is None:
            state = level.relax(state.x, b, pre, None, restrict=True)
        assert state.coarse_load is not None
        coarse, visits = State(), COARSE_VISITS[cycle]
        for number, visit in enumerate(visits, 1):
            # Without pre-smoothing, the end of a visit can restrict for the next.
            for_next = pre == 0 and number < len(visits)
            coarse = self._cycle(visit, depth + 1, coarse, state.coarse_load, for_next)
        return level.relax(state.x, b, post, coarse.x, restrict)

    def coarser(self) -> Self:
        """The hierarchy that starts one level further down."""
        other = copy(self)
        grids = [level.grid for level in self.levels[1:]]
        other.levels = [self._level(grids, finest=True), *self.levels[2:]]
        return other

    def _solve_directly(self, b: Array) -> Array:
        level = self.levels[-1]
        return level.iterate_from(split(self._direct.solve(join(level.fields(b))), level.grid))

    def _level(self, grids: list[Grid], finest: bool) -> Level:
        grid, coarser = grids[0], grids[1] if len(grids) > 1 else None
        arguments = (grid, coarser, self._compliance, self.method, self._smoother)
        if not self._compiled or (finest and coarser is None):
            return SparseLevel(*arguments)
        from bsr_cli.multigrid.compiled import CompiledLevel  # Numba is slow to import

        return CompiledLevel(*arguments, finest)
