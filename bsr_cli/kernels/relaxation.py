"""Compute δ = M⁻¹r for inexact Braess-Sarazin relaxation, as a pipeline of slabs.

From δq = 0, Jacobi on the Schur complement S is the same as repeating

    δu = D⁻¹(r_u − Bᵀδq),    δq += ω_J diag(S)⁻¹ (B δu − C δq − r_q),

and ending on δu. Each sweep trails the one before it by two slabs.
"""

from bsr_cli.kernels.compiling import helper
from bsr_cli.kernels.media import apply_damped_stencil
from bsr_cli.kernels.operators import Operator, add_gradient, apply_stencil, continuity_residual
from bsr_cli.kernels.slabs import Floats, entries, one_like, slab, sum_of_squares
from bsr_cli.kernels.stretched import Metrics, apply_inverse
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.walls import (
    INVERSE,
    Walls,
    apply_boundary_rows,
    fill_ghosts,
    set_walls,
    stored_at,
    table_row,
)
from bsr_cli.support.arrays import Array


class Smoothing(Struct):
    weights: Floats  # of the stencil D⁻¹; with metrics, of its polynomial
    omega: float
    sweeps: int
    ghost_sign: float
    pointwise: bool  # whether D⁻¹ is in `diagonals`, not in `weights`
    diagonals: Array  # (field, table row): a factor of D⁻¹, then ω_J / diag(S)
    schur_squares: Array  # (sweep, slab): the squared Schur residual before the sweep, if wanted


@helper
def relax_up_to(
    front: int,
    wanted: int,
    owned: tuple[int, int],
    r: Array,
    loads: Array,
    changes: Array,
    operator: Operator,
    relaxation: Smoothing,
) -> None:
    """Take in slab `front` of r, and finish slab front − 2·sweeps − 1 of δ if it is ≥ `wanted`.

    loads[m] is the ring of r_u − Bᵀδq, and changes[m] that of δ, after m sweeps.
    """
    walls, sweeps = operator.walls, relaxation.sweeps
    cells, first, last = walls.cells, walls.first, walls.last
    for sweep in range(sweeps + 1):
        start = wanted - 2 * (sweeps - sweep)  # later sweeps reach back this far
        change, load = changes[sweep], r if sweep == 0 else loads[sweep]
        i = front - 2 * sweep + 1
        if sweep > 0 and max(1, start - 1) <= i <= last:
            squares = _update_pressure(change, changes[sweep - 1], r, i, operator, relaxation)
            if len(relaxation.schur_squares) and owned[0] <= i <= owned[1]:
                relaxation.schur_squares[sweep - 1, stored_at(i, walls)] = squares
        i -= 1
        if sweep > 0 and max(first, start - 1) <= i <= last:
            for k in range(len(cells)):
                out = slab(load, k, i)
                add_gradient(out, slab(r, k, i), operator, operator.metrics, change, k, i)
                fill_ghosts(load, k, i, walls, relaxation.ghost_sign, 1.0)
        i -= 1
        if max(first, start) <= i <= last:
            for k in range(len(cells)):
                out = slab(change, k, i)
                _inverse(out, load, k, i, walls, operator.medium, operator.metrics, relaxation)
                fill_ghosts(change, k, i, walls, -1.0, 1.0)


@helper
def _inverse(
    out: Array,
    load: Array,
    k: int,
    i: int,
    walls: Walls,
    medium: Array | None,
    metrics: Metrics | None,
    relaxation: Smoothing,
) -> None:
    if metrics is not None:
        s, weights = relaxation.diagonals, relaxation.weights
        apply_inverse(out, load, s, weights, metrics, medium, walls, k, i)
        return
    if medium is not None:
        apply_damped_stencil(out, load, relaxation.diagonals, k, i, walls, relaxation.weights)
        return
    values = slab(load, k, i)
    if relaxation.pointwise:
        inverse = relaxation.diagonals[k, table_row(i, walls)]
        for j in entries(walls.cells):
            out[j] = inverse[j] * values[j]
    elif i > 0:
        apply_stencil(out, load, k, i, walls.cells, relaxation.weights)
    apply_boundary_rows(out, values, 0.0, 1.0, INVERSE, load, k, i, walls)


@helper
def _update_pressure(
    change: Array, previous: Array, r: Array, i: int, operator: Operator, relaxation: Smoothing
) -> float:
    """Make one Jacobi update of δq, and return the squared Schur residual if it is wanted."""
    walls, dim = operator.walls, len(operator.inverse_h)
    new, old = slab(change, dim, i), slab(previous, dim, i)
    continuity_residual(
        new, slab(r, dim, i), one_like(new), operator, operator.metrics, previous, i
    )
    squares = 0.0
    if len(relaxation.schur_squares):
        set_walls(new, dim, i, walls, 0.0, 0.0)
        squares = sum_of_squares(new)
    damping = relaxation.diagonals[dim, table_row(i, walls)]
    for j in entries(walls.cells):
        new[j] = old[j] - damping[j] * new[j]
    if walls.is_periodic or walls.is_open:
        fill_ghosts(change, dim, i, walls, 0.0, 1.0)
    return squares
