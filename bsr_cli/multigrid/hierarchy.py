"""The levels of a multigrid method, and the cycle that runs over them."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from bsr_cli.mac.assembly import join, split
from bsr_cli.mac.media import coarsened, for_the_cycle
from bsr_cli.method.method import Method
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.multigrid.coarsening import grid_sequence
from bsr_cli.multigrid.direct import DirectSolver
from bsr_cli.multigrid.level import Level, SparseLevel, State, System, size_of
from bsr_cli.multigrid.resources import hierarchy_bytes, require_memory
from bsr_cli.support.arrays import Array, norm
from bsr_cli.support.constants import COARSE_VISITS


class Hierarchy:
    """Levels from fine to coarse, on a box whose longest side is 1.

    `system` is what an iteration solves. For one material it is the finest level, whose vectors
    are then in double precision whatever the method's `precision`. For a material that varies it
    may stand apart, and the cycle only finds corrections.
    """

    def __init__(self, body: Body, method: Method) -> None:
        self.method, self.plan = method, Plan.of(method, body.grid, body.medium)
        grids = grid_sequence(body.grid, self.plan)
        if len(grids) == 1:
            self.plan = replace(self.plan, compiled=False)
        require_memory(hierarchy_bytes(grids, self.plan, body.medium), body.grid)
        self._floor = (method.compliance_floor or 0) if body.medium and len(grids) > 1 else 0
        bodies = [for_the_cycle(body, self._floor, self.plan.real)]
        for grid in grids[1:]:
            bodies.append(coarsened(bodies[-1], grid))
        self.levels = [self._level(bodies[depth:], depth == 0) for depth in range(len(bodies))]
        self.system = self._system(body)
        self._direct = DirectSolver(bodies[-1], self.plan.real is np.float32)
        self._solve_directly = _in_layout_of(self.levels[-1], self._direct)

    def measure(self, x: Array | None, b: Array) -> State:
        """The state at x on the finest level, with its residual's norm."""
        level = self.levels[0]
        if x is None or len(self.levels) == 1:
            return State(x, None, norm(b if x is None else level.residual(x, b)))
        return level.relax(x, b, 0, None, restrict=True)

    def residual_norm(self, x: Array, b: Array) -> float:
        """Of the system, in its own norm."""
        if self.system.body.medium is None:
            return self.measure(x, b).residual_norm
        return size_of(self.system, self.system.residual(x, b))

    def prepare(self, state: State, b: Array) -> State:
        """A cycle without pre-smoothing counts on the one before it, so smooth for the first."""
        if self.method.pre or len(self.levels) == 1:
            return state
        return self.levels[0].relax(state.x, b, self.method.post, None, restrict=True)

    def cycle(self, state: State, b: Array, with_norm: bool = True) -> State:
        """One cycle on the finest level."""
        if len(self.levels) == 1:
            if state.x is None:
                return self.measure(self.precondition(b), b)
            return self.measure(state.x + self.precondition(self.levels[0].residual(state.x, b)), b)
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
        bodies = [level.body for level in self.levels[1:]]
        other.levels = [self._level(bodies, finest=True), *self.levels[2:]]
        other.system = other.levels[0]
        other._solve_directly = _in_layout_of(other.levels[-1], self._direct)
        return other

    def _system(self, body: Body) -> System:
        if body.medium and self.plan.compiled:
            from bsr_cli.multigrid.compiled.level import CompiledSystem

            return CompiledSystem(body, self.plan)
        return SparseLevel(body, None, self.plan) if self._floor else self.levels[0]

    def _level(self, bodies: list[Body], finest: bool) -> Level:
        body, coarser = bodies[0], bodies[1] if len(bodies) > 1 else None
        if not self.plan.compiled or (finest and coarser is None):
            return SparseLevel(body, coarser, self.plan)
        from bsr_cli.multigrid.compiled.level import CompiledLevel  # Numba is slow to import

        return CompiledLevel(body, coarser, self.plan, finest)


def _in_layout_of(level: Level, solver: DirectSolver) -> Callable[[Array], Array]:
    """It runs many times a cycle, so the way in and out of the level's layout is found once."""
    body, like = level.body, level.zeros()
    places = join(level.fields(np.arange(like.size, dtype=float).reshape(like.shape))).astype(int)
    numbers = level.iterate_from(split(np.arange(1.0, body.unknowns + 1), body))
    sources, signs = np.abs(numbers).astype(int) - 1, np.sign(numbers)
    return lambda b: np.multiply(
        solver.solve(b.take(places)).take(sources), signs, dtype=like.dtype
    )
