"""A body is all that decides the operator: the grid, the material and the kinds of side."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import End, Sides
from bsr_cli.model.supports import Supports, open_motions
from bsr_cli.support.arrays import Array, Mask, along, both_sides

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Pair = tuple[int, int]  # the two axes across an edge, in order

VOID_STIFFNESS = 1e-12  # over the softest solid's
SHARP_JUMP = 50  # of μ from cell to cell, past which the stiff side is as if in a void
_JUMP = 3  # μ over that of the next cell, from which it does not vary smoothly
_LEAST_COMPLIANCE = 1e-8  # μ/(λ + μ)


class ThinParts(NamedTuple):
    """The curvatures and twists of thin parts, scaled so that their squares add to uᵀAu."""

    strains: "csr_array"  # of the displacements at `places`
    places: NDArray[np.int32]  # (component | index along each axis, column); see `mac/thin.py`
    uniform: "csr_array"  # the same rows for a uniform strain, from its entries in C order


@dataclass(frozen=True, eq=False)
class Medium:
    """A material that varies, in units of one stiffness. A void is a very soft material.

    shear: μ in the cells.
    compliance: 1/(λ + μ) in the cells.
    solid: true in a cell that is not void. None if there are no voids.
    edges: μ on all edges, where it does not follow from the cells, as on a coarse grid.
    thin: what parts one or two cells thick add to the energy, if there are any.
    """

    shear: Array
    compliance: Array
    solid: Mask | None = None
    edges: dict[Pair, Array] = field(default_factory=dict)
    thin: ThinParts | None = None

    @classmethod
    def of(cls, material: Material, unit: float, empty: Any) -> Self:
        """Return the medium of a material on a grid. `empty` marks the cells that count as void."""
        shear, compliance = material.mu / unit, unit / (material.lam + material.mu)
        if empty is False:
            return cls(shear, compliance)
        soft = VOID_STIFFNESS * np.min(shear, where=~material.void, initial=np.inf)
        shear[empty], compliance[empty] = soft, 1 / soft
        return cls(shear, compliance, ~empty)

    @cached_property
    def least_shear(self) -> float:
        return float(self.shear.min())

    @cached_property
    def contrast(self) -> float:
        return float(self.shear.max()) / self.least_shear

    @cached_property
    def jumps(self) -> float:
        """The number of jumps of μ along an axis, for each solid cell."""
        sides = (both_sides(self.shear, axis) for axis in range(self.shear.ndim))
        jumps = np.mean([np.mean((a > _JUMP * b) | (b > _JUMP * a)) for a, b in sides])
        return float(jumps / (1 if self.solid is None else self.solid.mean()))

    @cached_property
    def largest_jump(self) -> tuple[float, float]:
        """The μ of the two neighbouring solid cells that differ most, the softer first.

        Where no jump can be sharp, none is looked for.
        """
        found = (1.0, 1.0)
        if self.contrast * (1 if self.solid is None else VOID_STIFFNESS) <= SHARP_JUMP:
            return found
        for axis in range(self.shear.ndim):
            before, behind = both_sides(self.shear, axis)
            ratios = np.maximum(before, behind)
            ratios /= np.minimum(before, behind)
            if self.solid is not None:
                ratios *= np.logical_and(*both_sides(self.solid, axis))
            if (
                ratios[cell := np.unravel_index(ratios.argmax(), ratios.shape)]
                > found[1] / found[0]
            ):
                found = min(before[cell], behind[cell]), max(before[cell], behind[cell])
        return found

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

    @cached_property
    def box(self) -> "Body":
        """The grid and the sides alone, by which to remember what no material changes."""
        return Body(self.grid, 0, self.sides)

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
    def solid(self) -> Mask | None:
        """The cells that are not void, or None if there are no voids."""
        return self.medium.solid if self.medium else None

    @property
    def thin(self) -> ThinParts | None:
        return self.medium.thin if self.medium else None

    def without_voids(self, moduli: Any) -> Any:
        """Return moduli in the cells or on the edges, with zero for a void's trace of stiffness."""
        if not self.medium or self.solid is None:
            return moduli
        return moduli * (moduli > 1e3 * self.medium.least_shear)

    @cached_property
    def is_far_from_locking(self) -> bool:
        """Whether ν is at most 0.45 everywhere, so that a solver can do without the pressure."""
        return bool(np.min(self.shear * self.cell_compliance) > 0.0999)

    @property
    def is_enclosed(self) -> bool:
        """Whether the sides fix the volume, so that a constant pressure moves nothing."""
        return not self.sides.open_walls

    @cached_property
    def rigid_motions(self) -> Array:
        """A basis of the rigid motions that the sides leave open: uₖ = motion[k] · (1, x, y, z)."""
        return open_motions(Supports.of_box(self.grid, self.sides))
