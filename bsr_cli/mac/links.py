"""A on any tensor grid as links between neighbours, and the smoother that is made of those links.

On equal cells, a stencil without corners is D⁻¹ = s (α + β N s), where 1/s is the diagonal of A and
−N the rest of a component's own block. In that form it suits any cells and any material.
"""

from dataclasses import replace

import numpy as np

from bsr_cli.mac.axis import axes_of, outer
from bsr_cli.mac.media import COUPLING, with_edges
from bsr_cli.mac.strain import elastic_edges
from bsr_cli.method.catalog import Smoother
from bsr_cli.model.body import Body, Medium
from bsr_cli.support.arrays import (
    Array,
    Real,
    along,
    both_sides,
    broadcast_along,
    midpoints,
    with_ghosts,
)

Factors = list[Array]  # of a coefficient, one an axis


def polynomial(smoother: Smoother) -> tuple[float, float]:
    """Return the α and β of a smoother."""
    neighbours = 2 * (len(smoother.weights) - 1)
    return neighbours * smoother.weights[0], neighbours**2 * smoother.weights[1]


def with_coupling(body: Body, real: Real) -> Body:
    """At a free surface the components are coupled, as they are in a material that varies."""
    if body.medium or body.is_enclosed:
        return body
    ones = np.ones(body.grid.cells, real)
    coupled = with_edges(body, Medium(ones, body.compliance * ones))
    return replace(coupled, compliance=body.compliance)


def transmissibility(body: Body, k: int, m: int) -> Factors:
    """Return the negated entry of A between two faces of component k along axis m, for μ = 1.

    That is in the cells if m = k, and else on all edges. Beyond a wall lies the mirror image.
    """
    cells = axes_of(body, body.grid.dim)
    factors = [axis.relative_widths for axis in cells]
    factors[k] = cells[k].distances / cells[k].mean_width
    widths = cells[m].widths
    if m != k:
        widths = midpoints(with_ghosts(widths, 0, "wrap" if cells[m].is_periodic else "edge"), 0)
    factors[m] = 1 / (widths * cells[m].mean_width)
    return factors


def area(body: Body, *across: int) -> Factors:
    """Return a cell's volume over its widths along these axes. Across one, it is B's entry."""
    cells = enumerate(axes_of(body, body.grid.dim))
    return [
        np.full(c.count, 1 / c.mean_width) if a in across else c.relative_widths for a, c in cells
    ]


def inverse_diagonals(body: Body, real: Real) -> list[Array]:
    """Return s on all faces, damped where components are coupled, and zero on a held wall."""
    body, found = with_coupling(body, real), []
    for k in range(body.grid.dim):
        total = sum(_diagonal(body, k, m, real) for m in range(body.grid.dim))
        scale: Array = 1 / np.asarray(total)
        for end in (0, -1):
            scale[along(k, end)] *= not body.sides.holds((k, end), k)
        found.append(scale)
    return found


def schur_diagonal(body: Body, smoother: Smoother, s: list[Array]) -> Array:
    """Return the diagonal of C + B D⁻¹ Bᵀ."""
    (alpha, beta), real = polynomial(smoother), s[0].dtype.type
    total = _product(area(body), real) * body.cell_compliance
    for k, faces in enumerate(s):
        low, high = both_sides(faces, k)
        joined = _product(transmissibility(body, k, k), real) * body.shear
        squares = _product([factor**2 for factor in area(body, k)], real)
        total += squares * (alpha * (low + high) - 2 * beta * joined * low * high)
    return total


def _diagonal(body: Body, k: int, m: int, real: Real) -> Array:
    """Return what the links along m add to the diagonal of component k, with their coupling."""
    factors = transmissibility(body, k, m)
    if m != k:  # an odd image doubles a link to the wall, and an even one cancels it
        images = [{"held": 2, "periodic": 1}.get(end, 0) for end in body.ends(k, m)]
        factors[m][[0, -1]] *= images
    if body.medium is None:
        own = factors[m] if m != k else _beyond_walls(body, factors[m], k, 0)
        return _product([*factors[:m], np.add(*both_sides(own, 0)), *factors[m + 1 :]], real)
    shear = body.medium.shear
    if m == k:
        return np.add(*both_sides(_beyond_walls(body, _product(factors, real) * shear, k, k), k))
    edges = elastic_edges(body, k, m)
    volume = np.ones(body.grid.cells[k] + 1, real)
    volume[[0, -1]] = 1 if k in body.sides.periodic else 1 / 2
    # The other component enters through an edge's μ less a cell's. On flat cells, an edge's surplus
    # weighs as the shear does, and a cell's as the stretch.
    across = transmissibility(body, m, m)
    across[k] = factors[k] / volume
    shearing = _product(across, real)
    stretching = both_sides(
        _beyond_walls(body, _product(transmissibility(body, k, k), real), k, k), k
    )
    cells = both_sides(_beyond_walls(body, shear, k, k), k)
    coupling = sum(
        np.maximum((side - cell) * shearing, (cell - side) * stretch)
        for side in both_sides(edges * broadcast_along(volume, k, edges.ndim), m)
        for cell, stretch in zip(cells, stretching, strict=True)
    )
    return np.add(*both_sides(_product(factors, real) * edges, m)) + COUPLING * coupling


def _beyond_walls(body: Body, values: Array, k: int, axis: int) -> Array:
    """Give cell values a ghost at either end of axis k: the periodic image, or zero."""
    return with_ghosts(values, axis, "wrap" if k in body.sides.periodic else "zero")


def _product(factors: Factors, real: Real) -> Array:
    return outer(factor.astype(real) for factor in factors)
