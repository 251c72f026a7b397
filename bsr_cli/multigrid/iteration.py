"""The iterations around a cycle, and the judgement of when and how they ended."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from bsr_cli.model.arrays import Array, dot, norm
from bsr_cli.model.choices import Status
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.level import State

_RESTART = 30  # directions that flexible GMRES keeps
_WINDOW = 5  # cycles
_BLOW_UP = 1e6

Progress = Callable[[int, float], object]
Rule = Callable[[list[float]], Status | None]  # from the residuals so far; None to go on


@dataclass(frozen=True)
class History:
    status: Status
    residuals: tuple[float, ...]  # relative; the first is that of the start

    @property
    def cycles(self) -> int:
        return len(self.residuals) - 1

    @property
    def factor(self) -> float:
        """The mean reduction a cycle, (‖r_k‖ / ‖r_0‖)^(1/k)."""
        if self.cycles == 0:
            return 0.0
        return float((self.residuals[-1] / self.residuals[0]) ** (1 / self.cycles))


class Iteration:
    """Cycles on L x = b, plain or inside flexible GMRES. The start may be overwritten.

    `goal` is the residual norm at which the caller expects to stop, and `load` is ‖b‖.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        b: Array,
        start: Array | None = None,
        goal: float = 0,
        load: float | None = None,
    ) -> None:
        self._hierarchy, self.level, self._b = hierarchy, hierarchy.levels[0], b
        self._x, self.goal, self.load = start, goal, norm(b) if load is None else load
        self.is_krylov = hierarchy.method.krylov == "fgmres"
        self._correction: Array | None = None
        self._residual: Array | None = None  # that GMRES works on

    def result(self) -> Array:
        return self.level.zeros() if self._x is None else self._x

    def correction(self) -> Array:
        """What a cycle would add to the present x."""
        if self._correction is None:
            residual = self._residual
            if residual is None:
                residual = self.level.residual(self.result(), self._b)
            size = norm(residual) or 1.0  # single precision has a narrow range
            self._correction = self._hierarchy.precondition(residual / size)
            self._correction *= size
        return self._correction

    def norms(self) -> Iterator[float]:
        """‖b − L x‖ at the start and after each cycle, without end."""
        for size in self._flexible_gmres() if self.is_krylov else self._plain_cycles():
            self._correction = None
            yield size

    def _plain_cycles(self) -> Iterator[float]:
        hierarchy, b = self._hierarchy, self._b
        state = State(None, None, self.load) if self._x is None else hierarchy.measure(self._x, b)
        yield (size := state.residual_norm)
        state, rates = hierarchy.prepare(state, b), [0.0]
        while True:
            if self._correction is not None:  # finding it has overwritten the coarse load
                state = hierarchy.measure(state.x, b)
            # A cycle updates its residual, which then lacks the rounding error of x. So the norm
            # that ends the iteration, and each one once progress has slowed, is measured afresh.
            afresh = max(rates) >= 1 / 2 or 0 < max(rates[-2:]) * size <= self.goal
            state = hierarchy.cycle(state, b, with_norm=not afresh)
            if afresh or not self.goal < state.residual_norm < size / 2:
                state = hierarchy.measure(state.x, b)
            rates.append(state.residual_norm / (size or 1))
            self._x = state.x
            yield (size := state.residual_norm)

    def _flexible_gmres(self) -> Iterator[float]:
        """In conjugate-residual form, which has the true residual at hand after every cycle."""
        level, zero = self.level, self.level.zeros()
        self._x = x = self.result()
        kept: list[tuple[Array, Array]] = []  # steps z, and their orthonormal images −L z
        updated = None
        if (
            not level.body.is_sealed
        ):  # a beam's first step must raise the residual, so take it whole
            yield norm(level.residual(x, self._b))
            x += self.correction()
        while True:
            residual = level.residual(x, self._b)
            size = norm(residual)
            # Past the goal, the true residual may be all rounding, which would misguide the steps.
            if size <= self.goal and updated is not None:
                residual = updated
            self._residual = residual
            yield size
            step = self.correction() / (norm(residual) or 1)
            image = level.residual(step, zero)
            for old_step, old_image in kept:
                overlap = dot(image, old_image)
                step -= overlap * old_step
                image -= overlap * old_image
            if (length := norm(image)) > 0:
                step /= length
                image /= length
                share = dot(residual, image)
                x -= share * step
                updated = residual - share * image if size <= self.goal else None
            kept = [*kept, (step, image)] if len(kept) < _RESTART else []


def follow(
    norms: Iterator[float],
    rule: Rule,
    reference: float | None = None,
    progress: Progress | None = None,
) -> History:
    """Run an iteration until it has a status. Norms are relative to `reference`, or the first."""
    residuals: list[float] = []
    while True:
        size = next(norms)
        reference = reference or size or 1.0
        residuals.append(size / reference)
        if progress:
            progress(len(residuals) - 1, residuals[-1])
        if status := rule(residuals):
            return History(status, tuple(residuals))


def residual_rule(residuals: list[float], tol: float, max_cycles: int) -> Status | None:
    """The paper's rule, and the signs of failure."""
    latest = residuals[-1]
    if latest <= tol:
        return "converged"
    if not math.isfinite(latest) or latest > _BLOW_UP * min(residuals):
        return "diverged"
    # Compare two runs of cycles, because a residual may swing, or rise before it falls.
    if len(residuals) >= 2 * _WINDOW:
        older, recent = residuals[-2 * _WINDOW : -_WINDOW], residuals[-_WINDOW:]
        if min(recent) > max(older) and latest > 10 * min(residuals):
            return "diverged"
        rising = all(earlier < later for earlier, later in pairwise(recent))
        if not rising and 0.999 * min(older) < min(recent) <= max(older) < 2 * min(recent):
            return "stagnated"
    return "max_cycles" if len(residuals) > max_cycles else None
