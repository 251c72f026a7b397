"""Count the threads that a solve may use, and run two parts of a set-up at once."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import Any, TypeVar

from bsr_cli.support.machine import threads

First = TypeVar("First")
Second = TypeVar("Second")


def thread_count() -> int:
    """Return the threads of a solve: those of `numba.set_num_threads`, or the process's share."""
    numba: Any = sys.modules.get("numba")  # which is slow to import
    if not hasattr(numba, "get_num_threads"):
        return threads()
    most = int(numba.config.NUMBA_NUM_THREADS)
    try:
        numba.threading_layer()
    except ValueError:  # then no count was set, and to ask for it would start Numba's threads
        return min(most, threads())
    chosen = int(numba.get_num_threads())
    return chosen if chosen < most else min(most, threads())


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Return what two functions do. The second runs in a thread of its own, if one may be had.

    That is not one of the kernels' threads, so either function may run kernels. The second should
    make few small arrays, since the C library keeps their memory for that thread alone.
    """
    outcome = Future[Second]()

    def run_second() -> None:
        try:
            outcome.set_result(second())
        except BaseException as error:
            outcome.set_exception(error)

    if thread_count() > 1 and _has_started(run_second):
        return first(), outcome.result()
    return first(), second()


def _has_started(function: Callable[[], None]) -> bool:
    thread = threading.Thread(target=copy_context().run, args=[function], name="bsr", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # Python is shutting down, or there are too many threads
        return False
    return True
