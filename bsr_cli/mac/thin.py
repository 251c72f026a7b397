"""The bending and torsion of thin parts, which the midpoint rule leaves out.

A cell has one strain, so a strand of single cells would hinge and twist freely. Where the solid is
at most two cells thick across axis k, each of a cell's two faces across k therefore adds

    (E/24) V hₖ² (∂ₗ² uₖ)²

to uᵀAu for each other axis l. In 3D, neighbours along m that lie in no solid block of 2 × 2 × 2 add

    (μ/12) V (hₖ² + hₗ²) (∂ₘ ωₘ)²,

with ωₘ the rotation about m. Both vanish on rigid motions. With them a face-connected piece has no
other motion without energy. A phase that is far stiffer than its surroundings gets them too.

Indices here count the walls too: along each axis, cell i is at i + 1 and face i at i.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.axis import axes_of
from bsr_cli.model.body import SHARP_JUMP, Body, Pair, ThinParts
from bsr_cli.model.sides import Wall
from bsr_cli.support.arrays import Array, Mask, along, both_sides

Index = NDArray[np.intp]  # (axis, cell)


class _Slope(NamedTuple):
    """For each of some cells, `factor` times the slope from one displacement to another."""

    high: NDArray[np.intp]
    low: NDArray[np.intp]
    distance: Array
    factor: Array  # zero where there is no such slope

    def times(self, factor: Any) -> "_Slope":
        return self._replace(factor=self.factor * factor)


Rows = list[_Slope]  # a row is the sum of these, which are all in the plane of two axes


def thin_parts(body: Body) -> ThinParts | None:
    """Return the curvatures and twists of a body's thin parts, or None if it has none."""
    dim, groups = body.grid.dim, list[tuple[Pair, Rows]]()
    for solid in _solids(body):
        for k, axis in permutations(range(dim), 2):
            groups += [((k, axis), rows) for rows in _bending(solid, k, axis)]
        groups += [(((m + 1) % 3, (m + 2) % 3), _torsion(solid, m)) for m in range(dim) if dim == 3]
    if not groups:
        return None
    counts = [len(rows[0].factor) for _, rows in groups]
    firsts, entries = np.cumsum([0, *counts]), []
    for first, (_, slopes) in zip(firsts, groups, strict=False):
        for high, low, distance, factor in slopes:
            used = np.flatnonzero(factor)
            values = factor[used] / distance[used]
            entries += [(first + used, high[used], values), (first + used, low[used], -values)]
    rows, places, values = map(np.concatenate, zip(*entries, strict=True))
    places, columns = np.unique(places, return_inverse=True)
    index = rows.astype(np.int32), columns.astype(np.int32)
    strains = sp.csr_array((values, index), (firsts[-1], len(places)))
    strains.eliminate_zeros()
    if not strains.nnz:
        return None
    # In a uniform strain, both slopes in a plane are its entry for that plane.
    sums = np.concatenate([sum(slope.factor for slope in slopes) for _, slopes in groups])
    planes = np.repeat([dim * k + m for (k, m), _ in groups], counts)
    uniform = sp.csr_array((sums, planes, np.arange(len(sums) + 1)), (len(sums), dim * dim))
    kept = (np.diff(strains.indptr) > 0) | (sums != 0)
    uniform.eliminate_zeros()
    places = np.array(np.unravel_index(places, (dim, *np.add(body.grid.cells, 2))), np.int32)
    return ThinParts(strains[kept], places, uniform[kept])


def one_cell_thick(box: Body, solid: Mask) -> Mask:
    """Return the solid cells that have a void or a free side before and behind, along some axis."""
    return reduce(np.logical_or, (_at_most(box, solid, 1, k) for k in range(solid.ndim)))


def _solids(body: Body) -> Iterator["_Solid"]:
    """Yield all that is not void, and what is on the stiff side of a very large jump of μ."""
    assert body.medium
    soft, stiff = body.medium.largest_jump
    is_sharp = stiff > SHARP_JUMP * soft
    if body.solid is not None:  # without the stiffness that the stiff phase adds by itself
        yield _Solid(body, body.solid, most_shear=soft if is_sharp else np.inf)
    if is_sharp:
        yield _Solid(body, body.medium.shear > math.sqrt(soft * stiff), is_embedded=True)


def _bending(solid: "_Solid", k: int, axis: int) -> Iterator[Rows]:
    """Yield uₖ's curvatures along an axis, and the shear by which a wall holds a single cell."""
    body, cells = solid.body, solid.thin_cells[k]
    volume, thickness = solid.volume(cells), solid.widths[k][cells[k]]
    row = [solid.modulus(solid.neighbours(cells, axis, step)) for step in (-1, 0, 1)]
    for face in (0, 1):
        low, high = (solid.slope(cells, k, face, axis, side) for side in (0, 1))
        stiffness = np.min(row, axis=0) / 24 * volume * (low.factor != 0) * (high.factor != 0)
        weight = np.sqrt(stiffness) * thickness / solid.widths[axis][cells[axis]]
        yield [high.times(weight), low.times(-weight)]
        for side in (0, 1):
            if solid.is_turned_by((axis, -side), k) and body.sides.holds((axis, -side), k):
                single = cells[:, solid.at_wall(cells, axis, side)]
                before, behind = (solid.has(solid.shifted(single, k, step)) for step in (-1, 1))
                weight = np.sqrt(solid.shear(single) * solid.volume(single) / 4) * ~(
                    before | behind
                )
                own = solid.difference(single, k, face, axis, side)
                yield [
                    own.times(weight),
                    solid.on_wall(single, axis, k, (axis, side)).times(weight),
                ]


def _torsion(solid: "_Solid", m: int) -> Rows:
    """Return the twists from cell to cell along m. One without a rotation passes the twist on."""
    starts = solid.thin_links(m)
    starts = starts[:, _has_rotation(solid, starts, m)]
    ends, flexibility = starts.copy(), solid.torsional_flexibility(starts, m) / 2
    going = np.arange(starts.shape[1])
    while going.size:
        ends[:, going] = cells = solid.shifted(ends[:, going], m, 1)
        arrived = _has_rotation(solid, cells, m)
        passes = solid.has(cells) & solid.is_inside(cells, m) & ~arrived
        flexibility[going] += solid.torsional_flexibility(cells, m) / (1 + arrived)
        flexibility[going[~arrived & ~passes]] = np.inf  # a loose end
        going = going[passes]
    weight = flexibility**-0.5
    return [
        *(slope.times(weight) for slope in _rotation(solid, ends, m)),
        *(slope.times(-weight) for slope in _rotation(solid, starts, m)),
    ]


def _rotation(solid: "_Solid", cells: Index, m: int) -> Rows:
    """Return ωₘ, as the mean of the slopes toward a cell's neighbours or along a holding wall."""
    slopes, inside = list[_Slope](), solid.is_inside(cells, m)
    for k, axis in permutations(set(range(3)) - {m}):
        sign, is_solid = 1 if axis < k else -1, inside & solid.has(cells)
        for side in (0, 1):
            faces = (solid.slope(cells, k, face, axis, side) for face in (0, 1))
            slopes += [slope.times(sign * is_solid) for slope in faces]
            there = ~inside & ((cells[m] > 0) == side)
            if solid.is_twisted_by((m, -side), k) and there.any():
                slopes += [
                    solid.on_wall(cells, k, axis, (m, side), f).times(sign * there) for f in (0, 1)
                ]
    count = np.count_nonzero([slope.factor for slope in slopes], axis=0)
    return [slope.times(1 / np.maximum(count, 1)) for slope in slopes]


def _has_rotation(solid: "_Solid", cells: Index, m: int) -> Mask:
    """A solid cell has one if it has a solid neighbour across m. At a wall, the sides decide."""
    found, at_wall = np.zeros(cells.shape[1], bool), ~solid.is_inside(cells, m)
    for axis, step in product(set(range(3)) - {m}, (-1, 1)):
        found |= solid.has(beside := solid.shifted(cells, axis, step))
        at_wall |= ~solid.is_inside(beside, axis)
    found &= solid.has(cells)
    if at_wall.any():
        slopes = _rotation(solid, cells[:, at_wall], m)
        found[at_wall] = np.any([slope.factor for slope in slopes], axis=0)
    return found


class _Solid:
    """Some cells of a body with their mirror images, and the slopes between them.

    Their μ counts up to `most_shear`. They are embedded if a softer phase surrounds them.
    """

    def __init__(
        self, body: Body, cells: Mask, most_shear: float = np.inf, is_embedded: bool = False
    ) -> None:
        assert body.medium
        self.body, self._medium, self.cells = body, body.medium, cells
        self._most_shear, self.is_embedded = most_shear, is_embedded
        self._axes = axes_of(body, body.grid.dim)
        self._across = [axes_of(body, k) for k in range(body.grid.dim)]
        self.widths = [np.pad(axis.widths, 1, "edge") for axis in self._axes]
        self._padded = reduce(partial(_with_images, body), range(body.grid.dim), cells)
        self.thin_cells = [_indices(_at_most(body, cells, 2, k)) for k in range(cells.ndim)]

    def thin_links(self, m: int) -> Index:
        """Return the cells, or places on the low wall, whose link to the next along m is thin."""
        others, wraps = set(range(3)) - {m}, m in self.body.sides.periodic
        column = np.pad(
            self.cells, [(int(a == m),) * 2 for a in range(3)], "wrap" if wraps else "edge"
        )
        links = np.logical_and(*both_sides(column, m))
        blocks = reduce(partial(_with_images, self.body), others, links)
        for combine, axis in product((np.logical_and, np.logical_or), others):
            blocks = combine(*both_sides(blocks, axis))
        found = _indices(links & ~blocks)
        found[m] -= 1
        return found[:, found[m] > 0] if wraps else found

    def shifted(self, cells: Index, axis: int, step: int) -> Index:
        moved, count = cells.copy(), self.body.grid.cells[axis]
        moved[axis] += step
        if axis in self.body.sides.periodic:
            moved[axis] = (moved[axis] - 1) % count + 1
        return moved

    def neighbours(self, cells: Index, axis: int, step: int) -> Index:
        """Return the cells that are a step away, or the cell itself beside a wall."""
        moved = self.shifted(cells, axis, step)
        return np.where(self.is_inside(moved, axis), moved, cells)

    def is_inside(self, cells: Index, axis: int) -> Mask:
        return (cells[axis] > 0) & (cells[axis] <= self.body.grid.cells[axis])

    def at_wall(self, cells: Index, axis: int, side: int) -> Mask:
        return ~self.is_inside(self.shifted(cells, axis, 2 * side - 1), axis)

    def has(self, cells: Index) -> Mask:
        return self._padded[tuple(cells)]

    def shear(self, cells: Index) -> Array:
        return np.minimum(_picked(self._medium.shear, cells), self._most_shear)

    def modulus(self, cells: Index) -> Array:
        """Return Young's modulus; in 2D, that of plane strain."""
        compliance = _picked(self._medium.shear, cells) * _picked(self._medium.compliance, cells)
        return self.shear(cells) * (3 - compliance if len(cells) == 3 else 4 / (1 + compliance))

    def volume(self, cells: Index) -> Array:
        return np.prod(list(map(np.take, self.widths, cells)), axis=0) / self.body.spacing.prod()

    def torsional_flexibility(self, cells: Index, m: int) -> Array:
        """Return a cell's length over μ times its polar moment, and zero on a wall.

        μ is the least of the cell and of the neighbours that give it its rotation.
        """
        mu = self.shear(cells)
        for axis, step in product(set(range(3)) - {m}, (-1, 1)):
            beside = self.neighbours(cells, axis, step)
            mu = np.where(self.has(beside), np.minimum(mu, self.shear(beside)), mu)
        squares = np.square(list(map(np.take, self.widths, cells)))
        stiffness = mu * self.volume(cells) * (squares.sum(axis=0) - squares[m]) / 12
        return self.is_inside(cells, m) * squares[m] / stiffness

    def is_turned_by(self, wall: Wall, k: int) -> bool:
        """Tell whether a wall's rotation is the slope of uₖ. In a soft phase it may be a shear."""
        holds = self.body.sides.holds
        return holds(wall, wall[0]) and not (self.is_embedded and holds(wall, k))

    def is_twisted_by(self, wall: Wall, k: int) -> bool:
        """Tell likewise whether the slopes of uₖ along a wall count as its rotation."""
        holds = self.body.sides.holds
        return holds(wall, k) and not (self.is_embedded and holds(wall, wall[0]))

    def slope(self, cells: Index, k: int, face: int, axis: int, side: int) -> _Slope:
        """Return ∂uₖ along an axis, from a face of each cell to that of a solid neighbour.

        A wall that holds its normal displacement gives its own rotation.
        """
        wall, sides = (axis, -side), self.body.sides
        at_wall, own = self.at_wall(cells, axis, side), self.difference(cells, k, face, axis, side)
        is_solid = self.has(self.shifted(cells, axis, 2 * side - 1))
        own = own.times(np.where(at_wall, sides.holds(wall, k), is_solid))
        if self.is_turned_by(wall, k):
            turned = self.on_wall(cells[:, at_wall], axis, k, (axis, side)).times(-1)
            for whole, part in zip(own, turned, strict=True):
                whole[at_wall] = part
        return own

    def difference(self, cells: Index, k: int, face: int, axis: int, side: int) -> _Slope:
        """Return ∂uₖ along an axis, from a face of each cell to the next point on one side."""
        faces = self._faces(cells, k, face)
        low, high = (self.shifted(faces, axis, side + step) for step in (-1, 0))
        distances = self._across[k][axis].distances[cells[axis] + side - 1]
        return self._between(k, high, low, distances)

    def on_wall(
        self, cells: Index, k: int, axis: int, wall: Sequence[int], face: int = 1
    ) -> _Slope:
        """Return the slope along an axis of a wall's own uₖ, beside each cell."""
        (across, side), count = wall, self.body.grid.cells
        ends = [self.neighbours(cells, axis, step) for step in (1, -1)]
        distance: Any = sum(
            (end[axis] != cells[axis])
            * (self.widths[axis][end[axis]] + self.widths[axis][cells[axis]])
            / 2
            for end in ends
        )
        places = [self._faces(end, k, face) for end in ends]
        for place in places:
            place[across] = side * (count[across] + (k != across))
        return self._between(k, places[0], places[1], distance)

    def _faces(self, cells: Index, k: int, face: int) -> Index:
        return self.shifted(cells, k, face - 1)

    def _between(self, k: int, high: Index, low: Index, distance: Array) -> _Slope:
        shape = len(high), *self._padded.shape
        ends = [np.ravel_multi_index((k, *places), shape, mode="clip") for places in (high, low)]
        return _Slope(ends[0], ends[1], distance, np.ones(len(distance)))


def _at_most(box: Body, cells: Mask, thickness: int, k: int) -> Mask:
    """Return those of some cells that lie in a run along k of at most this many."""
    padded = _with_images(box, cells, k, thickness)
    for combine in [np.logical_and] * thickness + [np.logical_or] * thickness:
        padded = combine(*both_sides(padded, k))
    return cells & ~padded


def _with_images(box: Body, cells: Mask, axis: int, depth: int = 1) -> Mask:
    """Add layers beyond the walls of an axis. A plane of symmetry or antisymmetry mirrors."""
    pads = [(depth * (a == axis),) * 2 for a in range(cells.ndim)]
    if axis in box.sides.periodic:
        return np.pad(cells, pads, "wrap")
    padded = np.pad(cells, pads, "symmetric")
    for end, beyond in ((0, slice(depth)), (-1, slice(-depth, None))):
        held = [box.sides.holds((axis, end), k) for k in range(cells.ndim)]
        if not (held.pop(axis) or all(held)):
            padded[along(axis, beyond)] = False
    return padded


def _indices(cells: Mask) -> Index:
    return np.array(np.unravel_index(np.flatnonzero(cells), cells.shape)) + 1


def _picked(values: Array, cells: Index) -> Array:
    return values.take(np.ravel_multi_index(tuple(cells - 1), values.shape, mode="clip"))
