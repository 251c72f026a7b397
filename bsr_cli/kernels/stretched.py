"""Apply the operators on cells of any shape, one slab at a time. `mac/links.py` has their terms.

Without a medium μ is 1, and no wall is open, so the components are not coupled.
"""

from typing import NamedTuple

from bsr_cli.kernels.compiling import helper, inlined
from bsr_cli.kernels.media import COMPLIANCE, EDGES, SHEAR, segment, segment_count, step_along
from bsr_cli.kernels.slabs import Floats, entries, indices, near, one_like, slab
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.walls import Walls, table_row
from bsr_cli.support.arrays import Array

# The terms: the links of component k along m at 3k + m, then a cell's areas across k, across k and
# m (at CROSS + k + m − 1), and its volume.
AREA, CROSS, VOLUME = 9, 12, 15


class Metrics(Struct):
    """Each term is a factor for the slab times a factor for the entry."""

    across: Array  # (term, slab)
    within: Array  # (term, 1, entry)


class Face(NamedTuple):
    """A face is entry j of component k in slab i, whose coefficients are in table row `at`."""

    k: int
    i: int
    at: int
    j: int
    back: int  # the offset to the face before it, along k


@inlined
def _term(metrics: Metrics, term: int, at: int, j: int, offset: int) -> float:
    return near(metrics.across[term], at, 0) * near(slab(metrics.within, term, 0), j, offset)


@inlined
def _shear(medium: Array | None, field: int, at: int, j: int, offset: int, like: Array) -> float:
    if medium is None:
        return one_like(like)
    return near(slab(medium, field, at), j, offset)


@inlined
def _link(
    metrics: Metrics, medium: Array | None, face: Face, m: int, side: int, walls: Walls
) -> float:
    """Return the link to the next face along m, below (0) or above (1), in a cell or an edge."""
    k, ahead = face.k, side - int(m != face.k)
    at, offset = face.at + ahead * int(m == 0), ahead * step_along(m, walls)
    mu = _shear(medium, SHEAR if m == k else EDGES + k + m - 1, at, face.j, offset, metrics.within)
    return mu * _term(metrics, 3 * k + m, at, face.j, offset)


@inlined
def _beside(x: Array, i: int, face: Face, m: int, side: int, walls: Walls) -> float:
    """Return the value at the next face along m, below (0) or above (1)."""
    step = step_along(m, walls)
    offset = step if side else face.back if m == face.k else -step
    return near(slab(x, face.k, max(i + (2 * side - 1) * int(m == 0), 0)), face.j, offset)


@inlined
def _along(
    metrics: Metrics, medium: Array | None, x: Array, face: Face, m: int, walls: Walls
) -> float:
    """Return the force on a face from its neighbours along m."""
    u = slab(x, face.k, face.i)[face.j]
    below, above = _beside(x, face.i, face, m, 0, walls), _beside(x, face.i, face, m, 1, walls)
    low, high = _link(metrics, medium, face, m, 0, walls), _link(metrics, medium, face, m, 1, walls)
    return low * (below - u) + high * (above - u)


@inlined
def _coupling(metrics: Metrics, medium: Array, x: Array, face: Face, m: int, walls: Walls) -> float:
    """Return the force on a face from the four faces of component m around it."""
    k, i, at, j, _ = face
    on, up, ahead, down = step_along(k, walls), step_along(m, walls), int(k == 0), int(m == 0)
    low, high = near(slab(x, m, i - down), j, -up), slab(x, m, i)[j]
    low_ahead = near(slab(x, m, i + ahead - down), j, on - up)
    high_ahead = near(slab(x, m, i + ahead), j, on)
    own, other = slab(medium, SHEAR, at)[j], near(slab(medium, SHEAR, at + ahead), j, on)
    edges = EDGES + k + m - 1
    shear = slab(medium, edges, at)[j] * (high_ahead - high)
    shear -= near(slab(medium, edges, at - down), j, -up) * (low_ahead - low)
    whole = one_like(medium)
    volume = whole if own > 0 and other > 0 else whole / (whole + whole)
    lateral = own * (high - low) - other * (high_ahead - low_ahead)
    return _term(metrics, CROSS + k + m - 1, at, j, 0) * (lateral + volume * shear)


@inlined
def _gradient(metrics: Metrics, x: Array, face: Face, walls: Walls) -> float:
    dim, (k, i, at, j, _) = len(walls.cells), face
    ahead = near(slab(x, dim, i + int(k == 0)), j, step_along(k, walls))
    return _term(metrics, AREA + k, at, j, 0) * (ahead - slab(x, dim, i)[j])


@inlined
def _segment_faces(part: int, k: int, walls: Walls) -> tuple[range, int]:
    start, stop, back_y, back_last = segment(part, k, walls)
    return indices(start, stop), 0 if k == 0 else back_y if k == 1 else back_last


@helper
def momentum_residual(
    out: Array,
    f: Array,
    factor: float,
    metrics: Metrics,
    medium: Array | None,
    walls: Walls,
    x: Array,
    k: int,
    i: int,
) -> None:
    """Set out = f + factor · volume · (div σ)ₖ."""
    dim, at = len(walls.cells), table_row(i, walls)
    m, n = (k + 1) % dim, (k + dim - 1) % dim
    for part in range(segment_count(k, walls)):
        faces, back = _segment_faces(part, k, walls)
        for j in faces:
            face = Face(k, i, at, j, back)
            total = _gradient(metrics, x, face, walls) + _along(metrics, medium, x, face, k, walls)
            total += _along(metrics, medium, x, face, m, walls)
            if dim == 3:
                total += _along(metrics, medium, x, face, n, walls)
            if medium is not None:
                total += _coupling(metrics, medium, x, face, m, walls)
                if dim == 3:
                    total += _coupling(metrics, medium, x, face, n, walls)
            out[j] = f[j] + factor * total


@inlined
def _outflow(metrics: Metrics, x: Array, k: int, i: int, at: int, j: int, walls: Walls) -> float:
    behind = near(slab(x, k, i - int(k == 0)), j, -step_along(k, walls))
    return _term(metrics, AREA + k, at, j, 0) * (slab(x, k, i)[j] - behind)


@helper
def continuity_residual(
    out: Array,
    g: Array,
    factor: float,
    metrics: Metrics,
    medium: Array | None,
    compliance: float,
    walls: Walls,
    x: Array,
    i: int,
) -> None:
    """Set out = g − factor · volume · (div u − c q)."""
    dim, at = len(walls.cells), table_row(i, walls)
    for j in entries(walls.cells):
        total = _outflow(metrics, x, 0, i, at, j, walls) + _outflow(metrics, x, 1, i, at, j, walls)
        if dim == 3:
            total += _outflow(metrics, x, 2, i, at, j, walls)
        if medium is not None:
            compliance = slab(medium, COMPLIANCE, at)[j]
        c_volume = _term(metrics, VOLUME, at, j, 0) * compliance
        out[j] = g[j] - factor * (total - c_volume * slab(x, dim, i)[j])


@helper
def add_gradient(
    out: Array, f: Array, metrics: Metrics, walls: Walls, x: Array, k: int, i: int
) -> None:
    """Set out = f − Bᵀq."""
    at = table_row(i, walls)
    for part in range(segment_count(k, walls)):
        faces, back = _segment_faces(part, k, walls)
        for j in faces:
            out[j] = f[j] + _gradient(metrics, x, Face(k, i, at, j, back), walls)


@inlined
def _linked_sum(
    metrics: Metrics, medium: Array | None, x: Array, s: Array, face: Face, m: int, walls: Walls
) -> float:
    """Return the part of N s x that comes from the two neighbours along m."""
    below = _beside(x, face.i, face, m, 0, walls) * _beside(s, face.at, face, m, 0, walls)
    above = _beside(x, face.i, face, m, 1, walls) * _beside(s, face.at, face, m, 1, walls)
    low, high = _link(metrics, medium, face, m, 0, walls), _link(metrics, medium, face, m, 1, walls)
    return low * below + high * above


@helper
def apply_inverse(
    out: Array,
    x: Array,
    s: Array,
    weights: Floats,
    metrics: Metrics,
    medium: Array | None,
    walls: Walls,
    k: int,
    i: int,
) -> None:
    """Set out = s (α + β N s) uₖ, where α and β are the first two weights."""
    dim, at = len(walls.cells), table_row(i, walls)
    m, n = (k + 1) % dim, (k + dim - 1) % dim
    for part in range(segment_count(k, walls) if i > 0 or k == 0 else 0):
        faces, back = _segment_faces(part, k, walls)
        for j in faces:
            face = Face(k, i, at, j, back)
            total = _linked_sum(metrics, medium, x, s, face, k, walls)
            total += _linked_sum(metrics, medium, x, s, face, m, walls)
            if dim == 3:
                total += _linked_sum(metrics, medium, x, s, face, n, walls)
            out[j] = slab(s, k, at)[j] * (weights[0] * slab(x, k, i)[j] + weights[1] * total)
