"""Aggregation multigrid: its twins, its convergence on rough maps, and when bsr chooses it."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.sparse.linalg import gmres

from bsr_cli import (
    ConvergenceError,
    FourierAnalysis,
    Grid,
    InputError,
    Material,
    Method,
    Solver,
    solve,
)
from bsr_cli.kernels import strips, workers
from bsr_cli.loads.problem import read_boundary
from bsr_cli.model.sides import side_names
from bsr_cli.multigrid.aggregation import levels, products
from bsr_cli.solver import norms
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.units import Units

pytestmark = pytest.mark.filterwarnings("ignore:.*(one cell wide|left out)")


def sides_of(dim, rest="free", **others):
    return dict.fromkeys(side_names(dim), rest) | others


def plates(dim):
    return sides_of(dim, bottom="slip", top=("free", -0.01, "free")[:dim])


def blobs(cells, share, width=1.5, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(cells), width)
    return noise < np.quantile(noise, share)


def porous(cells, nu=0.3, share=0.7):
    return Material.from_young(1, nu, void=~blobs(cells, share))


def level_count(solution):
    return solution.summary().count("\nlevel ")


@pytest.fixture
def many_levels(monkeypatch):
    monkeypatch.setattr(levels, "_DIRECT_NODES", {2: 8, 3: 8})
    monkeypatch.setattr(levels, "_LEAST_RANGE", 4)


def history(grid, material, sides, **keys):
    method = Method(coarsening="aggregation", **keys)
    with pytest.raises(ConvergenceError) as stopped:
        solve(grid, material, [0.01] * grid.dim, sides, method=method, max_cycles=6)
    return stopped.value.solution


@pytest.mark.usefixtures("many_levels")
@pytest.mark.parametrize("nu", [-0.4, 0.3, 0.5])
@pytest.mark.parametrize("kind", ["held", "periodic", "mixed"])
@pytest.mark.parametrize("cells", [(37, 30), (4, 90), (14, 11, 17)], ids=str)
def test_the_kernels_are_the_twin_of_the_sparse_matrices(cells, kind, nu):
    dim, moved = len(cells), [lambda x, y, *z: x * y / 1e3] * len(cells)
    grid = Grid.graded(cells, np.multiply(cells, (1, 1.1, 2)[:dim]), ratio=1 + (kind == "mixed"))
    young = np.where(blobs(cells, 0.4, seed=1), 1e3, 1)
    material = Material.from_young(young, nu, void=~blobs(cells, 0.92, 1))
    sides = {
        "held": sides_of(dim, moved),
        "periodic": sides_of(dim, "periodic", bottom="fixed", top=moved),
        "mixed": sides_of(dim, left=("free", *moved[1:]), bottom="fixed", right="slip"),
    }[kind]
    sparse, compiled = (history(grid, material, sides, backend=b) for b in ("sparse", "compiled"))
    assert level_count(compiled) >= 3
    assert_allclose(compiled.residuals, sparse.residuals, rtol=1e-6)
    for mine, right in zip(
        (*compiled.displacement, compiled.q), (*sparse.displacement, sparse.q), strict=True
    ):
        assert_allclose(mine, right, atol=1e-7 * np.abs(right).max())


@pytest.mark.usefixtures("many_levels")
@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("left", ["fixed", "periodic"])
def test_the_threads_and_the_room_for_blocks_do_not_change_a_bit(monkeypatch, left, nu):
    cells, sides = (26, 9, 10), sides_of(3, left=left, right=left, bottom="fixed")
    alone = history(Grid.uniform(cells, cells), porous(cells, nu), sides, precision="single")
    for module, name in [(strips, "LEAST_STRIP_SLABS"), (strips, "LEAST_STRIP_CELLS")]:
        monkeypatch.setattr(module, name, 4)
    for module in (strips, workers, products):
        monkeypatch.setattr(module, "thread_count", lambda: 3)
    monkeypatch.setattr(products, "_LEAST_SHARE", 1)
    monkeypatch.setattr(products, "_BLOCKS_A_NODE", 1)
    shared = history(Grid.uniform(cells, cells), porous(cells, nu), sides, precision="single")
    assert shared.residuals == alone.residuals
    assert_array_equal(shared.q, alone.q)


def pockets(cells, nu):
    """Soft balls in a stiff matrix, which has to stretch if they are to swell."""
    inside = sum((i % 9 - 4) ** 2 for i in np.indices(cells)) < 10
    return Material.from_young(np.where(inside, 1e-4, 1), np.where(inside, nu, 0.3))


MAPS = {
    "sandstone": (lambda cells, nu: porous(cells, nu, 0.8), 70),
    "bone": (lambda cells, nu: porous(cells, nu, 0.3), 130),
    "noise": (lambda cells, nu: Material.from_young(1, nu, void=~blobs(cells, 0.45, 0)), 350),
    "filled": (lambda cells, nu: Material.from_young(1 + 1e3 * blobs(cells, 0.2), nu), 110),
    "rigid": (lambda cells, nu: Material.from_young(1 + 1e8 * blobs(cells, 0.1), nu), 300),
    "pockets": (pockets, 60),
}


@pytest.mark.parametrize("nu", [0.3, 0.4999])
@pytest.mark.parametrize("name", MAPS)
def test_a_scan_converges_between_plates_and_its_error_is_within_the_estimate(name, nu):
    (material, most), grid = MAPS[name], Grid.uniform((36, 36, 36))
    solver = Solver(grid, material(grid.cells, nu))
    found = solver.solve(boundary=plates(3))
    assert level_count(found) >= 3
    assert found.cycles <= most
    assert found.residuals[0] == 1
    assert_allclose(found.reaction("top")[1], -found.reaction("bottom")[1], rtol=1e-5)
    try:  # with the method given, so that no other is tried
        better = solve(
            grid, solver.material, None, plates(3), 1e-11, start=found, method=found.method
        )
    except ConvergenceError as error:  # at a contrast of 1e8, rounding may end it sooner
        better = error.solution
    assert better.error < found.error / 3
    moved = np.max(
        [np.abs(a - b).max() for a, b in zip(found.displacement, better.displacement, strict=True)]
    )
    for name, missed in (("displacement", moved), ("p", np.abs(found.p - better.p).max())):
        assert missed <= max(found.absolute_errors[name], 1e-8 * 0.01)  # tol, of the plate's way


def test_the_reaction_of_a_plate_has_the_square_of_the_error():
    grid = Grid.uniform((36, 36, 36))
    solver = Solver(grid, porous(grid.cells, share=0.8), Method(coarsening="aggregation"))
    right = solver.solve(boundary=plates(3)).reaction("top")[1]
    with pytest.raises(ConvergenceError) as stopped:
        solver.solve(boundary=plates(3), max_cycles=10)
    assert 0 < stopped.value.solution.reaction("top")[1] / right - 1 < 1e-4


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("length", [60, 1200])
def test_a_cantilever_in_a_wide_void_bends_as_it_does_alone(length, nu):
    material, sides = Material.from_young(1, nu), sides_of(2, left="fixed")
    alone = solve(Grid.uniform((length, 6), (length, 6)), material, (0, -1), sides, 1e-6)
    void = np.ones((length + 9, 50), bool)
    void[:length, 21:27] = False
    grid = Grid.uniform(void.shape, void.shape)
    found = solve(grid, replace(material, void=void), (0, -1), sides, 1e-6, max_cycles=60)
    assert found.at((length, 24))[1] == pytest.approx(alone.at((length, 3))[1], rel=1e-4)
    assert ("double precision since" in found.summary()) == (length > 60)


@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_a_wide_plate_of_one_material_needs_little_memory(nu):
    grid, material = Grid.uniform((96, 96, 6), (96, 96, 6)), Material.from_young(1, nu)
    solve(Grid.uniform((8, 8, 6)), porous((8, 8, 6), nu), (1, 0, 0))  # loads the kernels
    tracemalloc.start()
    found = solve(grid, material, (1, 0, 0), {"front": "free"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "too thin" in found.summary()
    assert peak < 1e9 * (96 / 256) ** 2
    # Far from the rim it is a sheared layer: u = (t z − z²/2) / μ, and h²/8 from the wall's ghost.
    assert found.at((48, 48, 5.5))[0] == pytest.approx(
        18 * 2 * (1 + nu), rel=0.01 if nu < 0.5 else 0.5
    )


def test_the_choice_between_aggregates_and_grids():
    def coarsening(grid, material, sides=None):
        solver = Solver(grid, material)
        solver._sides = read_boundary(sides, grid.dim)[0]
        return solver.method.coarsening

    square, plate = Grid.uniform((64, 64)), Grid.uniform((128, 128, 6), (128, 128, 6))
    stiff = blobs(square.cells, 0.3)
    assert coarsening(square, porous(square.cells)) == "aggregation"
    assert coarsening(square, Material(1 + 1e3 * stiff, 1)) == "aggregation"
    assert coarsening(plate, Material(1, 1)) == "aggregation"
    assert coarsening(plate, Material(1, np.inf), {"front": "free"}) == "aggregation"
    assert coarsening(plate, Material(1, np.inf)) == 2
    assert coarsening(square, Material(1 + 1e3 * stiff, np.inf)) == 2
    assert coarsening(square, Material(lambda x, y: 1 + 1e3 * (x < 0.4), 1)) == 2
    shims = Material(
        1 + 1e5 * (np.indices(square.cells)[1] % 4 < 1), np.inf, void=lambda x, y: x < 0.1
    )
    assert coarsening(square, shims) == 2
    assert coarsening(Grid.uniform((400, 8), (400, 8)), porous((400, 8), 0.5, 0.99)) == 2
    assert coarsening(square, Material(1 + 100 * stiff, 1)) == 2
    assert coarsening(square, Material(lambda x, y: 1e6**y, 1)) == 2
    assert coarsening(Grid.graded((64, 64), ratio=20), porous(square.cells)) == 2


def test_a_key_of_the_cycle_over_grids_selects_it_and_gives_the_same_answer(bsr, write):
    grid, sides = Grid.uniform((40, 40)), {"top": (0, -0.01), "right": "free"}
    solver = Solver(grid, porous(grid.cells, share=0.8))
    found = solver.solve(boundary=sides)
    on_grids = solve(grid, solver.material, None, sides, method=replace(solver.method, post=4))
    assert (on_grids.method.coarsening, on_grids.method.post) == (2, 4)
    assert_allclose(on_grids.stress(), found.stress(), atol=1e-5 * np.abs(found.stress()).max())
    for keys, coarsening in [
        ({"krylov": "none", "coarsest": 40}, 2),
        ({"cycle": "V"}, 2),
        ({}, "aggregation"),
    ]:
        again = solve(grid, solver.material, None, sides, method=replace(solver.method, **keys))
        assert again.method.coarsening == coarsening
    hurried = solver.solve(boundary=sides, max_cycles=5)
    assert "coarsening=2: aggregation had not converged after 5 iterations" in hurried.summary()
    system = solver.assemble(None, sides)
    assert not gmres(system.matrix, system.rhs, M=solver.aspreconditioner(), rtol=1e-8)[1]
    assert pickle.loads(pickle.dumps(solver)).solve(boundary=sides).residuals == found.residuals


HOLE = """
    grid: {cells: [24, 24]}
    material:
      map: (x - 0.5)^2 + (y - 0.5)^2 < 0.05
      phases: {0: {young: 1, nu: 0.3}, 1: void}
    force: [0, -1]
"""


def test_problem_files_and_experiments_take_either_hierarchy(bsr, write, cases_in):
    path = write(HOLE, "hole.yaml")
    assert "aggregates" in bsr("solve", path, "--explain").stdout
    assert "aggregates" not in bsr("solve", path, "--explain", "--set", "cycle=W").stdout
    both = "--set", "cycle=W", "--set", "coarsening=Aggregation"
    assert "does not read cycle" in bsr("solve", path, *both, status=2).stderr
    config = write("""
        experiments:
          - {name: a, kind: multigrid, problem: hole.yaml, method: best, post: 3,
             coarsening: [2, aggregation]}
          - {name: b, kind: multigrid, problem: hole.yaml, method: best, errors: true}
          - {name: c, kind: multigrid, N: 16, nu: [0.3, 0.5], coarsening: aggregation}
    """)
    bsr("run", config, "--out", "out")
    cases = cases_in("out")
    assert {case["status"] for case in cases} == {"converged"}
    assert all(5 < case["values"]["work"] / case["values"]["cycles"] < 500 for case in cases[1:])
    recorded = [
        (case["parameters"]["coarsening"], case["parameters"].get("post")) for case in cases
    ]
    assert recorded == [(2, 3), *[("aggregation", None)] * 4]


def test_aggregation_has_no_analysis(bsr, write):
    with pytest.raises(InputError, match="no Fourier analysis"):
        FourierAnalysis(Method(coarsening="aggregation"))
    assert (
        "no Fourier analysis"
        in bsr("lfa", "--smoother", "vanka", "--coarsening", "aggregation", status=2).stderr
    )
    config = write(
        "experiments:\n- {name: a, kind: multigrid, N: 8, coarsening: aggregation, predict: true}"
    )
    assert "predict needs a cycle over grids" in bsr("run", config, status=2).stderr
    with pytest.raises(InputError, match="2, 3 or 'aggregation'"):
        Method(coarsening=4)


@pytest.mark.parametrize("cells", [(9, 12), (5, 7, 6)], ids=str)
def test_the_norms_of_all_cells_are_those_of_a_lattice_that_has_them_all(monkeypatch, cells):
    grid, draw = Grid.graded(cells, ratio=3), np.random.default_rng(0)
    equations = Equations.sample(
        Units(grid, Material(10 ** draw.uniform(0, 1, cells), 1)), None, None
    )
    fields = [draw.normal(size=grid.shape(k)) for k in range(grid.dim + 1)]
    measure = equations.norms(fields, 1)
    monkeypatch.setattr(norms, "blocks", lambda shape: (slice(i, i + 1) for i in range(shape[0])))
    assert_allclose(
        measure.distance(fields)[0], measure.change(measure.sample(fields))[0], rtol=1e-6
    )
