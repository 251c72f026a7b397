"""Each side of a box has a kind. The values on the sides belong to the problem."""

from dataclasses import dataclass
from typing import Literal

from bsr_cli.support.constants import SIDES

Wall = tuple[int, int]  # the axis across it, and its end of that axis: 0 or -1

# How a field meets a wall. It is given there; it has no slope across it, as along a slip wall;
# it moves with a free surface; or it goes on from the opposite wall.
End = Literal["held", "even", "free", "periodic"]


def all_walls(dim: int) -> list[Wall]:
    return [(axis, end) for axis in range(dim) for end in (0, -1)]


def side_names(dim: int) -> dict[str, Wall]:
    return {SIDES[axis][end]: (axis, end) for axis, end in all_walls(dim)}


def outward(wall: Wall) -> int:
    """Return the sign of a wall's outward normal."""
    return 1 if wall[1] else -1


@dataclass(frozen=True)
class Sides:
    """The sides hold every component on every wall, unless it is listed as free or periodic."""

    free: frozenset[tuple[Wall, int]] = frozenset()  # the components that a traction is given for
    periodic: frozenset[int] = frozenset()  # axes

    @property
    def open_walls(self) -> list[Wall]:
        """Return the walls that may move along their normal. Without any, the volume is fixed."""
        return sorted(wall for wall, component in self.free if component == wall[0])

    def holds(self, wall: Wall, component: int) -> bool:
        return wall[0] not in self.periodic and (wall, component) not in self.free

    def end(self, wall: Wall, component: int | None) -> End:
        """Return how a displacement component meets a wall; None stands for the pressure."""
        if wall[0] in self.periodic:
            return "periodic"
        if component is None:
            return "even"
        if self.holds(wall, component):
            return "held"
        return "even" if self.holds(wall, wall[0]) else "free"
