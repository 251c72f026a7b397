"""The iterations around a cycle: plain repetition, or a Krylov method."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import count

import numpy as np

from bsr_cli.multigrid.hierarchy import GridHierarchy, Hierarchy
from bsr_cli.multigrid.level import State
from bsr_cli.support.arrays import Array

_NEAR_ROUNDING = 1e-9  # a relative residual
_UPDATED_FALL = 1e3  # for which a residual that is updated in single precision stays accurate


class Iteration:
    """Cycles on L x = b, plain or inside a Krylov method. The start may be overwritten.

    `atol` is the residual norm at which the caller expects to stop, and `rhs_norm` is ‖b‖.
    `balance` takes the net forces out of a residual, for a cycle that does not do so itself.
    `guess` has fields along which a Krylov method steps before its first cycle.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        b: Array,
        start: Array | None = None,
        atol: float = 0,
        rhs_norm: float | None = None,
        kept_steps: int | None = None,
        balance: Callable[[list[Array]], None] | None = None,
        guess: Sequence[Array] | None = None,
    ) -> None:
        self._hierarchy, self.system, self._b, self._x = hierarchy, hierarchy.system, b, start
        self.atol, self.rhs_norm = atol, self.system.norm(b) if rhs_norm is None else rhs_norm
        self._kept_steps, self._balance, self._guess = kept_steps, balance, guess
        self._replaced = self._balanced = math.inf  # the residual's norm when that was last done
        self.is_krylov, self.misses_errors = hierarchy.plan.is_krylov, hierarchy.misses_errors
        self.recursive_norm = math.nan  # of the residual that the next correction is for
        self.is_measured = True  # whether the last residual was b − L x, and x is complete
        self._correction: Array | None = None
        self._residual: Array | None = None  # that the next correction is for

    def result(self) -> Array:
        if self._x is None:
            return self.system.zeros()
        if not self.is_measured:  # an eliminated pressure is found with the residual
            self.system.residual(self._x, self._b)
            self.is_measured = True
        return self._x

    def result_and_residual(self) -> tuple[Array, Array]:
        """Return x and b − L x, which is measured afresh."""
        self.is_measured, self._residual = True, None
        return (x := self.result()), self.system.residual(x, self._b)

    def finish(self) -> Array:
        """Return the result, and give back the memory of all else."""
        x, self._residual, self._correction = self.result(), None, None
        self.system.release_work_space()
        return x

    def correction(self) -> Array:
        """Return what a cycle would add to the present x."""
        if self._correction is None:
            self._correction = self._hierarchy.precondition(self.residual())
        return self._correction

    def residual(self) -> Array:
        """Return b − L x as the iteration has it, which may be by updating. Do not change it."""
        if self._residual is None:
            return self.system.residual(self.result(), self._b)
        return self._residual

    def work(self, residuals: Sequence[Array]) -> Array:
        """Return the inner products of x with residuals."""
        return self.system.work(self.result() if self._x is None else self._x, residuals)

    def iterate(self) -> Generator[float, None, None]:
        """Yield ‖b − L x‖ at the start and after each cycle, without end."""
        hierarchy = self._hierarchy
        if isinstance(hierarchy, GridHierarchy) and hierarchy.iterates_in_place:
            sizes = self._plain_cycles(hierarchy)
        else:
            sizes = self._corrections()
        for size in sizes:
            self._correction = None
            yield size

    def _plain_cycles(self, hierarchy: GridHierarchy) -> Iterator[float]:
        b = self._b
        state = (
            State(None, None, self.rhs_norm)
            if self._x is None
            else hierarchy.restrict_residual(self._x, b)
        )
        yield (size := state.residual_norm)
        state, rates = hierarchy.initial_smoothing(state, b), [0.0]
        while True:
            if self._correction is not None and state.x is not None:
                # Finding that correction has overwritten the state's coarse load.
                state = hierarchy.restrict_residual(state.x, b)
            # A cycle updates its residual, which then lacks the rounding error of x. So the norm
            # is measured afresh at the end, near rounding, and once progress has slowed.
            trusted = max(self.atol, _NEAR_ROUNDING * self.rhs_norm)
            afresh = max(rates) >= 1 / 2 or 0 < max(rates[-2:]) * size <= trusted
            state = hierarchy.cycle(state, b, with_norm=not afresh)
            assert state.x is not None
            if afresh or not self.atol < state.residual_norm < size / 2:
                state = hierarchy.restrict_residual(state.x, b)
            rates.append(state.residual_norm / (size or 1))
            self._x = state.x
            yield (size := state.residual_norm)

    def _corrections(self) -> Iterator[float]:
        """Add corrections from the cycle, as they are or by a Krylov method."""
        from_zero, fall = self._x is None, self._hierarchy.measured_fall
        system, krylov = self.system, self._hierarchy.krylov(self._kept_steps, from_zero)
        self._x, self._residual, measured = self.result(), None, math.inf
        for cycle in count():
            size = self.recursive_norm = (
                0.0 if self._residual is None else system.norm(self._residual)
            )
            self.is_measured = not (fall and size > max(self.atol, measured / fall))
            if self.is_measured:
                size = measured = self._measure(self._x)
            # An eliminated pressure has moved with the first residual, but the start was zero.
            yield self.rhs_norm if from_zero and not cycle else size
            assert self._residual is not None
            self._keep_in_range(self._residual)
            if self._guess is not None and not cycle:
                z = system.pack(self._guess)[: len(self._residual)].astype(self._residual.dtype)
                krylov.step(self._x, z, self._residual, size, with_residual=True)
                del z
            is_whole = not self.is_krylov or (cycle == 0 and self._hierarchy.takes_first_step_whole)
            updates = not is_whole and (bool(fall) or size <= self.atol)
            if is_whole:
                system.axpy(self._x, np.ones(1), [self.correction()])
            else:
                krylov.step(
                    self._x, self.correction(), self._residual, self.recursive_norm, updates
                )
            if not updates:
                self._residual = None

    def _measure(self, x: Array) -> float:
        """Return ‖b − L x‖. That residual replaces the updated one, unless it may be rounding."""
        if self.recursive_norm > self.atol:
            self._residual = None  # its memory is needed for the next
        size = self.system.norm(true := self.system.residual(x, self._b))
        is_due = self._hierarchy.measured_fall and size < self._replaced / _UPDATED_FALL
        if (
            self._residual is None
            or size > self.atol
            or (is_due and size < 2 * self.recursive_norm)
        ):
            self._residual, self.recursive_norm = true, size
            self._replaced, self._balanced = size, math.inf
        return size

    def _keep_in_range(self, residual: Array) -> None:
        """Rounding leaves a net force, which a Krylov method would answer with a growing motion."""
        size = self.recursive_norm
        if self._balance and size < min(
            _NEAR_ROUNDING * self.rhs_norm, self._balanced / _UPDATED_FALL
        ):
            self.system.release_work_space()
            self._balance(self.system.fields(residual)[: self.system.body.grid.dim])
            self._balanced = size
