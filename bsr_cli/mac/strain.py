"""The physics, stated once: the strain operator S and the moduli W.

S takes a displacement to the stretches εₖₖ in the cells, and to the shears γₖₘ = ∂ₘuₖ + ∂ₖuₘ on the
edges. The stress is σ = W S u + q I, that is

    σₖₖ = μ (2 εₖₖ − div u) + q,      σₖₘ = μ γₖₘ,

and with the control volumes V it exerts the forces −Sᵀ V σ on the faces. An edge on a wall takes
its given shear stress, if there is one. The matrix A, the loads from the walls, their reactions and
a solution's stresses all follow from this. `Region` applies it to arrays, and `strain_matrices`
has the same as sparse matrices.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.axis import Axis, Matrix, axes_of, diagonal, face_means, from_parts, kron, outer
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Wall, outward
from bsr_cli.support.arrays import Array, along, both_sides, broadcast_along, layer, with_ghosts

WallValues = dict[tuple[Wall, int], Array]  # by wall and component, with length 1 across the wall
Tensor = dict[tuple[int, int], Array]  # entry (k, m) is in the cells if k = m, and else on edges


class Region:
    """S and W on the arrays of a whole body, or of the one layer of cells beside a wall.

    `walls` has the displacement of held components and the traction on free ones. What it leaves
    out is zero. Each displacement is given on all faces of the region, as `cut` returns it.
    """

    def __init__(self, body: Body, walls: WallValues, beside: Wall | None = None) -> None:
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

    def strain(self, u: Sequence[Array]) -> Tensor:
        """Return S u, which has εₖₖ as entry (k, k), and γₖₘ as entry (k, m) for k < m."""
        strain = {(k, k): self.derivative(u[k], k, k) for k in self._axes}
        for k, m in combinations(self._axes, 2):
            strain[k, m] = self.derivative(u[k], k, m) + self.derivative(u[m], m, k)
        return strain

    def stress(self, strain: Tensor, q: Array | float = 0.0) -> Tensor:
        """Return σ. Entry (k, m) acts on component k, so in a corner it may differ from (m, k)."""
        mu, dilation = self.cut(self._body.shear), sum(strain[k, k] for k in self._axes)
        stress = {(k, k): mu * (2 * strain[k, k] - dilation) + q for k in self._axes}
        for pair in combinations(self._axes, 2):
            shear = self.cut(self._body.edge_shear(*pair)) * strain[pair]
            for k, m in (pair, pair[::-1]):
                stress[k, m] = shear.copy()
                for end in (0, -1):
                    self._impose_traction(stress[k, m], (k, end), m, solid_only=True)
                for end in (0, -1):  # in a corner, the wall along the component decides
                    self._impose_traction(stress[k, m], (m, end), k, solid_only=False)
        return stress

    def forces(self, stress: Tensor, k: int) -> Array:
        """Return −Sᵀ V σ on all faces of component k, over the mean volume of a cell."""
        jumps = {m: np.diff(stress[k, m], axis=m) for m in self._axes if m != k}
        jumps[k] = np.diff(with_ghosts(stress[k, k], k, "zero"), axis=k)
        return np.asarray(sum(jump * self.weights(k, across=m) for m, jump in jumps.items()))

    def weights(self, field: int, across: int | None = None) -> Array:
        """Return a field's control volumes, or their areas across an axis, over the mean volume."""
        dim, total = len(self._axes), np.ones(())
        for index, axis in enumerate(self._axes_of[field]):
            factor = np.array([1 / axis.mean_width]) if index == across else axis.relative_widths
            total = total * self.cut(broadcast_along(factor, index, dim))
        return total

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


def strain_matrices(body: Body) -> tuple[Matrix, Matrix]:
    """Return S on the unknowns, and V W. The rows are εₖₖ for each k, and then γₖₘ for k < m."""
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
        blocks.append(diagonal((elastic_edges(body, *pair) * volumes).ravel()))
    return sp.block_array(rows, format="csr"), sp.block_diag(blocks, format="csr")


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
