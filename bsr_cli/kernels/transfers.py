"""Prolongation and restriction, one slab at a time, from one table an axis."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import helper, inlined
from bsr_cli.kernels.slabs import Cells, accumulate, assign, indices, near, slab
from bsr_cli.model.arrays import Array

Indices = NDArray[np.int32]

# Halving an axis, evenly or not, mixes at most this many values into one.
PROLONGATION_TAPS = 2
RESTRICTION_TAPS = 4


class Table(NamedTuple):
    """Target j = Σₜ weights[j, t] · source[first[j] + t], for each field and axis."""

    first: Indices  # (field, axis, j)
    weights: Array  # (field, axis, j, t)


class Transfers(NamedTuple):
    fine: Cells
    coarse: Cells
    prolongation: Table
    restriction: Table


@inlined
def add_prolongation(
    out: Array,
    x: Array,
    e: Array,
    field: int,
    i: int,
    resume: bool,
    transfers: Transfers,
    ring: Array,
    scratch: Array,
) -> None:
    """out = x + P e in slab i. With `resume`, the ring is as slab i − 1 left it."""
    cells, coarse, table, _ = transfers
    first, weights = table.first[field], table.weights[field]
    lower = first[0, i]
    for k in range(first[0, i - 1] + 2 if resume else lower, lower + 2):
        _resample(
            slab(ring, field, k), cells, slab(e, field, k), coarse, first, weights, scratch[0]
        )
    below, above = slab(ring, field, lower), slab(ring, field, lower + 1)
    share_below, share_above = weights[0, i, 0], weights[0, i, 1]
    for j in range(len(out)):
        out[j] = x[j] + (share_below * below[j] + share_above * above[j])


@inlined
def restrict_up_to(
    out: Array, r: Array, field: int, front: int, transfers: Transfers, scratch: Array
) -> None:
    """The slabs of out = R r whose window of fine slabs ends at `front`."""
    cells, coarse, _, table = transfers
    first, weights, mixed = table.first[field], table.weights[field], scratch[1]
    # The window of coarse slab i is near fine slab 2i.
    centre = front * coarse[0] // cells[0]
    for i in range(max(1, centre - 3), min(centre + 2, coarse[0]) + 1):
        if min(first[0, i] + RESTRICTION_TAPS - 1, cells[0]) == front:
            assign(mixed, weights[0, i, 0], slab(r, field, first[0, i]))
            for tap in range(1, RESTRICTION_TAPS):
                if weights[0, i, tap] != 0:
                    accumulate(mixed, weights[0, i, tap], slab(r, field, first[0, i] + tap))
            _resample(slab(out, field, i), coarse, mixed, cells, first, weights, scratch[0])


@helper
def _resample(
    out: Array,
    target: Cells,
    values: Array,
    source: Cells,
    first: Indices,
    weights: Array,
    line: Array,
) -> None:
    """Transfer one slab along the axes within it."""
    if len(target) == 2:
        _resample_line(out, target[1], values, source[1], first[1], weights[1])
        return
    width = source[-1] + 2
    mixed = line[:width]
    for j in range(1, target[1] + 1):
        assign(mixed, weights[1, j, 0], values[first[1, j] * width :])
        for tap in range(1, weights.shape[-1]):
            if weights[1, j, tap] != 0:
                accumulate(mixed, weights[1, j, tap], values[(first[1, j] + tap) * width :])
        start = j * (target[-1] + 2)
        _resample_line(out[start:], target[-1], mixed, source[-1], first[-1], weights[-1])


@inlined
def _resample_line(
    out: Array, count: int, values: Array, source_count: int, first: Indices, weights: Array
) -> None:
    # An evenly halved axis repeats the pattern of its second coarse cell, and that vectorises.
    if count == 2 * source_count and count > 4:
        a, b, c, d = weights[3, 0], weights[3, 1], weights[4, 0], weights[4, 1]
        odd, even = values[first[3] - 1 :], values[first[4] - 1 :]
        for j in range(source_count):
            out[2 * j + 1] = a * odd[j] + b * odd[j + 1]
            out[2 * j + 2] = c * even[j] + d * even[j + 1]
    elif source_count == 2 * count and count > 2:
        a, b, c = weights[2, 0], weights[2, 1], weights[2, 2]
        behind = values[1]
        for j in range(count):
            middle, ahead = values[2 * j + 2], values[2 * j + 3]
            out[j + 1] = a * behind + b * middle + c * ahead
            behind = ahead
    else:
        for j in indices(1, count + 1):
            k = first[j]
            total = weights[j, 0] * near(values, k, 0) + weights[j, 1] * near(values, k, 1)
            if weights.shape[1] == RESTRICTION_TAPS:
                total += weights[j, 2] * near(values, k, 2) + weights[j, 3] * near(values, k, 3)
            out[j] = total
