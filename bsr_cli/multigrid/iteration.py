"""The iterations around a cycle: plain repetition, and generalised conjugate residuals (GCR)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.level import State, size_of
from bsr_cli.multigrid.resources import steps_that_fit
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import Status

RESTART = 30  # steps, for one material
_SINGLE_REACH = 300  # in single precision, a step misleads once the residual has fallen this far
_BLOCK = 8  # steps that are taken out of a new one together; one by one costs thrice the traffic
_CANCELLED = 0.05  # an image with less than this left of its squares is orthogonalised again
_STALLED = 0.9  # a residual over the one before it


class _Step(NamedTuple):
    z: Array
    image: Array  # −L z, orthogonal to those before it
    squares: float  # of the image
    size: float  # of the residual that it was for


class Directions:
    """The steps taken so far."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._system, self._plan = hierarchy.system, hierarchy.plan
        self._zero = self._system.zeros()
        self._kept: list[_Step] = []
        self._most = hierarchy.method.krylov_steps or steps_that_fit(
            self._system.body.grid, self._plan
        )

    def step(self, x: Array, z: Array, residual: Array, size: float, with_residual: bool) -> None:
        """Move x along the correction z, as far as suits its residual of this norm.

        z is kept. The residual may be overwritten, and is that of the new x if `with_residual`.
        """
        system, image = self._system, self._system.residual(z, self._zero)
        for _ in range(2):
            removed = self._orthogonalise(z, image)
            squares, overlap = system.dots(image, [image, residual])
            if squares > _CANCELLED * removed:
                break
        if not squares > 0:
            return
        # Rounding brings back residual along the old images, which no new step can remove.
        stalled = self._kept and size > _STALLED * self._kept[-1].size
        self._kept.append(_Step(z, image, squares, size))
        steps = self._kept if stalled else self._kept[-1:]
        shares = self._shares(residual, steps) if stalled else np.array([overlap / squares])
        system.add(x, -shares, [each.z for each in steps])
        if with_residual:
            system.add(residual, -shares, [each.image for each in steps])
        self._forget(size)

    def _orthogonalise(self, z: Array, image: Array) -> float:
        """Take the old steps out of a new one. Returns the squares that its image has lost."""
        removed = 0.0
        for first in range(0, len(self._kept), _BLOCK):
            block = self._kept[first : first + _BLOCK]
            shares = self._shares(image, block)
            self._system.add(z, -shares, [old.z for old in block])
            self._system.add(image, -shares, [old.image for old in block])
            removed += float(shares**2 @ [old.squares for old in block])
        return removed

    def _shares(self, vector: Array, steps: list[_Step]) -> Array:
        """How much of each step's image the vector holds."""
        overlaps = self._system.dots(vector, [each.image for each in steps])
        return overlaps / np.array([each.squares for each in steps])

    def _forget(self, size: float) -> None:
        if self._system.body.medium:
            reach = _SINGLE_REACH if self._plan.real is np.float32 else math.inf
            self._kept = [old for old in self._kept[-self._most :] if old.size <= reach * size]
        elif len(self._kept) > RESTART:
            self._kept = []


WINDOW = 5  # cycles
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
        self._hierarchy, self.system, self._b = hierarchy, hierarchy.system, b
        self._x, self.goal, self.load = (
            start,
            goal,
            size_of(self.system, b) if load is None else load,
        )
        self.is_krylov = hierarchy.method.krylov == "fgmres"
        self.progress = math.nan  # for corrections, the norm of the residual that drives them
        self._correction: Array | None = None
        self._residual: Array | None = None  # that the next correction is for

    def result(self) -> Array:
        return self.system.zeros() if self._x is None else self._x

    def correction(self) -> Array:
        """What a cycle would add to the present x."""
        if self._correction is None:
            residual = self._residual
            if residual is None:
                residual = self.system.residual(self.result(), self._b)
            self._correction = self._hierarchy.precondition(residual)
        return self._correction

    def norms(self) -> Iterator[float]:
        """‖b − L x‖ at the start and after each cycle, without end."""
        in_place = not self.is_krylov and self.system.body.medium is None
        for size in self._plain_cycles() if in_place else self._corrections():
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

    def _corrections(self) -> Iterator[float]:
        """Corrections from the cycle, added as they are or by flexible GMRES."""
        system, directions = self.system, Directions(self._hierarchy)
        self._x = x = self.result()
        updated = None
        for cycle in count():
            residual = system.residual(x, self._b)
            size = size_of(system, residual)
            # Past the goal, the true residual may be all rounding, which would misguide the steps.
            self._residual = residual = residual if updated is None or size > self.goal else updated
            self.progress = size if residual is not updated else size_of(system, residual)
            yield size
            # The first step on a beam must raise the residual, so it is taken whole.
            if not self.is_krylov or (cycle == 0 and not system.body.is_enclosed):
                system.add(x, np.ones(1), [self.correction()])
            else:
                updated = residual if size <= self.goal else None
                directions.step(x, self.correction(), residual, self.progress, updated is not None)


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


def residual_rule(
    residuals: list[float], tol: float, max_cycles: int, window: int = WINDOW
) -> Status | None:
    """The paper's rule, and the signs of failure."""
    latest = residuals[-1]
    if latest <= tol:
        return "converged"
    if not math.isfinite(latest) or latest > _BLOW_UP * min(residuals):
        return "diverged"
    # Compare two runs of cycles, because a residual may swing, or rise before it falls.
    if len(residuals) >= 2 * window:
        older, recent = residuals[-2 * window : -window], residuals[-window:]
        if min(recent) > max(older) and latest > 10 * min(residuals):
            return "diverged"
        rising = all(earlier < later for earlier, later in pairwise(recent))
        if not rising and 0.999 * min(older) < min(recent) <= max(older) < 2 * min(recent):
            return "stagnated"
    return "max_cycles" if len(residuals) > max_cycles else None
