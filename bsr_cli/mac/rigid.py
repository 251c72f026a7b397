"""The rigid motions that the sides leave open, which are the null space of the system."""

from collections.abc import Sequence

import numpy as np

from bsr_cli.mac.axis import Axis, axes_of, weigh
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body


class RigidMotions:
    """A motion is uₖ = motion[k] · (1, x, y, z), so a few moments of a field find it."""

    def __init__(self, body: Body) -> None:
        self._basis, self._shapes = body.rigid_motions, body.shapes
        self._axes = [axes_of(body, k) for k in range(body.grid.dim)]
        self._masses = np.array([_mass(axes) for axes in self._axes])
        self._inertia = np.einsum("aki,kij,bkj->ab", self._basis, self._masses, self._basis)

    def moments(self, fields: Sequence[Array], weighted: bool = False) -> Array:
        """Σ fieldₖ (1, x, y, z), as far as the motions need it; with or without the volumes."""
        moments, needed = np.zeros(self._basis.shape[1:]), np.abs(self._basis).sum(axis=0)
        for k, (values, axes) in enumerate(zip(fields, self._axes, strict=True)):
            for term in np.flatnonzero(needed[k]):
                total = values
                for index, axis in reversed(list(enumerate(axes, 1))):
                    factor = axis.points if index == term else np.ones(axis.count)
                    total = np.einsum(
                        "...i,i", total, factor * axis.weights if weighted else factor
                    )
                moments[k, term] = total
        return moments

    def work(self, moments: Array) -> Array:
        """Of loads, on each motion of the basis."""
        return np.einsum("aki,ki->a", self._basis, moments)

    def unbalanced(self, moments: Array) -> Array:
        """The moments of the part of a load that nothing holds."""
        return np.einsum("kij,kj->ki", self._masses, self._closest(moments))

    def balance(self, loads: Sequence[Array]) -> None:
        """Take that part out of loads, in place, as a body force."""
        inertia = self.fields(self._closest(self.moments(loads)))
        for load, force, axes in zip(loads, inertia, self._axes, strict=True):
            if any((axis.weights != 1).any() for axis in axes):
                weigh(force := force.copy(), axes)
            load -= force

    def remove(self, displacement: Sequence[Array]) -> None:
        """Take the rigid motion out of a displacement, in place."""
        motion = self._closest(self.moments(displacement, weighted=True))
        for u, rigid in zip(displacement, self.fields(motion), strict=True):
            u -= rigid

    def fields(self, motion: Array) -> list[Array]:
        """A motion at the unknowns of each component, as views that cannot be written to."""
        fields = []
        for row, axes, shape in zip(motion, self._axes, self._shapes, strict=False):
            terms = zip(row[1:], np.ix_(*(axis.points for axis in axes)), strict=True)
            fields.append(np.broadcast_to(sum((a * x for a, x in terms if a), row[0]), shape))
        return fields

    def _closest(self, moments: Array) -> Array:
        return np.tensordot(np.linalg.solve(self._inertia, self.work(moments)), self._basis, 1)


def _mass(axes: Sequence[Axis]) -> Array:
    """Σ volume · (1, x, y, z) (1, x, y, z)ᵀ"""
    centre = np.array([1, *(np.average(a.points, weights=a.weights) for a in axes)])
    spread = [0, *(float(np.cov(a.points, aweights=a.weights, bias=True)) for a in axes)]
    return np.prod([axis.weights.sum() for axis in axes]) * (
        np.outer(centre, centre) + np.diag(spread)
    )
