"""How much memory a solve takes, so that one too large is refused before it starts."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.plan import Plan

# Measured peaks in bytes an unknown, by dimension.
_ASSEMBLY = {2: 320, 3: 430}
_SPARSE_LEVEL = {2: 450, 3: 1300}
_VECTORS = 3
_KRYLOV_VECTORS = 24  # two an iteration, for a usual number of them
_WORTH_CHECKING = 2**26


def assembly_bytes(grid: Grid) -> float:
    return _ASSEMBLY[grid.dim] * grid.unknowns


def vector_bytes(grid: Grid) -> float:
    """The least that any solve needs."""
    return 8 * _VECTORS * grid.unknowns


def hierarchy_bytes(grids: list[Grid], plan: Plan) -> float:
    """An estimate of the peak during a solve on these grids, the caller's force aside."""
    fine, method = grids[0], plan.method
    if plan.compiled:
        per_unknown = 3 * (4 if method.precision == "single" else 8)
    else:
        per_unknown = _SPARSE_LEVEL[fine.dim]
    vectors = _VECTORS + _KRYLOV_VECTORS * (method.krylov == "fgmres")
    total = 8 * vectors * fine.unknowns + per_unknown * sum(grid.unknowns for grid in grids)
    factorised = grids if method.schur == "exact" else grids[-1:]
    return total + sum(map(_factor_bytes, factorised))


def _factor_bytes(grid: Grid) -> float:
    """Fill grows with the logarithm of a sheet's width, and with the square of its thickness."""
    *thickness, width, _ = sorted(grid.cells)
    return 30 * math.prod(thickness) * math.log2(2 * width) ** 2.5 * grid.unknowns


def available_bytes() -> float:
    """What this process may still use, within the limits of its container and its shell."""
    limits = [psutil.virtual_memory().available]
    process = psutil.Process()
    with suppress(OSError, ValueError):
        limits.append(
            int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss
        )
    with suppress(AttributeError):
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(address_space - process.memory_info().vms)
    return float(min(limits))


def require_memory(needed: float, grid: Grid) -> None:
    if needed > _WORTH_CHECKING and needed > (available := available_bytes()):
        raise InputError(
            f"a grid of {' x '.join(map(str, grid.cells))} cells needs about "
            f"{needed / 2**30:,.1f} GiB of memory, but {available / 2**30:.1f} GiB is free; "
            "use fewer cells",
            "cells",
        )
