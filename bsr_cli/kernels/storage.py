"""Allocating vectors and work space in the kernels' layout."""

import math
from itertools import pairwise

import numpy as np

from bsr_cli.kernels.passes import Strip, reach
from bsr_cli.kernels.slabs import Cells
from bsr_cli.kernels.threads import thread_count
from bsr_cli.model.arrays import Array, Real

_ALIGNMENT = 16  # entries
# A strip repeats some of its neighbours' slabs, and waking a thread takes time.
LEAST_STRIP_SLABS = 32
LEAST_STRIP_CELLS = 16384


def zero_vector(cells: Cells, real: Real) -> Array:
    return _zero_slabs(cells, real, len(cells) + 1, cells[0] + 2)


def by_axis(vector: Array, cells: Cells) -> Array:
    """A view with one index an axis, ghosts included."""
    shape = [n + 2 for n in cells]
    return vector[..., : math.prod(shape[1:])].reshape(-1, *shape)


def make_strips(cells: Cells, steps: int, sweeps: int, exact: Real, real: Real) -> list[Strip]:
    """One strip for each thread that is worth waking, for passes of at most `steps` steps."""
    worthwhile = min(cells[0] // LEAST_STRIP_SLABS, math.prod(cells) // LEAST_STRIP_CELLS)
    count = max(1, min(thread_count(), worthwhile))

    def rings(dtype: Real, *counts: int, depth: int) -> Array:
        return _zero_slabs(cells, dtype, *counts, len(cells) + 1, depth)

    zero, deep = rings(exact, depth=1), 2 * sweeps + 4
    seams = [zero, *(rings(exact, depth=2 * reach(steps, sweeps)) for _ in range(count - 1)), zero]
    return [
        Strip(
            first=1 + cells[0] * index // count,
            last=cells[0] * (index + 1) // count,
            before=before,
            after=after,
            zero=zero,
            corrected=rings(exact, depth=deep),
            widened=rings(real, depth=2),
            residuals=rings(real, steps + 1, depth=deep),
            loads=rings(real, steps, sweeps + 1, depth=4),
            changes=rings(real, steps, sweeps + 1, depth=4),
            scratch=_zero_slabs(cells, real, 2),
        )
        for index, (before, after) in enumerate(pairwise(seams))
    ]


def save_seams(strips: list[Strip], x: Array) -> None:
    """Copy the slabs that one strip reads while its neighbour overwrites them."""
    for strip in strips[1:]:
        depth = strip.before.shape[1]
        for i in range(max(0, strip.first - depth // 2), min(strip.first + depth // 2, x.shape[1])):
            strip.before[:, i % depth] = x[:, i]


def _zero_slabs(cells: Cells, real: Real, *counts: int) -> Array:
    """Each slab's entry 1, which in 2D is its first cell, starts a cache line."""
    length = _ALIGNMENT * math.ceil(math.prod(n + 2 for n in cells[1:]) / _ALIGNMENT)
    size = math.prod(counts) * length
    buffer = np.zeros(size + _ALIGNMENT, real)
    start = (-1 - buffer.ctypes.data // buffer.itemsize) % _ALIGNMENT
    return buffer[start : start + size].reshape(*counts, length)
