"""A body is all that decides the operator: the grid, the material and the kinds of side."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any, Self

import numpy as np

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import End, Sides, all_walls
from bsr_cli.support.arrays import Array, along

Pair = tuple[int, int]  # the two axes across an edge, in order

VOID_STIFFNESS = 1e-12  # over the softest solid's
_LEAST_COMPLIANCE = 1e-8  # μ/(λ + μ)


@dataclass(frozen=True, eq=False)
class Medium:
    """A material that varies, in units of one stiffness. A void is a very soft material.

    shear: μ in the cells.
    compliance: 1/(λ + μ) in the cells.
    solid: 1 in a cell that is not void, and else 0. None if there are no voids.
    edges: μ on all edges, where it does not follow from the cells, as on a coarse grid.
    """

    shear: Array
    compliance: Array
    solid: Array | None = None
    edges: dict[Pair, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, material: Material, unit: float, empty: Any) -> Self:
        """Return the medium of a material on a grid. `empty` marks the cells that count as void."""
        shear, compliance = material.mu / unit, unit / (material.lam + material.mu)
        if empty is False:
            return cls(shear, compliance)
        soft = VOID_STIFFNESS * np.min(shear, where=~material.void, initial=np.inf)
        shear[empty], compliance[empty] = soft, 1 / soft
        return cls(shear, compliance, 1.0 - empty)

    @cached_property
    def contrast(self) -> float:
        return float(self.shear.max() / self.shear.min())

    @property
    def is_compressible(self) -> bool:
        """Whether every cell is compressible enough that the pressure could be eliminated."""
        return bool(np.min(self.shear * self.compliance) > _LEAST_COMPLIANCE)


Ends = tuple[End, End]


def unknown_faces(ends: Ends) -> slice:
    """Return the faces along an axis that are unknowns. Of two periodic walls, the high one is."""
    return slice(0 if ends[0] == "free" else 1, -1 if ends[1] == "held" else None)


@dataclass(frozen=True)
class Body:
    """A box without units. Fields are numbered as on a `Grid`."""

    grid: Grid
    compliance: float  # μ/(λ + μ); where that varies, the mean of the medium's
    sides: Sides = Sides()  # noqa: RUF009 (it is frozen)
    medium: Medium | None = None  # None for one material

    @classmethod
    def unscaled(cls, grid: Grid, material: Material, sides: Sides) -> Self:
        """Return enough of a body to choose a method by. The material must be on this grid."""
        if material.is_uniform:
            return cls(grid, material.compliance, sides)
        return cls(grid, 0, sides).with_medium(Medium.of(material, 1, material.void))

    def with_grid(self, grid: Grid) -> Self:
        """Return the same body on another grid, such as a coarser one, and without its medium."""
        return replace(self, grid=grid, medium=None)

    def with_medium(self, medium: Medium) -> Self:
        """Return the same box, filled with a medium."""
        mean = medium.compliance
        for widths in reversed(self.grid.widths):
            mean = np.einsum("...i,i", mean, widths / widths.sum())
        return replace(self, compliance=float(mean), medium=medium)

    def ends(self, field: int, axis: int) -> Ends:
        component = field if field < self.grid.dim else None
        return self.sides.end((axis, 0), component), self.sides.end((axis, -1), component)

    def unknown_part(self, values: Array, field: int) -> Array:
        """Return a view of a field's array without the faces that are known, or repeat others."""
        if field == self.grid.dim:
            return values
        return values[along(field, unknown_faces(self.ends(field, field)))]

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shape of each field's unknowns."""
        shapes = [list(self.grid.cells) for _ in range(self.grid.dim + 1)]
        for k, n in enumerate(self.grid.cells):
            shapes[k][k] = len(range(n + 1)[unknown_faces(self.ends(k, k))])
        return [tuple(shape) for shape in shapes]

    @property
    def unknowns(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def spacing(self) -> Array:
        """The mean width of a cell along each axis."""
        return np.divide(self.grid.size, self.grid.cells)

    @property
    def shear(self) -> Array | float:
        """The shear modulus μ in the cells."""
        return self.medium.shear if self.medium else 1.0

    def edge_shear(self, k: int, m: int) -> Array | float:
        """Return μ on the edges across two axes."""
        return self.medium.edges[min(k, m), max(k, m)] if self.medium else 1.0

    @property
    def cell_compliance(self) -> Array | float:
        """The compliance 1/(λ + μ) in the cells."""
        return self.medium.compliance if self.medium else self.compliance

    @property
    def solid(self) -> Array | None:
        """The solid's share of each cell, 1 or 0, or None if there are no voids."""
        return self.medium.solid if self.medium else None

    @property
    def is_enclosed(self) -> bool:
        """Whether the sides fix the volume, so that a constant pressure moves nothing."""
        return not self.sides.open_walls

    @cached_property
    def rigid_motions(self) -> Array:
        """A basis of the rigid motions that the sides leave open: uₖ = motion[k] · (1, x, y, z)."""
        dim = self.grid.dim
        if self.sides.anchors(dim):
            return np.zeros((0, dim, dim + 1))
        basis = np.zeros((dim * (dim + 1) // 2, dim, dim + 1))
        basis[range(dim), range(dim), 0] = 1
        for rotation, (i, j) in zip(basis[dim:], combinations(range(dim), 2), strict=True):
            rotation[i, 1 + j], rotation[j, 1 + i] = -1, 1
        corners = np.array(list(product([1.0], *(x[[0, -1]] for x in self.grid.nodes))))
        must_vanish = [basis[:, :, 1 + axis] for axis in self.sides.periodic]
        for (axis, end), k in product(all_walls(dim), range(dim)):
            if self.sides.holds((axis, end), k):
                on_wall = corners[corners[:, 1 + axis] == self.grid.nodes[axis][end]]
                must_vanish.append(basis[:, k] @ on_wall.T)
        mixtures, sizes, _ = np.linalg.svd(np.hstack([0 * basis[:, 0], *must_vanish]))
        motions = np.tensordot(mixtures[:, np.sum(sizes > 1e-12) :].T, basis, 1)
        return motions * (np.abs(motions) > 1e-14)
