"""What a method needs of the machine: its memory, and the time to compile its kernels.

A solve waits for the compiler once the sparse level, in this solve and all before it, would have
cost as much. That is never more than twice as slow as the best choice in hindsight.
"""

import math
import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bsr_cli.kernels import cache
from bsr_cli.method.catalog import BRAESS_SARAZIN
from bsr_cli.method.choice import MILD_CONTRAST, Choice
from bsr_cli.method.method import Method
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.multigrid.coarsening import grid_sequence
from bsr_cli.support.errors import InputError
from bsr_cli.support.machine import available_bytes

# Measured peaks in bytes an unknown, by dimension.
_ASSEMBLY = {2: 320, 3: 430}
_SPARSE_LEVEL = {2: 450, 3: 1300}
_AGGREGATION = {True: {2: 80, 3: 80}, False: {2: 400, 3: 500}}  # by whether it is compiled
_VECTORS = 3
_KRYLOV_VECTORS = 24  # two an iteration, for a usual number of them
_VARYING_LEVEL = {2: 8, 3: 9}  # numbers an unknown, in the cycle's precision
_VARYING_SYSTEM = 5  # doubles an unknown, for the material
# The steps that GCR keeps: at least, as memory is planned for at high contrast, and at most.
_LEAST_STEPS, _HIGH_CONTRAST_STEPS, MOST_KRYLOV_STEPS = 5, 30, 250
_WORTH_CHECKING = 2**26


def assembly_bytes(grid: Grid) -> float:
    return _ASSEMBLY[grid.dim] * grid.unknowns


def vector_bytes(grid: Grid, kept: int = 0) -> float:
    """Return the least memory that any solve needs, if it keeps some solutions and residuals."""
    return (8 * _VECTORS + 12 * kept) * grid.unknowns


def solve_bytes(body: Body, plan: Plan) -> float:
    """Estimate the peak memory of a solve, the caller's force aside."""
    fine, method, medium = body.grid, plan.method, body.medium
    if plan.aggregates:
        level = _AGGREGATION[plan.compiled][fine.dim] * (1.4 if plan.dtype is np.float64 else 1)
        return (level + _LEAST_STEPS * _step_bytes(plan) * _keeps_steps(body, plan)) * fine.unknowns
    grids = grid_sequence(fine, plan)
    if plan.compiled:
        per_unknown = (_VARYING_LEVEL[fine.dim] if medium else 3) * np.dtype(plan.dtype).itemsize
    else:
        per_unknown = _SPARSE_LEVEL[fine.dim] * (2 if medium else 1)
    vectors = _VECTORS + _KRYLOV_VECTORS * (method.krylov == "fgmres")
    if medium:
        steps = _LEAST_STEPS if medium.contrast <= MILD_CONTRAST else _HIGH_CONTRAST_STEPS
        vectors = _VECTORS + _VARYING_SYSTEM + math.ceil(steps * _step_bytes(plan) / 8)
    total = 8 * vectors * fine.unknowns + per_unknown * sum(grid.unknowns for grid in grids)
    is_exact = method.schur == "exact" and method.relaxation == BRAESS_SARAZIN
    return total + sum(map(_factor_bytes, grids if is_exact else grids[-1:]))


def choose_krylov_steps(body: Body, plan: Plan) -> list[Choice]:
    """Choose how many steps GCR keeps in a material that varies, unless the method says so."""
    if not _keeps_steps(body, plan) or plan.method.krylov_steps:
        return []
    needed, steps = _step_bytes(plan) * body.grid.unknowns, MOST_KRYLOV_STEPS
    if MOST_KRYLOV_STEPS * needed >= _WORTH_CHECKING:
        steps = int(np.clip(available_bytes() / 2 / needed, _LEAST_STEPS, MOST_KRYLOV_STEPS))
    return [Choice({"krylov_steps": steps}, "they fit in half of the free memory")]


def _keeps_steps(body: Body, plan: Plan) -> bool:
    if plan.aggregates:
        return not body.is_far_from_locking
    return plan.is_krylov and body.medium is not None


def _step_bytes(plan: Plan) -> int:
    return 2 * np.dtype(plan.dtype).itemsize


def _factor_bytes(grid: Grid) -> float:
    """Fill grows with the logarithm of a sheet's width, and with the square of its thickness."""
    *thickness, width, _ = sorted(grid.cells)
    return 30 * math.prod(thickness) * math.log2(2 * width) ** 2.5 * grid.unknowns


def require_memory(needed: float, grid: Grid) -> None:
    if needed > _WORTH_CHECKING and needed > (available := available_bytes()):
        raise InputError(
            f"a grid of {' x '.join(map(str, grid.cells))} cells needs about "
            f"{needed / 2**30:,.1f} GiB of memory, but {available / 2**30:.1f} GiB is free; "
            "use fewer cells",
            "cells",
        )


# Only their ratios matter, and those hardly depend on the machine.
COMPILER_SECONDS = 9.0
_SPARSE_SECONDS = {2: 3e-6, 3: 7e-6}  # an unknown of all grids
_VARYING_SLOWDOWN = 4  # times as long
_FEW = 100_000  # unknowns, which surely fit the memory

_spent: dict[str, float] = {}  # by this process, in case the cache cannot be written


class CompileBudget:
    """The time that solves have spent on sparse matrices for want of one set of kernels."""

    def __init__(self, body: Body, method: Method) -> None:
        self._body, self._method = body, method
        self._plan = plan = Plan.of(method, body.grid, bool(body.medium))
        cells = "square" if plan.is_regular else "any" if body.is_enclosed else "any-open"
        material = "varying" if body.medium else "uniform"
        kernels = "aggregation" if plan.aggregates else f"{body.grid.dim}d-{cells}-{material}"
        self._name = f"spent-{kernels}-{method.precision}"

    def choices(self) -> list[Choice]:
        """Choose the backend for a method that leaves it open."""
        if self._method.backend != "auto":
            return []
        if not self._plan.compiled:
            return [Choice({"backend": "sparse"}, "this method has no compiled kernels")]
        if self._is_worth_waiting():
            return [Choice({"backend": "compiled"}, "the kernels are there, or worth compiling")]
        return [Choice({"backend": "sparse"}, "compiling would take longer than it saves")]

    def charge(self, seconds: float, compiled: bool) -> None:
        """Count the seconds of a solve. Once the kernels have run, they are always used."""
        if self._plan.compiled and self._method.backend != "sparse":
            before = self._balance()
            if before < COMPILER_SECONDS:
                _spent[self._name] = total = COMPILER_SECONDS if compiled else before + seconds
                cache.write(self._name, struct.pack("d", total))

    def _is_worth_waiting(self) -> bool:
        if (left := COMPILER_SECONDS - self._balance()) <= 0:
            return True
        body, plan = self._body, self._plan
        grids = [body.grid] if plan.aggregates else grid_sequence(body.grid, plan)
        unknowns = sum(grid.unknowns for grid in grids)
        slowdown = 2 if plan.aggregates else _VARYING_SLOWDOWN if body.medium else 1
        if unknowns * _SPARSE_SECONDS[body.grid.dim] * slowdown >= left:
            return True
        needed = solve_bytes(body, replace(plan, compiled=False))
        return unknowns > _FEW and needed > available_bytes() / 2

    def _balance(self) -> float:
        balance = _spent.get(self._name, 0.0)
        if balance < COMPILER_SECONDS:
            with suppress(struct.error):
                balance = max(balance, *struct.unpack("d", cache.read(self._name) or b""))
            _spent[self._name] = balance
        return balance
