"""Restriction of the residual and prolongation of the correction, from one table an axis."""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import helper, kernel
from bsr_cli.kernels.operators import Floats, residual
from bsr_cli.kernels.slabs import Cells, accumulate, close, indices, near, set_walls, slab, strip
from bsr_cli.model.arrays import Array

# Halving an axis, evenly or not, mixes at most this many values into one.
PROLONGATION_TAPS = 2
RESTRICTION_TAPS = 4


class Transfer(NamedTuple):
    """Target j = Σₜ weights[t, j] · source[first[j] + t], for each field and axis."""

    first: NDArray[np.int32]  # (field, axis, j)
    weights: Array  # (field, axis, t, j)
    rings: Array  # (strip): a ring of fine slabs
    scratch: Array  # (strip, 2): fine slabs


@kernel
def restrict_residual(
    out: Array, x: Array, b: Array, cells: Cells, coarse: Cells, scales: Floats, transfer: Transfer
) -> None:
    """out = R (b − L x)"""
    for index in prange(len(transfer.rings)):
        _restrict_strip(out, x, b, cells, coarse, scales, transfer, np.intp(index))


@kernel
def add_correction(x: Array, e: Array, cells: Cells, coarse: Cells, transfer: Transfer) -> None:
    """x += P e"""
    for index in prange(len(transfer.rings)):
        _correct_strip(x, e, cells, coarse, transfer, np.intp(index))


@helper
def _restrict_strip(
    out: Array,
    x: Array,
    b: Array,
    cells: Cells,
    coarse: Cells,
    scales: Floats,
    transfer: Transfer,
    index: int,
) -> None:
    start, last = strip(coarse[0], len(transfer.rings), index)
    ring, mixed, line = transfer.rings[index], transfer.scratch[index, 0], transfer.scratch[index, 1]
    for i in range(start, last + 1):
        for field in range(len(cells) + 1):
            first, weights = transfer.first[field], transfer.weights[field]
            done = first[0, i] if i == start else first[0, i - 1] + RESTRICTION_TAPS
            for k in range(max(1, done), min(first[0, i] + RESTRICTION_TAPS, cells[0] + 1)):
                residual(slab(ring, field, k), x, b, field, k, cells, scales)
                set_walls(slab(ring, field, k), field, k, cells, 0.0)
            mixed[:] = 0
            _mix_slabs(mixed, ring, field, first[0, i], weights[0, :, i])
            _resample(slab(out, field, i), coarse, mixed, cells, first, weights, line)


@helper
def _correct_strip(
    x: Array, e: Array, cells: Cells, coarse: Cells, transfer: Transfer, index: int
) -> None:
    start, last = strip(cells[0], len(transfer.rings), index)
    ring, line = transfer.rings[index], transfer.scratch[index, 1]
    for i in range(start, last + 1):
        for field in range(len(cells) + 1):
            first, weights = transfer.first[field], transfer.weights[field]
            done = first[0, i] if i == start else first[0, i - 1] + PROLONGATION_TAPS
            for k in range(done, first[0, i] + PROLONGATION_TAPS):
                widened = slab(ring, field, k)
                _resample(widened, cells, slab(e, field, k), coarse, first, weights, line)
            _mix_slabs(slab(x, field, i), ring, field, first[0, i], weights[0, :, i])
            close(x, field, i, cells, -1.0)


@helper
def _mix_slabs(out: Array, ring: Array, field: int, first: int, weights: Array) -> None:
    for tap, weight in enumerate(weights):
        if weight != 0:
            accumulate(out, weight, slab(ring, field, first + tap))


@helper
def _resample(
    out: Array,
    target: Cells,
    values: Array,
    source: Cells,
    first: NDArray[np.int32],
    weights: Array,
    line: Array,
) -> None:
    """Transfer one slab along the axes within it."""
    if len(target) == 2:
        _resample_line(out, target[1], values, first[1], weights[1])
        return
    width = source[-1] + 2
    mixed = line[:width]
    for j in range(1, target[1] + 1):
        mixed[:] = 0
        for tap, weight in enumerate(weights[1, :, j]):
            if weight != 0:
                accumulate(mixed, weight, values[(first[1, j] + tap) * width :])
        _resample_line(out[j * (target[-1] + 2) :], target[-1], mixed, first[-1], weights[-1])


@helper
def _resample_line(
    out: Array, count: int, values: Array, first: NDArray[np.int32], weights: Array
) -> None:
    for j in indices(1, count + 1):
        k = first[j]
        total = weights[0, j] * near(values, k, 0) + weights[1, j] * near(values, k, 1)
        if len(weights) == RESTRICTION_TAPS:
            total += weights[2, j] * near(values, k, 2) + weights[3, j] * near(values, k, 3)
        out[j] = total
