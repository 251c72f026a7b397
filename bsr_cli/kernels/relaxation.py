"""δ = M⁻¹r for inexact Braess-Sarazin relaxation, as a pipeline of slabs.

From δq = 0, Jacobi on the Schur complement S is the same as repeating

    δu = D⁻¹(r_u − Bᵀδq),    δq += ω_J diag(S)⁻¹ (B δu − C δq − r_q),

and ending on δu. Each sweep trails the one before it by two slabs.
"""

from typing import NamedTuple

from bsr_cli.kernels.compiling import inlined, view
from bsr_cli.kernels.operators import (
    Floats,
    Operator,
    add_gradient,
    apply_stencil,
    continuity_residual,
)
from bsr_cli.kernels.slabs import Cells, close, entries, one_like, set_walls, slab, sum_of_squares
from bsr_cli.model.arrays import Array


class Relaxation(NamedTuple):
    weights: Floats  # of the stencil D⁻¹
    omega: float
    sweeps: int
    ghost_sign: float
    pointwise: bool  # whether D⁻¹ is in `diagonals`, not in `weights`
    diagonals: Array  # (field, first | inner | last slab): D⁻¹ if pointwise, then ω_J / diag(S)
    schur_squares: Array  # (sweep, slab): the squared Schur residual before the sweep, if wanted


@inlined
def relax_up_to(
    front: int,
    wanted: int,
    owned: tuple[int, int],
    r: Array,
    loads: Array,
    changes: Array,
    operator: Operator,
    relaxation: Relaxation,
) -> None:
    """Take in slab `front` of r, and finish slab front − 2·sweeps − 1 of δ if it is ≥ `wanted`.

    loads[m] is the ring of r_u − Bᵀδq, and changes[m] that of δ, after m sweeps.
    """
    cells, sweeps = operator.cells, relaxation.sweeps
    n = cells[0]
    for sweep in range(sweeps + 1):
        start = wanted - 2 * (sweeps - sweep)  # later sweeps reach back this far
        change, load = changes[sweep], r if sweep == 0 else loads[sweep]
        i = front - 2 * sweep + 1
        if sweep > 0 and max(1, start - 1) <= i <= n:
            squares = _update_pressure(change, changes[sweep - 1], r, i, operator, relaxation)
            if len(relaxation.schur_squares) and owned[0] <= i <= owned[1]:
                relaxation.schur_squares[sweep - 1, i] = squares
        i -= 1
        if sweep > 0 and max(1, start - 1) <= i <= n:
            for k in range(len(cells)):
                add_gradient(slab(load, k, i), slab(r, k, i), operator, change, k, i)
                close(load, k, i, cells, relaxation.ghost_sign)
        i -= 1
        if max(1, start) <= i <= n:
            for k in range(len(cells)):
                _apply_inverse(slab(change, k, i), load, k, i, cells, relaxation)
                close(change, k, i, cells, -1.0)


@inlined
def _apply_inverse(
    out: Array, load: Array, k: int, i: int, cells: Cells, relaxation: Relaxation
) -> None:
    if relaxation.pointwise:
        inverse, values = _diagonal(relaxation, k, i, cells), slab(load, k, i)
        for j in entries(cells):
            out[j] = inverse[j] * values[j]
    else:
        apply_stencil(out, load, k, i, cells, relaxation.weights)


@inlined
def _update_pressure(
    change: Array,
    previous: Array,
    r: Array,
    i: int,
    operator: Operator,
    relaxation: Relaxation,
) -> float:
    """One Jacobi update of δq. Returns the squared norm of the Schur residual, if it is wanted."""
    cells = operator.cells
    dim = len(cells)
    new, old = slab(change, dim, i), slab(previous, dim, i)
    continuity_residual(new, slab(r, dim, i), one_like(new), operator, previous, i)
    squares = 0.0
    if len(relaxation.schur_squares):
        set_walls(new, dim, i, cells, 0.0)
        squares = sum_of_squares(new)
    damping = _diagonal(relaxation, dim, i, cells)
    for j in entries(cells):
        new[j] = old[j] - damping[j] * new[j]
    return squares


@view
def _diagonal(relaxation: Relaxation, field: int, i: int, cells: Cells) -> Array:
    return relaxation.diagonals[field, 0 if i == 1 else 2 if i == cells[0] else 1]
