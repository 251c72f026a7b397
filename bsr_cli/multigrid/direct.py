"""Direct solves that stay accurate as the material becomes incompressible."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from bsr_cli.mac.assembly import MixedOperator, compliances, join
from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.model.body import Body
from bsr_cli.multigrid.lu import SYMMETRIC, Band, BandLU, SparseLU
from bsr_cli.support.arrays import Array, dot, norm

_TRIAL_TOL = 1e-7  # the residual of a trial solve
_FEW = 2000  # unknowns, whose assembly costs more than their factors

Factors = SparseLU | BandLU


class Factorisation:
    """A solver by the pinned factors of L, or of its Schur complement −(C + B D⁻¹ Bᵀ).

    The pressure comes last in both. In an enclosed body both map a constant pressure to −diag(C).
    That mode is singular at C = 0 and is lost in rounding near it, so it is solved by itself.
    """

    def __init__(self, factors: Factors, body: Body, single_precision: bool = False) -> None:
        self._factors, self._is_enclosed = factors, body.is_enclosed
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
        response = factors.solve(np.eye(1, factors.size, factors.size - 1)[0])
        self._response = response / self._mean(response)

    def _mean(self, x: Array) -> float:
        return dot(self._volumes, x[self._pressure])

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


def pinned_factors(matrix: Matrix, body: Body) -> SparseLU:
    pinned = _pinned(matrix, body).tocsc()
    may_skip_pivoting = body.medium and body.medium.is_compressible
    return (may_skip_pivoting and _without_pivoting(pinned)) or SparseLU(pinned)


def _pinned(matrix: Matrix, body: Body) -> Matrix:
    """Return a matrix with its last pressure pinned, if the body is enclosed."""
    last = np.array([matrix.shape[0] - 1], np.int32)
    return matrix - sp.csr_array(([1.0], (last, last))) if body.is_enclosed else matrix


def _without_pivoting(matrix: Matrix) -> SparseLU | None:
    """Factorise in a symmetric ordering, or return None if that is unstable."""
    factors = SparseLU(matrix, **SYMMETRIC)
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    b = matrix @ (scale * np.sin(np.arange(len(scale)) ** 2))
    missed = b - matrix @ factors.solve(b)
    return factors if norm(scale * missed) < _TRIAL_TOL * norm(scale * b) else None


class _Motions(NamedTuple):
    """The rigid motions that the sides leave open, and the forces that measure each."""

    fields: Array
    forces: Array


class DirectSolver:
    """A solver of a whole system, for the balanced part of a load and without rigid motion."""

    def __init__(self, operator: MixedOperator, single_precision: bool = False) -> None:
        body = operator.body
        is_plain = not body.medium and type(operator) is MixedOperator
        if is_plain and body.unknowns <= _FEW and (remembered := _without_compliance(body.box)):
            band, self._motions = remembered
            factors: Factors = BandLU(band, -compliances(body).ravel())
        else:
            matrix, self._motions = _with_springs(operator)
            factors = pinned_factors(matrix, body)
        self._factorisation = Factorisation(factors, body, single_precision)

    def solve(self, b: Array) -> Array:
        if self._motions is None:
            return self._factorisation.solve(b)
        motions, forces = self._motions
        x = self._factorisation.solve(_projected(b, motions, forces))
        return _projected(x, forces, motions)


def _with_springs(operator: MixedOperator) -> tuple[Matrix, _Motions | None]:
    """Return L with a spring for each open motion. A balanced load stretches none of them."""
    body, matrix = operator.body, operator.matrix
    if not len(body.rigid_motions):
        return matrix, None
    # What is left unbalanced goes where the material is stiff, and moves it least.
    rigid = RigidMotions(body, body.medium.shear if body.medium else None)
    motions, forces = (
        np.array([join(each(m)) for m in body.rigid_motions])
        for each in (rigid.fields, rigid.inertia_forces)
    )
    held = qr(forces, mode="r", pivoting=True)[1][: len(motions)]
    matrix += sp.coo_array((matrix.diagonal()[held], (held, held)), matrix.shape)
    return matrix, _Motions(motions, np.linalg.solve(np.einsum("ai,bi", forces, motions), forces))


@lru_cache(maxsize=4)
def _without_compliance(box: Body) -> tuple[Band, _Motions | None] | None:
    """Return all that no material changes, or None if the band is too wide."""
    matrix, motions = _with_springs(MixedOperator(box))
    return (band, motions) if (band := Band.of(_pinned(matrix, box))) else None


def _projected(vector: Array, measures: Array, parts: Array) -> Array:
    """Return v − Σ (measure · v) part on the displacement rows, an oblique projection."""
    result, faces = vector.astype(float), parts.shape[1]
    result[:faces] -= np.einsum("a,ai", np.einsum("ai,i", measures, result[:faces]), parts)
    return result
