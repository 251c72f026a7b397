"""Aggregation multigrid in kernels, whose finest level has no matrix."""

import math
import mmap
import weakref
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from bsr_cli.kernels import aggregates as coarse_kernels
from bsr_cli.kernels import voxels
from bsr_cli.kernels.strips import by_axis, strip_cuts, zero_vector
from bsr_cli.kernels.workers import share_out
from bsr_cli.mac.axis import Numbers
from bsr_cli.model.body import Body
from bsr_cli.multigrid.aggregation import tables
from bsr_cli.multigrid.aggregation.cells import Aggregates
from bsr_cli.multigrid.aggregation.hierarchy import SolidSystem
from bsr_cli.multigrid.aggregation.levels import Backend
from bsr_cli.multigrid.aggregation.nodes import BlockMatrix, Integers
from bsr_cli.multigrid.aggregation.pressure import Pockets, local_gains
from bsr_cli.multigrid.aggregation.products import (
    CompiledProducts,
    compiled_multiply,
    first_galerkin,
)
from bsr_cli.multigrid.compiled.layout import KernelAlgebra
from bsr_cli.support.arrays import Array, Mask, Real, along, is_zero
from bsr_cli.support.threads import side_by_side


class CompiledSolidSystem(KernelAlgebra, SolidSystem):
    """x and b are in double precision, and residuals and corrections in the cycle's."""

    multiply = staticmethod(compiled_multiply)

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        self.aggregates, self._exact = side_by_side(
            partial(Aggregates, body, _components), partial(tables.VoxelOperator.of, self)
        )
        self._dim, self._is_mixed = body.grid.dim, not body.is_far_from_locking
        self._fields, self._unused = self._dim + self._is_mixed, list[Array]()
        self._owners = zero_vector(body.grid.cells, np.int32, self._dim)
        self._owners[...] = -1
        for k, owners in enumerate(self.aggregates.take_owners()):
            self.fields(self._owners)[k][...] = owners

    def prepare_cycle(self, real: Real) -> Backend:
        self.use_precision(real, self._fields)
        self._rounded, body = self._exact.astype(real), self.body
        self._scale = self._inverse_sums()
        self._parts = self._restriction_parts()
        if self._is_mixed:
            self._gains = self.coefficients([local_gains(body)], real)[0]
            self._pockets = Pockets(body)
            self._loads = zero_vector(body.grid.cells, real)
        return partial(CompiledProducts, real)

    def zero_loads(self) -> Array:
        """Loads often lie beside two walls alone. In small pages, the rest takes no memory."""
        shape = self._dim + 1, *self._owners.shape[1:]
        pages = mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY)
        return np.frombuffer(pages).reshape(shape)

    def pack(self, fields: Sequence[Array]) -> Array:
        vector = self.zeros()
        solid = [*self._scale, self._exact.kernel.shear.reshape(vector.shape[1:])]
        for k, (view, values) in enumerate(zip(self.fields(vector), fields, strict=True)):
            if not is_zero(values):
                view[...] = values
                vector[k] *= solid[k] > 0
        return self._wrapped(vector)

    def residual(self, x: Array, b: Array) -> Array:
        out, pressure = self._vector(zeroed=True), voxels.UNKNOWN
        if not self._is_mixed:
            pressure = voxels.RECOVERED
            self._wrapped(b[-1:])  # the pressure in a periodic image needs its load
        self._exact.update(out, x, b, self._scale, 0, pressure)
        return out

    def image(self, z: Array) -> Array:
        pressure = voxels.UNKNOWN if self._is_mixed else voxels.ELIMINATED
        self._rounded.update(out := self._vector(zeroed=True), z, z[:0], self._scale, 0, pressure)
        return out

    def as_iterate(self, z: Array) -> Array:
        x = self.zeros()
        x[: len(z)] = z
        if not self._is_mixed:
            self.residual(x, self.zeros())
        return x

    def kept(self, x: Array, unused: Array | None) -> Array:
        copy = self.zero_loads() if unused is None else unused
        copy[: self._fields] = x[: self._fields]  # an eliminated pressure is left untouched
        return copy

    def movement(self, kept: Array, x: Array) -> Array:
        self.release_work_space()
        kept[: self._fields] -= x[: self._fields]
        if not self._is_mixed:
            self.residual(kept, self.zero_loads())
        return kept

    def galerkin(self) -> BlockMatrix:
        return first_galerkin(self._exact, self._wrapped(self._owners.copy()), self.aggregates)

    def start_smoothing(self, residual: Array, gain: float) -> tuple[Array, Array]:
        x, loads, pressure = self._vector(), residual, residual[0, :0]
        if self._is_mixed:
            loads = self._loads
            np.multiply(self._gains, residual[-1], out=loads[-1])
            self._pockets.add(self.fields(loads)[-1], self.fields(residual)[-1])
            pressure = self._wrapped(loads[-1:])
        job = self._rounded.job(x, x, residual, self._scale, gain, voxels.ELIMINATED)
        arguments = job, _flat(loads), pressure.ravel(), self._rounded.kernel.geometry
        share_out(voxels.start_smoothing, self._rounded.strips, *arguments)
        return self._wrapped(x), loads

    def smooth(self, x: Array, loads: Array, gain: float) -> Array:
        out = self._vector()
        self._rounded.update(out, x, loads, self._scale, gain, voxels.ELIMINATED)
        return self._wrapped(out)

    def restrict_residual(self, x: Array, loads: Array) -> Array:
        residual = self._vector()
        self._rounded.update(residual, x, loads, self._scale[:0], 0, voxels.ELIMINATED)
        sums = np.zeros((self.aggregates.count, self._dim * (self._dim + 1) // 2))
        arguments = sums, _flat(residual), _flat(self._owners), self._exact.kernel.geometry
        share_out(coarse_kernels.restrict, self._parts, *arguments)
        return sums

    def add_motions(self, x: Array, motions: Array) -> None:
        slabs = [(strip.first, strip.last) for strip in self._rounded.strips]
        arguments = _flat(x), motions, _flat(self._owners), self._exact.kernel.geometry
        share_out(coarse_kernels.prolong, slabs, *arguments)
        self._wrapped(x)

    def with_pressure(self, x: Array, loads: Array) -> Array:
        if self._is_mixed:
            arguments = _flat(x), loads[-1].ravel(), self._rounded.kernel
            share_out(voxels.finish_pressure, self._rounded.strips, *arguments)
            self._wrapped(x[-1:])
        return x

    def release_work_space(self) -> None:
        self._unused.clear()

    def _vector(self, zeroed: bool = False) -> Array:
        """Return a vector to overwrite: one that was dropped, since fresh memory is slow.

        Unless it is `zeroed`, it may have old periodic images.
        """
        unused = self._unused
        if not unused:
            unused.append(zero_vector(self.grid.cells, self._real, self._fields))
        memory = unused.pop()
        for axis in self.body.sides.periodic if zeroed else ():
            by_axis(memory, self.grid.cells)[
                along(axis + 1, slice(None, None, self.grid.cells[axis] + 1))
            ] = 0
        weakref.finalize(vector := memory.view(), unused.append, memory).atexit = False
        return vector

    def _wrapped(self, vector: Any) -> Any:
        """Give a vector its periodic images."""
        for axis in self.body.sides.periodic:
            blocks = by_axis(vector, self.grid.cells)
            blocks[along(axis + 1, 0)] = blocks[along(axis + 1, -2)]
            blocks[along(axis + 1, -1)] = blocks[along(axis + 1, 1)]
        return vector

    def _inverse_sums(self) -> Array:
        """Return D⁻¹. On a chequerboard of signs no terms of a row of A cancel, if λ ≥ 0."""
        cells = self.grid.cells
        is_unknown, sums = (zero_vector(cells, self._real, self._dim) for _ in range(2))
        signs = np.greater_equal(self._owners, 0, out=is_unknown).copy()
        blocks = by_axis(self._wrapped(signs), cells)
        for axis in range(self._dim):
            blocks[along(axis + 1, slice(None, None, 2))] *= -1
        operator = self._rounded.without_cancelling()
        operator.update(sums, signs, signs[:0], is_unknown, 0, voxels.ELIMINATED)
        sums = np.abs(sums, out=sums)
        if thin := self._exact.thin:
            sizes = abs(thin.strains)
            sums.ravel()[thin.places] += sizes.T @ sizes.sum(axis=1)
        # Field by field, since a mask for all would stay in memory.
        for field, ones in zip(sums, is_unknown, strict=True):
            np.divide(ones, field, out=field, where=field > 0)
        return sums

    def _restriction_parts(self) -> list[tuple[Integers, int, int]]:
        """Return for each part the slabs of some aggregates' faces, and the range of those."""
        size, count = int(self.aggregates.blocks.sizes[0]), self.grid.cells[0]
        cuts, parts = (
            sorted({-((1 - cut) // size) for cut in strip_cuts(self.grid.cells, tables.PARTS)}),
            [],
        )
        for first, stop in pairwise(cuts):
            slabs = {*range(first * size, min(stop * size, count) + 1), *[count] * (first == 0)}
            low, high = np.searchsorted(self.aggregates.places[:, 0], [first, stop])
            parts.append((np.array(sorted(slabs)), int(low), int(high)))
        return parts


def _flat(vector: Any) -> Any:
    return vector.reshape(len(vector), math.prod(vector.shape[1:]))


def _components(solid: Mask, links: Mask) -> tuple[Numbers, int]:
    labels = np.empty(solid.shape, np.int32)
    strides = np.array(labels.strides) // labels.itemsize
    arguments = labels.ravel(), np.array(solid, order="C").ravel(), _flat(links), strides
    return labels, coarse_kernels.label_components(*arguments)
