"""When a solve is done: its residual is small, and the bounds on its error have settled.

In one material, each cycle removes most of the error, and what is still to come is the rest of a
geometric series. Where the material varies, a cycle may barely touch some errors that GMRES removes
later. There the bound is how far the iterate has moved while the residual fell tenfold or
more, times the share of the error that such a fall leaves at worst.

The residual alone can mislead. Most of ‖b‖ may be something that causes no strain, such as a rigid
motion of the walls or a hydrostatic load.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bsr_cli.multigrid.iteration import WINDOW, Iteration, residual_rule
from bsr_cli.solver.norms import FieldNorms, Reading
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import Status

LOOK_BACK = 10  # the fall of the residual over which the movement is measured
_LEAST_RATE, _MOST_RATE = 0.2, 0.99
_MARGIN = 4  # on the series, since the rate varies from cycle to cycle and from cell to cell
# The error over the movement, after a tenfold fall and after any. It was 0.1 in the median of 600
# iterates on rough maps, and 0.33 in the 99th percentile.
_SHARE_LEFT, _LEAST_SHARE = 0.5, 0.1
_ABOVE_NOISE = 10


@dataclass(frozen=True)
class Estimate:
    """The norms of the fields and of their errors, laid out as `FieldNorms` has them."""

    sizes: Array
    errors: Array
    noise: Array  # what rounding typically leaves; `errors` are at least twice that

    @property
    def relative(self) -> float:
        return float(self._ratios.max())

    @property
    def worst(self) -> str:
        return ("displacement", "stress", "variation of the pressure")[self._ratios.argmax() % 3]

    @property
    def _ratios(self) -> Array:
        """A field that is zero as far as rounding can tell has no relative error."""
        return self.errors / np.where(self.sizes > _ABOVE_NOISE * self.noise, self.sizes, np.inf)


class Estimator:
    """Follows an iteration. `changes` has the change behind each estimate so far."""

    def __init__(self, iteration: Iteration, norms: FieldNorms) -> None:
        self._iteration, self._norms, self._system = iteration, norms, iteration.system
        self._readings: deque[Reading] = deque(maxlen=2)  # of the last iterates
        self._earlier: tuple[Array, float] | None = None  # an iterate, and its residual's norm
        self._has_looked_back = False
        self.changes: list[Array] = []
        self.bound: Array = np.zeros(0)  # of the last estimate, without the noise

    def watch(self) -> None:
        """Take a reading of the present iterate."""
        self._readings.append(self._read(self._iteration.result()))

    def skip(self) -> None:
        """Note that the present iterate is not read."""
        self._readings.clear()

    def remember(self) -> None:
        """Keep the present iterate, to measure the movement from."""
        x = self._iteration.result()
        kept = self._earlier[0] if self._earlier else self._system.zeros()
        np.copyto(kept, x)
        self._earlier = kept, self._iteration.progress

    def least_residual(self) -> float:
        """Return what rounding leaves of ‖b − L x‖, or zero if the iterate was not read."""
        return self._norms.least_residual(self._readings[-1]) if self._readings else 0

    def assess(self, residuals: list[float]) -> Estimate:
        """Estimate the errors of the iterate that was last read."""
        sizes, noise = self._norms.sizes_and_noise(self._readings[-1])
        if residuals[-1] == 0:
            change = bound = 0 * sizes
        elif not self._system.body.medium:
            change, bound = self._by_series(residuals)
        elif self._has_fallen_tenfold():
            change, bound = self._by_movement()
        elif self._has_looked_back and self._iteration.is_krylov:  # the last bound still holds
            return Estimate(sizes, np.maximum(self.bound, 2 * noise), noise)
        else:
            change, bound = self._by_one_cycle()
        self.changes.append(change)
        is_noise = change <= noise  # which has no rate
        self.bound = np.where(is_noise, np.minimum(change, bound), bound)
        return Estimate(sizes, np.maximum(self.bound, 2 * noise), noise)

    def _by_series(self, residuals: list[float]) -> tuple[Array, Array]:
        # A Krylov step may be short although the error is large, so there ask the next cycle.
        if ahead := len(self._readings) < 2 or self._iteration.is_krylov:
            change = self._norms.change(self._read(self._iteration.correction()))
        else:
            change = self._norms.change(self._readings[-1] - self._readings[-2])
        rate: Array | float = min((b / a for a, b in pairwise(residuals[-3:]) if a), default=0.5)
        if self.changes:
            rate = change / np.maximum(self.changes[-1], 1e-300)
        rate = np.clip(rate, _LEAST_RATE, _MOST_RATE)
        return change, _MARGIN * change * (1 if ahead else rate) / (1 - rate)

    def _has_fallen_tenfold(self) -> bool:
        return bool(self._earlier and self._earlier[1] >= LOOK_BACK * self._iteration.progress)

    def _by_movement(self) -> tuple[Array, Array]:
        assert self._earlier
        moved = np.subtract(self._earlier[0], self._iteration.result(), out=self._earlier[0])
        change, self._has_looked_back = self._distance(moved), True
        left = self._iteration.progress / self._earlier[1]
        self.remember()
        return change, change * max(_SHARE_LEFT * math.sqrt(LOOK_BACK * left), _LEAST_SHARE)

    def _by_one_cycle(self) -> tuple[Array, Array]:
        """Without a history, as after a warm start, assume that the cycle is at its slowest."""
        if not self._earlier:
            self.remember()
        change = self._distance(self._iteration.correction())
        return change, change / (1 - _MOST_RATE)

    def _read(self, x: Array) -> Reading:
        return self._norms.read(self._system.with_walls(x))

    def _distance(self, difference: Array) -> Array:
        return self._norms.distance(self._system.with_walls(difference))


_SPEED_UP = 4  # by how much a cycle may beat the one before it
_ROUNDING_SPREAD = 8  # the residual may stall at this multiple of the least one
_BELOW_NOISE = 4  # the noise is a generous bound, so the iteration goes this far below it
_MOST_NOISE = 100  # times the expected noise. Changes that stall above it are a failure.
_STALL = 3  # cycles without a smaller change


def error_goal(tol: float) -> float:
    """The relative error that each field must be under."""
    return min(1e3 * tol, 1e-2)


class AnswerRule:
    """A rule for `follow`. `estimate` is that of the last iterate, if its residual was small."""

    def __init__(
        self, iteration: Iteration, estimator: Estimator, tol: float, max_cycles: int
    ) -> None:
        self._iteration, self.estimator, body = iteration, estimator, iteration.system.body
        self._tol, self._max_cycles, self._varies = tol, max_cycles, body.medium is not None
        # A slender body, or a stiff one in a soft bed, moves far for its load. Its first correction
        # then raises the residual, and rounding may keep that above `tol`.
        self._may_move_far = bool(body.sides.free or body.sides.periodic or body.medium)
        # Between stiff bodies, GMRES may gain nothing for many steps and then go on.
        self._patience = 4 if self._varies else 1
        self.estimate: Estimate | None = None

    def __call__(self, residuals: list[float]) -> Status | None:
        self.estimate = None
        if self._may_end_soon(residuals):
            self.estimator.watch()
        else:
            self.estimator.skip()
        if residuals[-1] <= self._tol or self._is_at_rounding(residuals):
            return self._judge_the_answer(residuals)
        if self._varies and self._may_be_the_last_to_look_back_to(residuals):
            self.estimator.remember()
        first, window = int(self._may_move_far and len(residuals) > 1), WINDOW * self._patience
        return residual_rule(residuals[first:], self._tol, self._max_cycles - first, window)

    def _judge_the_answer(self, residuals: list[float]) -> Status | None:
        self.estimate = found = self.estimator.assess(residuals)
        enough = np.maximum(error_goal(self._tol) * found.sizes, found.noise / _BELOW_NOISE)
        if not (unsettled := self.estimator.bound > enough).any():
            return "converged"
        steps = np.array(self.estimator.changes)
        if _have_stalled(steps[:, unsettled], _STALL * self._patience):
            noise = np.maximum(found.noise, 2 * steps[-_STALL:].max(axis=0) * unsettled)
            if np.all(noise <= _MOST_NOISE * found.noise):
                self.estimate = Estimate(
                    found.sizes, np.where(unsettled, noise, found.errors), noise
                )
                return "converged"
            if _have_stalled(steps[:, unsettled], 4 * _STALL * self._patience):
                return "stagnated"
        return "max_cycles" if len(residuals) > self._max_cycles else None

    def _may_end_soon(self, residuals: list[float]) -> bool:
        """By `tol` or by rounding. A reading costs too much to take one after every cycle."""
        return self._may_move_far or _rate(residuals) * residuals[-1] <= _SPEED_UP * self._tol

    def _may_be_the_last_to_look_back_to(self, residuals: list[float]) -> bool:
        size, far_enough = self._iteration.progress, LOOK_BACK * self._iteration.goal
        return _rate(residuals) * size / _SPEED_UP**2 <= far_enough <= size

    def _is_at_rounding(self, residuals: list[float]) -> bool:
        """Whether the residual is as small as it can get, and `tol` is out of its reach."""
        if not self._may_move_far or len(residuals) < 2:
            return False
        load = self._iteration.load
        least = self.estimator.least_residual() / load
        self._iteration.goal = load * max(self._tol, _ROUNDING_SPREAD * least)
        out_of_reach = least > self._tol or residuals[-1] > residuals[-2] / 2
        return residuals[-1] <= _ROUNDING_SPREAD * least < np.inf and out_of_reach


def _rate(residuals: list[float]) -> float:
    return min(residuals[-1] / residuals[-2:][0], 1) if residuals[-1] else 0


def _have_stalled(steps: Array, cycles: int) -> bool:
    return len(steps) > cycles and bool(np.all(steps[-cycles:] >= steps[:-cycles].min(axis=0)))
