"""Apply a step on one periodic grid: to test it, to find its tile, and to take its responses."""

from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bsr_cli.mac.assembly import MixedOperator
from bsr_cli.method.method import Method
from bsr_cli.method.own import about
from bsr_cli.method.plan import Plan, coarsening_factor
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.sides import Sides
from bsr_cli.multigrid.coarsening import galerkin
from bsr_cli.multigrid.level import LevelMatrices, Step
from bsr_cli.multigrid.relaxations import step_on
from bsr_cli.support.arrays import Array, along
from bsr_cli.support.errors import InputError, NoSymbolError

# Each by dimension.
_LARGEST_TILE = {2: 8, 3: 4}
_DIED_OUT_IN_A_SWEEP = {2: 1e-5, 3: 1e-4}  # a response at the seam, over its peak
_ROUNDING = 1e-5  # a step may work in single precision


class Probe:
    """A method's step, in units of its cells, on arrays of the shape (field, cell, cell, …).

    The grid has `cells` along each axis, and lies `depth` Galerkin products below the finest.
    """

    def __init__(self, method: Method, dim: int, compliance: float, depth: int, cells: int) -> None:
        transfers = Method(coarsening=method.coarsening, prolongation=method.prolongation)
        operator = periodic_operator(dim, cells, compliance, depth, transfers)
        self._step = step_on(LevelMatrices(operator, Plan.of(method, operator.body.grid)))
        self._place, self._dim, self.cells = about(method.relaxation, self._step), dim, cells
        self._units = np.reshape([*[cells] * dim, 1], (-1, *[1] * dim))  # 1/h for u, and 1 for q
        self._axes = tuple(range(1, dim + 1))

    def require_linear(self) -> None:
        a, b = self._noise(seed=1), self._noise(seed=2)
        of_a, of_b = self._centred(a), self._centred(b)
        if not misfit(self._centred(a), of_a) <= _ROUNDING:
            raise self.refusal("gives two corrections for one residual", "let it keep no state")
        for size in (1e-6, 1e3):  # far apart, so that a threshold or a clipping shows
            if not misfit(self._centred(size * (a - 2 * b)) / size, of_a - 2 * of_b) <= _ROUNDING:
                advice = "make its step lengths and its sweeps constant"
                raise self.refusal("is not linear in the residual", advice)

    def tile_everywhere(self) -> int | None:
        """Return the least shift with which the step commutes on the whole grid, if any."""
        noise, tiles = self._noise(), range(1, min(_LARGEST_TILE[self._dim] + 1, self.cells))
        answer = self._centred(noise)
        for tile in (tile for tile in tiles if self.cells % tile == 0):
            if self._commutes(self._centred, noise, answer, tile, _ROUNDING):
                return tile
        return None

    def dies_out(self) -> bool:
        """Tell whether the response to noise on the largest tile has died out at the seam."""
        answer = self._local(self._noise_in_the_middle())
        return share_at_seam(answer[..., None]) <= _DIED_OUT_IN_A_SWEEP[self._dim]

    def tile_in_the_middle(self) -> int:
        """Return the least shift with which the step commutes there, if its response dies out."""
        tolerance = 100 * _DIED_OUT_IN_A_SWEEP[self._dim]  # a shift brings the seam nearer
        for tile in range(1, _LARGEST_TILE[self._dim] + 1):
            start = np.roll(self._noise_in_the_middle(), -(tile // 2), self._axes)
            if self._commutes(self._local, start, self._local(start), tile, tolerance):
                return tile
        raise self._without_a_tile()

    def require_tile(self, tile: int, reach: int) -> None:
        """Refuse a step that does not repeat wherever the seam is out of its reach."""
        inside = slice(None), *[slice(reach + tile, self.cells - reach)] * self._dim
        noise = self._noise()
        answer = self._centred(noise)
        for axis in self._axes:
            pair = self._centred(np.roll(noise, tile, axis)), np.roll(answer, tile, axis)
            found, expected = (self._without_mean(each[inside]) for each in pair)
            if not misfit(found, expected) <= 10 * _DIED_OUT_IN_A_SWEEP[self._dim]:
                raise self._without_a_tile()

    def responses(self, tile: int, are_local: bool) -> Array:
        """Return the response to each unknown of the middle tile, along a last axis."""
        apply, found = self._local if are_local else self._centred, []
        for field, cell in product(range(self._dim + 1), tile_cells(self.cells, tile, self._dim)):
            impulse = np.zeros((self._dim + 1, *[self.cells] * self._dim))
            impulse[field, *cell] = 1
            found.append(apply(impulse))
        return np.stack(found, axis=-1)

    def refusal(self, fault: str, advice: str) -> NoSymbolError:
        return NoSymbolError(
            f"{self._place} {fault}, so it can be measured but not analysed; {advice}"
        )

    def _without_a_tile(self) -> NoSymbolError:
        fault = f"does not repeat within {_LARGEST_TILE[self._dim]} cells"
        return self.refusal(fault, "treat all cells of a colour alike")

    def _apply(self, r: Array) -> Array:
        return self._units * self._step((self._units * r).ravel()).reshape(r.shape)

    @np.errstate(all="ignore")
    def _centred(self, r: Array) -> Array:
        """Apply the step without θ = 0, where an exact solve is singular."""
        answer = self._apply(self._without_mean(r))
        if not np.isfinite(answer).all():
            raise InputError(
                f"{self._place} returns numbers that are not finite; look for a division by zero, "
                "as by C at nu = 1/2, or for too large a damping",
                "relaxation",
            )
        return self._without_mean(answer)

    @np.errstate(all="ignore")
    def _local(self, r: Array) -> Array:
        """Apply the step, less its value far away. A step may well take out the mean pressure."""
        answer = self._apply(r)
        return answer - answer[:, *[slice(1)] * self._dim]

    def _commutes(self, apply: Step, r: Array, answer: Array, shift: int, tol: float) -> bool:
        return all(
            misfit(apply(np.roll(r, shift, axis)), np.roll(answer, shift, axis)) <= tol
            for axis in self._axes
        )

    def _without_mean(self, fields: Array) -> Array:
        return fields - fields.mean(self._axes, keepdims=True)

    def _noise(self, seed: int = 0) -> Array:
        return np.random.default_rng(seed).normal(size=(self._dim + 1, *[self.cells] * self._dim))

    def _noise_in_the_middle(self) -> Array:
        inside = np.zeros([self.cells] * self._dim)
        inside[*np.transpose(tile_cells(self.cells, _LARGEST_TILE[self._dim], self._dim))] = 1
        return inside * self._noise()


@lru_cache(maxsize=8)  # tuning sets up many steps on one grid
def periodic_operator(
    dim: int, cells: int, compliance: float, depth: int, method: Method
) -> MixedOperator:
    """Return L on a periodic grid, as the Galerkin product from `depth` grids above it."""
    grid = Grid.uniform([cells] * dim)
    if depth == 0:
        return MixedOperator(Body(grid, compliance, Sides(periodic=frozenset(range(dim)))))
    finer = periodic_operator(dim, coarsening_factor(method) * cells, compliance, depth - 1, method)
    coarsening = galerkin([finer.body.grid, grid])(LevelMatrices(finer, Plan.of(method, grid)))
    assert coarsening
    return coarsening.operator


def tile_cells(cells: int, tile: int, dim: int) -> list[tuple[int, ...]]:
    """Return the cells of a tile in the middle of a grid."""
    first = (cells - tile) // 2
    return list(product(range(first, first + tile), repeat=dim))


@np.errstate(all="ignore")
def share_at_seam(responses: Array) -> float:
    """Return the largest response in the outermost cells, over the largest of all."""
    sizes = np.abs(responses).max(axis=(0, -1))
    outermost = max(sizes[along(axis, end)].max() for axis in range(sizes.ndim) for end in (0, -1))
    return float(outermost and outermost / sizes.max())


@np.errstate(all="ignore")
def misfit(found: NDArray[np.inexact], expected: NDArray[np.inexact]) -> float:
    """Return the largest difference, over the largest value that is expected."""
    difference = np.abs(found - expected).max()
    return float(difference and difference / np.abs(expected).max())
