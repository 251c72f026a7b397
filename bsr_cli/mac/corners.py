"""Making the boundary data agree at the corners, which keeps the pressure at second order.

A face average differs from the point value by h² g''/24, and the reflected ghost at a tangential
wall acts like an error of −h² g''/8. Where normal data g curve into a corner, the error thus jumps
by h² g''/6 from one wall to the next, and the pressure's error grows to h² √(log N).
Adding that jump to the tangential data, fading away from the corner, removes it.
"""

import numpy as np

from bsr_cli.mac.axis import apply_along
from bsr_cli.mac.strain import WallValues
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Wall, all_walls
from bsr_cli.support.arrays import Array, along


def with_corner_corrections(body: Body, walls: WallValues) -> WallValues:
    """Return the wall values with the jump mended in each component that two walls hold."""
    grid, corrected = body.grid, dict(walls)
    for (own, k), values in walls.items():
        if k != own[0] or not body.sides.holds(own, k) or not values.any():
            continue
        for adjacent in all_walls(grid.dim):
            if adjacent[0] != k and grid.cells[adjacent[0]] >= 3 and body.sides.holds(adjacent, k):
                jump = _correction(grid, values, own, adjacent)
                corrected[adjacent, k] = corrected.get((adjacent, k), 0) + jump
    return corrected


def _correction(grid: Grid, g: Array, own: Wall, adjacent: Wall) -> Array:
    (normal, side), (axis, end) = own, adjacent
    from_corner = slice(None, None, 1 if end == 0 else -1)
    s = np.abs(grid.nodes[axis] - grid.nodes[axis][end])[from_corner]
    scales, curvatures = _curvatures(s, np.moveaxis(g[along(axis, from_corner)], axis, 0))
    # At distance r along the adjacent wall, use g'' as seen at the scale r. Data that are rough
    # near the corner then have no effect far from it.
    r = np.abs(grid.nodes[normal] - grid.nodes[normal][side])
    at_scale = interpolation(scales, np.clip(r, scales[0], scales[-1]), order=2)
    fading = at_scale.multiply(1 - r[:, None] / grid.size[normal]).tocsr()
    jumps = s[1] ** 2 / 6 * apply_along(fading, curvatures, 0)
    return np.moveaxis(jumps, 0, axis).swapaxes(axis, normal)


def _curvatures(s: Array, g: Array) -> tuple[Array, Array]:
    """Return g'' over the first 3, 6, 9, … cells, by divided differences of its integral."""
    column = (slice(None), *[None] * (g.ndim - 1))
    integral = np.cumsum(np.diff(s)[column] * g, axis=0)
    counts = np.arange(1, len(g) // 3 + 1)
    a, b, c = (s[k * counts][column] for k in (1, 2, 3))
    at_a, at_b, at_c = (integral[k * counts - 1] for k in (1, 2, 3))
    difference = at_a / (a * (a - b) * (a - c)) + at_b / (b * (b - a) * (b - c))
    return s[counts], 6 * (difference + at_c / (c * (c - a) * (c - b)))
