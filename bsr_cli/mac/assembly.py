"""The blocks A, B and C of the mixed system."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.axis import Matrix, axes_of, tensor, volumes
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid


@dataclass(frozen=True)
class Blocks:
    laplacians: list[Matrix]  # A, one for each displacement component
    divergence: Matrix  # B
    compliance: Matrix  # C

    def matrix(self) -> Matrix:
        a, b, c = sp.block_diag(self.laplacians, format="csr"), self.divergence, self.compliance
        return sp.block_array([[a, b.T.tocsr()], [b, -c]], format="csr")


def assemble(body: Body) -> Blocks:
    grid = body.grid
    components = range(grid.dim)
    return Blocks(
        [laplacian(grid, component) for component in components],
        sp.hstack([derivative(grid, component) for component in components], format="csr"),
        sp.diags_array(body.compliance * volumes(grid, grid.dim).ravel(), format="csr"),
    )


def laplacian(grid: Grid, component: int) -> Matrix:
    """−Δ on one displacement component."""
    axes = axes_of(grid, component)
    return sum(
        tensor(axis.stiffness() if axis is across else axis.mass() for axis in axes)
        for across in axes
    )


def derivative(grid: Grid, component: int) -> Matrix:
    """One component's term of the divergence."""
    axes = axes_of(grid, component)
    return tensor(axis.difference() if axis.on_faces else axis.mass() for axis in axes)


def join(fields: Sequence[Array]) -> Array:
    """The fields' unknowns as one vector, in the order of the matrix."""
    return np.concatenate([field.ravel() for field in fields])


def split(vector: Array, grid: Grid) -> list[Array]:
    """Views of each field's unknowns in a vector."""
    shapes = [grid.interior_shape(field) for field in range(grid.dim + 1)]
    parts = np.split(vector, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def pad_walls(fields: Sequence[Array]) -> list[Array]:
    """Copies of the fields with zeros on their wall faces."""
    return [
        np.pad(values, [(int(axis == field),) * 2 for axis in range(values.ndim)])
        for field, values in enumerate(fields)
    ]
