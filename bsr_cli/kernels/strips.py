"""Share a pass among threads: each gets a strip of slabs, with work space of its own.

The kernels release the interpreter's lock, so plain threads serve. Numba's own parallel loops
would take three times as long to compile, and are not safe in every thread or after a fork.
An executor would refuse work once the main thread has ended.
"""

import math
import os
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from queue import SimpleQueue

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.passes import Strip, reach
from bsr_cli.kernels.slabs import Cells
from bsr_cli.kernels.structs import address
from bsr_cli.kernels.walls import Walls
from bsr_cli.support.arrays import Array, Real
from bsr_cli.support.threads import thread_count

Outcomes = SimpleQueue[BaseException | None]
Task = tuple[Callable[..., None], tuple[object, ...], Outcomes]

_ALIGNMENT = 16  # entries
# A strip repeats some of its neighbours' slabs, and waking a thread takes time.
LEAST_STRIP_SLABS = 32
LEAST_STRIP_CELLS = 8192
_LEAST_PART_CELLS = 2**17


def run_strips(kernel: Callable[..., None], strips: Sequence[object], *shared: object) -> None:
    tasks = _workers(os.getpid(), len(strips) - 1) if len(strips) > 1 else None
    if tasks is None:
        for strip in strips:
            kernel(strip, *shared)
        return
    outcomes: Outcomes = SimpleQueue()
    for strip in strips[1:]:
        tasks.put((kernel, (strip, *shared), outcomes))
    try:
        kernel(strips[0], *shared)
    finally:
        errors = [outcomes.get() for _ in strips[1:]]
    for error in filter(None, errors):
        raise error


def share_out(kernel: Callable[..., None], parts: Sequence[object], *shared: object) -> None:
    """Let each thread take the next part, so that none waits long for a slower core."""
    waiting = iter(parts)

    def work(_: int) -> None:
        for part in waiting:
            kernel(part, *shared)

    run_strips(work, range(min(thread_count(), len(parts)) if len(parts) > 1 else 1))


@cache
def _workers(process: int, count: int) -> SimpleQueue[Task] | None:
    """Return a queue that `count` threads serve. A forked child has none of its parent's."""
    fewer = _workers(process, count - 1) if count > 1 else None
    tasks = fewer or SimpleQueue()
    try:
        threading.Thread(target=_serve, args=(tasks,), name="bsr", daemon=True).start()
    except RuntimeError:  # Python is shutting down, or there are too many threads
        return fewer
    return tasks


def _serve(tasks: SimpleQueue[Task]) -> None:
    while True:
        _run_task(*tasks.get())  # in a call of its own, so that no array stays referenced


def _run_task(
    kernel: Callable[..., None], arguments: tuple[object, ...], outcomes: Outcomes
) -> None:
    try:
        kernel(*arguments)
    except BaseException as error:
        outcomes.put(error)
    else:
        outcomes.put(None)


def zero_vector(cells: Cells, real: Real, fields: int | None = None) -> Array:
    return zero_slabs(cells, real, fields or len(cells) + 1, cells[0] + 2)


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


def make_strips(walls: Walls, steps: int, sweeps: int, exact: Real, real: Real) -> list[Strip]:
    """Return one strip a thread, for passes of at most `steps` steps."""
    cells, margin = walls.cells, reach(steps, sweeps)
    cuts = strip_cuts(cells)
    count = len(cuts) - 1

    def rings(dtype: Real, *counts: int, depth: int) -> Array:
        return zero_slabs(cells, dtype, *counts, len(cells) + 1, depth)

    has_pressure_ghost = walls.is_open or walls.is_periodic  # which takes a slab of the ring
    zero, deep = rings(exact, depth=1), 2 * sweeps + 4
    seams = [rings(exact, depth=2 * margin) for _ in range(count + 1 if walls.wraps else count - 1)]
    if walls.wraps:  # whole periods further on, so that no slab number is negative
        cuts = [cut + cells[0] * math.ceil((margin + 4) / cells[0]) for cut in cuts]
    else:
        seams, cuts[0] = [zero, *seams, zero], walls.first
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
    """Return slabs of zeros whose entry 1, in 2D the first cell, starts a cache line."""
    length = _ALIGNMENT * math.ceil(math.prod(n + 2 for n in cells[1:]) / _ALIGNMENT)
    size = math.prod(counts) * length
    buffer = np.zeros(size + _ALIGNMENT, real)
    start = (-1 - address(buffer) // buffer.itemsize) % _ALIGNMENT
    return buffer[start : start + size].reshape(*counts, length)
