"""The first aggregates: face-connected cells of like stiffness, within a block of the grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import Matrix, Numbers, beside_faces
from bsr_cli.model.body import Body
from bsr_cli.support.arrays import Array, Mask, along, both_sides, broadcast_along

# From the solid cells, and for each axis their links to the cell before, to labels and their count
Labelling = Callable[[Mask, Mask], tuple[Numbers, int]]

_BLOCK = 4  # cells along an axis; half as many where they are far wider than along another
_LIKE = 10  # the most by which μ differs between linked cells


class Blocks:
    """The blocks of a grid, and those that are 2ⁿ times as wide."""

    def __init__(self, body: Body) -> None:
        self.grid, spacing = body.grid, body.spacing
        self.sizes = np.where(spacing < 1.5 * spacing.min(), _BLOCK, _BLOCK // 2)
        self.offsets = [  # of each cell's centre from its block's, along each axis
            x - self._centres(axis, np.arange(len(x)) // self.sizes[axis], 1)
            for axis, x in enumerate(self.grid.centres)
        ]

    def centres(self, places: NDArray[np.intp], span: int) -> Array:
        """Return the centres of blocks that are `span` times as wide, with a row for each."""
        return np.transpose([self._centres(axis, each, span) for axis, each in enumerate(places.T)])

    def radius(self, span: int) -> float:
        widths = self.sizes * span * np.divide(self.grid.size, self.grid.cells)
        return float(np.minimum(widths, self.grid.size).max() / 2)

    def _centres(self, axis: int, numbers: NDArray[np.intp], span: int) -> Array:
        nodes, width = self.grid.nodes[axis], span * self.sizes[axis]
        return (nodes[numbers * width] + nodes.take((numbers + 1) * width, mode="clip")) / 2


class Aggregates:
    """The aggregates of a body, numbered by their first cells. `places` has their blocks."""

    def __init__(self, body: Body, labelling: Labelling) -> None:
        self.blocks, cells = Blocks(body), body.grid.cells
        solid = np.ones(cells, bool) if body.solid is None else body.solid
        shear = np.broadcast_to(np.asarray(body.shear, np.float32), cells)
        links = np.zeros((len(cells), *cells), bool)
        for axis, size in enumerate(self.blocks.sizes):
            (before, behind), linked = (
                both_sides(shear, axis),
                links[axis][along(axis, slice(1, None))],
            )
            np.less(np.maximum(before, behind), _LIKE * np.minimum(before, behind), out=linked)
            linked &= np.logical_and(*both_sides(solid, axis))
            linked &= broadcast_along(np.arange(1, cells[axis]) % size > 0, axis, len(cells))
        labels, self.count = labelling(solid, links)
        # Only a cell without a link can be the first of its aggregate.
        starts = np.flatnonzero(solid & ~links.any(axis=0))
        firsts = starts[np.unique(labels.take(starts), return_index=True)[1]]
        self.places = np.transpose(np.unravel_index(firsts, cells)) // self.blocks.sizes
        self._owners = [_owners(body, shear, labels, k) for k in range(len(cells))]

    def take_owners(self) -> list[Numbers]:
        """Hand over the aggregate of each component's unknowns, or −1 in a void."""
        owners, self._owners = self._owners, []
        return owners

    def prolongation(self, components: Any, index: Any, owners: Numbers) -> Matrix:
        """Return the rows of P for some faces. Across its own axis, a face has its cell's index."""
        dim = len(index)
        size = dim * (dim + 1) // 2
        columns, values = np.tile(size * owners.astype(np.intp), (dim, 1)), np.ones(index.shape)
        for m, offsets in enumerate(self.blocks.offsets):
            is_own = components == m
            columns[m] += np.where(is_own, m, dim + components + m - 1)
            levers = offsets.take(index[m], mode="clip") * np.sign(components - m)
            values[m] = np.where(is_own, 1, levers)
        kept = np.flatnonzero(owners >= 0)
        places = np.tile(kept, dim), columns[:, kept].ravel()
        return sp.csr_array((values[:, kept].ravel(), places), (len(owners), size * self.count))


def _owners(body: Body, shear: Array, labels: Any, k: int) -> Any:
    """A face goes with its stiffer cell."""
    (low, high), (before, behind) = (beside_faces(each, k, body) for each in (shear, labels))
    owners: Any = np.where(high > low, behind, before)
    return body.unknown_part(owners, k)
