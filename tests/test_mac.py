"""The sparse operators against the paper's stencils and against closed forms."""

from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bsr_cli import Grid, Material
from bsr_cli.loads.manufactured import Manufactured
from bsr_cli.mac import transfers
from bsr_cli.mac.assembly import MixedOperator, laplacian, split
from bsr_cli.mac.axis import axes_of, volumes
from bsr_cli.mac.inverses import patch_inverse, stencil_inverse
from bsr_cli.method.catalog import SMOOTHERS
from bsr_cli.model.body import Body
from bsr_cli.multigrid.direct import DirectSolver
from bsr_cli.multigrid.lu import BandLU, SparseLU


def held(grid):
    return Body(grid, 0)


def row_of(matrix, shape, index):
    return matrix.toarray()[np.ravel_multi_index(index, shape)].reshape(shape)


def test_the_laplacian_is_five_point_with_a_reflected_ghost_at_tangential_walls():
    matrix = laplacian(held(Grid.uniform((8, 8))), 0) / 64
    assert_allclose(row_of(matrix, (7, 8), (3, 3))[2:5, 2:5], [[0, -1, 0], [-1, 4, -1], [0, -1, 0]])
    assert_allclose(matrix.diagonal().reshape(7, 8), np.tile([5, 4, 4, 4, 4, 4, 4, 5], (7, 1)))


def test_the_laplacian_has_the_eigenvalues_of_sines():
    grid = Grid.uniform((5, 4), size=(1, 3))
    x, y = (
        4 * np.sin(np.pi * k / (2 * n)) ** 2
        for k, n in ((np.arange(1, 5), 5), (np.arange(1, 5), 4))
    )
    expected = np.sort(np.add.outer(x / 0.2**2, y / 0.75**2).ravel())
    assert_allclose(np.linalg.eigvalsh(laplacian(held(grid), 0).toarray()), expected)


widths = st.lists(st.floats(0.1, 10), min_size=2, max_size=5)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(widths, min_size=2, max_size=3))
def test_on_any_grid_the_matrix_is_symmetric_and_only_a_constant_pressure_is_free(axes):
    grid = Grid(np.cumsum([0, *axis]) for axis in axes)
    matrix = MixedOperator(Body(grid, 0)).matrix.toarray()
    constant = np.zeros(grid.unknowns)
    split(constant, held(grid))[-1][...] = 1
    assert_allclose(matrix, matrix.T)
    assert_allclose(matrix @ constant, 0, atol=1e-10)
    assert np.linalg.matrix_rank(matrix) == grid.unknowns - 1


@pytest.mark.parametrize("dim", [2, 3])
def test_the_vanka_stencil_is_the_sum_of_its_patch_inverses(dim):
    corners = np.array(list(product((0, 1), repeat=dim)))
    distance = np.abs(corners[:, None] - corners).sum(axis=-1)
    inverse = np.linalg.inv(2 * dim * (distance == 0) - 1.0 * (distance == 1))
    stencil = np.zeros([3] * dim)
    for (i, own), (j, other) in product(enumerate(corners), repeat=2):
        stencil[tuple(1 + other - own)] += inverse[i, j] / 2**dim

    grid = Grid.uniform([6] * dim, size=[6] * dim)
    shape, window = grid.interior_shape(0), (slice(1, 4),) * dim
    from_weights = stencil_inverse(
        axes_of(held(grid), 0), SMOOTHERS["vanka"][dim].weights, "truncated"
    )
    for matrix in (from_weights, patch_inverse(laplacian(held(grid), 0), axes_of(held(grid), 0))):
        assert_allclose(row_of(matrix, shape, [2] * dim)[window], stencil)


def test_walls_drop_or_reflect_the_stencil():
    axes = axes_of(held(Grid.uniform((6, 6), size=(6, 6))), 0)
    truncated, mirrored = (
        row_of(stencil_inverse(axes, (16, 4, 1), walls), (5, 6), (2, 0))[1:4, :2]
        for walls in ("truncated", "mirrored")
    )
    assert_allclose(truncated, [[4, 1], [16, 4], [4, 1]])
    assert_allclose(mirrored, [[3, 1], [12, 4], [3, 1]])


def test_on_a_halved_grid_the_transfers_are_the_papers():
    fine, coarse = held(Grid.uniform((8, 8))), held(Grid.uniform((4, 4)))
    restriction = transfers.restriction(fine, coarse).toarray()
    rows = split(np.arange(coarse.unknowns), coarse)
    u, v, p = (split(restriction[rows[k][1, 1]], fine)[k] for k in range(3))
    assert_allclose(8 * u[2:5, 2:4], [[1, 1], [2, 2], [1, 1]])
    assert_allclose(8 * v[2:4, 2:5], [[1, 2, 1], [1, 2, 1]])
    assert_allclose(4 * p[2:4, 2:4], 1)
    assert_allclose(restriction.sum(axis=1), 1)
    assert_allclose(transfers.prolongation(fine, coarse, "paper").toarray(), 4 * restriction.T)


def test_between_grids_that_do_not_nest_the_pressure_keeps_its_mean():
    fine, coarse = held(Grid.uniform((7, 9))), held(Grid.uniform((4, 5)))
    values = np.random.default_rng(0).random(coarse.unknowns)
    prolonged = split(transfers.prolongation(fine, coarse, "paper") @ values, fine)[-1]
    assert prolonged.mean() == pytest.approx(split(values, coarse)[-1].mean())


@pytest.mark.parametrize(("dim", "epsilon", "nu"), [(2, 1, 0.45), (2, 3, 0.4999999), (3, 2, 0.3)])
def test_the_source_term_is_the_symbolic_one(dim, epsilon, nu):
    material, grid = Material.from_paper(epsilon, nu), Grid.uniform([5, 6, 7][:dim])
    lam, pi, sin, cos = sympy.Float(material.lam, 30), sympy.pi, sympy.sin, sympy.cos
    axes = x, y, *z = sympy.symbols("x y z")[:dim]
    swirl = [(cos(2 * pi * x) - 1) * sin(2 * pi * y), (1 - cos(2 * pi * y)) * sin(2 * pi * x)]
    if z:
        last = 2 * (1 - cos(2 * pi * z[0])) * sin(2 * pi * x) * sin(2 * pi * y)
        swirl = [swirl[0] * sin(2 * pi * z[0]), -swirl[1] * sin(2 * pi * z[0]), last]
    u = [term + sympy.prod(sin(pi * axis) for axis in axes) / (1 + lam) for term in swirl]
    divergence = sympy.expand(sum(map(sympy.diff, u, axes)))

    def sampled(expression, field):
        return sympy.lambdify(axes, expression)(*grid.points(field))

    exact = Manufactured(grid, material)
    assert_allclose(exact.pressure(), sampled(lam * divergence, dim), atol=1e-12)
    for k, axis in enumerate(axes):
        force = -epsilon * sum(u[k].diff(a, 2) for a in axes) - (lam + epsilon) * divergence.diff(
            axis
        )
        assert_allclose(exact.displacement()[k], sampled(u[k], k), atol=1e-12)
        assert_allclose(exact.force()[k], sampled(force, k), atol=1e-10)


@pytest.mark.parametrize("compliance", [3, 0.1, 1e-7, 0])
@pytest.mark.parametrize(("cells", "kind"), [((5, 6), BandLU), ((5, 6, 5), SparseLU)])
def test_the_direct_solver_agrees_with_a_dense_one(compliance, cells, kind):
    grid = Grid.graded(cells, ratio=3)
    matrix = MixedOperator(Body(grid, compliance)).matrix
    b = matrix @ np.random.default_rng(0).random(grid.unknowns)
    solver = DirectSolver(MixedOperator(Body(grid, compliance)))
    assert isinstance(solver._factorisation._factors, kind)
    found = solver.solve(b)
    expected = np.linalg.lstsq(matrix.toarray(), b)[0]
    if compliance == 0:
        q = split(expected, held(grid))[-1]
        q -= np.average(q, weights=volumes(held(grid), grid.dim))
    assert_allclose(found, expected, atol=1e-6)
