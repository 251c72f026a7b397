"""The sizes of what a user reads off a solution: displacement, deviatoric stress and pressure.

Each comes as an array of three numbers, the largest entry of each of those fields. The pressure
counts by its variation. All are without units.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.mac.axis import outer
from bsr_cli.mac.load import Load
from bsr_cli.model.arrays import Array, along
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
        return ("displacement", "stress", "variation of the pressure")[self._ratios.argmax()]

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
        step = 1 if every_cell else _LATTICE_STEP[grid.dim]
        self._cells = [_lattice(n, step) for n in grid.cells]
        self._widths = [w[cells] for w, cells in zip(grid.widths, self._cells, strict=True)]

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
        sizes = self._scale * _sizes(difference)
        if not self._load.body.is_sealed:  # then the iteration finds the mean pressure too
            sizes[2] = self._scale * _largest(difference.q)
        return sizes

    def sizes_and_noise(self, iterate: Reading) -> tuple[Array, Array]:
        """The sizes of the fields, and how much rounding alone leaves in each."""
        whole, body = Reading(*(self._scale * part for part in iterate)), self._load.body
        largest = _largest(whole.displacement)
        for (wall, k), values in self._load.walls.items():
            if body.sides.holds(wall, k):
                largest = max(largest, _largest(values))
                if k == wall[0]:
                    seen = values[
                        np.ix_(*([0] if a == k else i for a, i in enumerate(self._cells)))
                    ]
                    slope = outward(wall) * seen.squeeze(k) / self._widths[k][wall[1]]
                    whole.gradient[k, k][along(*wall)] += slope
        sizes = _sizes(whole)
        sizes[0] = largest
        # The boundary data are rounded with the coordinates that they came from.
        moved, pressure = largest + self._reach * _largest(whole.gradient), _largest(whole.q)
        stress = moved / np.concatenate(self._widths).min() + pressure
        # Squeezing a thin layer by δ takes a pressure of about δ/thickness³, unless it gives way.
        thickness = min(body.grid.size)
        squeezed = moved / thickness / (thickness**2 + body.compliance)
        noise = [
            moved + pressure * thickness,
            stress + squeezed * thickness,
            stress + squeezed + abs(self._mean_q),
        ]
        return sizes, _NOISE * np.array(noise)

    def least_residual(self, iterate: Reading) -> float:
        """‖b − L x‖ for the exact solution, rounded."""
        grid = self._grid
        volumes = outer(self._widths) * math.prod(grid.cells) / math.prod(grid.size)
        diagonal = volumes * sum(2 / width**2 for width in np.ix_(*self._widths))
        squares = np.mean((iterate.displacement * diagonal) ** 2) * grid.dim * math.prod(grid.cells)
        return EPSILON / 4 * math.sqrt(squares)


def _lattice(count: int, step: int) -> Indices:
    """With the cells at the walls, and with every cell of a short axis."""
    step = max(1, min(step, (count // 8 - 1) | 1))
    return np.unique([1, *range(0, count, step), count - 2, count - 1])


def _largest(values: Array) -> float:
    return float(max(values.max(), -values.min()))


def _sizes(reading: Reading) -> Array:
    deviator = reading.gradient + reading.gradient.swapaxes(0, 1)
    deviator[np.diag_indices(len(deviator))] -= np.trace(deviator) / 3
    return np.array([_largest(reading.displacement), _largest(deviator), np.ptp(reading.q) / 2])
