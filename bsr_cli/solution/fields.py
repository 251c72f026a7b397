"""What follows from a displacement: strain and stress in the cells, and values at any points."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any, Self

import numpy as np

from bsr_cli.loads.problem import Problem
from bsr_cli.mac.axis import Axis, apply_along, axes_of, cell_widths
from bsr_cli.mac.corners import WallValues
from bsr_cli.mac.load import Load, areas, edge_stiffness
from bsr_cli.mac.media import edge_means, with_ghosts
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.body import Body, Pair
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides, Wall, all_walls, outward
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import Array, along, broadcast_along, layer, midpoints


@dataclass(frozen=True)
class Surface:
    """In physical units. All is empty for a solution that was stored without it."""

    held: WallValues = field(default_factory=dict)  # displacements, at the nodes or on the faces
    shear: WallValues = field(
        default_factory=dict
    )  # the stress on the edges, by tangential component
    reactions: dict[Wall, Array] = field(default_factory=dict)
    periodic: frozenset[int] = frozenset()

    @classmethod
    def of(cls, fields: Sequence[Array], load: Load, problem: Problem, units: Units) -> Self:
        """From the complete fields of the system without units."""
        grid, sides, walls = units.grid, problem.sides, _Walls(fields, load)
        keys = [(wall, k) for wall in all_walls(grid.dim) for k in range(grid.dim)]
        held: WallValues = {key: np.zeros([1] * grid.dim) for key in keys if sides.holds(*key)}
        for key in held.keys() & problem.walls.keys():
            data = problem.walls[key]
            held[key] = np.array(data.values if data.at_nodes is None else data.at_nodes)
        tractions = {(wall, k): walls.shear(wall, k) for wall, k in keys if k != wall[0]}
        shear = {key: outward(key[0]) * t * units.pressure for key, t in tractions.items()}
        for (wall, k), end in product(shear, (0, -1)):
            if sides.end((k, end), wall[0]) == "even":  # a plane of symmetry has no shear
                shear[wall, k][along(k, end)] = 0
        tractions |= {(wall, k): walls.normal(wall, tractions) for wall, k in keys if k == wall[0]}
        unit = units.force * math.prod(grid.size) / math.prod(grid.cells)
        totals = [unit * np.sum(tractions[key] * areas(load.body, *key)) for key in keys]
        reactions: dict[Wall, Array] = dict(
            zip(all_walls(grid.dim), np.reshape(totals, (-1, grid.dim)), strict=True)
        )
        return cls(held, shear, reactions, sides.periodic)


class _Walls:
    """The tractions σ·n on each wall, exactly as the scheme has them, so that they balance."""

    def __init__(self, fields: Sequence[Array], load: Load) -> None:
        self._fields, self._load, self._sides = fields, load, load.body.sides
        self._widths = cell_widths(load.body)

    def shear(self, wall: Wall, k: int) -> Array:
        axis, end = wall
        if (wall, k) in self._sides.free:
            return self._given(wall, k)
        ends = [layer(self._given((k, e), axis), wall) for e in (0, -1)]
        gamma = self._slope(layer(self._fields[axis], wall), k, ends)
        beside, gap = layer(self._fields[k], wall), self._widths[axis][end] / 2
        if axis in self._sides.periodic:
            beyond, gap = (
                layer(self._fields[k], (axis, -1 - end)),
                self._widths[axis][[0, -1]].mean(),
            )
        else:
            beyond = self._given(wall, k)
        gamma += outward(wall) * (beyond - beside) / gap
        stress = gamma * edge_stiffness(self._load.body, wall, k)
        for e in (0, -1):
            if ((k, e), axis) in self._sides.free:  # the other wall gives the shear in the corner
                layer(stress, (k, e))[...] = outward((k, e)) * ends[e]
        return outward(wall) * stress

    def normal(self, wall: Wall, shears: WallValues) -> Array:
        """From the balance of the half volumes on a wall, where it is not given.

        The shear between them sums to that at the wall's rim, which is all that is counted here.
        """
        (axis, end), (*u, q) = wall, self._fields
        if (wall, axis) in self._sides.free:
            return self._given(wall, axis)
        gap, widths = self._widths[axis][end] / 2, np.ix_(*self._widths)
        stretch = np.diff(u[axis][along(axis, slice(-2, None) if end else slice(2))], axis=axis) / (
            2 * gap
        )
        others = [k for k in range(len(u)) if k != axis]
        squeeze = sum(np.diff(layer(u[k], wall), axis=k) / widths[k] for k in others)
        mu = layer(self._load.body.medium.shear, wall) if self._load.body.medium else 1
        traction = outward(wall) * (mu * (stretch - squeeze) + layer(q, wall))
        traction -= gap * layer(self._load.force[axis], wall) / self._load.force_unit
        for rim in ((k, e) for k in others for e in (0, -1)):
            layer(traction, rim)[...] -= (
                gap * layer(shears[rim, axis], wall) / self._widths[rim[0]][rim[1]]
            )
        return traction

    def _slope(self, values: Array, k: int, ends: list[Array]) -> Array:
        """Along axis k, from the cells to all faces. `ends` are the values on its two walls."""
        gaps = axes_of(self._load.body, k)[k].spans
        if k in self._sides.periodic:
            ends, gaps[[0, -1]] = [layer(values, (k, e)) for e in (-1, 0)], gaps[0] + gaps[-1]
        return np.diff(values, axis=k, prepend=ends[0], append=ends[1]) / broadcast_along(
            gaps, k, values.ndim
        )

    def _given(self, wall: Wall, k: int) -> Array:
        given = self._load.scheme_walls.get((wall, k))
        return np.zeros(layer(self._fields[k], wall).shape) if given is None else given


def strain(
    grid: Grid, material: Material, displacement: Sequence[Array], surface: Surface
) -> Array:
    """Shear stress belongs to the edges of a cell, and is averaged from there.

    It is continuous across an interface, as the strain is not.
    """
    tensor, solid = np.empty((grid.dim, grid.dim, *grid.cells)), np.logical_not(material.void)
    edges: dict[Pair, Any] = defaultdict(lambda: material.mu)
    if not material.is_uniform:
        box = Body(grid, 0, Sides(periodic=surface.periodic))
        edges = edge_means(
            material.mu * solid,
            None if material.void is False else 1.0 * solid,
            axes_of(box, grid.dim),
        )
    for k, widths in enumerate(np.ix_(*grid.widths)):
        tensor[k, k] = np.diff(displacement[k], axis=k) / widths
    for k, m in combinations(range(grid.dim), 2):
        shear = edges[k, m] * (_slope(grid, displacement[k], m) + _slope(grid, displacement[m], k))
        for (wall, component), on_wall in surface.shear.items():
            if {wall[0], component} == {k, m}:
                shear[along(*wall)] = on_wall.squeeze(wall[0])
        tensor[k, m] = tensor[m, k] = midpoints(midpoints(shear, k), m) / (2 * material.mu)
    tensor *= solid
    return tensor


def _slope(grid: Grid, values: Array, axis: int) -> Array:
    """From the cells to all faces along an axis. It is extrapolated to the walls."""
    nodes, gaps = grid.nodes[axis], np.diff(grid.centres[axis])
    inner = np.diff(values, axis=axis) / broadcast_along(gaps, axis, grid.dim)
    return apply_along(interpolation(nodes[1:-1], nodes, order=2), inner, axis)


def stress(strain: Array, mu: Array | float, p: Array) -> Array:
    """σ = 2μ ε + p I"""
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
