"""When a solve is done: its residual is small, and its answer has settled.

The residual alone can mislead. Most of ‖b‖ may be something that causes no strain, such as a rigid
motion of the walls or a hydrostatic load.
"""

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import Status
from bsr_cli.multigrid.iteration import WINDOW, Iteration, residual_rule
from bsr_cli.solver.estimator import LOOK_BACK, Estimate, Estimator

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
