"""The matrix L = [A Bᵀ; B −C] of the mixed system, and the order of its unknowns.

A = Sᵀ V W S, as `strain.py` has them. For one material, summing by parts turns that into the vector
Laplacian, plus terms on the walls that are free along their normal. Without such walls it is the
paper's A, and is built in that shorter way.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import Axis, Matrix, average, axes_of, diagonal, kron, volumes
from bsr_cli.mac.strain import strain_matrices
from bsr_cli.model.body import Body
from bsr_cli.support.arrays import Array, along


class MixedOperator:
    """The blocks of L on one body. Each is assembled when it is first asked for."""

    def __init__(self, body: Body) -> None:
        self.body, self._components = body, range(body.grid.dim)

    @cached_property
    def A(self) -> Matrix:
        if self.body.medium:
            strains, moduli = self._strain_matrices
            return (strains.T @ (moduli @ strains)).tocsr()
        laplacian = sp.block_diag(self.laplacians, format="csr")
        return laplacian if self.surface_terms is None else laplacian + self.surface_terms

    @cached_property
    def B(self) -> Matrix:
        def factor(axis: Axis) -> Matrix:
            return axis.difference(axis.mean_width) if axis.on_faces else axis.mass

        terms = [kron(map(factor, axes_of(self.body, k))) for k in self._components]
        return sp.hstack(terms, format="csr")

    @cached_property
    def C(self) -> Matrix:
        return sp.diags_array(compliances(self.body).ravel(), format="csr")

    @property
    def matrix(self) -> Matrix:
        return sp.block_array([[self.A, self.B.T.tocsr()], [self.B, -self.C]], format="csr")

    @cached_property
    def laplacians(self) -> list[Matrix]:
        """The matrices of −Δ, one for each component."""
        return [laplacian(self.body, k) for k in self._components]

    @cached_property
    def surface_terms(self) -> Matrix | None:
        """What A has for one material besides the Laplacians, or None if no wall is open."""
        if self.body.is_enclosed:
            return None
        faces = [np.zeros(shape) for shape in self.body.shapes[:-1]]
        for wall in self.body.sides.open_walls:
            faces[wall[0]][along(*wall)] = 1
        # Each term has a face of an open wall for its row or its column.
        on_walls, (strains, moduli) = diagonal(join(faces)).tocsr(), self._strain_matrices
        rows = (strains @ on_walls).T @ moduli @ strains - on_walls @ sp.block_diag(self.laplacians)
        return sp.csr_array(rows + rows.T - rows @ on_walls)

    def diagonal_blocks(self) -> list[Matrix]:
        """Return the block of A that couples each component to itself."""
        if self.body.is_enclosed and not self.body.medium:
            return self.laplacians
        return self._blocks_of_a()

    def _blocks_of_a(self) -> list[Matrix]:
        ends = np.cumsum([0, *map(math.prod, self.body.shapes[:-1])])
        return [self.A[first:stop, first:stop] for first, stop in pairwise(ends)]

    def __matmul__(self, x: Array) -> Array:
        """Return L x, with the strains taken first.

        Those are nearly exact. The rounding in a plain row would act as a force of ε u/h², which
        on flat cells, or beside a stiff phase, leaves a large error.
        """
        (strains, moduli), (forces, gradient) = self._strain_matrices, self._transposes
        u, q = x[: gradient.shape[0]], x[gradient.shape[0] :]
        return join([forces @ (moduli @ (strains @ u)) + gradient @ q, self.B @ u - self.C @ q])

    @cached_property
    def _transposes(self) -> tuple[Matrix, Matrix]:
        """Sᵀ and Bᵀ, which on a small grid take longer to make than to apply."""
        return self._strain_matrices[0].T, self.B.T

    @cached_property
    def _strain_matrices(self) -> tuple[Matrix, Matrix]:
        return strain_matrices(self.body)


class GalerkinOperator(MixedOperator):
    """The product R L P, which acts on a coarse body's unknowns but does not discretise it."""

    def __init__(self, body: Body, product: Matrix) -> None:
        super().__init__(body)
        self._product, n = product, body.unknowns - math.prod(body.grid.cells)
        self.A, self.B, self.C = product[:n, :n], product[n:, :n], -product[n:, n:]

    def diagonal_blocks(self) -> list[Matrix]:
        return self._blocks_of_a()

    def __matmul__(self, x: Array) -> Array:
        return np.asarray(self._product @ x)


def laplacian(body: Body, component: int) -> Matrix:
    """Return −Δ on one component of the displacement."""
    axes = axes_of(body, component)
    return kron(*([a.stiffness if a is across else a.mass for a in axes] for across in axes))


def compliances(body: Body) -> Array:
    """Return the diagonal of C, shaped like the cells."""
    return volumes(body, body.grid.dim) * body.cell_compliance


def pressure_weights(body: Body) -> Array | float:
    """Return the compliance over its mean, by which the cells share a change of volume."""
    return body.cell_compliance / body.compliance if body.compliance else 1.0


def mean_pressure(q: Array, body: Body) -> float:
    """Return the mean of q that the flux through the walls of an enclosed body decides."""
    return average(q * pressure_weights(body) if body.medium else q, body)


def join(fields: Sequence[Array]) -> Array:
    """Return the fields' unknowns as one vector, in the order of the matrix."""
    return np.concatenate([field.ravel() for field in fields])


def split(vector: Array, body: Body) -> list[Array]:
    """Return views of each field's unknowns in a vector."""
    parts = np.split(vector, np.cumsum([math.prod(shape) for shape in body.shapes[:-1]]))
    return [part.reshape(shape) for part, shape in zip(parts, body.shapes, strict=True)]


def places_of(body: Body) -> NDArray[np.intp]:
    """Return the index of each unknown in its own field's array, with one row an unknown."""
    return np.vstack([np.indices(shape).reshape(len(shape), -1).T for shape in body.shapes])


def with_walls(fields: Sequence[Array], body: Body) -> list[Array]:
    """Return copies of the fields on all faces: zero on a held wall, and equal on periodic ones."""
    whole: list[Array] = [np.zeros(body.grid.shape(field)) for field in range(len(fields))]
    for field, values in enumerate(fields):
        body.unknown_part(whole[field], field)[...] = values
    for k in body.sides.periodic:
        whole[k][along(k, 0)] = whole[k][along(k, -1)]
    return whole
