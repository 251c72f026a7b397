"""Build the Fourier symbols of a method, batched over frequencies θ of shape (..., dim).

Each field's wave is taken at the field's own staggered points, and the pressure's is shifted by
a quarter period. That makes every symbol real. The cell size h is in units of the finest cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from bsr_cli.method.catalog import Smoother
from bsr_cli.method.method import Method
from bsr_cli.method.stencil import stencil_symbol
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import COARSE_VISITS


@dataclass(frozen=True)
class Waves:
    """Steps are made of these parts, which are matrices on the unknowns (u, v, …, q) of a wave."""

    theta: Array
    h: int
    compliance: float

    @property
    def dim(self) -> int:
        return int(self.theta.shape[-1])

    @property
    def b(self) -> Array:
        """The divergence B is a row."""
        return (2 * np.sin(self.theta / 2) / self.h)[..., None, :]

    @property
    def b_t(self) -> Array:
        return self.b.swapaxes(-1, -2)

    @property
    def laplacian(self) -> Array:
        """On any one field, −Δ = B Bᵀ."""
        return self.b @ self.b_t

    def inverse(self, smoother: Smoother) -> Array:
        """Return D⁻¹ on any one field."""
        cosines = list(np.moveaxis(np.cos(self.theta), -1, 0))
        return self.h**2 * stencil_symbol(smoother.weights, cosines)[..., None, None]

    @property
    def rows(self) -> tuple[Array, Array]:
        """The rows r_u and r_q make up the identity, so a step on them gives its own matrix."""
        identity = np.eye(self.dim + 1)
        return identity[:-1], identity[-1:]

    def operator(self) -> Array:
        """Return L = [A Bᵀ; B −C]."""
        u, q = self.rows
        return _stacked(self.laplacian * u + self.b_t @ q, self.b @ u - self.compliance * q)


def braess_sarazin(waves: Waves, method: Method, smoother: Smoother) -> Array:
    """Return ω M⁻¹, by block elimination and an exact or Jacobi solve with S = C + B D⁻¹ Bᵀ."""
    (r_u, r_q), d = waves.rows, waves.inverse(smoother)
    schur = waves.compliance + d * waves.laplacian
    if method.schur == "exact":
        solve = 1 / schur
    else:
        centre, neighbour = smoother.weights[:2]
        damping = smoother.schur_omega / (waves.compliance + 2 * waves.dim * (centre - neighbour))
        solve = np.zeros_like(schur)
        for _ in range(method.schur_sweeps):
            solve += damping * (1 - schur * solve)
    q = solve * (d * waves.b @ r_u - r_q)
    return smoother.omega * _stacked(d * (r_u - waves.b_t @ q), q)


def distributive(waves: Waves, method: Method, smoother: Smoother) -> Array:
    (r_u, r_q), d = waves.rows, smoother.omega * waves.inverse(smoother)
    u = d * r_u
    phi = d * (r_q - waves.b @ u) / (1 + waves.compliance)
    return _stacked(u + waves.b_t @ phi, -waves.laplacian * phi)


def uzawa(waves: Waves, method: Method, smoother: Smoother) -> Array:
    r_u, r_q = waves.rows
    u = smoother.omega * waves.inverse(smoother) * r_u
    return _stacked(u, (waves.b @ u - r_q) / (1 / smoother.sigma + waves.compliance))


def coupled_vanka(waves: Waves, method: Method, smoother: Smoother) -> Array:
    """In a cell, the sum of two opposite faces meets A alone, and their difference meets B too."""
    (r_u, r_q), h, dim = waves.rows, waves.h, waves.dim
    of_sum, of_difference = h**2 / (2 * dim - 1), h**2 / (2 * dim + 1)
    schur = waves.compliance + 2 * dim / (2 * dim + 1)
    q = (of_difference * waves.b @ r_u - r_q) / schur
    sines = np.sin(waves.theta / 2)[..., None] ** 2
    u = (of_sum * (1 - sines) + of_difference * sines) * r_u - of_difference * waves.b_t @ q / 2
    return smoother.omega * _stacked(u, q)


def _stacked(u: Array, q: Array) -> Array:
    return np.concatenate([u, q], axis=-2)


STEPS: dict[str, Callable[[Waves, Method, Smoother], Array]] = {
    "braess-sarazin": braess_sarazin,
    "distributive": distributive,
    "uzawa": uzawa,
    "coupled-vanka": coupled_vanka,
}


@dataclass(frozen=True)
class Symbols:
    method: Method
    smoother: Smoother
    compliance: float

    def operator(self, theta: Array, h: int = 1) -> Array:
        return Waves(theta, h, self.compliance).operator()

    def relaxed_operator(self, theta: Array, h: int = 1) -> Array:
        """Return W L, for a step x ← x + W (b − L x)."""
        waves = Waves(theta, h, self.compliance)
        return STEPS[self.method.relaxation](waves, self.method, self.smoother) @ waves.operator()

    def relaxation(self, theta: Array, h: int = 1) -> Array:
        """Return I − W L, which is what a step does to the error."""
        return np.eye(theta.shape[-1] + 1) - self.relaxed_operator(theta, h)

    def error_operator(self, theta: Array, levels: int) -> Array:
        """Return a cycle's symbol, on all the waves that the coarsest grid cannot tell from θ."""
        # thetas[l] has shape (batch, waves, dim), in units of grid l's own cells.
        thetas = [theta[:, None, :] * 2 ** (levels - 1)]
        while len(thetas) < levels:
            finer = thetas[0][:, :, None, :] / 2 + np.pi * _harmonics(theta.shape[-1])
            thetas.insert(0, finer.reshape(len(theta), -1, theta.shape[-1]))
        return self._cycle(self.method.cycle, thetas, h=1)

    def _cycle(self, cycle: str, thetas: list[Array], h: int) -> Array:
        """Return S^post (I − P (I − E_coarse) L_coarse⁻¹ R L) S^pre."""
        fine, coarse = thetas[:2]
        coarse_solve = _block_diagonal(np.linalg.inv(self.operator(coarse, 2 * h)))
        if len(thetas) > 2:
            left_over = coarse_solve
            for visit in COARSE_VISITS[cycle]:
                left_over = self._cycle(visit, thetas[1:], 2 * h) @ left_over
            coarse_solve = coarse_solve - left_over
        restriction = _transfer(fine, linear=False)
        prolongation = _transfer(fine, self.method.prolongation == "bilinear").swapaxes(1, 2)
        residual = restriction @ _block_diagonal(self.operator(fine, h))
        correction = np.eye(residual.shape[-1]) - prolongation @ (coarse_solve @ residual)
        step = self.relaxation(fine, h)
        pre, post = (np.linalg.matrix_power(step, n) for n in (self.method.pre, self.method.post))
        return _block_diagonal(post) @ correction @ _block_diagonal(pre)


def _harmonics(dim: int) -> Array:
    return np.array(list(product((0.0, 1.0), repeat=dim)))


def _transfer(fine: Array, linear: bool) -> Array:
    """Return R, or Pᵀ, between groups of 2ᵈ harmonics and the one coarse wave of each."""
    batch, waves, dim = fine.shape
    cosine = np.cos(fine / 2).reshape(batch, -1, 2**dim, 1, dim)
    on_faces = np.eye(dim + 1, dim, dtype=bool)  # by field and axis
    # Stencils (1 1)/2, (1 2 1)/4 and (1 3 3 1)/8 have the symbols cos, cos² and cos³ of θ/2.
    power = np.where(on_faces, 2, 1 + 2 * linear * on_faces.any(axis=1, keepdims=True))
    # A shift by π changes a wave's sign at the coarse cell centres, but not at the coarse faces.
    sign = np.where(on_faces, 1, 1 - 2 * _harmonics(dim)[:, None, :])
    weights = np.prod(sign * cosine**power, axis=-1)
    rows = weights[:, :, None, :, :] * np.eye(dim + 1)[:, None, :]
    return _block_diagonal(rows.reshape(batch, waves // 2**dim, dim + 1, -1))


def _block_diagonal(blocks: Array) -> Array:
    batch, count, rows, columns = blocks.shape
    matrix = np.zeros((batch, count, rows, count, columns))
    matrix[:, np.arange(count), :, np.arange(count), :] = blocks.swapaxes(0, 1)
    return matrix.reshape(batch, count * rows, count * columns)
