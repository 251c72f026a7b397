"""A body force and a boundary displacement, sampled on a grid from whatever form they came in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.model.arrays import Array, finite_array
from bsr_cli.model.choices import AXES, SIDES
from bsr_cli.model.errors import InputError, one_of
from bsr_cli.model.grid import Grid
from bsr_cli.model.quadrature import cell_average

# One constant, array or function for each component, or one function that returns them all.
Vector = Callable[..., Any] | Sequence[ArrayLike | Callable[..., ArrayLike]] | Array
Boundary = Vector | Mapping[str, Vector]
Wall = tuple[int, int]  # the axis across it, and its end of that axis: 0 or -1


@dataclass(frozen=True)
class Problem:
    """The data of a problem at the unknowns of each component. A wall left out is at rest.

    `walls[axis, end][k]` is shaped like component k's unknowns, but has length 1 along `axis`.
    """

    force: list[Array]
    walls: dict[Wall, list[Array]]
    flux_doubt: float = 0  # how far quadrature may have put the mean of div u off

    @classmethod
    def sample(cls, grid: Grid, force: Vector | None, boundary: Boundary | None) -> Self:
        force = [0] * grid.dim if force is None else force
        components, walls, doubt = range(grid.dim), {}, 0.0
        for wall, name, vector in _sides(grid, boundary):
            sampled = [_sample_wall(grid, vector, name, wall, k) for k in components]
            walls[wall] = [values for values, _ in sampled]
            doubt += sampled[wall[0]][1] / grid.size[wall[0]]
        forces = [grid.interior(_sample(force, "force", k, grid.points(k)), k) for k in components]
        return cls(forces, walls, doubt)


def _sides(grid: Grid, boundary: Boundary | None) -> list[tuple[Wall, str, Vector]]:
    walls = {SIDES[axis][end]: (axis, end) for axis in range(grid.dim) for end in (0, -1)}
    if not isinstance(boundary, Mapping):
        boundary = dict.fromkeys(walls, boundary) if boundary is not None else {}
    for side in boundary:
        one_of("side", side, walls)
    return [
        (walls[side], f"the boundary's {side} side", given)
        for side, given in boundary.items()
        if given is not None
    ]


def _sample_wall(
    grid: Grid, vector: Vector, name: str, wall: Wall, component: int
) -> tuple[Array, float]:
    """Averages, not point values: the mean of p is λ times the net flux, errors included."""
    axis, end = wall
    points, widths = list(grid.points(component)), np.ix_(*grid.widths)
    points[axis] = np.full([1] * grid.dim, grid.nodes[axis][end])
    spanned = [other for other in range(grid.dim) if other not in (axis, component)]
    if not callable(vector) and not any(
        map(callable, _components(vector, name, grid.dim, "boundary"))
    ):
        spanned = []

    def at(offsets: Sequence[float]) -> Array:
        shifted = list(points)
        for other, offset in zip(spanned, offsets, strict=True):
            shifted[other] = points[other] + offset * widths[other]
        return _sample(vector, name, component, shifted, axis)

    values, errors = cell_average(at, len(spanned))
    if component != axis:
        return grid.interior(values, component), 0
    areas = reduce(np.multiply, [widths[other] for other in spanned], np.ones(values.shape))
    return values, float(np.average(errors, weights=areas))


def _components(given: Any, name: str, dim: int, key: str) -> Sequence[Any]:
    sized = isinstance(given, Sequence) or np.ndim(given) > 0
    if isinstance(given, str) or not sized or len(given) != dim:
        raise InputError(f"{name} must give {dim} components, one for each axis", key)
    return given


def _sample(
    vector: Vector, name: str, component: int, points: Sequence[Array], across: int | None = None
) -> Array:
    """One component at a tensor product of points. A wall's arrays lack the axis `across` it."""
    dim, key = len(points), "force" if across is None else "boundary"
    full_shape = np.broadcast_shapes(*(x.shape for x in points))
    flat = () if across is None else (across,)
    coordinates = [np.broadcast_to(x, full_shape).squeeze(flat) for x in points]
    value = _components(vector(*coordinates) if callable(vector) else vector, name, dim, key)[
        component
    ]
    label = f"the {AXES[component]} component of {name}"
    array = finite_array(value(*coordinates) if callable(value) else value, label, key)
    shape = coordinates[0].shape
    fits = array.ndim == len(shape) and all(
        n in (1, m) for n, m in zip(array.shape, shape, strict=True)
    )
    if array.ndim and not fits:
        raise InputError(f"{label} must be a number or have shape {shape}, not {array.shape}", key)
    return np.expand_dims(np.broadcast_to(array, shape), flat)
