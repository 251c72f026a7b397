"""Estimates of the error that an iteration has left in displacement, stress and pressure.

In one material, each cycle removes most of the error, and what is still to come is the rest of a
geometric series. Where the material varies, a cycle may barely touch some errors that GMRES removes
later. There the bound is how far the iterate has moved while the residual fell tenfold or
more, times the share of the error that such a fall leaves at worst.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.solver.norms import FieldNorms, FieldSample
from bsr_cli.support.arrays import Array

DELAY_REDUCTION = 10  # the fall of the residual over which the movement is measured
_LEAST_RATE, _MOST_RATE = 0.2, 0.99
_MARGIN = 4  # on the series, since the rate varies from cycle to cycle and from cell to cell
# The error over the movement, after a tenfold fall and after any. It was 0.1 in the median of 600
# iterates on rough maps, and 0.33 in the 99th percentile; on slender struts it has reached 0.56.
_SHARE_LEFT, _LEAST_SHARE = 0.7, 0.1
_ABOVE_ROUNDOFF = 10, 100  # for the body, and for a phase, which feels its neighbours' rounding too


@dataclass(frozen=True)
class Estimate:
    """The norms of the fields and of their errors, in the rows that `FieldNorms` has."""

    sizes: Array
    errors: Array
    roundoff: Array  # what rounding typically leaves; `errors` are at least twice that

    @property
    def relative(self) -> float:
        return float(self._ratios.max())

    @property
    def worst(self) -> str:
        return ("displacement", "stress", "variation of the pressure")[self._ratios.argmax() % 3]

    @property
    def _ratios(self) -> Array:
        """A field that is zero as far as rounding can tell has no relative error."""
        margins = np.repeat(_ABOVE_ROUNDOFF, [1, len(self.sizes) - 1])[:, None]
        is_zero = ~(self.sizes > margins * self.roundoff)
        return self.errors / np.where(is_zero, np.inf, self.sizes)


class Estimator:
    """The error estimator of an iteration. `changes` has the change behind each estimate."""

    def __init__(self, iteration: Iteration, norms: FieldNorms) -> None:
        self._iteration, self._norms, self._system = iteration, norms, iteration.system
        self._samples: deque[FieldSample] = deque(maxlen=2)  # of the last iterates
        self._earlier: tuple[Array, float] | None = None  # an iterate, and its residual's norm
        self._has_delayed_estimate = False
        self.changes: list[Array] = []
        self.bound: Array = np.zeros(0)  # of the last estimate, without the roundoff

    def sample(self) -> None:
        """Take a sample of the present iterate."""
        self._samples.append(self._sample(self._iteration.result()))

    def skip(self) -> None:
        """Note that the present iterate is not read."""
        self._samples.clear()

    def checkpoint(self) -> None:
        """Keep the present iterate, to measure the movement from."""
        unused = self._earlier[0] if self._earlier else None
        kept = self._system.kept(self._iteration.result(), unused)
        self._earlier = kept, self._iteration.recursive_norm

    def forget(self) -> None:
        """Give back the memory of the kept iterate."""
        self._earlier = None

    def attainable_residual(self) -> float:
        """Return what rounding leaves of ‖b − L x‖, or zero if the iterate was not read."""
        return self._norms.attainable_residual(self._samples[-1]) if self._samples else 0

    def estimate(self, residuals: list[float]) -> Estimate:
        """Estimate the errors of the iterate that was last read."""
        sizes, roundoff = self._norms.sizes_and_roundoff(self._samples[-1])
        if residuals[-1] == 0:
            change = bound = 0 * sizes
        elif not self._iteration.misses_errors:
            change, bound = self._by_series(residuals)
        elif self._has_fallen_tenfold():
            change, bound = self._by_movement()
        elif self._has_delayed_estimate and self._iteration.is_krylov:  # the last bound still holds
            return Estimate(sizes, np.maximum(self.bound, 2 * roundoff), roundoff)
        else:
            change, bound = self._by_one_cycle()
        self.changes.append(change)
        is_roundoff = change <= roundoff  # which has no rate
        self.bound = np.where(is_roundoff, np.minimum(change, bound), bound)
        return Estimate(sizes, np.maximum(self.bound, 2 * roundoff), roundoff)

    def _by_series(self, residuals: list[float]) -> tuple[Array, Array]:
        # A Krylov step may be short although the error is large, so there ask the next cycle.
        if ahead := len(self._samples) < 2 or self._iteration.is_krylov:
            change = self._norms.change(self._sample(self._iteration.correction()))
        else:
            change = self._norms.change(self._samples[-1] - self._samples[-2])
        rate: Array | float = min((b / a for a, b in pairwise(residuals[-3:]) if a), default=0.5)
        if self.changes:
            rate = change / np.maximum(self.changes[-1], 1e-300)
        rate = np.clip(rate, _LEAST_RATE, _MOST_RATE)
        return change, _MARGIN * change * (1 if ahead else rate) / (1 - rate)

    def _has_fallen_tenfold(self) -> bool:
        earlier = self._earlier
        return bool(earlier and earlier[1] >= DELAY_REDUCTION * self._iteration.recursive_norm)

    def _by_movement(self) -> tuple[Array, Array]:
        assert self._earlier
        change = self._distance(self._system.movement(self._earlier[0], self._iteration.result()))
        self._has_delayed_estimate = True
        left = self._iteration.recursive_norm / self._earlier[1]
        self.forget()
        self.checkpoint()
        return change, change * max(_SHARE_LEFT * math.sqrt(DELAY_REDUCTION * left), _LEAST_SHARE)

    def _by_one_cycle(self) -> tuple[Array, Array]:
        """Without a history, as after a warm start, assume that the cycle is at its slowest."""
        if not self._earlier:
            self.checkpoint()
        change = self._distance(self._system.as_iterate(self._iteration.correction()))
        return change, change / (1 - _MOST_RATE)

    def _sample(self, x: Array) -> FieldSample:
        return self._norms.sample(self._system.with_walls(x))

    def _distance(self, difference: Array) -> Array:
        return self._norms.distance(self._system.with_walls(difference))
