"""A solve under a mean strain, against closed forms and the same strain given on the walls."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from bsr_cli import Grid, InputError, Material, Solution, Solver, homogenize, solve
from bsr_cli.model.sides import side_names
from bsr_cli.support.constants import VOIGT

pytestmark = pytest.mark.filterwarnings("ignore:.*one cell wide")
STRAIN = np.array([[1, 0.7, -0.4], [0.7, -0.3, 0.2], [-0.4, 0.2, 0.5]]) / 100


def rough(cells, kind, ratio=1):
    draw = np.random.default_rng(2)
    noise = ndimage.gaussian_filter(draw.standard_normal(cells), 0.6, mode="wrap")
    inside, dim = noise < np.quantile(noise, 0.3), len(cells)
    grid = Grid.graded(cells, np.multiply(cells, 3), [5, -7, 2][:dim], ratio=ratio)
    if kind == "porous":
        return grid, Material.from_young(50, 0.3, void=inside), STRAIN[:dim, :dim]
    nu = np.where(inside, 0.2, 0.4999) if kind == "rubber" else 0.3
    material = Material.from_young(np.where(inside, 300 if kind == "rubber" else 8, 1), nu)
    return grid, material, STRAIN[:dim, :dim]


def points_in(grid, count=200):
    corners = np.array([x[[0, -1]] for x in grid.nodes]).T
    points = np.random.default_rng(0).uniform(corners[0] - 3, corners[1] + 3, (count, grid.dim))
    return np.clip(points, *corners)


@pytest.mark.parametrize("start", ["zero", "fmg"])
@pytest.mark.parametrize("boundary", ["periodic", "fixed"])
@pytest.mark.parametrize("cells", [(20, 16), (8, 9, 10)])
def test_one_material_takes_the_strain_uniformly(cells, boundary, start):
    grid, _, strain = rough(cells, "mild", ratio=2)
    solution = solve(grid, Material(2, 3e7), boundary=boundary, mean_strain=strain, start=start)
    stress = 4 * strain + 3e7 * np.trace(strain) * np.eye(grid.dim)
    assert_allclose(solution.mean_stress(), stress, rtol=1e-12)
    assert_allclose(solution.strain().T, np.broadcast_to(strain, (*cells[::-1], *strain.shape)))
    assert_allclose(solution.at(points := points_in(grid)), points @ strain, atol=1e-13)
    assert_allclose(solution.reaction("top"), stress[1] * np.prod(grid.size) / grid.size[1])


def test_a_free_side_takes_up_what_it_can():
    sides = {"left": "periodic", "right": "periodic", "bottom": "slip", "top": "free"}
    grid, material = Grid.uniform((24, 16)), Material.from_young(3, 0.5)
    solution = solve(grid, material, boundary=sides, mean_strain=STRAIN[:2, :2])
    assert_allclose(solution.mean_stress(), [[0.04, 0], [0, 0]], atol=1e-8)
    assert solution.strain()[1, 1] == pytest.approx(-0.01)


@pytest.mark.parametrize("kind", ["porous", "mild", "rubber"])
@pytest.mark.parametrize(("cells", "ratio"), [((26, 22), 2), ((9, 8, 10), 1)])
def test_between_fixed_sides_it_is_the_same_strain_given_on_them(cells, ratio, kind):
    grid, material, strain = rough(cells, kind, ratio)
    solver, force = Solver(grid, material), [1e-4] * grid.dim if kind != "porous" else None
    found = solver.solve(force, tol=1e-11, mean_strain=strain)
    right = solver.solve(force, lambda *x: [sum(map(np.multiply, row, x)) for row in strain], 1e-11)
    for read in (
        Solution.stress,
        Solution.mean_stress,
        lambda each: each._interpolant().in_cells(),
        lambda each: [each.reaction(side) for side in side_names(grid.dim)],
    ):
        atol = 1e-7 * np.nanmax(np.abs(read(right)))
        assert_allclose(read(found), read(right), atol=atol)
    if kind != "porous":  # across a single cell, only the displacement less ε x is constant
        assert_allclose(found.at(points := points_in(grid)), right.at(points), atol=1e-7)


@pytest.mark.parametrize("kind", ["porous", "mild", "rubber"])
@pytest.mark.parametrize("cells", [(26, 22), (9, 8, 10)])
def test_the_mean_stress_is_the_stiffness_times_the_strain(cells, kind):
    grid, material, strain = rough(cells, kind)
    solution = solve(grid, material, boundary="periodic", mean_strain=strain)
    stress, pairs = solution.mean_stress(), VOIGT[grid.dim]
    right = homogenize(grid, material, tol=1e-9).stiffness @ [
        strain[k, m] * (1 + (k != m)) for k, m in pairs
    ]
    assert_allclose([stress[pair] for pair in pairs], right, atol=1e-6 * np.abs(right).max())
    low = points_in(grid)
    low[:, 0] = grid.nodes[0][0]
    jumps = solution.at(low + (period := grid.size[0] * np.eye(grid.dim)[0])) - solution.at(low)
    if kind != "porous":
        assert_allclose(jumps - strain @ period, 0, atol=1e-12)
        assert_allclose(solution.strain()[0, 0].mean(), strain[0, 0])
    if kind == "mild":
        assert_allclose(solution.stress().reshape(*stress.shape, -1).mean(axis=2), stress)
    assert_allclose(np.nanmedian(jumps, axis=0), strain @ period)


def test_the_mean_stress_of_a_pressed_sample_is_its_reaction_over_the_whole_area():
    grid, material, _ = rough((26, 22), "porous")
    sides = {"left": "free", "right": "free", "top": (0.1, -0.2)}
    solution = solve(grid, material, boundary=sides)
    assert_allclose(solution.mean_stress()[1, 1], solution.reaction("top")[1] / grid.size[0], 1e-6)


def test_a_strain_that_meets_no_resistance_leaves_no_stress():
    void = np.broadcast_to(np.arange(20) % 10 < 3, (24, 20))
    strain = [[0, 0.01], [0.01, 0.02]]
    solution = solve(
        Grid.uniform(void.shape), Material(1, 1, void=void), None, "periodic", mean_strain=strain
    )
    assert np.abs(solution.stress()).max() < 1e-10


@pytest.mark.parametrize("kind", ["uniform", "porous"])
def test_such_a_solution_is_stored_whole_and_restarts_at_once(kind, tmp_path):
    grid, material, strain = rough((26, 22), kind)
    solver = Solver(grid, Material(1, 2) if kind == "uniform" else material)
    solution = solver.solve(boundary="periodic", mean_strain=strain, tol=1e-10)
    solution.save(tmp_path / "cell.npz")
    loaded = Solution.load(tmp_path / "cell.npz")
    for read in (Solution.stress, Solution.mean_stress, lambda each: each.at(points_in(grid))):
        assert_array_equal(read(loaded), read(solution))
    assert solver.solve(boundary="periodic", mean_strain=strain, start=loaded).cycles <= 1
    nodes = np.stack(np.meshgrid(*grid.nodes, indexing="ij"), -1)
    on_solid = ~np.isnan(right := solution.at(nodes))
    assert_allclose(np.moveaxis(loaded._interpolant().at_nodes(), 0, -1)[on_solid], right[on_solid])


@pytest.mark.parametrize(
    ("strain", "message"),
    [
        ([0.01, 0, 0], "tensor of 2 rows"),
        (np.eye(3), "tensor of 2 rows"),
        ([[0, 0.01], [0, 0]], "symmetric"),
        ([[np.nan, 0], [0, 0]], "finite"),
        ([[0.01, 0], [0, 0]], "changes the volume by 1%"),
    ],
)
def test_a_bad_strain_is_refused(strain, message):
    with pytest.raises(InputError, match=message):
        solve(Grid.uniform((4, 4)), Material(1, np.inf), boundary="periodic", mean_strain=strain)


FILE = """
    parameters: {{{name}: 0.01}}
    grid: {{cells: [8, 8]}}
    material: {{mu: 2, lambda: 3}}
    boundary: periodic
    mean_strain: {strain}
"""


def test_a_problem_file_has_a_mean_strain(bsr, write):
    def mean_stress(path, *changes):
        return json.loads(bsr("solve", path, "--json", *changes).stdout)["mean_stress"]

    path = write(FILE.format(name="shear", strain="[[0, shear], [shear, 0]]"))
    assert_allclose(mean_stress(path), [[0, 0.04], [0.04, 0]])
    assert_allclose(mean_stress(path, "--set", "mean_strain=[[1,0],[0,0]]"), [[7, 0], [0, 3]])
    assert "mean stress xx, yy, xy: 0, 0, 0.04" in bsr("solve", path).stdout
    path = write(FILE.format(name="mean_strain", strain="[[mean_strain, 0], [0, 0]]"))
    assert_allclose(mean_stress(path, "--set", "mean_strain=2"), [[14, 0], [0, 6]])
    for strain in ("0.01", "[0.01, 0]", "[[0, 1], [0, 0]]", "[[0, 1, 0], [1, 0, 0]]"):
        output = bsr("solve", write(FILE.format(name="a", strain=strain)), status=2).output
        assert "config.yaml:5" in output
