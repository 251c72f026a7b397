"""Apply the operators of a material that varies, one slab at a time.

Coefficients are laid out like vectors. Beyond a free wall they are zero, as for a void, which
makes the wall's own rows a case like any other.
"""

from typing import NamedTuple

from bsr_cli.kernels.compiling import helper, inlined, view
from bsr_cli.kernels.slabs import Floats, entries, indices, near, one_like, slab, stride
from bsr_cli.kernels.walls import EVEN, Walls, table_row
from bsr_cli.support.arrays import Array

SHEAR, COMPLIANCE, EDGES = 0, 1, 2  # μ on the edges across axes k and m is at EDGES + k + m − 1

Neighbours = tuple[Array, Array, Array, Array, Array, Array, Array, Array]
SoftSlab = tuple[Array, Array]  # a slab of values, and their softness


class Segment(NamedTuple):
    """A segment is a range of a slab's entries, with the offsets to their lower neighbours."""

    start: int
    stop: int
    back_y: int
    back_last: int


@inlined
def segment_count(k: int, walls: Walls) -> int:
    return 2 if k > 0 and walls.ends[k, k, 0] == EVEN else 1


@inlined
def segment(part: int, k: int, walls: Walls) -> Segment:
    """Return the cells' own entries as part 0, and earlier faces on a free low wall as part 1.

    Those faces have no ghost below them, so the one at the far end, which is zero, stands in.
    """
    cells = walls.cells
    line, last = stride(cells, 1), cells[-1]
    if part == 0:
        first = 1 if len(cells) == 2 else line + 1
        return Segment(first, first + len(entries(cells)), -line, -1)
    if len(cells) == 2:
        return Segment(0, 1, last + 1, last + 1)
    if k == 1:
        return Segment(1, last + 1, (cells[1] + 1) * line, -1)
    return Segment(line, line + 1, -line, last + 1)


@helper
def momentum_residual(
    out: Array,
    f: Array,
    factor: float,
    inverse_h: Floats,
    walls: Walls,
    medium: Array,
    x: Array,
    k: int,
    i: int,
) -> None:
    """Set out = f + factor · (div σ)ₖ."""
    dim, at = len(inverse_h), table_row(i, walls)
    across = int(k == 0)  # to the slab ahead along axis k
    u, u_behind, u_ahead = slab(x, k, i), slab(x, k, max(i - across, 0)), slab(x, k, i + across)
    q, q_ahead = slab(x, dim, i), slab(x, dim, i + across)
    mu, mu_ahead = slab(medium, SHEAR, at), slab(medium, SHEAR, at + across)
    m, n = (k + 1) % dim, (k + dim - 1) % dim
    first, second = _beside(x, medium, k, m, i, at), _beside(x, medium, k, n, i, at)
    on, on_m, on_n = step_along(k, walls), step_along(m, walls), step_along(n, walls)
    h, h_m, h_n = inverse_h[k], inverse_h[m], inverse_h[n]
    whole = one_like(medium)
    half = whole / (whole + whole)
    for part in range(segment_count(k, walls)):
        start, stop, back_y, back_last = segment(part, k, walls)
        back = 0 if k == 0 else back_y if k == 1 else back_last
        for j in indices(start, stop):
            behind, ahead = (u[j] - near(u_behind, j, back)) * h, (near(u_ahead, j, on) - u[j]) * h
            lateral, lateral_ahead, shear = _across(first, u, j, on, on_m, h, h_m)
            if dim == 3:
                more, more_ahead, more_shear = _across(second, u, j, on, on_n, h, h_n)
                lateral, lateral_ahead, shear = (
                    lateral + more,
                    lateral_ahead + more_ahead,
                    shear + more_shear,
                )
            own, other = mu[j], near(mu_ahead, j, on)
            normal = other * (ahead - lateral_ahead) - own * (behind - lateral)
            volume = whole if own > 0 and other > 0 else half
            out[j] = f[j] + factor * ((normal + (near(q_ahead, j, on) - q[j])) * h + volume * shear)


@inlined
def step_along(axis: int, walls: Walls) -> int:
    """Return the offset within a slab to the next entry along an axis."""
    return 0 if axis == 0 else stride(walls.cells, axis)


@view
def _beside(x: Array, medium: Array, k: int, m: int, i: int, at: int) -> Neighbours:
    """Return the slabs that hold what is around a face of component k, along axis m."""
    ahead, up, edges = int(k == 0), int(m == 0), EDGES + k + m - 1
    return (
        slab(x, k, i - up),
        slab(x, k, i + up),
        slab(x, m, i - up),
        slab(x, m, i),
        slab(x, m, i + ahead - up),
        slab(x, m, i + ahead),
        slab(medium, edges, at - up),
        slab(medium, edges, at),
    )


@inlined
def _across(
    beside: Neighbours, u: Array, j: int, on: int, up: int, h: float, h_m: float
) -> tuple[float, float, float]:
    """Return εₘₘ in the cells behind and ahead of a face, and ∂ₘσₖₘ at it."""
    u_below, u_above, v_below, v_above, v_below_ahead, v_above_ahead, mu_below, mu_above = beside
    low, high = near(v_below, j, -up), v_above[j]
    low_ahead, high_ahead = near(v_below_ahead, j, on - up), near(v_above_ahead, j, on)
    below = near(mu_below, j, -up) * ((u[j] - near(u_below, j, -up)) * h_m + (low_ahead - low) * h)
    above = mu_above[j] * ((near(u_above, j, up) - u[j]) * h_m + (high_ahead - high) * h)
    return (high - low) * h_m, (high_ahead - low_ahead) * h_m, (above - below) * h_m


@helper
def apply_damped_stencil(
    out: Array, x: Array, softness: Array, k: int, i: int, walls: Walls, weights: Floats
) -> None:
    """Set out = D⁻¹ uₖ, each weight times the lesser softness of the two faces that it joins."""
    at = table_row(i, walls)
    below = slab(x, k, max(i - 1, 0)), slab(softness, k, at - 1 if at else walls.cells[0] + 1)
    own = slab(x, k, i), slab(softness, k, at)
    above = slab(x, k, i + 1), slab(softness, k, at + 1)
    line = stride(walls.cells, 1)
    for part in range(segment_count(k, walls)):
        start, stop, back_y, back = segment(part, k, walls)
        for j in indices(start, stop):
            s = own[1][j]
            total = _plane(below, own, above, j, 0, back, s, weights[0], weights[1], weights[2])
            if len(weights) == 4:
                total += _plane(
                    below, own, above, j, back_y, back, s, weights[1], weights[2], weights[-1]
                )
                total += _plane(
                    below, own, above, j, line, back, s, weights[1], weights[2], weights[-1]
                )
            out[j] = total


@inlined
def _plane(
    below: SoftSlab,
    own: SoftSlab,
    above: SoftSlab,
    j: int,
    shift: int,
    back: int,
    s: float,
    centre: float,
    side: float,
    corner: float,
) -> float:
    """Return the weighted sum of the nine entries around j + shift, along x and the last axis."""
    low, high = shift + back, shift + 1
    sides = (
        _term(below, j, shift, s)
        + _term(above, j, shift, s)
        + _term(own, j, low, s)
        + _term(own, j, high, s)
    )
    corners = (
        _term(below, j, low, s)
        + _term(below, j, high, s)
        + _term(above, j, low, s)
        + _term(above, j, high, s)
    )
    return centre * _term(own, j, shift, s) + side * sides + corner * corners


@inlined
def _term(pair: SoftSlab, j: int, shift: int, s: float) -> float:
    other = near(pair[1], j, shift)
    return (other if other < s else s) * near(pair[0], j, shift)
