"""Sample body forces on the faces, check that a grid resolves them, and read point forces."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsr_cli.model.grid import Grid
from bsr_cli.model.vectors import Dependence, VectorField, fits
from bsr_cli.support.arrays import (
    Array,
    along,
    both_sides,
    broadcast_along,
    finite_array,
    largest,
    real_array,
    with_ghosts,
)
from bsr_cli.support.constants import AXES
from bsr_cli.support.errors import InputError

PointForces = Sequence[tuple[ArrayLike, ArrayLike]]

_MOST_SAMPLES = {2: 2**17, 3: 2**20}  # of the finer lattice, unless the grid itself has more
_MOST_SAMPLES_A_CELL = {2: 256, 3: 64}
_BATCH = 2**16
_NUDGE = 1e-9  # of a cell, from a node to either side of a jump
_NOTICEABLE = 0.05


def points_in(grid: Grid, points: object, name: str, key: str) -> Array:
    """Return points with their coordinates along the last axis, checked to lie in the box."""
    array = finite_array(points, name, key)
    if array.shape[-1:] != (grid.dim,):
        raise InputError(
            f"{name} must have {grid.dim} coordinates each, not shape {array.shape}", key
        )
    low, high = np.transpose([x[[0, -1]] for x in grid.nodes])
    inside = np.clip(array, low, high)
    if (outside := (np.abs(array - inside) > 1e-9 * (high - low)).any(axis=-1)).any():
        box = " x ".join(f"[{a:g}, {b:g}]" for a, b in zip(low, high, strict=True))
        raise InputError(
            f"{name} must lie in the box {box}, but {array[outside][0].tolist()} does not", key
        )
    return inside


def touches(grid: Grid, cells: NDArray[np.bool_], points: Array) -> NDArray[np.bool_]:
    """Tell for each point whether it is in one of the given cells, or on its border."""
    around = [
        [np.searchsorted(x[1:-1], points[..., axis] + nudge * size) for nudge in (-1e-9, 1e-9)]
        for axis, (x, size) in enumerate(zip(grid.nodes, grid.size, strict=True))
    ]
    return np.asarray(np.any([cells[index] for index in product(*around)], axis=0))


def read_point_forces(grid: Grid, given: Any) -> Array:
    """Return the point forces as an array of shape (forces, place | force, axis)."""
    if given is None:
        return np.zeros((0, 2, grid.dim))
    pairs = finite_array(given, "point_forces", "point_forces")
    if pairs.size and pairs.shape[1:] != (2, grid.dim):
        example = "((x, y), (fx, fy))" if grid.dim == 2 else "((x, y, z), (fx, fy, fz))"
        raise InputError(f"point_forces must be a list of pairs such as {example}", "point_forces")
    pairs = pairs.reshape(-1, 2, grid.dim)
    places = points_in(grid, pairs[:, 0], "the places of point_forces", "point_forces")
    return np.stack([places, pairs[:, 1]], axis=1)


def on_faces(grid: Grid, field: VectorField, k: int, void: Any, dependence: Dependence) -> Array:
    """Return component k of a body force on all of its faces.

    A face's control volume has a half in each of its two cells. Where the force differs between
    them, the face gets their mean by volume, over those that are not void.
    """

    def halves() -> Array:
        widths = broadcast_along(grid.widths[k], k, grid.dim)
        return widths if void is False else widths * ~void

    if not field.is_function(k) and _is_in_cells(field.given[k], grid.cells, k):
        in_cells = field.on_lattice(k, grid.points(grid.dim))
        return _mean_of_sides(*_beside_nodes(in_cells, k), halves(), k)
    values = field.on_lattice(k, grid.points(k))
    if not field.is_function(k) or dependence == "reduces":
        return values

    def sample(nodes: Array) -> Array:
        points = list(grid.points(k))
        points[k] = broadcast_along(nodes, k, grid.dim)
        return field.on_lattice(k, points)

    return across_jumps(values, sample, grid.nodes[k], halves(), k)


def across_jumps(
    values: Array, sample: Callable[[Array], Array], nodes: Array, halves: Array, axis: int
) -> Array:
    """Return a function's values at the nodes of an axis, with the mean of both sides at a jump.

    `sample` evaluates it at other nodes, and `halves` are the weights of the cells between them.
    """
    widths = np.diff(nodes)
    # A wider cell weighs more, so its sample lies nearer. The mean is then exact for a slope.
    nudges = np.maximum(_NUDGE * widths.min() ** 2 / widths, 4 * np.spacing(largest(nodes)))
    ends, starts = nodes[1:] - nudges, nodes[:-1] + nudges
    try:
        with np.errstate(all="ignore"):
            below, above = sample(np.append(starts[0], ends)), sample(np.append(starts, ends[-1]))
    except InputError:  # it has values on the nodes alone
        return values
    # What is on neither side, such as x == 0.5, is meant for that very node.
    is_between = (below <= values) == (values <= above)
    is_between |= (values == below) | (values == above)
    for end in (0, -1):
        is_between[along(axis, end)] = True
    return np.where(is_between, _mean_of_sides(below, above, halves, axis), values)


def _mean_of_sides(below: Array, above: Array, halves: Array, axis: int) -> Array:
    low, high = _beside_nodes(halves, axis)
    mean: Array = np.subtract(above, below)
    mean *= high / np.maximum(low + high, 1e-300)
    mean += below
    return mean


def _beside_nodes(in_cells: Array, axis: int) -> tuple[Array, Array]:
    """Return the values below and above each node of an axis, with zeros beyond the walls."""
    return both_sides(with_ghosts(in_cells, axis, "zero"), axis)


def _is_in_cells(given: Any, cells: tuple[int, ...], k: int) -> bool:
    shape = real_array(given, f"the {AXES[k]} component of force", "force").shape
    return fits(shape, cells) and shape[k] == cells[k]


def resolution_warning(grid: Grid, field: VectorField, sampled: Sequence[Array]) -> str | None:
    """Return a warning if the low moments of the sampled force differ on a finer lattice."""
    cells = math.prod(grid.cells)
    a_cell = min(_MOST_SAMPLES[grid.dim] / cells, _MOST_SAMPLES_A_CELL[grid.dim])
    parts = max(1, round(a_cell ** (1 / grid.dim)))
    finer = Grid(
        np.interp(np.arange(parts * n + 1) / parts, range(n + 1), x)
        for n, x in zip(grid.cells, grid.nodes, strict=True)
    )
    missed = total = 0.0
    for k in filter(field.is_function, range(grid.dim)):
        # A uniform part, such as gravity, must not hide the rest.
        some = sampled[k][tuple(slice(None, None, 1 + n // 32) for n in grid.cells)]
        usual = float(np.median(some))
        difference, size = _moments(sampled[k] - usual, _moment_weights(grid, k)), 0.0
        theirs = _moment_weights(finer, grid.dim)
        x, *others = finer.centres
        step = max(1, _BATCH // math.prod(finer.cells[1:]))
        for rows in (slice(i, i + step) for i in range(0, len(x), step)):
            try:
                with np.errstate(all="ignore"):
                    values = field.on_lattice(k, np.ix_(x[rows], *others)) - usual
            except InputError:  # it is singular somewhere off the faces
                return None
            weights = [theirs[0][rows], *theirs[1:]]
            difference -= _moments(values, weights)
            size += _moments(np.abs(values), [w.sum(axis=1, keepdims=True) for w in weights]).item()
        missed += np.abs(difference).sum()
        total += size + 1e-12 * abs(usual) * math.prod(grid.size)
    if missed <= _NOTICEABLE * total:
        return None
    return (
        "the grid does not resolve the force: sampled at the faces, it is off by about "
        f"{missed / max(total, missed / 10):.0%}; use more cells, or point_forces for a "
        "concentrated load"
    )


def _moment_weights(grid: Grid, field: int) -> list[Array]:
    """Return, for each axis, the control volumes times three quadratics that sum to one."""
    weights = []
    for axis, (x, points) in enumerate(zip(grid.nodes, grid.points(field), strict=True)):
        borders = np.concatenate([x[:1], grid.centres[axis], x[-1:]]) if axis == field else x
        t = (points.reshape(-1, 1) - x[0]) / (x[-1] - x[0])
        weights.append(np.diff(borders)[:, None] * np.hstack([(1 - t) ** 2, 2 * t * (1 - t), t**2]))
    return weights


def _moments(values: Array, weights: Sequence[Array]) -> Array:
    for along_axis in weights:
        values = np.moveaxis(np.einsum("ij,i...->j...", along_axis, values), 0, -1)
    return values
