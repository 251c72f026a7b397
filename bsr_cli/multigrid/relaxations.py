"""The relaxations in sparse matrices. Each is a function of a level that returns its step.

Rows are weighted by their control volumes, which are 1 on equal cells.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.assembly import join
from bsr_cli.mac.axis import volumes
from bsr_cli.mac.inverses import cell_inverse, pressure_inverse
from bsr_cli.multigrid.direct import Factorisation
from bsr_cli.multigrid.level import LevelMatrices, Step
from bsr_cli.support.arrays import Array, norm


def braess_sarazin(level: LevelMatrices) -> Step:
    """Return the step ω M⁻¹r for M = [D Bᵀ; B −C], by block elimination."""
    b, inverse, omega = level.operator.B, level.d_inverse, level.plan.smoother.omega
    is_exact = level.plan.method.schur == "exact"
    solve_schur = _exact_schur(level) if is_exact else _jacobi_schur(level)

    def step(r: Array) -> Array:
        r_u, r_q = np.split(r, [b.shape[1]])
        q = solve_schur(b @ (inverse @ r_u) - r_q)
        return omega * join([inverse @ (r_u - b.T @ q), q])

    return step


def _exact_schur(level: LevelMatrices) -> Step:
    factors = Factorisation(-level.schur, level.body)
    return lambda load: factors.solve(-load)


def _jacobi_schur(level: LevelMatrices) -> Step:
    method, damping = level.plan.method, level.plan.smoother.schur_omega / level.schur.diagonal()

    def solve(load: Array) -> Array:
        q, small_enough = damping * load, method.schur_tol * norm(load)
        for left in range(method.schur_sweeps - 1, 0, -1):
            residual = load - level.schur @ q
            if norm(residual) < small_enough:
                level.skipped_sweeps += left
                break
            q += damping * residual
        return q

    return solve


def distributive(level: LevelMatrices) -> Step:
    """Return a step whose change (Bᵀφ, −B Bᵀφ) leaves r_u alone, and acts on r_q as a Laplacian."""
    body, b, smoother = level.body, level.operator.B, level.plan.smoother
    *faces, cells = (volumes(body, field).ravel() for field in range(body.grid.dim + 1))
    gradient, mu = (sp.diags_array(1 / join(faces)) @ b.T).tocsr(), np.ravel(body.shear)
    inverse = pressure_inverse(body, b @ gradient, smoother)
    damping = smoother.omega / (1 + mu * level.operator.C.diagonal() / cells)

    def step(r: Array) -> Array:
        r_u, r_q = np.split(r, [b.shape[1]])
        u = smoother.omega * (level.d_inverse @ r_u)
        shift = gradient @ (inverse @ (damping * (r_q - b @ u)))
        return join([u + shift, -mu / cells * (b @ shift)])

    return step


def uzawa(level: LevelMatrices) -> Step:
    """Return a step that moves the displacement, and then the pressure by the divergence left."""
    body, b, smoother = level.body, level.operator.B, level.plan.smoother
    inverse_step = np.ravel(volumes(body, body.grid.dim) / (smoother.sigma * body.shear))
    damping = 1 / (inverse_step + level.operator.C.diagonal())

    def step(r: Array) -> Array:
        r_u, r_q = np.split(r, [b.shape[1]])
        u = smoother.omega * (level.d_inverse @ r_u)
        return join([u, damping * (b @ u - r_q)])

    return step


def coupled_vanka(level: LevelMatrices) -> Step:
    """Return a step in which each cell solves for its pressure and its faces, all at once."""
    inverse = cell_inverse(level.body, level.operator.matrix)
    return lambda r: level.plan.smoother.omega * (inverse @ r)


STEPS: dict[str, Callable[[LevelMatrices], Step]] = {
    "braess-sarazin": braess_sarazin,
    "distributive": distributive,
    "uzawa": uzawa,
    "coupled-vanka": coupled_vanka,
}
