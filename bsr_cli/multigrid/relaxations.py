"""The relaxations in sparse matrices. Each is a function of a level that returns its step.

Rows are weighted by their control volumes, which are 1 on equal cells.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac.assembly import join
from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.mac.inverses import cell_patches, pressure_inverse, summed_inverses
from bsr_cli.method.catalog import uses_key
from bsr_cli.multigrid.direct import Factorisation, pinned_factors
from bsr_cli.multigrid.level import LevelMatrices, Step
from bsr_cli.multigrid.own_step import own_step
from bsr_cli.support.arrays import Array, norm


def step_on(level: LevelMatrices) -> Step:
    """Return the step of a level's method."""
    relaxation, smoother = level.plan.method.relaxation, level.plan.smoother
    if not isinstance(relaxation, str):
        return own_step(relaxation, level)
    keys = (key for key in ("omega", "sigma") if uses_key(relaxation, key))
    return STEPS[relaxation](level, **{key: getattr(smoother, key) for key in keys})


def braess_sarazin(level: LevelMatrices, omega: float) -> Step:
    """Return the step ω M⁻¹r for M = [D Bᵀ; B −C], by block elimination."""
    b, gradient, inverse = level.B, level.B.T, level.d_inverse
    is_exact = level.plan.method.schur == "exact"
    solve_schur = _exact_schur(level) if is_exact else _jacobi_schur(level)

    def step(r: Array) -> Array:
        r_u, r_q = r[: b.shape[1]], r[b.shape[1] :]
        q = solve_schur(b @ (inverse @ r_u) - r_q)
        return omega * join([inverse @ (r_u - gradient @ q), q])

    return step


def _exact_schur(level: LevelMatrices) -> Step:
    factors = Factorisation(pinned_factors(-level.schur, level.body), level.body)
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


def distributive(level: LevelMatrices, omega: float) -> Step:
    """Return a step whose change (Bᵀφ, −B Bᵀφ) leaves r_u alone, and acts on r_q as a Laplacian."""
    body, b, mu = level.body, level.B, np.ravel(level.body.shear)
    *faces, cells = (volumes(body, field).ravel() for field in range(body.grid.dim + 1))
    gradient = (sp.diags_array(1 / join(faces)) @ b.T).tocsr()
    on_faces, on_cells = _smoother_on_faces(level), _smoother_on_cells(level, b @ gradient)
    damping = omega / (1 + mu * level.C.diagonal() / cells)

    def step(r: Array) -> Array:
        r_u, r_q = r[: b.shape[1]], r[b.shape[1] :]
        u = omega * on_faces(r_u)
        shift = gradient @ on_cells(damping * (r_q - b @ u))
        return join([u + shift, -mu / cells * (b @ shift)])

    return step


def uzawa(level: LevelMatrices, omega: float, sigma: float) -> Step:
    """Return a step that moves the displacement, and then the pressure by the divergence left."""
    body, b, on_faces = level.body, level.B, _smoother_on_faces(level)
    inverse_step = np.ravel(volumes(body, body.grid.dim) / (sigma * body.shear))
    damping = 1 / (inverse_step + level.C.diagonal())

    def step(r: Array) -> Array:
        r_u, r_q = r[: b.shape[1]], r[b.shape[1] :]
        u = omega * on_faces(r_u)
        return join([u, damping * (b @ u - r_q)])

    return step


def _smoother_on_faces(level: LevelMatrices) -> Step:
    if level.plan.smoother.sweep:
        return _sweep(level, level.decoupled, slice(level.B.shape[1]))
    inverse = level.d_inverse
    return lambda r: inverse @ r


def _smoother_on_cells(level: LevelMatrices, laplacian: Matrix) -> Step:
    if level.plan.smoother.sweep:
        return _sweep(level, laplacian, slice(level.B.shape[1], None))
    inverse = pressure_inverse(level.body, laplacian, level.plan.smoother)
    return lambda r: inverse @ r


def _sweep(level: LevelMatrices, matrix: Matrix, unknowns: slice) -> Step:
    from bsr_cli.multigrid.sweeps import point_sweep  # Numba is slow to import

    return point_sweep(matrix, level.index[unknowns], level.plan.smoother)


def coupled_vanka(level: LevelMatrices, omega: float) -> Step:
    """Return a step in which all cells solve for their pressure and faces at once."""
    patches = cell_patches(level.body)
    shares = 1 / np.bincount(patches.ravel())[: level.body.unknowns]
    inverse = sp.diags_array(shares) @ summed_inverses(level.operator.matrix, patches)
    return lambda r: omega * (inverse @ r)


def multiplicative_vanka(level: LevelMatrices, omega: float) -> Step:
    """Return a step in which one cell after another solves for its pressure and its faces."""
    from bsr_cli.multigrid.sweeps import patch_sweep

    return patch_sweep(level.operator.matrix, cell_patches(level.body), omega)


STEPS: dict[str, Callable[..., Step]] = {
    "braess-sarazin": braess_sarazin,
    "distributive": distributive,
    "uzawa": uzawa,
    "coupled-vanka": coupled_vanka,
    "multiplicative-vanka": multiplicative_vanka,
}
