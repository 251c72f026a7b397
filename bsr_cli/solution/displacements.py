"""Find the displacement between its faces: at any points, at the nodes and in the cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.mac.axis import Axis, apply_along
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Wall
from bsr_cli.solution.fields import BoundaryValues, affine, without_voids
from bsr_cli.solution.stencils import Indices, Solid, Stencils
from bsr_cli.support.arrays import Array, along, broadcast_along, midpoints

_BATCH = 2**14  # points at a time, so that their stencils stay in the processor's cache


class Displacement:
    """A displacement is linear along each axis, and never read from a void or across one."""

    def __init__(
        self, grid: Grid, void: Any, on_faces: Sequence[Array], surface: BoundaryValues
    ) -> None:
        self._grid, self._void, self._whole, self._surface = grid, void, on_faces, surface
        self._on_faces = surface.fluctuation(grid, on_faces)
        self._solid = Solid.of(grid, surface.periodic, void)

    def at_points(self, points: Array) -> Array:
        """Return it in the shape of the points, which have their axes last. It is NaN in a void."""
        found, strain = self._fluctuation_at(points), self._surface.mean_strain
        return found if strain is None else found + points @ strain

    def _fluctuation_at(self, points: Array) -> Array:
        flat = points.reshape(-1, self._grid.dim)
        found = np.full(flat.shape, np.nan)
        for start in range(0, len(flat), _BATCH):
            batch = np.ascontiguousarray(flat[start : start + _BATCH].T)
            cells = self._solid.cells_of(batch)
            kept = np.flatnonzero(self._solid.has(cells, {}))
            batch, cells = batch.take(kept, 1), cells.take(kept, 1)
            stencils = Stencils(self._solid, batch, cells)
            for k, u in enumerate(self._on_faces):
                inner = stencils.interpolate(u)
                found[start + kept, k] = self._with_walls(inner, k, self._walls(k), batch, cells)
        return found.reshape(points.shape)

    def at_nodes(self) -> Array:
        """Return it with its components first. A node inside a void copies one of the solid's."""
        grid = self._grid
        found = np.empty((grid.dim, *map(len, grid.nodes)))
        for k, u in enumerate(self._on_faces):
            found[k] = self._resampled(u, grid.nodes)
            for wall in self._walls(k):
                given = self._resampled(self._surface.held[wall, k], grid.nodes)
                found[k][along(*wall)] = given.squeeze(wall[0])
        if self._void is not False:
            self._mend_beside_voids(found.reshape(grid.dim, -1))
        if (strain := self._surface.mean_strain) is not None:
            for u, slopes in zip(found, strain, strict=True):
                u += affine(slopes, np.ix_(*grid.nodes))
        return found

    def in_cells(self) -> list[Array]:
        """Return its components at the cell centres. They are zero in a void."""
        faces = enumerate(without_voids(self._whole, self._void))
        return [midpoints(u, k) * np.logical_not(self._void) for k, u in faces]

    def _mend_beside_voids(self, flat: Array) -> None:
        grid = self._grid
        on_solid = _to_nodes(~self._void, ["edge"] * grid.dim)
        # A node on a wall was extrapolated from two layers of cells.
        modes = ["wrap" if a in self._surface.periodic else "reflect" for a in range(grid.dim)]
        spoiled = np.flatnonzero(on_solid & _to_nodes(self._void, modes))
        for start in range(0, len(spoiled), _BATCH):
            batch = spoiled[start : start + _BATCH]
            indices = zip(grid.nodes, np.unravel_index(batch, on_solid.shape), strict=True)
            flat[:, batch] = self._fluctuation_at(np.transpose([x[i] for x, i in indices])).T
        _fill(flat, on_solid)

    def _walls(self, k: int) -> list[Wall]:
        """Return the walls that hold a component. In a corner the last decides: its normal wall."""
        walls = [wall for wall, component in self._surface.held if component == k]
        return sorted(walls, key=lambda wall: wall[0] == k)

    def _with_walls(
        self, values: Array, k: int, walls: list[Wall], points: Array, cells: Indices
    ) -> Array:
        """Correct component k between each wall and its next values, so that it is as given."""
        for number, wall in enumerate(walls):
            (axis, end), x = wall, self._grid.nodes[wall[0]]
            reach = self._grid.widths[axis][end] / (1 if axis == k else 2)
            share = 1 - np.abs(points[axis] - x[end]) / reach
            near = np.flatnonzero((share > 0) & (cells[axis] == end % self._grid.cells[axis]))
            if near.size:
                feet, beside, share = points.take(near, 1), cells.take(near, 1), share[near]
                feet[axis] = x[end]
                stencils = Stencils(self._solid, feet, beside)
                inner = stencils.interpolate(self._on_faces[k])
                values[near] -= share * self._with_walls(inner, k, walls[:number], feet, beside)
                values[near] += share * self._given(k, wall, feet, stencils)
        return values

    def _given(self, k: int, wall: Wall, points: Array, stencils: Stencils) -> Array:
        """Return a held component on its wall, by way of its faces if there are no voids."""
        given = self._surface.held[wall, k]
        if self._void is False and given.size > 1:
            axes = enumerate(self._grid.nodes)
            lattice = Grid(Axis(x, axis == k).points_with_walls for axis, x in axes)
            whole = Solid.of(lattice, frozenset(), False)
            stencils = Stencils(whole, points, whole.cells_of(points))
            given = self._resampled(given, lattice.nodes)
        return stencils.interpolate(given)

    def _resampled(self, values: Array, wanted: Sequence[Array]) -> Array:
        """Interpolate on a lattice. Each axis's length tells if values are at nodes or in cells."""
        grid = self._grid
        for axis, count in enumerate(values.shape):
            known = grid.centres[axis] if count == grid.cells[axis] else grid.nodes[axis]
            if count == 1 or np.array_equal(known, wanted[axis]):
                continue
            if axis in self._surface.periodic and count == grid.cells[axis]:
                known = np.r_[known[-1] - grid.size[axis], known, known[0] + grid.size[axis]]
                values = values.take(range(-1, count + 1), axis, mode="wrap")
            values = apply_along(interpolation(known, wanted[axis], order=2), values, axis)
        return values


def _to_nodes(cells: NDArray[np.bool_], modes: Sequence[Any]) -> NDArray[np.bool_]:
    """Mark the nodes of the marked cells, with ghost cells by a mode of `np.pad` for each axis."""
    for axis, mode in enumerate(modes):
        padded = np.pad(cells, [(int(a == axis),) * 2 for a in range(cells.ndim)], mode)
        cells = padded[along(axis, slice(-1))] | padded[along(axis, slice(1, None))]
    return cells


def _fill(flat: Array, known: NDArray[np.bool_]) -> None:
    """Copy the nearest known node of a grid line to the others, for one axis after another."""
    known = known.copy()
    for axis in reversed(range(known.ndim)):
        if known.all():
            return
        count, stride = known.shape[axis], known.strides[axis]
        index = broadcast_along(np.arange(count, dtype=np.int32), axis, known.ndim)
        empty = np.flatnonzero(~known & known.any(axis, keepdims=True))
        behind = np.maximum.accumulate(np.where(known, index, -count), axis).take(empty)
        ahead = np.flip(np.where(known, index, 2 * count), axis)
        ahead = np.flip(np.minimum.accumulate(ahead, axis), axis).take(empty)
        own = empty // stride % count
        nearest = empty + stride * (np.where(own - behind <= ahead - own, behind, ahead) - own)
        for values in flat:
            values[empty] = values[nearest]
        known.put(empty, True)
