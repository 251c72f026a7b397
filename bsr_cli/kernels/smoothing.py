"""One inexact Braess-Sarazin step in one pass over memory.

With r = b − L x and δq = 0, Jacobi on the Schur complement S is the same as repeating

    δu = D⁻¹(r_u − Bᵀδq),    δq += ω_J diag(S)⁻¹ (B δu − C δq − r_q),

and ending on δu. Each sweep trails the one before it by two slabs.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from bsr_cli.kernels.compiling import helper, kernel
from bsr_cli.kernels.operators import (
    Floats,
    add_gradient,
    apply_stencil,
    continuity_residual,
    residual,
)
from bsr_cli.kernels.slabs import Cells, assign, close, entries, set_walls, slab, strip, sum_of_squares
from bsr_cli.model.arrays import Array


class Relaxation(NamedTuple):
    """The constants of a smoothing step, and its work space."""

    omega: float
    sweeps: int
    ghost_sign: float
    pointwise: bool  # whether D⁻¹ is in `diagonals`, not in the stencil's weights
    diagonals: Array  # (field, first | inner | last slab): D⁻¹ if pointwise, then ω_J / diag(S)
    residuals: Array  # (strip): a ring of r, 2·sweeps + 2 deep
    loads: Array  # (strip, sweep): a ring of r_u − Bᵀδq
    steps: Array  # (strip, sweep): a ring of δu and δq
    schur_squares: Array  # (sweep, slab): the squared Schur residual before the sweep, if wanted


@kernel
def smooth(
    out: Array,
    x: Array,
    b: Array,
    from_zero: bool,
    cells: Cells,
    scales: Floats,
    weights: Floats,
    relaxation: Relaxation,
) -> None:
    """out = x + ω M⁻¹(b − L x). With `from_zero`, x is taken to be zero and is not read."""
    for index in prange(len(relaxation.residuals)):
        _smooth_strip(out, x, b, from_zero, cells, scales, weights, relaxation, np.intp(index))


@helper
def _smooth_strip(
    out: Array,
    x: Array,
    b: Array,
    from_zero: bool,
    cells: Cells,
    scales: Floats,
    weights: Floats,
    relaxation: Relaxation,
    index: int,
) -> None:
    dim, n, sweeps = len(cells), cells[0], relaxation.sweeps
    first, last = strip(n, len(relaxation.residuals), index)
    r, loads, steps = relaxation.residuals[index], relaxation.loads[index], relaxation.steps[index]
    lag = 2 * sweeps + 1
    for front in range(max(1, first - lag), last + lag + 1):
        if front <= n:
            for field in range(dim + 1):
                if from_zero:
                    assign(slab(r, field, front), 1.0, slab(b, field, front))
                else:
                    residual(slab(r, field, front), x, b, field, front, cells, scales)
                close(r, field, front, cells, relaxation.ghost_sign)

        for sweep in range(sweeps + 1):
            # Later sweeps spread their input, so this one starts that much ahead of the strip.
            start = first - 2 * (sweeps - sweep)
            load = r if sweep == 0 else loads[sweep - 1]
            i = front - 2 * sweep + 1
            if sweep > 0 and max(1, start - 1) <= i <= n:
                squares = _sweep(steps[sweep], steps[sweep - 1], r, i, cells, scales, relaxation)
                if len(relaxation.schur_squares) and first <= i <= last:
                    relaxation.schur_squares[sweep - 1, i] = squares
            i -= 1
            if sweep > 0 and max(1, start - 1) <= i <= n:
                for k in range(dim):
                    add_gradient(slab(load, k, i), slab(r, k, i), steps[sweep], k, i, cells, scales)
                    close(load, k, i, cells, relaxation.ghost_sign)
            i -= 1
            if max(1, start) <= i <= n:
                _apply_inverse(steps[sweep], load, i, cells, weights, relaxation)

        i = front - lag
        if i >= first:
            for field in range(dim + 1):
                _update(out, x, from_zero, steps[sweeps], field, i, cells, relaxation.omega)


@helper
def _diagonal(relaxation: Relaxation, field: int, i: int, cells: Cells) -> Array:
    return relaxation.diagonals[field, 0 if i == 1 else 2 if i == cells[0] else 1]


@helper
def _apply_inverse(
    step: Array, load: Array, i: int, cells: Cells, weights: Floats, relaxation: Relaxation
) -> None:
    """δu = D⁻¹ load"""
    for component in range(len(cells)):
        out = slab(step, component, i)
        if relaxation.pointwise:
            inverse, values = _diagonal(relaxation, component, i, cells), slab(load, component, i)
            for j in entries(cells):
                out[j] = inverse[j] * values[j]
        else:
            apply_stencil(out, load, component, i, cells, weights)
        close(step, component, i, cells, 0.0)


@helper
def _sweep(
    step: Array,
    previous: Array,
    r: Array,
    i: int,
    cells: Cells,
    scales: Floats,
    relaxation: Relaxation,
) -> float:
    """One Jacobi update of δq. Returns the squared norm of the Schur residual, if it is wanted."""
    dim = len(cells)
    new, old = slab(step, dim, i), slab(previous, dim, i)
    continuity_residual(new, previous, slab(r, dim, i), i, cells, scales)
    squares = 0.0
    if len(relaxation.schur_squares):
        set_walls(new, dim, i, cells, 0.0)
        squares = sum_of_squares(new)
    damping = _diagonal(relaxation, dim, i, cells)
    for j in entries(cells):
        new[j] = old[j] - damping[j] * new[j]
    return squares


@helper
def _update(
    out: Array, x: Array, from_zero: bool, step: Array, field: int, i: int, cells: Cells, omega: float
) -> None:
    new, old, change = slab(out, field, i), slab(x, field, i), slab(step, field, i)
    if from_zero:
        assign(new, omega, change)
    else:
        for j in entries(cells):
            new[j] = old[j] + omega * change[j]
    close(out, field, i, cells, -1.0)
