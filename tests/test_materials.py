"""Materials that vary, against closed forms, reference values and direct solves."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu

import bsr_cli
from bsr_cli import (
    AccuracyWarning,
    FourierAnalysis,
    Grid,
    InputError,
    Material,
    Method,
    Solution,
    Solver,
)
from bsr_cli.loads.problem import read_boundary
from bsr_cli.mac.assembly import MixedOperator
from bsr_cli.mac.media import with_edges
from bsr_cli.method.method import default_method
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.sides import outward, side_names
from bsr_cli.solver.solver import solver_with_keys

SHARED = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "microstructures.py"))
ROWS, problem, of_shear = SHARED["ROWS"], SHARED["problem"], SHARED["of_shear"]
SQUARE = Grid.uniform((32, 32))


def solve(grid, material, force=None, boundary=None, *more, **options):
    """The default method, but on several grids where it would solve so small a one directly."""
    body = Body.unscaled(grid, material.on(grid), read_boundary(boundary, grid.dim)[0])
    method = default_method(body)
    if method.coarsest >= min(grid.cells) > 7 and method.coarsening == 2:
        method = replace(method, coarsest=(min(grid.cells) + 1) // 2)
    found = bsr_cli.solve(grid, material, force, boundary, *more, method=method, **options)
    assert "level 1" in found.summary() or min(grid.cells) <= 7
    return found


def all_sides(dim, rest, **others):
    return dict.fromkeys(side_names(dim), rest) | others


@pytest.mark.parametrize(
    "boundary",
    [
        "fixed",
        "free",
        "periodic",
        {"left": "slip", "top": (0, "free", "free"), "back": ("free", 0, "free")},
    ],
    ids=str,
)
def test_equal_cells_give_the_matrix_of_one_material(boundary):
    grid = Grid.graded((4, 3, 5), ratio=3)
    body = Body(grid, 0.2, read_boundary(boundary, 3)[0])
    varying = with_edges(body, Medium(np.ones(grid.cells), np.full(grid.cells, 0.2)))
    assert abs(MixedOperator(varying).matrix - MixedOperator(body).matrix).max() < 1e-11


def test_one_material_given_as_an_array_or_a_function_is_the_uniform_one():
    right = solve(SQUARE, Material.from_young(3, 0.4), (1, lambda x, y: x))
    for young in (np.full((32, 32), 3), lambda x, y: 3 + 0 * x):
        assert_array_equal(
            solve(SQUARE, Material.from_young(young, 0.4), (1, lambda x, y: x)).p, right.p
        )


@pytest.mark.parametrize("contrast", [10, 1e6])
@pytest.mark.parametrize(
    "grid",
    [Grid.uniform((40, 40)), Grid.graded((9, 20), ratio=4), Grid.uniform((14, 14, 14))],
    ids=str,
)
def test_a_laminate_is_exact(grid, contrast):
    """Pressed and sheared across its layers, of which some are incompressible.

    Forced onto two grids, 40 such layers at 1e6 mostly stagnate, so they take the default method.
    """
    draw, y, rest = np.random.default_rng(0), grid.points(grid.dim)[1], [0] * (grid.dim - 2)
    mu = contrast ** draw.integers(2, size=y.shape)
    lam = np.where(draw.random(y.shape) < 0.4, np.inf, 2 * mu)
    material = Material(*(np.broadcast_to(values, grid.cells) for values in (mu, lam)))
    sides = all_sides(grid.dim, "periodic", bottom="fixed", top={"traction": (3, -2, *rest)})
    is_hard = contrast == 1e6 and grid.cells == (40, 40)
    found = (bsr_cli.solve if is_hard else solve)(grid, material, None, sides)
    stress = found.stress()
    for entry, right in (((0, 1), 3), ((1, 1), -2), ((0, 0), -2 / (1 + 2 * mu / lam))):
        assert_allclose(stress[entry], np.broadcast_to(right, grid.cells), rtol=1e-5)
    rise = np.cumsum(grid.widths[1] * (-2 / (lam + 2 * mu)).ravel())
    assert_allclose(np.moveaxis(found.displacement[1], 1, -1)[..., 1:] - rise, 0, atol=1e-6)
    assert_allclose(found.strain()[0, 1], np.broadcast_to(1.5 / mu, grid.cells), rtol=1e-5)
    assert_allclose(found.reaction("bottom"), (-3, 2, *rest), atol=1e-5)


@pytest.mark.parametrize(("dim", "ratio", "n"), [(2, 1, 64), (2, 3, 32), (3, 1, 20)])
@pytest.mark.parametrize("loaded", [(), ("top", "left")], ids=["held", "loaded"])
def test_smooth_materials_converge_at_second_order(dim, ratio, n, loaded):
    axes = x, y, *z = sympy.symbols("x y z")[:dim]
    mu, lam = sympy.exp(2 * x + sympy.sin(3 * y) + sum(z)), 5 + 20 * y**2
    u = sympy.Matrix([sympy.sin(1 + k + x * (k + 1) - 2 * y + sum(z)) for k in range(dim)])
    gradient = u.jacobian(axes)
    stress = mu * (gradient + gradient.T) + lam * gradient.trace() * sympy.eye(dim)
    force = [-sum(stress[k, m].diff(a) for m, a in enumerate(axes)) for k in range(dim)]
    mu, lam, u, force, stress = (
        sympy.lambdify(axes, f, cse=True) for f in (mu, lam, list(u), force, stress.tolist())
    )
    boundary = {
        name: {"traction": lambda *x, w=wall: [outward(w) * row[w[0]] for row in stress(*x)]}
        if name in loaded
        else u
        for name, wall in side_names(dim).items()
    }
    errors = []
    for grid in (Grid.graded([m] * dim, ratio=ratio) for m in (n, 2 * n)):
        found = solve(grid, Material(mu, lam), force, boundary, 1e-10)
        missed = (
            found.displacement[0] - u(*grid.points(0))[0],
            found.stress() - stress(*grid.points(dim)),
        )
        errors.append([np.sqrt(np.mean(error**2)) for error in missed])
    assert np.all(np.log2(np.divide(*errors)) > [1.9, 1.8])


def test_solcx():
    def force(x, y):
        return 0, np.sin(np.pi * y) * np.cos(np.pi * x)

    grid = Grid.uniform((128, 128))
    found = solve(grid, Material(lambda x, y: np.where(x < 0.5, 1, 1e6), np.inf), force, "slip")
    work = np.sum(force(*grid.points(1))[1] * found.displacement[1]) / 128**2
    assert work == pytest.approx(1.47221e-4, rel=2e-3)


def test_the_stress_around_a_small_hole_approaches_kirschs():
    errors, radius = [], 0.05
    sides = {"left": "slip", "bottom": "slip", "top": "free", "right": {"traction": (1, 0)}}
    for n in (128, 512):
        grid = Grid.uniform((n, n))
        found = solve(
            grid,
            Material.from_young(1, 0.3, void=lambda x, y: np.hypot(x, y) < radius),
            None,
            sides,
        )
        y, hoop = grid.centres[1], found.stress()[0, 0, 0]
        right, near = (
            1 + (radius / y) ** 2 / 2 + 1.5 * (radius / y) ** 4,
            (y > radius) & (y < 3 * radius),
        )
        errors.append(np.mean(np.abs(hoop / right - 1)[near]))
        assert not hoop[y < 0.95 * radius].any()
    assert errors[1] < min(0.025, 0.6 * errors[0])


@pytest.mark.parametrize("contrast", [0.1, 10])
def test_the_strain_in_a_round_inclusion_approaches_eshelbys(contrast):
    errors = []
    for n in (64, 512):
        grid = Grid.uniform((n, n))
        r = np.hypot(*grid.points(2))
        material = Material(np.where(r < 0.08, contrast, 1), np.inf)
        found = solve(
            grid,
            material,
            None,
            {"left": "slip", "bottom": "slip", "right": (1, "free"), "top": ("free", -1)},
        )
        errors.append(
            np.sqrt(np.mean((found.strain()[0, 0][r < 0.05] * (1 + contrast) / 2 - 1) ** 2))
        )
    assert errors[1] < min(0.02, 0.7 * errors[0])  # the box itself, being finite, makes 1%


def direct_solve(solver, force, boundary):
    """Of the scaled matrix. Where it is singular, a tiny shift picks one of its solutions."""
    system = solver.assemble(force, boundary)
    matrix = system.matrix.tocsc()
    shifted = matrix.copy()
    shifted.setdiag(matrix.diagonal() * (1 + 1e-13))
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}  # for speed
    factors, x = splu(shifted, "MMD_AT_PLUS_A", **symmetric), 0 * system.rhs
    for _ in range(6):
        x += factors.solve(system.rhs - matrix @ x)
    return system.fields(x)


@pytest.mark.filterwarnings("ignore:.*one cell wide")
@pytest.mark.parametrize(("name", "contrast"), ROWS)
@pytest.mark.parametrize("cells", [(72, 72), (12, 12, 12)], ids=str)
def test_each_phase_agrees_with_a_direct_solve(cells, name, contrast):
    grid = Grid.uniform(cells)
    material, *loads = problem(name, contrast, grid)
    right = direct_solve(Solver(grid, material), *loads)
    on_grids = {"coarsening": 2, "coarsest": cells[0] // 2}  # so that it is no direct solve
    for keys in (on_grids, {"coarsening": "aggregation"}):
        found = solver_with_keys(grid, material, keys).solve(*loads)
        assert_same_phases(found, material, contrast, *right)


def assert_same_phases(found, material, contrast, displacement, p):
    cells = found.grid.cells
    mu, solid = (
        np.where(found.material.void, np.nan, material.mu),
        np.logical_not(found.material.void) & np.ones(cells, bool),
    )
    stretch = [np.diff(each[0], axis=0) for each in (found.displacement, displacement)]
    for phase in (mu <= 3 * np.nanmin(mu), mu >= np.nanmax(mu) / 3):
        size = max(np.abs(np.diff(u, axis=k)[phase]).max() for k, u in enumerate(displacement))
        assert np.abs(stretch[0] - stretch[1])[phase].max() <= 1e-4 * max(
            size, np.abs(found.strain()[:, :, phase]).max() / cells[0]
        )
    assert np.ptp((found.p - p)[solid]) <= 1e-4 * np.ptp(p[solid])
    if contrast:  # between voids, a cell may hang by its corners and have no definite place
        missed = np.abs(found.displacement[1] - displacement[1]).max()
        assert missed <= 1e-4 * max(np.abs(u).max() for u in displacement)


def test_a_stiff_ball_does_not_grow_on_the_coarse_grids():
    """With the finest grid's own edges in their means, it took 38 cycles."""
    grid = Grid.uniform((256, 256))
    assert solve(grid, *problem("ball", 1e6, grid)).cycles <= 20


@pytest.mark.parametrize(("name", "contrast"), ROWS)
def test_iteration_counts(name, contrast):
    grid = Grid.uniform((256, 256))
    material, force, boundary = problem(name, contrast, grid)
    on_grids = solver_with_keys(grid, material, {"coarsening": 2}).solve(force, boundary)
    assert solve(grid, material, force, boundary).cycles <= 100
    residuals = np.array(on_grids.residuals)
    most = (
        12
        if name == "smooth" or contrast == 10
        else 25
        if name == "jump" or contrast == 100
        else 120
    )
    assert np.sum(residuals[:-1] > 1e-8) <= (200 if name == "free top" else most)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_rigid_motion_of_the_walls_strains_no_material(dim):
    grid, draw = Grid.uniform([12] * dim), np.random.default_rng(0)
    material = Material(10 ** draw.uniform(0, 2, grid.cells), 50)
    turn = [lambda x, y, *z: 1 - y, lambda x, y, *z: x, *[0] * (dim - 2)]
    sides = all_sides(
        dim,
        turn,
        top=["free", turn[1], *turn[2:]],
        left=[*turn[:1], "free", *turn[2:]],
        right=["free", *turn[1:]],
    )
    assert np.abs(solve(grid, material, None, sides).stress()).max() < 1e-9


def test_the_flux_into_a_sealed_box_goes_to_its_compressible_part():
    stiff = np.broadcast_to(SQUARE.points(2)[1] > 0.5, SQUARE.cells)
    found = solve(
        SQUARE,
        Material(1, np.where(stiff, np.inf, 8)),
        None,
        all_sides(2, "slip", top=("free", -0.01)),
    )
    assert_allclose(found.stress()[1, 1], -10 * 0.02, rtol=1e-6)


def test_a_void_layer_is_a_free_side(tmp_path):
    """And it takes no load."""
    rubber, sides = (1e6, 0.4999), {"left": "slip", "right": "free", "top": "free"}
    poke = [((0.31, 0.75), (50, -900))]
    right = solve(
        Grid.uniform((64, 48), (1, 0.75)),
        Material.from_young(*rubber),
        (300, -1e3),
        sides,
        point_forces=poke,
    )
    void = Material.from_young(*rubber, void=lambda x, y: y > 0.75)
    with pytest.warns(AccuracyWarning, match="100% of the traction on the top side falls on void"):
        solve(
            Grid.uniform((64, 64)),
            void,
            (300, -1e3),
            sides | {"top": {"traction": (5, 5)}},
            point_forces=poke,
        ).save(tmp_path / "a.npz")
    found = Solution.load(tmp_path / "a.npz")
    away = (..., slice(32, None), slice(48))  # the force's tangential part acts half a cell deeper
    assert_allclose(
        found.stress()[away], right.stress()[away], atol=1e-2 * np.abs(right.stress()[away]).max()
    )
    assert_allclose(found.reaction("bottom")[1], 750 + 900, rtol=1e-6)
    assert_array_equal(found.material.void.all(axis=0), np.arange(64) >= 48)
    assert not found.stress()[..., 48:].any()
    assert_allclose(found.at((0.8, 0.75)), right.at((0.8, 0.75)), rtol=0.03)
    assert_array_equal(np.isnan(found.at([(0.5, 0.75), (0.5, 0.76)])), [[False] * 2, [True] * 2])


def ring(x, y):
    return np.abs(np.hypot(x - 0.5, y - 0.5) - 0.25) < 0.06


def test_a_loose_piece_is_refused_if_it_is_loaded_and_else_counts_as_void():
    solver = Solver(SQUARE, Material(1, 2, void=ring))
    for loads in ({"force": (0, -1)}, {"point_forces": [((0.5, 0.5), (1, 0))]}):
        with pytest.raises(InputError, match="is loaded, but held by nothing"):
            solver.solve(**loads)
    with pytest.raises(InputError, match="in a void"):
        solver.solve(point_forces=[((0.75, 0.5), (1, 0))])
    assert solver.solve(boundary={"top": (1, 0)}).material.void[16, 16]


def test_a_piece_that_can_slide_is_refused():
    gap = Material(1, 2, void=lambda x, y: np.abs(x - 0.5) < 0.1)
    with pytest.raises(InputError, match="held by nothing"):
        bsr_cli.solve(SQUARE, gap, (1, 0), all_sides(2, "free", left="fixed", bottom="slip"))


def test_a_floating_plate_with_a_hole_and_a_periodic_piece_across_the_seam():
    pulled = all_sides(2, "free", left={"traction": (-1, 0)}, right={"traction": (1, 0)})
    hole = Material(1, 2, void=lambda x, y: np.hypot(x - 0.4, y - 0.5) < 0.2)
    assert_allclose(
        solve(Grid.uniform((80, 80)), hole, None, pulled).stress()[0, 0].mean(axis=1), 1, rtol=1e-5
    )
    hook = Material(1, 2, void=lambda x, y: ((x > 0.3) & (x < 0.7)) | ((x > 0.5) & (y < 0.5)))
    found = solve(SQUARE, hook, (0, -1), {"left": "periodic", "right": "periodic", "top": "free"})
    assert found.reaction("bottom")[1] == pytest.approx(1.5 * 10 / 32)


def test_a_void_does_not_hold_up_a_slender_beam():
    """The slab above it is strained far more, which must not hide that."""
    rows = np.broadcast_to(np.arange(20), (160, 20))
    void, sides = (
        (rows < 4) | (rows // 4 == 2),
        {"right": "free", "top": (lambda x, y: x / 4000, 0)},
    )
    alone = solve(
        Grid.uniform((160, 4), (4, 0.025)),
        Material(1, 1),
        (0, -1e-7),
        all_sides(2, "free", left="fixed"),
    )
    grid, material = Grid.uniform((160, 20), (4, 0.125)), Material(1, 1, void=void)
    tip = solve(grid, material, (0, -1e-7), sides).at((3.99, 0.0375))[1]
    assert tip == pytest.approx(alone.at((3.99, 0.0125))[1], rel=1e-5)
    with pytest.warns(AccuracyWarning, match="so slender.*1e-03"):
        on_grids = solver_with_keys(grid, material, {"coarsening": 2}).solve((0, -1e-7), sides)
    assert on_grids.at((3.99, 0.0375))[1] == pytest.approx(tip, rel=2e-3)


def test_a_beam_in_a_large_void_bends_as_it_does_alone():
    rubber, sides = Material.from_young(1e6, 0.4999), all_sides(2, "free", left="fixed")
    alone = solve(Grid.uniform((144, 12), (0.75, 1 / 16)), rubber, (0, -1), sides)
    around = replace(rubber, void=lambda x, y: (x > 0.75) | (y < 0.5) | (y > 0.5 + 1 / 16))
    found = solve(Grid.uniform((192, 192)), around, (0, -1), sides)
    assert found.cycles <= 50
    assert found.at((0.74, 0.53))[1] == pytest.approx(alone.at((0.74, 0.03))[1], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*falls on void")
def test_staircases_carry_weight_and_shear_beside_a_void_is_taken():
    grid = Grid.uniform((64, 64))
    for radius in (0.2, 0.2345, 0.25):
        hill = Material(1, 1, void=lambda x, y, r=radius: np.hypot(x - 0.508, y - 0.1) > r)
        found = solve(grid, hill, (0.3, -1), {"top": "free"})
        assert_allclose(
            found.reaction("bottom"), np.mean(~found.material.void) * np.array([-0.3, 1]), rtol=1e-6
        )
    column = Material(1, 1, void=lambda x, y: np.abs(x - 0.5) > 0.25)
    found = solve(
        grid, column, None, all_sides(2, "free", bottom="fixed", top={"traction": (1, 0)})
    )
    right = solve(
        Grid.uniform((32, 64), (0.5, 1)),
        Material(1, 1),
        None,
        all_sides(2, "free", bottom="fixed", top={"traction": (1, 0)}),
    )
    assert_allclose(found.displacement[0][16:49], right.displacement[0], atol=1e-6)
    bar = Material(1, 1, void=lambda x, y: y > 0.7)
    solve(
        grid,
        bar,
        None,
        {"left": "slip", "bottom": "slip", "top": "free", "right": {"traction": (1, 0)}},
    )


def test_a_small_map_of_random_cells_at_high_contrast_is_solved_directly():
    mu = np.where(np.random.default_rng(0).random((157, 160)) < 0.5, 1e4, 1)
    found = bsr_cli.solve(Grid.uniform(mu.shape), Material(mu, np.inf), (1, -1), {"top": "free"})
    assert "level 1" not in found.summary()
    assert_allclose(sum(map(found.reaction, side_names(2))), (-1, 1), rtol=1e-6)


def spoilt(value):
    values = np.ones((32, 32))
    values[3, 5] = value
    return values


@pytest.mark.parametrize(
    ("material", "words"),
    [
        (
            lambda: Material(spoilt(np.nan), 1),
            r"mu must be positive and finite, not nan in cell \[3, 5\]",
        ),
        (
            lambda: Material.from_young(spoilt(0), 0.3),
            r"young .* not 0.0 in cell \[3, 5\]; for a hole, use void",
        ),
        (lambda: Material.from_young(lambda x, y: x - 0.5, 0.3), r"young .* in cell \[0, 0\]"),
        (
            lambda: Material.from_young(1, 0.3 * spoilt(2)),
            r"nu must be .* not 0.6 in cell \[3, 5\]",
        ),
        (lambda: Material(1, spoilt(np.nan)), r"lam must be .* in cell \[3, 5\]"),
        (lambda: Material(np.ones((32, 33)), 1), r"shape \(32, 32\), not \(32, 33\)"),
        (lambda: Material(np.ones(32), 1), r"shape \(32, 32\), not \(32,\)"),
        (lambda: Material(np.ones((32, 32)), np.ones((4, 4))), r"but lam has \(4, 4\)"),
        (lambda: Material(lambda x, y: 1 if x > 0.5 else 2, 1), "one point at a time"),
        (lambda: Material(spoilt(1e13), 1), "at most 1e12"),
        (lambda: Material(1, 1, void=True), "every cell is void"),
        (lambda: Material.from_phases(spoilt(7), {1: Material(1, 1)}), r"7.0 in cell \[3, 5\]"),
    ],
)
def test_a_bad_material_names_its_cell_or_its_shape(material, words):
    with pytest.raises(InputError, match=words):
        solve(SQUARE, material(), (0, 1))


def test_what_needs_one_material_says_so():
    varying = Material(spoilt(2), 1)
    with pytest.raises(InputError, match="one material"):
        solve(SQUARE, varying, (0, 1), tol=None, start="fmg")
    with pytest.raises(InputError, match="two numbers"):
        FourierAnalysis(Method(), varying)
    with pytest.warns(AccuracyWarning, match="other values for many points"):
        solve(SQUARE, Material(lambda x, y: 1 + np.linalg.norm([x, y]), 1), (0, 1))


def test_a_material_keeps_its_own_copy_and_ignores_what_is_in_a_void():
    mu = spoilt(np.nan)
    material = Material(mu, 1, void=np.isnan(mu))
    mu[:] = -1
    assert solve(SQUARE, material, (0, 1), "slip").status == "converged"
