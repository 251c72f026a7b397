"""Cut a grid into strips of slabs, one for each thread, and give each strip its work space."""

import math
import weakref
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.passes import Strip, reach
from bsr_cli.kernels.slabs import Cells
from bsr_cli.kernels.structs import address
from bsr_cli.kernels.walls import Walls
from bsr_cli.support.arrays import Array, Real
from bsr_cli.support.threads import thread_count

_ALIGNMENT = 16  # entries
# A strip repeats some of its neighbours' slabs, and waking a thread takes time.
LEAST_STRIP_SLABS = 32
LEAST_STRIP_CELLS = 8192
_LEAST_PART_CELLS = 2**17
_MOST_SPARES, _MOST_SPARE_BYTES = 16, 2**21  # sets of strips, and the size of each

_spares = OrderedDict[tuple[object, ...], list[Strip]]()


def zero_vector(cells: Cells, real: Real, fields: int | None = None) -> Array:
    return zero_slabs(cells, real, fields or len(cells) + 1, cells[0] + 2)


def unset_vector(cells: Cells, real: Real) -> Array:
    """Return a vector for a pass to fill from zero, so that each thread touches its part first."""
    vector = _slabs(np.empty, cells, real, (len(cells) + 1, cells[0] + 2))
    vector[:, :: cells[0] + 1] = 0
    return vector


def by_axis(vector: Array, cells: Cells) -> Array:
    """Return a view of a vector with one index an axis, ghosts included."""
    shape = [n + 2 for n in cells]
    return vector[..., : math.prod(shape[1:])].reshape(-1, *shape)


def strip_cuts(cells: Cells, parts: int = 1) -> list[int]:
    """Return the first slab of each thread that is worth waking, and the one after the last.

    Where there are several threads, a large strip may be cut into some `parts` to share out.
    """
    worthwhile = min(cells[0] // LEAST_STRIP_SLABS, math.prod(cells) // LEAST_STRIP_CELLS)
    if (count := min(thread_count(), worthwhile) if worthwhile > 1 else 1) > 1:
        count *= max(1, min(parts, math.prod(cells) // (count * _LEAST_PART_CELLS)))
    return [1 + cells[0] * index // count for index in range(count + 1)]


def strips_for(
    owner: object, walls: Walls, steps: int, sweeps: int, exact: Real, real: Real
) -> list[Strip]:
    """Return one strip a thread, for passes of at most `steps` steps.

    Small strips take longer to make than to run, so they go to the next owner after this one.
    """
    key = walls, tuple(strip_cuts(walls.cells)), steps, sweeps, exact, real
    if strips := _spares.pop(key, None):
        for array in _work_space(strips):
            array.fill(0)
    else:
        strips = _make_strips(*key)
        if sum(array.nbytes for array in _work_space(strips)) > _MOST_SPARE_BYTES:
            return strips
    weakref.finalize(owner, _keep_spare, key, strips).atexit = False
    return strips


def _work_space(strips: list[Strip]) -> list[Array]:
    return [part for strip in strips for part in vars(strip).values() if type(part) is np.ndarray]


def _keep_spare(key: tuple[object, ...], strips: list[Strip]) -> None:
    _spares[key] = strips
    with suppress(KeyError):  # another thread may have taken them all
        while len(_spares) > _MOST_SPARES:
            _spares.popitem(last=False)


def _make_strips(
    walls: Walls, cuts: tuple[int, ...], steps: int, sweeps: int, exact: Real, real: Real
) -> list[Strip]:
    cells, margin, count = walls.cells, reach(steps, sweeps), len(cuts) - 1

    def rings(dtype: Real, *counts: int, depth: int) -> Array:
        return zero_slabs(cells, dtype, *counts, len(cells) + 1, depth)

    has_pressure_ghost = walls.is_open or walls.is_periodic  # which takes a slab of the ring
    zero, deep = rings(exact, depth=1), 2 * sweeps + 4
    seams = [rings(exact, depth=2 * margin) for _ in range(count + 1 if walls.wraps else count - 1)]
    if walls.wraps:  # whole periods further on, so that no slab number is negative
        cuts = tuple(cut + cells[0] * math.ceil((margin + 4) / cells[0]) for cut in cuts)
    else:
        seams, cuts = [zero, *seams, zero], (walls.first, *cuts[1:])
    return [
        Strip(
            first=cuts[index],
            last=cuts[index + 1] - 1,
            before=before,
            after=after,
            zero=zero,
            corrected=rings(exact, depth=deep),
            widened=rings(real, depth=2),
            residuals=rings(real, steps + 1, depth=deep),
            loads=rings(real, steps, sweeps + 1, depth=4),
            changes=rings(real, steps, sweeps + 1, depth=4 + has_pressure_ghost),
            scratch=zero_slabs(cells, real, 2),
        )
        for index, (before, after) in enumerate(pairwise(seams))
    ]


def save_seams(strips: list[Strip], x: Array, wraps: bool) -> None:
    """Copy the slabs that one strip reads while its neighbour overwrites them."""
    seams = [(strip.before, strip.first) for strip in strips]
    seams.append((strips[-1].after, strips[-1].last + 1))
    for ring, cut in seams if wraps else seams[1:-1]:
        x.take(_slabs_around(cut, ring.shape[1], x.shape[1] - 2, wraps), 1, ring, "clip")


@lru_cache
def _slabs_around(cut: int, depth: int, count: int, wraps: bool) -> NDArray[np.intp]:
    """Return the slabs of a vector that a ring holds when it is centred on a cut."""
    first = cut - depth // 2
    slabs = np.roll(np.arange(first, first + depth), first)
    return (slabs - 1) % count + 1 if wraps else slabs


def zero_slabs(cells: Cells, real: Real, *counts: int) -> Array:
    return _slabs(np.zeros, cells, real, counts)


def _slabs(new: Callable[..., Array], cells: Cells, real: Real, counts: tuple[int, ...]) -> Array:
    """Return slabs whose entry 1, in 2D the first cell, starts a cache line."""
    length = _ALIGNMENT * math.ceil(math.prod(n + 2 for n in cells[1:]) / _ALIGNMENT)
    size = math.prod(counts) * length
    buffer = new(size + _ALIGNMENT, real)
    start = (-1 - address(buffer) // buffer.itemsize) % _ALIGNMENT
    return buffer[start : start + size].reshape(*counts, length)
