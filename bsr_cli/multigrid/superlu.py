"""Sparse LU factors whose memory comes back in whichever thread they are dropped.

SciPy frees SuperLU's memory only in the thread that allocated it, and else loses it for good. So
the last reference is always left to a thread that allocated the factors and is still alive.
"""

import threading
import weakref
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from scipy.sparse.linalg import SuperLU, splu

from bsr_cli.mac.axis import Matrix
from bsr_cli.model.arrays import Array

_LEFT_TO_MAIN: SimpleQueue[list[SuperLU]] = SimpleQueue()


class SparseLU:
    """The factors of `splu(matrix, **options)`."""

    def __init__(self, matrix: Matrix, **options: Any) -> None:
        self._held: list[SuperLU] = []
        if _is_main():
            with suppress(Empty):
                while True:
                    _LEFT_TO_MAIN.get_nowait().clear()
            self._held.append(splu(matrix, **options))
            weakref.finalize(self, _release_in_main, self._held).atexit = False
            return
        # The caller's thread may end before the factors are dropped, so they get their own.
        ready, dropped = Future[None](), SimpleQueue[None]()
        arguments = self._held, [matrix], options, ready, dropped
        keeper = threading.Thread(target=_keep, args=arguments, name="bsr LU", daemon=True)
        try:
            keeper.start()
        except RuntimeError:  # Python is shutting down, or there are too many threads
            self._held.append(splu(matrix, **options))
        else:  # also at exit, since SciPy fails on a thread that ends with factors
            weakref.finalize(self, _release_in_keeper, keeper, dropped)
            ready.result()

    def solve(self, b: Array) -> Array:
        return self._held[0].solve(b)


def _is_main() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _release_in_main(held: list[SuperLU]) -> None:
    if _is_main():
        held.clear()
    else:  # until the main thread next needs such memory
        _LEFT_TO_MAIN.put(held)


def _release_in_keeper(keeper: threading.Thread, dropped: SimpleQueue[None]) -> None:
    dropped.put(None)
    if keeper is not threading.current_thread():
        keeper.join()


def _keep(
    held: list[SuperLU],
    matrices: list[Matrix],
    options: dict[str, Any],
    ready: Future[None],
    dropped: SimpleQueue[None],
) -> None:
    try:
        held.append(splu(matrices.pop(), **options))
    except Exception as error:
        ready.set_exception(error)
    else:
        ready.set_result(None)
        dropped.get()
        held.clear()
