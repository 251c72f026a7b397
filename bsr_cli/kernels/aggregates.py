"""These kernels find aggregates and their Galerkin operator, and work with their rigid motions.

An aggregate's motion is its translations, and then its rotation in each pair of axes, about the
centre of its block. `owners` has the aggregate of each face, or −1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.kernels.blocks import add_outer
from bsr_cli.kernels.compiling import inlined, kernel
from bsr_cli.kernels.slabs import near
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.voxels import TILE, Geometry, Integers, Operator, pair_number, place
from bsr_cli.support.arrays import Array, Mask

Labels = NDArray[np.int32]

_SCATTER = (2654435761, 805459861)  # primes, for hashing


@kernel
def label_components(labels: Labels, solid: Mask, links: Mask, strides: Integers) -> int:
    """Number the linked sets of solid cells by their first cells, and return their count.

    `links` tells for each axis whether a cell is linked to the one before it.
    """
    for n in range(len(labels)):
        labels[n] = n if solid[n] else -1
        for axis in range(len(strides)):
            if links[axis, n]:
                mine, other = _root(labels, n), _root(labels, n - strides[axis])
                labels[max(mine, other)] = labels[n] = min(mine, other)
    count = 0
    for n in range(len(labels)):
        if labels[n] == n:
            labels[n], count = count, count + 1
        elif labels[n] >= 0:
            labels[n] = labels[labels[n]]
    return count


@inlined
def _root(parents: Labels, n: int) -> int:
    while parents[n] != n:
        n = parents[n]
    return n


class BlockSums(Struct):
    """Blocks M of a matrix M + Mᵀ, as they are met, with a hash table of their numbers."""

    own: tuple[int, int]  # the range of aggregates whose diagonal blocks come first, unhashed
    table: Labels  # its length is a power of two; −1 is free
    places: Labels  # (block, row | column)
    blocks: Array
    used: Labels  # one number, which goes past the blocks' if they are too few
    owners: Labels  # of one strain's faces
    modes: Array  # that strain, in each motion of those owners
    entries: Integers  # of one cell in the geometry's tables, for each axis
    axes: tuple[int, ...]  # whose number is thus a part of the type, so that loops unroll


class _Faces(NamedTuple):
    """The faces around one cell."""

    owners: Labels
    n: int  # its flat index
    wraps: bool


@kernel
def sum_galerkin(
    slabs: tuple[int, int],
    sums: BlockSums,
    owners: Labels,
    rows: Mask,
    operator: Operator,
    wraps: bool,
) -> None:
    """Add the energy of the strains in some slabs. `rows` marks all but a slab's periodic images.

    A strain within one aggregate is zero in its motions, unless the aggregate `wraps` around.
    """
    geometry, dim = operator.geometry, len(sums.axes)
    for i in range(slabs[0], slabs[1] + 1):
        for j in range(len(rows)):
            if not rows[j]:
                continue
            n = i * len(rows) + j
            for k in range(dim):
                sums.entries[k] = place(geometry, k, i, j - j % TILE) + j % TILE
            faces = _Faces(owners, n, wraps)
            for k in range(dim):
                for m in range(k):
                    edges = operator.edges[np.uintp(pair_number(m, k))]
                    _add_shear(sums, faces, geometry, m, k, near(edges, n, 0))
            mu = near(operator.shear, n, 0)
            if not mu:  # a void, or a ghost, which may have no faces before it
                continue
            first, stop = dim, 0  # the axes along which the cell can stretch
            for k in range(dim):
                if wraps or _owner(faces, geometry, k, k, 0) != _owner(faces, geometry, k, k, -1):
                    first, stop = min(first, k), k + 1
            lam, is_alone = operator.lam[n] if len(operator.lam) else 0.0, stop - first == 1
            for k in range(first, stop):  # a stretch that is alone is the whole dilation
                _add_stretches(sums, faces, geometry, k, k + 1, 2 * mu + lam * is_alone)
            if stop - first > 1:
                _add_stretches(sums, faces, geometry, first, stop, lam)


@inlined
def _owner(faces: _Faces, geometry: Geometry, k: int, axis: int, step: int) -> int:
    """Return the aggregate of the face of component k that is some steps along an axis away."""
    stride = near(geometry.strides, axis, 0)
    return int(near(faces.owners[np.uintp(k)], faces.n, step * stride))


@inlined
def _add_stretches(
    sums: BlockSums, faces: _Faces, geometry: Geometry, first: int, stop: int, weight: float
) -> None:
    """Add the energy of the sum of a cell's stretches along a range of axes."""
    if not weight:
        return
    used = 0
    for k in range(first, stop):
        slope = near(geometry.inverse_widths, near(sums.entries, k, 0), 0)
        used = _add_face(sums, used, faces, geometry, k, k, 0, slope)
        used = _add_face(sums, used, faces, geometry, k, k, -1, -slope)
    _add_energy(sums, used, weight)


@inlined
def _add_shear(
    sums: BlockSums, faces: _Faces, geometry: Geometry, k: int, m: int, weight: float
) -> None:
    if not weight:
        return
    is_inner = (
        _owner(faces, geometry, k, m, 0)
        == _owner(faces, geometry, k, m, 1)
        == _owner(faces, geometry, m, k, 0)
        == _owner(faces, geometry, m, k, 1)
    )
    if is_inner and not faces.wraps:
        return
    used = 0
    for own, axis in ((k, m), (m, k)):
        slope = near(geometry.inverse_distances, near(sums.entries, axis, 0), 0)
        used = _add_face(sums, used, faces, geometry, own, axis, 1, slope)
        used = _add_face(sums, used, faces, geometry, own, axis, 0, -slope)
    _add_energy(sums, used, weight)


@inlined
def _add_face(
    sums: BlockSums,
    used: int,
    faces: _Faces,
    geometry: Geometry,
    k: int,
    axis: int,
    step: int,
    factor: float,
) -> int:
    """Add to a strain the face of component k that lies some steps along an axis from the cell.

    Return the number of aggregates that the strain then has.
    """
    owner = _owner(faces, geometry, k, axis, step)
    if owner < 0:
        return used
    slot, dim = 0, len(sums.axes)
    while slot < used and near(sums.owners, slot, 0) != owner:
        slot += 1
    modes = sums.modes[np.uintp(slot)]
    if slot == used:
        sums.owners[np.uintp(slot)] = owner
        for mode in range(dim * (dim + 1) // 2):
            modes[mode] = 0
    modes[np.uintp(k)] += factor
    for m in range(dim):
        if m != k:
            lever = near(geometry.offsets, sums.entries[m], step * geometry.steps[m] * (m == axis))
            modes[np.uintp(dim + pair_number(k, m))] += factor * (lever if m < k else -lever)
    return max(used, slot + 1)


@inlined
def _add_energy(sums: BlockSums, used: int, weight: float) -> None:
    owners, modes = sums.owners, sums.modes
    for one in range(np.uint32(used)):
        for other in range(one + np.uint32(1)):
            row, column = (one, other) if owners[one] < owners[other] else (other, one)
            block = np.uint32(_block_number(sums, owners[row], owners[column]))
            share = weight / 2 if one == other else weight
            add_outer(sums.blocks[block], modes[row], modes[column], share, sums.axes)


@inlined
def _block_number(sums: BlockSums, row: int, column: int) -> int:
    if row == column and sums.own[0] <= row < sums.own[1]:
        return row - sums.own[0]
    last = len(sums.table) - 1
    slot = (int(row) * _SCATTER[0] + int(column) * _SCATTER[1]) >> 8 & last
    while sums.table[np.uintp(slot)] >= 0:
        block: int = sums.table[np.uintp(slot)]
        if sums.places[np.uintp(block), 0] == row and sums.places[np.uintp(block), 1] == column:
            return block
        slot = (slot + 1) & last
    new: int = sums.used[0]
    sums.used[0] += 1
    if new >= len(sums.blocks):
        return 0
    sums.table[slot], sums.places[new, 0], sums.places[new, 1] = new, row, column
    return new


@kernel
def restrict(
    part: tuple[Integers, int, int], sums: Array, r: Array, owners: Labels, geometry: Geometry
) -> None:
    """Sum the forces and moments of a residual in some slabs, on a range of aggregates."""
    slabs, first, stop = part
    for i in slabs:
        for j in range(0, geometry.strides[0], TILE):
            for k in range(len(owners)):
                n = i * geometry.strides[0] + j
                own, values = owners[k, n : n + min(TILE, geometry.strides[0] - j)], r[k, n:]
                (at_a, mode_a, sign_a), (at_b, mode_b, sign_b) = _rotations(geometry, k, i, j)
                levers_a, levers_b = geometry.offsets[at_a:], geometry.offsets[at_b:]
                force = moment_a = moment_b = 0.0
                for t in range(len(own)):  # a run of faces with one owner is summed first
                    value = np.float64(values[t])
                    force += value
                    moment_a += levers_a[t] * value
                    moment_b += levers_b[t] * value
                    if t + 1 == len(own) or own[t + 1] != own[t]:
                        if first <= own[t] < stop:
                            owner = np.uint32(own[t])
                            sums[owner, k] += force
                            sums[owner, mode_a] += sign_a * moment_a
                            sums[owner, mode_b] += sign_b * moment_b
                        force = moment_a = moment_b = 0.0


@kernel
def prolong(
    slabs: tuple[int, int], x: Array, motions: Array, owners: Labels, geometry: Geometry
) -> None:
    """Add the aggregates' motions to x in some slabs."""
    for i in range(slabs[0], slabs[1] + 1):
        for j in range(0, geometry.strides[0], TILE):
            for k in range(len(owners)):
                n = i * geometry.strides[0] + j
                own, u = owners[k, n : n + min(TILE, geometry.strides[0] - j)], x[k, n:]
                (at_a, mode_a, sign_a), (at_b, mode_b, sign_b) = _rotations(geometry, k, i, j)
                levers_a, levers_b = geometry.offsets[at_a:], geometry.offsets[at_b:]
                for t in range(len(own)):
                    if own[t] >= 0:
                        owner = np.uint32(own[t])
                        turned = sign_a * levers_a[t] * motions[owner, mode_a]
                        u[t] += (
                            motions[owner, k]
                            + turned
                            + sign_b * levers_b[t] * motions[owner, mode_b]
                        )


Rotation = tuple[int, np.uint64, float]  # the place of its levers, its number as a motion, a sign


@inlined
def _rotations(geometry: Geometry, k: int, i: int, j: int) -> tuple[Rotation, Rotation]:
    """Return the two rotations that move component k. In 2D both are the same, by halves."""
    dim = len(geometry.strides)
    a, b, share = (k + 1) % dim, (k - 1) % dim, (dim - 1) / 2
    return (
        (place(geometry, a, i, j), np.uint64(dim + pair_number(k, a)), share if a < k else -share),
        (place(geometry, b, i, j), np.uint64(dim + pair_number(k, b)), share if b < k else -share),
    )
