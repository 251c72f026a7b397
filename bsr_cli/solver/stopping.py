"""The stopping rules: the paper's by the residual, `solve`'s by the answer, and one by the energy.

The residual alone can mislead. Most of ‖b‖ may be something that causes no strain, such as a rigid
motion of the walls or a hydrostatic load.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.solver.estimator import DELAY_REDUCTION, Estimate, Estimator
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import DEFAULT_TOL, Status

Rule = Callable[[list[float]], Status | None]  # from the residuals so far; None to go on

_WINDOW = 5  # cycles
_BLOW_UP = 1e6
_SPEED_UP = 4  # by how much a cycle may beat the one before it
_ROUNDING_SPREAD = 8  # the residual may stall at this multiple of the least one
_BELOW_ROUNDOFF = 4  # the roundoff is a generous bound, so the iteration goes this far below it
_MOST_ROUNDOFF = 100  # times the expected roundoff. Changes that stall above it are a failure.
_LONGEST_PAUSE = 200  # cycles past the goal, in which the residual has not halved
_STALL = 3  # cycles without a smaller change
# An energy's error is under its change while the residual fell this far, in at least so many steps.
# That held on 300 loads of rough maps. The key is whether ν is at most 0.45; above it, GCR pauses.
_ENERGY_WINDOW = {True: (2, 1), False: (30, 2)}
_ENERGY_ROUNDING = 2e-15  # of the terms that cancel in an energy
_NEGLIGIBLE_RESIDUAL = 1e-11  # whose square is far below that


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


def patience(iteration: Iteration) -> int:
    """Return a factor on the cycles to wait: between stiff bodies, GMRES may pause for long."""
    return 4 if iteration.misses_errors else 1


def residual_rule(
    residuals: list[float], tol: float, max_cycles: int, patience: int = 1
) -> Status | None:
    """Stop at `tol`, as the paper does, or at a sign of failure."""
    latest, window = residuals[-1], _WINDOW * patience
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


def full_multigrid_rule(rule: "AnswerRule", cycles: int, residuals: list[float]) -> Status | None:
    """Stop after a fixed number of cycles, which have done their job if they were effective."""
    rule.estimator.sample()
    if status := residual_rule(residuals, 0, cycles):
        is_effective = History(status, tuple(residuals)).factor < 0.5 or residuals[-1] < DEFAULT_TOL
        if status == "diverged" or not is_effective:
            return status
        rule.estimate = rule.estimator.estimate(residuals)
        return "converged"
    return None


def error_goal(tol: float) -> float:
    """Return the relative error that each field must be under."""
    return min(1e3 * tol, 1e-2)


class AnswerRule:
    """The rule that stops once the residual is small and the error estimates have settled.

    `estimate` is that of the last iterate, if its residual was small.
    """

    def __init__(
        self, iteration: Iteration, estimator: Estimator, tol: float, max_cycles: int
    ) -> None:
        self._iteration, self.estimator, body = iteration, estimator, iteration.system.body
        self._tol, self._max_cycles, self._varies = tol, max_cycles, iteration.misses_errors
        # A slender body, or a stiff one in a soft bed, moves far for its load. Its first correction
        # then raises the residual, and rounding may keep that above `tol`.
        self._may_move_far = bool(body.sides.free or body.sides.periodic or self._varies)
        self._patience = patience(iteration)
        self.estimate: Estimate | None = None
        self._updated: list[float] = []  # the Krylov method's own residuals, past the goal

    def __call__(self, residuals: list[float]) -> Status | None:
        self.estimate = None
        if self._may_end_soon(residuals):
            self.estimator.sample()
        else:
            self.estimator.skip()
        if residuals[-1] <= self._tol or self._is_at_rounding(residuals):
            return self._judge_the_answer(residuals)
        if self._varies and self._iteration.is_measured and self._is_worth_a_checkpoint(residuals):
            self.estimator.checkpoint()
        first = int(self._may_move_far and len(residuals) > 1)
        return residual_rule(residuals[first:], self._tol, self._max_cycles - first, self._patience)

    def _judge_the_answer(self, residuals: list[float]) -> Status | None:
        self.estimate = found = self.estimator.estimate(residuals)
        enough = np.maximum(error_goal(self._tol) * found.sizes, found.roundoff / _BELOW_ROUNDOFF)
        if not (unsettled := self.estimator.bound > enough).any():
            return "converged"
        steps = np.array(self.estimator.changes)
        if _have_stalled(steps[:, unsettled], _STALL * self._patience):
            roundoff = np.maximum(found.roundoff, 2 * steps[-_STALL:].max(axis=0) * unsettled)
            if np.all(roundoff <= _MOST_ROUNDOFF * found.roundoff):
                errors = np.where(unsettled, roundoff, found.errors)
                self.estimate = Estimate(found.sizes, errors, roundoff)
                return "converged"
            if _have_stalled(steps[:, unsettled], 4 * _STALL * self._patience):
                return "stagnated"
        self._updated.append(self._iteration.recursive_norm)
        if (
            len(self._updated) > _LONGEST_PAUSE
            and self._updated[-1] > self._updated[-_LONGEST_PAUSE] / 2
        ):
            return "stagnated"
        return "max_cycles" if len(residuals) > self._max_cycles else None

    def _may_end_soon(self, residuals: list[float]) -> bool:
        """Tell whether to take a sample, which costs too much to take after every cycle."""
        if self._may_move_far:
            return self._iteration.is_measured
        return _rate(residuals) * residuals[-1] <= _SPEED_UP * self._tol

    def _is_worth_a_checkpoint(self, residuals: list[float]) -> bool:
        size, far_enough = self._iteration.recursive_norm, DELAY_REDUCTION * self._iteration.atol
        return _rate(residuals) * size / _SPEED_UP**2 <= far_enough <= size

    def _is_at_rounding(self, residuals: list[float]) -> bool:
        """Tell whether the residual is as small as it can get, and `tol` is out of its reach."""
        if not self._may_move_far or len(residuals) < 2:
            return False
        load = self._iteration.rhs_norm
        least = self.estimator.attainable_residual() / load
        self._iteration.atol = load * max(self._tol, _ROUNDING_SPREAD * least)
        out_of_reach = least > self._tol or residuals[-1] > residuals[-2] / 2
        return residuals[-1] <= _ROUNDING_SPREAD * least < np.inf and out_of_reach


class EnergyRule:
    """The rule that stops once the energy at_zero + x·L x − 2 b·x has settled.

    `first` is the residual at zero. The estimated `error` must be under both `tolerances`, of which
    the first is relative, unless rounding leaves more.
    """

    def __init__(
        self,
        iteration: Iteration,
        first: Array,
        at_zero: float,
        tolerances: tuple[float, float],
        max_cycles: int,
    ) -> None:
        self._iteration, self._first, self._at_zero = iteration, first, at_zero
        self._tolerances, self._max_cycles = tolerances, max_cycles
        self._fall, self._steps = _ENERGY_WINDOW[iteration.system.body.is_far_from_locking]
        self._energies: list[float] = []
        self.error, self.is_at_rounding = math.inf, False

    def __call__(self, residuals: list[float]) -> Status | None:
        iteration, (relative, absolute) = self._iteration, self._tolerances
        work = iteration.work([self._first, iteration.residual()]).sum()
        self._energies.append(energy := self._at_zero - work)
        rounding, left = _ENERGY_ROUNDING * (abs(self._at_zero) + abs(work)), self._left(residuals)
        self.error, self.is_at_rounding = max(left, rounding), left <= rounding
        if self.is_at_rounding or left <= min(relative * abs(energy), absolute):
            return "converged"
        first = int(len(residuals) > 1)  # the first step may raise the residual
        return residual_rule(residuals[first:], 0, self._max_cycles - first, patience(iteration))

    def _left(self, residuals: list[float]) -> float:
        """The first step says little of the later ones, and does not count."""
        if residuals[-1] <= _NEGLIGIBLE_RESIDUAL:
            return 0.0
        for since in reversed(range(1, len(residuals) - self._steps)):
            if (fall := residuals[since] / residuals[-1]) >= self._fall:
                return float(np.ptp(self._energies[since:])) * self._fall / fall
        return math.inf


def _rate(residuals: list[float]) -> float:
    return min(residuals[-1] / residuals[-2:][0], 1) if residuals[-1] else 0


def _have_stalled(steps: Array, cycles: int) -> bool:
    return len(steps) > cycles and bool(np.all(steps[-cycles:] >= steps[:-cycles].min(axis=0)))
