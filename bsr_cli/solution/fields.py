"""What follows from a displacement: strain and stress in the cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from bsr_cli.mac.axis import apply_along
from bsr_cli.mac.media import with_edges, with_harmonic_edges
from bsr_cli.mac.strain import Region, WallValues
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.body import Body, Pair
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides, Wall
from bsr_cli.support.arrays import Array, along, midpoints

Entries = Iterable[tuple[Pair, Array]]  # those of a symmetric tensor with k ≤ m, in the cells


@dataclass(frozen=True)
class BoundaryValues:
    """A solution's values on the walls, in physical units. A file of format 1 has none.

    With a mean strain ε̄, it is the displacement less ε̄ x that is held or periodic.
    """

    held: WallValues = field(default_factory=dict)  # displacements, at the nodes or on the faces
    shear: WallValues = field(default_factory=dict)  # on the edges, by tangential component
    reactions: dict[Wall, Array] = field(default_factory=dict)
    periodic: frozenset[int] = frozenset()
    mean_strain: Array | None = None
    bending: Array | None = None  # the mean stress that the thin parts carry besides their cells'

    def fluctuation(self, grid: Grid, displacement: Sequence[Array]) -> Sequence[Array]:
        """Return a displacement on the faces less ε̄ x."""
        if (strain := self.mean_strain) is None:
            return displacement
        return [u - affine(strain[k], grid.points(k)) for k, u in enumerate(displacement)]


def affine(slopes: Array, coordinates: Iterable[Array]) -> Any:
    """Return slopes · x, for coordinate arrays that broadcast."""
    return sum(slope * x for slope, x in zip(slopes, coordinates, strict=True) if slope)


class _Extrapolated(Region):
    """A region without values on the walls, whose slopes are extrapolated to them."""

    def derivative(self, u: Array, k: int, m: int) -> Array:
        slopes, nodes = super().derivative(u, k, m), self._body.grid.nodes[m]
        if k == m:
            return slopes
        extended = interpolation(nodes[1:-1], nodes, order=2)
        return apply_along(extended, slopes[along(m, slice(1, -1))], m)


def strain_entries(
    grid: Grid,
    material: Material,
    displacement: Sequence[Array],
    surface: BoundaryValues,
    harmonic_edges: bool = False,
    with_corners: bool = False,
) -> Entries:
    """Yield ε entry by entry. Shear is averaged from the edges as a stress, which is continuous.

    An edge in a void's corner has a shear stress too. The void keeps its share `with_corners`.
    """
    sides, solid = Sides(periodic=surface.periodic), np.logical_not(material.void)
    moduli = _edge_moduli(Body.unscaled(grid, material, sides), harmonic_edges)
    region = (Region if surface.shear else _Extrapolated)(Body(grid, 0, sides), {})
    u = without_voids(surface.fluctuation(grid, displacement), material.void)
    mean = np.zeros((grid.dim,) * 2) if surface.mean_strain is None else surface.mean_strain
    for k, m in combinations(range(grid.dim), 2):
        values = region.derivative(u[k], k, m)
        values += region.derivative(u[m], m, k)
        values += 2 * mean[k, m]
        values *= moduli.pop((k, m), material.mu)
        for (wall, component), on_wall in surface.shear.items():
            if {wall[0], component} == {k, m}:
                values[along(*wall)] = on_wall.squeeze(wall[0])
        values = midpoints(midpoints(values, k), m)
        values *= (with_corners or solid) / (2 * material.mu)
        yield (k, m), values
    for k in range(grid.dim):
        values = region.derivative(u[k], k, k)
        values += mean[k, k]
        values *= solid
        yield (k, k), values


def _edge_moduli(body: Body, harmonic: bool) -> dict[Pair, Any]:
    """Return μ on the edges, or nothing for one material."""
    if body.medium is None:
        return {}
    body = (with_harmonic_edges if harmonic else with_edges)(body, body.medium)
    return {pair: body.edge_shear(*pair) for pair in combinations(range(body.grid.dim), 2)}


def without_voids(displacement: Sequence[Array], void: Any) -> Sequence[Array]:
    """Return the displacement with zero on the faces of no solid cell, which may hold anything."""
    if void is False:
        return displacement
    found = [np.zeros(u.shape) for u in displacement]
    for k, (u, kept) in enumerate(zip(displacement, found, strict=True)):
        on_solid = np.zeros(u.shape, bool)
        for side in (slice(-1), slice(1, None)):
            on_solid[along(k, side)] |= ~void
        np.copyto(kept, u, where=on_solid)
    return found


def tensor(entries: Entries, grid: Grid) -> Array:
    """Return the whole tensor, with shape (dim, dim, *cells)."""
    whole = None
    for (k, m), values in entries:
        if whole is None:  # not before, while the moduli of the edges are being found
            whole = np.empty((grid.dim, grid.dim, *grid.cells))
        whole[k, m] = whole[m, k] = values
    assert whole is not None
    return whole


def to_stress(strain: Array, mu: Array | float, p: Array) -> Array:
    """Turn ε into σ = 2μ ε + p I, in place."""
    strain *= 2 * mu
    for k in range(len(strain)):
        strain[k, k] += p
    return strain


# The next two start from the strain, so that a huge pressure does not have to cancel.
def von_mises(strain: Entries, mu: Array | float) -> Array:
    total: Any = 0.0
    stretches: list[Any] = [0.0] * 3  # in plane strain the last stays zero
    for (k, m), values in strain:
        if k == m:
            stretches[k] = values
        else:
            total += 6 * values**2
    for one, other in combinations(stretches, 2):
        total += (one - other) ** 2
    return np.asarray(mu * np.sqrt(2 * total))


def principal(strain: Array, mu: Array | float, p: Array) -> Array:
    ascending = np.linalg.eigvalsh(np.moveaxis(strain, (0, 1), (-2, -1)))
    return 2 * mu * np.moveaxis(ascending, -1, 0)[::-1] + p
