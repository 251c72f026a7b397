"""The first iterate: from full multigrid, from an earlier solution, or at random."""

from collections import deque
from itertools import islice

import numpy as np

from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.load import Load
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.body import Body
from bsr_cli.multigrid.hierarchy import GridHierarchy, Hierarchy
from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.multigrid.level import System
from bsr_cli.multigrid.setup import without_finest
from bsr_cli.support.arrays import Array, finite_array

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


def random_start(system: System, generator: np.random.Generator) -> Array:
    return system.pack([generator.random(shape) for shape in system.body.shapes])
