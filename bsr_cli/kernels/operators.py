"""The discrete operators, one slab at a time.

`scales` holds one coefficient a field: 1/h along each axis, then the compliance c.
"""

from bsr_cli.kernels.compiling import helper
from bsr_cli.kernels.slabs import Cells, entries, near, slab, stride
from bsr_cli.model.arrays import Array

Floats = tuple[float, ...]


@helper
def pressure_ahead(x: Array, i: int, axis: int, cells: Cells) -> Array:
    """The pressure in the next cell along `axis`, aligned with slab i."""
    dim = len(cells)
    return slab(x, dim, i + 1) if axis == 0 else slab(x, dim, i)[stride(cells, axis) :]


@helper
def residual(
    out: Array, x: Array, b: Array, field: int, i: int, cells: Cells, scales: Floats
) -> None:
    """out = b − L x, in one field of slab i."""
    if field < len(cells):
        momentum_residual(out, x, slab(b, field, i), field, i, cells, scales)
    else:
        continuity_residual(out, x, slab(b, field, i), i, cells, scales)


@helper
def momentum_residual(
    out: Array, x: Array, f: Array, component: int, i: int, cells: Cells, scales: Floats
) -> None:
    """out = f + Δu + ∂q"""
    below, u, above = slab(x, component, i - 1), slab(x, component, i), slab(x, component, i + 1)
    q, q_ahead = slab(x, len(cells), i), pressure_ahead(x, i, component, cells)
    gradient = scales[component]
    for j in entries(cells):
        # Differences of neighbours are nearly exact; 4u minus their sum would not be.
        total = ((below[j] - u[j]) + (above[j] - u[j])) * (scales[0] * scales[0])
        for axis in range(1, len(cells)):
            step = stride(cells, axis)
            curvature = (near(u, j, -step) - u[j]) + (near(u, j, step) - u[j])
            total += curvature * (scales[axis] * scales[axis])
        out[j] = f[j] + total + (q_ahead[j] - q[j]) * gradient


@helper
def continuity_residual(
    out: Array, x: Array, g: Array, i: int, cells: Cells, scales: Floats
) -> None:
    """out = g − div u + c q"""
    dim = len(cells)
    behind, u, v, w = slab(x, 0, i - 1), slab(x, 0, i), slab(x, 1, i), slab(x, dim - 1, i)
    q = slab(x, dim, i)
    for j in entries(cells):
        divergence = (u[j] - behind[j]) * scales[0]
        divergence += (v[j] - near(v, j, -stride(cells, 1))) * scales[1]
        if dim == 3:
            divergence += (w[j] - near(w, j, -1)) * scales[2]
        out[j] = g[j] - divergence + scales[dim] * q[j]


@helper
def add_gradient(
    out: Array, f: Array, x: Array, component: int, i: int, cells: Cells, scales: Floats
) -> None:
    """out = f + ∂q, which is f − Bᵀq."""
    q, q_ahead = slab(x, len(cells), i), pressure_ahead(x, i, component, cells)
    gradient = scales[component]
    for j in entries(cells):
        out[j] = f[j] + (q_ahead[j] - q[j]) * gradient


@helper
def apply_stencil(
    out: Array, x: Array, component: int, i: int, cells: Cells, weights: Floats
) -> None:
    """out = D⁻¹ u, where weights[k] is for the neighbours offset along k axes."""
    below, u, above = slab(x, component, i - 1), slab(x, component, i), slab(x, component, i + 1)
    for j in entries(cells):
        centre, sides, corners = _neighbour_sums(u, j, cells)
        centre_b, sides_b, corners_b = _neighbour_sums(below, j, cells)
        centre_a, sides_a, corners_a = _neighbour_sums(above, j, cells)
        total = weights[0] * centre + weights[1] * (sides + centre_b + centre_a)
        total += weights[2] * (sides_b + sides_a)
        if len(cells) == 3:
            total += weights[2] * corners + weights[-1] * (corners_b + corners_a)
        out[j] = total


@helper
def _neighbour_sums(u: Array, j: int, cells: Cells) -> tuple[float, float, float]:
    """The sums over entry j's neighbours within a slab that are offset along 0, 1 and 2 axes."""
    sides = near(u, j, -1) + near(u, j, 1)
    if len(cells) == 2:
        return u[j], sides, u.dtype.type(0)
    line = stride(cells, 1)
    sides += near(u, j, -line) + near(u, j, line)
    corners = near(u, j, -line - 1) + near(u, j, -line + 1)
    return u[j], sides, corners + (near(u, j, line - 1) + near(u, j, line + 1))
