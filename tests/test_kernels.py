"""The compiled level against its sparse twin."""

import copy
import os
import re
import subprocess
import sys
from dataclasses import replace
from itertools import product
from unittest import mock

import numba
import numpy as np
import pytest

from bsr_cli import Grid, Material, Method, solve
from bsr_cli.kernels import compiling, strips
from bsr_cli.kernels.slabs import near
from bsr_cli.kernels.structs import Struct
from bsr_cli.loads.problem import read_boundary
from bsr_cli.mac.assembly import MixedOperator, join, split
from bsr_cli.mac.media import with_edges
from bsr_cli.model.body import Body, Medium
from bsr_cli.multigrid.direct import DirectSolver
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.support.constants import SIDES
from bsr_cli.support.errors import collected_warnings

GRIDS = [(16, 12), (23, 9), (8, 6, 6), (11, 5, 7)]
INTERPRETED = numba.config.DISABLE_JIT
SIDED_GRIDS = [(7, 4), (3, 3, 3)] if INTERPRETED else [(16, 12), (23, 9), (8, 6, 6), (7, 3, 5)]


def stretched(cells):
    """Widths that vary 4:1 without any order."""
    draw = np.random.default_rng(3).uniform
    return Grid([np.cumsum([0, *draw(0.25, 1, n)]) / max(cells) for n in cells])


def outcome(cells, method, boundary=None, varying=False):
    """A cycle from a random start and one from zero, with what the first leaves."""
    grid = Grid.uniform(cells, np.divide(cells, max(cells)))
    grid = stretched(cells) if method.smoother == "star" else grid
    body = Body(grid, 0.1, read_boundary(boundary, grid.dim)[0])
    if varying:
        shear, compliance = 10 ** np.random.default_rng(2).uniform(-1.5, 1.5, (2, *cells))
        body = with_edges(body, Medium(shear, compliance * (shear > 1)))
    hierarchy = build_hierarchy(body, replace(method, coarsest=2))
    fine, coarse = hierarchy.layouts[:2]
    x, b = (
        fine.pack(split(v, body)) for v in np.random.default_rng(1).normal(size=(2, body.unknowns))
    )
    state = hierarchy.cycle(hierarchy.restrict_residual(x, b), b)
    found = [
        join(fine.fields(state.x)),
        join(coarse.fields(state.coarse_rhs)),
        state.residual_norm,
    ]
    found.append(join(fine.fields(hierarchy.system.residual(state.x, b))))
    return [*found, join(fine.fields(hierarchy.precondition(b)))]


def assert_twins(cells, method, boundary=None, tolerance=1e-11, varying=False):
    sparse = outcome(cells, replace(method, backend="sparse"), boundary, varying)
    for threads in (1, 3):
        limits = {"LEAST_STRIP_SLABS": 1, "LEAST_STRIP_CELLS": 1}
        with mock.patch.multiple(strips, thread_count=lambda n=threads: n, **limits):
            compiled = outcome(cells, replace(method, backend="compiled"), boundary, varying)
        for expected, found in zip(sparse, compiled, strict=True):
            assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("cells", GRIDS, ids=str)
@pytest.mark.parametrize("walls", ["truncated", "mirrored"])
def test_twins_agree_for_every_smoother(cells, walls):
    names = ["jacobi", "mass", "vanka", "tuned", *["nine-point"] * (len(cells) == 2)]
    own = {"stencil": (0.2, 0.02, 0.004, 0.001)[: len(cells) + 1]}
    for smoother in [*({"smoother": name} for name in names), own]:
        assert_twins(cells, Method(walls=walls, **smoother))


@pytest.mark.parametrize("cells", GRIDS[1:3], ids=str)
def test_twins_agree_for_every_cycle(cells):
    shapes = [("W", 0, 2, 1), ("F", 4, 0, 2), ("VF", 2, 3, 4), ("two-grid", 1, 0, 3)]
    for (cycle, pre, post, sweeps), prolongation in product(shapes, ("paper", "bilinear")):
        method = Method(cycle=cycle, pre=pre, post=post, schur_sweeps=sweeps, schur_tol=0)
        assert_twins(cells, replace(method, prolongation=prolongation))


def drawn_sides(generator, dim):
    """Each axis is periodic, or has any components free on each of its walls."""
    boundary = {}
    for pair in SIDES[:dim]:
        periodic = generator.random() < 0.25
        for side in pair:
            boundary[side] = (
                "periodic"
                if periodic
                else [[0, "free"][k] for k in generator.integers(2, size=dim)]
            )
    return boundary


@pytest.mark.parametrize("cells", [(3, 4), *SIDED_GRIDS], ids=str)
@pytest.mark.parametrize("varying", [False, True], ids=["uniform", "varying"])
def test_twins_agree_for_every_kind_of_side(cells, varying):
    generator = np.random.default_rng(sum(cells))
    methods = [
        Method(
            smoother="tuned",
            cycle="F",
            pre=0,
            post=3,
            schur_sweeps=1,
            walls="mirrored",
            prolongation="bilinear",
        ),
        Method(schur_tol=0.3),
        Method(
            smoother="jacobi", pre=1, post=0, schur_sweeps=2, schur_tol=0, prolongation="bilinear"
        ),
        Method(smoother="star", cycle="VF(0,3)", schur_sweeps=1, prolongation="bilinear"),
        Method(smoother="star", schur_sweeps=2, schur_tol=0),
    ]
    channels = [dict.fromkeys(pair, "periodic") for pair in SIDES[: len(cells)]]
    mixes = [drawn_sides(generator, len(cells)) for _ in range(10)]
    cases = [
        *product(["fixed", "slip", "free", "periodic", *channels], methods),
        *zip(mixes, 2 * methods, strict=True),
    ]
    is_dear = INTERPRETED or cells in GRIDS[::2]
    for boundary, method in cases[:: 3 if is_dear else 1]:
        assert_twins(cells, method, boundary, 1e-9, varying)


@pytest.mark.parametrize(
    ("smoother", "varying"), [("jacobi", False), ("mass", False), ("jacobi", True)]
)
def test_twins_agree_with_alpha(smoother, varying):
    method = Method(smoother=smoother, alpha=1.25, schur_tol=0)
    assert_twins(SIDED_GRIDS[0], method, {"top": "free"}, varying=varying)


def test_twins_agree_when_the_schur_test_ends_the_sweeps_early():
    early, never = (outcome((16, 12), Method(schur_tol=tol))[0] for tol in (0.6, 0))
    assert not np.allclose(early, never)
    assert_twins((16, 12), Method(schur_tol=0.6))


@pytest.mark.parametrize("cells", GRIDS, ids=str)
def test_single_precision_agrees_to_its_own_rounding(cells):
    for grid in (Grid.uniform(cells, cells), stretched(cells)):
        assert_twins(cells, Method.best(grid), tolerance=2e-4)


@pytest.mark.parametrize("cells", [(9, 6), (5, 5, 3)], ids=str)
@pytest.mark.parametrize("side", ["free", "periodic"])
@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_twins_of_aggregation_agree_beside_a_side(cells, side, nu):
    """This is small enough to be interpreted, which checks each index."""
    void = np.random.default_rng(0).random(cells) < 0.15
    problem = Grid.uniform(cells, cells), Material.from_young(1, nu, void=void)
    sides, found = {"left": side, "right": side, "top": [0.1] * len(cells)}, []
    for backend in ("sparse", "compiled"):
        method = Method(coarsening="aggregation", backend=backend)
        with collected_warnings():
            found.append(solve(*problem, boundary=sides, tol=1e-3, method=method))
    assert found[1].residuals == pytest.approx(found[0].residuals, rel=1e-5)


class Inner(Struct):
    flag: bool
    values: np.ndarray


class Outer(Struct):
    small: np.float32
    nothing: None
    inner: Inner
    pair: tuple
    count: int


@numba.njit
def read(outer):
    return outer.small, outer.inner.flag, outer.inner.values[1, 2], outer.pair, outer.count


@pytest.mark.parametrize("view", [np.s_[:], np.s_[::2, ::-1]], ids=["whole", "strided"])
def test_a_kernel_reads_a_struct_in_place_and_a_copy_has_its_own_arrays(view):
    values = np.arange(12.0).reshape(4, 3)[view]
    outer = Outer(np.float32(0.5), None, Inner(True, values), (3, -4), 2**40)
    twin, before = copy.deepcopy(outer), values[1, 2]
    values[1, 2] = -1
    assert read(outer) == (0.5, True, -1, (3, -4), 2**40)
    assert read(twin) == (0.5, True, before, (3, -4), 2**40)


@pytest.mark.skipif(INTERPRETED or numba.config.BOUNDSCHECK, reason="nothing vectorises then")
def test_a_loop_that_reads_a_struct_vectorises():
    """Its shapes must leave the loop. If they do not, stretched grids take five times as long."""

    @compiling._compiled
    def scale(out, inner, row):
        for j in range(len(out)):
            out[j] *= near(inner.values[row], j, 0)

    scale(out := np.ones(8), Inner(True, np.arange(16.0).reshape(2, 8)), 1)
    assert out.tolist() == list(range(8, 16))
    assert re.search(r"fmul.* x double>", scale.inspect_llvm(scale.signatures[0]))


@pytest.mark.parametrize("boundary", [None, {"top": "free"}], ids=str)
def test_what_is_remembered_of_a_grid_serves_any_material(boundary):
    grid, sides = Grid.uniform((16, 16)), read_boundary(boundary, 2)[0]
    b = np.random.default_rng(0).normal(size=Body(grid, 0, sides).unknowns)
    for compliance in (0.7, 1e-3, 0.7):
        body, cycles = Body(grid, compliance, sides), []
        for backend in ("compiled", "sparse"):
            hierarchy = build_hierarchy(body, Method(backend=backend, schur_tol=0))
            z = hierarchy.precondition(hierarchy.system.pack(split(b, body)))
            cycles.append(join(hierarchy.system.fields(z)))
        assert np.abs(cycles[0] - cycles[1]).max() <= 1e-9 * np.abs(cycles[1]).max()
        matrix = MixedOperator(body).matrix
        assert np.abs(matrix @ DirectSolver(MixedOperator(body)).solve(b) - b).max() < 1e-8


@pytest.mark.parametrize("cells", [(16, 12), (8, 6, 6)], ids=str)
@pytest.mark.parametrize("boundary", [None, "free", "periodic"], ids=str)
def test_nothing_that_memory_held_before_reaches_a_cycle(monkeypatch, cells, boundary):
    """Spare strips come from a solve that may have diverged, and x starts as whatever was there."""
    body = Body(Grid.uniform(cells, cells), 0.1, read_boundary(boundary, len(cells))[0])
    load = split(np.random.default_rng(0).normal(size=body.unknowns), body)

    def cycle(hierarchy):
        return hierarchy.precondition(hierarchy.system.pack(load))

    first, second = (build_hierarchy(body, Method(pre=pre)) for pre in (1, 0))
    expected, used = [cycle(first), cycle(second)], first.levels[0]._strips
    assert second.levels[0]._strips is not used
    for array in strips._work_space(used):
        array.fill(np.nan)
    del first
    third = build_hierarchy(body, Method())
    assert third.levels[0]._strips is used
    monkeypatch.setattr(strips, "np", mock.Mock(wraps=np, empty=lambda n, t: np.full(n, np.nan, t)))
    assert np.array_equal([cycle(third), cycle(second)], expected)


def test_few_and_small_strips_are_kept():
    for cells in [*((n, 8) for n in range(8, 48, 2)), (8, 4096)]:
        build_hierarchy(Body(Grid.uniform(cells, cells), 0.1), Method())
    assert len(strips._spares) == strips._MOST_SPARES
    assert max(walls.cells[1] for walls, *_ in strips._spares) == 8


@pytest.mark.skipif(
    not (numba.config.BOUNDSCHECK or INTERPRETED), reason="runs inside the next test"
)
def test_twins_would_show_an_index_out_of_bounds():
    level = build_hierarchy(Body(Grid.uniform((16, 16)), 0.1), Method()).levels[0]
    with pytest.raises(IndexError):
        level.smooth_and_transfer(
            level.zeros(), level.zeros()[..., :8].copy(), 1, None, restrict=False
        )


@pytest.mark.parametrize(
    ("variable", "selection"),
    [
        ("NUMBA_BOUNDSCHECK", "twins and (would or when or cycle and 23 or smoother and 23)"),
        # Python checks every index too, and spares the time to compile each set once more.
        ("NUMBA_DISABLE_JIT", "twins and (would or when or side)"),
    ],
    ids=["checked", "interpreted"],  # not the selections, or this test would select itself
)
def test_kernels_with_bounds_checks_and_interpreted(variable, selection):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n0",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        selection,
    ]
    run = subprocess.run(
        command, env=os.environ | {variable: "1"}, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stdout
    assert "skipped" not in run.stdout
