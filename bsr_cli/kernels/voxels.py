"""These kernels apply A = Sᵀ V W S on any tensor grid without a matrix, and smooth with it.

A field is flat here, so a neighbour is a stride away. The moduli hold their volumes, and are zero
in a void and beyond a wall. Each loop runs over a tile, which is part of one slab.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import helper, inlined, kernel
from bsr_cli.support.arrays import Array

Integers = NDArray[np.intp]
Unsigned = NDArray[np.uint32]

TILE = 2048  # entries
# The pressure q: it is eliminated; or also stored in x, as its rows demand; or it is an unknown.
ELIMINATED, RECOVERED, UNKNOWN = range(3)


class Geometry(NamedTuple):
    """The grid. A table has the values for each axis in turn; `place` finds those of a tile."""

    strides: Integers  # of a field, along each axis
    starts: Integers  # of each axis in a table
    steps: Integers  # in a table, from a cell to the next along each axis
    inverse_widths: Array  # the table for the cells
    inverse_distances: Array  # the table for the faces, from one cell's centre to the next
    offsets: Array  # the table of the cells' centres, from those of their blocks
    lengths: Array  # a cell's volume is its slab's length times its entry's area
    areas: Array


class Entries(NamedTuple):
    """A sparse matrix, by rows that are flat indices. `firsts` has each slab's first entry."""

    firsts: Integers
    rows: Unsigned
    columns: Unsigned
    values: Array


class Operator(NamedTuple):
    geometry: Geometry
    shear: Array  # μ V in the cells
    lam: Array  # λ V in the cells, or empty for zero
    compliance: Array  # V/(λ + μ) in the cells, and negative in a void; or empty
    edges: Array  # μ V on the edges, by pair of axes
    thin: Entries  # the forces of the thin parts' strains


class Strip(NamedTuple):
    """The slabs of one thread, and its work space."""

    first: int
    last: int
    pressures: Array  # V (q − μ div u) in a slab and in the next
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
    strides = operator.geometry.strides
    slab, row = strides[0], strides[1]
    has_pressure = len(operator.lam) > 0 or job.pressure == UNKNOWN
    for i in range(strip.first, strip.last + 1):
        if has_pressure:
            for each in range(i if i == strip.first else i + 1, i + 2):
                _find_pressures(strip.pressures[each % 2], job, operator, each)
        # Of slab 0, only the faces on its wall can be unknowns.
        for j in range(0 if i else row, slab - row, TILE):
            for k in range(len(strides) if i else 1):
                forces = strip.forces[: min(TILE, slab - row - j)]
                _stretch(forces, job.x[k], operator, k, i, j)
                if has_pressure:
                    low = strip.pressures[i % 2, j:]
                    high = low[strides[k] :] if k else strip.pressures[(i + 1) % 2, j:]
                    _add_gradient(forces, low, high, operator.geometry, k, i, j)
                for m in range(len(strides)):
                    if m != k:
                        _add_shear(forces, job.x, operator, k, m, i, j)
                _add_entries(
                    forces, operator.thin, job.thin_strains, k * job.x.shape[1] + i * slab + j, slab
                )
                _write(job, forces, k, i * slab + j)


@helper
def _find_pressures(pressures: Array, job: Update, operator: Operator, i: int) -> None:
    geometry, dim = operator.geometry, len(operator.geometry.strides)
    slab, row = geometry.strides[0], geometry.strides[1]
    if i == 0:
        pressures[:] = 0
        return
    for j in range(row, slab, TILE):
        p, n = pressures[j : min(j + TILE, slab)], i * slab + j
        _find_dilation(p, job.x, geometry, i, j)
        if job.pressure == ELIMINATED:
            lam = operator.lam[n:]
            for t in range(len(p)):
                p[t] *= lam[t]
            continue
        mu, q, length, areas = (
            operator.shear[n:],
            job.x[dim, n:],
            geometry.lengths[i],
            geometry.areas[j:],
        )
        if job.pressure == RECOVERED:
            lam, g = operator.lam[n:], job.b[dim, n:]
            for t in range(len(p)):
                volume = length * areas[t]
                total = (lam[t] + mu[t]) * (p[t] - g[t] / volume)
                q[t], p[t] = total / volume, total - mu[t] * p[t]
            continue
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
    out[:], n = 0, i * geometry.strides[0] + j
    for k in range(len(geometry.strides)):
        low, high = x[k, n - geometry.strides[k] :], x[k, n:]
        inverse = geometry.inverse_widths[place(geometry, k, i, j) :]
        for t in range(len(out)):
            out[t] += (high[t] - low[t]) * inverse[t]


@helper
def _stretch(forces: Array, u: Array, operator: Operator, k: int, i: int, j: int) -> None:
    """Start the forces of a tile with those of 2μ εₖₖ."""
    geometry = operator.geometry
    n, stride, at = i * geometry.strides[0] + j, geometry.strides[k], place(geometry, k, i, j)
    before, here, behind = u[max(n - stride, 0) :], u[n:], u[n + stride :]
    mu_low, mu_high = operator.shear[n:], operator.shear[n + stride :]
    low, high = geometry.inverse_widths[at:], geometry.inverse_widths[at + geometry.steps[k] :]
    for t in range(len(forces)):
        half = mu_low[t] * (low[t] * low[t]) * (here[t] - before[t])
        half -= mu_high[t] * (high[t] * high[t]) * (behind[t] - here[t])
        forces[t] = half + half


@helper
def _add_gradient(
    forces: Array, low: Array, high: Array, geometry: Geometry, k: int, i: int, j: int
) -> None:
    at = place(geometry, k, i, j)
    before, behind = geometry.inverse_widths[at:], geometry.inverse_widths[at + geometry.steps[k] :]
    for t in range(len(forces)):
        forces[t] += low[t] * before[t] - high[t] * behind[t]


@helper
def _add_shear(forces: Array, x: Array, operator: Operator, k: int, m: int, i: int, j: int) -> None:
    """Add the forces on component k of the edges below and above it along m."""
    geometry, edges = operator.geometry, operator.edges[pair_number(k, m)]
    n, s_k, s_m = i * geometry.strides[0] + j, geometry.strides[k], geometry.strides[m]
    below, here, above = x[k, n - s_m :], x[k, n:], x[k, n + s_m :]
    v00, v01, v10, v11 = x[m, n - s_m :], x[m, n:], x[m, n + s_k - s_m :], x[m, n + s_k :]
    mu_low, mu_high, at = edges[n - s_m :], edges[n:], place(geometry, m, i, j)
    low, high = (
        geometry.inverse_distances[at - geometry.steps[m] :],
        geometry.inverse_distances[at:],
    )
    along = geometry.inverse_distances[place(geometry, k, i, j) :]
    for t in range(len(forces)):
        shear_low = (here[t] - below[t]) * low[t] + (v10[t] - v00[t]) * along[t]
        shear_high = (above[t] - here[t]) * high[t] + (v11[t] - v01[t]) * along[t]
        forces[t] += mu_low[t] * low[t] * shear_low - mu_high[t] * high[t] * shear_high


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
