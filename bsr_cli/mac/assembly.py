"""The blocks A, B and C of the mixed system.

The stress is σ = 2ε − (div u) I + q I, so A is the matrix of the energy

    Σ cells (2 Σₖ εₖₖ² − (div u)²)  +  Σ edges γₖₗ²,      γₖₗ = ∂ₗuₖ + ∂ₖuₗ,

each term times its control volume. An edge on a wall is left out where its shear stress is given.
Summed by parts, that is the vector Laplacian plus terms on the walls that are free along their
normal. Without such walls, A is the paper's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.axis import Matrix, axes_of, diagonal, from_parts, tensor, volumes
from bsr_cli.model.arrays import Array, along
from bsr_cli.model.body import Body


@dataclass(frozen=True)
class Blocks:
    laplacians: list[Matrix]  # one for each displacement component
    surface: Matrix | None  # what A has besides them
    divergence: Matrix  # B
    compliance: Matrix  # C

    def stiffness(self) -> Matrix:
        """A"""
        laplacian = sp.block_diag(self.laplacians, format="csr")
        return laplacian if self.surface is None else laplacian + self.surface

    def matrix(self) -> Matrix:
        a, b, c = self.stiffness(), self.divergence, self.compliance
        return sp.block_array([[a, b.T.tocsr()], [b, -c]], format="csr")


class Product:
    """x → L x, with the Laplacian as Gᵀ W G, so that it takes differences first.

    Those are nearly exact. The rounding in a plain row would act as a force of ε u/h², which on
    flat cells leaves a large error in the pressure.
    """

    def __init__(self, blocks: Blocks) -> None:
        laplacian = sp.block_diag(blocks.laplacians, format="csr")
        links = sp.triu(laplacian, 1, format="coo")
        numbers, shape = (
            np.arange(links.nnz, dtype=np.int32),
            (links.nnz, sum(blocks.divergence.shape)),
        )
        self._differences = from_parts(
            shape, [(numbers, links.row, 1.0), (numbers, links.col, -1.0)]
        ).tocsr()
        self._weights = -links.data
        to_walls = laplacian.sum(axis=1)
        to_walls[np.abs(to_walls) < 1e-14 * laplacian.diagonal()] = 0
        self._rest = replace(blocks, laplacians=[diagonal(to_walls)]).matrix()

    def __call__(self, x: Array) -> Array:
        return self._rest @ x + self._differences.T @ (self._weights * (self._differences @ x))


def assemble(body: Body) -> Blocks:
    components = range(body.grid.dim)
    return Blocks(
        [laplacian(body, component) for component in components],
        None if body.is_sealed else surface_terms(body),
        sp.hstack([derivative(body, component) for component in components], format="csr"),
        sp.diags_array(body.compliance * volumes(body, body.grid.dim).ravel(), format="csr"),
    )


def laplacian(body: Body, component: int) -> Matrix:
    """−Δ on one displacement component."""
    axes = axes_of(body, component)
    return sum(
        tensor(axis.stiffness() if axis is across else axis.mass for axis in axes)
        for across in axes
    )


def surface_terms(body: Body) -> Matrix:
    components = range(body.grid.dim)
    blocks = [
        [-_unsheared(body, k) if k == m else _coupling(body, k, m) for m in components]
        for k in components
    ]
    return sp.block_array(blocks, format="csr")


def sheared(body: Body, k: int, m: int) -> Array:
    """For each face along axis k, 1 if its edges keep γₖₘ in the energy, and else 0."""
    kept = np.ones(body.grid.cells[k] + 1)
    kept[[0, -1]] = [end in ("held", "periodic") for end in body.ends(m, k)]
    return kept


def _unsheared(body: Body, k: int) -> Matrix:
    """The Laplacian's (∂ₘuₖ)² on the edges that are left out."""
    axes, terms = axes_of(body, k), []
    for m in set(range(body.grid.dim)) - {k}:
        factors = [axis.mass for axis in axes]
        factors[k] = diagonal(axes[k].weights * (1 - sheared(body, k, m)[axes[k].unknown]))
        factors[m] = axes[m].stiffness()
        terms.append(tensor(factors))
    return sum(terms)


def _coupling(body: Body, k: int, m: int) -> Matrix:
    """∂ₘuₖ ∂ₖuₘ from the edges, less εₖₖ εₘₘ from the cells. They cancel where both are kept."""
    own, other = axes_of(body, k)[k], axes_of(body, m)[m]
    in_cells = [axis.mass for axis in axes_of(body, body.grid.dim)]
    in_cells[k], in_cells[m] = own.difference().T, other.difference()
    on_edges = list(in_cells)
    on_edges[k] = diagonal(sheared(body, k, m)[own.unknown]) @ in_cells[k]
    on_edges[m] = in_cells[m] @ diagonal(sheared(body, m, k)[other.unknown])
    return tensor(on_edges) - tensor(in_cells)


def derivative(body: Body, component: int) -> Matrix:
    """One component's term of the divergence."""
    axes = axes_of(body, component)
    return tensor(axis.difference() if axis.on_faces else axis.mass for axis in axes)


def join(fields: Sequence[Array]) -> Array:
    """The fields' unknowns as one vector, in the order of the matrix."""
    return np.concatenate([field.ravel() for field in fields])


def split(vector: Array, body: Body) -> list[Array]:
    """Views of each field's unknowns in a vector."""
    parts = np.split(vector, np.cumsum([math.prod(shape) for shape in body.shapes[:-1]]))
    return [part.reshape(shape) for part, shape in zip(parts, body.shapes, strict=True)]


def with_walls(fields: Sequence[Array], body: Body) -> list[Array]:
    """Copies of the fields on all faces: zero on a held wall, and equal on periodic ones."""
    whole: list[Array] = [np.zeros(body.grid.shape(field)) for field in range(len(fields))]
    for field, values in enumerate(fields):
        body.unknown_part(whole[field], field)[...] = values
    for k in body.sides.periodic:
        whole[k][along(k, 0)] = whole[k][along(k, -1)]
    return whole
