"""Rough maps, thin parts and loose pieces, against closed forms, finer grids and dense matrices."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.sparse.linalg import splu

from bsr_cli import AccuracyWarning, Grid, InputError, Material, Solver, solve
from bsr_cli.loads.problem import Problem
from bsr_cli.mac.assembly import MixedOperator, join
from bsr_cli.mac.load import Load
from bsr_cli.mac.media import row_weights, solid_shares, with_edges
from bsr_cli.mac.pieces import PieceMotions
from bsr_cli.mac.thin import thin_parts
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.sides import Sides, all_walls, side_names
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import layer

SQUARE = Grid.uniform((16, 16))
may_be_thin = pytest.mark.filterwarnings("ignore:.*one cell wide")


def free_but(dim, **others):
    return dict.fromkeys(side_names(dim), "free") | others


def plates(dim):
    return free_but(dim, bottom="slip", top=("free", -0.01, "free")[:dim])


def solid_where(solid, nu=0.3, young=1):
    return Material.from_young(young, nu, void=~solid)


def split(values, times):
    return np.kron(values, np.ones([times] * values.ndim, values.dtype))


@pytest.mark.parametrize("seed", range(3))
def test_splitting_the_cells_of_a_rough_map_hardly_changes_a_reaction(seed):
    noise = np.random.default_rng(seed).standard_normal((48, 48))
    young = np.where(ndimage.gaussian_filter(noise, 0.85) > 0, 100.0, 1)
    assert 3.5 < 1 / np.mean(np.diff(young, axis=0) != 0) < 5  # the features' width in cells
    coarse, fine = (
        solve(Grid.uniform(e.shape), Material.from_young(e, 0.3), None, plates(2)).reaction("top")
        for e in (young, split(young, 2))
    )
    assert coarse[1] == pytest.approx(fine[1], rel=0.05)


def test_the_peak_at_a_staircase_grows_and_the_percentile_does_not_as_the_manual_says():
    plate = Material.from_young(1, 0.3, void=lambda x, y: np.hypot(x, y) < 0.25)
    sides = {"left": "slip", "bottom": "slip", "top": "free", "right": {"traction": (1, 0)}}
    solutions = (solve(Grid.uniform((n, n)), plate, boundary=sides) for n in (32, 64, 128))
    stresses = [each.von_mises()[~each.material.void] for each in solutions]
    peaks = np.array([each.max() for each in stresses])
    assert np.all(peaks[1:] > 1.05 * peaks[:-1])
    assert_allclose([np.percentile(each, 99) for each in stresses], 1.6, atol=0.05)


def test_an_edge_has_the_modulus_of_its_strips_and_none_between_diagonal_voids():
    mu = np.array([[1.0, 3, 1], [2, 8, 1]])
    body = Units(Grid.uniform((2, 3)), Material(mu, 1)).body(Sides())
    edge = body.edge_shear(0, 1)[1, 1] / body.shear[0, 0]
    assert edge == pytest.approx(min(2 / (1 / 2 + 1 / 5), 2 / (1 / 1.5 + 1 / 5.5)))
    void = np.array([[0, 1, 0], [1, 0, 0]], bool)
    edges = Units(Grid.uniform((2, 3)), Material(1, 1, void=void)).body(Sides()).edge_shear(0, 1)
    assert_allclose(edges[1, 1:3], [0, 2 / 3], atol=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_piece_has_no_motion_without_energy_but_the_rigid_ones_that_its_sides_allow(dim):
    seen = set()
    for seed in range(120):
        draw = np.random.default_rng(seed)
        cells = draw.integers(2, 13 - 2 * dim, dim)
        grid = Grid.graded(cells, cells * draw.uniform(0.7, 1.4, dim), ratio=draw.choice([1, 2]))
        periodic = frozenset(axis for axis in range(dim) if draw.random() < 0.25)
        walls = [
            (wall, k) for wall in all_walls(dim) if wall[0] not in periodic for k in range(dim)
        ]
        sides = Sides(frozenset(each for each in walls if draw.random() < 0.8), periodic)
        void = draw.random(cells) > draw.uniform(0.4, 0.8)
        void.flat[[0, -1]] = True, False
        try:
            body = Units(grid, Material(1, 1, void=void)).body(sides)
        except InputError:
            continue
        operator, faces = MixedOperator(body), join(list(row_weights(body))[:-1]) > 0
        bulk = operator.B.T @ sp.diags_array(1 / operator.C.diagonal()) @ operator.B
        matrix = (operator.A + bulk).toarray()[faces][:, faces]
        energies, motions = np.linalg.eigh(matrix)
        null = motions[:, energies < 1e-9 * energies.max(initial=0)]
        seen.add(null.shape[1])
        # Taking out the pieces' rigid motions leaves nothing of those, and changes no energy.
        pieces, sizes = PieceMotions(body), np.cumsum([np.prod(shape) for shape in body.shapes])
        x = np.zeros((2, len(faces)))
        x[:, faces] = null @ draw.normal(size=null.shape[1]), draw.normal(size=faces.sum())
        before = matrix @ x[1, faces]
        for each in x if pieces else ():
            parts = zip(np.split(each, sizes[: dim - 1]), body.shapes, strict=False)
            pieces.remove([part.reshape(shape) for part, shape in parts])
        assert_allclose(x[0], 0, atol=1e-6)
        assert_allclose(matrix @ x[1, faces], before, atol=1e-6 * np.abs(before).max(initial=0))
    assert {0, 1, 2, 3} <= seen


@may_be_thin
@pytest.mark.parametrize("thickness", [1, 2])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_thin_cantilever_bends_as_beam_theory_says(dim, thickness):
    cells, length = (44, 6, 5)[:dim], 40
    solid = np.zeros(cells, bool)
    solid[(slice(length), slice(2, 2 + thickness), 2)[:dim]] = True
    found = solve(
        Grid.uniform(cells, cells),
        solid_where(solid),
        (0, -1, 0)[:dim],
        free_but(dim, left="fixed"),
    )
    stiffness = thickness**3 / 12 / (1 - 0.3**2 * (dim == 2))
    tip = found.at((length, 2 + thickness / 2, 2.5)[:dim])[1]
    assert tip == pytest.approx(-thickness * length**4 / 8 / stiffness, rel=0.06)
    assert_allclose(found.reaction("left")[1], length * thickness, rtol=1e-6)


@may_be_thin
def test_a_strand_of_single_cells_twists_by_its_polar_moment():
    solid = np.zeros((30, 5, 5), bool)
    solid[:, 2, 2] = solid[26:] = True
    couple = [((28, 0.5, 2.5), (0, 0, -1)), ((28, 4.5, 2.5), (0, 0, 1))]
    found = solve(
        Grid.uniform(solid.shape, solid.shape),
        Material(1, 1, void=~solid),
        None,
        free_but(3, left="fixed"),
        point_forces=couple,
    )
    assert found.at((28, 4.5, 2.5))[2] / 2 == pytest.approx(4 * 26 * 6, rel=0.04)


@may_be_thin
@pytest.mark.filterwarnings("ignore:rounding leaves")  # in a stress that is zero
@pytest.mark.parametrize("contrast", [0, 1e-4])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_rough_map_follows_a_rigid_motion_of_its_walls_and_mirrors_at_a_slip_side(dim, contrast):
    stiff = np.random.default_rng(0).random([9] * dim) < 0.6

    def material(cells):
        young = np.where(cells, 1, contrast or 1)
        return Material.from_young(young, 0.3, void=~cells & (contrast == 0))

    turn = [lambda x, y, *z: 1 - y + sum(z), lambda x, y, *z: x, lambda x, y, z: -x][:dim]
    moved = solve(Grid.uniform(stiff.shape), material(stiff), None, turn)
    assert np.abs(moved.stress()).max() < 1e-8
    sides, both = (
        free_but(dim, bottom="fixed", top=(0, -1, 0)[:dim]),
        np.vstack([stiff[::-1], stiff]),
    )
    half, whole = (
        solve(Grid.uniform(cells.shape, cells.shape), material(cells), None, sides | more, 1e-10)
        for cells, more in ((stiff, {"left": "slip"}), (both, {}))
    )
    kept = ~whole.material.void[9:] if not contrast else ...
    assert_allclose(half.stress()[:, :, kept], whole.stress()[:, :, 9:][:, :, kept], atol=1e-7)


def test_two_columns_between_smooth_plates_each_stay_in_their_place():
    x = np.broadcast_to(SQUARE.points(2)[0], (16, 16))
    columns = (abs(x - 3 / 16) < 1 / 8) | (abs(x - 11 / 16) < 1 / 8)
    found = solve(SQUARE, solid_where(columns), None, plates(2))
    assert found.reaction("top")[1] == pytest.approx(-0.005 / 0.91, rel=1e-6)
    assert_allclose(found.at([(3 / 16, 0.5), (11 / 16, 0.5)]), [(0, -0.005)] * 2, atol=1e-8)


@pytest.fixture
def block_with_spur():
    solid = np.zeros((8, 8, 8), bool)
    solid[1:5, :, 1:5] = solid[5:7, 5, 3] = True
    return solid


def test_a_spur_carries_nothing_and_moves_with_its_block(block_with_spur):
    found = solve(Grid.uniform((8, 8, 8)), solid_where(block_with_spur), None, plates(3))
    assert found.reaction("top")[1] == pytest.approx(-0.0025, rel=0.01)
    assert found.at((6.5 / 8, 5.5 / 8, 3.5 / 8))[1] == pytest.approx(-0.01 * 5.5 / 8, rel=0.02)
    assert max(np.abs(u).max() for u in found.displacement) == pytest.approx(0.01)


@pytest.mark.parametrize("bottom", ["fixed", "slip"])
def test_the_support_carries_the_weight_of_a_spur(block_with_spur, bottom):
    sides = free_but(3, bottom=bottom)
    found = solve(Grid.uniform((8, 8, 8)), solid_where(block_with_spur), (0, -1, 0), sides)
    assert_allclose(found.reaction("bottom"), (0, block_with_spur.mean(), 0), atol=1e-8)


def test_a_neck_of_one_cell_carries_shear_and_is_pointed_out(bsr, write):
    path = write("""
        grid: {cells: [16, 16], size: [16, 16]}
        material:
          map: max(abs(y - 8) > 1, abs(x - 8.5) < 0.5)
          phases: {0: void, 1: {young: 1000, nu: 0.3}}
        boundary: {left: free, right: free, top: [0.01, 0]}
    """)
    found = json.loads(bsr("solve", path, "--json").stdout)
    assert 0.3 < found["reactions"]["top"][0] < 0.5
    assert "one cell wide" in found["warnings"][0]
    assert found["one_cell_thick"] == pytest.approx(2 / 226)
    assert "one cell thick: 0.885% of the solid" in bsr("solve", path).stdout


def test_a_traction_on_void_is_named():
    y, x = np.meshgrid(*SQUARE.centres)
    sides = free_but(2, bottom="fixed", top={"traction": (0, -1)})
    with pytest.raises(InputError, match="all the traction on the top side falls on void"):
        solve(SQUARE, solid_where(y < 15 / 16), None, sides)
    with pytest.warns(AccuracyWarning, match="^25% of the traction on the top side falls on void"):
        found = solve(SQUARE, solid_where(x < 0.75), None, sides)
    assert found.reaction("bottom")[1] == pytest.approx(0.75)


@pytest.mark.parametrize("left", ["free", "slip"])
def test_a_little_weight_on_what_is_loose_or_can_slide_off_is_left_out(left):
    solid = np.zeros((16, 16), bool)
    solid[4:] = solid[:2, 7:9] = True
    sides = free_but(2, bottom="fixed", left=left)
    with pytest.warns(AccuracyWarning, match=r"^2.\d*% of the load is on pieces .* cell \[0, 7\]"):
        found = solve(SQUARE, solid_where(solid), (0, -1), sides)
    assert found.reaction("bottom")[1] == pytest.approx(0.75)
    assert_allclose(found.stress()[..., :3, :], 0, atol=1e-7)
    with pytest.raises(InputError, match="is loaded, but held by nothing"):
        solve(SQUARE, solid_where(solid), (0, -1), sides, point_forces=[((0.1, 0.5), (0, 0.01))])
    solid[:3, 2:] = True
    with pytest.raises(InputError, match="is loaded, but held by nothing"):
        solve(SQUARE, solid_where(solid), (0, -1), sides)


def random_problem(seed):
    draw, dim = np.random.default_rng(seed), 2 + seed % 2
    cells = draw.integers(4, (24, 10)[dim - 2], dim)
    noise = ndimage.gaussian_filter(draw.standard_normal(cells), draw.choice([0, 0.7, 1.5]))
    young = np.where(draw.random(cells) < 0.3, draw.choice([1, 1, 0.01, 1e4]), 1)
    void = noise > np.quantile(noise, draw.uniform(0.45, 0.85))
    sides = {}
    for low, high in zip(*[iter(side_names(dim))] * 2, strict=True):
        for name in (low, high):
            moved = [0.01 * draw.normal() if draw.random() < 0.6 else "free" for _ in range(dim)]
            pulled = {"traction": draw.normal(size=dim)}
            sides[name] = ["fixed", "slip", "free", "free", moved, moved, pulled][draw.integers(7)]
        if draw.random() < 0.2:
            sides[low] = sides[high] = "periodic"
    force = draw.normal(size=dim) * (draw.random() < 0.4 or not any(map(np.ndim, sides.values())))
    grid = Grid.graded(cells, cells * draw.uniform(0.7, 1.4, dim), ratio=draw.choice([1, 1, 2]))
    return (
        grid,
        Material.from_young(young, draw.choice([0, 0.3, 0.45, 0.5]), void=void),
        force,
        sides,
    )


def direct_solve(system):
    """A tiny shift picks one of the solutions, where pieces can slide."""
    matrix = system.matrix.tocsc()
    shifted = matrix + sp.diags_array(1e-12 * matrix.diagonal())
    factors, x = splu(shifted), 0 * system.rhs
    for _ in range(6):
        x += factors.solve(system.rhs - matrix @ x)
    return x


def nothing_carries_the_load(grid, material, force, boundary):
    """Tell from the whole map's matrix whether its loads move it without bound, or are lost."""
    problem, solid = Problem.sample(grid, force, boundary), ~material.void
    box = Body(grid, 0, problem.sides)
    body = with_edges(box, Medium.of(Material(1, 1, void=~solid).on(grid), 1, ~solid))
    body = replace(body, medium=replace(body.medium, thin=thin_parts(body)))
    shares = solid_shares(body, solid)
    tractions = {
        (wall, k): data.values * layer(shares[k], wall)
        for (wall, k), data in problem.walls.items()
        if not problem.sides.holds(wall, k)
    }
    loads = Load(body, list(map(np.multiply, shares, problem.force)), 1, tractions).applied()
    b, matrix = join([*loads, np.zeros(grid.cells)]), MixedOperator(body).matrix
    springs = sp.diags_array(1.0 * (matrix.diagonal() > 0))
    stiffer, softer = (b @ splu((matrix + k * springs).tocsc()).solve(b) for k in (1e-7, 1e-9))
    return softer >= 10 * stiffer


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_random_porous_maps_agree_with_a_direct_solve_or_cannot_be_in_equilibrium(first):
    solved = 0
    for seed in range(first, first + 20):
        grid, material, force, sides = random_problem(seed)
        solver = Solver(grid, material)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(one cell wide|left out)")
            try:
                found = solver.solve(force, sides)
            except InputError:
                assert nothing_carries_the_load(grid, material, force, sides), seed
                continue
            system = solver.assemble(force, sides)
        displacement, p = system.fields(direct_solve(system))
        solid, solved = ~found.material.void, solved + 1
        scale = max(np.abs(u).max() for u in found.displacement)
        for k, (u, right) in enumerate(zip(found.displacement, displacement, strict=True)):
            for cells in (np.delete(u - right, end, k)[solid] for end in (0, -1)):
                assert np.abs(cells).max() <= 2e-5 * scale + 1e-12, seed
        stress = max(np.abs(found.stress()).max(), 1e-4 * scale)
        assert np.abs(found.p - p)[solid].max() <= 1e-4 * stress + 1e-12, seed
    assert solved >= 10
