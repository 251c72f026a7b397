"""The rigid motions that the sides leave open, which are the null space of the system."""

from collections.abc import Sequence

import numpy as np

from bsr_cli.mac.axis import axes_of, weigh
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body


class RigidMotions:
    """They are linear in x, so a few moments of a field say how much of each it holds."""

    def __init__(self, body: Body) -> None:
        self._basis = body.rigid_motions
        self._axes = [axes_of(body, k) for k in range(body.grid.dim)]
        masses = np.zeros((len(self._axes), len(self._axes) + 1, len(self._axes) + 1))
        for k, axes in enumerate(self._axes):  # ∫ (1, x) (1, x)ᵀ
            centre = np.array([1, *(np.average(a.points, weights=a.weights) for a in axes)])
            spread = [0, *(float(np.cov(a.points, aweights=a.weights, bias=True)) for a in axes)]
            volume = np.prod([axis.weights.sum() for axis in axes])
            masses[k] = volume * (np.outer(centre, centre) + np.diag(spread))
        self._inertia = np.einsum("aki,kij,bkj->ab", self._basis, masses, self._basis)

    def fields(self, motion: Array) -> list[Array]:
        """A motion at the unknowns of each component."""
        return [
            sum(map(np.multiply, row[1:], np.ix_(*(axis.points for axis in axes))), row[0])
            for row, axes in zip(motion, self._axes, strict=True)
        ]

    def moments(self, loads: Sequence[Array]) -> Array:
        """Σ loadₖ (1, x, y, z), for each component k."""
        rows, letters = [], "ijk"[: len(loads)]
        for load, axes in zip(loads, self._axes, strict=True):
            lines = [np.einsum(f"{letters}->{letter}", load) for letter in letters]
            first = (np.sum(line * axis.points) for line, axis in zip(lines, axes, strict=True))
            rows.append([lines[0].sum(), *first])
        return np.array(rows)

    def acceleration(self, loads: Sequence[Array]) -> Array:
        """The rigid motion whose inertia takes up these loads."""
        work = np.einsum("aki,ki->a", self._basis, self.moments(loads))
        return np.tensordot(np.linalg.solve(self._inertia, work), self._basis, 1)

    def inertia_forces(self, loads: Sequence[Array]) -> list[Array]:
        """The net force and moment of loads, spread over the body."""
        return self.weighed(self.fields(self.acceleration(loads)))

    def balance(self, loads: Sequence[Array]) -> None:
        """Take those out of the loads, in place."""
        for load, excess in zip(loads, self.inertia_forces(loads), strict=True):
            load -= excess

    def remove(self, displacement: Sequence[Array]) -> None:
        """Take the rigid motion out of a displacement, in place."""
        motion = self.acceleration(self.weighed([u.astype(float) for u in displacement]))
        for u, rigid in zip(displacement, self.fields(motion), strict=True):
            u -= rigid

    def weighed(self, fields: list[Array]) -> list[Array]:
        """The same arrays, times their control volumes."""
        for values, axes in zip(fields, self._axes, strict=True):
            weigh(values, axes)
        return fields
