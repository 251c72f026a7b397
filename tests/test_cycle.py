"""The cycle against dense matrices, and the judgement of an iteration."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from bsr_cli import FourierAnalysis, Grid, Material, Method
from bsr_cli.mac import transfers
from bsr_cli.mac.assembly import MixedOperator
from bsr_cli.model.body import Body
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.solver.measurement import asymptotic_factor
from bsr_cli.solver.stopping import residual_rule


def dense_error_operator(n, cycle, method, compliance):
    """The textbook recursion, for exact Jacobi Braess-Sarazin smoothing."""
    grid, coarse = Grid.uniform((n, n)), Grid.uniform((max(n // 2, 2),) * 2)
    identity = np.eye(grid.unknowns)
    if n == 2:
        return 0 * identity
    grid, coarse = Body(grid, compliance), Body(coarse, compliance)
    matrix, coarse_matrix = (MixedOperator(g).matrix.toarray() for g in (grid, coarse))
    faces = grid.unknowns - n * n
    a = matrix[:faces, :faces]
    smoother = matrix + block_diag(np.diag(a.diagonal()) - a, np.zeros((n * n, n * n)))
    step = identity - 0.8 * np.linalg.solve(smoother, matrix)
    left_over = np.eye(coarse.unknowns)
    for visit in {"V": "V", "W": "WW", "F": "FV", "VF": ["FV"], "FV": ["VF", "V"]}[cycle]:
        left_over = dense_error_operator(n // 2, visit, method, compliance) @ left_over
    exact = np.linalg.solve(coarse_matrix, transfers.restriction(grid, coarse) @ matrix)
    correction = identity - transfers.prolongation(grid, coarse, "paper") @ (
        exact - left_over @ exact
    )
    power = np.linalg.matrix_power
    return power(step, method.post) @ correction @ power(step, method.pre)


@pytest.mark.parametrize(
    ("cycle", "pre", "post"), [("V", 1, 1), ("W", 2, 1), ("F", 0, 2), ("VF", 1, 0)]
)
def test_a_cycle_is_the_textbook_operator(cycle, pre, post):
    method = Method(smoother="jacobi", schur="exact", cycle=cycle, pre=pre, post=post, coarsest=2)
    grid = Grid.uniform((16, 16))
    hierarchy = build_hierarchy(Body(grid, 0.1), method)
    error, b = np.random.default_rng(0).normal(size=grid.unknowns), np.zeros(grid.unknowns)
    found = hierarchy.cycle(hierarchy.restrict_residual(error.copy(), b), b).x
    assert_allclose(found, dense_error_operator(16, cycle, method, 0.1) @ error, atol=1e-8)


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("smoother", ["mass", "nine-point"])
def test_the_asymptotic_factor_is_the_predicted_one(smoother, nu):
    method = Method(
        smoother=smoother, cycle="two-grid", post=0, schur_tol=0, prolongation="bilinear"
    )
    material = Material.from_paper(1, nu)
    measured = asymptotic_factor(
        Body(Grid.uniform((32, 32)), material.compliance), replace(method, walls="mirrored"), seed=0
    )
    assert measured == pytest.approx(FourierAnalysis(method, material).factor(), abs=0.02)


@pytest.mark.parametrize(
    ("residual", "status", "most_cycles"),
    [
        (lambda k: 0.1**k, "converged", 9),
        (lambda k: 0.9**k * (1.5 + np.sin(k)), "converged", 200),
        (lambda k: (1 + k) ** 2 * 0.5**k, "converged", 50),
        (lambda k: 0.995**k, "max_cycles", 200),
        (lambda k: 0.2**k + 0.01 * 1.1**k, "diverged", 30),
        (lambda k: 1e3**k, "diverged", 3),
        (lambda k: np.nan if k else 1, "diverged", 1),
        (lambda k: 0.1**k + 1e-6 * (2 + 0.3 * np.sin(5 * k)), "stagnated", 20),
        (lambda k: 1, "stagnated", 10),
    ],
)
def test_endings_are_told_apart_early(residual, status, most_cycles):
    residuals = [1]
    while not (found := residual_rule(residuals, 1e-8, max_cycles=200)):
        residuals.append(residual(len(residuals)) / residual(0))
    assert found == status
    assert len(residuals) - 1 <= most_cycles
