"""The sizes of what a user reads off a solution: displacement, deviatoric stress and pressure.

They come as rows of three numbers, the largest entry of each of those fields, without units. The
pressure counts by its variation. The first row is for the whole body. If μ varies, there is one
more for each power of ten that it takes, so that a soft phase and a stiff one each count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.mac.axis import outer
from bsr_cli.mac.load import Load
from bsr_cli.model.arrays import Array, along
from bsr_cli.model.medium import Medium
from bsr_cli.model.sides import outward

Indices = NDArray[np.intp]

FIELDS = ("displacement", "stress", "p")
EPSILON = float(np.finfo(float).eps)
_NOISE = EPSILON * np.array([4, 16, 16])  # calibrated on fields that are exactly zero
_ABOVE_NOISE = 10
# Reading every cell would cost as much as a compiled cycle. An error that has been through a cycle
# is not confined to a cell or two, so a lattice sees it. Odd steps meet every kind of fine cell.
_LATTICE_STEP = {2: 9, 3: 7}


class Reading(NamedTuple):
    """Fields on the lattice."""

    displacement: Array  # (component, …)
    gradient: Array  # (component, axis, …)
    q: Array

    def __sub__(self, other: "Reading") -> "Reading":
        return Reading(*map(np.subtract, self, other))


@dataclass(frozen=True)
class Estimate:
    sizes: Array
    errors: Array
    noise: Array  # the part of `errors` that rounding leaves

    @property
    def relative(self) -> float:
        return float(self._ratios.max())

    @property
    def worst(self) -> str:
        return ("displacement", "stress", "variation of the pressure")[self._ratios.argmax() % 3]

    @property
    def _ratios(self) -> Array:
        """A field that is zero as far as rounding can tell has no relative error."""
        return self.errors / np.where(self.sizes > _ABOVE_NOISE * self.noise, self.sizes, np.inf)


class Gauge:
    """Reads the iterates for one load, which are in units of `scale`."""

    def __init__(
        self, load: Load, scale: float, mean_q: float, reach: float, every_cell: bool
    ) -> None:
        """`reach` is how far the box's own coordinates get from zero."""
        self._load, self._scale, self._mean_q, self._reach = load, scale, mean_q, reach
        self._grid = grid = load.body.grid
        medium, step = load.body.medium, 1 if every_cell else _LATTICE_STEP[grid.dim]
        self._cells = [_lattice(n, step) for n in grid.cells]
        self._moduli: Array = np.ones([1] * (grid.dim + 2))  # stress over strain, entry by entry
        self._phases: list[Any] = [...]
        if medium:
            self._watch_phases(medium)
        self._widths = [w[cells] for w, cells in zip(grid.widths, self._cells, strict=True)]

    def _watch_phases(self, medium: Medium) -> None:
        """The lattice gets a cell of each phase, however small that is."""
        grid, decades = self._grid, np.rint(np.log10(medium.shear)).astype(np.int8)
        solid = np.ones(grid.cells, bool) if medium.solid is None else medium.solid > 0
        masks = (solid & (decades == decade) for decade in range(decades.min(), decades.max() + 1))
        phases = [solid, *(mask for mask in masks if mask.any())]
        firsts = np.unravel_index([mask.argmax() for mask in phases], grid.cells)
        self._cells = list(map(np.union1d, self._cells, firsts))
        self._phases = [mask[np.ix_(*self._cells)] for mask in phases]
        self._moduli = np.tile(medium.shear[np.ix_(*self._cells)], [grid.dim] * 2 + [1] * grid.dim)
        for (k, m), edges in medium.edges.items():
            index = [
                np.minimum(i + 1, n - 1) if a in (k, m) else i
                for a, (i, n) in enumerate(zip(self._cells, grid.cells, strict=True))
            ]
            self._moduli[k, m] = self._moduli[m, k] = edges[np.ix_(*index)]

    def read(self, fields: Sequence[Array]) -> Reading:
        """Of fields on all faces. Shear is read on an inner edge of each cell."""
        grid, cells, dim = self._grid, self._cells, self._grid.dim
        shape = tuple(map(len, cells))
        displacement, gradient = np.empty((dim, *shape)), np.empty((dim, dim, *shape))
        inner = [np.minimum(index, n - 2) for index, n in zip(cells, grid.cells, strict=True)]

        def take(field: int, moved: dict[int, Indices]) -> Array:
            return fields[field][np.ix_(*(moved.get(a, index) for a, index in enumerate(cells)))]

        for k, width in enumerate(np.ix_(*self._widths)):
            displacement[k] = take(k, {k: cells[k] + 1})
            gradient[k, k] = (displacement[k] - take(k, {})) / width
        gaps = np.ix_(*(np.diff(x)[index] for x, index in zip(grid.centres, inner, strict=True)))
        for k, m in permutations(range(dim), 2):
            below, above = (take(k, {k: inner[k] + 1, m: inner[m] + step}) for step in (0, 1))
            gradient[k, m] = (above - below) / gaps[m]
        return Reading(displacement, gradient, take(dim, {}))

    def change(self, difference: Reading) -> Array:
        """The sizes of the difference of two iterates."""
        sizes = self._scale * self._sizes(difference)
        if not self._load.body.is_sealed:  # then the iteration finds the mean pressure too
            sizes[0, 2] = self._scale * _largest(difference.q[self._phases[0]])
        return sizes

    def sizes_and_noise(self, iterate: Reading) -> tuple[Array, Array]:
        """The sizes of the fields, and how much rounding alone leaves in each."""
        whole, body = Reading(*(self._scale * part for part in iterate)), self._load.body
        on_walls = 0.0
        for (wall, k), values in self._load.walls.items():
            if body.sides.holds(wall, k):
                on_walls = max(on_walls, _largest(values))
                if k == wall[0]:
                    seen = values[
                        np.ix_(*([0] if a == k else i for a, i in enumerate(self._cells)))
                    ]
                    slope = outward(wall) * seen.squeeze(k) / self._widths[k][wall[1]]
                    whole.gradient[k, k][along(*wall)] += slope
        sizes = self._sizes(whole)
        sizes[0, 0] = max(sizes[0, 0], on_walls)
        # A phase may have a uniform pressure by chance, which need not be found to rounding.
        sizes[1:, 2] = sizes[1:, 1:].max(axis=1)
        mu = np.broadcast_to(self._moduli[0, 0], whole.q.shape)
        mu = np.array([mu[phase].max() for phase in self._phases])
        # The boundary data are rounded with the coordinates that they came from.
        moved = sizes[:, 0] + self._reach * np.array(
            [_largest(whole.gradient[:, :, phase]) for phase in self._phases]
        )
        pressure = _largest(whole.q[self._phases[0]])
        stress = mu * moved / np.concatenate(self._widths).min() + pressure
        # Squeezing a thin layer by δ takes a pressure of about δ/thickness³, unless it gives way.
        thickness = min(body.grid.size)
        squeezed = moved / thickness / (thickness**2 / mu + body.compliance)
        noise = _NOISE * np.transpose(
            [
                moved + pressure * thickness / mu,
                stress + squeezed * thickness,
                stress + squeezed + abs(self._mean_q),
            ]
        )
        if body.medium and body.solid is not None:  # the voids' own stiffness leaves a trace
            noise[:, 1:] += body.medium.shear.min() * moved[0] / np.concatenate(self._widths).min()
        noise[0] = noise[min(1, len(noise) - 1) :].max(axis=0)
        return sizes, noise

    def _sizes(self, reading: Reading) -> Array:
        deviator = reading.gradient + reading.gradient.swapaxes(0, 1)
        deviator[np.diag_indices(len(deviator))] -= np.trace(deviator) / 3
        deviator *= self._moduli
        moved, stress = np.abs(reading.displacement).max(axis=0), np.abs(deviator).max(axis=(0, 1))
        return np.array(
            [[moved[p].max(), stress[p].max(), np.ptp(reading.q[p]) / 2] for p in self._phases]
        )

    def least_residual(self, iterate: Reading) -> float:
        """‖b − L x‖ for the exact solution, rounded."""
        grid = self._grid
        volumes = outer(self._widths) * math.prod(grid.cells) / math.prod(grid.size)
        diagonal = volumes * sum(2 / width**2 for width in np.ix_(*self._widths))
        if self._load.body.medium:  # its rows are scaled
            mean_diagonal = sum(
                2 * (n / size) ** 2 for n, size in zip(grid.cells, grid.size, strict=True)
            )
            diagonal *= np.sqrt(self._moduli[0, 0] / mean_diagonal)
        squares = np.mean((iterate.displacement * diagonal) ** 2) * grid.dim * math.prod(grid.cells)
        return EPSILON / 4 * math.sqrt(squares)


def _lattice(count: int, step: int) -> Indices:
    """With the cells at the walls, and with every cell of a short axis."""
    step = max(1, min(step, (count // 8 - 1) | 1))
    return np.unique([1, *range(0, count, step), count - 2, count - 1])


def _largest(values: Array) -> float:
    return float(max(values.max(), -values.min()))
