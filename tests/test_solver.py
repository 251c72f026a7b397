"""`solve` against closed forms, and its promises about cycles, units and arguments."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import gmres, spsolve
from sympy.codegen.rewriting import create_expand_pow_optimization

from bsr_cli import ConvergenceError, Grid, InputError, Material, Method, Solver, solve
from bsr_cli.loads.manufactured import Manufactured
from bsr_cli.model.body import Body
from bsr_cli.solver.accuracy import errors_against
from bsr_cli.solver.measurement import manufactured_fields

RUBBER = Material.from_young(3, 0.4999999)
SQUARE = Grid.uniform((48, 48))


def square_cells(*cells):
    return Grid.uniform(cells, np.divide(cells, 32))


def noise(grid):
    generator = np.random.default_rng(0)
    return [generator.normal(size=grid.shape(k)) for k in range(grid.dim)]


def assert_same(found, expected, tolerance=1e-6, displacement_unit=1, pressure_unit=1):
    units = [displacement_unit] * found.grid.dim + [pressure_unit]
    for a, b, unit in zip(
        [*found.displacement, found.p], [*expected.displacement, expected.p], units, strict=True
    ):
        assert_allclose(a / unit, b, rtol=0, atol=tolerance * np.abs(b).max())


class ClosedForm:
    """A swirl without divergence, plus a swelling that stays finite as λ grows."""

    def __init__(self, dim, nu):
        self.material = material = Material.from_young(2 * (1 + nu), nu)
        axes = x, y, *z = sympy.symbols("x y z")[:dim]
        swirl = [20 * x * y**3, 5 * x**4 - 5 * y**4]  # the colliding flow
        q = -(60 * x**2 * y - 20 * y**3)
        swelling = [sympy.integrate(q, x), 0]
        if z:
            swirl = [swirl[0] + sympy.sin(y + 2 * z[0]), swirl[1], sympy.cos(x - y)]
            swelling.append(0)
        u = [a + material.compliance * b for a, b in zip(swirl, swelling, strict=True)]
        force = [-sum(u[k].diff(a, 2) for a in axes) - q.diff(axes[k]) for k in range(dim)]
        as_products = create_expand_pow_optimization(5)  # NumPy's powers of negatives are slow
        self.u, self.force = (sympy.lambdify(axes, [*map(as_products, f)]) for f in (u, force))
        self.p = sympy.lambdify(axes, (1 - material.compliance) * q)

    def errors(self, grid, **options):
        found = solve(grid, self.material, self.force, self.u, **options)
        exact = {name: self.u(*grid.points(k))[k] for k, name in enumerate("uvw"[: grid.dim])}
        exact["p"] = self.p(*grid.points(grid.dim))
        return np.array(list(errors_against(exact, found, Body(grid, 1)).values()))


@pytest.mark.parametrize("nu", [0.3, 0.4999999, 0.5])
@pytest.mark.parametrize(("dim", "ratio", "n"), [(2, 1, 64), (2, 10, 32), (3, 1, 48), (3, 3, 10)])
def test_second_order_with_boundary_data(dim, ratio, n, nu):
    exact = ClosedForm(dim, nu)
    grids = (Grid.graded([m] * dim, [2] * dim, [-1] * dim, ratio=ratio) for m in (n, 2 * n))
    coarse, fine = (exact.errors(grid, tol=1e-11) for grid in grids)
    assert_allclose(np.log2(coarse / fine), 2, atol=0.2 if n == 10 else 0.07)


@pytest.mark.parametrize("cells", [(12, 40), (37, 41), (9, 8, 7)])
def test_a_uniform_stretch_is_exact_and_has_hookes_stress(cells):
    dim, material = len(cells), Material(2, 5)
    gradient = np.arange(1.0, 1 + dim**2).reshape(dim, dim) ** 2 / 100
    solution = solve(
        Grid.uniform(cells), material, None, lambda *x: np.tensordot(gradient, x, 1), 1e-13
    )
    strain = np.pad(gradient + gradient.T, (0, 3 - dim)) / 2
    stress = 4 * strain + 5 * np.trace(strain) * np.eye(3)
    a, b, c = np.linalg.eigvalsh(stress)
    for found, expected in ((solution.strain(), strain), (solution.stress(), stress)):
        assert_allclose(found.T, np.broadcast_to(expected[:dim, :dim], found.T.shape), atol=1e-8)
    assert_allclose(solution.von_mises(), np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2))


@pytest.mark.parametrize("nu", [0.3, 0.45, 0.4999999])
@pytest.mark.parametrize("n", [32, 256, 1024])
def test_at_most_8_cycles_on_the_manufactured_problem(n, nu):
    grid, material = Grid.uniform((n, n)), Material.from_paper(1, nu)
    assert solve(grid, material, Manufactured(grid, material).force()).cycles <= 8


@pytest.mark.parametrize("nu", [-0.9, 0, 0.5])
@pytest.mark.parametrize(
    "cells",
    [
        (2, 2),
        (3, 2),
        (2, 97),
        (37, 37),
        (97, 100),
        (257, 129),
        (1280, 448),
        (17, 17, 17),
        (33, 20, 9),
    ],
    ids=str,
)
def test_at_most_10_cycles_on_rough_loads_and_awkward_grids(cells, nu):
    grid = square_cells(*cells)
    solver = Solver(grid, Material.from_young(1, nu))
    assert solver.solve(noise(grid)).cycles <= 10
    assert solver.solve(boundary={"top": [1] + [0] * (grid.dim - 1)}).cycles <= 10


@pytest.mark.parametrize(
    "grid",
    [
        Grid.graded((128, 128), ratio=10),
        Grid.graded((65, 63), ratio=100),
        Grid.graded((64, 48), ratio=(10, 1), grading="geometric"),
        Grid.uniform((128, 128), size=(16, 1)),
        Grid.graded((12, 13, 14), ratio=10),
        Grid(np.cumsum(np.random.default_rng(0).uniform(0.1, 1, (2, 65)), axis=1)),
    ],
    ids=str,
)
def test_at_most_15_iterations_on_irregular_grids(grid):
    assert solve(grid, RUBBER, noise(grid)).cycles <= 15


@pytest.mark.parametrize(
    "grid", [square_cells(40, 24), Grid.graded((14, 12), ratio=4), square_cells(8, 6, 7)], ids=str
)
@pytest.mark.parametrize("krylov", ["none", "fgmres"])
def test_the_answer_is_that_of_the_assembled_system(grid, krylov):
    solver = Solver(grid, Material(2, 30), replace(Method.best(grid), krylov=krylov))
    data = noise(grid), lambda *x: [1e-3 * x[0] * x[1] ** 2] * grid.dim
    system, solution = solver.assemble(*data), solver.solve(*data, tol=1e-10)
    residual = np.linalg.norm(system.rhs - system.matrix @ system.vector(solution))
    assert residual / np.linalg.norm(system.rhs) == pytest.approx(solution.residuals[-1], rel=0.02)
    displacement, p = system.fields(spsolve(system.matrix, system.rhs))
    for found, expected in zip(
        [*solution.displacement, solution.p], [*displacement, p], strict=True
    ):
        assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def test_the_preconditioner_is_linear_and_makes_gmres_quick():
    solver = Solver(SQUARE, RUBBER)
    system, preconditioner, steps = solver.assemble(noise(SQUARE)), solver.aspreconditioner(), []
    _, failure = gmres(
        system.matrix,
        system.rhs,
        M=preconditioner,
        rtol=1e-8,
        callback=steps.append,
        callback_type="pr_norm",
    )
    assert failure == 0
    assert len(steps) <= 12
    a, b = system.rhs, system.matrix @ system.rhs / 48**2
    assert_allclose(
        preconditioner @ (a + 2 * b), preconditioner @ a + 2 * (preconditioner @ b), atol=1e-7
    )


@pytest.mark.parametrize("n", [100, 1024])
def test_full_multigrid_reaches_the_discretisation_error(n):
    exact, grid = ClosedForm(2, 0.4999999), Grid.uniform((n, n), (2, 2), (-1, -1))
    assert np.all(exact.errors(grid, start="fmg", tol=None) < 2 * exact.errors(grid, tol=1e-12))
    grid = Grid.uniform((n, n))
    force = Manufactured(grid, RUBBER).force()
    one_pass, converged = (
        errors_against(
            manufactured_fields(grid, RUBBER), solve(grid, RUBBER, force, **options), Body(grid, 1)
        )
        for options in ({"start": "fmg", "tol": None}, {"tol": 1e-10})
    )
    assert all(one_pass[field] < 2 * converged[field] for field in "uvp")


@pytest.mark.parametrize("nu", [0, 0.4999])
def test_a_warm_start_saves_cycles_and_is_left_as_it_was(nu):
    solver, force = Solver(SQUARE, Material.from_young(1, nu)), noise(SQUARE)
    first = solver.solve(force, [0, lambda x, y: 1e-4 * y])
    before = pickle.loads(pickle.dumps(first))
    assert solver.solve(force, [0, lambda x, y: 1e-4 * y], start=first).cycles == 0
    assert (
        0
        < solver.solve([1.001 * f for f in force], [0, lambda x, y: 1e-4 * y], start=first).cycles
        < first.cycles
    )
    assert_same(first, before, tolerance=0)


@pytest.mark.parametrize("ratio", [1, 5])
@pytest.mark.parametrize(
    ("stiffness", "length"), [(1e10, 1), (1e-10, 1), (1, 1e10), (1, 1e-10), (1e30, 1e-40)]
)
def test_units_change_neither_the_cycles_nor_the_answer(stiffness, length, ratio):
    def in_units(stiffness, length):
        grid = Grid.graded((48, 24), (2 * length, length), ratio=ratio)
        force = [stiffness / length * f for f in noise(grid)]
        return solve(
            grid, Material.from_young(stiffness, 0.4999), force, {"top": [1e-3 * length, 0]}
        )

    plain, scaled = in_units(1, 1), in_units(stiffness, length)
    assert scaled.cycles == plain.cycles
    assert_same(scaled, plain, 1e-8, displacement_unit=length, pressure_unit=stiffness)


@pytest.mark.parametrize("options", [{}, {"start": "fmg"}, {"method": Method(krylov="fgmres")}])
def test_no_load_gives_zero(options):
    solution = solve(SQUARE, RUBBER, **options)
    assert (solution.status, solution.cycles) == ("converged", 0)
    assert not any(field.any() for field in (*solution.displacement, solution.p))


@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: a,
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=0)[::2],
        np.ndarray.tolist,
    ],
)
def test_any_kind_of_array_gives_the_same_answer_and_is_not_changed(disguise):
    force = [np.round(10 * f) for f in noise(SQUARE)]
    lid = [np.arange(49.0), np.zeros(48)]
    given = [[disguise(a.copy()) for a in arrays] for arrays in (force, lid)]
    found = solve(SQUARE, RUBBER, given[0], {"top": given[1]})
    assert_same(found, solve(SQUARE, RUBBER, force, {"top": lid}), tolerance=0)
    for after, before in zip(given[0] + given[1], force + lid, strict=True):
        assert_array_equal(after, before)


def test_the_answer_is_linear_in_the_boundary_data():
    jet = {"left": lambda x, y: (np.exp(-30 * y), 0)}
    parabola = {"right": lambda x, y: (y * (1 - y), y)}
    one, other, both = (
        solve(SQUARE, Material(1, 2), None, data, 1e-12) for data in (jet, parabola, jet | parabola)
    )
    assert_allclose(one.p + other.p, both.p, atol=1e-8)


def test_a_boundary_function_that_vanishes_on_the_walls_has_no_flux():
    solution = solve(
        SQUARE,
        Material(1, np.inf),
        [0, 1],
        lambda x, y: (np.sin(np.pi * x) * (np.abs(x - 0.5) == 0.5), 0 * x),
    )
    assert solution.p.mean() == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("nu", [0.4999999, 0.5])
@pytest.mark.parametrize(
    ("cells", "inlet", "flux"),
    [
        ((64, 64), lambda x, y: 1.0 * (y < 1 / 3), 1 / 3),
        ((50, 50), lambda x, y: np.maximum((y - 0.213) * (0.587 - y), 0), 0.374**3 / 6),
        ((12, 12, 12), lambda x, y, z: 1.0 * (np.hypot(y - 0.5, z - 0.5) < 0.3), 0.09 * np.pi),
    ],
)
def test_a_balanced_flux_with_steps_and_kinks_leaves_no_mean_pressure(cells, inlet, flux, nu):
    solver, rest = Solver(Grid.uniform(cells), Material.from_young(1, nu)), [0] * (len(cells) - 1)
    solution = solver.solve(boundary={"left": [inlet, *rest], "right": [flux, *rest], "top": None})
    assert solution.p.mean() == pytest.approx(0, abs=1e-10)


def test_a_small_true_flux_sets_the_mean_pressure():
    material = Material(1, 1e7)
    solution = solve(
        SQUARE,
        material,
        None,
        lambda x, y: (np.exp(x) * np.sin(y) + 1e-7 * x, np.exp(x) * np.cos(y)),
    )
    assert solution.p.mean() == pytest.approx(1, rel=1e-5)


def test_a_start_far_worse_than_zero_is_not_used():
    solver = Solver(SQUARE, RUBBER)
    large, small = solver.solve(noise(SQUARE)), [1e-20 * f for f in noise(SQUARE)]
    assert_same(solver.solve(small, start=large), solver.solve(small), tolerance=0)


def test_solves_from_several_threads_at_once():
    grid = Grid.uniform((192, 192))
    shared, forces = Solver(grid, RUBBER), [[k * f for f in noise(grid)] for k in (1, -2, 3, 5)]
    expected = [shared.solve(force) for force in forces]
    with ThreadPoolExecutor(4) as pool:
        for function in (shared.solve, lambda force: solve(grid, RUBBER, force)):
            for found, alone in zip(pool.map(function, forces), expected, strict=True):
                assert_same(found, alone, tolerance=0)


def test_a_later_process_compiles_nothing():
    solve(SQUARE, RUBBER, [1, 0])
    script = "from bsr_cli import *; solve(Grid.uniform((48, 48)), Material(1, 1), [1, 0])"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr
        == b""
    )


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ({"max_cycles": 2}, "max_cycles", "raise max_cycles"),
        ({"method": Method(omega=2.5)}, "diverged", "smaller omega"),
        ({"method": Method(omega=1e200)}, "diverged", "smaller omega"),
        ({"tol": 1e-15}, "stagnated", "rounding"),
        ({"tol": 1e-15, "method": Method(krylov="fgmres")}, "stagnated", "rounding"),
    ],
)
def test_failure_raises_with_a_remedy_and_the_solution_so_far(options, status, words):
    grid = Grid.uniform((128, 128))
    with pytest.raises(ConvergenceError, match=words) as caught:
        solve(grid, RUBBER, Manufactured(grid, RUBBER).force(), **options)
    solution = pickle.loads(pickle.dumps(caught.value)).solution
    assert solution.status == status
    assert solution.cycles <= 40


@pytest.mark.parametrize("n", [96, 128, 160, 200])
def test_the_tol_that_rounding_is_said_to_allow_can_be_reached(n):
    grid = Grid.uniform((n, n))
    force = Manufactured(grid, RUBBER).force()
    with pytest.raises(ConvergenceError, match="rounding") as caught:
        solve(grid, RUBBER, force, tol=1e-15)
    residuals = caught.value.solution.residuals
    assert min(residuals) > residuals[-1] / 2
    assert (
        solve(grid, RUBBER, force, tol=float(str(caught.value).split()[-1])).status == "converged"
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: solve(SQUARE, RUBBER, [np.full((49, 48), np.nan), 0]),
            r"x component of force must be finite.*\[0, 0\]",
        ),
        (
            lambda: solve(SQUARE, RUBBER, [0, np.ones((49, 48))]),
            r"shape \(48, 49\), not \(49, 48\)",
        ),
        (lambda: solve(SQUARE, RUBBER, [1, 2, 3]), "2 components"),
        (lambda: solve(SQUARE, RUBBER, lambda x, y: x), "2 components"),
        (lambda: solve(SQUARE, RUBBER, 9.81), "2 components"),
        (lambda: solve(SQUARE, RUBBER, [1j, 0]), "real numbers"),
        (lambda: solve(SQUARE, RUBBER, None, {"tpo": [1, 0]}), "did you mean 'top'"),
        (lambda: solve(SQUARE, RUBBER, None, {"top": [np.inf, 0]}), "top side must be finite"),
        (lambda: solve(SQUARE, Material(1, np.inf), None, {"left": [1, 0]}), "net flux into"),
        (lambda: solve(SQUARE, RUBBER, [1, 0], tol=1e-20), "rounding"),
        (lambda: solve(SQUARE, RUBBER, [1, 0], tol=None), "fmg"),
        (
            lambda: solve(SQUARE, RUBBER, [1, 0], start=solve(square_cells(4, 4), RUBBER)),
            r"\(4, 4\) cells",
        ),
        (lambda: solve(Grid.uniform((10**6, 10**6)), RUBBER), "GiB of memory"),
        (lambda: solve(Grid.graded((10**5, 10**5, 10**5), ratio=3), RUBBER), "GiB of memory"),
        (lambda: solve((8, 8), RUBBER), "must be a bsr_cli.Grid"),
        (
            lambda: solve(Grid.graded((8, 8), ratio=3), RUBBER, method=Method(smoother="mass")),
            "use the smoother star or vanka",
        ),
        (
            lambda: solve(SQUARE, RUBBER, method=Method(schur="exact", backend="compiled")),
            "backend",
        ),
        (lambda: Grid(([0, 1, 1, 2], [0, 1, 2])), "x nodes must increase, but node 2"),
        (lambda: Grid(([0, 1, 2], [0, np.nan, 2])), "y nodes must be finite"),
        (lambda: Grid.uniform((1, 8)), "at least 2"),
        (lambda: Grid.uniform((8, 8), size=(1, -1)), "size must be positive"),
        (lambda: Material.from_young(1, 0.6), "at most 0.5"),
        (lambda: Material.from_young(1, -1), "above -1"),
        (lambda: Material(0, 1), "mu must be positive"),
        (lambda: Material(1, -1), "greater than -mu"),
        (lambda: Method(pre=0, post=0), "smoothing step"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()
