"""These kernels apply A = Sᵀ V W S on any tensor grid without a matrix, and smooth with it.

A field is flat here, so a neighbour is a stride away. The moduli hold their volumes, and are zero
in a void and beyond a wall. Each loop runs over a tile, which is part of one slab.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import helper, inlined, kernel, view
from bsr_cli.kernels.structs import Struct
from bsr_cli.support.arrays import Array

Integers = NDArray[np.intp]
Unsigned = NDArray[np.uint32]

TILE = 4096  # entries
# The pressure q: it is eliminated; or also stored in x, as its rows demand; or it is an unknown.
ELIMINATED, RECOVERED, UNKNOWN = range(3)


class Geometry(Struct):
    """The grid. A table has the values for each axis in turn; `place` finds those of a tile."""

    strides: Integers  # of a field, along each axis
    starts: Integers  # of each axis in a table
    steps: Integers  # in a table, from a cell to the next along each axis
    inverse_widths: Array  # the table for the cells
    inverse_distances: Array  # the table for the faces, from one cell's centre to the next
    offsets: Array  # the table of the cells' centres, from those of their blocks
    lengths: Array  # a cell's volume is its slab's length times its entry's area
    areas: Array


class Entries(Struct):
    """A sparse matrix, by rows that are flat indices. `firsts` has each slab's first entry."""

    firsts: Integers
    rows: Unsigned
    columns: Unsigned
    values: Array


class Operator(Struct):
    geometry: Geometry
    shear: Array  # μ V in the cells
    lam: Array  # λ V in the cells, or empty for zero
    compliance: Array  # V/(λ + μ) in the cells, and negative in a void; or empty
    edges: Array  # μ V on the edges, by pair of axes
    thin: Entries  # the forces of the thin parts' strains


class Strip(Struct):
    """The slabs of one thread, and its work space."""

    first: int
    last: int
    stresses: Array  # V σₖₘ over the spacing along m, as (slab modulo 2, k, m, entry)
    pressures: Array  # of a tile and a row
    forces: Array  # of a tile


class Update(NamedTuple):
    """out = x + gain · scale · (b − L x), or the residual where the scale is not zero."""

    out: Array
    x: Array
    b: Array  # empty for zero
    scale: Array  # empty for one
    gain: float  # zero for the residual
    pressure: int
    thin_strains: Array


@inlined
def place(geometry: Geometry, axis: int, i: int, j: int) -> int:
    """Return where a table has the values along an axis, for the tile at entry j of slab i."""
    return int(geometry.starts[axis] + (j if axis else i * geometry.steps[0]))


@inlined
def pair_number(k: int, m: int) -> int:
    return k + m - 1


@kernel
def update(strip: Strip, job: Update, operator: Operator) -> None:
    """Take each tile through all slabs, so that the stresses beside it stay in the cache."""
    strides = operator.geometry.strides
    slab, row = strides[0], strides[1]
    for j in range(0, slab - row, TILE):
        forces = strip.forces[: min(TILE, slab - row - j)]
        for i in range(strip.first - 1, strip.last + 1):
            here, other = strip.stresses[i % 2], strip.stresses[(i + 1) % 2]
            _normal_stresses(other, strip.pressures[: len(forces) + row], job, operator, i + 1, j)
            for k in range(len(strides) if i >= 0 else 0):
                for m in range(k):
                    _shear_stresses(here, len(forces), job.x, operator, k, m, i, j)
            # Of slab 0, only the faces on its wall can be unknowns.
            for k in range(0 if i < strip.first else len(strides) if i else 1):
                _net_forces(forces, here, other, strides, k)
                n = i * slab + j
                _add_entries(forces, operator.thin, job.thin_strains, k * job.x.shape[1] + n, slab)
                _write(job, forces, k, n)


@helper
def _normal_stresses(
    stresses: Array, pressures: Array, job: Update, operator: Operator, i: int, j: int
) -> None:
    """Find the entries (k, k), in a tile and the row after it. In 2D the third is not used."""
    geometry, dim = operator.geometry, len(operator.geometry.strides)
    n, count = i * geometry.strides[0] + j, len(pressures)
    out_x, out_y, out_z = stresses[0, 0, :count], stresses[1, 1, :count], stresses[2, 2, :count]
    if not i:
        out_x[:] = out_y[:] = out_z[:] = 0
        return
    has_lam = job.pressure == ELIMINATED and len(operator.lam) > 0
    if job.pressure != ELIMINATED:
        _find_pressures(pressures, job, operator, i, j)
    elif not has_lam:
        pressures[:] = 0
    factors, mu = operator.lam[n:] if has_lam else pressures, operator.shear[n:]
    low_u, u, over_x = _across(job.x, geometry, 0, i, j)
    low_v, v, over_y = _across(job.x, geometry, 1, i, j)
    low_w, w, over_z = _across(job.x, geometry, dim - 1, i, j)
    for t in range(count):  # one loop for all axes reads each value once
        xx, yy = (u[t] - low_u[t]) * over_x[t], (v[t] - low_v[t]) * over_y[t]
        zz = (w[t] - low_w[t]) * over_z[t]
        dilation = xx + yy + zz if dim == 3 else xx + yy
        p, twice = factors[t] * dilation if has_lam else factors[t], mu[t] + mu[t]
        out_x[t], out_y[t], out_z[t] = (
            (twice * xx + p) * over_x[t],
            (twice * yy + p) * over_y[t],
            (twice * zz + p) * over_z[t],
        )


@view
def _across(x: Array, geometry: Geometry, k: int, i: int, j: int) -> tuple[Array, Array, Array]:
    """Return component k on the low and the high faces of a tile, and the inverse widths."""
    n = i * geometry.strides[0] + j
    inverse = geometry.inverse_widths[place(geometry, k, i, j) :]
    return x[k, n - geometry.strides[k] :], x[k, n:], inverse


@helper
def _shear_stresses(
    stresses: Array, count: int, x: Array, operator: Operator, k: int, m: int, i: int, j: int
) -> None:
    """Find the entries (k, m) and (m, k), in the row before a tile and in the tile."""
    geometry, row = operator.geometry, operator.geometry.strides[1]
    skipped = 0 if i or j else row  # that row is outside of the fields
    n = i * geometry.strides[0] + j - row + skipped
    stresses[k, m, :skipped] = stresses[m, k, :skipped] = 0
    on_k, on_m = stresses[k, m, skipped : row + count], stresses[m, k, skipped:]
    u, v, mu = x[k, n:], x[m, n:], operator.edges[pair_number(k, m), n:]
    u_next, v_next = x[k, n + geometry.strides[m] :], x[m, n + geometry.strides[k] :]
    over_k = geometry.inverse_distances[place(geometry, k, i, j - row + skipped) :]
    over_m = geometry.inverse_distances[place(geometry, m, i, j - row + skipped) :]
    for t in range(len(on_k)):
        stress = mu[t] * ((u_next[t] - u[t]) * over_m[t] + (v_next[t] - v[t]) * over_k[t])
        on_k[t], on_m[t] = stress * over_m[t], stress * over_k[t]


@helper
def _net_forces(forces: Array, here: Array, other: Array, strides: Integers, k: int) -> None:
    """`other` has the normal stresses of the next slab, and the shear of the one before."""
    dim, row = len(strides), strides[1]
    a, b = (k + 1) % dim, (k + 2) % 3 if dim == 3 else 2  # in 2D, a third axis has zeros
    low, high = here[k, k], here[k, k, strides[k] :] if k else other[k, k]
    below_a = here[k, a, row - strides[a] :] if a else other[k, a, row:]
    below_b = here[k, b, row - strides[b % dim] * (b < dim) :] if b else other[k, b, row:]
    above_a, above_b = here[k, a, row:], here[k, b, row:]
    for t in range(len(forces)):
        forces[t] = (low[t] - high[t]) + (below_a[t] - above_a[t]) + (below_b[t] - above_b[t])


@helper
def _find_pressures(p: Array, job: Update, operator: Operator, i: int, j: int) -> None:
    """Find V (q − μ div u)."""
    geometry, dim = operator.geometry, len(operator.geometry.strides)
    n = i * geometry.strides[0] + j
    _find_dilation(p, job.x, geometry, i, j)
    mu, q = operator.shear[n:], job.x[dim, n:]
    length, areas = geometry.lengths[i], geometry.areas[j:]
    if job.pressure == RECOVERED:
        lam, g = operator.lam[n:], job.b[dim, n:]
        for t in range(len(p)):
            volume = length * areas[t]
            total = (lam[t] + mu[t]) * (p[t] - g[t] / volume)
            q[t], p[t] = total / volume, total - mu[t] * p[t]
        return
    compliance, out = operator.compliance[n:], job.out[dim, n:]
    has_load = len(job.b) > 0
    g = job.b[dim, n:] if has_load else q
    for t in range(len(p)):
        volume = length * areas[t]
        left = compliance[t] * q[t] - volume * p[t]
        out[t] = (left + g[t] if has_load else left) if compliance[t] >= 0 else 0
        p[t] = volume * q[t] - mu[t] * p[t]


@helper
def _find_dilation(out: Array, x: Array, geometry: Geometry, i: int, j: int) -> None:
    out[:] = 0
    for k in range(len(geometry.strides)):
        low, high, inverse = _across(x, geometry, k, i, j)
        for t in range(len(out)):
            out[t] += (high[t] - low[t]) * inverse[t]


@helper
def _add_gradient(
    forces: Array, low: Array, high: Array, geometry: Geometry, k: int, i: int, j: int
) -> None:
    at = place(geometry, k, i, j)
    before, behind = geometry.inverse_widths[at:], geometry.inverse_widths[at + geometry.steps[k] :]
    for t in range(len(forces)):
        forces[t] += low[t] * before[t] - high[t] * behind[t]


@helper
def _add_entries(out: Array, matrix: Entries, vector: Array, start: int, slab: int) -> None:
    """Add those rows of a product that lie in a tile."""
    first, stop = matrix.firsts[start // slab], matrix.firsts[start // slab + 1]
    while first < stop:  # a bisection
        middle = (first + stop) // 2
        if matrix.rows[middle] < start:
            first = middle + 1
        else:
            stop = middle
    for entry in range(np.uint32(first), np.uint32(len(matrix.rows))):
        t = matrix.rows[entry] - start
        if t >= len(out):
            break
        out[np.uint32(t)] += matrix.values[entry] * vector[matrix.columns[entry]]


@helper
def _write(job: Update, forces: Array, k: int, n: int) -> None:
    out, x, gain = job.out[k, n:], job.x[k, n:], forces.dtype.type(job.gain)
    if not len(job.b):
        scale = job.scale[k, n:]
        for t in range(len(forces)):
            out[t] = -forces[t] if scale[t] else 0
        return
    b = job.b[k, n:]
    if not len(job.scale):
        for t in range(len(forces)):
            out[t] = b[t] - forces[t]
        return
    scale = job.scale[k, n:]
    if gain:
        for t in range(len(forces)):
            out[t] = x[t] + gain * scale[t] * (b[t] - forces[t])
    else:
        for t in range(len(forces)):
            out[t] = b[t] - forces[t] if scale[t] else 0


@kernel
def multiply_rows(
    span: tuple[int, int], out: Array, rows: tuple[Unsigned, Unsigned, Array], x: Array
) -> None:
    """Find some entries of the product of compressed rows and a vector."""
    starts, columns, values = rows
    for row in range(np.uint32(span[0]), np.uint32(span[1])):
        total = out.dtype.type(0)
        for entry in range(starts[row], starts[row + np.uint32(1)]):
            total += values[entry] * x[columns[entry]]
        out[row] = total


@kernel
def start_smoothing(
    strip: Strip, job: Update, loads: Array, pressure: Array, geometry: Geometry
) -> None:
    """Take the first step from zero. With a `pressure`, the loads are b plus its forces."""
    slab, row, gain = geometry.strides[0], geometry.strides[1], job.out.dtype.type(job.gain)
    for i in range(strip.first, strip.last + 1):
        for j in range(0, slab - row, TILE):
            n, count = i * slab + j, min(TILE, slab - row - j)
            for k in range(len(geometry.strides)):
                out, scale, b = job.out[k, n:], job.scale[k, n:], job.b[k, n:]
                if len(pressure):
                    total, high = loads[k, n : n + count], pressure[n + geometry.strides[k] :]
                    for t in range(count):
                        total[t] = b[t]
                    _add_gradient(total, pressure[n:], high, geometry, k, i, j)
                    b = total
                for t in range(count):
                    out[t] = gain * scale[t] * b[t]


@kernel
def finish_pressure(strip: Strip, x: Array, pressure: Array, operator: Operator) -> None:
    """Give x the q = μ div u − p, where `pressure` is V p."""
    geometry = operator.geometry
    slab, row = geometry.strides[0], geometry.strides[1]
    for i in range(max(strip.first, 1), strip.last + 1):
        for j in range(row, slab - row, TILE):
            n, length, areas = i * slab + j, geometry.lengths[i], geometry.areas[j:]
            q, mu, p = x[-1, n : n + min(TILE, slab - row - j)], operator.shear[n:], pressure[n:]
            _find_dilation(q, x, geometry, i, j)
            for t in range(len(q)):
                q[t] = (mu[t] * q[t] - p[t]) / (length * areas[t])
