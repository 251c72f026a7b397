"""Direct solves that stay accurate as the material becomes incompressible.

SciPy frees SuperLU's memory only in the thread that allocated it, and else loses it for good. So
the last reference is always left to a thread that allocated the factors and is still alive.
"""

import math
import threading
import weakref
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.linalg import SuperLU, splu

from bsr_cli.mac.assembly import MixedOperator, compliances, join
from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.model.body import Body
from bsr_cli.support.arrays import Array, Mask, norm

# SuperLU's options for a symmetric ordering without pivoting, which costs a fifth as much
SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}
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


_TRIAL_TOL = 1e-7  # the residual of a trial solve
_FEW = 5000  # unknowns, whose assembly costs more than their factors


class Factorisation:
    """The factors of the mixed matrix, or of its Schur complement −(C + B D⁻¹ Bᵀ).

    The pressure comes last in both. In an enclosed body both map a constant pressure to −diag(C).
    That mode is singular at C = 0 and is lost in rounding near it, so it is solved by itself.
    """

    def __init__(self, matrix: Matrix, body: Body, single_precision: bool = False) -> None:
        self._is_enclosed = body.is_enclosed
        pin = np.zeros(matrix.shape[0])
        pin[-1] = self._is_enclosed
        pinned = (matrix - _last_entry(len(pin)) if self._is_enclosed else matrix).tocsc()
        may_skip_pivoting = body.medium and body.medium.is_compressible
        self._factors = (may_skip_pivoting and _without_pivoting(pinned)) or SparseLU(pinned)
        if not self._is_enclosed:
            return
        cells, compliance = volumes(body, body.grid.dim), body.compliance
        weights = compliances(body) if compliance else cells
        self._volumes = weights.ravel() / weights.sum()
        self._pressure = slice(-cells.size, None)
        # 1/c, fading to zero where it would only magnify the rounding errors in the load.
        rounding = 1e-7 if single_precision else 1e-13
        self._mean_gain = compliance / (compliance**2 + rounding**2) / cells.sum()
        # Pinning a pressure changes a solution by a multiple of the response to the pin.
        response = self._factors.solve(pin)
        self._response = response / self._mean(response)

    def _mean(self, x: Array) -> float:
        return float((self._volumes * x[self._pressure]).sum())

    def solve(self, b: Array) -> Array:
        load = b.astype(float)
        if not self._is_enclosed:
            return self._factors.solve(load)
        total = load[self._pressure].sum()
        load[self._pressure] -= total * self._volumes
        x: Array = self._factors.solve(load)
        x -= self._mean(x) * self._response
        x[self._pressure] -= total * self._mean_gain
        return x


def _last_entry(size: int) -> Matrix:
    starts = np.zeros(size + 1, np.int32)
    starts[-1] = 1
    return sp.csr_array((np.ones(1), np.full(1, size - 1, np.int32), starts), (size, size))


def _without_pivoting(matrix: Matrix) -> SparseLU | None:
    """Factorise in a symmetric ordering, or return None if that is unstable."""
    factors = SparseLU(matrix, **SYMMETRIC)
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    b = matrix @ (scale * np.sin(np.arange(len(scale)) ** 2))
    missed = b - matrix @ factors.solve(b)
    return factors if norm(scale * missed) < _TRIAL_TOL * norm(scale * b) else None


class DirectSolver:
    """A solver of a whole system, for the balanced part of a load and without rigid motion."""

    def __init__(self, operator: MixedOperator, single_precision: bool = False) -> None:
        body, matrix, self._motions = operator.body, _matrix_of(operator), None
        if len(body.rigid_motions):
            # What is left unbalanced goes where the material is stiff, and moves it least.
            rigid = RigidMotions(body, body.medium.shear if body.medium else None)
            motions, forces = (
                np.array([join(each(m)) for m in body.rigid_motions])
                for each in (rigid.fields, rigid.inertia_forces)
            )
            self._motions = motions, np.linalg.solve(np.einsum("ai,bi", forces, motions), forces)
            # One spring for each motion holds the body. A balanced load stretches none of them.
            held = qr(forces, mode="r", pivoting=True)[1][: len(motions)]
            matrix += sp.coo_array((matrix.diagonal()[held], (held, held)), matrix.shape)
        self._factorisation = Factorisation(matrix, body, single_precision)

    def solve(self, b: Array) -> Array:
        if self._motions is None:
            return self._factorisation.solve(b)
        motions, forces = self._motions
        x = self._factorisation.solve(_projected(b, motions, forces))
        return _projected(x, forces, motions)


def _matrix_of(operator: MixedOperator) -> Matrix:
    """Return L. For one material on a small grid, all of it but C is remembered."""
    body = operator.body
    if body.medium or body.unknowns > _FEW or type(operator) is not MixedOperator:
        return operator.matrix
    matrix, diagonal = _with_unit_compliance(body.box)
    matrix = matrix.copy()
    matrix.data[diagonal] *= body.compliance
    return matrix


@lru_cache(maxsize=4)
def _with_unit_compliance(box: Body) -> tuple[Matrix, Mask]:
    """Return L for c = 1, and which of its entries are those of C."""
    matrix = MixedOperator(replace(box, compliance=1)).matrix
    faces = box.unknowns - math.prod(box.grid.cells)
    return matrix, (matrix.indices >= faces) & (np.arange(matrix.nnz) >= matrix.indptr[faces])


def _projected(vector: Array, measures: Array, parts: Array) -> Array:
    """Return v − Σ (measure · v) part on the displacement rows, an oblique projection."""
    result, faces = vector.astype(float), parts.shape[1]
    result[:faces] -= np.einsum("a,ai", np.einsum("ai,i", measures, result[:faces]), parts)
    return result
