"""A body force and a boundary displacement, sampled on a grid from whatever form they came in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.model.arrays import Array, finite_array
from bsr_cli.model.choices import AXES, SIDES
from bsr_cli.model.errors import InputError, one_of
from bsr_cli.model.grid import Grid

# One constant, array or function for each component, or one function that returns them all.
Vector = Callable[..., Any] | Sequence[ArrayLike | Callable[..., ArrayLike]] | Array
Boundary = Vector | Mapping[str, Vector]
Wall = tuple[int, int]  # the axis across it, and its end of that axis: 0 or -1

_GAUSS_POINTS = 5


@dataclass(frozen=True)
class Problem:
    """The data of a problem at the unknowns of each component. A wall left out is at rest.

    `walls[axis, end][k]` is shaped like component k's unknowns, but has length 1 along `axis`.
    """

    force: list[Array]
    walls: dict[Wall, list[Array]]

    @classmethod
    def sample(cls, grid: Grid, force: Vector | None, boundary: Boundary | None) -> Self:
        force = [0] * grid.dim if force is None else force
        components = range(grid.dim)
        return cls(
            [grid.interior(_sample(force, "force", k, grid.points(k)), k) for k in components],
            {
                wall: [_sample_wall(grid, vector, name, wall, k) for k in components]
                for wall, name, vector in _sides(grid, boundary)
            },
        )


def _sides(grid: Grid, boundary: Boundary | None) -> list[tuple[Wall, str, Vector]]:
    walls = {SIDES[axis][end]: (axis, end) for axis in range(grid.dim) for end in (0, -1)}
    if not isinstance(boundary, Mapping):
        boundary = dict.fromkeys(walls, boundary) if boundary is not None else {}
    for side in boundary:
        one_of("side", side, walls)
    return [(walls[side], f"the boundary's {side} side", given) for side, given in boundary.items()]


def _sample_wall(grid: Grid, vector: Vector, name: str, wall: Wall, component: int) -> Array:
    """Averages, not point values: the mean of p is λ times the net flux, errors included."""
    axis, end = wall
    points = list(grid.points(component))
    points[axis] = np.full([1] * grid.dim, grid.nodes[axis][end])
    widths = np.ix_(*grid.widths)
    average = np.zeros(())
    for offsets, weight in _gauss_rule(grid.dim, frozenset({axis, component})):
        shifted = [x + t * w if t else x for x, t, w in zip(points, offsets, widths, strict=True)]
        average = average + weight * _sample(vector, name, component, shifted, axis)
    return average if component == axis else grid.interior(average, component)


@cache
def _gauss_rule(dim: int, fixed: frozenset[int]) -> list[tuple[Array, float]]:
    """Offsets and weights for the mean over [−1/2, 1/2] along each axis that is not fixed."""
    line = np.stack(np.polynomial.legendre.leggauss(_GAUSS_POINTS), axis=1) / 2
    rules = [np.array([[0, 1]]) if axis in fixed else line for axis in range(dim)]
    return [(pairs[:, 0], pairs[:, 1].prod()) for pairs in map(np.array, product(*rules))]


def _sample(
    vector: Vector, name: str, component: int, points: Sequence[Array], across: int | None = None
) -> Array:
    """One component at a tensor product of points. A wall's arrays lack the axis `across` it."""
    dim, key = len(points), "force" if across is None else "boundary"
    full_shape = np.broadcast_shapes(*(x.shape for x in points))
    flat = () if across is None else (across,)
    coordinates = [np.broadcast_to(x, full_shape).squeeze(flat) for x in points]
    components = vector(*coordinates) if callable(vector) else vector
    sized = isinstance(components, Sequence) or np.ndim(components) > 0
    if isinstance(components, str) or not sized or len(components) != dim:
        raise InputError(f"{name} must give {dim} components, one for each axis", key)
    value = components[component]
    label = f"the {AXES[component]} component of {name}"
    array = finite_array(value(*coordinates) if callable(value) else value, label, key)
    shape = coordinates[0].shape
    if array.shape not in ((), shape):
        raise InputError(f"{label} must be a number or have shape {shape}, not {array.shape}", key)
    return np.expand_dims(np.broadcast_to(array, shape), flat)
