"""The first iterate: from full multigrid, from an earlier solution or the walls, or at random."""

from collections import deque
from itertools import islice

import numpy as np

from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.load import Load
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.body import Body
from bsr_cli.model.sides import all_walls, outward
from bsr_cli.multigrid.hierarchy import GridHierarchy, Hierarchy
from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.multigrid.level import System
from bsr_cli.multigrid.setup import without_finest
from bsr_cli.support.arrays import Array, finite_array, largest

CYCLES_A_LEVEL = 2  # of full multigrid


def full_multigrid_start(hierarchy: Hierarchy, load: Load, scale: float) -> Array | None:
    """Return a start for the load over `scale`, or None if coarser grids have none to offer."""
    if not isinstance(hierarchy, GridHierarchy) or not hierarchy.levels:
        return None
    if load.body.medium or hierarchy.method.coarse_operator == "galerkin":
        return None
    below = without_finest(hierarchy)
    fine, coarse = hierarchy.system, below.system
    load, b = load.restricted(coarse.body), coarse.zeros()
    load.write(coarse.fields(b))
    load.project_onto_range(coarse.fields(b))
    b /= scale
    iteration = Iteration(below, b, full_multigrid_start(below, load, scale))
    deque(islice(iteration.iterate(), CYCLES_A_LEVEL + 1))
    fields = enumerate(coarse.fields(iteration.result()))
    return fine.pack([_interpolate(v, k, coarse.body, fine.body) for k, v in fields])


def _interpolate(values: Array, field: int, coarse: Body, fine: Body) -> Array:
    """Interpolate by cubics, since a line's error in u would be a first-order error in p."""
    pairs = zip(axes_of(coarse, field), axes_of(fine, field), strict=True)
    for axis, (known, wanted) in reversed(list(enumerate(pairs))):
        values = apply_along(interpolation(known.points, wanted.points, order=4), values, axis)
    return values


def warm_start(hierarchy: Hierarchy, fields: list[Array], b: Array, scale: float) -> Array | None:
    """Return these fields over `scale` as a start, or None if zero is a far better one."""
    system = hierarchy.system
    if system.body.is_enclosed:
        fields[-1] -= mean_pressure(fields[-1], system.body)
    x = system.pack([finite_array(field, "start", "start") / scale for field in fields])
    # A bad start would leave its rounding errors in the answer.
    return x if hierarchy.residual_norm(x, b) < 10 * system.norm(b) else None


def affine_guess(load: Load) -> list[Array] | None:
    """Return the affine displacement that fits the walls' best, if they move, in any unit."""
    body, dim = load.body, load.body.grid.dim
    held = [(wall, k) for wall in all_walls(dim) for k in range(dim) if body.sides.holds(wall, k)]
    size = max((largest(load.walls[key]) for key in held if key in load.walls), default=0)
    if not size:
        return None
    fields, axes = list[Array](), [a for a in range(dim) if a not in body.sides.periodic]
    for k in range(dim):
        points = [x - side / 2 for x, side in zip(body.grid.points(k), body.grid.size, strict=True)]
        rows = [np.zeros((1, len(axes) + 2))]
        for wall in (wall for wall, component in held if component == k):
            on_wall = outward(wall) * body.grid.size[wall[0]] / 2
            across = [on_wall if axis == wall[0] else x for axis, x in enumerate(points)]
            *places, values = np.broadcast_arrays(*across, load.walls.get((wall, k), 0) / size)
            columns = np.ones(values.shape), *(places[axis] for axis in axes), values
            rows.append(np.stack(columns, -1).reshape(values.size, -1))
        products = np.einsum("ni,nj->ij", *[np.vstack(rows)] * 2)
        fit = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-12)[0]
        fit *= np.abs(fit) > 1e-9
        moved = sum((a * points[axis] for a, axis in zip(fit[1:], axes, strict=True) if a), fit[0])
        fields.append(body.unknown_part(np.broadcast_to(moved, body.grid.shape(k)), k))
    return [*fields, np.broadcast_to(0.0, body.grid.cells)]


def random_start(system: System, generator: np.random.Generator) -> Array:
    return system.pack([generator.random(shape) for shape in system.body.shapes])
