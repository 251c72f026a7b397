"""Flexible GMRES in conjugate-residual form, which has an x and a true residual at every step."""

import math
from typing import NamedTuple

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.memory import steps_that_fit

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
