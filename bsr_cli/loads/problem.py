"""Sample the loads and boundary data of a problem on a grid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.loads.forces import (
    PointForces,
    across_jumps,
    on_faces,
    read_point_forces,
    resolution_warning,
)
from bsr_cli.loads.quadrature import GAUSS, Intervals, face_averages
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Sides, Wall, side_names
from bsr_cli.model.vectors import Dependence, Vector, VectorField, mixing_warning
from bsr_cli.support.arrays import Array, broadcast_along, finite_array, is_zero, largest, layer
from bsr_cli.support.constants import SIDE_KINDS, SIDES
from bsr_cli.support.errors import InputError, one_of, suggestion

Side = Vector | Sequence[Any] | str | Mapping[str, Vector] | None
Boundary = Side | Mapping[str, Side]

_ASYMMETRY = 1e-6  # that rounding may have left in a tensor


def read_boundary(boundary: Boundary, dim: int) -> tuple[Sides, dict[Wall, VectorField]]:
    """Return the kinds of side, and the displacements or tractions of those that have any."""
    names = side_names(dim)
    by_name: Mapping[str, Any] = (
        boundary
        if isinstance(boundary, Mapping) and list(boundary) != ["traction"]
        else dict.fromkeys(names, boundary)
    )
    free, periodic, data = set(), set(), {}
    for name, side in by_name.items():
        one_of("side", name, names)
        wall, label = names[name], f"the boundary's {name} side"
        if isinstance(side, str) and side == "periodic":
            partner = SIDES[wall[0]][-1 - wall[1]]
            if not (isinstance(by_name.get(partner), str) and by_name[partner] == side):
                raise InputError(f"{label} is periodic, so {partner} must be periodic too", name)
            periodic.add(wall[0])
            continue
        released, vector = _read_side(side, wall[0], dim, label, name)
        free |= {(wall, k) for k in released}
        if vector is not None:
            label = f"the traction on {label}" if isinstance(side, Mapping) else label
            data[wall] = VectorField(vector, label, name, dim, wall[0])
    return Sides(frozenset(free), frozenset(periodic)), data


def _read_side(side: Any, normal: int, dim: int, label: str, key: str) -> tuple[set[int], Any]:
    """Return a side's free components, and its displacement or traction if it has one."""
    every = set(range(dim))
    if isinstance(side, str):
        if side not in SIDE_KINDS:
            raise InputError(
                f"{label} has the unknown kind {side!r}; {suggestion(side, SIDE_KINDS)}", key
            )
        return {"fixed": set(), "slip": every - {normal}, "free": every}[side], None
    if isinstance(side, Mapping):
        if list(side) != ["traction"]:
            raise InputError(f"{label} takes the one key 'traction', not {list(side)}", key)
        return every, side["traction"]
    if not isinstance(side, Sequence):
        return set(), side
    words = {k: part for k, part in enumerate(side) if isinstance(part, str)}
    if wrong := set(words.values()) - {"free"}:
        raise InputError(f"a component of {label} is {wrong.pop()!r}; give a value or 'free'", key)
    return set(words), [0 if k in words else part for k, part in enumerate(side)]


def read_strain(given: ArrayLike | None, dim: int) -> Array | None:
    """Return a mean strain as a symmetric tensor of its own."""
    if given is None:
        return None
    strain = finite_array(given, "mean_strain", "mean_strain")
    if strain.shape != (dim, dim):
        example = (0.01 * np.diag(np.arange(dim) == 0)).tolist()
        raise InputError(
            f"mean_strain must be a tensor of {dim} rows with {dim} numbers, such as {example}",
            "mean_strain",
        )
    if largest(strain - strain.T) > _ASYMMETRY * largest(strain):
        raise InputError(
            "mean_strain must be symmetric; a shear of gamma has gamma / 2 in both of its places",
            "mean_strain",
        )
    return strain / 2 + strain.T / 2


@dataclass(frozen=True)
class WallData:
    """A wall has this displacement or traction in one component. Arrays have length 1 across it.

    values: at the component's faces. They are averages, since the mean of p is λ times the net
        flux, errors included. Only a displacement is a point value along its own axis.
    errors: bounds on their errors, if they came from a function.
    at_nodes: a displacement at the nodes, if a function gave it.
    """

    values: Array
    errors: Array | None = None
    at_nodes: Array | None = None

    @classmethod
    def sample(
        cls, grid: Grid, field: VectorField, dependence: Dependence, wall: Wall, k: int, held: bool
    ) -> Self:
        axis, on_wall = wall[0], grid.nodes[wall[0]][[wall[1]]]
        points = [x.ravel() for x in grid.points(k)]
        points[axis] = on_wall
        values: Array = field.on_lattice(k, np.ix_(*points))
        if not field.is_function(k):
            return cls(values)
        intervals = [(x[:-1], x[1:]) for x in grid.nodes]
        borders = np.concatenate([points[k][:1], grid.centres[k], points[k][-1:]])
        intervals[k] = (points[k], points[k]) if held else (borders[:-1], borders[1:])
        intervals[axis] = on_wall, on_wall
        errors: Array = np.zeros(values.shape)
        if dependence != "pointwise":
            return cls(_gauss_averages(field, k, intervals), errors)

        def averages(along_k: Intervals) -> tuple[Array, Array]:
            boxes = [along_k if other == k else pair for other, pair in enumerate(intervals)]
            if any(high[0] > low[0] for low, high in boxes):
                return face_averages(lambda x: field.scattered(k, x), boxes)
            return field.on_lattice(k, np.ix_(*(low for low, _ in boxes))), errors

        values, errors = averages(intervals[k])
        if not held:
            return cls(values, errors)
        if k != axis:  # these are point values, at nodes on which the data may jump
            halves = broadcast_along(grid.widths[k], k, grid.dim)
            means = across_jumps(values, lambda x: averages((x, x))[0], points[k], halves, k)
            values = np.concatenate(
                [layer(values, (k, 0)), grid.interior(means, k), layer(values, (k, -1))], k
            )
        nodes = [on_wall if other == axis else x for other, x in enumerate(grid.nodes)]
        with suppress(InputError), np.errstate(all="ignore"):  # it may be singular at a node
            return cls(values, errors, field.on_lattice(k, np.ix_(*nodes)).copy())
        return cls(values, errors)


def _gauss_averages(field: VectorField, k: int, intervals: list[Intervals]) -> Array:
    """Average with one point of each face a call, for functions that need the wall's shape."""
    rules = [
        [((low + high + x * (high - low)) / 2, w / 2) for x, w in zip(*GAUSS, strict=True)]
        if high[0] > low[0]
        else [(low, 1.0)]
        for low, high in intervals
    ]
    picks = (zip(*pick, strict=True) for pick in product(*rules))
    return np.asarray(sum(np.prod(w) * field.on_lattice(k, np.ix_(*x)) for x, w in picks))


@dataclass(frozen=True)
class Problem:
    """A problem is the sides and the loads, sampled on a grid.

    force: each component's, on all of its faces.
    walls: by wall and component, a displacement or else a traction. What is left out is zero.
    point_forces: (force, place | vector, axis).
    mean_strain: a tensor ε̄, if the sides apply to the displacement less ε̄ x.
    warnings: reasons to doubt that this is the problem that was meant.
    """

    sides: Sides
    force: list[Array]
    walls: dict[tuple[Wall, int], WallData]
    point_forces: Array
    warnings: tuple[str, ...]
    mean_strain: Array | None = None

    @property
    def is_loaded(self) -> bool:
        """Whether there may be a force or a traction, and not only a displacement of the walls."""
        tractions = (self.walls[key].values.any() for key in self.sides.free & self.walls.keys())
        return bool(self.point_forces.size) or any(tractions) or not all(map(is_zero, self.force))

    @classmethod
    def sample(
        cls,
        grid: Grid,
        force: Vector | None,
        boundary: Boundary,
        point_forces: PointForces | None = None,
        void: Any = False,
        mean_strain: ArrayLike | None = None,
    ) -> Self:
        """Sample what the user gave. `void` is true in the cells that take no force."""
        components, warnings = range(grid.dim), []

        def dependence_of(vector: VectorField, box: list[Array]) -> Dependence:
            if (dependence := vector.dependence(box)) == "reduces":
                warnings.append(mixing_warning(vector))
            return dependence

        sides, given = read_boundary(boundary, grid.dim)
        walls = {}
        for wall, vector in given.items():
            box = [x[[wall[1]]] if axis == wall[0] else x for axis, x in enumerate(grid.nodes)]
            dependence = dependence_of(vector, box)
            for k in components:
                walls[wall, k] = WallData.sample(
                    grid, vector, dependence, wall, k, sides.holds(wall, k)
                )
        vector = VectorField([0] * grid.dim if force is None else force, "force", "force", grid.dim)
        dependence = dependence_of(vector, list(grid.nodes))
        sampled = [on_faces(grid, vector, k, void, dependence) for k in components]
        if dependence == "pointwise" and (warning := resolution_warning(grid, vector, sampled)):
            warnings.append(warning)
        pairs, strain = read_point_forces(grid, point_forces), read_strain(mean_strain, grid.dim)
        return cls(sides, sampled, walls, pairs, tuple(warnings), strain)
