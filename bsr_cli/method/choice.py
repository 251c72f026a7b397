"""The method that `solve` uses unless it is told otherwise."""

import math
from dataclasses import replace

from bsr_cli.method.method import Method, best_coarsest
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.grid import Grid

# For a factorisation that takes seconds, by dimension and by whether the medium is compressible.
_MOST_DIRECT_CELLS = {(2, False): 105_000, (2, True): 270_000, (3, False): 5_000, (3, True): 14_000}
_RESOLVED = 0.15  # the roughness of a medium up to which a coarse grid still tells its phases apart
_DIRECT_CELLS_IN_MEDIA = {(2, False): 1100, (2, True): 4400, (3, False): 600, (3, True): 1400}


def default_method(body: Body) -> Method:
    method = Method.best(body.grid)
    if body.medium:
        return _for_medium(method, body.grid, body.medium)
    if body.is_enclosed:
        return method
    # A free surface needs more smoothing, and rotations that are prolonged exactly.
    method = replace(method, cycle="F", post=3, prolongation="bilinear")
    # The cycle alone is slow on flat cells, and below ν = 0, where a body swells easily.
    if body.compliance > 1 or not body.grid.is_regular:
        method = replace(method, krylov="fgmres")
    # With fewer than four cells across, a beam is far too soft.
    return replace(method, coarsest=max(method.coarsest, 6))


def compliance_floor(medium: Medium) -> float:
    """At a sharp, high contrast, a cycle converges only for a material that gives way a little."""
    return 0.03 if medium.is_harsh else 0.0


def _for_medium(method: Method, grid: Grid, medium: Medium) -> Method:
    """Bodies that a coarse grid has merged converge slowly, so coarsening ends early."""
    direct = _DIRECT_CELLS_IN_MEDIA[grid.dim, medium.is_harsh]
    resolving = math.prod(grid.cells) * (medium.roughness / _RESOLVED) ** grid.dim
    if resolving > direct:
        direct = min(int(resolving), _MOST_DIRECT_CELLS[grid.dim, medium.is_compressible])
    method = replace(
        method,
        cycle="F",
        prolongation="bilinear",
        schur_tol=0,
        krylov="fgmres",
        compliance_floor=compliance_floor(medium),
        coarsest=max(6, best_coarsest(grid, direct)),
    )
    if method.precision == "single" and medium.is_mild and grid.dim == 2:
        return replace(method, post=3)
    precision = method.precision if medium.is_mild else "double"
    return replace(method, pre=2, post=2, schur_sweeps=2, precision=precision)
