"""Strain and stress at the cell centres."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.media import edge_means
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.arrays import Array, along, broadcast_along, midpoints
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.medium import Pair
from bsr_cli.model.sides import Sides
from bsr_cli.solver.surface import Surface


def strain(
    grid: Grid, material: Material, displacement: Sequence[Array], surface: Surface
) -> Array:
    """Shear stress belongs to the edges of a cell, and is averaged from there.

    It is continuous across an interface, as the strain is not.
    """
    tensor, solid = np.empty((grid.dim, grid.dim, *grid.cells)), np.logical_not(material.void)
    edges: dict[Pair, Any] = defaultdict(lambda: material.mu)
    if not material.is_uniform:
        box = Body(grid, 0, Sides(periodic=surface.periodic))
        edges = edge_means(
            material.mu * solid,
            None if material.void is False else 1.0 * solid,
            axes_of(box, grid.dim),
        )
    for k, widths in enumerate(np.ix_(*grid.widths)):
        tensor[k, k] = np.diff(displacement[k], axis=k) / widths
    for k, m in combinations(range(grid.dim), 2):
        shear = edges[k, m] * (_slope(grid, displacement[k], m) + _slope(grid, displacement[m], k))
        for (wall, component), on_wall in surface.shear.items():
            if {wall[0], component} == {k, m}:
                shear[along(*wall)] = on_wall.squeeze(wall[0])
        tensor[k, m] = tensor[m, k] = midpoints(midpoints(shear, k), m) / (2 * material.mu)
    tensor *= solid
    return tensor


def _slope(grid: Grid, values: Array, axis: int) -> Array:
    """From the cells to all faces along an axis. It is extrapolated to the walls."""
    nodes, gaps = grid.nodes[axis], np.diff(grid.centres[axis])
    inner = np.diff(values, axis=axis) / broadcast_along(gaps, axis, grid.dim)
    return apply_along(interpolation(nodes[1:-1], nodes, order=2), inner, axis)


def stress(strain: Array, mu: Array | float, p: Array) -> Array:
    """σ = 2μ ε + p I"""
    tensor = 2 * mu * strain
    tensor[np.diag_indices(len(strain))] += p
    return tensor


# The next two start from the strain, so that a huge pressure does not have to cancel.
def von_mises(strain: Array, mu: Array | float) -> Array:
    mean, deviator = np.trace(strain) / 3, strain.copy()
    deviator[np.diag_indices(len(strain))] -= mean
    out_of_plane = (3 - len(strain)) * mean**2
    return mu * np.sqrt(6 * (np.sum(deviator**2, axis=(0, 1)) + out_of_plane))


def principal(strain: Array, mu: Array | float, p: Array) -> Array:
    ascending = np.linalg.eigvalsh(np.moveaxis(strain, (0, 1), (-2, -1)))
    return 2 * mu * np.moveaxis(ascending, -1, 0)[::-1] + p
