"""The coarse operators. A node is an aggregate, and its unknowns are its rigid motions.

A motion is the translations, and then the rotation in each pair of axes, about the centre of the
node's block. The next level joins the nodes of a block twice as wide that can only move together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import Matrix
from bsr_cli.multigrid.aggregation.cells import Aggregates, Blocks
from bsr_cli.support.arrays import Array, Mask

Integers = NDArray[np.intp]
Picked = tuple[Array, Integers]  # blocks, and the index of one for each product
Multiply = Callable[[Picked, Picked], Array]

ROUNDING = 2e-14  # a motion with less of a node's gross stiffness has none
_LEAST_SHARE = 0.02  # of each motion's stiffness, that a node must owe to the one that it joins
_LEAST_REDUCTION = 2.5  # of the nodes from level to level, since a cycle visits the next twice


class BlockMatrix(NamedTuple):
    """A sparse matrix of square blocks. Several may be in one place, and then add up."""

    rows: Integers
    columns: Integers
    blocks: Array
    shape: tuple[int, int]  # in blocks

    @classmethod
    def halved(cls, symmetric: Matrix, size: int) -> Self:
        """Return the M for which M + Mᵀ is this matrix."""
        whole, count = sp.bsr_array(symmetric, blocksize=(size, size)), symmetric.shape[0] // size
        rows = np.repeat(np.arange(count), np.diff(whole.indptr))
        upper = rows <= whole.indices
        rows, columns, blocks = rows[upper], whole.indices[upper], whole.data[upper]
        blocks[rows == columns] /= 2
        return cls(rows, columns, blocks, (count, count))

    def to_sparse(self) -> Matrix:
        order, size = np.argsort(self.rows, kind="stable"), self.blocks.shape[1]
        starts = np.searchsorted(self.rows[order], np.arange(self.shape[0] + 1))
        shape = size * self.shape[0], size * self.shape[1]
        return sp.bsr_array((self.blocks[order], self.columns[order], starts), shape).tocsr()


@dataclass(frozen=True)
class Nodes:
    """The nodes of a level, with the operator diagonal + couplings + couplingsᵀ."""

    diagonal: Array
    couplings: BlockMatrix  # above the diagonal
    gross: Array  # the translational stiffness of each node's first aggregates, each by itself
    places: Integers  # of each node's block
    span: int  # of those blocks, in blocks of the first level
    grid: Blocks
    multiply: Multiply  # as the backend does it

    @classmethod
    def first(cls, half: BlockMatrix, aggregates: Aggregates, multiply: Multiply) -> Self:
        """Return the first aggregates' nodes, whose operator is `half` plus its transpose."""
        (diagonal, couplings), places, grid = _summed(half), aggregates.places, aggregates.blocks
        dim, entries = places.shape[1], np.einsum("nii->ni", diagonal)
        gross = entries[:, :dim].sum(axis=1) + entries[:, dim:].sum(axis=1) / grid.radius(1) ** 2
        return cls(diagonal, couplings, gross, places, 1, grid, multiply)

    @property
    def coupled(self) -> int:
        """The number of nodes that are coupled to another."""
        return int(np.count_nonzero(np.bincount(np.concatenate(self.couplings[:2]))))

    @property
    def centres(self) -> Array:
        return self.grid.centres(self.places, self.span)

    def scales(self) -> Array:
        """Return the gross stiffness of each node in each of its motions."""
        is_rotation = np.arange(self.diagonal.shape[1]) >= self.places.shape[1]
        return np.outer(self.gross, np.where(is_rotation, self.grid.radius(self.span) ** 2, 1))

    def basis(self, blocks: Array | None = None) -> Array:
        """Return each node's motions as columns, orthonormal in its diagonal block or in `blocks`.

        A motion that has no energy, or that the node's faces cannot show, is zero.
        """
        return _orthonormal(self.diagonal if blocks is None else blocks, ROUNDING * self.scales())

    def transformed(self, matrix: BlockMatrix, motions: Array) -> Array:
        """Return each block, between the transpose of its row's motions and its column's."""
        each = np.arange(len(matrix.blocks))
        halves = self.multiply((matrix.blocks, each), (motions, matrix.columns))
        return self.multiply((motions.swapaxes(1, 2), matrix.rows), (halves, each))

    def transposed_product(self, matrix: BlockMatrix, p: BlockMatrix) -> BlockMatrix:
        """Return Mᵀ P, for a P that has one block in each row, in order."""
        each, count = np.arange(len(matrix.blocks)), p.shape[1]
        products = self.multiply((p.blocks.swapaxes(1, 2), matrix.rows), (matrix.blocks, each))
        keys = matrix.columns.astype(np.intp) * count + p.columns[matrix.rows]
        keys, numbers = np.unique(keys, return_inverse=True)
        sums = _totals(numbers, products, len(keys)).swapaxes(1, 2)
        return BlockMatrix(*np.divmod(keys, count), sums, (matrix.shape[1], count))

    def coarser(self) -> tuple[Self, Integers]:
        """Return the next level's nodes, and the one that each of these belongs to."""
        nodes, own, parents = self, self.diagonal, np.arange(len(self.gross))
        share = _LEAST_SHARE
        while nodes.coupled > self.coupled / _LEAST_REDUCTION:
            if nodes.places.any():
                nodes, own = nodes._widened(own)
            else:
                share = share / 8 if share > 1e-8 else -np.inf
                blocks = nodes.couplings.blocks.copy()  # since joining overwrites them
                nodes = replace(nodes, couplings=nodes.couplings._replace(blocks=blocks))
            while (groups := nodes._groups(own, share)) is not None:
                nodes, own, parents = nodes._joined(groups), _totals(groups, own), groups[parents]
        return nodes, parents

    def _widened(self, own: Array) -> tuple[Self, Array]:
        """Return the same nodes in blocks twice as wide, and `own` in their motions too."""
        wider = replace(self, places=self.places // 2, span=2 * self.span)
        shifts = translations(self.centres - wider.centres)
        each, shape = np.arange(len(own)), self.couplings.shape
        diagonals = (BlockMatrix(each, each, blocks, shape) for blocks in (self.diagonal, own))
        diagonal, own = (self.transformed(matrix, shifts) for matrix in diagonals)
        couplings = self.couplings._replace(blocks=self.transformed(self.couplings, shifts))
        return replace(wider, diagonal=diagonal, couplings=couplings), own

    def _groups(self, own: Array, share: float) -> Integers | None:
        """Let each node join its strongest neighbour in the block, if that holds it in every way.

        `own` is the stiffness that the smoother sees. A hinge fails this test, and so does a soft
        link from a stiff node. A soft node joins one stiff one at most, and so bridges none.
        """
        (rows, columns, blocks, shape), basis = self.couplings, self.basis(own)
        homes = np.ravel_multi_index(tuple(self.places.T), self.places.max(axis=0) + 1)
        inside, targets = np.flatnonzero(homes[rows] == homes[columns]), np.arange(shape[0])
        these, contacts = np.concatenate([rows[inside], columns[inside]]), blocks[inside]
        others, is_absent = np.roll(these, len(inside)), np.einsum("nij,nij->nj", basis, basis) == 0

        def are_firm(links: Integers) -> Mask:
            nodes, diagonal = these[links], range(basis.shape[1])
            matrix = BlockMatrix(nodes, nodes, contacts[links % len(inside)], shape)
            shares = self.transformed(matrix, basis)
            shares = (shares + shares.swapaxes(1, 2)) / -2
            shares[:, diagonal, diagonal] += is_absent[nodes]
            return _exceeds(shares, share)

        # A link's strength is the trace of its shares. The strongest mostly holds, and goes first.
        inverses = self.multiply((basis, targets), (basis.swapaxes(1, 2), targets))
        traces = [np.einsum("nij,nij->n", contacts, inverses[k]) for k in np.split(these, 2)]
        negated, least = np.concatenate(traces), np.full(shape[0], np.inf)
        np.minimum.at(least, these, negated)
        is_strongest = negated == least[these]
        for is_tried in (is_strongest, ~is_strongest):
            tried = np.flatnonzero(is_tried & (targets[these] == these))
            tried = tried[negated[tried].argsort(kind="stable")]
            firm = tried[are_firm(tried)][::-1]  # the last to be assigned stays
            targets[these[firm]] = others[firm]
        if np.array_equal(targets, np.arange(shape[0])):
            return None
        graph = sp.csr_array((np.ones(shape[0]), targets, np.arange(shape[0] + 1)), shape)
        return sp.csgraph.connected_components(graph, directed=False)[1].astype(np.intp)

    def _joined(self, groups: Integers) -> Self:
        (rows, columns, blocks, _), count = self.couplings, int(groups.max()) + 1
        inner, couplings = _summed(
            BlockMatrix(groups[rows], groups[columns], blocks, (count, count))
        )
        places = np.zeros((count, self.places.shape[1]), np.intp)
        places[groups] = self.places
        diagonal, gross = inner + _totals(groups, self.diagonal), _totals(groups, self.gross)
        return replace(self, diagonal=diagonal, couplings=couplings, gross=gross, places=places)


def translations(offsets: Array) -> Array:
    """Return the matrices that express a motion about a point that lies this far from its own."""
    dim = offsets.shape[1]
    shifts = np.tile(np.eye(dim * (dim + 1) // 2), (len(offsets), 1, 1))
    for rotation, (k, m) in enumerate(combinations(range(dim), 2), dim):
        shifts[:, k, rotation], shifts[:, m, rotation] = -offsets[:, m], offsets[:, k]
    return shifts


def upper_triangle(matrix: BlockMatrix) -> BlockMatrix:
    """Move the blocks below the diagonal to their mirror places, which overwrites them."""
    rows, columns, blocks, shape = matrix
    below = np.flatnonzero(rows > columns)
    blocks[below] = blocks[below].swapaxes(1, 2)
    return BlockMatrix(np.minimum(rows, columns), np.maximum(rows, columns), blocks, shape)


def _summed(half: BlockMatrix) -> tuple[Array, BlockMatrix]:
    """Return the diagonal of M + Mᵀ, and the blocks above it. M is overwritten."""
    (rows, columns, blocks, shape), count = upper_triangle(half), half.shape[0]
    keys = np.where(rows == columns, rows - count, rows.astype(np.intp) * count + columns)
    keys, numbers = np.unique(np.concatenate([np.arange(-count, 0), keys]), return_inverse=True)
    sums = _totals(numbers[count:], blocks, len(keys))
    diagonal = sums[:count] + sums[:count].swapaxes(1, 2)
    return diagonal, BlockMatrix(*np.divmod(keys[count:], count), sums[count:], shape)


def _totals(groups: Integers, blocks: Array, count: int | None = None) -> Array:
    """Return the sum of the numbers or blocks in each group."""
    shape, each = (count or int(groups.max()) + 1, len(groups)), blocks.shape[1:]
    adding = sp.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), shape)
    return (adding @ blocks.reshape(-1, math.prod(each))).reshape(-1, *each)


def _orthonormal(blocks: Array, floors: Array) -> Array:
    """Return the inverse of each block's Cholesky factor, without the pivots under a floor."""
    size, left = blocks.shape[1], blocks.transpose(1, 2, 0).copy()
    basis = np.eye(size)[:, :, None].repeat(len(blocks), axis=2)
    for j in range(size):
        scale = np.where(left[j, j] > floors[:, j], left[j, j], np.inf) ** -0.5
        row = left[j, j + 1 :] * scale
        basis[: j + 1, j] *= scale
        basis[: j + 1, j + 1 :] -= basis[: j + 1, j, None] * row
        left[j + 1 :, j + 1 :] -= row[:, None] * row
    return np.ascontiguousarray(basis.transpose(2, 0, 1))


def _exceeds(blocks: Array, bound: float) -> Mask:
    """Tell for each symmetric block whether all its eigenvalues are above a bound."""
    left, found = blocks.transpose(1, 2, 0).copy(), np.ones(len(blocks), bool)
    for j in range(len(left)):
        found &= (pivot := left[j, j] - bound) > 0
        row = left[j, j + 1 :]
        left[j + 1 :, j + 1 :] -= row[:, None] * (row / np.where(found, pivot, np.inf))
    return found
