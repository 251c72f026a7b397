"""Finding slabs and their entries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import inlined, reduction, view
from bsr_cli.model.arrays import Array

Cells = tuple[int, ...]
Floats = tuple[float, ...]
Indices = NDArray[np.int32]


@view
def slab(vector: Array, field: int, i: int) -> Array:
    """Slab i of a field, in a whole vector or in a ring."""
    return vector[field, np.uintp(i) % np.uintp(vector.shape[1])]


@inlined
def stride(cells: Cells, axis: int) -> int:
    """The distance within a slab between neighbours along an axis other than x."""
    return 1 if axis == len(cells) - 1 else cells[-1] + 2


@inlined
def indices(start: int, stop: int) -> range:
    """Unsigned indices. With signed ones, the test for negative values stops vectorisation."""
    return range(np.uintp(start), np.uintp(stop))


@inlined
def entries(cells: Cells) -> range:
    """From a slab's first cell to its last. In 3D that crosses ghosts, which are set afterwards."""
    line = cells[-1] + 2
    if len(cells) == 2:
        return indices(1, line - 1)
    return indices(line + 1, (cells[1] + 1) * line - 1)


@inlined
def one_like(values: Array) -> Any:
    """1 in the array's own precision; a plain 1.0 would widen a whole loop to double."""
    return values.dtype.type(1)


@inlined
def near(values: Array, j: int, offset: int) -> float:
    return values[np.uintp(np.intp(j) + offset)]


@inlined
def assign(out: Array, factor: float, values: Array) -> None:
    """out = factor · values"""
    narrow = values.dtype.type(factor)
    for j in range(len(out)):
        out[j] = narrow * values[j]


@inlined
def accumulate(out: Array, factor: float, values: Array) -> None:
    """out += factor · values"""
    narrow = out.dtype.type(factor)
    for j in range(len(out)):
        out[j] += narrow * values[j]


@reduction
def sum_of_squares(values: Array) -> float:
    total = values.dtype.type(0)
    for j in range(len(values)):
        total += values[j] * values[j]
    return float(total)
