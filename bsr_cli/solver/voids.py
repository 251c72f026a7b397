"""The loads on a body with voids: those that nothing carries, and the parts that carry the rest."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from bsr_cli.loads.forces import touches
from bsr_cli.loads.problem import Problem, WallData
from bsr_cli.mac.axis import face_means, outer, volumes
from bsr_cli.mac.load import Load
from bsr_cli.mac.strain import Region
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import side_names
from bsr_cli.support.arrays import Array, Mask, along, dot, is_zero, layer, midpoints
from bsr_cli.support.errors import InputError, warn

_MOST_LOOSE = 0.1  # the share of the load that may lie on pieces which cannot carry it
_NOTICEABLE = 1e-4  # the share of the loads' work that the voids store
_MOST_IN_THIN_PARTS = 0.1  # of the energy


def on_the_solid(problem: Problem, body: Body, grid: Grid, loose: Mask) -> Problem:
    """Return the problem without its loads on voids and on loose pieces, and say what is lost."""
    assert body.solid is not None
    if not problem.is_loaded:
        return problem
    held = body.solid & ~loose
    for place in problem.point_forces[:, 0]:
        if touches(grid, held, place):
            continue
        if touches(grid, loose, place):
            nearest = [np.abs(c - x).argmin() for c, x in zip(grid.centres, place, strict=True)]
            raise not_held(grid, nearest)
        raise InputError(f"the point force at {place.tolist()} is in a void", "point_forces")
    kept = _within(problem, body, held)
    total = float(np.sum(_by_cell(kept, grid))) + np.abs(problem.point_forces[:, 1]).sum()
    if loose.any() and (lost := np.sum(on_loose := _by_cell(_within(problem, body, loose), grid))):
        _report_loose(grid, np.unravel_index(on_loose.argmax(), grid.cells), lost / (lost + total))
    moves = any(
        problem.sides.holds(*key) and data.values.any() for key, data in problem.walls.items()
    )
    for name, share in _tractions_on_void(problem, body.solid | loose, body):
        if not total and not moves:
            raise InputError(
                f"all the traction on the {name} side falls on void; load the solid", name
            )
        warn(f"{_percent(share)} of the traction on the {name} side falls on void, and is left out")
    return kept


def _report_loose(grid: Grid, cell: Any, share: float) -> None:
    """Warn of a small share of the load on pieces that nothing holds, or refuse a large one."""
    if share > _MOST_LOOSE:
        raise not_held(grid, cell)
    warn(
        f"{_percent(share)} of the load is on pieces that nothing holds, such as the one near "
        f"{_place(grid, cell)} and is left out"
    )


def _within(problem: Problem, body: Body, cells: Mask) -> Problem:
    """Return the problem with only the forces and tractions on some cells."""
    force = [
        f if is_zero(f) else f * face_means(cells, k, body) for k, f in enumerate(problem.force)
    ]
    walls = dict(problem.walls)
    for wall, k in problem.sides.free & walls.keys():
        share, data = _share_on(wall, k, cells, body), walls[wall, k]
        walls[wall, k] = WallData(share * data.values, data.errors if share.all() else None)
    return replace(problem, force=force, walls=walls)


def _share_on(wall: Any, k: int, cells: Any, body: Body) -> Array:
    return 1.0 * layer(cells, wall) if k == wall[0] else face_means(layer(cells, wall), k, body)


def _by_cell(problem: Problem, grid: Grid) -> Array:
    """Return the sum of the sizes of the forces and tractions on each cell."""
    loads = np.zeros(grid.cells)
    for k, force in enumerate(problem.force):
        if not is_zero(force):
            loads += midpoints(np.abs(force), k) * outer(grid.widths)
    for wall, k in problem.sides.free & problem.walls.keys():
        if (sizes := np.abs(problem.walls[wall, k].values)).any():
            sizes = sizes if k == wall[0] else midpoints(sizes, k)
            areas = outer(np.ones(1) if a == wall[0] else w for a, w in enumerate(grid.widths))
            loads[along(*wall)] += (sizes * areas).squeeze(wall[0])
    return loads


def _tractions_on_void(problem: Problem, solid: Mask, body: Body) -> Iterator[tuple[str, float]]:
    """Yield each side that loses some of its traction, with that share."""
    for name, wall in side_names(body.grid.dim).items():
        lost = total = 0.0
        for k in (k for key, k in problem.sides.free & problem.walls.keys() if key == wall):
            sizes = np.abs(problem.walls[wall, k].values) * Region(body, {}).weights(k, wall[0])
            share = _share_on(wall, k, solid, body)
            lost, total = lost + float(np.sum(sizes * (share == 0))), total + float(np.sum(sizes))
        if lost:
            yield name, lost / total


def thin_part_warnings(
    energies: Array, others: Iterable[float], body: Body, grid: Grid
) -> tuple[str, ...]:
    """Warn if the thin parts' rows have much energy, beside the `others` that the body has."""
    if not body.thin or body.solid is None:
        return ()
    total, strains = energies.sum(), body.thin.strains
    for part in others:  # most bodies are cleared by the first
        if energies.sum() <= _MOST_IN_THIN_PARTS * (total := total + part):
            return ()
    place = body.thin.places[1:, strains.indices[strains.indptr[energies.argmax()]]]
    cell = np.clip(place - 1, 0, np.subtract(grid.cells, 1))
    return (
        f"{_percent(energies.sum() / total)} of the energy is in the bending of parts that "
        f"are one cell wide or two, such as the one near {_place(grid, cell)} whose stiffness may "
        "be off by a third; split the cells to check it",
    )


def void_stiffness_warnings(fields: Sequence[Array], load: Load, grid: Grid) -> tuple[str, ...]:
    """Warn if the trace of stiffness that the grids of a cycle need in a void carries a load."""
    moved = (load.body.unknown_part(u, k) for k, u in enumerate(fields))
    if not (work := abs(sum(map(dot, load.applied(), moved)))):
        return ()
    in_solid = sum(map(np.sum, strain_energies(fields, load.body)))
    in_voids: Any = sum(strain_energies(fields, load.body, in_voids=True))
    # Walls that move strain the voids too, however small the loads are.
    if (share := in_voids.sum() / max(work, 1e-6 * in_solid)) <= _NOTICEABLE:
        return ()
    cell = np.unravel_index(in_voids.argmax(), in_voids.shape)
    return (
        f"the part near {_place(grid, cell)} is so slender that the trace of stiffness which voids "
        f"are given makes it stiffer by about {share:.0e}; use the coarsening aggregation",
    )


def strain_energies(fields: Sequence[Array], body: Body, in_voids: bool = False) -> Iterator[Array]:
    """Yield by cell the parts of ∫ 2μ ε:ε in the solid or in the voids, the walls' edges aside."""
    region, dim = Region(body, {}), body.grid.dim
    weights = volumes(body, dim)

    def share_of(moduli: Any) -> Array:
        solid = body.without_voids(moduli)
        return moduli - solid if in_voids else solid

    for k, u in enumerate(fields):
        yield 2 * share_of(body.shear) * weights * region.derivative(u, k, k) ** 2
    for k, m in combinations(range(dim), 2):
        shear = region.derivative(fields[k], k, m) + region.derivative(fields[m], m, k)
        energy = share_of(body.edge_shear(k, m)) * shear**2
        energy[along(k, 0)] = energy[along(m, 0)] = 0
        yield weights * energy[along(k, slice(-1))][along(m, slice(-1))]


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _place(grid: Grid, cell: Any) -> str:
    point = ", ".join(f"{x[i]:.4g}" for x, i in zip(grid.centres, cell, strict=True))
    return f"({point}), at cell {list(map(int, cell))},"


def not_held(grid: Grid, cell: Any) -> InputError:
    return InputError(
        f"the piece of material near {_place(grid, cell)} is loaded, but held by nothing; "
        "join it to the rest, hold it, or make it void",
        "material",
    )
