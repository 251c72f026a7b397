"""Prolong and restrict one slab at a time, from one table an axis."""

from bsr_cli.kernels.compiling import helper, inlined
from bsr_cli.kernels.slabs import Cells, Indices, accumulate, assign, indices, near, slab
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.walls import Walls, wrapped
from bsr_cli.support.arrays import Array

# Halving an axis, evenly or not, mixes at most this many values into one.
PROLONGATION_TAPS = 2
RESTRICTION_TAPS = 4

GridFlags = tuple[bool, bool]  # whether the cells are equal, and whether some wall is open


class TransferTable(Struct):
    """For each field and axis, target j is Σₜ weights[j, t] · source[first[j] + t]."""

    first: Indices  # (field, axis, j)
    weights: Array  # (field, axis, j, t)


class Transfers(Struct):
    fine: Cells
    coarse: Cells
    prolongation: TransferTable
    restriction: TransferTable
    is_even: bool  # whether the cells are equal on both grids


@helper
def add_prolongation(
    out: Array,
    x: Array,
    e: Array,
    field: int,
    i: int,
    resume: bool,
    transfers: Transfers,
    walls: Walls,
    ring: Array,
    scratch: Array,
) -> None:
    """Set out = x + P e in slab i. With `resume`, the ring is as slab i − 1 left it."""
    cells, coarse, table = transfers.fine, transfers.coarse, transfers.prolongation
    is_even = transfers.is_even
    first, weights = table.first[field], table.weights[field]
    row, lower = _window(first, i, cells[0], coarse[0], walls.wraps)
    start = _window(first, i - 1, cells[0], coarse[0], walls.wraps)[1] + 2 if resume else lower
    for k in range(start, lower + 2):
        source, flags = slab(e, field, wrapped(k, coarse[0], walls.wraps)), (is_even, walls.is_open)
        _resample(slab(ring, field, k), cells, source, coarse, first, weights, flags, scratch[0])
    below, above = slab(ring, field, lower), slab(ring, field, lower + 1)
    share_below, share_above = weights[0, row, 0], weights[0, row, 1]
    for j in range(len(out)):
        out[j] = x[j] + (share_below * below[j] + share_above * above[j])


@helper
def restrict_up_to(
    out: Array, r: Array, field: int, front: int, transfers: Transfers, walls: Walls, scratch: Array
) -> None:
    """Set the slabs of out = R r whose window of fine slabs ends at `front`."""
    cells, coarse, table = transfers.fine, transfers.coarse, transfers.restriction
    up, is_even = transfers.prolongation, transfers.is_even
    first, weights, mixed = table.first[field], table.weights[field], scratch[1]
    _, centre = _window(up.first[field], front, cells[0], coarse[0], walls.wraps)
    for i in range(max(walls.first, centre - RESTRICTION_TAPS), centre + 3):
        if i > coarse[0] and not walls.wraps:
            return
        row, lower = _window(first, i, coarse[0], cells[0], walls.wraps)
        end = min(lower + RESTRICTION_TAPS - 1, walls.last)
        if end > front:
            return
        if end == front:
            assign(mixed, weights[0, row, 0], slab(r, field, lower))
            for tap in range(1, RESTRICTION_TAPS):
                if weights[0, row, tap] != 0:
                    accumulate(mixed, weights[0, row, tap], slab(r, field, lower + tap))
            target, flags = slab(out, field, row), (is_even, walls.is_open)
            _resample(target, coarse, mixed, cells, first, weights, flags, scratch[0])


@inlined
def _window(first: Indices, i: int, count: int, source_count: int, wraps: bool) -> tuple[int, int]:
    """Return the row of target slab i in the table, and its first source slab."""
    row = wrapped(i, count, wraps)
    return row, first[0, row] + ((i - row) // count * source_count if wraps else 0)


@inlined
def _resample(
    out: Array,
    target: Cells,
    values: Array,
    source: Cells,
    first: Indices,
    weights: Array,
    flags: GridFlags,
    line: Array,
) -> None:
    """Transfer one slab along the axes within it."""
    if len(target) == 2:
        _resample_line(out, target[1], values, source[1], first[1], weights[1], flags)
        return
    width = source[-1] + 2
    mixed = line[:width]
    for j in range(0 if flags[1] else 1, target[1] + 1):
        assign(mixed, weights[1, j, 0], values[first[1, j] * width :])
        for tap in range(1, weights.shape[-1]):
            if weights[1, j, tap] != 0:
                accumulate(mixed, weights[1, j, tap], values[(first[1, j] + tap) * width :])
        start = j * (target[-1] + 2)
        _resample_line(out[start:], target[-1], mixed, source[-1], first[-1], weights[-1], flags)


@helper
def _resample_line(
    out: Array,
    count: int,
    values: Array,
    source_count: int,
    first: Indices,
    weights: Array,
    flags: GridFlags,
) -> None:
    # An evenly halved axis repeats the pattern of its second coarse cell, and that vectorises.
    is_even, is_open = flags
    if is_even and count == 2 * source_count and count > 4:
        a, b, c, d = weights[3, 0], weights[3, 1], weights[4, 0], weights[4, 1]
        odd, even = values[first[3] - 1 :], values[first[4] - 1 :]
        for j in range(source_count):
            out[2 * j + 1] = a * odd[j] + b * odd[j + 1]
            out[2 * j + 2] = c * even[j] + d * even[j + 1]
    elif is_even and source_count == 2 * count and count > 2:
        a, b, c = weights[2, 0], weights[2, 1], weights[2, 2]
        behind = values[1]
        for j in range(count):
            middle, ahead = values[2 * j + 2], values[2 * j + 3]
            out[j + 1] = a * behind + b * middle + c * ahead
            behind = ahead
    else:
        for j in indices(1, count + 1):
            out[j] = _row(values, j, first, weights)
    if is_open:  # a free wall has a face of its own, and no pattern
        for end in (0, 1, count):
            out[end] = _row(values, end, first, weights)


@inlined
def _row(values: Array, j: int, first: Indices, weights: Array) -> float:
    k = first[j]
    total = weights[j, 0] * near(values, k, 0) + weights[j, 1] * near(values, k, 1)
    if weights.shape[1] == RESTRICTION_TAPS:
        total += weights[j, 2] * near(values, k, 2) + weights[j, 3] * near(values, k, 3)
    return total
