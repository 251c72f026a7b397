"""Sum up a solution by the phases of its map, and find what was dropped as loose."""

from typing import Any

import numpy as np

from bsr_cli.config.phases import PhaseMap, are_equal, cell_volumes
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.solution import fields
from bsr_cli.solution.solution import Solution
from bsr_cli.support.arrays import Array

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
    volumes = cell_volumes(solution.grid)
    share = volumes.sum(where=dropped) / volumes.sum(where=solid)
    return {"cells": int(cells), "share": float(share)}


def _sums(solution: Solution, phases: PhaseMap) -> tuple[Array, Array]:
    """Return each phase's integral of stress, in a box of volume 1, and von Mises's stress."""
    grid, mu = solution.grid, solution.material.mu
    integrals = np.zeros((grid.dim, grid.dim, len(phases.names)))

    def summed_on_the_way() -> fields.Entries:  # so that the whole tensor is never kept
        for (k, m), strain in solution._strain_entries():
            integrals[k, m] = phases.integrals(grid, 2 * mu * strain + (k == m) * solution.p)
            integrals[m, k] = integrals[k, m]
            yield (k, m), strain
        yield from solution._strain_out_of_plane()

    von_mises = fields.von_mises(summed_on_the_way(), mu)
    return integrals / cell_volumes(grid).sum(), von_mises


def _percentile(values: Array, where: Any, grid: Grid) -> float:
    if all(map(are_equal, grid.widths)):
        return float(np.percentile(values[where], _PERCENTILE, overwrite_input=True))
    weights = cell_volumes(grid)[where]
    return float(np.percentile(values[where], _PERCENTILE, weights=weights, method="inverted_cdf"))
