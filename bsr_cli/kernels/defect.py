"""The double-precision side of an iteration: take a step, and find what is left."""

import numpy as np
from numba import prange

from bsr_cli.kernels.compiling import helper, kernel
from bsr_cli.kernels.operators import Floats, residual
from bsr_cli.kernels.slabs import Cells, accumulate, assign, set_walls, slab, strip, sum_of_squares
from bsr_cli.model.arrays import Array


@kernel
def advance(
    out: Array,
    x: Array,
    b: Array,
    step: Array,
    length: float,
    unit: float,
    cells: Cells,
    scales: Floats,
    scratch: Array,
    squares: Array,
) -> None:
    """x += length · step, then out = (b − L x) / unit; squares[i] is slab i's part of |b − L x|²."""
    strips = len(scratch)
    # The slabs that two strips read move first.
    for index in range(strips):
        first, last = strip(cells[0], strips, index)
        _move(x, step, length, first - (index == 0), first)
        _move(x, step, length, max(last, first + 1), last + (index == strips - 1))
    for index in prange(strips):
        first, last = strip(cells[0], strips, np.intp(index))
        for i in range(first, last + 1):
            _move(x, step, length, i + 1, min(i + 1, last - 1))
            squares[i] = _store_residual(out, x, b, unit, i, cells, scales, scratch[index])


@helper
def _move(x: Array, step: Array, length: float, first: int, last: int) -> None:
    if length != 0:
        for i in range(first, last + 1):
            for field in range(len(x)):
                accumulate(slab(x, field, i), length, slab(step, field, i))


@helper
def _store_residual(
    out: Array, x: Array, b: Array, unit: float, i: int, cells: Cells, scales: Floats, r: Array
) -> float:
    squares = 0.0
    for field in range(len(x)):
        residual(r, x, b, field, i, cells, scales)
        set_walls(r, field, i, cells, 0.0)
        squares += sum_of_squares(r)
        assign(slab(out, field, i), 1 / unit, r)
    return squares
