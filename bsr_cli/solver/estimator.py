"""The error of an iterate, from how the iteration moves it.

A cycle removes most of the error, so the change that it makes measures the error well. What is
still to come is the rest of a geometric series.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.solver.gauge import Estimate, Gauge, Reading

_LEAST_RATE, _MOST_RATE = 0.2, 0.99
LOOK_BACK = 5  # in a material that varies, to an iterate with this multiple of the residual
_MOST_READINGS = 30


class Estimator:
    """`steps` has the change behind each estimate so far, and `to_come` the last one's series."""

    def __init__(self, iteration: Iteration, gauge: Gauge) -> None:
        self._iteration, self._gauge = iteration, gauge
        self._varies = iteration.system.body.medium is not None
        # Of the last iterates, each with the iteration's `progress`.
        self._readings: deque[tuple[Reading, float]] = deque(
            maxlen=_MOST_READINGS if self._varies else 2
        )
        self.steps: list[Array] = []
        self.to_come: Array = np.zeros(0)

    def watch(self) -> None:
        """Take a reading of the present iterate."""
        self._readings.append((self._read(self._iteration.result()), self._iteration.progress))

    def look_away(self) -> None:
        self._readings.clear()

    def least_residual(self) -> float:
        """What rounding leaves of ‖b − L x‖; zero if the iterate was not watched."""
        return self._gauge.least_residual(self._readings[-1][0]) if self._readings else 0

    def assess(self, residuals: list[float]) -> Estimate:
        """The errors of the iterate that was last watched."""
        sizes, noise = self._gauge.sizes_and_noise(self._readings[-1][0])
        if residuals[-1] == 0:
            step = to_come = 0 * sizes
        else:
            step, to_come = self._by_the_way_gone() or self._by_one_cycle(residuals)
        self.steps.append(step)
        self.to_come = np.where(
            step <= noise, np.minimum(step, to_come), to_come
        )  # noise has no rate
        return Estimate(sizes, np.maximum(self.to_come, noise), noise)

    def _by_the_way_gone(self) -> tuple[Array, Array] | None:
        """Where the material varies, a cycle may barely touch some errors that GMRES removes."""
        latest, progress = self._readings[-1]
        for earlier, was in reversed(self._readings) if self._varies else ():
            if was > LOOK_BACK * progress:
                moved = self._gauge.change(latest - earlier)
                return moved, moved * max(2 * progress / was, _LEAST_RATE)
        return None

    def _by_one_cycle(self, residuals: list[float]) -> tuple[Array, Array]:
        # A Krylov step may be short although the error is large, so there ask the next cycle.
        if ahead := len(self._readings) < 2 or self._iteration.is_krylov:
            step = self._gauge.change(self._read(self._iteration.correction()))
        else:
            step = self._gauge.change(self._readings[-1][0] - self._readings[-2][0])
        rate: Array | float = min((b / a for a, b in pairwise(residuals[-3:]) if a), default=0.5)
        if self.steps:
            rate = step / np.maximum(self.steps[-1], 1e-300)
        rate = np.clip(rate, _LEAST_RATE, _MOST_RATE)
        return step, step * (1 if ahead else rate) / (1 - rate)

    def _read(self, x: Array) -> Reading:
        return self._gauge.read(self._iteration.system.with_walls(x))
