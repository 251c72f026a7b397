"""Run a kernel on several strips at once, in threads that wait for work.

The kernels release the interpreter's lock, so plain threads serve. Numba's own parallel loops
would take three times as long to compile, and are not safe in every thread or after a fork.
An executor would refuse work once the main thread has ended.

To wake a thread takes as long as a pass over a small grid. So before a thread sleeps on a queue, it
watches a counter of that queue's entries for a moment. The queues alone decide what runs.
"""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue
from typing import Any

import numpy as np
from numba import config
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import kernel
from bsr_cli.kernels.slabs import polled
from bsr_cli.support.threads import thread_count

Outcomes = SimpleQueue[BaseException | None]
Task = tuple[Callable[..., None], tuple[object, ...], Outcomes]

_COUNTERS = np.zeros(32, np.intp)
_TASKS, _OUTCOMES = 0, 16  # each counter has a cache line of its own
# About 100 μs, since a longer watch would cost other processes their turn, and about 5 μs.
_WATCHING_READS, _WAITING_READS = 400_000, 30_000


def run_strips(function: Callable[..., None], strips: Sequence[object], *shared: object) -> None:
    tasks = _workers(os.getpid(), len(strips) - 1) if len(strips) > 1 else None
    if tasks is None:
        for strip in strips:
            function(strip, *shared)
        return
    outcomes: Outcomes = SimpleQueue()
    for strip in strips[1:]:
        tasks.put((function, (strip, *shared), outcomes))
    _COUNTERS[_TASKS] += 1
    try:
        function(strips[0], *shared)
        _watch(outcomes, _OUTCOMES)
    finally:
        errors = [outcomes.get() for _ in strips[1:]]
    for error in filter(None, errors):
        raise error


def share_out(function: Callable[..., None], parts: Sequence[object], *shared: object) -> None:
    """Let each thread take the next part, so that none waits long for a slower core."""
    waiting = iter(parts)

    def work(_: int) -> None:
        for part in waiting:
            function(part, *shared)

    run_strips(work, range(min(thread_count(), len(parts)) if len(parts) > 1 else 1))


@cache
def _workers(process: int, count: int) -> SimpleQueue[Task] | None:
    """Return a queue that `count` threads serve. A forked child has none of its parent's."""
    compile_watch()  # here, since a worker that compiles may be caught by a fork or by the exit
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
        _COUNTERS[_OUTCOMES] += 1
        _watch(tasks, _TASKS)


def _run_task(
    function: Callable[..., None], arguments: tuple[object, ...], outcomes: Outcomes
) -> None:
    try:
        function(*arguments)
    except BaseException as error:
        outcomes.put(error)
    else:
        outcomes.put(None)


def compile_watch() -> None:
    """Compile or load the one kernel that the threads themselves need."""
    _await_change(_COUNTERS, _TASKS, -1)


def _watch(queue: SimpleQueue[Any], counter: int) -> None:
    seen = _COUNTERS[counter]
    if queue.empty() and not config.DISABLE_JIT:  # which would watch with the lock held
        _await_change(_COUNTERS, counter, seen)


@kernel
def _await_change(counters: NDArray[np.intp], counter: int, seen: int) -> None:
    """Return soon after a counter has changed, or give up."""
    for _ in range(_WATCHING_READS):
        if polled(counters, counter) != seen:
            break
    for _ in range(_WAITING_READS):  # for the other thread to release the interpreter's lock
        polled(counters, counter)
