"""A material that varies, where the scheme needs it: on edges and faces, and on coarser grids."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from bsr_cli.mac.axis import Axis, apply_along, axes_of, beside_faces, face_means
from bsr_cli.mac.transfers import averaging, prolongation_1d
from bsr_cli.model.body import Body, Medium, Pair
from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import (
    Array,
    Mask,
    Real,
    along,
    both_sides,
    with_ghosts,
)

# These are tuned for iteration counts.
COUPLING = 0.5  # the share of a row's other components that the smoother adds to its diagonal
_COARSE_VOID = (1e-6, 0.01)  # the range of a void's μ on coarse grids, over the softest solid's
_STRUTS = 0.03  # that ratio, over the cube of the solid's share of the box


def solid_shares(body: Body, solid: Array | Mask) -> list[Array]:
    """Return the solid's share of the control volume around every face of each component."""
    return [face_means(solid, k, body) for k in range(solid.ndim)]


def with_edges(body: Body, medium: Medium) -> Body:
    """Return the body of a medium that has values in the cells only.

    An edge's four cells are two strips along one axis, and two along the other. A strip takes the
    arithmetic mean, two strips the harmonic one, and the edge the lesser of the two results. That
    is exact for layers, and gives a flat or convex surface no shear.
    """
    edges = dict[Pair, Array]()
    strips = [1 / face_means(medium.shear, k, body) for k in range(body.grid.dim)]
    for k, m in combinations(range(body.grid.dim), 2):
        softness = np.maximum(face_means(strips[k], m, body), face_means(strips[m], k, body))
        edges[k, m] = np.reciprocal(softness, out=softness)
        if medium.solid is not None:  # cells that meet only at this edge stay apart
            (a, b), (c, d) = _around_edges(body, medium.solid, k, m)
            edges[k, m][(a == d) & (b == c) & (a != b)] = medium.least_shear
    return body.with_medium(replace(medium, edges=edges))


def with_harmonic_edges(body: Body, medium: Medium) -> Body:
    """Return a body whose edges have the harmonic mean of their cells.

    If just one is void, it is that of the solid ones. A solution file of format 2 was solved so.
    """
    edges = dict[Pair, Array]()

    def around(values: Array, pair: Pair) -> Array:
        return face_means(face_means(values, pair[0], body), pair[1], body)

    for pair in combinations(range(body.grid.dim), 2):
        edges[pair] = 1 / around(1 / medium.shear, pair)
        if (solid := medium.solid) is not None:
            corners = np.sum(_around_edges(body, solid, *pair), axis=(0, 1)) == 3
            softness = around(solid / medium.shear, pair)[corners]
            edges[pair][corners] = around(1.0 * solid, pair)[corners] / softness
    return body.with_medium(replace(medium, edges=edges))


def _around_edges(body: Body, values: Any, k: int, m: int) -> list[tuple[Any, Any]]:
    """Return the values in the four cells around each edge, as two pairs along axis m."""
    return [beside_faces(side, m, body) for side in beside_faces(values, k, body)]


class Averages:
    """Local means on a coarser grid, and the way back."""

    def __init__(self, body: Body, coarse: Grid) -> None:
        cells = (axes_of(each, coarse.dim) for each in (body, body.with_grid(coarse)))
        self._pairs = list(enumerate(zip(*cells, strict=True)))

    def down(self, values: Array, on_faces: tuple[int, ...] = ()) -> Array:
        for axis, (fine, coarse) in self._pairs:
            if axis not in on_faces and _is_halved(fine, coarse):
                even, odd = (values[along(axis, slice(first, None, 2))] for first in (0, 1))
                values = (even + odd) / 2
            else:
                matrix = averaging(fine, coarse, axis in on_faces)
                values = apply_along(matrix.astype(values.dtype), values, axis)
        return np.ascontiguousarray(values)

    def up(self, values: Array) -> Array:
        for axis, (fine, coarse) in reversed(self._pairs):
            if _is_halved(fine, coarse):
                values = values.repeat(2, axis)
            else:
                overlaps = prolongation_1d(fine, coarse, False).matrix(coarse)
                values = apply_along(overlaps.astype(values.dtype), values, axis)
        return values


def _is_halved(fine: Axis, coarse: Axis) -> bool:
    return fine.count == 2 * coarse.count and np.ptp(fine.widths) == np.ptp(coarse.widths) == 0


def coarsened(body: Body, grid: Grid) -> Body:
    """Return a body on a coarser grid, on which μ takes arithmetic means.

    The bulk modulus K = 1/C takes Hashin and Shtrikman's, 1/(K̄ + μ̄) = mean of 1/(K + μ̄). A plain
    mean of C would let one soft cell take all the bulk stiffness out of a stiff one around it.
    """
    if body.medium is None:
        return body.with_grid(grid)
    medium, means = _with_stiffer_voids(body.medium), Averages(body, grid)
    edges = {pair: means.down(values, pair) for pair, values in medium.edges.items()}
    shear = means.down(medium.shear)
    weights = 1 / (1 + medium.compliance * means.up(shear))
    compliance = means.down(weights * medium.compliance) / means.down(weights)
    return body.with_grid(grid).with_medium(Medium(shear, compliance, None, edges))


def _with_stiffer_voids(medium: Medium) -> Medium:
    """Stiffen the voids, since on a coarse grid nothing would hold a thin wall between them.

    But the voids must not be stiffer than the struts around them, which bend as their thickness³.
    """
    if medium.solid is None:
        return medium
    share = np.clip(_STRUTS * medium.solid.mean() ** 3, *_COARSE_VOID)
    least = share * np.min(medium.shear, where=medium.solid > 0, initial=np.inf)
    edges = {pair: np.maximum(values, least) for pair, values in medium.edges.items()}
    compliance = np.where(medium.solid > 0, medium.compliance, 1 / least)
    return Medium(np.maximum(medium.shear, least), compliance, None, edges)


def pressure_gain(body: Body, coarse: Grid, stiffness: Array) -> Array:
    """Return each fine cell's multiple of a coarse pressure, by stiffness and with mean 1."""
    means = Averages(body, coarse)
    gain = stiffness / means.up(means.down(stiffness))
    return gain if body.solid is None else gain * body.solid


def preconditioner_body(body: Body, floor: float, real: Real) -> Body:
    """Return the body of the cycle's finest level, in which μ/(λ + μ) is at least `floor`.

    It is without the terms of the thin parts.
    """
    medium = body.medium
    if medium is None or not (floor or medium.thin or real is np.float32):
        return body
    shear, compliance = (a.astype(real, copy=False) for a in (medium.shear, medium.compliance))
    edges = {pair: values.astype(real, copy=False) for pair, values in medium.edges.items()}
    if floor:
        compliance = np.maximum(compliance, floor / shear)
    return body.with_medium(Medium(shear, compliance, medium.solid, edges))


def stencil_scaling(body: Body) -> list[Array]:
    """Return 1/m on all faces of each component: the multiple of a unit material's D⁻¹ to use.

    m is the diagonal of A over that of a unit material, plus half of the row's entries for the
    other components. Those are zero inside one material.
    """
    assert body.medium
    dim = body.grid.dim
    found: list[Array] = []
    for k in range(dim):
        mode = "wrap" if k in body.sides.periodic else "edge"
        cells = with_ghosts(body.medium.shear, k, mode)
        for end in (0, -1):
            cells[along(k, end)] *= (k, end) not in body.sides.open_walls
        behind, ahead = both_sides(cells, k)
        total, coupling = behind + ahead, np.zeros_like(behind)
        for m in set(range(dim)) - {k}:
            edges = body.medium.edges[min(k, m), max(k, m)]
            for wall in body.sides.open_walls:
                if wall[0] in (k, m) and not body.sides.holds(wall, k + m - wall[0]):
                    edges = edges.copy()
                    edges[along(*wall)] = 0
            for side in both_sides(edges, m):
                total += side
                coupling += np.abs(side - behind)
                coupling += np.abs(side - ahead)
        found.append(2 * dim / (total + COUPLING * coupling))
    return found


def row_weights(body: Body) -> Iterator[Any]:
    """Yield each field's weight on its squared residual, about one over its matrix's diagonal.

    That is A for the displacement, and the Schur complement for the pressure. An error then
    counts by its energy, in a soft phase as in a stiff one. What is inside a void does not count.
    """
    dim, solid = body.grid.dim, body.solid
    if body.medium is None:
        yield from map(np.ones, body.shapes)
        return
    shear, curvature = body.medium.shear, np.sum(2 / body.spacing**2)
    for k in range(dim):
        faces = face_means(shear, k, body)
        weights = np.divide(1 / curvature, faces, out=faces)
        if solid is not None:
            weights *= np.logical_or(*beside_faces(solid, k, body))
        yield body.unknown_part(weights, k)
    yield pressure_row_weights(body)


def pressure_row_weights(body: Body) -> Any:
    if body.medium is None:
        return np.ones(body.grid.cells)
    return (1 if body.solid is None else body.solid) / (1 / body.shear + body.cell_compliance)
