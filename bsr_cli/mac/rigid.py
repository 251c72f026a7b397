"""The rigid motions that the sides leave open, which are the null space of the system."""

from collections.abc import Sequence

import numpy as np

from bsr_cli.mac.axis import Axis, axes_of, outer, weigh
from bsr_cli.mac.media import solid_shares
from bsr_cli.model.body import Body
from bsr_cli.support.arrays import Array, Mask


class RigidMotions:
    """A motion is uₖ = motion[k] · (1, x, y, z), so a few moments of a field find it."""

    def __init__(self, body: Body, density: Array | Mask | None = None) -> None:
        """Find the body's inertia, in which each cell counts by its `density`."""
        self._basis, self._shapes = body.rigid_motions, body.shapes
        self._axes = [axes_of(body, k) for k in range(body.grid.dim)]
        self._densities = None
        if density is None:
            self._masses = np.array([_mass(axes) for axes in self._axes])
        else:
            faces = enumerate(solid_shares(body, density))
            self._densities = [body.unknown_part(values, k) for k, values in faces]
            self._masses = np.array(list(map(_mass, self._axes, self._densities)))
        self._inertia = np.einsum("aki,kij,bkj->ab", self._basis, self._masses, self._basis)

    def moments(self, fields: Sequence[Array], weighted: bool = False) -> Array:
        """Return Σ fieldₖ (1, x, y, z), as far as the motions need it, by volume if `weighted`."""
        moments, needed = np.zeros(self._basis.shape[1:]), np.abs(self._basis).sum(axis=0)
        for k, (values, axes) in enumerate(zip(fields, self._axes, strict=True)):
            for term in np.flatnonzero(needed[k]):
                total = values
                for index, axis in reversed(list(enumerate(axes, 1))):
                    factor = axis.points if index == term else np.ones(axis.count)
                    factor = factor * axis.weights if weighted else factor
                    total = np.einsum("...i,i", total, factor)
                moments[k, term] = total
        return moments

    def work(self, moments: Array) -> Array:
        """Return the work of loads with these moments on each motion of the basis."""
        return np.einsum("aki,ki->a", self._basis, moments)

    def unbalanced(self, moments: Array) -> Array:
        """Return the moments of the part of a load that nothing holds."""
        return np.einsum("kij,kj->ki", self._masses, self._closest(moments))

    def balance(self, loads: Sequence[Array]) -> None:
        """Take the part that nothing holds out of loads, in place, as a body force."""
        inertia = self.inertia_forces(self._closest(self.moments(loads)))
        for load, force in zip(loads, inertia, strict=True):
            load -= force

    def remove(self, displacement: Sequence[Array]) -> None:
        """Take the rigid motion out of a displacement, in place."""
        momenta = displacement
        if self._densities:
            momenta = list(map(np.multiply, displacement, self._densities))
        motion = self._closest(self.moments(momenta, weighted=True))
        for u, rigid in zip(displacement, self.fields(motion), strict=True):
            u -= rigid

    def inertia_forces(self, motion: Array) -> list[Array]:
        """Return a motion times the mass of each control volume."""
        forces = self.fields(motion)
        for k, axes in enumerate(self._axes):
            if self._densities or any((axis.weights != 1).any() for axis in axes):
                forces[k] = forces[k] * (self._densities[k] if self._densities else 1)
                weigh(forces[k], axes)
        return forces

    def fields(self, motion: Array) -> list[Array]:
        """Return a motion at the unknowns of each component, as views that cannot be written to."""
        fields = []
        for row, axes, shape in zip(motion, self._axes, self._shapes, strict=False):
            terms = zip(row[1:], np.ix_(*(axis.points for axis in axes)), strict=True)
            fields.append(np.broadcast_to(sum((a * x for a, x in terms if a), row[0]), shape))
        return fields

    def _closest(self, moments: Array) -> Array:
        return np.tensordot(np.linalg.solve(self._inertia, self.work(moments)), self._basis, 1)


def _mass(axes: Sequence[Axis], density: Array | None = None) -> Array:
    """Return Σ density · volume · (1, x, y, z) (1, x, y, z)ᵀ."""
    powers = [axis.weights * axis.points ** np.arange(3)[:, None] for axis in axes]
    if density is None:
        sums = outer(along_axis.sum(axis=1) for along_axis in powers)
    else:
        sums = density
        for along_axis in powers:
            sums = np.einsum("pi,i...->...p", along_axis, sums)
    terms = np.eye(len(axes) + 1, len(axes), -1, dtype=int)  # the exponents of 1, x, y, z
    return sums[tuple(np.moveaxis(terms[:, None] + terms, -1, 0))]
