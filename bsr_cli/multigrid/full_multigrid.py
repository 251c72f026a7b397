"""Full multigrid: a start that is interpolated from solutions on the coarser grids."""

from collections import deque
from itertools import islice

from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.load import Load, make_solvable
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import Iteration

CYCLES_A_LEVEL = 2


def interpolated_start(hierarchy: Hierarchy, load: Load, scale: float) -> Array | None:
    """A start for the load over `scale`. None if coarser grids have none to offer."""
    if len(hierarchy.levels) == 1 or load.body.medium:
        return None
    below = hierarchy.coarser()
    fine, coarse = hierarchy.levels[0], below.levels[0]
    load, b = load.restricted(coarse.body), coarse.zeros()
    load.write(coarse.fields(b))
    make_solvable(coarse.fields(b), load)
    b /= scale
    start = interpolated_start(below, load, scale)
    iteration = Iteration(below, b, start)
    deque(islice(iteration.norms(), CYCLES_A_LEVEL + 1))
    fields = enumerate(coarse.fields(iteration.result()))
    return fine.iterate_from([_interpolate(v, k, coarse.body, fine.body) for k, v in fields])


def _interpolate(values: Array, field: int, coarse: Body, fine: Body) -> Array:
    """Cubic: a linear interpolant's error in u would show as a first-order error in p."""
    pairs = zip(axes_of(coarse, field), axes_of(fine, field), strict=True)
    for axis, (known, wanted) in reversed(list(enumerate(pairs))):
        values = apply_along(interpolation(known.points, wanted.points, order=4), values, axis)
    return values
