"""A for a material that varies, as Sᵀ W S: the strains S, and the moduli W times the volumes."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.axis import Axis, Matrix, axes_of, diagonal, from_parts, outer, tensor
from bsr_cli.mac.media import kept_edges
from bsr_cli.model.body import Body


def strains(body: Body) -> Matrix:
    """εₖₖ in the cells for each k, and then γₖₘ on the edges for each pair of axes."""
    components = range(body.grid.dim)
    rows = [[_slope(body, k, k) if m == k else None for m in components] for k in components]
    for pair in combinations(components, 2):
        rows.append([_slope(body, k, sum(pair) - k) if k in pair else None for k in components])
    return sp.block_array(rows, format="csr")


def moduli(body: Body) -> Matrix:
    """μ (2 Σₖ εₖₖ² − (div u)²) in the cells, and μₑ γₖₘ² on the edges."""
    assert body.medium
    dim, cells = body.grid.dim, axes_of(body, body.grid.dim)
    in_cells = diagonal((body.medium.shear * outer(axis.shares for axis in cells)).ravel())
    blocks = [sp.kron(2 * np.eye(dim) - 1, in_cells)]
    for k, m in combinations(range(dim), 2):
        volumes = outer(axes_of(body, a if a in (k, m) else dim)[a].shares for a in range(dim))
        blocks.append(diagonal((kept_edges(body, k, m) * volumes).ravel()))
    return sp.block_diag(blocks, format="csr")


def _slope(body: Body, k: int, m: int) -> Matrix:
    """∂ₘuₖ, in the cells if m = k, and else on all edges."""
    axes = axes_of(body, k)
    return tensor(_differences(axis) if a == m else _spread(axis) for a, axis in enumerate(axes))


def _differences(axis: Axis) -> Matrix:
    gaps, rows = axis.gaps.copy(), np.arange(len(axis.gaps), dtype=np.int32)
    if axis.is_periodic and not axis.on_faces:  # both walls see the whole gap across them
        gaps[[0, -1]] = gaps[0] + gaps[-1]
    parts = [(rows, axis.numbers[1:], 1 / gaps), (rows, axis.numbers[:-1], -1 / gaps)]
    return from_parts((len(rows), axis.count), parts)


def _spread(axis: Axis) -> Matrix:
    """From the unknowns to all faces, or to the cells."""
    numbers = axis.numbers if axis.on_faces else axis.numbers[1:-1]
    rows = np.arange(len(numbers), dtype=np.int32)
    return from_parts((len(rows), axis.count), [(rows, numbers, 1.0)])
