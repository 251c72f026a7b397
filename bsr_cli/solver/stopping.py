"""When a solve is done: its residual is small, and its answer has settled.

The residual alone can mislead. Most of ‖b‖ may be something that causes no strain, such as a rigid
motion of the walls or a hydrostatic load. A cycle removes most of the error, so the change that it
makes measures the error well.
"""

from itertools import pairwise

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import Status
from bsr_cli.multigrid.iteration import Iteration, residual_rule
from bsr_cli.solver.gauge import Estimate, Gauge, Reading

_LUCK = 4  # by how much a cycle may beat the one before it
_LEAST_RATE, _MOST_RATE = 0.2, 0.99
_ROUNDING_SPREAD = 8  # the residual may stall at this multiple of the least one
_BELOW_NOISE = 4
_MOST_NOISE = 100  # times the expected noise. Changes that stall above it are a failure.
_STALL = 3  # cycles without a smaller change


def error_goal(tol: float) -> float:
    """The relative error that each field must be under."""
    return min(1e3 * tol, 1e-2)


class AnswerRule:
    """A rule for `follow`. `estimate` is that of the last iterate, if it came close to the end."""

    def __init__(self, iteration: Iteration, gauge: Gauge, tol: float, max_cycles: int) -> None:
        self._iteration, self._gauge, self._level = iteration, gauge, iteration.level
        self._tol, self._max_cycles, self._load = tol, max_cycles, iteration.load or 1
        # A slender body moves far for its load, so rounding may keep its residual above `tol`.
        self._may_be_slender = bool(self._level.body.sides.free or self._level.body.sides.periodic)
        self._readings: list[Reading] = []  # of the last two iterates
        self._steps: list[Array] = []
        self._to_come: Array = np.zeros(3)  # what further cycles would change
        self.estimate: Estimate | None = None

    def __call__(self, residuals: list[float]) -> Status | None:
        latest, self.estimate = residuals[-1], None
        next_at_best = latest * min(latest / residuals[-2:][0], 1) / _LUCK if latest else 0
        if self._may_be_slender or next_at_best <= self._tol:
            self.watch()
        else:
            self._readings = []
        if not (latest <= self._tol or self._is_at_rounding(residuals)):
            # The first correction to a slender body is far larger than its load.
            first = int(self._may_be_slender and len(residuals) > 1)
            return residual_rule(residuals[first:], self._tol, self._max_cycles - first)
        estimate = self.assess(residuals)
        # The noise is a generous bound, so go well below it.
        unsettled = self._to_come > np.maximum(
            error_goal(self._tol) * estimate.sizes, estimate.noise / _BELOW_NOISE
        )
        if not unsettled.any():
            return "converged"
        steps = np.array(self._steps)[:, unsettled]
        if _have_stalled(steps, _STALL):
            noise = np.maximum(
                estimate.noise, 2 * np.max(self._steps[-_STALL:], axis=0) * unsettled
            )
            if np.all(noise <= _MOST_NOISE * estimate.noise):
                errors = np.where(unsettled, noise, estimate.errors)
                self.estimate = Estimate(estimate.sizes, errors, noise)
                return "converged"
            if _have_stalled(steps, 4 * _STALL):
                return "stagnated"
        return "max_cycles" if len(residuals) > self._max_cycles else None

    def watch(self) -> None:
        """Take a reading of the present iterate."""
        self._readings = [*self._readings[-1:], self._read(self._iteration.result())]

    def assess(self, residuals: list[float]) -> Estimate:
        """The errors of the last iterate that was watched."""
        latest = self._readings[-1]
        sizes, noise = self._gauge.sizes_and_noise(latest)
        # A Krylov step may be short although the error is large, so there ask the cycle itself.
        ahead = len(self._readings) < 2 or self._iteration.is_krylov
        if residuals[-1] == 0:
            step: Array = np.zeros(3)
        elif ahead:
            step = self._gauge.change(self._read(self._iteration.correction()))
        else:
            step = self._gauge.change(latest - self._readings[0])
        rate: Array | float = min((b / a for a, b in pairwise(residuals[-3:]) if a), default=0.5)
        if self._steps:
            rate = step / np.maximum(self._steps[-1], 1e-300)
        rate = np.clip(rate, _LEAST_RATE, _MOST_RATE)
        to_come = step * (1 if ahead else rate) / (1 - rate)  # a geometric series
        # Steps that are down to the noise have no rate.
        self._to_come = np.where(_BELOW_NOISE * step <= noise, step, to_come)
        self._steps.append(step)
        self.estimate = Estimate(
            sizes, np.maximum(np.where(step <= noise, 0, to_come), noise), noise
        )
        return self.estimate

    def _read(self, x: Array) -> Reading:
        return self._gauge.read(self._level.with_walls(x))

    def _is_at_rounding(self, residuals: list[float]) -> bool:
        """Whether the residual is as small as it can get, and `tol` is out of its reach."""
        if not self._may_be_slender or len(residuals) < 2:
            return False
        least = self._gauge.least_residual(self._readings[-1]) / self._load
        self._iteration.goal = self._load * max(self._tol, _ROUNDING_SPREAD * least)
        out_of_reach = least > self._tol or residuals[-1] > residuals[-2] / 2
        return residuals[-1] <= _ROUNDING_SPREAD * least < np.inf and out_of_reach


def _have_stalled(steps: Array, cycles: int) -> bool:
    return len(steps) > cycles and bool(np.all(steps[-cycles:] >= steps[:-cycles].min(axis=0)))
