"""Running a kernel on several strips at once.

The kernels release the interpreter's lock, so plain threads serve. Numba's own parallel loops
would take three times as long to compile, and are not safe in every thread or after a fork.
An executor would refuse work once the main thread has ended.
"""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue

import numba

from bsr_cli.model.machine import threads

Endings = SimpleQueue[BaseException | None]
Task = tuple[Callable[..., None], tuple[object, ...], Endings]


def thread_count() -> int:
    """Return the threads of a pass: those of `numba.set_num_threads`, or the process's share."""
    most = int(numba.config.NUMBA_NUM_THREADS)
    try:
        numba.threading_layer()
    except ValueError:  # then no count was set, and to ask for it would start Numba's threads
        return min(most, threads())
    chosen = int(numba.get_num_threads())
    return chosen if chosen < most else min(most, threads())


def run_strips(kernel: Callable[..., None], strips: Sequence[object], *shared: object) -> None:
    tasks = _workers(os.getpid(), len(strips) - 1) if len(strips) > 1 else None
    if tasks is None:
        for strip in strips:
            kernel(strip, *shared)
        return
    endings: Endings = SimpleQueue()
    for strip in strips[1:]:
        tasks.put((kernel, (strip, *shared), endings))
    try:
        kernel(strips[0], *shared)
    finally:
        errors = [endings.get() for _ in strips[1:]]
    for error in filter(None, errors):
        raise error


@cache
def _workers(process: int, count: int) -> SimpleQueue[Task] | None:
    """Return a queue that `count` threads serve. A forked child has none of its parent's."""
    fewer = _workers(process, count - 1) if count > 1 else None
    tasks = fewer or SimpleQueue()
    try:
        threading.Thread(target=_work, args=(tasks,), name="bsr", daemon=True).start()
    except RuntimeError:  # Python is shutting down, or there are too many threads
        return fewer
    return tasks


def _work(tasks: SimpleQueue[Task]) -> None:
    while True:
        _do(*tasks.get())  # in a call of its own, so that no array stays referenced


def _do(kernel: Callable[..., None], arguments: tuple[object, ...], endings: Endings) -> None:
    try:
        kernel(*arguments)
    except BaseException as error:
        endings.put(error)
    else:
        endings.put(None)
