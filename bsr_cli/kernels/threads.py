"""Running a kernel on several strips at once.

The kernels release the interpreter's lock, so plain threads serve. Numba's own parallel loops
would take three times as long to compile, and are not safe in every thread or after a fork.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import numba


def thread_count() -> int:
    """As set by NUMBA_NUM_THREADS or `numba.set_num_threads`; by default all cores."""
    return int(numba.get_num_threads())


def run_strips(kernel: Callable[..., None], strips: Sequence[object], *shared: object) -> None:
    others = [_pool(os.getpid()).submit(kernel, strip, *shared) for strip in strips[1:]]
    try:
        kernel(strips[0], *shared)
    finally:
        wait(others)
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One a process, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="bsr")
