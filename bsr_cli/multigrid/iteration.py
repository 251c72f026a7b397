"""The iterations around a cycle, and the judgement of when and how they ended."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from bsr_cli.model.arrays import Array, dot, norm
from bsr_cli.model.choices import Status
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.memory import RESTART

_WINDOW = 5  # cycles
_BLOW_UP = 1e6

Progress = Callable[[int, float], object]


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


def iterate(hierarchy: Hierarchy, x: Array, b: Array, depth: int = 0) -> Iterator[float]:
    """Improve x in place without end. Yields ‖b − L x‖ at the start and after each cycle."""
    accelerated = hierarchy.method.krylov == "fgmres"
    return (_flexible_gmres if accelerated else _plain_cycles)(hierarchy, x, b, depth)


def _plain_cycles(hierarchy: Hierarchy, x: Array, b: Array, depth: int) -> Iterator[float]:
    # The cycle sees each residual in units of the one before, which single precision can hold.
    level, unit = hierarchy.levels[depth], 1.0
    residual, size = level.advance(x, b, None, 0, unit)
    while True:
        yield size
        step = hierarchy.cycle(residual, depth)
        length, unit = unit, size or unit
        residual, size = level.advance(x, b, step, length, unit)


def _flexible_gmres(hierarchy: Hierarchy, x: Array, b: Array, depth: int) -> Iterator[float]:
    """In its conjugate-residual form, which has the true residual at hand after every cycle."""
    level = hierarchy.levels[depth]
    zero = level.zeros()
    kept: list[tuple[Array, Array]] = []  # steps z, and their orthonormal images −L z
    while True:
        residual = level.residual(x, b)
        size = norm(residual)
        yield size
        if size == 0:
            continue
        step = hierarchy.cycle((residual / size).astype(level.dtype), depth).astype(float)
        image = level.residual(step, zero)
        for old_step, old_image in kept:
            overlap = dot(image, old_image)
            step -= overlap * old_step
            image -= overlap * old_image
        if (length := norm(image)) > 0:
            step /= length
            image /= length
            x -= dot(residual, image) * step
        kept = [*kept, (step, image)] if len(kept) < RESTART else []


def follow(
    norms: Iterator[float],
    tol: float,
    max_cycles: int,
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
        if status := _status(residuals, tol, max_cycles):
            return History(status, tuple(residuals))


def _status(residuals: list[float], tol: float, max_cycles: int) -> Status | None:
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
