"""The face-connected pieces of a body with voids, and the rigid motions that each is left with."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.mac.axis import axes_of, beside_faces, face_means, weigh
from bsr_cli.model.body import Body
from bsr_cli.model.sides import all_walls
from bsr_cli.model.supports import Supports, open_motions
from bsr_cli.support.arrays import Array, Mask, along

Integers = NDArray[np.integer[Any]]


class Pieces:
    """The pieces of a solid, numbered from 1. A periodic side may cut a piece into several parts.

    parts: the part in each cell, and 0 in a void.
    of_part, shifts: each part's piece, and how far it must move to lie against the others.
    loops: for a piece that meets its own periodic images, the vectors that lead to them.
    touched: for each piece and wall, whether they meet.
    """

    def __init__(self, solid: Mask, box: Body) -> None:
        from scipy import ndimage  # slow to import

        self._box, dim = box, box.grid.dim
        self.parts, count = ndimage.label(solid)
        self.of_part, self.shifts = np.arange(count + 1), np.zeros((count + 1, dim))
        self.loops: dict[int, set[tuple[float, ...]]] = {}
        self._join_across_seams()
        self.touched = np.zeros((count + 1, 2 * dim), bool)
        for index, wall in enumerate(all_walls(dim)):
            self.touched[self.of_part[self.parts[along(*wall)]], index] = True
        self.touched[0] = False

    def _join_across_seams(self) -> None:
        links: dict[int, list[tuple[int, Array]]] = {}
        for axis in self._box.sides.periodic:
            step = np.eye(self.parts.ndim)[axis]
            pairs = np.moveaxis(self.parts, axis, 0)[[-1, 0]].reshape(2, -1)
            for before, behind in set(zip(*pairs[:, pairs.all(axis=0)].tolist(), strict=True)):
                links.setdefault(before, []).append((behind, step))
                links.setdefault(behind, []).append((before, -step))
        reached = set[int]()
        for root in sorted(links):
            waiting = [] if root in reached else [root]
            reached.add(root)
            for part in waiting:
                for other, step in links[part]:
                    if other not in reached:
                        self.of_part[other], self.shifts[other] = root, self.shifts[part] + step
                        reached.add(other)
                        waiting.append(other)
                    elif (loop := self.shifts[part] + step - self.shifts[other]).any():
                        self.loops.setdefault(root, set()).add(tuple(loop * self._box.grid.size))
        self.shifts *= self._box.grid.size

    def _sizes(self) -> Any:
        """Return the number of cells in each piece."""
        in_parts = np.bincount(self.parts.ravel())
        return np.bincount(self.of_part[1:], in_parts[1:], len(self.of_part))

    def loose(self) -> Mask:
        """Return the cells of the pieces that neither a side nor their own periodic images hold.

        If none is held, the largest stays.
        """
        box, axes = self._box, range(self._box.grid.dim)
        holding = [any(box.sides.holds(wall, k) for k in axes) for wall in all_walls(len(axes))]
        stays = np.asarray(self.touched[:, holding].any(axis=1))
        stays[list(self.loops)] = True
        if not stays.any() and len(box.rigid_motions):
            stays[self._sizes().argmax()] = True
        stays[0] = True
        return ~stays[self.of_part][self.parts]

    def supports(self, piece: int) -> Supports:
        walls = compress(all_walls(self.parts.ndim), self.touched[piece])
        loops = tuple(sorted(self.loops.get(piece, ())))
        return Supports(self._box.grid, self._box.sides, tuple(walls), loops)


class _Runs(NamedTuple):
    """The runs of one part along the last axis of a component. A point there is origin + z ê."""

    starts: Integers
    parts: Integers
    shape: tuple[int, ...]
    points: list[Array]  # along each axis

    @property
    def z(self) -> Array:
        return self.points[-1]

    def origins(self, shifts: Array) -> Array:
        """Return (1, x, y, z) for each run, given the shift of each part."""
        origins = np.ones((len(self.starts), len(self.shape) + 1))
        origins[:, 1:], index = shifts[self.parts], np.unravel_index(self.starts, self.shape)
        origins[:, 1:-1] += np.transpose(list(map(np.take, self.points[:-1], index)))
        return origins


class PieceMotions:
    """The rigid motions that the sides leave open to each piece: uₖ = motion[k] · (1, x, y, z).

    Arrays have the piece as their first index. Each face counts by its share of solid.
    """

    def __init__(self, body: Body, pieces: Pieces | None = None) -> None:
        """Take the pieces of the body's solid, if they are known."""
        assert body.solid is not None
        self._body, dim = body, body.grid.dim
        pieces = pieces or Pieces(body.solid, body)
        self._of_part, self._shifts = pieces.of_part, pieces.shifts
        self.basis = np.zeros((len(pieces.of_part), dim * (dim + 1) // 2, dim, dim + 1))
        for piece in np.unique(pieces.of_part[1:]):
            motions = open_motions(pieces.supports(piece))
            self.basis[piece, : len(motions)] = motions
        self._runs = [self._find_runs(pieces, k) for k in range(dim if self.basis.any() else 0)]
        self._masses = np.zeros((len(self.basis), dim, dim + 1, dim + 1))
        for k, runs in enumerate(self._runs):
            sums, axis = self._sums(self._mass(k), runs, 3), np.eye(dim + 1)[dim]
            points = np.stack(np.broadcast_arrays(runs.origins(self._shifts), axis), 1)
            by_run = points.swapaxes(1, 2) @ sums[:, [[0, 1], [1, 2]]] @ points
            self._masses[:, k] = self._totals(runs, by_run)
        inertia = np.einsum("paki,pkij,pbkj->pab", self.basis, self._masses, self.basis)
        self._inverse_inertia = np.linalg.pinv(inertia, 1e-13, hermitian=True)

    def __bool__(self) -> bool:
        return bool(self._runs)

    @property
    def masses(self) -> Array:
        """The mass of each piece, as far as its faces are unknowns."""
        return self._masses[:, :, 0, 0].max(axis=1)

    def cells_of(self, chosen: Mask) -> Mask:
        """Return the cells of some pieces."""
        assert self._body.solid is not None
        pieces = Pieces(self._body.solid, self._body)
        return chosen[pieces.of_part][pieces.parts]

    def moments(self, fields: Iterable[Array]) -> Array:
        """Return Σ fieldₖ (1, x, y, z) over each piece."""
        moments = []
        for values, runs in zip(fields, self._runs, strict=True):
            sums = self._sums(values, runs, 2)
            by_run = sums[:, :1] * runs.origins(self._shifts)
            by_run[:, -1] += sums[:, 1]
            moments.append(self._totals(runs, by_run))
        return np.stack(moments, 1)

    def work(self, moments: Array) -> Array:
        """Return the work of loads with these moments on each motion of the basis."""
        return np.einsum("paki,pki->pa", self.basis, moments)

    def unbalanced(self, moments: Array) -> Array:
        """Return the moments of the part of a load that nothing holds."""
        return np.einsum("pkij,pkj->pki", self._masses, self._closest(moments))

    def unbalanced_size(self, moments: Array) -> Array:
        """Return the mass times the root mean square of the acceleration that a load causes."""
        return np.sqrt(np.abs(self.masses * np.sum(self._closest(moments) * moments, (1, 2))))

    def balance(self, loads: Sequence[Array]) -> None:
        """Take the part that nothing holds out of loads, in place, as a body force."""
        motions = self._closest(self.moments(loads))
        for k, load in enumerate(loads):
            if motions[:, k].any():
                force = self._field(motions, k)
                load -= np.multiply(force, self._mass(k), out=force)

    def remove(self, displacement: Sequence[Array]) -> None:
        """Take each piece's rigid motion out of a displacement, in place."""
        momenta = (self._mass(k) * u for k, u in enumerate(displacement))
        motions = self._closest(self.moments(momenta))
        for k, u in enumerate(displacement):
            u -= self._field(motions, k)

    def _closest(self, moments: Array) -> Array:
        amounts = np.einsum("pab,pb->pa", self._inverse_inertia, self.work(moments))
        return np.einsum("pa,paki->pki", amounts, self.basis)

    def _find_runs(self, pieces: Pieces, k: int) -> _Runs:
        body = self._body
        parts: Any = body.unknown_part(np.maximum(*beside_faces(pieces.parts, k, body)), k)
        is_first = np.ones(parts.shape, bool)
        np.not_equal(parts[..., 1:], parts[..., :-1], out=is_first[..., 1:])
        starts = np.flatnonzero(is_first)
        points = [axis.points for axis in axes_of(body, k)]
        return _Runs(starts.astype(np.uint32), parts.take(starts), parts.shape, points)

    def _mass(self, k: int) -> Array:
        body = self._body
        mass = body.unknown_part(face_means(body.solid, k, body), k)
        weigh(mass, axes_of(body, k))
        return mass

    def _sums(self, values: Array, runs: _Runs, count: int) -> Array:
        """Return Σ value · zᵖ over each run, for the first few powers p."""
        terms = ((values * runs.z**power if power else values).ravel() for power in range(count))
        return np.transpose([np.add.reduceat(each, runs.starts) for each in terms])

    def _totals(self, runs: _Runs, by_run: Array) -> Array:
        pieces, columns = self._of_part[runs.parts], by_run.reshape(len(by_run), -1).T
        totals: Any = [np.bincount(pieces, each, len(self.basis)) for each in columns]
        return np.transpose(totals).reshape(-1, *by_run.shape[1:])

    def _field(self, motions: Array, k: int) -> Array:
        runs, shape = self._runs[k], self._body.shapes[k]
        rows, lengths = (
            motions[self._of_part[runs.parts], k],
            np.diff(runs.starts, append=np.prod(shape)).astype(int),
        )
        field = (
            np.einsum("ri,ri->r", rows, runs.origins(self._shifts)).repeat(lengths).reshape(shape)
        )
        if rows[:, -1].any():
            slopes = rows[:, -1].repeat(lengths).reshape(shape)
            field += np.multiply(slopes, runs.z, out=slopes)
        return field
