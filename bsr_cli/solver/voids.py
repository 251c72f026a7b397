"""Holes in a body. To the solver a void is a material so soft that its surface is free."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.loads.forces import touches
from bsr_cli.loads.problem import Problem, WallData
from bsr_cli.mac.axis import volumes
from bsr_cli.mac.load import Load
from bsr_cli.mac.media import solid_shares
from bsr_cli.mac.strain import Region
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import all_walls
from bsr_cli.support.arrays import Array, along, layer, midpoints
from bsr_cli.support.errors import InputError

Mask = NDArray[np.bool_]

_NOTICEABLE, _TOO_MUCH = 1e-4, 0.1  # the share of the loads' work that the voids store


def floating_pieces(solid: Mask, body: Body) -> Mask:
    """Return the cells of the pieces that no side holds. If none is held, the largest stays."""
    from scipy import ndimage, sparse  # slow to import

    labels, count = ndimage.label(solid)
    across = (np.moveaxis(labels, a, 0)[[0, -1]].reshape(2, -1) for a in body.sides.periodic)
    seams = np.hstack([[[0], [0]], *across])
    seams = seams[:, seams.all(axis=0)]
    links = sparse.coo_array((np.ones(seams.shape[1]), seams), (count + 1, count + 1))
    pieces = sparse.csgraph.connected_components(links, directed=False)[1][labels]
    held = np.zeros(count + 1, bool)
    for wall in all_walls(solid.ndim):
        if any(body.sides.holds(wall, k) for k in range(solid.ndim)):
            held[pieces[along(*wall)][solid[along(*wall)]]] = True
    if not held.any() and len(body.rigid_motions):
        held[np.bincount(pieces[solid]).argmax()] = True
    return solid & ~held[pieces]


def on_the_solid(problem: Problem, body: Body, grid: Grid, floating: Mask) -> Problem:
    """Return the problem without its loads on voids. A load on a floating piece is refused."""
    assert body.solid is not None
    if floating.any():
        unheld = _weighted(problem, solid_shares(body, 1.0 * floating))
        for k, force in enumerate(unheld.force):
            loaded = np.abs(force)
            for wall in (wall for wall, m in body.sides.free & unheld.walls.keys() if m == k):
                loaded[along(*wall)] += np.abs(unheld.walls[wall, k].values).squeeze(wall[0])
            if (cells := np.argwhere(floating & (midpoints(loaded, k) > 0))).size:
                raise _not_held(grid, cells[0])
    for place in problem.point_forces[:, 0]:
        if touches(grid, body.solid > 0, place):
            continue
        if touches(grid, floating, place):
            nearest = [np.abs(c - x).argmin() for c, x in zip(grid.centres, place, strict=True)]
            raise _not_held(grid, nearest)
        raise InputError(f"the point force at {place.tolist()} is in a void", "point_forces")
    return _weighted(problem, solid_shares(body, body.solid))


def _weighted(problem: Problem, shares: list[Array]) -> Problem:
    walls = dict(problem.walls)
    for wall, k in problem.sides.free & walls.keys():
        share, data = layer(shares[k], wall), walls[wall, k]
        walls[wall, k] = WallData(share * data.values, data.errors if share.all() else None)
    return replace(problem, force=list(map(np.multiply, shares, problem.force)), walls=walls)


def load_path_warnings(fields: Sequence[Array], load: Load, grid: Grid) -> tuple[str, ...]:
    """Refuse a solution in which the voids' own stiffness carries a load, or warn of a little."""
    if not (work := abs(load.work(fields))):
        return ()
    in_voids, in_solid = _energies(fields, load.body)
    # Walls that move strain the voids too, however small the loads are.
    share = in_voids.sum() / max(work, 1e-6 * in_solid)
    cell = np.unravel_index(in_voids.argmax(), in_voids.shape)
    if share > _TOO_MUCH:
        raise _not_held(grid, cell, ", or only by a corner or a strand one cell thick")
    if share <= _NOTICEABLE:
        return ()
    return (
        f"the part near {_place(grid, cell)} is so slender that the trace of stiffness which voids "
        f"are given makes it stiffer by about {share:.0e}; solve it on a grid of its own",
    )


def _energies(fields: Sequence[Array], body: Body) -> tuple[Array, float]:
    """Return the energy of the change of shape: by cell in the voids, and in all in the solid."""
    assert body.medium
    assert body.solid is not None
    medium, dim, strain = body.medium, body.grid.dim, Region(body, {}).strain(fields)
    stretches = sum(strain[k, k] ** 2 for k in range(dim))
    solid, void = (2 * medium.shear * stretches * share for share in (body.solid, 1 - body.solid))
    for pair, edges in medium.edges.items():
        inner, beside = (
            tuple(part if axis in pair else slice(None) for axis in range(dim))
            for part in (slice(1, -1), slice(1, None))
        )
        energy = (edges * strain[pair] ** 2)[inner]
        is_empty = edges[inner] < 1e3 * medium.shear.min()
        void[beside] += energy * is_empty
        solid[beside] += energy * ~is_empty
    weights = volumes(body, dim)
    return void * weights, float(np.sum(solid * weights))


def _place(grid: Grid, cell: Any) -> str:
    point = ", ".join(f"{x[i]:.4g}" for x, i in zip(grid.centres, cell, strict=True))
    return f"({point}), at cell {list(map(int, cell))},"


def _not_held(grid: Grid, cell: Any, how: str = "") -> InputError:
    return InputError(
        f"the piece of material near {_place(grid, cell)} is loaded, but held by nothing{how}; "
        "join it to the rest, hold it, or make it void",
        "material",
    )
