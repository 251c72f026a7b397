"""The loads and boundary data of a problem, sampled on a grid."""

from dataclasses import dataclass
from typing import Any, Self

from bsr_cli.model.arrays import Array
from bsr_cli.model.boundary import Boundary, WallData, read_boundary
from bsr_cli.model.forces import PointForces, on_faces, read_point_forces, resolution_warning
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Sides, Wall
from bsr_cli.model.vectors import Habit, Vector, VectorField, mixing_warning


@dataclass(frozen=True)
class Problem:
    """force: each component's, on all of its faces.
    walls: by wall and component, a displacement or else a traction. What is left out is zero.
    point_forces: (force, place | vector, axis).
    warnings: reasons to doubt that this is the problem that was meant.
    """

    sides: Sides
    force: list[Array]
    walls: dict[tuple[Wall, int], WallData]
    point_forces: Array
    warnings: tuple[str, ...]

    @classmethod
    def sample(
        cls,
        grid: Grid,
        force: Vector | None,
        boundary: Boundary,
        point_forces: PointForces | None = None,
        void: Any = False,
    ) -> Self:
        """Sample what the user gave. `void` is true in the cells that take no force."""
        components, warnings = range(grid.dim), []

        def habit_of(vector: VectorField, box: list[Array]) -> Habit:
            habit = vector.habit(box) if any(map(vector.is_function, components)) else "bound"
            if habit == "mixes":
                warnings.append(mixing_warning(vector))
            return habit

        sides, given = read_boundary(boundary, grid.dim)
        walls = {}
        for wall, vector in given.items():
            box = [x[[wall[1]]] if axis == wall[0] else x for axis, x in enumerate(grid.nodes)]
            habit = habit_of(vector, box)
            for k in components:
                walls[wall, k] = WallData.sample(grid, vector, habit, wall, k, sides.holds(wall, k))
        vector = VectorField([0] * grid.dim if force is None else force, "force", "force", grid.dim)
        habit = habit_of(vector, list(grid.nodes))
        sampled = [on_faces(grid, vector, k, void, habit) for k in components]
        if habit == "pointwise" and (warning := resolution_warning(grid, vector, sampled)):
            warnings.append(warning)
        return cls(sides, sampled, walls, read_point_forces(grid, point_forces), tuple(warnings))
