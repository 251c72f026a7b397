"""Sum up a solution by the phases of its map, and find what was dropped as loose."""

import math
from typing import Any

import numpy as np

from bsr_cli.config.phases import PhaseMap
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.solution import fields
from bsr_cli.solution.solution import Solution
from bsr_cli.support.arrays import Array, blocks

_PERCENTILE = 99


def by_phase(solution: Solution, phases: PhaseMap, given: Material) -> list[dict[str, Any]]:
    """Return each phase's share and stresses. A void or an absent phase has no stresses."""
    grid, found = solution.grid, []
    shares, (integrals, von_mises) = phases.shares(grid), _sums(solution, phases)
    is_solid = np.zeros(len(shares), bool)
    is_solid[phases.index[np.logical_not(given.void)]] = True
    for i, (name, share) in enumerate(shares.items()):
        mean = high = None
        if is_solid[i]:
            mean = (integrals[..., i] / share).tolist()
            high = _percentile(von_mises, phases.index == i, grid)
        found.append({"name": name, "share": share, "mean_stress": mean, "von_mises_99": high})
    return found


def loose(solution: Solution, given: Material) -> dict[str, float]:
    """Return the number of solid cells that the solve made void, and their share of the solid."""
    solid = np.broadcast_to(np.logical_not(given.void), solution.grid.cells)
    dropped = solid & solution.material.void
    if not (cells := np.count_nonzero(dropped)):
        return {"cells": 0, "share": 0.0}
    volumes = _volumes(solution.grid)
    share = volumes.sum(where=dropped) / volumes.sum(where=solid)
    return {"cells": int(cells), "share": float(share)}


def _sums(solution: Solution, phases: PhaseMap) -> tuple[Array, Array]:
    """Return each phase's integral of stress, in a box of volume 1, and von Mises's stress."""
    grid, mu, volumes = solution.grid, solution.material.mu, _volumes(solution.grid)
    integrals = np.zeros((grid.dim, grid.dim, len(phases.names)))

    def summed_on_the_way() -> fields.Entries:  # so that the whole tensor is never kept
        for (k, m), strain in solution._strain_entries():
            integrals[k, m] = _totals(2 * mu * strain + (k == m) * solution.p, phases, volumes)
            integrals[m, k] = integrals[k, m]
            yield (k, m), strain
        yield from solution._strain_out_of_plane()

    von_mises = fields.von_mises(summed_on_the_way(), mu)
    return integrals / volumes.sum(), von_mises


def _totals(values: Array, phases: PhaseMap, volumes: Array) -> Any:
    parts = ((phases.index[rows], values[rows] * volumes[rows]) for rows in blocks(volumes.shape))
    return sum(np.bincount(i.ravel(), part.ravel(), len(phases.names)) for i, part in parts)


def _has_equal_cells(grid: Grid) -> bool:
    return all(np.allclose(widths, widths[0], atol=0) for widths in grid.widths)


def _volumes(grid: Grid) -> Array:
    """Return the cells' volumes in any unit. For equal cells the array takes no memory."""
    if _has_equal_cells(grid):
        return np.broadcast_to(1.0, grid.cells)
    return np.asarray(math.prod(np.ix_(*(widths / widths.max() for widths in grid.widths))))


def _percentile(values: Array, where: Any, grid: Grid) -> float:
    if _has_equal_cells(grid):
        return float(np.percentile(values[where], _PERCENTILE, overwrite_input=True))
    weights = _volumes(grid)[where]
    return float(np.percentile(values[where], _PERCENTILE, weights=weights, method="inverted_cdf"))
