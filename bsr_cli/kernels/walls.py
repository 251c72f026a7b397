"""Apply the kinds of side to a slab: set its ghosts, and the rows beside a free surface."""

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import helper, inlined
from bsr_cli.kernels.slabs import Cells, Indices, assign, indices, near, slab, stride
from bsr_cli.kernels.structs import Struct
from bsr_cli.support.arrays import Array

HELD, EVEN, PERIODIC, ZERO = 0, 1, 2, 3  # how a field meets a wall; ZERO leaves a zero ghost
MOMENTUM, INVERSE = 0, 1  # the operators [A Bᵀ] and D⁻¹ in a `BoundaryRows`


class BoundaryRows(Struct):
    """The rows beside free surfaces are written out, since no choice of ghosts gives them.

    A run is a block of entries in a slab whose rows have the same taps.
    """

    groups: Indices  # (operator, field, table row): the range of runs
    runs: Indices  # first entry, lines, entries a line, and the range of taps
    sources: Indices  # for each tap: field, slab − 1 | slab | slab + 1, and offset in the slab
    weights: Array  # in double precision, since they may difference a large displacement


class Walls(Struct):
    """Along a periodic x axis, slab numbers run on past the walls. `wrapped` brings them back."""

    cells: Cells
    ends: NDArray[np.int8]  # (field, axis, low | high)
    is_periodic: bool  # along any axis
    wraps: bool  # along x
    is_open: bool  # whether some wall is free along its normal
    first: int  # of the slabs with unknowns
    last: int
    table_rows: Indices  # for each slab, its row in the tables of coefficients
    boundary_rows: BoundaryRows


@inlined
def wrapped(i: int, count: int, wraps: bool) -> int:
    return (i - 1) % count + 1 if wraps else i


@inlined
def stored_at(i: int, walls: Walls) -> int:
    """Return where slab i is in a whole vector."""
    return wrapped(i, walls.cells[0], walls.wraps)


@inlined
def table_row(i: int, walls: Walls) -> int:
    return walls.table_rows[stored_at(i, walls)]


@helper
def set_walls(values: Array, field: int, i: int, walls: Walls, held: float, other: float) -> None:
    """In slab i, zero the held faces and set each ghost to a multiple of its image.

    That multiple is `held` at a wall that holds the field, and `other` at any other.
    """
    cells, ends = walls.cells, walls.ends
    for axis in range(1, len(cells)):
        step, n = stride(cells, axis), cells[axis]
        low, high = ends[field, axis, 0], ends[field, axis, 1]
        # The ghosts below the low wall are `count` entries, `skip` apart.
        count, skip = (cells[1] + 2, n + 2) if axis == 2 else (step, 1)
        if low == PERIODIC:
            _copy_layer(values, 0, n * step, other, count, skip)
            _copy_layer(values, (n + 1) * step, step, other, count, skip)
        elif axis != field:
            _copy_layer(values, 0, step, _mirror(low, held, other), count, skip)
            _copy_layer(values, (n + 1) * step, n * step, _mirror(high, held, other), count, skip)
        else:
            _clear_layer(values, (n + 1) * step, count, skip)
            if low == HELD:
                _clear_layer(values, 0, count, skip)
            if high == HELD:
                _clear_layer(values, n * step, count, skip)
    if (i == cells[0] and ends[0, 0, 1] == HELD) if field == 0 else i == 0:
        values[:] = 0


@inlined
def _mirror(end: int, held: float, other: float) -> float:
    return held if end == HELD else 0.0 if end == ZERO else other


@inlined
def _copy_layer(
    values: Array, target: int, source: int, factor: float, count: int, skip: int
) -> None:
    narrow = values.dtype.type(factor)
    for m in range(count):
        values[np.uintp(target + m * skip)] = narrow * near(values, source, m * skip)


@inlined
def _clear_layer(values: Array, target: int, count: int, skip: int) -> None:
    for m in range(count):
        values[np.uintp(target + m * skip)] = 0


@inlined
def fill_ghosts(vector: Array, field: int, i: int, walls: Walls, held: float, other: float) -> None:
    """Set the walls of slab i, and the ghost slab beside it if it is the first or last."""
    values = slab(vector, field, i)
    set_walls(values, field, i, walls, held, other)
    if not walls.wraps and (i == 1 or i == walls.last):
        _set_ghost_slab(vector, field, i, walls, held, other)


@helper
def _set_ghost_slab(
    vector: Array, field: int, i: int, walls: Walls, held: float, other: float
) -> None:
    side = int(i > 1)
    end = walls.ends[field, 0, side]
    if field > 0 or end == HELD or side:  # else it is no ghost, but a free wall's own slab
        sign = 0.0 if field == 0 else _mirror(end, held, other)
        assign(slab(vector, field, i + 2 * side - 1), sign, slab(vector, field, i))


@inlined
def apply_boundary_rows(
    out: Array,
    b: Array,
    keep: float,
    factor: float,
    operator: int,
    x: Array,
    k: int,
    i: int,
    walls: Walls,
) -> None:
    """Set out = keep · b + factor · (operator x)ₖ in the boundary rows of slab i."""
    rows = walls.boundary_rows
    if len(rows.runs):
        at = table_row(i, walls)
        first, stop = rows.groups[operator, k, at, 0], rows.groups[operator, k, at, 1]
        if first < stop:
            _apply_runs(out, b, keep, factor, rows, first, stop, x, i, walls.cells[-1] + 2)


@helper
def _apply_runs(
    out: Array,
    b: Array,
    keep: float,
    factor: float,
    rows: BoundaryRows,
    first: int,
    stop: int,
    x: Array,
    i: int,
    width: int,
) -> None:
    depth = x.shape[1]
    slabs = np.uintp((i - 1) % depth), np.uintp(i % depth), np.uintp((i + 1) % depth)
    sources, weights = rows.sources, rows.weights
    for run in range(first, stop):
        start, taps = rows.runs[run, 0], indices(rows.runs[run, 3], rows.runs[run, 4])
        for line in range(start, start + rows.runs[run, 1] * width, width):
            for j in range(line, line + rows.runs[run, 2]):
                total = 0.0
                for t in taps:
                    field, beside = np.uintp(sources[t, 0]), slabs[sources[t, 1]]
                    total += weights[t] * x[field, beside, np.uintp(j + sources[t, 2])]
                out[j] = keep * b[j] + factor * total
