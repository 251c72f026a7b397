"""The blocks A, B and C of the mixed system.

The stress is σ = 2ε − (div u) I + q I, so A is the matrix of the energy

    Σ cells (2 Σₖ εₖₖ² − (div u)²)  +  Σ edges γₖₗ²,      γₖₗ = ∂ₗuₖ + ∂ₖuₗ,

each term times its control volume. An edge on a wall is left out where its shear stress is given.
Summed by parts, that is the vector Laplacian plus terms on the walls that are free along their
normal. Without such walls, A is the paper's. `energy.py` has A for a material that varies.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.axis import (
    Matrix,
    average,
    axes_of,
    diagonal,
    from_parts,
    sheared,
    tensor,
    volumes,
)
from bsr_cli.mac.strain import moduli, strains
from bsr_cli.model.body import Body
from bsr_cli.support.arrays import Array, along


@dataclass(frozen=True)
class Blocks:
    laplacians: list[Matrix]  # one for each displacement component, on the diagonal of A
    surface: Matrix | None  # what A has besides them
    divergence: Matrix  # B
    compliance: Matrix  # C
    factors: tuple[Matrix, Matrix] | None = None  # S and W, if A was found as Sᵀ W S

    def stiffness(self) -> Matrix:
        """A"""
        laplacian = sp.block_diag(self.laplacians, format="csr")
        return laplacian if self.surface is None else laplacian + self.surface

    def matrix(self) -> Matrix:
        a, b, c = self.stiffness(), self.divergence, self.compliance
        return sp.block_array([[a, b.T.tocsr()], [b, -c]], format="csr")


class Product:
    """x → L x, with A as Sᵀ W S and a rest, so that it takes differences first.

    Those are nearly exact. The rounding in a plain row would act as a force of ε u/h², which on
    flat cells, or beside a stiff phase, leaves a large error.
    """

    def __init__(self, blocks: Blocks) -> None:
        self._faces = faces = blocks.divergence.shape[1]
        if blocks.factors:
            self._strains, self._moduli = blocks.factors
            self._rest = replace(
                blocks, laplacians=[sp.csr_array((faces, faces))], surface=None
            ).matrix()
            return
        laplacian = sp.block_diag(blocks.laplacians, format="csr")
        links = sp.triu(laplacian, 1, format="coo")
        numbers = np.arange(links.nnz, dtype=np.int32)
        parts = [(numbers, links.row, 1.0), (numbers, links.col, -1.0)]
        self._strains = from_parts((links.nnz, faces), parts).tocsr()
        self._moduli = sp.diags_array(-links.data)
        to_walls = laplacian.sum(axis=1)
        to_walls[np.abs(to_walls) < 1e-14 * laplacian.diagonal()] = 0
        self._rest = replace(blocks, laplacians=[diagonal(to_walls)]).matrix()

    def __call__(self, x: Array) -> Array:
        product: Array = self._rest @ x
        product[: self._faces] += self._strains.T @ (
            self._moduli @ (self._strains @ x[: self._faces])
        )
        return product


def assemble(body: Body) -> Blocks:
    components = range(body.grid.dim)
    divergence = sp.hstack([derivative(body, k) for k in components], format="csr")
    compliance = sp.diags_array(compliances(body).ravel(), format="csr")
    if body.medium is None:
        surface = None if body.is_enclosed else surface_terms(body)
        return Blocks([laplacian(body, k) for k in components], surface, divergence, compliance)
    s, w = strains(body), moduli(body)
    a = (s.T @ (w @ s)).tocsr()
    own = [a[part, part] for part in component_slices(body)]
    return Blocks(own, a - sp.block_diag(own, format="csr"), divergence, compliance, (s, w))


def component_slices(body: Body) -> list[slice]:
    """The rows of each displacement component."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *map(math.prod, body.shapes[:-1])]))]


def compliances(body: Body) -> Array:
    """The diagonal of C."""
    return volumes(body, body.grid.dim) * (body.medium or body).compliance


def mean_pressure(q: Array, body: Body) -> float:
    """The mean that the flux through the walls of a sealed body decides: that weighted by C."""
    if body.medium and body.compliance:
        return average(q * body.medium.compliance, body) / body.compliance
    return average(q, body)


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
