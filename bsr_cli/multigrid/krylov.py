"""The Krylov methods around a cycle. Each takes the cycle's correction, and moves x."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from bsr_cli.multigrid.level import System
from bsr_cli.support.arrays import Array

RESTART = 30  # steps, for one material
_BLOCK = 8  # steps that are taken out of a new one together; one by one costs thrice the traffic
_CANCELLED = 0.05  # an image with less than this left of its squares is orthogonalised again
_RESCALED_FALL = 1e-6  # of the residual, after which CG leaves the scale of x alone
_STALLED = 0.9  # a residual over the one before it


class Krylov(Protocol):
    def step(self, x: Array, z: Array, residual: Array, size: float, with_residual: bool) -> None:
        """Move x along the correction z, as far as suits its residual of this norm.

        z is kept. The residual may be overwritten, and is that of the new x if `with_residual`.
        """


class FlexibleCG:
    """Conjugate gradients for a cycle that is not quite linear, with one direction kept.

    From zero, plain CG keeps x orthogonal to its residual. The work of the loads, such as the
    reaction of a plate, then has the square of the error. Here rescaling x restores that.
    """

    def __init__(self, system: System, from_zero: bool) -> None:
        self._system, self._from_zero = system, from_zero
        self._last: _Direction | None = None
        self._loads: list[Array] = []  # the first residual, while x is rescaled
        self._first_size = 0.0

    def step(self, x: Array, z: Array, residual: Array, size: float, with_residual: bool) -> None:
        system = self._system
        if self._from_zero:
            self._from_zero, self._loads, self._first_size = False, [residual.copy()], size
        elif size < _RESCALED_FALL * self._first_size:
            self._loads = []
        if last := self._last:
            system.axpy(z, system.work(z, [last.image]) / last.squares, [last.z])
        self._last = last = None  # the next image needs its memory
        image = system.image(z)
        negated, overlap = system.work(z, [image, residual])
        if not negated < 0:
            return
        self._last, length = _Direction(z, image, -negated, size), np.array([overlap / -negated])
        system.axpy(x, length, [z])
        system.axpy(residual, length, [image])
        if self._loads:
            unbalanced, work = system.work(x, [residual, *self._loads])
            growth = unbalanced / (work - unbalanced)  # x·r over x·Ax
            system.axpy(x, np.array([growth]), [x])
            system.axpy(residual, np.array([growth, -growth]), [residual, *self._loads])


class _Direction(NamedTuple):
    z: Array
    image: Array  # −L z
    squares: float  # of the image, or for CG the energy of z
    size: float  # of the residual that it was for


class GCR:
    """Flexible GMRES in the form of generalised conjugate residuals, with an x at every step.

    It keeps its last `kept_steps` directions, each until the residual has fallen by `reach`.
    Without that number, it restarts.
    """

    def __init__(self, system: System, kept_steps: int | None, reach: float = math.inf) -> None:
        self._system, self._kept_steps, self._reach = system, kept_steps, reach
        self._kept = list[_Direction]()

    def step(self, x: Array, z: Array, residual: Array, size: float, with_residual: bool) -> None:
        system, image = self._system, self._system.image(z)
        for _ in range(2):
            removed = self._orthogonalise(z, image)
            squares, overlap = system.dots(image, [image, residual])
            if squares > _CANCELLED * removed:
                break
        if not squares > 0:
            return
        # Rounding brings back residual along the old images, which no new step can remove.
        stalled = self._kept and size > _STALLED * self._kept[-1].size
        self._kept.append(_Direction(z, image, squares, size))
        steps = self._kept if stalled else self._kept[-1:]
        coefficients = (
            self._coefficients(residual, steps) if stalled else np.array([overlap / squares])
        )
        system.axpy(x, -coefficients, [each.z for each in steps])
        if with_residual:
            system.axpy(residual, -coefficients, [each.image for each in steps])
        self._truncate(size)

    def _orthogonalise(self, z: Array, image: Array) -> float:
        """Take the old steps out of a new one, and return the squares that its image lost."""
        removed = 0.0
        for first in range(0, len(self._kept), _BLOCK):
            block = self._kept[first : first + _BLOCK]
            coefficients = self._coefficients(image, block)
            self._system.axpy(z, -coefficients, [old.z for old in block])
            self._system.axpy(image, -coefficients, [old.image for old in block])
            removed += float(coefficients**2 @ [old.squares for old in block])
        return removed

    def _coefficients(self, vector: Array, steps: list[_Direction]) -> Array:
        """Return how much of each step's image the vector holds."""
        overlaps = self._system.dots(vector, [each.image for each in steps])
        return overlaps / np.array([each.squares for each in steps])

    def _truncate(self, size: float) -> None:
        if self._kept_steps:
            recent = self._kept[-self._kept_steps :]
            self._kept = [old for old in recent if old.size <= self._reach * size]
        elif len(self._kept) > RESTART:
            self._kept = []
