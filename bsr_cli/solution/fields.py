"""What follows from a displacement: strain and stress in the cells, and values at any points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsr_cli.mac.axis import Axis, apply_along
from bsr_cli.mac.media import with_edges, with_harmonic_edges
from bsr_cli.mac.strain import Region, WallValues
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides, Wall
from bsr_cli.support.arrays import Array, along, midpoints, with_ghosts


@dataclass(frozen=True)
class BoundaryValues:
    """A solution's values on the walls, in physical units. A file of format 1 has none."""

    held: WallValues = field(default_factory=dict)  # displacements, at the nodes or on the faces
    shear: WallValues = field(default_factory=dict)  # on the edges, by tangential component
    reactions: dict[Wall, Array] = field(default_factory=dict)
    periodic: frozenset[int] = frozenset()


class _Extrapolated(Region):
    """A region without values on the walls, whose slopes are extrapolated to them."""

    def derivative(self, u: Array, k: int, m: int) -> Array:
        slopes, nodes = super().derivative(u, k, m), self._body.grid.nodes[m]
        if k == m:
            return slopes
        extended = interpolation(nodes[1:-1], nodes, order=2)
        return apply_along(extended, slopes[along(m, slice(1, -1))], m)


def strain(
    grid: Grid,
    material: Material,
    displacement: Sequence[Array],
    surface: BoundaryValues,
    harmonic_edges: bool = False,
) -> Array:
    """Return ε in the cells. Shear is averaged from the edges as a stress, which is continuous."""
    body, unit = Body.unscaled(grid, material, Sides(periodic=surface.periodic)), material.mu
    if body.medium:
        body = (with_harmonic_edges if harmonic_edges else with_edges)(body, body.medium)
        unit = 1.0
    region = (Region if surface.shear else _Extrapolated)(body, {})
    tensor = np.empty((grid.dim, grid.dim, *grid.cells))
    for (k, m), values in region.strain(displacement).items():
        if k != m:
            shear = unit * body.edge_shear(k, m) * values
            for (wall, component), on_wall in surface.shear.items():
                if {wall[0], component} == {k, m}:
                    shear[along(*wall)] = on_wall.squeeze(wall[0])
            values = midpoints(midpoints(shear, k), m) / (2 * material.mu)
        tensor[k, m] = tensor[m, k] = values
    tensor *= np.logical_not(material.void)
    return tensor


def stress(strain: Array, mu: Array | float, p: Array) -> Array:
    """Return σ = 2μ ε + p I."""
    tensor = 2 * mu * strain
    tensor[np.diag_indices(len(strain))] += p
    return tensor


# The next two start from the strain, so that a huge pressure does not have to cancel.
def von_mises(strain: Array, mu: Array | float) -> Array:
    mean, deviator = np.trace(strain) / 3, strain.copy()
    deviator[np.diag_indices(len(strain))] -= mean
    out_of_plane = (3 - len(strain)) * mean**2
    return mu * np.sqrt(6 * (np.sum(deviator**2, axis=(0, 1)) + out_of_plane))


def principal(strain: Array, mu: Array | float, p: Array) -> Array:
    ascending = np.linalg.eigvalsh(np.moveaxis(strain, (0, 1), (-2, -1)))
    return 2 * mu * np.moveaxis(ascending, -1, 0)[::-1] + p


def at_nodes(grid: Grid, displacement: Sequence[Array], surface: BoundaryValues) -> Array:
    components = enumerate(displacement)
    return np.stack([_resampled(grid, u, k, grid.nodes, surface) for k, u in components])


def at_points(
    grid: Grid, displacement: Sequence[Array], surface: BoundaryValues, points: Array
) -> Array:
    """Interpolate linearly along each axis, between a component's own faces and the walls."""
    from scipy.interpolate import interpn  # slow to import

    found = []
    for k, u in enumerate(displacement):
        points_with_walls = [
            Axis(x, axis == k).points_with_walls for axis, x in enumerate(grid.nodes)
        ]
        found.append(
            interpn(points_with_walls, _resampled(grid, u, k, points_with_walls, surface), points)
        )
    return np.stack(found, axis=-1).reshape(points.shape)


def extend_into_voids(displacement: Sequence[Array], void: Any) -> Sequence[Array]:
    """Give each face inside a void the value of the nearest face of a solid cell."""
    if void is False:
        return displacement
    from scipy.ndimage import distance_transform_edt  # slow to import

    found = []
    for k, u in enumerate(displacement):
        inside = midpoints(with_ghosts(1.0 * void, k, "edge"), k) == 1
        nearest = distance_transform_edt(inside, return_distances=False, return_indices=True)
        found.append(u[tuple(nearest)])
    return found


def _resampled(
    grid: Grid, u: Array, k: int, wanted: Sequence[Array], surface: BoundaryValues
) -> Array:
    """Return component k on a lattice from wall to wall. In a corner, its normal wall decides."""
    values = _interpolated(grid, u, wanted, surface.periodic)
    walls = [wall for wall, component in surface.held if component == k]
    for axis, end in sorted(walls, key=lambda wall: wall[0] == k):
        on_wall = _interpolated(grid, surface.held[(axis, end), k], wanted, surface.periodic)
        values[along(axis, end)] = on_wall.squeeze(axis)
    return values


def _interpolated(
    grid: Grid, values: Array, wanted: Sequence[Array], periodic: frozenset[int]
) -> Array:
    """Interpolate values whose length along each axis tells if they are at nodes or in cells."""
    for axis, count in enumerate(values.shape):
        if count == 1:
            continue
        known = grid.centres[axis] if count == grid.cells[axis] else grid.nodes[axis]
        if axis in periodic and count == grid.cells[axis]:
            known = np.r_[known[-1] - grid.size[axis], known, known[0] + grid.size[axis]]
            values = values.take(range(-1, count + 1), axis, mode="wrap")
        values = apply_along(interpolation(known, wanted[axis], order=2), values, axis)
    return values
