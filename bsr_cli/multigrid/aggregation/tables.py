"""A body's operator as the kernels in `kernels/voxels.py` take it."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import combinations, pairwise
from typing import Any, Self

import numpy as np

from bsr_cli.kernels import voxels
from bsr_cli.kernels.strips import by_axis, strip_cuts, zero_slabs, zero_vector
from bsr_cli.kernels.workers import run_strips, share_out
from bsr_cli.mac.axis import axes_of, outer, volumes
from bsr_cli.mac.strain import elastic_edges
from bsr_cli.model.body import Body
from bsr_cli.multigrid.aggregation.cells import Blocks
from bsr_cli.multigrid.compiled.layout import KernelLayout, ThinRows, flat_strides
from bsr_cli.support.arrays import Array, Real, broadcast_along

PARTS = 3  # of a thread's strip


class VoxelOperator:
    """An operator in one precision, with the threads' strips and their work space."""

    def __init__(self, body: Body, kernel: voxels.Operator, thin: ThinRows | None) -> None:
        self.body, self.kernel, self.thin = body, kernel, thin
        cells, real = body.grid.cells, kernel.shear.dtype.type
        cuts = [int(0 in body.sides.periodic), *strip_cuts(cells, PARTS)[1:]]
        tiles = partial(zero_slabs, (0, _reach(body)), real)
        self.strips = [
            voxels.Strip(first, stop - 1, tiles(2, 3, 3), tiles(), tiles())
            for first, stop in pairwise(cuts)
        ]
        self._thin_strains = np.zeros(thin.strains.shape[0] if thin else 0, real)
        if thin:
            rows = thin.strains
            columns = thin.places[rows.indices].astype(np.uint32)
            self._rows = rows.indptr.astype(np.uint32), columns, rows.data.astype(real, copy=False)
            count = len(self.strips) if rows.nnz > 2**16 else 1
            ends = np.searchsorted(rows.indptr, np.arange(1, count) * rows.nnz / count).tolist()
            self._spans = list(pairwise([0, *ends, rows.shape[0]]))

    @classmethod
    def of(cls, layout: KernelLayout) -> Self:
        """Return the operator in double precision. Where the pressure stays, its λ is zero."""
        body, dim = layout.body, layout.grid.dim
        empty: Array = np.zeros(0)

        def laid_out(values: Any, on_faces: Sequence[int] = ()) -> Array:
            """Return values times their control volumes. A periodic wall has a whole one."""
            shape = [n + (axis in on_faces) for axis, n in enumerate(body.grid.cells)]
            table = layout.coefficients([np.broadcast_to(values, shape)], np.float64)
            for index, axis in enumerate(axes_of(body, dim)):
                widths = _padded(body, index, axis.widths)
                if index in on_faces:
                    widths = np.append(axis.distances, 0)
                uneven = np.flatnonzero(widths != axis.mean_width)
                along_axis = np.moveaxis(by_axis(table, body.grid.cells)[0], index, -1)
                along_axis[..., uneven] *= widths[uneven] / axis.mean_width
            return table.ravel()

        shear, lam, compliance = body.without_voids(body.shear), empty, empty
        if body.is_far_from_locking:
            lam = laid_out(body.without_voids(1 / body.cell_compliance) - shear)
        else:
            compliance = zero_vector(body.grid.cells, np.float64, 1) - 1
            inside = by_axis(compliance, body.grid.cells)[0][(slice(1, -1),) * dim]
            inside[...] = np.where(shear > 0, body.cell_compliance * volumes(body, dim), -1)
        shear = laid_out(shear)
        edges = np.empty((dim * (dim - 1) // 2, shear.size))
        for row, pair in zip(edges, combinations(range(dim), 2), strict=True):
            row[:] = laid_out(body.without_voids(elastic_edges(body, *pair)), pair)
        thin = ThinRows.of(body)
        moduli = shear, lam, compliance.ravel(), edges
        return cls(body, voxels.Operator(_geometry(body), *moduli, _entries(body, thin)), thin)

    def astype(self, real: Real) -> Self:
        return type(self)(self.body, _rounded(self.kernel, real), self.thin)

    def without_cancelling(self) -> Self:
        """Return the operator without its thin parts, and with no λ below zero."""
        kernel, real = self.kernel, self.kernel.shear.dtype.type
        thin = _rounded(_entries(self.body, None), real)
        return type(self)(
            self.body, replace(kernel, lam=np.maximum(kernel.lam, 0), thin=thin), None
        )

    def job(
        self, out: Array, x: Array, b: Array, scale: Array, gain: float, pressure: int
    ) -> voxels.Update:
        out, x, b, scale = (v.reshape(len(v), self.kernel.shear.size) for v in (out, x, b, scale))
        return voxels.Update(out, x, b, scale, float(gain), pressure, self._thin_strains)

    def update(
        self, out: Array, x: Array, b: Array, scale: Array, gain: float, pressure: int
    ) -> None:
        """Run the kernel of that name."""
        if self.thin:
            run_strips(voxels.multiply_rows, self._spans, self._thin_strains, self._rows, x.ravel())
        share_out(
            voxels.update, self.strips, self.job(out, x, b, scale, gain, pressure), self.kernel
        )


def _rounded(parts: Any, real: Real) -> Any:
    """Return nested structs of arrays with their floats in another precision."""
    if isinstance(parts, np.ndarray):
        return parts.astype(real, copy=False) if parts.dtype.kind == "f" else parts
    return type(parts)(*(_rounded(getattr(parts, each.name), real) for each in fields(parts)))


def _padded(body: Body, axis: int, values: Array) -> Array:
    """Return values in the cells along an axis, with ghosts."""
    return np.pad(values, 1, "wrap" if axis in body.sides.periodic else "edge")


def _reach(body: Body) -> int:
    """Return the entries of a tile and of one more row."""
    slab, row, *_ = flat_strides(body)
    return min(slab, voxels.TILE + row)


def _geometry(body: Body) -> voxels.Geometry:
    dim, strides, blocks = body.grid.dim, flat_strides(body), Blocks(body)
    slab, row, tile = strides[0], strides[1], _reach(body)
    axes, shape = axes_of(body, dim), [n + 2 for n in body.grid.cells[1:]]

    def in_slab(values: Array) -> Array:
        flat = np.broadcast_to(values, shape).ravel()
        return np.pad(flat, (0, slab - len(flat)), "edge")

    def table(by_axis: list[Array]) -> Array:
        across = (broadcast_along(values, axis, dim - 1) for axis, values in enumerate(by_axis[1:]))
        return np.concatenate([by_axis[0].repeat(tile), *(np.pad(in_slab(v), row) for v in across)])

    widths = [_padded(body, index, axis.widths) for index, axis in enumerate(axes)]
    relative = [each / axis.mean_width for each, axis in zip(widths, axes, strict=True)]
    starts = len(widths[0]) * tile + row + (slab + 2 * row) * np.arange(dim - 1)
    return voxels.Geometry(
        strides=np.array(strides),
        starts=np.append(0, starts),
        steps=np.array([tile, *strides[1:]]),
        inverse_widths=table([1 / each for each in widths]),
        inverse_distances=table([np.append(1 / axis.distances, 0) for axis in axes]),
        offsets=table([_padded(body, axis, each) for axis, each in enumerate(blocks.offsets)]),
        lengths=relative[0],
        areas=in_slab(outer(relative[1:])),
    )


def _entries(body: Body, thin: ThinRows | None) -> voxels.Entries:
    """Return the transpose of the thin parts' strains."""
    rows, columns, values = np.zeros((3, 0))
    if thin:
        forces = thin.strains.T.tocsr().tocoo()
        rows, columns, values = thin.places[forces.row], forces.col, forces.data
    slabs = np.arange(body.grid.dim * (body.grid.cells[0] + 2) + 1)
    firsts = np.searchsorted(rows, slabs * flat_strides(body)[0])
    return voxels.Entries(firsts, rows.astype(np.uint32), columns.astype(np.uint32), values)
