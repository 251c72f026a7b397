"""Cut a solution into the planes that a picture shows: a 2D body, or three slices of a 3D one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import AXES

LINES = 24  # of the mesh, and of arrows, along the longer side
WIDE = 1.4  # the aspect ratio above which panels are stacked
_MOST_CELLS = 600  # drawn along an axis
_MOST_ASPECT = (8, 3)  # of a wide box and of a tall one; beyond it the short axis is stretched
_MOST_CLOSING = 0.6  # the share of the pores' area that an exaggeration may take away
_IN_PLANE = ((2, 1), (0, 2), (0, 1))  # the horizontal and vertical axes of a slice across each


@dataclass(frozen=True)
class Slice:
    """A slice has arrays that are indexed along its horizontal and its vertical axis.

    layer: in 3D, the axis across the slice and the index of its cells along that axis.
    points, moves: the nodes and their displacement in the plane, with the two components first.
    cells: "stress", "p", "mu" and perhaps "nu", which are NaN in a void.
    """

    axes: tuple[int, int]
    layer: dict[int, int]
    place: str
    points: Array
    moves: Array
    cells: dict[str, Array]

    @cached_property
    def zoom(self) -> Array:
        """The round factors, of shape (2, 1, 1), by which the axes of a thin box are stretched."""
        width, height = np.ptp(self.points, axis=(1, 2))
        excess = (height / width / _MOST_ASPECT[1], width / height / _MOST_ASPECT[0])
        factors = [_round_down(2.5 * times) if times > 1.001 else 1.0 for times in excess]
        return np.reshape(factors, (2, 1, 1))

    @cached_property
    def size(self) -> Array:
        """The width and the height, as stretched."""
        return np.asarray(self.zoom.ravel() * np.ptp(self.points, axis=(1, 2)))

    @cached_property
    def on_solid(self) -> NDArray[np.bool_]:
        """Which nodes belong to a solid cell."""
        solid = np.pad(np.isfinite(self.cells["mu"]), 1)
        return solid[1:, 1:] | solid[1:, :-1] | solid[:-1, 1:] | solid[:-1, :-1]

    @cached_property
    def lines(self) -> list[NDArray[np.intp]]:
        """The indices of the mesh's lines along each axis."""
        counts = 3 + (LINES * self.size / self.size.max()).astype(int)
        cells = np.subtract(self.points.shape[1:], 1)
        # A whole number of cells lies between lines, since uneven gaps would look like strain.
        gaps = np.rint(cells / np.ceil(cells / (counts - 1))).astype(int)
        axes = zip(cells, gaps, strict=True)
        return [np.linspace(0, n, count + 1).round().astype(int) for n, count in axes]

    def at_lines(self, at_nodes: Array) -> Array:
        """Return the values where the mesh's lines cross."""
        return at_nodes[..., self.lines[0][:, None], self.lines[1]]

    @cached_property
    def farthest(self) -> float:
        """The largest displacement of the solid."""
        return float(np.hypot(*self.moves).max(where=self.on_solid, initial=0))

    def exaggeration(self) -> float:
        """Return the largest round factor on the displacement that keeps cells and pores open."""
        if not 0 < self.farthest < math.inf:
            return math.inf
        moves, points = (
            np.where(self.on_solid, self.zoom * self.moves, np.nan),
            self.zoom * self.points,
        )
        slopes = [np.diff(moves, axis=a + 1) / np.diff(points[a], axis=a) for a in (0, 1)]
        steep = max(float(np.nanpercentile(np.abs(slope), 99)) for slope in slopes)
        visible = 0.15 * math.sqrt(self.size.prod()) / float(np.nanmax(np.hypot(*moves)))
        strain = max(steep / 0.8, self._closing() / _MOST_CLOSING)
        return _round_down(min(visible, 1 / strain if strain else math.inf))

    def _closing(self) -> float:
        """Return the share of their area that the enclosed voids lose, to first order."""
        solid = np.isfinite(self.cells["mu"])
        if solid.all():
            return 0
        from scipy.ndimage import binary_fill_holes  # slow to import

        pores = binary_fill_holes(solid, np.ones((3, 3))) & ~solid
        if not pores.any():
            return 0
        u, v = np.where(self.on_solid, self.moves, 0)  # the nodes inside a pore cancel in the sum
        dx, dy = np.diff(self.points[0, :, :1], axis=0), np.diff(self.points[1, :1])
        gain = np.diff(u[:, 1:] + u[:, :-1], axis=0) * dy + np.diff(v[1:] + v[:-1]) * dx
        return float(-gain[pores].sum() / 2 / (dx * dy)[pores].sum())


def slices(grid: Grid, material: Material, fields: Mapping[str, Array]) -> list[Slice]:
    """Return a 2D body itself, or the layers of cells at the middle of x, y and z."""
    cells = {"mu": material.mu, **fields}
    parts = grid, cells.pop("displacement"), cells, material.void
    if grid.dim == 2:
        return [_slice((0, 1), *parts)]
    # A tall slice is turned, so that those of a plate or a beam stack like each other.
    planes = [(b, a) if grid.size[b] > WIDE * grid.size[a] else (a, b) for a, b in _IN_PLANE]
    return [_slice(axes, *parts) for axes in planes]


def _slice(
    axes: tuple[int, int], grid: Grid, at_nodes: Array, cells: Mapping[str, Any], void: Any
) -> Slice:
    counts = [grid.cells[axis] for axis in axes]
    kept = np.ix_(*(np.linspace(0, n, min(n, _MOST_CELLS) + 1).astype(int) for n in counts))
    low: dict[int, Any] = dict(zip(axes, kept, strict=True))
    inner, high, place = {axes[0]: kept[0][:-1], axes[1]: kept[1][:, :-1]}, dict(low), ""
    for axis in set(range(grid.dim)) - set(axes):
        x = grid.nodes[axis]
        middle = np.searchsorted(x, x[0] + (0.5 + 1e-9) * grid.size[axis]) - 1
        inner[axis], low[axis], high[axis] = middle, middle, middle + 1
        place = f"{AXES[axis]} = {grid.centres[axis][middle]:.3g}"

    def cut(values: Any, shape: tuple[int, ...], index: dict[int, Any]) -> Any:
        return np.broadcast_to(values, shape)[tuple(index[axis] for axis in range(grid.dim))]

    nodes, empty = at_nodes.shape[1:], cut(void, grid.cells, inner)
    return Slice(
        axes,
        {axis: int(index) for axis, index in inner.items() if axis not in axes},
        place,
        np.array(np.broadcast_arrays(*(grid.nodes[axis][low[axis]] for axis in axes))),
        np.array([cut(at_nodes[k], nodes, low) + cut(at_nodes[k], nodes, high) for k in axes]) / 2,
        {name: np.where(empty, np.nan, cut(v, grid.cells, inner)) for name, v in cells.items()},
    )


def _round_down(number: float) -> float:
    decade = 10.0 ** math.floor(math.log10(number))
    return decade * max(step for step in (1, 2, 5) if step <= 1.001 * number / decade)
