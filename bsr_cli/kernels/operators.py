"""Apply the discrete operators, one slab at a time."""

import numpy as np

from bsr_cli.kernels import media, stretched
from bsr_cli.kernels.compiling import helper, inlined, view
from bsr_cli.kernels.slabs import Cells, Floats, entries, indices, near, slab, stride
from bsr_cli.kernels.stretched import Metrics
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.walls import MOMENTUM, Walls, apply_boundary_rows, table_row
from bsr_cli.support.arrays import Array


class Operator(Struct):
    """The operator L is given by tuples whose length is known when compiling, so loops unroll."""

    walls: Walls
    inverse_h: Floats
    compliance: float
    medium: Array | None  # for a material that varies. The type decides, so None compiles away.
    metrics: Metrics | None  # likewise, for cells that are not equal and square


@inlined
def residual(
    out: Array, b: Array, factor: float, operator: Operator, x: Array, field: int, i: int
) -> None:
    """Set out = b − factor · L x, in one field of slab i. `out` and `b` are slabs."""
    if field < len(operator.inverse_h):
        _momentum(out, b, factor, operator, operator.medium, operator.metrics, x, field, i)
    elif i > 0:
        continuity_residual(out, b, factor, operator, operator.metrics, x, i)


@inlined
def _momentum(
    out: Array,
    f: Array,
    factor: float,
    operator: Operator,
    medium: Array | None,
    metrics: Metrics | None,
    x: Array,
    k: int,
    i: int,
) -> None:
    walls = operator.walls
    if metrics is not None:
        if i > 0 or k == 0:
            stretched.momentum_residual(out, f, factor, metrics, medium, walls, x, k, i)
    elif medium is not None:
        if i > 0 or k == 0:
            media.momentum_residual(out, f, factor, operator.inverse_h, walls, medium, x, k, i)
    else:
        if i > 0:  # slab 0 has only boundary rows
            _momentum_residual(out, f, factor, operator, x, k, i)
        apply_boundary_rows(out, f, 1.0, -np.float64(factor), MOMENTUM, x, k, i, walls)


@helper
def _momentum_residual(
    out: Array, f: Array, factor: float, operator: Operator, x: Array, k: int, i: int
) -> None:
    """Set out = f + factor · (Δuₖ + ∂ₖq)."""
    cells, inverse_h = operator.walls.cells, operator.inverse_h
    below, u, above = slab(x, k, i - 1), slab(x, k, i), slab(x, k, i + 1)
    q, q_ahead = slab(x, len(cells), i), _pressure_ahead(x, k, i, cells)
    gradient = factor * inverse_h[k]
    for j in entries(cells):
        # Differences of neighbours are nearly exact; 4u minus their sum would not be.
        total = ((below[j] - u[j]) + (above[j] - u[j])) * (factor * inverse_h[0] * inverse_h[0])
        for axis in range(1, len(cells)):
            step = stride(cells, axis)
            curvature = (near(u, j, -step) - u[j]) + (near(u, j, step) - u[j])
            total += curvature * (factor * inverse_h[axis] * inverse_h[axis])
        out[j] = f[j] + total + (q_ahead[j] - q[j]) * gradient


@helper
def continuity_residual(
    out: Array,
    g: Array,
    factor: float,
    operator: Operator,
    metrics: Metrics | None,
    x: Array,
    i: int,
) -> None:
    """Set out = g − factor · (div u − c q)."""
    if metrics is not None:
        medium, compliance, walls = operator.medium, operator.compliance, operator.walls
        stretched.continuity_residual(out, g, factor, metrics, medium, compliance, walls, x, i)
        return
    cells, inverse_h = operator.walls.cells, operator.inverse_h
    at = table_row(i, operator.walls)
    dim = len(cells)
    behind, u, v, w = slab(x, 0, i - 1), slab(x, 0, i), slab(x, 1, i), slab(x, dim - 1, i)
    q = slab(x, dim, i)
    for j in entries(cells):
        divergence = (u[j] - behind[j]) * inverse_h[0]
        divergence += (v[j] - near(v, j, -stride(cells, 1))) * inverse_h[1]
        if dim == 3:
            divergence += (w[j] - near(w, j, -1)) * inverse_h[-1]
        out[j] = g[j] - factor * (divergence - _compliance(operator, operator.medium, at, j) * q[j])


@inlined
def _compliance(operator: Operator, medium: Array | None, at: int, j: int) -> float:
    if medium is None:
        return operator.compliance
    return medium[media.COMPLIANCE, np.uintp(at), j]


@helper
def add_gradient(
    out: Array, f: Array, operator: Operator, metrics: Metrics | None, x: Array, k: int, i: int
) -> None:
    """Set out = f + ∂ₖq, which is f − Bᵀq."""
    if metrics is not None:
        stretched.add_gradient(out, f, metrics, operator.walls, x, k, i)
        return
    cells, inverse_h = operator.walls.cells, operator.inverse_h
    q, q_ahead = slab(x, len(cells), i), _pressure_ahead(x, k, i, cells)
    gradient = inverse_h[k]
    for j in entries(cells):
        out[j] = f[j] + (q_ahead[j] - q[j]) * gradient
    if operator.walls.is_open:  # the faces on a low wall come before those entries
        for part in range(1, media.segment_count(k, operator.walls)):
            start, stop, _, _ = media.segment(part, k, operator.walls)
            for j in indices(start, stop):
                out[j] = f[j] + (q_ahead[j] - q[j]) * gradient


@view
def _pressure_ahead(x: Array, axis: int, i: int, cells: Cells) -> Array:
    """Return the pressure in the next cell along `axis`, aligned with slab i."""
    dim = len(cells)
    return slab(x, dim, i + 1) if axis == 0 else slab(x, dim, i)[stride(cells, axis) :]


@helper
def apply_stencil(out: Array, x: Array, k: int, i: int, cells: Cells, weights: Floats) -> None:
    """Set out = D⁻¹ uₖ, where weights[m] is for the neighbours offset along m axes.

    In 3D a window slides along the last axis, so each value is loaded once and not three times.
    In 2D those loads cost less than the sliding would.
    """
    below, u, above = slabs = slab(x, k, i - 1), slab(x, k, i), slab(x, k, i + 1)
    if len(cells) == 2:
        for j in entries(cells):
            sides = (below[j] + above[j]) + (near(u, j, -1) + near(u, j, 1))
            corners = (near(below, j, -1) + near(below, j, 1)) + (
                near(above, j, -1) + near(above, j, 1)
            )
            out[j] = weights[0] * u[j] + weights[1] * sides + weights[2] * corners
        return
    start = entries(cells).start
    _, behind = _cross_section(slabs, start, -1, cells, weights)
    own, beside = _cross_section(slabs, start, 0, cells, weights)
    for j in entries(cells):
        next_own, ahead = _cross_section(slabs, j, 1, cells, weights)
        out[j] = behind + own + ahead
        behind, own, beside = beside, next_own, ahead


@inlined
def _cross_section(
    slabs: tuple[Array, Array, Array], j: int, shift: int, cells: Cells, weights: Floats
) -> tuple[float, float]:
    """Return what the values at j + shift, across the last axis, give it and its neighbours."""
    below, u, above = slabs
    centre, sides = near(u, j, shift), near(below, j, shift) + near(above, j, shift)
    low, high = shift - stride(cells, 1), shift + stride(cells, 1)
    sides += near(u, j, low) + near(u, j, high)
    corners = (
        near(below, j, low) + near(below, j, high) + near(above, j, low) + near(above, j, high)
    )
    return (
        weights[0] * centre + weights[1] * sides + weights[2] * corners,
        weights[1] * centre + weights[2] * sides + weights[3] * corners,
    )
