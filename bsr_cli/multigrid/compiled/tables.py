"""The tables that tell the kernels what differs from entry to entry.

Those that no material changes are remembered, since on a small grid they cost as much as a cycle.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from bsr_cli.kernels.operators import Operator
from bsr_cli.kernels.slabs import Cells, Indices
from bsr_cli.kernels.stretched import AREA, CROSS, VOLUME, Metrics
from bsr_cli.kernels.strips import zero_slabs
from bsr_cli.kernels.transfers import PROLONGATION_TAPS, RESTRICTION_TAPS, Transfers, TransferTable
from bsr_cli.kernels.walls import EVEN, HELD, PERIODIC, ZERO, BoundaryRows, Walls
from bsr_cli.mac import links
from bsr_cli.mac.axis import Axis, outer
from bsr_cli.mac.inverses import GHOST_SIGN, stencil_unit
from bsr_cli.mac.media import stencil_scaling
from bsr_cli.mac.strain import elastic_edges
from bsr_cli.mac.transfers import Prolongation1D, is_linear, prolongation_1d
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body, Ends
from bsr_cli.multigrid.compiled.boundary_rows import table_rows, tiny_cells
from bsr_cli.multigrid.compiled.layout import KernelLayout
from bsr_cli.support.arrays import Array, Real, along, both_sides, broadcast_along

_END_CODES = {"held": HELD, "even": EVEN, "free": EVEN, "periodic": PERIODIC}
_ENDLESS = 2**40
_LEVELS = 16  # whose tables are remembered


def walls(body: Body, plan: Plan, boundary_rows: BoundaryRows) -> Walls:
    return _walls(body.box, plan.is_regular and not body.medium, boundary_rows)


@lru_cache(maxsize=_LEVELS)
def _walls(body: Body, is_alike: bool, boundary_rows: BoundaryRows) -> Walls:
    cells, dim, wraps = body.grid.cells, body.grid.dim, 0 in body.sides.periodic
    ends = [
        [[_END_CODES[end] for end in body.ends(k, axis)] for axis in range(dim)]
        for k in range(dim + 1)
    ]
    ends[dim] = [[end if end == PERIODIC else ZERO for end in pair] for pair in ends[dim]]
    first, last = int((0, 0) not in body.sides.open_walls), _ENDLESS if wraps else cells[0]
    like = table_rows(body, 0) if is_alike else np.arange(cells[0] + 2, dtype=np.int32)
    kinds = bool(body.sides.periodic), wraps, not body.is_enclosed
    return Walls(cells, np.array(ends, np.int8), *kinds, first, last, like, boundary_rows)


def operator(layout: KernelLayout, plan: Plan, walls: Walls, real: Real) -> Operator:
    body, medium = layout.body if plan.is_regular else links.with_coupling(layout.body, real), None
    if body.medium:
        edges = (elastic_edges(body, *pair) for pair in body.medium.edges)
        medium = layout.coefficients([body.medium.shear, body.medium.compliance, *edges], real)
    inverse_h = tuple(map(real, np.divide(body.grid.cells, body.grid.size)))
    metrics = None if plan.is_regular else _metrics(body, real)
    return Operator(walls, inverse_h, real(body.compliance), medium, metrics)


def _metrics(body: Body, real: Real) -> Metrics:
    cells, axes = body.grid.cells, range(body.grid.dim)
    terms = {3 * k + m: links.transmissibility(body, k, m) for k, m in product(axes, axes)}
    terms |= {AREA + k: links.area(body, k) for k in axes} | {VOLUME: links.area(body)}
    terms |= {CROSS + k + m - 1: links.area(body, k, m) for k, m in combinations(axes, 2)}
    across = np.zeros((VOLUME + 1, cells[0] + 2), real)
    within = zero_slabs(cells, real, VOLUME + 1, 1)
    for term, factors in terms.items():
        # With periodic images. A factor on the faces begins at index 0, and one in the cells at 1.
        first, *rest = (
            np.concatenate([f[-1:], f, f[:1]] if len(f) == n else [f, f[1:2]])
            for f, n in zip(factors, cells, strict=True)
        )
        entries = outer(rest).ravel()
        across[term], within[term, 0, : len(entries)] = first, entries
    return Metrics(across, within)


def linked_diagonals(body: Body, plan: Plan) -> list[Array]:
    """Return the s of each component, as in `mac/links.py`, and then ω_J/diag(S)."""
    s = links.inverse_diagonals(body, plan.dtype)
    return [*s, plan.smoother.schur_omega / links.schur_diagonal(body, plan.smoother, s)]


def varying_diagonals(body: Body, plan: Plan) -> list[Array]:
    """Return the softness of each component, and then ω_J/diag(S)."""
    soft = stencil_scaling(body)
    schur = _stencil_schur(body, plan, soft, np.array(body.cell_compliance))
    return [*soft, plan.smoother.schur_omega / schur]


def diagonals(body: Body, plan: Plan, schur: Array | None, real: Real) -> Array:
    """Return diag(D⁻¹) of each component, and then ω_J/diag(S), for each place of a slab.

    `schur` is diag(B D⁻¹ Bᵀ) on the tiny grid, if boundary rows have a share in it.
    """
    inverses, by_ghosts, places = _tiny_diagonals(body.box, plan)
    schur = by_ghosts if schur is None else schur
    damping = plan.smoother.schur_omega / (body.compliance + schur)
    return np.array([*inverses, damping], real).reshape(len(inverses) + 1, -1).take(places, 1)


@lru_cache(maxsize=_LEVELS)
def _tiny_diagonals(body: Body, plan: Plan) -> tuple[list[Array], Array, Indices]:
    """Return diag(D⁻¹) and diag(B D⁻¹ Bᵀ) on the tiny grid, and its cell for each table entry."""
    dim, cells = body.grid.dim, tiny_cells(body)
    ones = [np.ones(np.add(cells, row)) for row in np.eye(dim, dtype=int)]
    inverses = [np.broadcast_to(_own_and_next(body, plan, cells, k)[0], cells) for k in range(dim)]
    places = np.arange(math.prod(cells), dtype=np.int32).reshape(cells)
    for axis in range(dim):
        like = table_rows(body, axis) if axis else np.arange(cells[0] + 1)
        places = places.take(like - 1, axis, mode="clip")
    schur = _stencil_schur(body, plan, ones, np.zeros(cells))
    return inverses, schur, places.reshape(cells[0] + 1, -1)


def _stencil_schur(body: Body, plan: Plan, soft: Sequence[Array], total: Array) -> Array:
    """Add diag(B D⁻¹ Bᵀ) to `total`, for faces of this softness. Held faces are set to zero."""
    for k, (faces, h) in enumerate(zip(soft, body.spacing, strict=True)):
        for end in (0, -1):
            faces[along(k, end)] *= not body.sides.holds((k, end), k)
        weights = _own_and_next(body, plan, total.shape, k)
        own, next_face = ((weight / h**2).astype(faces.dtype) for weight in weights)
        low, high = both_sides(faces, k)
        total += own * (low + high) - 2 * next_face * np.minimum(low, high)
    return total


def _own_and_next(body: Body, plan: Plan, cells: Cells, k: int) -> tuple[Array, Array]:
    """Return the weights in D⁻¹ of a face of component k, and of the next one along its axis."""
    spacing, is_pointwise = body.spacing, plan.smoother.form == "diagonal"
    held = -1 if is_pointwise else GHOST_SIGN[plan.method.walls]
    signs, ghosts = {"held": held, "even": 1, "free": int(not body.medium)}, {}
    for axis in sorted(set(range(len(cells))) - {k}):
        values = np.zeros(cells[axis])
        values[[0, -1]] = [signs.get(end, 0) for end in body.ends(k, axis)]
        ghosts[axis] = broadcast_along(values, axis, len(cells))
    if is_pointwise:
        images = sum(ghost / spacing[axis] ** 2 for axis, ghost in ghosts.items())
        diagonal = plan.smoother.alpha * (2 * np.sum(spacing**-2) - images)
        return np.asarray(1 / diagonal), np.zeros(())
    own, next_face = (_folded(plan.smoother.weights[m:], [*ghosts.values()]) for m in (0, 1))
    return stencil_unit(spacing) * own, stencil_unit(spacing) * next_face


def _folded(weights: tuple[float, ...], ghosts: list[Array]) -> Array:
    """Return the weight of an entry in a stencil, with those of its ghost images added."""
    if not ghosts:
        return np.asarray(weights[0])
    return _folded(weights, ghosts[1:]) + ghosts[0] * _folded(weights[1:], ghosts[1:])


Nodes = tuple[bytes, bytes]  # of the fine and the coarse axis, in a form that a cache can take


@lru_cache(maxsize=_LEVELS)
def transfers(fine: Body, coarse: Body, plan: Plan) -> Transfers:
    """Return the tables of P and R between two boxes."""
    dim, cells = fine.grid.dim, (fine.grid.cells, coarse.grid.cells)
    kind, real = plan.method.prolongation, plan.dtype
    pairs = zip(fine.grid.nodes, coarse.grid.nodes, strict=True)
    nodes = [((a / a[-1]).tobytes(), (b / a[-1]).tobytes()) for a, b in pairs]
    prolongation = _empty_table(cells[0], PROLONGATION_TAPS, real)
    restriction = _empty_table(cells[1], RESTRICTION_TAPS, real)
    for field, axis in product(range(dim + 1), range(dim)):
        on_faces, linear = axis == field, is_linear(kind, field, dim)
        ends = fine.ends(field, axis)
        plain_ends: Ends = ends if on_faces else ("held", "held")  # they mean nothing to an overlap
        up = prolongation_rows(nodes[axis], on_faces, ends if linear else plain_ends, linear)
        down = restriction_rows(nodes[axis], on_faces, plain_ends)
        for table, (first, weights) in ((prolongation, up), (restriction, down)):
            table.first[field, axis, : len(first)] = first
            table.weights[field, axis, : len(first)] = weights
    return Transfers(*cells, prolongation, restriction, plan.is_regular)


@lru_cache(maxsize=16)  # the fields and axes of a level mostly share theirs
def prolongation_rows(nodes: Nodes, on_faces: bool, ends: Ends, linear: bool) -> Prolongation1D:
    """Return a row for each index but the last ghost. A ghost's or a held wall's is zero."""
    target, source = (Axis(np.frombuffer(x), on_faces, ends) for x in nodes)
    fine = len(target.nodes) - 1
    lower, weights = np.zeros(fine + 1, np.intp), np.zeros((fine + 1, PROLONGATION_TAPS))
    rows = target.unknown.start + np.arange(target.count)
    lower[rows], weights[rows] = prolongation_1d(target, source, linear)
    return Prolongation1D(np.maximum.accumulate(lower), weights)


@lru_cache(maxsize=16)
def restriction_rows(nodes: Nodes, on_faces: bool, ends: Ends) -> tuple[Indices, Array]:
    """Return the rows of the transpose of the paper's prolongation."""
    fine, coarse = (len(np.frombuffer(x)) - 1 for x in nodes)
    lower, shares = prolongation_rows(nodes, on_faces, ends, False)
    source, tap = np.nonzero(shares)
    target, values = lower[source] + tap, shares[source, tap] * coarse / fine
    if ends[0] == "periodic":  # the low wall is the high one, whose window reaches past it
        source, target = source + fine * (target == 0), target + coarse * (target == 0)
    # Each window of taps starts at its first source, but ends within the slab.
    first = np.full(coarse + 1, fine + 2 - RESTRICTION_TAPS)
    first[0] = 0
    np.minimum.at(first, target, source)
    weights = np.zeros((coarse + 1, RESTRICTION_TAPS))
    weights[target, source - first[target]] = values
    return first, weights


def _empty_table(cells: tuple[int, ...], taps: int, real: Real) -> TransferTable:
    shape = (len(cells) + 1, len(cells), max(cells) + 1)
    return TransferTable(np.zeros(shape, np.int32), np.zeros((*shape, taps), real))
