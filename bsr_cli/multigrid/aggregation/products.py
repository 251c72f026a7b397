"""The matrices of blocks on the aggregates' levels, as kernels build and apply them."""

import math
from itertools import pairwise

import numpy as np

from bsr_cli.kernels.aggregates import BlockSums, Labels, sum_galerkin
from bsr_cli.kernels.blocks import BlockRows, multiply_blocks, subtract_product
from bsr_cli.kernels.strips import by_axis, zero_vector
from bsr_cli.kernels.workers import run_strips, share_out
from bsr_cli.multigrid.aggregation.cells import Aggregates
from bsr_cli.multigrid.aggregation.levels import Colours, Products
from bsr_cli.multigrid.aggregation.nodes import BlockMatrix, Integers, Picked
from bsr_cli.multigrid.aggregation.tables import VoxelOperator
from bsr_cli.support.arrays import Array, Real
from bsr_cli.support.arrays import blocks as in_parts
from bsr_cli.support.threads import thread_count

_CHUNK = 2**15  # cells, whose blocks one call sums
_BLOCKS_A_NODE = 12  # as room is first made for
_PART = 2**18  # numbers in the products that one call finds
_LEAST_SHARE = 2**16  # numbers in the blocks that are worth a thread


class CompiledProducts(Products):
    def __init__(self, real: Real, matrix: BlockMatrix, colours: Colours) -> None:
        rows, columns, blocks, self._shape = matrix
        self._matrices, self._spans = [], []
        threads = max(1, min(thread_count(), blocks.size // _LEAST_SHARE))
        for transposed, (own, other) in enumerate([(rows, columns), (columns, rows)]):
            order, count = np.argsort(own, kind="stable"), self._shape[transposed]
            starts = np.searchsorted(own[order], np.arange(count + 1))
            # Each order has its own copy of the blocks, since memory is slow to read out of order.
            copied = np.empty(blocks.shape, real)
            source = blocks.swapaxes(1, 2 - transposed)
            share_out(_copy, list(in_parts(blocks.shape)), copied, source, order)
            compressed = starts.astype(np.uint32), other[order].astype(np.uint32), copied
            self._matrices.append(BlockRows(*compressed, (0,) * blocks.shape[1]))
            cuts = [0, *np.searchsorted(starts, np.arange(1, threads) * len(own) / threads), count]
            self._spans.append([np.array([[*span, 1]]) for span in pairwise(cuts)])
        backward = [np.column_stack([c[:, ::-1] - 1, [-1] * len(c)]) for c in reversed(colours)]
        forward = [np.column_stack([c, [1] * len(c)]) for c in colours]
        self._sweeps = [
            [np.array_split(spans, min(threads, len(spans))) for spans in sweep if len(spans)]
            for sweep in (backward, forward)
        ]

    def subtract(self, b: Array | None, x: Array, transposed: bool = False) -> Array:
        out = np.zeros((self._shape[transposed], x.shape[1])) if b is None else b.copy()
        run_strips(subtract_product, self._spans[transposed], out, self._matrices[transposed], x)
        return out

    def substitute(self, b: Array, transposed: bool = False) -> Array:
        x = b.copy()
        for spans in self._sweeps[transposed]:
            run_strips(subtract_product, spans, x, self._matrices[transposed], x)
        return x


def _copy(part: slice, out: Array, blocks: Array, order: Integers) -> None:
    out[part] = blocks[order[part]]


def compiled_multiply(left: Picked, right: Picked) -> Array:
    count, size = len(left[1]), left[0].shape[1]
    out, step = np.empty((count, size, size)), _PART // size**2
    factors = (
        (np.ascontiguousarray(a), np.ascontiguousarray(i, np.intp)) for a, i in (left, right)
    )
    spans = [(start, min(start + step, count)) for start in range(0, count, step)]
    share_out(multiply_blocks, spans, out, *factors, (0,) * size)
    return out


def first_galerkin(operator: VoxelOperator, owners: Labels, aggregates: Aggregates) -> BlockMatrix:
    """Return the M for which M + Mᵀ is Pᵀ A P. `owners` has its periodic images."""
    owners, count = owners.reshape(len(owners), -1), aggregates.count
    dim, room = operator.body.grid.dim, _BLOCKS_A_NODE
    size = dim * (dim + 1) // 2
    first = BlockMatrix(np.arange(0), np.arange(0), np.zeros((0, size, size)), (count, count))
    if thin := operator.thin:
        p = aggregates.prolongation(thin.indices[0], thin.indices[1:] - 1, owners.take(thin.places))
        strains = thin.strains @ p
        first = BlockMatrix.halved(strains.T @ strains, size)
    while not (whole := _with_sums(first, operator, owners, aggregates, room)):
        room *= 2
    return whole


def _with_sums(
    first: BlockMatrix, operator: VoxelOperator, owners: Labels, aggregates: Aggregates, room: int
) -> BlockMatrix | None:
    """Return some blocks and those that each chunk of slabs adds, or None for want of room."""
    body, sizes = operator.body, aggregates.blocks.sizes
    cells, periodic, dim = body.grid.cells, body.sides.periodic, body.grid.dim
    rows = zero_vector(cells, np.bool_, 1)
    by_axis(rows, cells)[0][tuple(slice(int(a in periodic), -1) for a in range(dim))] = True
    wraps, size = any(cells[axis] <= sizes[axis] for axis in periodic), dim * (dim + 1) // 2
    step = int(sizes[0]) * math.ceil(_CHUNK / sizes[0] / math.prod(cells[1:]))
    cuts = [int(0 in periodic), *range(step + 1, cells[0] + 1, step), cells[0] + 1]
    nodes = np.bincount(aggregates.places[:, 0] * sizes[0] // step, minlength=len(cuts) - 1)
    ends = np.cumsum([len(first.blocks), *(room * (nodes + nodes.max() // 4 + 1))])
    # One allocation for all is given back to the system afterwards, which many small ones are not.
    places, blocks = np.zeros((ends[-1], 2), np.int32), np.zeros((ends[-1], size, size))
    counts, firsts = np.zeros((len(nodes), 1), np.int32), np.cumsum([0, *nodes]).tolist()

    def work(chunk: int) -> None:
        start, stop = ends[chunk : chunk + 2].tolist()
        own, counts[chunk] = (firsts[chunk], firsts[chunk + 1]), nodes[chunk]
        places[start : start + nodes[chunk]] = np.arange(*own)[:, None]
        sums = BlockSums(
            own=own,
            table=np.full(2 ** (2 * (stop - start)).bit_length(), -1, np.int32),
            places=places[start:stop],
            blocks=blocks[start:stop],
            used=counts[chunk],
            owners=np.zeros(2 * dim, np.int32),
            modes=np.zeros((2 * dim, size)),
            entries=np.zeros(dim, np.intp),
            axes=tuple(range(dim)),
        )
        slabs = cuts[chunk], cuts[chunk + 1] - 1
        sum_galerkin(slabs, sums, owners, rows[0, 1], operator.kernel, wraps)

    share_out(work, range(len(nodes)))
    if np.any(counts.ravel() > np.diff(ends)):
        return None
    used = len(first.blocks)
    places[:used], blocks[:used] = np.column_stack(first[:2]), first.blocks
    for start, n in zip(ends, counts.ravel().tolist(), strict=False):  # close the gaps
        for values in (places, blocks):
            values[used : used + n] = values[start : start + n]
        used += n
    return BlockMatrix(places[:used, 0], places[:used, 1], blocks[:used], first.shape)
