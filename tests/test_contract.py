"""What every kind of body promises, on both backends and in both kinds of hierarchy."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import gmres, splu

from bsr_cli import Grid, Material, Solution, solve
from bsr_cli.model.sides import side_names
from bsr_cli.solver.solver import solver_with_keys

MATERIALS = ("uniform", "incompressible", "varying", "void")
SIDES = ("held", "slip", "periodic", "loaded")
# Every material meets every kind of side. Dimension and grading take turns, so each meets all too.
BODIES = [
    (material, sides, 2 + (i + j) % 2, (1, 3)[(i // 2 + j // 2) % 2])
    for (i, material), (j, sides) in product(enumerate(MATERIALS), enumerate(SIDES))
]


def shaken(*x):
    """It has no divergence, so an incompressible body can follow it."""
    return [np.sin(x[1]), np.cos(2 * x[0]), *[x[0] * x[1]] * (len(x) - 2)]


def material_of(kind, grid, draw):
    if kind in ("uniform", "incompressible"):
        return Material(2, 30 if kind == "uniform" else np.inf)
    void = np.zeros(grid.cells, bool)
    void[4:7, 3:6] = kind == "void"
    young, nu = 10 ** draw.uniform(0, 1, grid.cells), draw.choice([0.2, 0.5], grid.cells)
    return Material.from_young(young, nu, void=void if void.any() else False)


def boundary_of(kind, dim, draw):
    held = dict.fromkeys(side_names(dim), shaken)
    return {
        "held": held,
        "slip": dict.fromkeys(held, "slip")
        | {"bottom": "fixed", "top": ("free", *[0] * (dim - 1))},
        "periodic": {"left": "periodic", "right": "periodic", "top": "free"},
        "loaded": held
        | {"top": {"traction": draw.normal(size=dim)}, "right": (0.1, *["free"] * (dim - 1))},
    }[kind]


@cache
def problem(material, sides, dim, ratio):
    draw, cells = np.random.default_rng(0), np.array([(26, 21), (12, 10, 9)][dim - 2])
    grid = Grid.graded(cells, cells / 20, ratio=ratio)
    weight, poke = draw.normal(size=(2, dim))
    loads = {
        "force": weight,
        "boundary": boundary_of(sides, dim, draw),
        "point_forces": [(0.8 * np.array(grid.size), poke)],
    }
    return grid, material_of(material, grid, draw), loads


@pytest.fixture(
    scope="module",
    params=list(product(BODIES, ("sparse", "compiled"), ("grids", "aggregation"))),
    ids=lambda param: "-".join(map(str, [*param[0], *param[1:]])),
)
def solved(request):
    (grid, material, loads), backend = problem(*request.param[0]), request.param[1]
    keys = {"coarsest": 4} if request.param[2] == "grids" else {"coarsening": "aggregation"}
    solver = solver_with_keys(grid, material, keys | {"backend": backend})
    solution = solver.solve(**loads, tol=1e-11)
    assert ("level 2" if "coarsest" in keys else "level 1") in solution.summary()
    assert solver._hierarchies._kept.plan.compiled == (backend == "compiled")
    return solver, loads, solution


def in_the_solid(solution, displacement, p):
    """What is definite: the displacement of the solid, and its p up to a constant."""
    solid = np.logical_not(solution.material.void) & np.ones(p.shape, bool)
    faces = (np.delete(u, 0, k)[solid] for k, u in enumerate(displacement))
    return np.concatenate(list(faces)), p[solid] - p[solid].mean()


def assert_same_fields(solution, displacement, p, tolerance):
    found = in_the_solid(solution, solution.displacement, solution.p)
    for mine, right in zip(found, in_the_solid(solution, displacement, p), strict=True):
        assert_allclose(mine, right, atol=tolerance * np.abs(right).max())


def test_the_answer_is_that_of_a_direct_solve(solved):
    solver, loads, solution = solved
    system = solver.assemble(**loads)
    shifted = system.matrix.tocsc()
    shifted.setdiag(shifted.diagonal() * (1 + 1e-13) - 1e-13 * (shifted.diagonal() == 0))
    factors, x = splu(shifted), 0 * system.rhs
    for _ in range(4):
        x += factors.solve(system.rhs - system.matrix @ x)
    assert_same_fields(solution, *system.fields(x), 1e-7)
    assert_same_fields(solution, *system.fields(system.vector(solution)), 1e-12)


def test_the_reactions_balance_the_loads(solved):
    _, loads, solution = solved
    grid, ((_, poke),) = solution.grid, loads["point_forces"]
    cells = np.prod(np.broadcast_arrays(*np.ix_(*grid.widths)), axis=0)
    weight = loads["force"] * np.sum(cells * np.logical_not(solution.material.void))
    reactions = np.array([solution.reaction(side) for side in side_names(grid.dim)])
    assert_allclose(reactions.sum(axis=0), -poke - weight, atol=1e-8 * np.abs(reactions).max())


def test_the_cycle_is_a_good_preconditioner(solved):
    solver, loads, solution = solved
    system, cycle = solver.assemble(**loads), solver.aspreconditioner()
    x, failed = gmres(system.matrix, system.rhs, M=cycle, rtol=1e-11, restart=40, maxiter=2)
    assert not failed
    assert_same_fields(solution, *system.fields(x), 1e-6)


def test_every_start_leads_to_the_same_answer(solved):
    solver, loads, solution = solved
    # A solution has no pressure in its voids, which takes some cycles to find again.
    is_whole = solution.material.void is False or solution.method.coarsening == "aggregation"
    most = 0 if is_whole else solution.cycles - 1
    assert solver.solve(**loads, start=solution).cycles <= most
    other = solver.solve(**loads, start="fmg")
    assert_same_fields(solution, other.displacement, other.p, 1e-5)


def test_a_stored_solution_has_the_method_that_repeats_it(solved, tmp_path):
    solver, loads, solution = solved
    solution.save(tmp_path / "a.npz")
    stored = Solution.load(tmp_path / "a.npz")
    assert stored.summary() == solution.summary()
    again = solve(solver.grid, solver.material, **loads, tol=1e-11, method=stored.method)
    assert again.residuals == solution.residuals
    assert_array_equal(again.stress(), stored.stress())
