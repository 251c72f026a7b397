"""The levels of aggregates: block Gauss-Seidel sweeps in a K-cycle, and the direct solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from bsr_cli.multigrid.aggregation.nodes import (
    ROUNDING,
    BlockMatrix,
    Integers,
    Nodes,
    translations,
    upper_triangle,
)
from bsr_cli.multigrid.lu import SYMMETRIC, SparseLU
from bsr_cli.support.arrays import Array, dot, norm
from bsr_cli.support.threads import side_by_side

# For each colour, the ranges of nodes that are not coupled to each other, as (start, stop)
Colours: TypeAlias = list[Integers]

_DIRECT_NODES = {2: 1100, 3: 400}  # coupled ones
_LEAST_RANGE = 256  # nodes


class Products(ABC):
    """A matrix M of blocks, as a backend applies it to arrays with a row for each node."""

    @abstractmethod
    def subtract(self, b: Array | None, x: Array, transposed: bool = False) -> Array:
        """Return b − M x or b − Mᵀ x, where None is zero."""

    @abstractmethod
    def substitute(self, b: Array, transposed: bool = False) -> Array:
        """Solve with I + M or with its transpose, for an M above the diagonal."""


Backend: TypeAlias = Callable[[BlockMatrix, Colours], Products]


class Coarsening(NamedTuple):
    """A level's operator I + U + Uᵀ, in its nodes' orthonormal motions and its sweep's order.

    The first level's `transfer` is its prolongation P, to the motions of the first aggregates. That
    of another is Uᵀ P with the U above it, which is all that a cycle needs, and has few blocks.
    """

    upper: BlockMatrix
    colours: Colours
    transfer: BlockMatrix
    scales: Array  # the gross stiffness of each unknown


def coarsenings(nodes: Nodes) -> Iterator[Coarsening]:
    """Yield the level of these nodes and those below it, down to one that is solved directly."""
    above: BlockMatrix | None = None  # the U of the level above
    parents = np.arange(len(nodes.gross))
    restated: Array = np.eye(nodes.diagonal.shape[1])
    while nodes.coupled > _DIRECT_NODES[nodes.places.shape[1]]:
        (coarser, parents), (level, basis, order) = side_by_side(
            nodes.coarser, partial(_in_own_motions, nodes, above, parents, restated)
        )
        yield level
        # From the motion of a node's parent to its own unknowns
        restated = translations(nodes.centres - coarser.centres[parents])
        restated = (basis.swapaxes(1, 2) @ nodes.diagonal @ restated)[order]
        nodes, above, parents = coarser, level.upper, parents[order]
    yield _in_own_motions(nodes, above, parents, restated)[0]


def _in_own_motions(
    nodes: Nodes, above: BlockMatrix | None, parents: Integers, restated: Array
) -> tuple[Coarsening, Array, Integers]:
    """Return the level of some nodes, their orthonormal motions, and their order in a sweep."""
    (rows, columns, _, shape), basis = nodes.couplings, nodes.basis()
    numbers, colours = _coloured(nodes)
    each, sizes = np.arange(len(parents)), (len(parents), shape[0])
    transfer = BlockMatrix(each, numbers[parents], restated @ basis[parents], sizes)
    if above:
        transfer = nodes.transposed_product(above, transfer)
    blocks, order = nodes.transformed(nodes.couplings, basis), np.argsort(numbers)
    upper = upper_triangle(BlockMatrix(numbers[rows], numbers[columns], blocks, shape))
    scales = np.einsum("nij,ni->nj", basis**2, nodes.scales())[order]
    return Coarsening(upper, colours, transfer, scales), basis, order


def multiplications(levels: list[Coarsening]) -> float:
    """Count those of one correction. The factors of n unknowns have about n^1.7 entries."""
    total = 0.0
    for depth, level in enumerate(levels):
        solve = level.scales.size**1.7 if level is levels[-1] else 4 * level.upper.blocks.size
        total += 2**depth * (2 * level.transfer.blocks.size + solve)
    return total


class CoarsestSolver:
    """The factors of a level, with a spring for each motion that the sides leave open.

    Such a motion shows as a pivot that grows with a shift of the size of the rounding errors.
    """

    def __init__(self, level: Coarsening) -> None:
        upper, self._scales = level.upper.to_sparse(), level.scales.ravel()

        def factors(diagonal: Array) -> SparseLU:
            return SparseLU(sp.csc_array(upper + upper.T + sp.diags_array(diagonal)), **SYMMETRIC)

        self._factors = factors(diagonal := 1 + ROUNDING / 10 * self._scales)
        is_open = factors(1 + ROUNDING * self._scales).pivots() > 3 * self._factors.pivots()
        if is_open.any():
            self._factors = factors(diagonal + is_open)

    def solve(self, b: Array) -> Array:
        return self._factors.solve(b.ravel()).reshape(b.shape)

    def least_stiffness(self) -> float:
        """Estimate the least energy of a motion over its gross stiffness, by inverse iteration."""
        roots, growth = np.sqrt(self._scales), 1.0
        x = np.sin(np.arange(1.0, len(roots) + 1) ** 2)
        for _ in range(3):
            growth = norm(x := roots * self.solve(roots * x / (norm(x) or 1)))
        return 1 / growth if growth else np.inf


class NodeLevel:
    """A level of aggregates with all below it. It takes its coarsening from the front of a list.

    As in Eisenstat's trick, a residual r is kept as (I + Uᵀ)⁻¹ r, which is its forward sweep, and a
    correction z also as (I + U) z. No product with the operator is then needed.
    """

    def __init__(self, levels: list[Coarsening], direct: CoarsestSolver, backend: Backend) -> None:
        upper, colours, transfer, _ = levels.pop(0)
        self._transfer, self._direct = backend(transfer, []), direct
        self._upper = backend(upper, colours) if levels else None
        del upper, transfer  # the backend has its own copies
        self._below = NodeLevel(levels, direct, backend) if levels else None

    def correction(self, residual: Array, start: Array | None = None) -> Array:
        """Return start + T A⁻¹ Tᵀ residual, about, where T is the transfer and A the operator."""
        negated = self._solve(self._transfer.subtract(None, residual, transposed=True))
        return self._transfer.subtract(start, negated)

    def _solve(self, b: Array) -> Array:
        """Solve directly, or by two steps of flexible CG around the cycle."""
        if not self._upper:
            return self._direct.solve(b)
        residual = self._upper.substitute(b, transposed=True)
        z, lifted, energy = self._cycle(residual)
        if not energy > 0:
            return z
        length = dot(lifted, residual) / energy
        image = z + self._upper.substitute(lifted - z, transposed=True)
        residual -= length * image
        second, lifted, gross = self._cycle(residual)
        overlap = dot(lifted, image) / energy
        net = gross - overlap**2 * energy
        gain = dot(lifted, residual) / net if net > 1e-10 * gross else 0
        return (length - gain * overlap) * z + gain * second

    def _cycle(self, swept: Array) -> tuple[Array, Array, float]:
        """Correct a forward sweep, and sweep backward. Return that z, (I + U) z and z·A z."""
        assert self._upper
        assert self._below
        z = self._upper.substitute(lifted := self._below.correction(swept, swept))
        return z, lifted, 2 * dot(z, lifted) - dot(z, z)


def _coloured(nodes: Nodes) -> tuple[Integers, Colours]:
    """Return the nodes' places in a sweep, in which the ranges of a colour may run at once.

    A range is some slabs of blocks, so the order does not depend on the number of threads.
    """
    slabs = nodes.places[:, 0]
    ranges = slabs // -(-_LEAST_RANGE * (slabs.max() + 1) // len(slabs))
    count, (rows, columns, *_) = ranges.max() + 1, nodes.couplings
    meets = np.zeros((count, count), bool)
    meets[ranges[rows], ranges[columns]] = meets[ranges[columns], ranges[rows]] = True
    colour = np.full(count, -1)
    for each in range(count):
        colour[each] = min(set(range(count)) - set(colour[meets[each]].tolist()))
    keys = np.sort(of_nodes := colour[ranges] * count + ranges)
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    spans = np.column_stack([starts, [*starts[1:], len(keys)]])
    colours = [spans[keys[starts] // count == each] for each in range(colour.max() + 1)]
    return np.argsort(np.argsort(of_nodes, kind="stable")), colours
