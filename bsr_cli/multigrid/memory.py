"""How much memory a solve takes, so that one too large is refused before it starts."""

import math

import numpy as np

from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.machine import available_bytes
from bsr_cli.model.medium import Medium
from bsr_cli.model.plan import Plan
from bsr_cli.model.relaxations import reads

# Measured peaks in bytes an unknown, by dimension.
_ASSEMBLY = {2: 320, 3: 430}
_SPARSE_LEVEL = {2: 450, 3: 1300}
_VECTORS = 3
_KRYLOV_VECTORS = 24  # two an iteration, for a usual number of them
_VARYING_LEVEL = {2: 8, 3: 9}  # numbers an unknown, in the cycle's precision
_VARYING_SYSTEM = 5  # doubles an unknown, for the material
_FEW_STEPS, _LEAST_STEPS, MOST_STEPS = 5, 30, 250  # that GMRES keeps at mild and at high contrast
_WORTH_CHECKING = 2**26


def assembly_bytes(grid: Grid) -> float:
    return _ASSEMBLY[grid.dim] * grid.unknowns


def vector_bytes(grid: Grid) -> float:
    """The least that any solve needs."""
    return 8 * _VECTORS * grid.unknowns


def hierarchy_bytes(grids: list[Grid], plan: Plan, medium: Medium | None = None) -> float:
    """An estimate of the peak during a solve on these grids, the caller's force aside."""
    fine, method = grids[0], plan.method
    if plan.compiled:
        per_unknown = 3 * (4 if method.precision == "single" else 8)
    else:
        per_unknown = _SPARSE_LEVEL[fine.dim]
    vectors = _VECTORS + _KRYLOV_VECTORS * (method.krylov == "fgmres")
    if medium:
        per_unknown = (
            _VARYING_LEVEL[fine.dim] * np.dtype(plan.real).itemsize
            if plan.compiled
            else 2 * per_unknown
        )
        steps = (_FEW_STEPS if medium.is_mild else _LEAST_STEPS) * _step_bytes(plan) / 8
        vectors = _VECTORS + _VARYING_SYSTEM + math.ceil(steps)
    total = 8 * vectors * fine.unknowns + per_unknown * sum(grid.unknowns for grid in grids)
    factorised = (
        grids if method.schur == "exact" and reads(method.relaxation, "schur") else grids[-1:]
    )
    return total + sum(map(_factor_bytes, factorised))


def steps_that_fit(grid: Grid, plan: Plan) -> int:
    """How many of its steps flexible GMRES may keep for a material that varies."""
    needed = _step_bytes(plan) * grid.unknowns
    if MOST_STEPS * needed < _WORTH_CHECKING:
        return MOST_STEPS
    return int(np.clip(available_bytes() / 2 / needed, _FEW_STEPS, MOST_STEPS))


def _step_bytes(plan: Plan) -> int:
    return 2 * np.dtype(plan.real).itemsize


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
