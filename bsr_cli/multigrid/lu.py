"""LU factors of a sparse matrix: by SuperLU, or by LAPACK if it is small and has a narrow band.

SciPy frees SuperLU's memory only in the thread that allocated it, and else loses it for good. So
the last reference is always left to a thread that allocated the factors and is still alive.
"""

import threading
import weakref
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from bsr_cli.mac.axis import Matrix, Numbers
from bsr_cli.support.arrays import Array

# SuperLU's options for a symmetric ordering without pivoting, which costs a fifth as much
SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}
_WIDEST_BAND = 64  # past which LAPACK takes blocks, and wakes threads that then spin
_LEFT_TO_MAIN: SimpleQueue[list[SuperLU]] = SimpleQueue()


class SparseLU:
    """The factors of `splu(matrix, **options)`."""

    def __init__(self, matrix: Matrix, **options: Any) -> None:
        self.size, self._held = matrix.shape[0], list[SuperLU]()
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

    def pivots(self) -> Array:
        """Return the pivot of each column."""
        return self._held[0].U.diagonal()[self._held[0].perm_c]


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


class Band(NamedTuple):
    """A matrix of symmetric pattern, reordered to lie near its diagonal, as LAPACK stores it."""

    columns: Array
    order: Numbers  # the unknown at each place
    places: Numbers  # of each unknown

    @classmethod
    def of(cls, matrix: Matrix) -> Self | None:
        """Return the band of a matrix, or None if it is too wide."""
        order = reverse_cuthill_mckee(matrix.tocsr(), symmetric_mode=True)
        places, entries = np.argsort(order).astype(np.int32), matrix.tocoo()
        rows, columns = places[entries.row], places[entries.col]
        if (width := np.abs(rows - columns).max()) > _WIDEST_BAND:
            return None
        stored = np.zeros((3 * width + 1, len(order)), order="F")  # with room for the pivoting
        stored[2 * width + rows - columns, columns] = entries.data
        return cls(stored, order, places)


class BandLU:
    """The factors of a band, with some numbers added to the end of its diagonal."""

    def __init__(self, band: Band, added: Array) -> None:
        self._band, self.size, stored = band, len(band.order), band.columns.copy("F")
        self._width = width = len(stored) // 3
        stored[2 * width, band.places[-len(added) :]] += added
        self._factors, self._pivots, _ = dgbtrf(stored, width, width, overwrite_ab=True)

    def solve(self, b: Array) -> Array:
        band, width = self._band, self._width
        x = dgbtrs(self._factors, width, width, b.take(band.order), self._pivots, overwrite_b=True)
        return x[0].take(band.places)
