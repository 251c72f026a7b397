"""The rival relaxations, and the counting of work."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsr_cli import FourierAnalysis, Grid, InputError, Material, Method, run, solve
from bsr_cli.mac import transfers
from bsr_cli.mac.assembly import MixedOperator
from bsr_cli.method.catalog import RELAXATIONS
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Sides
from bsr_cli.multigrid.level import LevelMatrices
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.multigrid.work import Work

STOKES = Material(1, math.inf)
RIVALS = ["distributive", "uzawa", "coupled-vanka"]


def measured(**settings):
    return run(
        {"experiments": [{"name": "a", "kind": "multigrid", "backend": "sparse"} | settings]}
    )


@pytest.mark.parametrize(
    ("relaxation", "smoother", "omega", "sigma", "factor"),
    [
        ("distributive", "jacobi", 4 / 5, None, 3 / 5),
        ("distributive", "mass", 3 / 4, None, 1 / 3),
        ("uzawa", "jacobi", 4 / 5, 1 / 4, math.sqrt(3 / 5)),
        ("uzawa", "mass", 3 / 4, 1 / 2, math.sqrt(1 / 3)),
    ],
)
def test_optimisation_finds_the_known_dampings_which_are_the_defaults(
    relaxation, smoother, omega, sigma, factor
):
    method = {"relaxation": relaxation, "smoother": smoother}
    start = FourierAnalysis(Method(**method, omega=1.2, sigma=sigma and 0.1), STOKES)
    found = start.optimize(tune="dampings")
    assert (found.omega, found.smoothing_factor) == pytest.approx((omega, factor), abs=1e-4)
    assert found.method.sigma == pytest.approx(sigma, abs=1e-3)
    assert FourierAnalysis(Method(**method), STOKES).smoothing_factor == pytest.approx(factor)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("relaxation", RIVALS)
def test_the_optimiser_cannot_better_a_default_damping(relaxation, dim):
    default = FourierAnalysis(Method(relaxation=relaxation), STOKES, dim=dim, frequencies=16)
    best = default.optimize(tune="dampings").smoothing_factor
    assert best == pytest.approx(default.smoothing_factor, abs=1e-3)


def test_the_optimiser_tunes_the_weights_of_a_rival():
    start = FourierAnalysis(Method(relaxation="distributive", stencil=(2.5, 0.4, 0)), STOKES)
    assert start.optimize().smoothing_factor == pytest.approx(0.1595, abs=1e-3)


@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_with_periodic_sides_the_measured_factor_is_the_predicted_one(relaxation):
    settings = {"sides": "periodic", "cycle": "two-grid", "predict": True, "asymptotic": True}
    settings |= {"relaxation": relaxation, "schur_tol": 0, "smoother": ["jacobi", "mass"]}
    rows = measured(**settings, N=32, coupled={"nu": [0.5, 0.3], "gamma": [1, 2]})
    rows += measured(**settings, N=8, dim=3, nu=0.5, gamma=4, frequencies=4)
    for row in rows:
        assert row["status"] == "converged"
        assert row["asymptotic_factor"] == pytest.approx(row["predicted"], abs=0.01), row


@pytest.mark.parametrize("relaxation", RIVALS)
@pytest.mark.parametrize(
    ("grid", "mu", "boundary"),
    [
        (Grid.uniform((17, 24), (0.7, 1)), 1, {"left": "slip", "top": (1, 0)}),
        (Grid.graded((16, 16), ratio=3), 1, {"left": "periodic", "right": "periodic"}),
        (Grid.uniform((8, 8, 8)), lambda x, y, z: 10**x, {"top": "free"}),
    ],
    ids=["slip", "stretched", "varying"],
)
def test_every_relaxation_finds_the_same_answer(relaxation, grid, mu, boundary):
    problem = grid, Material(mu, 100), [lambda x, y, *z: y, *[1] * (grid.dim - 1)], boundary
    rival = Method(relaxation=relaxation, cycle="W(2,2)", prolongation="bilinear", krylov="fgmres")
    found, right = (
        solve(*problem, method=rival),
        solve(*problem, method=Method(backend="sparse", krylov="fgmres")),
    )
    assert found.cycles < 40
    assert_allclose(found.stress(), right.stress(), atol=1e-4 * np.abs(right.stress()).max())


def test_the_command_analyses_measures_and_refuses(bsr):
    options = "--relaxation uzawa --smoother mass --nu 1/2 --gamma 2 --measure 16 --sides periodic"
    found = json.loads(bsr("lfa", *options.split(), "--json").stdout)
    assert found["settings"]["sigma"] == 0.5
    assert (found["factors"]["2"], found["measured"]["2"]) == pytest.approx([1 / 3] * 2, abs=0.01)
    assert "coupled-vanka relaxation, 2D" in bsr("lfa", "--relaxation", "coupled vanka").stdout
    with pytest.raises(InputError, match="Braess-Sarazin"):
        measured(relaxation="uzawa", backend="compiled")


def test_work_agrees_with_a_count_by_hand():
    """J-IBSR V(1,1) on 16², 8² and 4² cells, with two sweeps."""
    residual = 2 * 5 + 4 + 4 + 1  # A, B, Bᵀ, C
    step = residual + 2 * 2 + 4 + 4 + (1 + 5 + 1) + 3  # D⁻¹ twice, B, Bᵀ, the sweeps, ω
    visit = 2 * step + residual + 4 + 4  # with R and P
    direct = 2 * 48 * 12
    cycle = 256 * visit + 64 * (visit - residual) + direct
    (row,) = measured(N=16, smoother="jacobi", schur_sweeps=2, schur_tol=0)
    assert row["work"] == pytest.approx(row["cycles"] * cycle / (256 * residual))
    assert row["work_history"][1] == pytest.approx(cycle / (256 * residual), abs=0.005)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("smoother", ["jacobi", "vanka"])
def test_work_counts_the_entries_of_the_real_matrices(dim, smoother):
    fine, coarse = (
        Body(Grid.uniform([n] * dim), 0.1, Sides(periodic=frozenset(range(dim)))) for n in (8, 4)
    )
    blocks = MixedOperator(fine)
    residual = np.count_nonzero(blocks.matrix.data)

    def work(**settings):
        method = Method(smoother=smoother, schur_tol=0, backend="sparse", **settings)
        hierarchy = build_hierarchy(fine, method)
        return Work(hierarchy).after(1) * residual, LevelMatrices(blocks, hierarchy.plan)

    base, level = work(schur_sweeps=1)
    inverse, schur = (np.count_nonzero(matrix.data) for matrix in (level.d_inverse, level.schur))
    assert work(schur_sweeps=2)[0] - base == pytest.approx(2 * (schur + 8**dim))
    one_step = residual + 2 * inverse + 2 * blocks.B.nnz + 8**dim + fine.unknowns
    assert work(schur_sweeps=1, post=2)[0] - base == pytest.approx(one_step)
    paper, bilinear = (transfers.prolongation(fine, coarse, k).nnz for k in ("paper", "bilinear"))
    assert work(schur_sweeps=1, prolongation="bilinear")[0] - base == pytest.approx(
        bilinear - paper
    )


def test_work_is_the_same_on_either_backend_and_counts_the_sweeps_that_were_made():
    sparse, compiled = measured(N=32, backend=["sparse", "compiled"], schur_sweeps=9)
    assert sparse["work"] == pytest.approx(compiled["work"])
    assert 1 < sparse["sweeps"] == compiled["sweeps"] < 9
    (every,) = measured(N=32, schur_sweeps=9, schur_tol=0)
    assert every["sweeps"] == 9
    assert every["work_history"][1] > sparse["work_history"][1]


def test_a_cycle_costs_more_from_v_to_f_to_w_and_inside_gmres():
    rows = measured(
        N=64, schur_tol=0, max_cycles=2, krylov=["none", "fgmres"], cycle=["V", "F", "W"]
    )
    v, f, w, *krylov = (row["work"] for row in rows)
    assert v < f < w < 1.5 * v
    assert all(np.greater(krylov, [v, f, w]))
