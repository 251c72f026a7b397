"""A grid cuts a box into cells, and says where the staggered unknowns lie."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.support.arrays import Array, along, finite_array
from bsr_cli.support.constants import AXES, Grading
from bsr_cli.support.errors import InputError, one_of, positive_number, whole_number

_MOST_CELLS = 10**7
_SQUARE_ENOUGH = 1.1  # the aspect ratio up to which an isotropic stencil still smooths well


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Grid:
    """A grid cuts a box in 2D or 3D into cells. See also `Grid.uniform` and `Grid.graded`.

    nodes: for each axis, an increasing array of at least 3 coordinates, in any unit of length.

    Field k < dim is the displacement along axis k, on the faces across that axis.
    Field `dim` is the pressure, at the cell centres. Arrays are indexed [x, y] or [x, y, z].
    """

    nodes: tuple[Array, ...]

    def __init__(self, nodes: Iterable[ArrayLike]) -> None:
        axes = list(nodes) if isinstance(nodes, Iterable) else []
        if len(axes) not in (2, 3):
            raise InputError("nodes must be two or three arrays, one for each axis", "nodes")
        object.__setattr__(self, "nodes", tuple(map(_checked_nodes, AXES, axes)))

    @classmethod
    def uniform(
        cls,
        cells: Sequence[int],
        size: Sequence[float] | None = None,
        origin: Sequence[float] | None = None,
    ) -> Self:
        """Return a grid of equal cells, with the counts `cells` along two or three axes.

        The box has the lengths `size` (1 by default) and its lowest corner at `origin` (0).
        """
        return cls.graded(cells, size, origin, ratio=1)

    @classmethod
    def graded(
        cls,
        cells: Sequence[int],
        size: Sequence[float] | None = None,
        origin: Sequence[float] | None = None,
        *,
        ratio: float | Sequence[float],
        grading: Grading = "tanh",
    ) -> Self:
        """Return a grid like `uniform`, but with cells whose widths vary smoothly.

        ratio: the widest cell over the narrowest, for all axes or for each. It is that of the
            mapping, so the cells approach it as the grid is refined.
        grading: "tanh" refines toward both walls, and "geometric" toward the lower one.
        """
        one_of("grading", grading, get_args(Grading))
        counts = list(cells) if np.iterable(cells) else []
        if len(counts) not in (2, 3):
            raise InputError(f"cells must be two or three counts, not {cells!r}", "cells")
        counts, dim = [whole_number("cells", count, 2) for count in counts], len(counts)
        if max(counts) > _MOST_CELLS:
            raise InputError(
                f"a grid with over {_MOST_CELLS:,} cells along an axis is too large for the memory",
                "cells",
            )
        lengths = _per_axis("size", 1 if size is None else size, dim)
        starts = _per_axis("origin", 0 if origin is None else origin, dim)
        axes = zip(counts, lengths, starts, _per_axis("ratio", ratio, dim), strict=True)
        return cls(
            start + positive_number("size", length) * _graded_nodes(count, axis_ratio, grading)
            for count, length, start, axis_ratio in axes
        )

    @property
    def dim(self) -> int:
        """Return the number of axes."""
        return len(self.nodes)

    @cached_property
    def cells(self) -> tuple[int, ...]:
        """Return the number of cells along each axis."""
        return tuple(len(x) - 1 for x in self.nodes)

    @cached_property
    def size(self) -> tuple[float, ...]:
        """Return the length of the box along each axis."""
        return tuple(float(x[-1] - x[0]) for x in self.nodes)

    @property
    def widths(self) -> tuple[Array, ...]:
        """Return the cell widths, as one flat array an axis."""
        return tuple(np.diff(x) for x in self.nodes)

    @property
    def centres(self) -> tuple[Array, ...]:
        """Return the coordinates of the cell centres, as one flat array an axis."""
        return tuple((x[:-1] + x[1:]) / 2 for x in self.nodes)

    @cached_property
    def unknowns(self) -> int:
        """Return the number of interior faces and cells, which are the unknowns for fixed sides."""
        return sum(math.prod(self.interior_shape(field)) for field in range(self.dim + 1))

    @cached_property
    def is_regular(self) -> bool:
        """Tell whether the cells are all equal and nearly square, as a fixed stencil needs."""
        spacing = np.divide(self.size, self.cells)
        equal = all(
            np.abs(np.diff(x) - h).max() <= 1e-10 * h + 8 * np.spacing(np.abs(x).max())
            for x, h in zip(self.nodes, spacing, strict=True)
        )
        return equal and bool(spacing.max() <= _SQUARE_ENOUGH * spacing.min())

    def shape(self, field: int) -> tuple[int, ...]:
        """Return the shape of a field's array, walls included."""
        return tuple(n + (axis == field) for axis, n in enumerate(self.cells))

    def interior_shape(self, field: int) -> tuple[int, ...]:
        """Return the shape of a field's unknowns, walls left out."""
        return tuple(n - (axis == field) for axis, n in enumerate(self.cells))

    def interior(self, values: Array, field: int) -> Array:
        """Return a view of a field's array without its walls."""
        return values[along(field, slice(1, -1))] if field < self.dim else values

    def points(self, field: int) -> tuple[Array, ...]:
        """Return a field's coordinates, one array an axis. They broadcast to `shape(field)`."""
        centres = self.centres
        return np.ix_(*(x if axis == field else centres[axis] for axis, x in enumerate(self.nodes)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return NotImplemented
        return self.dim == other.dim and all(map(np.array_equal, self.nodes, other.nodes))

    def __hash__(self) -> int:
        return hash((self.cells, self.size))

    def __repr__(self) -> str:
        return f"Grid(cells={self.cells}, size={self.size})"


@lru_cache(maxsize=32)
def shared_grid(cells: tuple[int, ...], size: tuple[float, ...]) -> Grid:
    """Return one and the same uniform grid each time, which a cache tells from others at once."""
    return Grid.uniform(cells, size)


def _checked_nodes(axis: str, values: ArrayLike) -> Array:
    nodes = finite_array(values, f"the {axis} nodes", "nodes").copy()
    if nodes.ndim != 1 or len(nodes) < 3:
        raise InputError(f"the {axis} nodes must be a flat list of at least 3 numbers", "nodes")
    if (wrong := np.flatnonzero(np.diff(nodes) <= 0)).size:
        i = wrong[0]
        raise InputError(
            f"the {axis} nodes must increase, but node {i + 1} is {nodes[i + 1]} after {nodes[i]}",
            "nodes",
        )
    nodes.flags.writeable = False
    return nodes


def _per_axis(key: str, values: ArrayLike, dim: int) -> Array:
    array = finite_array(values, key, key)
    if array.shape not in ((), (dim,)):
        raise InputError(f"{key} must have {dim} numbers, one for each axis, not {values!r}", key)
    return np.broadcast_to(array, dim)


def _graded_nodes(cells: int, ratio: float, grading: Grading) -> Array:
    """Return nodes on [0, 1] from a mapping whose slope varies by `ratio`."""
    if not 1 <= ratio <= 1e6:
        raise InputError(f"ratio is widest over narrowest, from 1 to 1e6, not {ratio}", "ratio")
    t = np.linspace(0, 1, cells + 1)
    if ratio == 1:
        return t
    if grading == "tanh":
        x = np.tanh(math.acosh(math.sqrt(ratio)) * (2 * t - 1))
    else:
        x = np.expm1(math.log(ratio) * t)
    return (x - x[0]) / (x[-1] - x[0])
