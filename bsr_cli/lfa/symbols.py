"""Build the Fourier symbols of a method, batched over frequencies θ of shape (..., dim).

Each field's wave is taken at the field's own staggered points, and the pressure's is shifted by
a quarter period. That makes the symbols of L and of the transfers real. Lengths, and so u, are in
units of each grid's own cells.

What repeats every m cells couples the mᵈ harmonics θ + 2π j/m. Its symbol is a matrix on
u, v, (w,) q of each harmonic in turn, with the multi-index j in C order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from bsr_cli.method.catalog import Smoother
from bsr_cli.method.method import Method
from bsr_cli.method.plan import coarsening_factor, resolved_smoother
from bsr_cli.method.stencil import stencil_symbol
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import COARSE_VISITS

Symbol = NDArray[np.inexact]


class StepSymbol(Protocol):
    """The symbol of a step W, in x ← x + W (b − L x), on each grid of a cycle."""

    def tile(self, depth: int) -> int:
        """Return after how many cells the step repeats, on the grid `depth` below the finest."""

    @property
    def lattice(self) -> int | None:
        """The n of the frequencies 2π k/n, if the symbol is known at those alone."""

    def retaken(self, method: Method) -> Self:
        """Return the symbol of the same relaxation with other numbers."""

    def __call__(self, theta: Array, depth: int) -> Symbol:
        """Return W between the harmonics of its tile."""


@dataclass(frozen=True)
class BraessSarazinSymbol:
    """The paper's step in closed form, which is the twin of the symbol from its impulses."""

    method: Method
    dim: int
    compliance: float
    lattice: int | None = None

    def tile(self, depth: int) -> int:
        return 1

    def retaken(self, method: Method) -> Self:
        return replace(self, method=method)

    @cached_property
    def _smoother(self) -> Smoother:
        return resolved_smoother(self.method, self.dim)

    def __call__(self, theta: Array, depth: int) -> Symbol:
        """Return ω M⁻¹, by block elimination and a solve with S = C + B D⁻¹ Bᵀ."""
        smoother, dim = self._smoother, self.dim
        b, b_t, r_u, r_q = _parts(theta)
        cosines = list(np.moveaxis(np.cos(theta), -1, 0))
        d = stencil_symbol(smoother.weights, cosines)[..., None, None]
        schur = self.compliance + d * (b @ b_t)
        if self.method.schur == "exact":
            solve = 1 / schur
        else:
            centre, neighbour = smoother.weights[:2]
            damping = smoother.schur_omega / (self.compliance + 2 * dim * (centre - neighbour))
            solve = np.zeros_like(schur)
            for _ in range(self.method.schur_sweeps):
                solve += damping * (1 - schur * solve)
        q = solve * (d * b @ r_u - r_q)
        return smoother.omega * np.concatenate([d * (r_u - b_t @ q), q], axis=-2)


def _parts(theta: Array) -> tuple[Array, Array, Array, Array]:
    """Return the row B, the column Bᵀ, and the rows of the identity that pick u and that pick q."""
    b, identity = 2 * np.sin(theta / 2)[..., None, :], np.eye(theta.shape[-1] + 1)
    return b, b.swapaxes(-1, -2), identity[:-1], identity[-1:]


@dataclass(frozen=True)
class Symbols:
    """The symbols of a cycle's parts, and of the whole, at frequencies of shape (count, dim)."""

    method: Method
    step: StepSymbol
    compliance: float

    def period(self, levels: int) -> int:
        """Return after how many cells a cycle on this many grids repeats."""
        return period_of(self.step, coarsening_factor(self.method), levels)

    def operator(self, theta: Array, period: int = 1, depth: int = 0) -> Symbol:
        """Return L = [A Bᵀ; B −C]."""
        return _joined(self._blocks(harmonics(theta, period), depth), period, 1)

    def relaxation(self, theta: Array, depth: int = 0) -> Symbol:
        """Return I − W L, which is what a step does to the error, on the harmonics of its tile."""
        operator = self.operator(theta, self.step.tile(depth), depth)
        return np.eye(operator.shape[-1]) - self.step(theta, depth) @ operator

    def finest_step(self, theta: Array, period: int) -> Symbol:
        """Return W on the finest grid, between all harmonics of a period."""
        tile = self.step.tile(0)
        return _joined(_by_group(self.step, theta, period, tile, 0), period, tile)

    def error_operator(self, theta: Array, levels: int) -> Symbol:
        """Return what a cycle does to the error, on all the harmonics that it couples."""
        return self._cycle(self.method.cycle, theta, self.period(levels), range(levels))

    def _cycle(self, cycle: str, theta: Array, period: int, depths: range) -> Symbol:
        """Return S^post (I − P (I − E_coarse) L_coarse⁻¹ R L) S^pre."""
        factor, (depth, below, *deeper) = coarsening_factor(self.method), depths
        coarse = factor * theta, period // factor
        coarse_solve = _joined(np.linalg.inv(self._blocks(harmonics(*coarse), below)), coarse[1], 1)
        if deeper:
            left_over = coarse_solve
            for visit in COARSE_VISITS[cycle]:
                left_over = self._cycle(visit, *coarse, depths[1:]) @ left_over
            coarse_solve = coarse_solve - left_over
        restriction, prolongation = self._transfers(theta, period)
        residual, tile = restriction @ self.operator(theta, period, depth), self.step.tile(depth)
        error = np.eye(residual.shape[-1]) - prolongation @ (coarse_solve @ residual)
        step = _by_group(self.relaxation, theta, period, tile, depth)
        pre, post = (np.linalg.matrix_power(step, n) for n in (self.method.pre, self.method.post))
        return np.asarray(_joined(post, period, tile) @ error @ _joined(pre, period, tile))

    def _blocks(self, waves: Array, depth: int) -> Array:
        """Return L on each wave by itself."""
        if depth and self.method.coarse_operator == "galerkin":
            factor, dim = coarsening_factor(self.method), waves.shape[-1]
            fine = harmonics(waves / factor, factor)
            p = self._transfer(fine, _shifts(factor, dim), self.method.prolongation == "bilinear")
            return np.sum(
                p[..., :, None] * self._blocks(fine, depth - 1) * p[..., None, :], axis=-3
            )
        b, b_t, u, q = _parts(waves)
        # On any one field, −Δ = B Bᵀ.
        return np.concatenate([b @ b_t * u + b_t @ q, b @ u - self.compliance * q], axis=-2)

    def _transfers(self, theta: Array, period: int) -> tuple[Array, Array]:
        """Return R and P, between the harmonics of a period and those of the coarser grid."""
        dim, coarse_period = theta.shape[-1], period // coarsening_factor(self.method)
        turns, coarse = np.divmod(_shifts(period, dim), coarse_period)
        meets = (_shifts(coarse_period, dim)[:, None] == coarse).all(axis=-1)
        pattern, waves = np.kron(meets, np.eye(dim + 1)), harmonics(theta, period)

        def restriction(linear: bool) -> Array:
            return pattern * self._transfer(waves, turns, linear).reshape(len(theta), 1, -1)

        r = p_t = restriction(linear=False)
        if self.method.prolongation == "bilinear":
            p_t = restriction(linear=True)
        return p_t if self.method.coarse_operator == "galerkin" else r, p_t.swapaxes(1, 2)

    def _transfer(self, waves: Array, turns: NDArray[np.intp], linear: bool) -> Array:
        """Return each field's weight in a transfer, for waves whose coarse θ has these turns."""
        factor, dim, cosine = (
            coarsening_factor(self.method),
            waves.shape[-1],
            np.cos(waves[..., None, :] / 2),
        )
        mean = cosine if factor == 2 else (4 * cosine**2 - 1) / 3  # of 2 or 3 points in a row
        # A mean of means is linear. By two, one more brings it to the cell centres: (1 3 3 1)/8.
        along = mean**2 * (cosine if factor == 2 else 1)
        on_faces, is_displacement = np.eye(dim + 1, dim, dtype=bool), np.arange(dim + 1) < dim
        in_cells = np.where(linear * is_displacement[:, None], along, mean)
        # A turn changes a wave's sign at the coarse cell centres, but not at the coarse faces.
        weights = np.where(on_faces, mean**2, (-1) ** turns[:, None, :] * in_cells).prod(axis=-1)
        return np.asarray(weights * np.where(is_displacement, factor, 1))  # u changes its unit


def harmonics(theta: Array, period: int) -> Array:
    """Return θ + 2π j/period for all j, along a new axis before the last."""
    return theta[..., None, :] + 2 * np.pi / period * _shifts(period, theta.shape[-1])


def period_of(step: StepSymbol, coarsening: int, levels: int) -> int:
    tiles = (step.tile(depth) * coarsening**depth for depth in range(levels - 1))
    return math.lcm(coarsening ** (levels - 1), *tiles)


@cache
def _shifts(period: int, dim: int) -> NDArray[np.intp]:
    return np.indices([period] * dim).reshape(dim, -1).T


def _by_group(
    symbol: Callable[[Array, int], Symbol], theta: Array, period: int, tile: int, depth: int
) -> Symbol:
    """Return a symbol on each group of a period's harmonics that a tile couples."""
    firsts = theta[:, None] + 2 * np.pi / period * _shifts(period // tile, theta.shape[-1])
    blocks = symbol(firsts.reshape(-1, theta.shape[-1]), depth)
    return blocks.reshape(len(theta), -1, *blocks.shape[1:])


def _joined(blocks: Symbol, period: int, tile: int) -> Symbol:
    """Return the matrix on all harmonics of a period, from its blocks on those groups."""
    batch, groups, size, _ = blocks.shape
    if groups == 1:
        return blocks[:, 0]
    dim = round(math.log(groups, period // tile))
    members = _shifts(period // tile, dim)[:, None] + period // tile * _shifts(tile, dim)
    waves = members @ period ** np.arange(dim)[::-1]
    places = ((dim + 1) * waves[..., None] + np.arange(dim + 1)).reshape(groups, size)
    matrix = np.zeros((batch, groups * size, groups * size), blocks.dtype)
    matrix[:, places[:, :, None], places[:, None, :]] = blocks
    return matrix
