"""The displacement away from its faces: at the nodes, and at any points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bsr_cli.mac.axis import Axis, apply_along
from bsr_cli.mac.media import with_ghosts
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.arrays import Array, along, midpoints
from bsr_cli.model.grid import Grid
from bsr_cli.solver.surface import Surface


def at_nodes(grid: Grid, displacement: Sequence[Array], surface: Surface) -> Array:
    return np.stack(
        [_resampled(grid, u, k, grid.nodes, surface) for k, u in enumerate(displacement)]
    )


def at_points(grid: Grid, displacement: Sequence[Array], surface: Surface, points: Array) -> Array:
    """Linear along each axis, between a component's own faces and the walls."""
    from scipy.interpolate import interpn  # slow to import

    found = []
    for k, u in enumerate(displacement):
        stations = [Axis(x, axis == k).stations for axis, x in enumerate(grid.nodes)]
        found.append(interpn(stations, _resampled(grid, u, k, stations, surface), points))
    return np.stack(found, axis=-1).reshape(points.shape)


def from_the_solid(displacement: Sequence[Array], void: Any) -> Sequence[Array]:
    """Inside a void, each face takes the value of the nearest face of a solid cell."""
    if void is False:
        return displacement
    from scipy.ndimage import distance_transform_edt  # slow to import

    found = []
    for k, u in enumerate(displacement):
        inside = midpoints(with_ghosts(1.0 * void, k, "edge"), k) == 1
        nearest = distance_transform_edt(inside, return_distances=False, return_indices=True)
        found.append(u[tuple(nearest)])
    return found


def _resampled(grid: Grid, u: Array, k: int, wanted: Sequence[Array], surface: Surface) -> Array:
    """Component k on a lattice from wall to wall. In a corner, the wall across it has the say."""
    values = _interpolated(grid, u, wanted, surface.periodic)
    walls = [wall for wall, component in surface.held if component == k]
    for axis, end in sorted(walls, key=lambda wall: wall[0] == k):
        on_wall = _interpolated(grid, surface.held[(axis, end), k], wanted, surface.periodic)
        values[along(axis, end)] = on_wall.squeeze(axis)
    return values


def _interpolated(
    grid: Grid, values: Array, wanted: Sequence[Array], periodic: frozenset[int]
) -> Array:
    """Along each axis, the length of `values` tells whether they are at nodes or in cells."""
    for axis, count in enumerate(values.shape):
        if count == 1:
            continue
        known = grid.centres[axis] if count == grid.cells[axis] else grid.nodes[axis]
        if axis in periodic and count == grid.cells[axis]:
            known = np.concatenate(
                [known[-1:] - grid.size[axis], known, known[:1] + grid.size[axis]]
            )
            values = values.take(range(-1, count + 1), axis, mode="wrap")
        values = apply_along(interpolation(known, wanted[axis], order=2), values, axis)
    return values
