"""A solve that converges has the right answer, and knows how right it is."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

from bsr_cli import AccuracyWarning, ConvergenceError, Grid, Material, Method, Solver, solve

RUBBER, FLUID = Material.from_young(1e6, 0.4999), Material(1, np.inf)


def squeeze(x, y, *z):
    return (x, -y, *[0] * len(z))


def shifted_shear(x, y):
    return 1e-3 + 1e-5 * y, 0


@pytest.mark.parametrize(
    ("grid", "material", "walls", "entry", "right"),
    [
        (Grid.uniform((256, 32), (1, 0.001)), FLUID, squeeze, (0, 0), 2),
        (Grid.uniform((32, 32, 8), (1, 1, 0.001)), FLUID, squeeze, (0, 0), 2),
        (Grid.uniform((512, 512), (0.01, 0.01)), RUBBER, shifted_shear, (0, 1), 1e-5 * RUBBER.mu),
        (
            Grid.graded((128, 128), (0.01, 0.01), ratio=100),
            RUBBER,
            shifted_shear,
            (0, 1),
            1e-5 * RUBBER.mu,
        ),
        (Grid.graded((256, 256), ratio=1000), FLUID, squeeze, (0, 0), 2),
    ],
    ids=["thin layer", "thin plate", "shifted", "shifted and graded", "graded"],
)
def test_stresses_are_right_where_the_walls_dominate_the_load(grid, material, walls, entry, right):
    solution = solve(grid, material, boundary=walls)
    assert_allclose(solution.stress()[entry], right, rtol=1e-4)
    assert solution.residuals[-1] <= 1e-8


def test_a_small_anomaly_under_a_hydrostatic_load():
    size = 1e6
    grid, mantle = Grid.uniform((64, 64), (size, size)), Material(1e21, np.inf)

    def anomaly(x, y):
        return -9.81e-3 * np.exp(-((x / size - 0.5) ** 2 + (y / size - 0.6) ** 2) / 0.02**2)

    whole = solve(grid, mantle, [0, lambda x, y: anomaly(x, y) - 9.81 * 3300])
    alone = solve(grid, mantle, [0, anomaly], tol=1e-12)
    for found, right in zip(
        [*whole.displacement, whole.von_mises()],
        [*alone.displacement, alone.von_mises()],
        strict=True,
    ):
        assert_allclose(found, right, atol=1e-4 * np.abs(right).max())


def drawn_problem(seed):
    """A grid, a material and loads in any units, under a rigid motion and a hydrostatic load."""
    draw = np.random.default_rng(seed)
    dim = 2 + seed % 2
    length, mu, strain = 10 ** draw.uniform([-6, -3, -8], [6, 12, -1])
    cells = draw.integers(4, 60 if dim == 2 else 13, dim)
    size, ratio = length * cells / cells.max(), 1
    if draw.random() < 0.5:
        size, ratio = size * 10 ** draw.uniform(-2, 0, dim), 10 ** draw.uniform(0, 2, dim)
    grid = Grid.graded(cells, size, length * draw.normal(size=dim), ratio=ratio)
    nu = draw.choice([-0.5, 0.1, 0.3, 0.49, 0.4999, 0.4999999, 0.5])
    gradient = strain * draw.normal(size=(dim, dim))
    gradient -= np.trace(gradient) / dim * np.eye(dim)
    force = [mu * strain / size.min() * draw.normal(size=grid.shape(k)) for k in range(dim)]
    shift, spin, weight = (
        10 ** draw.uniform(0, 4) * draw.integers(2) * draw.normal(size=shape)
        for shape in (dim, (dim, dim), dim)
    )
    rigid = strain * size.min() * shift, strain * (spin - spin.T)
    # Only an incompressible body takes a uniform force without moving.
    weight = weight * mu * strain / size.max()
    return grid, Material.from_young(2 * mu * (1 + nu), nu), gradient, force, rigid, weight


def linear(shift, gradient):
    return lambda *x: [
        a + sum(map(np.multiply, row, x)) for a, row in zip(shift, gradient, strict=True)
    ]


def direct_solve(solver, force):
    """The displacement and p under a force alone, by an LU factorisation with refinement."""
    system = solver.assemble(force)
    kept = slice(-1 if solver.material.compliance == 0 else None)  # the mean of p is set later
    matrix, x = system.matrix[kept, kept].tocsc(), np.zeros(len(system.rhs))
    factors = splu(matrix)
    for _ in range(4):
        x[kept] += factors.solve(system.rhs[kept] - matrix @ x[kept])
    return system.fields(x)


def deviator(grid, mu, displacement):
    """The deviatoric stress where the grid has it: in the cells and on the inner edges."""

    def slope(k, axis):
        x = (grid.nodes if axis == k else grid.centres)[axis]
        return np.diff(displacement[k], axis=axis) / np.diff(x).reshape(
            -1, *[1] * (grid.dim - 1 - axis)
        )

    stretches = np.array([slope(k, k) for k in range(grid.dim)])
    shears = [
        np.delete(slope(k, m), [0, -1], k) + np.delete(slope(m, k), [0, -1], m)
        for k in range(grid.dim)
        for m in range(k)
    ]
    return mu * np.concatenate(
        [2 * (stretches - stretches.sum(axis=0) / 3).ravel(), *map(np.ravel, shears)]
    )


def true_error(seed, **options):
    """The solution, and its relative error against a closed form plus a direct solve."""
    grid, material, gradient, force, (shift, spin), weight = drawn_problem(seed)
    solver, walls = Solver(grid, material), linear(shift, gradient + spin)
    loaded = [f + w for f, w in zip(force, weight, strict=True)]
    solution = solver.solve(loaded, walls, **options)
    if material.compliance:
        moved, p = direct_solve(solver, loaded)
    else:
        moved, p = direct_solve(solver, force)
        p = p - sum(map(np.multiply, weight, grid.points(grid.dim)))
    right = [u + walls(*grid.points(k))[k] for k, u in enumerate(moved)]
    missed = [u - exact for u, exact in zip(solution.displacement, right, strict=True)]
    return solution, max(
        max(np.abs(u).max() for u in missed) / max(np.abs(u).max() for u in right),
        np.abs(deviator(grid, 1, missed)).max() / np.abs(deviator(grid, 1, right)).max(),
        np.ptp(solution.p - p) / np.ptp(p),
    )


@pytest.mark.parametrize("seed", range(60))
def test_any_converged_solve_is_right_and_does_not_flatter_itself(seed):
    solution, error = true_error(seed)
    assert error <= 1e-4
    assert solution.error >= error


def test_a_smaller_tol_gives_a_smaller_error():
    grid, errors = Grid.uniform((96, 96)), []
    for tol in (1e-6, 1e-8, 1e-10):
        solution = solve(grid, FLUID, None, lambda x, y: (30 + 3 * x * y**2, -(y**3)), tol)
        errors.append(solution.error)
        assert solution.error <= 1e3 * tol
    exact = solve(grid, FLUID, None, lambda x, y: (3 * x * y**2, -(y**3)), 1e-13)
    assert errors == sorted(set(errors), reverse=True)
    assert_allclose(solution.stress(), exact.stress(), atol=1e-7 * np.abs(exact.stress()).max())


def test_a_slow_method_is_not_taken_for_a_finished_one():
    grid, slow = Grid.uniform((32, 32)), Method(omega=0.2, cycle="W")
    solution = solve(grid, RUBBER, None, shifted_shear, method=slow)
    error = np.abs(solution.stress()[0, 1] / (1e-5 * RUBBER.mu) - 1).max()
    assert error < 1e-4


@pytest.mark.parametrize(
    "grid",
    [
        Grid.uniform((200, 200), origin=(1000, 0)),
        Grid.graded((40, 30), ratio=30),
        Grid.uniform((20, 20, 20)),
    ],
    ids=str,
)
def test_fields_that_are_zero_converge_without_a_warning(grid):
    rest, middle = [0] * (grid.dim - 2), grid.nodes[0][0]
    at_rest = solve(grid, FLUID, [0, -9.81, *rest])
    assert max(np.abs(u).max() for u in at_rest.displacement) < 1e-13
    assert_allclose(np.diff(at_rest.p, axis=1).T / np.diff(grid.centres[1])[:, None], 9.81)
    rigid = solve(grid, RUBBER, None, lambda x, y, *z: (0.3 - 0.01 * y, 0.01 * (x - middle), *rest))
    assert (
        np.abs(rigid.stress()).max()
        <= 10 * (rigid.absolute_errors["stress"] + rigid.absolute_errors["p"])
        < 1e-8 * RUBBER.mu
    )
    assert solve(grid, RUBBER).error == 0


def test_it_says_how_far_rounding_allows():
    with pytest.warns(AccuracyWarning, match=r"rounding leaves a relative error.*stress") as caught:
        solution = solve(Grid.uniform((128, 128)), FLUID, None, lambda x, y: (1 + 1e-11 * y, 0))
    error = np.abs(solution.stress()[0, 1] / 1e-11 - 1).max()
    assert 1e-4 < error < 10 * solution.error < 1
    assert caught[0].filename == __file__


def test_a_small_residual_with_a_wrong_answer_is_no_success():
    with pytest.raises(ConvergenceError, match=r"relative error of about.*max_cycles") as caught:
        solve(Grid.uniform((512, 512), (0.01, 0.01)), RUBBER, None, shifted_shear, max_cycles=7)
    assert caught.value.solution.residuals[-1] < 1e-8


def test_a_warm_start_with_a_small_residual_is_checked_too():
    solver = Solver(Grid.uniform((128, 128), (0.01, 0.01)), RUBBER)
    shifted = solver.solve(None, (1e-3, 0), 1e-6)
    with warnings.catch_warnings(action="error"):
        sheared = solver.solve(None, lambda x, y: (1e-3 + 1e-9 * y, 0), 1e-7, start=shifted)
    assert sheared.residuals[0] < 1e-7
    assert_allclose(sheared.stress()[0, 1], 1e-9 * RUBBER.mu, rtol=1e-3)


def assert_bounded(solver, loads, tols):
    """Hold the estimates against a far tighter solve, in every cell of the solid."""
    right = solver.solve(**loads, tol=1e-12, max_cycles=400)
    solid = np.broadcast_to(np.logical_not(right.material.void), right.grid.cells)
    for tol in tols:
        found = solver.solve(**loads, tol=tol)
        strain = found.strain() - right.strain()
        strain[np.diag_indices(len(strain))] -= np.trace(strain) / 3
        moved = enumerate(map(np.subtract, found.displacement, right.displacement))
        errors = {
            "displacement": [np.delete(u, end, k)[solid] for k, u in moved for end in (0, -1)],
            "stress": 2 * right.material.mu * strain,
            "p": found.p - right.p,
        }
        for name, error in errors.items():
            assert np.abs(error).max() <= found.absolute_errors[name], (name, tol)


def test_the_estimate_is_not_under_the_error_between_the_cells_of_a_lattice():
    stiff = gaussian_filter(np.random.default_rng(1).standard_normal((512, 512)), 2) > 0
    solver = Solver(Grid.uniform(stiff.shape), Material.from_young(np.where(stiff, 30, 1), 0.3))
    assert_bounded(
        solver, {"boundary": {"left": "free", "right": "free", "top": (0, -0.01)}}, [1e-6]
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_estimate_is_not_under_the_error_for_any_material_side_and_load(seed):
    draw, dim = np.random.default_rng(seed), 3 if seed % 8 > 5 else 2
    cells, rest = draw.integers(*((90, 130) if dim == 2 else (18, 24)), dim), [0] * (dim - 2)
    grid = Grid.graded(cells, cells / cells.min(), ratio=draw.choice([1, 1, 1, 4]))
    waves = gaussian_filter(draw.standard_normal(cells), draw.choice([1.5, 3]))
    hole = np.broadcast_to(sum((x - 0.4) ** 2 for x in grid.points(dim)) < 0.03, cells)
    young = [1, np.where(waves > 0, draw.choice([30, 150]), 1), 30 ** draw.random(cells), 1][
        seed % 4
    ]
    nu = draw.choice([0.3, 0.45, 0.4999, 0.5])
    kinds = ["fixed", "free", "slip", "periodic"]
    sides = dict.fromkeys(["left", "right"], kinds[draw.integers(4)]) | {
        "top": kinds[draw.integers(3)]
    }
    loads = [
        {"point_forces": [(draw.uniform(0.7, 0.95, dim), draw.normal(size=dim))]},
        {"force": [draw.normal(size=grid.shape(k)) for k in range(dim)]},
        {"boundary": sides | {"top": (lambda x, *_: 0.01 * np.sin(9 * x), 0, *rest)}},
    ][seed % 3]
    solver = Solver(grid, Material.from_young(young, nu, void=hole if seed % 4 == 3 else False))
    assert_bounded(solver, {"boundary": sides} | loads, [1e-4, 1e-6, 1e-8])
