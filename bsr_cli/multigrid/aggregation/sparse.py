"""Aggregation multigrid in sparse matrices, of which `compiled.py` is the twin."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.assembly import MixedOperator, compliances, join, places_of
from bsr_cli.mac.axis import Numbers, volumes
from bsr_cli.mac.strain import strain_matrices
from bsr_cli.model.body import Body
from bsr_cli.multigrid.aggregation.cells import Aggregates
from bsr_cli.multigrid.aggregation.hierarchy import SolidSystem
from bsr_cli.multigrid.aggregation.levels import Backend, Colours, Products
from bsr_cli.multigrid.aggregation.nodes import BlockMatrix, Picked
from bsr_cli.multigrid.aggregation.pressure import Pockets, local_gains
from bsr_cli.multigrid.level import SparseSystem
from bsr_cli.multigrid.lu import SparseLU
from bsr_cli.support.arrays import Array, Mask, Real


class SparseProducts(Products):
    def __init__(self, matrix: BlockMatrix, _: Colours) -> None:
        whole = matrix.to_sparse()
        self._matrices = whole, whole.T.tocsr()

    def subtract(self, b: Array | None, x: Array, transposed: bool = False) -> Array:
        product = (self._matrices[transposed] @ x.ravel()).reshape(-1, x.shape[1])
        return np.asarray(-product if b is None else b - product)

    def substitute(self, b: Array, transposed: bool = False) -> Array:
        return self._factors[transposed].solve(b.ravel()).reshape(b.shape)

    @cached_property
    def _factors(self) -> list[SparseLU]:
        triangles = (sp.csc_array(m + sp.eye_array(m.shape[0])) for m in self._matrices)
        return [SparseLU(each, permc_spec="NATURAL", diag_pivot_thresh=0) for each in triangles]


class SparseSolidSystem(SparseSystem, SolidSystem):
    def __init__(self, body: Body) -> None:
        super().__init__(MixedOperator(body))
        self.aggregates = Aggregates(body, _components)
        owners, dim = np.concatenate(self.aggregates.take_owners(), axis=None), body.grid.dim
        self._faces, self._is_mixed = len(owners), not body.is_far_from_locking
        components = np.repeat(range(dim), list(map(math.prod, body.shapes[:-1])))
        index = places_of(body)[: self._faces].T
        self._p = self.aggregates.prolongation(components, index, owners)
        self._volumes = volumes(body, dim).ravel()
        self._shear = np.broadcast_to(body.without_voids(body.shear), body.grid.cells).ravel()
        self._is_solid = np.append(owners >= 0, self._shear > 0)
        self._bulk = self._shear  # λ + μ in the cycle
        if not self._is_mixed:
            self._bulk = (self._shear > 0) * self._volumes / compliances(body).ravel()
        # With W = 2μ on the stretches, and λ on a last set of rows for div u, W is diagonal.
        strains, moduli = strain_matrices(body, without_voids=True)
        cells = len(self._volumes)
        weights = [*[2 * self._shear * self._volumes] * dim, moduli.diagonal()[dim * cells :]]
        weights.append((self._bulk - self._shear) * self._volumes)
        self._dilation = sp.diags_array(1 / self._volumes) @ self.operator.B
        self._strains = sp.vstack([strains, self._dilation], format="csr")
        self._moduli = np.concatenate(weights)

    @staticmethod
    def multiply(left: Picked, right: Picked) -> Array:
        return left[0][left[1]] @ right[0][right[1]]

    def prepare_cycle(self, real: Real) -> Backend:
        sizes = abs(self._strains)
        sums = sizes.T @ (np.maximum(self._moduli, 0) * (sizes @ np.ones(self._faces)))
        self._scale = 1 / np.where(sums > 0, sums, np.inf)
        if self._is_mixed:
            self._gains, self._pockets = local_gains(self.body).ravel(), Pockets(self.body)
        return SparseProducts

    def _times(self, u: Array) -> Array:
        return self._strains.T @ (self._moduli * (self._strains @ u))

    def residual(self, x: Array | None, b: Array) -> Array:
        assert x is not None
        (u, q), (f, g) = np.split(x, [self._faces]), np.split(b, [self._faces])
        dilation = self._dilation @ u
        if not self._is_mixed:
            q[:] = self._bulk * (dilation - g / self._volumes)
        forces = f - self._times(u) - self.operator.B.T @ (q - self._bulk * dilation)
        rows = [forces, g - self._volumes * dilation + self.operator.C @ q]
        return (join(rows) * self._is_solid)[: None if self._is_mixed else self._faces]

    def image(self, z: Array) -> Array:
        return self.residual(z, self.zeros()) if self._is_mixed else -self._times(z)

    def as_iterate(self, z: Array) -> Array:
        return z if self._is_mixed else np.append(z, self._bulk * (self._dilation @ z))

    def fields(self, vector: Array) -> list[Array]:
        shapes = self.body.shapes[: None if len(vector) > self._faces else -1]
        parts = np.split(vector, np.cumsum(list(map(math.prod, shapes[:-1]))))
        return list(map(np.reshape, parts, shapes))

    def pack(self, fields: Sequence[Array]) -> Array:
        return join(fields) * self._is_solid

    def galerkin(self) -> BlockMatrix:
        strains = self._strains @ self._p
        product = strains.T @ (sp.diags_array(self._moduli) @ strains)
        return BlockMatrix.halved(product, self._p.shape[1] // self.aggregates.count)

    def start_smoothing(self, residual: Array, gain: float) -> tuple[Array, Array]:
        loads = residual.copy()
        if self._is_mixed:
            loads[self._faces :] *= self._gains
            self._pockets.add(self.fields(loads)[-1], self.fields(residual)[-1])
            loads[self._faces :] /= self._volumes
            loads[: self._faces] += self.operator.B.T @ loads[self._faces :]
        return gain * self._scale * loads[: self._faces], loads

    def smooth(self, x: Array, loads: Array, gain: float) -> Array:
        return x + gain * self._scale * (loads[: self._faces] - self._times(x))

    def restrict_residual(self, x: Array, loads: Array) -> Array:
        sums = self._p.T @ (loads[: self._faces] - self._times(x))
        return sums.reshape(self.aggregates.count, -1)

    def add_motions(self, x: Array, motions: Array) -> None:
        x += self._p @ motions.ravel()

    def with_pressure(self, x: Array, loads: Array) -> Array:
        if not self._is_mixed:
            return x
        return np.append(x, self._shear * (self._dilation @ x) - loads[self._faces :])


def _components(solid: Mask, links: Mask) -> tuple[Numbers, int]:
    numbers = np.cumsum(solid).reshape(solid.shape) - 1
    pairs = [
        (numbers[linked], np.roll(numbers, 1, axis)[linked]) for axis, linked in enumerate(links)
    ]
    ends = np.hstack(pairs)
    graph = sp.coo_array((np.ones(ends.shape[1]), tuple(ends)), (numbers.max() + 1,) * 2)
    count, labels = sp.csgraph.connected_components(graph, directed=False)
    return np.where(solid, labels[numbers], -1), count
