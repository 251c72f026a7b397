"""The physics is stated once, a coarsener can be replaced, and every choice is shown."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsr_cli import Grid, Material, Method, Solution, solve
from bsr_cli.mac.assembly import GalerkinOperator, MixedOperator, join, split, with_walls
from bsr_cli.mac.axis import axes_of
from bsr_cli.mac.inverses import approximate_inverse
from bsr_cli.mac.media import with_edges
from bsr_cli.mac.strain import Region, strain_matrices
from bsr_cli.method.catalog import SMOOTHERS
from bsr_cli.method.choice import choose_method
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.sides import Sides, all_walls
from bsr_cli.multigrid.coarsening import galerkin, rediscretisation
from bsr_cli.multigrid.setup import build_hierarchy


def drawn_body(seed):
    draw, dim = np.random.default_rng(seed), 2 + seed % 2
    grid = Grid(np.cumsum(draw.uniform(0.3, 1, n + 1)) for n in draw.integers(3, 6, dim))
    periodic = frozenset([1] * (seed % 3 == 0))
    keys = (key for key in product(all_walls(dim), range(dim)) if key[0][0] not in periodic)
    return Body(grid, 0.1, Sides(frozenset(k for k in keys if draw.random() < seed / 12), periodic))


@pytest.mark.parametrize("seed", range(12))
def test_the_papers_laplacian_is_the_strain_operator_with_its_moduli(seed):
    body = drawn_body(seed)
    strains, moduli = strain_matrices(body)
    assert abs(MixedOperator(body).A - strains.T @ moduli @ strains).max() < 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_stresses_on_arrays_exert_the_forces_of_the_matrix(seed):
    body, draw = drawn_body(seed), np.random.default_rng(0)
    body = with_edges(body, Medium(*draw.uniform(1, 9, (2, *body.grid.cells))))
    x, region = draw.normal(size=body.unknowns), Region(body, {})
    *u, q = with_walls(split(x, body), body)
    stress = region.stress(region.strain(u), q)
    forces = join([axes_of(body, k)[k].gather(region.forces(stress, k), k) for k in range(len(u))])
    assert_allclose(-forces, (MixedOperator(body).matrix @ x)[: len(forces)], atol=1e-11)


def test_with_a_galerkin_coarsener_the_coarse_correction_is_a_projection():
    grids = [Grid.uniform((n, n)) for n in (16, 8)]
    method, body = Method(pre=1, post=0, schur="exact", prolongation="bilinear"), Body(grids[0], 1)
    b, left = np.random.default_rng(0).normal(size=body.unknowns), []
    for coarsener in (galerkin(grids), rediscretisation(grids)):
        hierarchy = build_hierarchy(body, method, coarsener)
        left.append(
            np.abs(hierarchy.restrict_residual(hierarchy.precondition(b), b).coarse_rhs).max()
        )
    assert left[0] < 1e-11 < 1e-2 < left[1]


def test_a_coarsener_may_skip_grids():
    grids = [Grid.uniform((n, n)) for n in (27, 9, 3)]
    hierarchy = build_hierarchy(Body(grids[0], 0.1), Method(gamma=6), rediscretisation(grids))
    assert [layout.body.grid for layout in hierarchy.layouts] == grids
    b = np.random.default_rng(0).normal(size=grids[0].unknowns)
    state = start = hierarchy.restrict_residual(0 * b, b)
    for _ in range(12):
        state = hierarchy.cycle(state, b)
    assert state.residual_norm < 1e-4 * start.residual_norm


LUMP = Material(lambda x, y: np.where(np.hypot(x - 0.5, y - 0.5) < 0.3, 1e4, 1), np.inf)


@pytest.mark.parametrize("material", [Material(1, 5), LUMP], ids=["uniform", "varying"])
@pytest.mark.parametrize("ratio", [1, 3])
def test_the_summary_has_a_reason_for_every_choice(material, ratio):
    grid, loads = Grid.graded((160, 160), ratio=ratio), ((0, -1), {"top": "free"})
    solution = solve(grid, material, *loads)
    first, *rest = solution.summary().splitlines()
    assert eval(first) == solution.method
    reasons = [line.split(": ") for line in rest if line.startswith("  ")]
    assert all(why for _, why in reasons)
    chosen = {}
    for keys, why in reasons:
        chosen |= {} if "dampings" in why else eval(f"dict({keys})")
    assert Method(**chosen) == solution.method
    assert solution.method.backend == "compiled"
    assert rest[len(reasons)].startswith("level 0: 160 × 160 cells, 76,640 unknowns")
    assert rest[-2].endswith("solved directly")
    assert rest[-1].startswith(f"iterations: {solution.cycles}; converged")
    assert solve(grid, material, *loads, method=solution.method).residuals == solution.residuals


def test_a_given_key_is_not_chosen_again():
    choices = choose_method(Body(Grid.uniform((8, 8)), 0.1), {"post": 7})
    assert [choice for choice in choices if "post" in choice.settings] == [
        ({"post": 7}, "as given")
    ]


def test_explain_shows_the_reasons_around_the_keys_of_the_file(bsr, root):
    command = "solve", root / "configs" / "pad.yaml", "--set", "N=32", "--set", "post=4"
    assert "level 0" not in bsr(*command).stdout
    text = bsr(*command, "--explain").stdout
    assert text.count("post=4") == 1
    assert "prolongation='bilinear': a free side" in text
    stored = Solution.load("results/pad.npz")
    assert stored.summary() in text
    assert json.loads(bsr(*command, "--explain", "--json").stdout)["summary"] == stored.summary()
    assert replace(stored.method, post=4) == stored.method


def test_an_old_file_has_no_method(root):
    old = Solution.load(root / "tests" / "data" / "format-2" / "solution.npz")
    assert old.method is None
    assert old.summary().startswith("The method was not stored.\niterations:")


def test_a_file_keeps_its_fields_whatever_its_method_is(tmp_path):
    method, path = Method(schur_tol=np.float32(0.25)), tmp_path / "a.npz"
    solve(Grid.uniform((8, 8)), Material(1, 1), (0, 1), method=method).save(path)
    assert Solution.load(path).method.schur_tol == 0.25
    for damaged in ("{", "[1]", '{"of_a_later_version": 1}'):
        np.savez(path, **dict(np.load(path)) | {"method": damaged})
        assert Solution.load(path).method is None


def test_a_smoother_follows_an_operator_that_is_stiffer_than_its_bodys_own():
    own = MixedOperator(drawn_body(8))
    doubled = GalerkinOperator(own.body, 2 * own.matrix)
    usual, scaled = (
        approximate_inverse(each, SMOOTHERS["jacobi"][2], "truncated") for each in (own, doubled)
    )
    assert_allclose(scaled.toarray(), usual.toarray() / 2)
