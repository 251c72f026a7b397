"""The physics, stated once: the strain operator S and the moduli W.

S takes a displacement to the stretches εₖₖ in the cells, and to the shears γₖₘ = ∂ₘuₖ + ∂ₖuₘ on the
edges. The stress is σ = W S u + q I, that is

    σₖₖ = μ (2 εₖₖ − div u) + q,      σₖₘ = μ γₖₘ,

and with the control volumes V it exerts the forces −Sᵀ V σ on the faces. An edge on a wall takes
its given shear stress, if there is one. The matrix A, the loads from the walls, their reactions and
a solution's stresses all follow from this. `Region` applies it to arrays, and `strain_matrices`
has the same as sparse matrices. Parts that are a cell or two thick add the rows of `thin.py` to S.
Under a mean strain ε̄, u is the displacement less ε̄ x, and the strain is S u + ε̄.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import Axis, Matrix, axes_of, diagonal, face_means, from_parts, kron, outer
from bsr_cli.model.body import Body, ThinParts, unknown_faces
from bsr_cli.model.sides import Wall, all_walls, outward
from bsr_cli.support.arrays import Array, along, both_sides, broadcast_along, layer, with_ghosts

WallValues = dict[tuple[Wall, int], Array]  # by wall and component, with length 1 across the wall
Tensor = dict[tuple[int, int], Array]  # entry (k, m) is in the cells if k = m, and else on edges


class Region:
    """S and W on the arrays of a whole body, or of the one layer of cells beside a wall.

    `walls` has the displacement of held components and the traction on free ones. What it leaves
    out is zero. Each displacement is given on all faces of the region, as `cut` returns it.
    The voids have a trace of stiffness, unless it is `without_voids`.
    """

    def __init__(
        self, body: Body, walls: WallValues, beside: Wall | None = None, without_voids: bool = False
    ) -> None:
        self._moduli = body.without_voids if without_voids else lambda moduli: moduli
        self._body, self._walls, self._beside = body, walls, beside
        self._axes = range(body.grid.dim)
        self._axes_of = [axes_of(body, k) for k in self._axes]

    def cut(self, values: Any) -> Any:
        """Return the region's part of an array in the cells, on the faces or on the edges."""
        if self._beside is None or not getattr(values, "ndim", 0):
            return values
        axis, end = self._beside
        count = 2 if values.shape[axis] > self._body.grid.cells[axis] else 1
        return values[along(axis, slice(-count, None) if end else slice(count))]

    def derivative(self, u: Array, k: int, m: int) -> Array:
        """Return ∂ₘuₖ of component k: in the cells if m = k, and else on all edges."""
        if m != k:
            u = np.concatenate([self._beyond(u, k, (m, 0)), u, self._beyond(u, k, (m, -1))], m)
        distances = broadcast_along(self._axes_of[k][m].distances, m, u.ndim)
        below, above = both_sides(u, m)
        return (above - below) / self.cut(distances)

    def strain(self, u: Sequence[Array], mean: Array | None = None) -> Tensor:
        """Return S u + ε̄, which has εₖₖ as entry (k, k), and γₖₘ as entry (k, m) for k < m."""
        strain = {(k, k): self.derivative(u[k], k, k) for k in self._axes}
        for k, m in combinations(self._axes, 2):
            strain[k, m] = self.derivative(u[k], k, m) + self.derivative(u[m], m, k)
        for (k, m), values in strain.items() if mean is not None else ():
            values += mean[k, m] * (1 + (k != m))  # type: ignore[index]
        return strain

    def uniform_stress(self, strain: Array) -> Tensor:
        """Return W ε̄ for a uniform strain, without the entries that are zero."""
        body, stress = self._body, Tensor()
        for k, m in combinations_with_replacement(self._axes, 2):
            if factor := 2 * strain[k, m] - (k == m) * np.trace(strain):
                moduli = body.shear if k == m else elastic_edges(body, k, m)
                shape = [n + (k != m and a in (k, m)) for a, n in enumerate(body.grid.cells)]
                stress[k, m] = stress[m, k] = np.broadcast_to(factor * self._moduli(moduli), shape)
        return stress

    def stress(self, strain: Tensor, q: Array | float = 0.0) -> Tensor:
        """Return σ. Entry (k, m) acts on component k, so in a corner it may differ from (m, k)."""
        mu, dilation = (
            self._moduli(self.cut(self._body.shear)),
            sum(strain[k, k] for k in self._axes),
        )
        stress = {(k, k): mu * (2 * strain[k, k] - dilation) + q for k in self._axes}
        for pair in combinations(self._axes, 2):
            shear = self._moduli(self.cut(self._body.edge_shear(*pair))) * strain[pair]
            for k, m in (pair, pair[::-1]):
                stress[k, m] = shear.copy()
                for end in (0, -1):
                    self._impose_traction(stress[k, m], (k, end), m, solid_only=True)
                for end in (0, -1):  # in a corner, the wall along the component decides
                    self._impose_traction(stress[k, m], (m, end), k, solid_only=False)
        return stress

    def forces(self, stress: Tensor, k: int) -> Array:
        """Return −Sᵀ V σ on all faces of component k, over the mean volume of a cell."""
        return reduce(
            np.add, (self._jumps(stress[k, m], k, m) for m in self._axes if (k, m) in stress)
        )

    def _jumps(self, stress: Array, k: int, m: int) -> Array:
        jumps = np.diff(with_ghosts(stress, k, "zero") if m == k else stress, axis=m)
        jumps *= self.weights(k, across=m)
        return jumps

    def weights(self, field: int, across: int | None = None) -> Array:
        """Return a field's control volumes, or their areas across an axis, over the mean volume."""
        dim, axes = len(self._axes), self._axes_of[field]
        factors: Iterator[Any] = (
            1 / axis.mean_width
            if index == across
            else self.cut(broadcast_along(axis.relative_widths, index, dim))
            for index, axis in enumerate(axes)
        )
        return reduce(operator.mul, factors)

    def _beyond(self, u: Array, k: int, wall: Wall) -> Array:
        """Return component k on a wall along which it lies, or its periodic image."""
        if (wall, k) in self._walls:
            return self.cut(self._walls[wall, k])
        opposite = layer(u, (wall[0], -1 - wall[1]))
        return opposite if wall[0] in self._body.sides.periodic else np.zeros(opposite.shape)

    def _impose_traction(self, stress: Array, wall: Wall, k: int, solid_only: bool) -> None:
        """Replace the stress on a wall's edges by the traction on component k, if that is free."""
        if (wall, k) not in self._body.sides.free:
            return
        given, solid = self._walls.get((wall, k), np.zeros(())), self._body.solid
        if solid_only and solid is not None and wall in self._body.sides.open_walls:
            # Beside a void, as in a corner, the shear loads the tangential component alone.
            given = given * (face_means(layer(solid, wall), k, self._body) == 1)
        layer(stress, wall)[...] = outward(wall) * self.cut(given)


def strain_matrices(body: Body, without_voids: bool = False) -> tuple[Matrix, Matrix]:
    """Return S on the unknowns, and V W. The rows are each εₖₖ, each γₖₘ, and the thin parts'.

    W has no trace of stiffness on the edges of the voids if it is `without_voids`.
    """
    dim = body.grid.dim
    pairs = list(combinations(range(dim), 2))
    rows = [[_derivative(body, k, k) if m == k else None for m in range(dim)] for k in range(dim)]
    rows += [
        [_derivative(body, k, sum(p) - k) if k in p else None for k in range(dim)] for p in pairs
    ]
    in_cells = body.shear * outer(axis.relative_widths for axis in axes_of(body, dim))
    blocks = [sp.kron(2 * np.eye(dim) - 1, diagonal(in_cells.ravel()))]
    for pair in pairs:
        volumes = outer(
            axes_of(body, a if a in pair else dim)[a].relative_widths for a in range(dim)
        )
        edges = elastic_edges(body, *pair)
        edges = body.without_voids(edges) if without_voids else edges
        blocks.append(diagonal((edges * volumes).ravel()))
    strains = sp.block_array(rows, format="csr")
    if body.thin:
        strains = sp.vstack([strains, _thin_matrix(body, body.thin)], format="csr")
        blocks.append(sp.eye_array(body.thin.strains.shape[0]))
    return strains, sp.block_diag(blocks, format="csr")


class ThinColumns(NamedTuple):
    """Some displacements that the thin parts read: unknowns of a component, or a wall's values."""

    wall: Wall | None
    component: int
    columns: NDArray[Any]
    places: tuple[NDArray[np.int32], ...]  # in the array of those unknowns, or of that wall


def thin_columns(body: Body, thin: ThinParts) -> Iterator[ThinColumns]:
    dim = body.grid.dim
    for k in range(dim):
        columns = np.flatnonzero(thin.places[0] == k)
        index = thin.places[1:, columns] - (np.arange(dim) != k)[:, None]
        for wall in sorted(all_walls(dim), key=lambda wall: wall[0] == k):
            if body.sides.holds(wall, k):
                axis, end = wall
                there = index[axis] == (body.grid.cells[axis] if end else -(axis != k))
                on_wall = index[:, there] * (np.arange(dim) != axis)[:, None]
                yield ThinColumns(wall, k, columns[there], tuple(on_wall))
                columns, index = columns[~there], index[:, ~there]
        index[k] -= unknown_faces(body.ends(k, k)).start
        yield ThinColumns(None, k, columns, tuple(index))


def thin_strains(
    body: Body, unknowns: Sequence[Array] | None, walls: WallValues, mean: Array | None = None
) -> Array:
    """Return the strains of a body's thin parts, for values of its unknowns and on its walls."""
    assert body.thin
    moved = np.zeros(body.thin.strains.shape[1])
    for wall, k, columns, index in thin_columns(body, body.thin):
        if wall and (wall, k) in walls:
            moved[columns] = walls[wall, k][index]
        elif not wall and unknowns:
            moved[columns] = unknowns[k][index]
    strains: Array = body.thin.strains @ moved
    return strains if mean is None else strains + body.thin.uniform @ mean.ravel()


def thin_forces(
    body: Body, unknowns: Sequence[Array] | None, walls: WallValues, mean: Array | None = None
) -> Iterator[tuple[ThinColumns, Array]]:
    """Yield the forces that the thin parts exert on the unknowns and on the walls."""
    if body.thin:
        forces = -(body.thin.strains.T @ thin_strains(body, unknowns, walls, mean))
        yield from ((group, forces[group.columns]) for group in thin_columns(body, body.thin))


def _thin_matrix(body: Body, thin: ThinParts) -> Matrix:
    firsts, parts = np.cumsum([0, *map(math.prod, body.shapes[:-1])]), []
    for wall, k, columns, index in thin_columns(body, thin):
        if not wall:
            parts.append((columns, firsts[k] + np.ravel_multi_index(index, body.shapes[k]), 1.0))
    return thin.strains @ from_parts((thin.strains.shape[1], firsts[-1]), parts)


def uniform_energies(body: Body, strains: Array) -> Array:
    """Return the means of ε̄ᵢ W ε̄ⱼ over the solid's box, for some uniform strains ε̄."""
    dim, count = body.grid.dim, math.prod(body.grid.cells)
    moduli = np.zeros((dim, dim))  # the mean μ that each entry meets
    for k, m in [(0, 0), *combinations(range(dim), 2)]:
        axes = [axes_of(body, a if k != m and a in (k, m) else dim)[a] for a in range(dim)]
        total = body.without_voids(body.shear if k == m else elastic_edges(body, k, m))
        total = np.broadcast_to(total, [len(axis.relative_widths) for axis in axes])
        for axis in reversed(axes):
            total = np.einsum("...i,i", total, axis.relative_widths)
        moduli[k, m] = moduli[m, k] = total / count
    np.fill_diagonal(moduli, moduli[0, 0])
    traces = np.einsum("ikk->i", strains)
    energies: Array = 2 * np.einsum("ikm,km,jkm->ij", strains, moduli, strains)
    if body.thin:
        bent = body.thin.uniform @ strains.reshape(len(strains), -1).T
        energies += np.einsum("ri,rj->ij", bent, bent) / count
    return energies - moduli[0, 0] * np.outer(traces, traces)


def elastic_edges(body: Body, k: int, m: int) -> Any:
    """Return μ on the edges across two axes, with zero on those whose shear stress is given."""
    edges: Any = body.edge_shear(k, m)
    for axis, other in ((k, m), (m, k)):
        kept = np.ones(body.grid.cells[axis] + 1, np.asarray(edges).dtype)
        kept[[0, -1]] = [((axis, end), other) not in body.sides.free for end in (0, -1)]
        if not kept.all():
            edges = edges * broadcast_along(kept, axis, body.grid.dim)
    return edges


def _derivative(body: Body, k: int, m: int) -> Matrix:
    axes = enumerate(axes_of(body, k))
    return kron(axis.difference(axis.distances) if a == m else _extension(axis) for a, axis in axes)


def _extension(axis: Axis) -> Matrix:
    """Return the map from the unknowns to all faces, or to the cells."""
    numbers = axis.dof_index if axis.on_faces else axis.dof_index[1:-1]
    rows = np.arange(len(numbers), dtype=np.int32)
    return from_parts((len(rows), axis.count), [(rows, numbers, 1.0)])
