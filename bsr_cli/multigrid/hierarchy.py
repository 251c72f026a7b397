"""The levels of a multigrid method, and the cycle that runs over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bsr_cli.mac.assembly import join, split
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.multigrid.direct import DirectSolver
from bsr_cli.multigrid.krylov import GCR, Krylov
from bsr_cli.multigrid.level import Level, State, System, VectorLayout
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import COARSE_VISITS

_SINGLE_REACH = 300  # in single precision, a step misleads once the residual has fallen this far


class Hierarchy(ABC):
    """A system, and the levels whose cycle approximates its inverse."""

    takes_first_step_whole = False  # in GCR, since on a beam it must raise the residual
    takes_a_guess = False  # since its cycle is slow to carry the walls' motion inward
    measured_fall = 0  # if not zero, the residual is only updated until it has fallen this far

    def __init__(self, system: System, plan: Plan) -> None:
        self.system, self.plan, self.method = system, plan, plan.method

    @property
    def misses_errors(self) -> bool:
        """Whether a cycle may barely touch some errors, which only the Krylov method removes."""
        return self.plan.aggregates or self.system.body.medium is not None

    @abstractmethod
    def precondition(self, b: Array) -> Array:
        """Return the result of one cycle from zero, as a new vector."""

    @abstractmethod
    def krylov(self, kept_steps: int | None, from_zero: bool) -> Krylov:
        """Return the Krylov method that suits the cycle."""

    @abstractmethod
    def describe_levels(self) -> list[str]:
        """Return the size of each level, and how it is treated."""

    def residual_norm(self, x: Array, b: Array) -> float:
        return self.system.norm(self.system.residual(x, b))


def describe_grid(body: Body) -> str:
    return f"{' × '.join(map(str, body.grid.cells))} cells, {body.unknowns:,} unknowns"


class GridHierarchy(Hierarchy):
    """Levels from fine to coarse, and below them the coarsest grid with its direct solver.

    `system` is what an iteration solves. If it is the finest level, a cycle can move x in place.
    Otherwise the levels only approximate it, and the cycle finds corrections for its residuals.
    """

    def __init__(
        self,
        system: System,
        levels: list[Level],
        coarsest: VectorLayout,
        direct: DirectSolver,
        plan: Plan,
    ) -> None:
        super().__init__(system, plan)
        self.levels, self.layouts = levels, [*levels, coarsest]  # of every grid
        self.takes_first_step_whole = not system.body.is_enclosed
        self.works_in_place = bool(levels) and system is levels[0]
        self.iterates_in_place = self.works_in_place and plan.method.krylov == "none"
        self.direct, self._solve_directly = direct, _in_layout_of(coarsest, direct)

    def restrict_residual(self, x: Array, b: Array) -> State:
        """Return the state at x on the finest level, with the norm of its residual."""
        return self.levels[0].smooth_and_transfer(x, b, 0, None, restrict=True)

    def residual_norm(self, x: Array, b: Array) -> float:
        if self.works_in_place:  # that needs no vector for the residual
            return self.restrict_residual(x, b).residual_norm
        return super().residual_norm(x, b)

    def krylov(self, kept_steps: int | None, from_zero: bool) -> Krylov:
        return GCR(
            self.system, kept_steps, _SINGLE_REACH if self.plan.dtype is np.float32 else np.inf
        )

    def describe_levels(self) -> list[str]:
        ways = [*[self.plan.backend_in_words] * len(self.levels), "solved directly"]
        sizes = (describe_grid(layout.body) for layout in self.layouts)
        return [f"{size}, {way}" for size, way in zip(sizes, ways, strict=True)]

    def initial_smoothing(self, state: State, b: Array) -> State:
        """Smooth once before the first cycle, if the method has post-smoothing only."""
        if self.method.pre:
            return state
        return self.levels[0].smooth_and_transfer(state.x, b, self.method.post, None, restrict=True)

    def cycle(self, state: State, b: Array, with_norm: bool = True) -> State:
        """Run one cycle on the finest level, in place."""
        return self._cycle(self.method.cycle, 0, state, b, restrict=with_norm)

    def precondition(self, b: Array) -> Array:
        x = self.cycle(State(), b, with_norm=False).x
        assert x is not None
        return x

    def _cycle(self, cycle: str, depth: int, state: State, b: Array, restrict: bool) -> State:
        if depth == len(self.levels):
            return State(self._solve_directly(b)) if state.x is None else state
        level, pre, post = self.levels[depth], self.method.pre, self.method.post
        if pre or state.coarse_rhs is None:
            state = level.smooth_and_transfer(state.x, b, pre, None, restrict=True)
        assert state.coarse_rhs is not None
        coarse, visits = State(), COARSE_VISITS[cycle]
        for number, visit in enumerate(visits, 1):
            # Without pre-smoothing, the end of a visit can restrict for the next.
            for_next = pre == 0 and number < len(visits)
            coarse = self._cycle(visit, depth + 1, coarse, state.coarse_rhs, for_next)
        return level.smooth_and_transfer(state.x, b, post, coarse.x, restrict)


def _in_layout_of(layout: VectorLayout, solver: DirectSolver) -> Callable[[Array], Array]:
    """Return a direct solve on a layout's vectors. The way in and out of them is found once."""
    body, like = layout.body, layout.zeros()
    places = join(layout.fields(np.arange(like.size, dtype=float).reshape(like.shape))).astype(int)
    numbers = layout.pack(split(np.arange(1.0, body.unknowns + 1), body))
    sources, signs = np.abs(numbers).astype(int) - 1, np.sign(numbers)

    def solve(b: Array) -> Array:
        return np.multiply(solver.solve(b.take(places)).take(sources), signs, dtype=like.dtype)

    return solve
