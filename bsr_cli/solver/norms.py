"""The maximum norms of what a user reads off a solution: displacement, stress and pressure.

Norms come as rows of those three numbers, without units. The stress is the deviatoric one, and the
pressure counts by its variation. The first row is for the whole body. If μ varies, there is one
more for each power of ten that it takes, so that a soft phase and a stiff one each count.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.mac.axis import outer
from bsr_cli.mac.load import Load
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.sides import outward
from bsr_cli.support.arrays import Array, along, blocks, broadcast_along, largest

CellNumbers = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)
_ROUNDOFF = EPSILON * np.array([4, 16, 16])  # calibrated on fields that are exactly zero
_LATTICE_STEP = {2: 9, 3: 7}  # odd steps meet every kind of fine cell
_VOID = -99  # in place of a power of ten


class FieldSample(NamedTuple):
    """The fields in some cells. Each cell has its high faces, and one of its inner edges."""

    displacement: Array  # (component, …)
    stretches: Array  # εₖₖ as (k, …)
    slopes: Array  # ∂ₘuₖ and ∂ₖuₘ as (pair of axes, 2, …)
    q: Array

    def __sub__(self, other: "FieldSample") -> "FieldSample":
        return FieldSample(*map(np.subtract, self, other))


class _Cells:
    """A tensor product of cells. `decades` has the power of ten of μ in all cells of the body."""

    def __init__(
        self, body: Body, index: list[CellNumbers], decades: NDArray[np.int8] | None
    ) -> None:
        self.index, grid, medium = index, body.grid, body.medium
        self._pairs = list(combinations(range(grid.dim), 2))
        self._inner = [np.minimum(i, n - 2) for i, n in zip(index, grid.cells, strict=True)]
        self.widths = np.ix_(*map(np.take, grid.widths, index))
        self._gaps = np.ix_(*map(np.take, map(np.diff, grid.centres), self._inner))
        self.decades = None if decades is None else self._pick(decades, {})
        self.shear: Array = self._pick(medium.shear, {}) if medium else np.ones([1] * grid.dim)
        self._edges = [
            self._pick(medium.edges[pair], {a: self._inner[a] + 1 for a in pair}) if medium else 1
            for pair in self._pairs
        ]

    def sample(self, fields: Sequence[Array]) -> FieldSample:
        """Read fields that are given on all faces."""
        *u, q = fields
        shape, inner = tuple(map(len, self.index)), self._inner
        displacement, stretches = np.empty((2, len(u), *shape))
        slopes = np.empty((len(self._pairs), 2, *shape))
        for k, width in enumerate(self.widths):
            displacement[k] = self._pick(u[k], {k: self.index[k] + 1})
            np.divide(displacement[k] - self._pick(u[k], {}), width, out=stretches[k])
        for pair, both in zip(self._pairs, slopes, strict=True):
            for (k, m), out in zip((pair, pair[::-1]), both, strict=True):
                low, high = (self._pick(u[k], {k: inner[k] + 1, m: inner[m] + s}) for s in (0, 1))
                np.divide(high - low, self._gaps[m], out=out)
        return FieldSample(displacement, stretches, slopes, self._pick(q, {}).copy())

    def magnitudes(self, sample: FieldSample) -> list[Array]:
        """Return for each cell its largest displacement and deviatoric stress, q and −q."""
        deviator = np.abs(sample.stretches - sample.stretches.sum(axis=0) / 3).max(axis=0)
        stress = 2 * self.shear * deviator
        for mu, (first, second) in zip(self._edges, sample.slopes, strict=True):
            np.maximum(stress, mu * np.abs(first + second), out=stress)
        return [np.abs(sample.displacement).max(axis=0), stress, sample.q, -sample.q]

    def maxima(self, quantities: Sequence[Array], phases: Sequence[int]) -> Array:
        """Return the maxima of these quantities in the whole solid, and then in each phase."""
        return _by_phase(quantities, self.decades, phases)

    def _pick(self, values: NDArray[Any], moved: dict[int, CellNumbers]) -> NDArray[Any]:
        index = [moved.get(axis, own) for axis, own in enumerate(self.index)]
        rows = index[0] if len(index) == 2 else (index[0][:, None], index[1])
        return values[rows].take(index[-1], -1)  # whole rows are quick to gather


def _by_phase(quantities: Sequence[Array], decades: Any, phases: Sequence[int]) -> Array:
    if decades is None:
        return np.array([[values.max() for values in quantities]])
    found = np.full((len(phases), len(quantities)), -np.inf)
    for row, phase in zip(found, phases, strict=True):
        if (inside := decades == phase).all():
            row[:] = [values.max() for values in quantities]
        elif inside.any():
            row[:] = [values[inside].max() for values in quantities]
    return np.vstack([found.max(axis=0), found])


class _Slabs:
    """All cells of some slabs. Slices read them far quicker than `_Cells` would."""

    def __init__(self, body: Body, slabs: slice) -> None:
        self._body, self._cells = body, [range(n) for n in body.grid.cells]
        self._cells[0] = self._cells[0][slabs]

    def magnitudes(self, fields: Sequence[Array]) -> list[Array]:
        """Return what `_Cells.magnitudes` does, to single precision."""
        (*u, q), body, part = fields, self._body, self._part
        moved = reduce(np.maximum, (np.abs(part(v, [k]), dtype="f") for k, v in enumerate(u)))
        stretches = [self._slope(v, k, body.grid.widths[k]) for k, v in enumerate(u)]
        most, least, total = (reduce(each, stretches) for each in (np.maximum, np.minimum, np.add))
        stress = 2 * np.float32(part(body.shear)) * np.maximum(most - total / 3, total / 3 - least)
        for k, m in combinations(range(len(u)), 2):
            shear = self._slope(u[k], m, np.diff(body.grid.centres[m]), k)
            shear += self._slope(u[m], k, np.diff(body.grid.centres[k]), m)
            shear *= np.float32(part(body.edge_shear(k, m), (k, m), (k, m)))
            beside = stress[tuple(map(slice, shear.shape))]
            np.maximum(beside, np.abs(shear, out=shear), out=beside)
        return [moved, stress, part(q), -part(q)]

    def _slope(self, u: Array, axis: int, lengths: Array, *own: int) -> Array:
        """Return ∂u along an axis: in the cells, or on inner edges if its `own` is another."""
        inner = (axis, *own) if own else ()
        high, low = self._part(u, (axis, *own), inner), self._part(u, own, inner)
        change = np.subtract(high, low, out=np.empty(low.shape, "f"), casting="same_kind")
        lengths = lengths[self._cells[axis].start :][: low.shape[axis]].astype("f")
        return np.divide(change, broadcast_along(lengths, axis, u.ndim), out=change)

    def _part(self, values: Any, ahead: Sequence[int] = (), inner: Sequence[int] = ()) -> Any:
        """Return the values a step `ahead` on some axes, without the last cells of the `inner`."""
        index = []
        for axis, (cells, count) in enumerate(zip(self._cells, self._body.grid.cells, strict=True)):
            step, stop = axis in ahead, min(cells.stop, count - (axis in inner))
            index.append(slice(cells.start + step, stop + step))
        return values[tuple(index)] if np.ndim(values) else values


class FieldNorms:
    """Measures the iterates for one load, which are in units of `scale`.

    Reading every cell costs as much as a compiled cycle, so most samples are of a lattice. In one
    material an error is confined to a few cells only beside a wall or a concentrated load, and the
    lattice has those. Where the material varies it may be anywhere, so there use `distance`.
    """

    def __init__(
        self,
        load: Load,
        scale: float,
        mean_q: float,
        max_coordinate: float,
        peaks: Sequence[Sequence[Any]],
    ) -> None:
        """Read the cells `peaks` too. `max_coordinate` is how far the coordinates get from zero."""
        self._load, self._scale, self._mean_q, self._max_coordinate = (
            load,
            scale,
            mean_q,
            max_coordinate,
        )
        self._body = body = load.body
        self._decades, self._phases, cells = None, [], body.grid.cells
        if body.medium:
            self._decades, powers = _decades(body.medium)
            firsts = {power: np.argmax(self._decades == power) for power in powers}
            self._phases = [power for power, i in firsts.items() if self._decades.flat[i] == power]
            peaks = [*peaks, *(np.unravel_index(firsts[power], cells) for power in self._phases)]
        index = [
            _lattice(n, _LATTICE_STEP[len(cells)], [cell[axis] for cell in peaks])
            for axis, n in enumerate(cells)
        ]
        self._lattice = _Cells(body, index, self._decades)

    def sample(self, fields: Sequence[Array]) -> FieldSample:
        """Read fields, which are given on all faces, on the lattice."""
        return self._lattice.sample(fields)

    def change(self, difference: FieldSample) -> Array:
        """Return the norms of the difference of two samples."""
        return self._of_change(self._maxima(self._lattice, difference))

    def distance(self, difference: Sequence[Array]) -> Array:
        """Return the norms of the difference of two iterates, from every cell."""
        maxima = []
        for slabs in blocks(self._body.grid.cells):
            decades = None if self._decades is None else self._decades[slabs]
            quantities = _Slabs(self._body, slabs).magnitudes(difference)
            maxima.append(_by_phase(quantities, decades, self._phases))
        return self._of_change(np.max(maxima, axis=0))

    def sizes_and_roundoff(self, iterate: FieldSample) -> tuple[Array, Array]:
        """Return the norms of an iterate's fields, and how much rounding alone leaves in each."""
        whole, body, cells = (
            FieldSample(*(self._scale * a for a in iterate)),
            self._body,
            self._lattice,
        )
        on_walls = 0.0
        for (wall, k), values in self._load.walls.items():
            if body.sides.holds(wall, k):
                on_walls = max(on_walls, largest(values))
                if k == wall[0]:
                    seen = values[np.ix_(*cells.index[:k], np.zeros(1, int), *cells.index[k + 1 :])]
                    slope = outward(wall) * seen.squeeze(k) / cells.widths[k].flat[wall[1]]
                    whole.stretches[k][along(*wall)] += slope
        by_mean_strain = 0.0
        if (strain := self._load.mean_strain) is not None:
            by_mean_strain = largest(strain)
            for values, mean in zip(whole.stretches, strain.diagonal(), strict=True):
                values += mean
            for values, mean in zip(
                whole.slopes, strain[np.triu_indices_from(strain, 1)], strict=True
            ):
                values += mean
        maxima = self._maxima(cells, whole)
        sizes, pressure = _norms(maxima), maxima[0, 2:].max()
        sizes[:, 0] = np.maximum(sizes[:, 0], by_mean_strain)
        sizes[0, 0] = max(sizes[0, 0], on_walls)
        # A phase may have a uniform pressure by chance, which need not be found to rounding.
        sizes[1:, 2] = sizes[1:, 1:].max(axis=1)
        steepest = np.maximum(np.abs(whole.stretches).max(0), np.abs(whole.slopes).max((0, 1)))
        mu, gradient = cells.maxima([cells.shear, steepest], self._phases).T
        # The boundary data are rounded with the coordinates that they came from.
        moved = sizes[:, 0] + self._max_coordinate * gradient
        narrowest, thickness = min(map(np.min, cells.widths)), min(body.grid.size)
        stress = mu * moved / narrowest + pressure
        # Squeezing a thin layer by δ takes a pressure of about δ/thickness³, unless it gives way.
        squeezed = moved / thickness / (thickness**2 / mu + body.compliance)
        of_u, of_p = moved + pressure * thickness / mu, stress + squeezed + abs(self._mean_q)
        roundoff = _ROUNDOFF * np.transpose([of_u, stress + squeezed * thickness, of_p])
        if body.medium and body.solid is not None:  # the voids' own stiffness adds a small stress
            roundoff[:, 1:] += body.medium.least_shear * moved[0] / narrowest
        roundoff[0] = roundoff[min(1, len(roundoff) - 1) :].max(axis=0)
        return sizes, roundoff

    def attainable_residual(self, iterate: FieldSample) -> float:
        """Return the ‖b − L x‖ that is left when the exact solution is rounded."""
        grid, widths = self._body.grid, self._lattice.widths
        volumes = outer(map(np.ravel, widths)) / math.prod(self._body.spacing)
        diagonal = volumes * sum(2 / width**2 for width in widths)
        if self._body.medium:  # its rows are scaled
            diagonal *= np.sqrt(self._lattice.shear / np.sum(2 / self._body.spacing**2))
        squares = np.mean((iterate.displacement * diagonal) ** 2) * grid.dim * math.prod(grid.cells)
        return EPSILON / 4 * math.sqrt(squares)

    def _maxima(self, cells: _Cells, sample: FieldSample) -> Array:
        return cells.maxima(cells.magnitudes(sample), self._phases)

    def _of_change(self, maxima: Array) -> Array:
        norms = _norms(maxima)
        if not self._body.is_enclosed:  # then the iteration finds the mean pressure too
            norms[0, 2] = maxima[0, 2:].max()
        return self._scale * norms


def _decades(medium: Medium) -> tuple[NDArray[np.int8], range]:
    """Return the nearest power of ten of μ in each cell, and the range of those in the solid."""
    shear, solid = medium.shear, True if medium.solid is None else medium.solid
    extremes = shear.min(where=solid, initial=np.inf), shear.max()
    least, most = (round(math.log10(mu)) for mu in extremes)
    decades = np.full(shear.shape, least, np.int8)
    for power in range(least, most):
        decades += shear > 10 ** (power + 0.5)
    return np.where(solid, decades, np.int8(_VOID)), range(least, most + 1)


def _norms(maxima: Array) -> Array:
    return np.column_stack([maxima[:, :2], maxima[:, 2:].mean(axis=1)])


def _lattice(count: int, step: int, peaks: Sequence[int]) -> CellNumbers:
    """Return every `step`-th cell of an axis, those at the walls, and those around the peaks."""
    step = max(1, min(step, (count // 8 - 1) | 1))
    around = (cell + offset for cell in peaks for offset in (-1, 0, 1))
    cells = {1, *range(0, count, step), count - 2, count - 1, *around}
    return np.array(sorted(cell for cell in cells if 0 <= cell < count), np.intp)
