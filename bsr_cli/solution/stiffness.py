"""What `homogenize` returns: an effective stiffness, and the constants that follow from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.support.arrays import Array, finite_array
from bsr_cli.support.constants import VOIGT, CellBoundary
from bsr_cli.support.errors import InputError

_NEGLIGIBLE = 1e-10  # an entry of a projection


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectiveStiffness:
    """The stiffness of a box of material, which takes its mean strain to its mean stress.

    Matrices are in Voigt's order xx, yy, zz, yz, xz, xy, or in 2D xx, yy, xy, for engineering shear
    strains. In 2D all constants are those within the plane.

    boundary: the conditions on the sides. "mixed" finds the orthotropic entries only, and leaves
        the others zero.
    error: the estimated relative error that the iteration has left in the worst finite, nonzero
        eigenvalue of the stiffness. The grid's own error is not in it.
    cycles: the number of cycles, over all loads.
    """

    boundary: CellBoundary
    error: float
    cycles: int
    # Orthonormal strains as columns: those that were solved for, and those that meet no resistance.
    # Any other is a change of volume that the material does not allow.
    _loads: Array = field(repr=False)
    _unresisted: Array = field(repr=False)
    _energies: Array = field(repr=False)  # the stiffness in the basis of the loads
    _description: str = field(repr=False)

    @cached_property
    def stiffness(self) -> Array:
        """The matrix C. Its entries for the normal strains are infinite if the volume is fixed."""
        known = np.hstack([self._loads, self._unresisted])
        finite = self._loads @ self._energies @ self._loads.T
        return _with_infinities(finite, np.eye(len(known)) - known @ known.T)

    @cached_property
    def compliance(self) -> Array:
        """The inverse S of the stiffness. It is infinite where a strain meets no resistance."""
        return _with_infinities(self._finite_compliance, self._unresisted @ self._unresisted.T)

    @property
    def young(self) -> Array:
        """Young's modulus along each axis, 1/Sₖₖ."""
        return 1 / self.compliance.diagonal()[: self._dim]

    @property
    def shear(self) -> Array:
        """The shear moduli for yz, xz and xy, or in 2D that for xy alone."""
        return 1 / self.compliance.diagonal()[self._dim :]

    @property
    def poisson(self) -> Array:
        """The contraction along m over the stretch along k, under a stress along k, as [k, m].

        It is NaN on the diagonal, and where either axis has no stiffness.
        """
        normal, is_stiff = self._finite_compliance[: self._dim, : self._dim], self.young > 0
        is_defined = np.outer(is_stiff, is_stiff) & ~np.eye(self._dim, dtype=bool)
        return -normal * self.young[:, None] + np.where(is_defined, 0, np.nan)

    @property
    def bulk(self) -> float:
        """The bulk modulus: a uniform pressure over the loss of volume that it causes."""
        return float(self._modulus(np.array([float(k == m) for k, m in VOIGT[self._dim]])))

    def young_along(self, directions: ArrayLike) -> Array:
        """Return Young's modulus along a direction, or along each row of an array."""
        n = finite_array(directions, "directions")
        if n.shape[-1:] != (self._dim,) or not n.any(axis=-1).all():
            raise InputError(f"a direction must have {self._dim} components, and not be zero")
        n = n / np.linalg.norm(n, axis=-1, keepdims=True)
        return self._modulus(np.stack([n[..., k] * n[..., m] for k, m in VOIGT[self._dim]], -1))

    def summary(self) -> str:
        """Return a few lines on the method and its reasons, and on the iterations of the loads."""
        return self._description

    @property
    def _dim(self) -> int:
        return 2 if len(self._loads) == len(VOIGT[2]) else 3

    @cached_property
    def _finite_compliance(self) -> Array:
        return self._loads @ np.linalg.solve(self._energies, self._loads.T)

    def _modulus(self, stresses: Array) -> Array:
        """Return 1/(σᵀ S σ). In the basis of the loads, a huge bulk modulus spoils nothing."""
        parts = stresses @ self._loads
        parts *= np.abs(parts) > _NEGLIGIBLE
        softness = np.einsum("...i,ij,...j", parts, np.linalg.inv(self._energies), parts)
        is_carried = np.all(np.abs(stresses @ self._unresisted) < _NEGLIGIBLE, axis=-1)
        with np.errstate(divide="ignore"):
            return np.where(is_carried, 1 / softness, 0)


def _with_infinities(finite: Array, projection: Array) -> Array:
    """Return a symmetric matrix plus an infinite multiple of a projection."""
    is_infinite = np.abs(projection) > _NEGLIGIBLE
    return np.where(is_infinite, np.copysign(np.inf, projection), (finite + finite.T) / 2 + 0)


def isotropic_shear(cell: EffectiveStiffness) -> float:
    """Return the mean of the shear stiffness over all orientations, which is Voigt's average."""
    dim, loads = cell._dim, cell._loads
    # The deviatoric projection, for engineering shear strains. It leaves out the bulk modulus.
    deviator = np.eye(len(loads)) * 2
    deviator[:dim, :dim] = np.eye(dim) - 1 / dim
    return float(np.sum(cell._energies * (loads.T @ deviator @ loads)) / (2 * (len(loads) - 1)))
