"""Strain and stress at the cell centres."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bsr_cli.model.arrays import Array, along
from bsr_cli.model.grid import Grid


def at_centres(displacement: Sequence[Array]) -> Array:
    pairs = enumerate(displacement)
    return np.stack([(u[along(k, slice(1, None))] + u[along(k, slice(-1))]) / 2 for k, u in pairs])


def strain(grid: Grid, displacement: Sequence[Array]) -> Array:
    gradient = np.empty((grid.dim, grid.dim, *grid.cells))
    for k, centred in enumerate(at_centres(displacement)):
        for axis, x in enumerate(grid.centres):
            if axis == k:
                gradient[k, k] = np.diff(displacement[k], axis=k) / np.ix_(*grid.widths)[k]
            else:
                one_sided: Literal[1, 2] = 2 if len(x) > 2 else 1
                gradient[k, axis] = np.gradient(centred, x, axis=axis, edge_order=one_sided)
    return (gradient + gradient.swapaxes(0, 1)) / 2


def stress(strain: Array, mu: float, p: Array) -> Array:
    """σ = 2μ ε + p I"""
    tensor = 2 * mu * strain
    tensor[np.diag_indices(len(strain))] += p
    return tensor


def von_mises(strain: Array, mu: float) -> Array:
    """From the strain, so that a huge pressure does not have to cancel."""
    deviator_squared = np.sum(strain**2, axis=(0, 1)) - np.trace(strain) ** 2 / 3
    return mu * np.sqrt(6 * np.maximum(deviator_squared, 0))
