"""The effective stiffness, against closed forms, published values and direct solves."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.sparse.linalg import splu

from bsr_cli import (
    AccuracyWarning,
    ConvergenceError,
    Grid,
    InputError,
    Material,
    Method,
    Solution,
    Solver,
    homogenize,
)
from bsr_cli.mac.assembly import split, with_walls
from bsr_cli.solution.bounds import reuss_and_voigt
from bsr_cli.support.constants import VOIGT

BOUNDARIES = ("periodic", "mixed", "displacement")
may_be_thin = pytest.mark.filterwarnings("ignore:.*one cell wide")
may_warn = pytest.mark.filterwarnings("ignore::bsr_cli.AccuracyWarning")


def isotropic(mu, lam, dim):
    normal = np.arange(len(VOIGT[dim])) < dim
    return lam * np.outer(normal, normal) + mu * np.diag(1.0 + normal)


def blobs(cells, share, seed=0, width=1.5):
    noise = np.random.default_rng(seed).standard_normal(cells)
    noise = ndimage.gaussian_filter(noise, width, mode="wrap")
    return noise < np.quantile(noise, share)


def mirrored(values):
    return np.pad(values, [(0, n) for n in values.shape], "symmetric")


def cell_of(material, boundary="periodic", **options):
    cells = np.broadcast(material.mu, material.lam, material.void).shape
    return homogenize(Grid.uniform(cells, cells), material, boundary, **options)


def eigenvalue_errors(cell, right):
    values, true = (np.linalg.eigvalsh(each) for each in (cell.stiffness, right))
    is_zero = true < 1e-9  # the reference leaves a trace of stiffness in the voids
    assert_allclose(values[is_zero], 0, atol=1e-9)
    return np.abs(values[~is_zero] / true[~is_zero] - 1)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("cells", [(5, 4), (4, 3, 5)])
def test_one_material_has_its_own_constants(cells, boundary):
    grid, material = Grid.graded(cells, np.multiply(cells, 1e-6), ratio=2), Material(8e10, 1.2e11)
    cell, dim = homogenize(grid, material, boundary), len(cells)
    assert_allclose(cell.stiffness, isotropic(8e10, 1.2e11, dim), rtol=1e-13, atol=1e-2)
    assert_allclose(cell.stiffness @ cell.compliance, np.eye(len(VOIGT[dim])), atol=1e-13)
    young, nu = (2.08e11, 0.3) if dim == 3 else (2.08e11 / 0.91, 0.3 / 0.7)
    assert_allclose([*cell.young, *cell.young_along(np.eye(dim) + 0.3)], young)
    assert_allclose(cell.poisson, np.where(np.eye(dim), np.nan, nu))
    assert_allclose(cell.shear, 8e10)
    for bound in reuss_and_voigt(grid, material):
        assert_allclose(bound, [cell.bulk, 8e10, young])


@pytest.mark.parametrize("nu", [0.3, 0.4999])
@pytest.mark.parametrize("cells", [(40, 36), (14, 12, 13)])
def test_any_map_with_one_shear_modulus_follows_hill(cells, nu):
    lam = np.where(np.random.default_rng(0).random(cells) < 0.4, 0.1, 4 * nu / (1 - 2 * nu))
    cell, dim = cell_of(Material(2, lam)), len(cells)
    right = isotropic(2, 1 / np.mean(1 / (lam + 4)) - 4, dim)
    assert_allclose(cell.stiffness, right, rtol=1e-4, atol=2e-4)
    assert_allclose(cell.shear, 2, rtol=1e-4)
    assert_allclose(cell.young, 1 / np.linalg.inv(right).diagonal()[:dim], rtol=1e-4)


def backus(mu, lam, shares, dim):
    """The stiffness of layers across the last axis."""

    def mean(values):
        return np.sum(shares * values)

    modulus = lam + 2 * mu
    across, coupling = 1 / mean(1 / modulus), mean(lam / modulus)
    along = mean(4 * mu * (lam + mu) / modulus) + coupling**2 * across
    right = np.diag([along, along, across, *[1 / mean(1 / mu)] * 2, mean(mu)])
    right[0, 1] = right[1, 0] = along - 2 * mean(mu)
    right[:2, 2] = right[2, :2] = coupling * across
    return right if dim == 3 else right[np.ix_([0, 2, 4], [0, 2, 4])]


@pytest.mark.parametrize("nus", [(0.1, 0.3, 0.4), (0.4999,) * 3, (0.2, 0.4999, 0.3)])
@pytest.mark.parametrize("contrast", [10, 1e6])
@pytest.mark.parametrize("cells", [(36, 40), (10, 9, 20)])
def test_layers_follow_backus(cells, contrast, nus):
    grid = Grid.graded(cells, ratio=[*[1] * (len(cells) - 1), 2])
    layers = np.random.default_rng(1).integers(3, size=cells[-1])
    young, nu = np.array([1, 3, contrast])[layers], np.array(nus)[layers]
    material = Material.from_young(*(np.broadcast_to(each, cells) for each in (young, nu)))
    line = Material.from_young(young, nu)
    right, cell = backus(line.mu, line.lam, grid.widths[-1], grid.dim), homogenize(grid, material)
    assert eigenvalue_errors(cell, right).max() < 1e-4
    assert_allclose(cell.stiffness[right != 0], right[right != 0], rtol=1e-4)
    assert_allclose([*cell.young, *cell.shear], 1 / np.linalg.inv(right).diagonal(), rtol=1e-4)


def test_hashins_coated_sphere_is_neutral():
    grid = Grid.uniform((40,) * 3)
    radius = np.sqrt(sum((x - 0.5) ** 2 for x in grid.points(3)))
    phases = {0: Material(5, 4), 1: Material(3, 2), 2: Material(1, 3.63867684478)}
    cell = homogenize(grid, Material.from_phases(np.digitize(radius, [0.2, 0.4]), phases))
    assert cell.bulk == pytest.approx(4.3053435, rel=1e-3)


@pytest.mark.parametrize(
    ("young", "right"),
    [(0, (0.344687, 0.065679, 0.037815)), (10, (3.013391, 0.994063, 0.742976))],
)
def test_square_arrays_of_holes_and_fibres(young, right):
    grid = Grid.uniform((256, 256))
    inside = sum((x - 0.5) ** 2 for x in grid.points(2)) < 0.5 / np.pi
    phases = {False: Material.from_young(1, 0.3), True: "void"}
    phases |= {True: Material.from_young(young, 0.3)} if young else {}
    found = homogenize(grid, Material.from_phases(inside, phases)).stiffness
    assert_allclose([found[0, 0], found[0, 1], found[2, 2]], right, rtol=0.02)


@may_be_thin
@pytest.mark.parametrize("kind", ["porous", "stiff", "rubber"])
@pytest.mark.parametrize("cells", [(22, 18), (7, 8, 6)])
def test_mixed_conditions_give_the_periodic_stiffness_of_the_mirrored_cell(cells, kind):
    def material(inside):
        if kind == "porous":
            return Material.from_young(1, 0.3, void=inside)
        nu = np.where(inside, 0.2, 0.4999 if kind == "rubber" else 0.3)
        return Material.from_young(np.where(inside, 300, 1), nu)

    inside = blobs(cells, 0.3, width=0.8)
    periodic = cell_of(material(mirrored(inside)), tol=1e-8).stiffness
    for each in (inside, mirrored(inside)):
        assert_allclose(cell_of(material(each), "mixed", tol=1e-8).stiffness, periodic, 1e-6, 1e-7)


@may_be_thin
def test_a_periodic_cell_may_be_shifted_repeated_and_turned():
    void = blobs((10, 9, 8), 0.55, width=0.7)
    right = cell_of(Material(1, 2, void=void), tol=1e-8).stiffness
    assert abs(right[0, 3]) > 1e-3 * right[0, 0]
    for same in (np.roll(void, (3, 4, 5), (0, 1, 2)), np.tile(void, (2, 1, 1))):
        assert_allclose(cell_of(Material(1, 2, void=same), tol=1e-8).stiffness, right, atol=1e-8)
    turned, order = cell_of(Material(1, 2, void=void.T), tol=1e-8), [2, 1, 0, 5, 4, 3]
    assert_allclose(turned.stiffness, right[np.ix_(order, order)], atol=1e-8)


def sides_of(boundary, pair, dim):
    """What the displacement less ε x meets under a strain in this pair of axes."""
    if boundary != "mixed":
        return "periodic" if boundary == "periodic" else "fixed"
    names = [("left", "right"), ("bottom", "top"), ("back", "front")][:dim]
    odd = [["free" if k == axis else 0 for k in range(dim)] for axis in range(dim)]
    is_odd = [pair[0] != pair[1] and axis in pair for axis in range(dim)]
    return {n: odd[a] if is_odd[a] else "slip" for a in range(dim) for n in names[a]}


def directly(grid, material, boundary):
    """The mean stresses of the unit strains, from factorisations."""
    pairs, solver = VOIGT[grid.dim], Solver(grid, material)
    right = np.zeros((len(pairs),) * 2)
    for column, (k, m) in zip(right.T, pairs, strict=True):
        strain, sides = np.zeros((grid.dim,) * 2), sides_of(boundary, (k, m), grid.dim)
        strain[k, m] = strain[m, k] = 1 if k == m else 0.5
        with suppress(InputError):  # no side holds anything
            system = solver.assemble(boundary=sides, mean_strain=strain)
            matrix, x = system.matrix.tocsc(), 0 * system.rhs
            matrix.setdiag(matrix.diagonal() * (1 + 1e-13))
            factors = splu(matrix)
            for _ in range(3):
                x += factors.solve(system.rhs - system.matrix @ x)
            body = system._equations.body
            parts = system._equations.physical(with_walls(split(x, body), body), None)
            stress = Solution(**parts, status="converged", residuals=()).mean_stress()
            column[:] = [stress[pair] for pair in pairs]
    if boundary == "mixed":
        right[grid.dim :, : grid.dim] = right[: grid.dim, grid.dim :] = 0
        right[grid.dim :, grid.dim :] *= np.eye(len(pairs) - grid.dim)
    return right


def random_cell(seed):
    draw = np.random.default_rng(seed)
    cells = tuple(draw.integers(*[(8, 30), (4, 9)][seed % 2], 2 + seed % 2))
    grid = Grid.graded(cells, cells * draw.uniform(0.8, 1.2, len(cells)), ratio=draw.choice([1, 2]))
    inside = blobs(cells, draw.uniform(0.2, 0.8), seed, draw.choice([0.3, 1]))
    young = np.where(blobs(cells, 0.4, seed + 1000), draw.choice([1, 20, 1e3]), 1)
    void = inside if draw.random() < 0.7 else False
    material = Material.from_young(young, draw.choice([0.3, 0.499]), void=void)
    return grid, material, BOUNDARIES[seed % 3]


@may_warn
@pytest.mark.parametrize("seed", range(30))
def test_a_rough_cell_has_the_stiffness_of_direct_solves_within_its_error(seed):
    problem = random_cell(seed)
    cell, right = homogenize(*problem), directly(*problem)
    assert cell.error <= 1e-4
    assert np.all(eigenvalue_errors(cell, right) <= max(cell.error, 1e-7))
    assert_allclose(cell.stiffness, right, atol=1e-4 * right.max() + 1e-9)


@pytest.mark.parametrize("backend", ["sparse", "compiled"])
@pytest.mark.parametrize("coarsening", [2, "aggregation"])
def test_every_hierarchy_gives_the_same_stiffness(coarsening, backend):
    young = np.where(blobs((48, 44), 0.4), 20, 1)
    grid, material = Grid.uniform(young.shape, young.shape), Material.from_young(young, 0.4)
    method = Solver(grid, material).method if coarsening == 2 else Method(coarsening=coarsening)
    method = Method(**vars(method) | {"backend": backend})
    for boundary in ("periodic", "mixed"):
        cell = homogenize(grid, material, boundary, 1e-7, method=method)
        assert "level 1" in cell.summary()
        assert eigenvalue_errors(cell, directly(grid, material, boundary)).max() < 1e-7


def test_a_soft_response_that_is_a_mixture_of_stiff_loads_is_accurate_too():
    i, j = np.indices((48, 48))
    material = Material.from_young(np.where((i + j) % 24 < 12, 1e4, 1), 0.3)
    cell, right = cell_of(material), directly(Grid.uniform((48, 48)), material, "periodic")
    assert np.linalg.cond(right) > 1000 > right.diagonal().max() / right.diagonal().min()
    assert eigenvalue_errors(cell, right).max() <= cell.error <= 1e-4


def test_the_conditions_and_the_bounds_are_in_order():
    young = np.where(mirrored(blobs((16, 16), 0.4)), 30, 1)
    grid, material = Grid.uniform(young.shape), Material.from_young(young, 0.35)
    lower, upper = reuss_and_voigt(grid, material)
    found = [homogenize(grid, material, each) for each in ("periodic", "displacement")]
    moduli = [lower, *((c.bulk, c.shear[0], c.young[0]) for c in found), upper]
    assert np.all(np.diff(moduli, axis=0) > 0)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("cells", [(24, 20), (8, 9, 7)])
def test_an_incompressible_cell_is_the_limit_with_an_infinite_bulk_modulus(cells, boundary):
    mu, dim = np.where(blobs(cells, 0.4), 10.0, 1), len(cells)
    cell, nearly = (cell_of(Material(mu, lam), boundary, tol=1e-7) for lam in (np.inf, 1e13))
    assert cell.bulk == np.inf
    assert np.all(cell.stiffness[:dim, :dim] == np.inf)
    assert np.isfinite(cell.stiffness[dim:]).all()
    assert nearly.bulk == pytest.approx(1e13)
    assert_allclose(cell.compliance, nearly.compliance, atol=1e-6)
    assert_allclose(cell.compliance[:dim].sum(axis=0), 0, atol=1e-15)
    assert max(cell.error, nearly.error) <= 1e-7


def test_a_pore_gives_an_incompressible_solid_hashins_bulk_modulus():
    grid = Grid.uniform((192, 192))
    void = sum((x - 0.5) ** 2 for x in grid.points(2)) < 0.2**2
    cell = homogenize(grid, Material(1, np.inf, void=void))
    assert cell.bulk == pytest.approx(1 / void.mean() - 1, rel=0.02)


@pytest.mark.parametrize("boundary", ["periodic", "mixed"])
def test_separate_layers_all_count_and_the_direction_across_them_is_named(boundary):
    void = np.broadcast_to(np.isin(np.arange(16), [3, 4, 11, 12])[:, None, None], (16, 6, 5))
    with pytest.warns(AccuracyWarning, match="nothing connects along x, so there is no stiffness"):
        cell = cell_of(Material.from_young(2, 0.25, void=void), boundary)
    assert_allclose(cell.young, [0, 1.5, 1.5], rtol=1e-4)
    assert_allclose(cell.shear, [0.6, 0, 0], rtol=1e-4)
    assert_allclose(cell.poisson[1], [np.nan, np.nan, 0.25], rtol=1e-4)
    assert_allclose(cell.young_along([[0, 1, 1], [1e-3, 1, 0]]), [1.5, 0], rtol=1e-4)
    assert not cell.stiffness[[0, 4, 5]].any()
    assert cell.compliance[0, 0] == np.inf
    assert cell.bulk == 0


def test_an_oblique_direction_and_pieces_that_slide_are_named():
    i, j = np.indices((24, 24))
    with pytest.warns(AccuracyWarning, match=r"nothing connects along \(0.707, -0.707\)"):
        cell = cell_of(Material(1, 1, void=(i - j) % 24 < 8))
    assert cell.young_along([1, 1]) == pytest.approx(8 / 3 * 2 / 3, rel=0.05)
    assert not cell.young.any()
    solid = np.zeros((10, 10, 10), bool)
    solid[:, :3, :3] = solid[5:8, :, 5:8] = True
    with pytest.warns(AccuracyWarning) as caught:
        cell = cell_of(Material.from_young(1, 0.3, void=~np.roll(solid, (1, 1, 1), (0, 1, 2))))
    assert [str(each.message)[-24:] for each in caught] == [
        "ffness in that direction",
        "nce to some strain in xy",
    ]
    assert_allclose(cell.young, [0.09, 0.09, 0], rtol=1e-4)


def test_an_island_has_no_stiffness():
    void = np.pad(np.zeros((4, 4), bool), 2, constant_values=True)
    for boundary in BOUNDARIES:
        with pytest.warns(AccuracyWarning, match="nothing connects along x or y"):
            cell = cell_of(Material(1, 1, void=void), boundary)
        assert not cell.stiffness.any()
        assert (cell.cycles, cell.error, *cell.young) == (0, 0, 0, 0)


@may_be_thin
def test_faces_that_do_not_match_are_warned_of_only_if_they_are_joined():
    void = blobs((32, 24, 24), 0.4, width=2)
    cut = Material(1, 1, void=void[:20])
    with pytest.warns(AccuracyWarning, match="across x do not match.*'mixed'"):
        periodic = cell_of(cut, tol=1e-2)
    with warnings.catch_warnings(action="error"):
        assert periodic.young[0] < 0.9 * cell_of(cut, "mixed", tol=1e-2).young[0]
        cell_of(Material(1, 1, void=void), tol=1e-2)


def test_a_lattice_of_single_cells_warns_of_their_bending():
    i, j = np.indices((16, 16))
    with pytest.warns(AccuracyWarning, match="one cell wide"):
        cell = cell_of(Material.from_young(1, 0, void=(i != 8) & (j != 8)))
    assert cell.shear[0] == pytest.approx(0.5 / 16**3, rel=0.25)  # E t³/(2 l³)


def test_rounding_at_the_largest_contrast_is_owned_up_to():
    mu = np.broadcast_to(np.where(np.arange(16) < 8, 1e12, 1), (12, 16))
    with pytest.warns(AccuracyWarning, match="rounding leaves"):
        cell = cell_of(Material(mu, mu))
    assert abs(cell.shear[0] / 2 - 1) <= cell.error


def test_a_load_that_does_not_converge_raises_and_progress_counts_all_loads():
    material, seen = Material(1, 1, void=mirrored(blobs((32, 32), 0.3, width=3))), []
    cell = cell_of(material, progress=lambda cycle, _: seen.append(cycle))
    assert seen == list(range(1, cell.cycles + 1))
    assert cell_of(material, tol=1e-2).cycles < cell.cycles
    with pytest.raises(ConvergenceError, match=r"ran out of cycles.*in cycle 2"):
        cell_of(material, max_cycles=2, method=Method(coarsening="aggregation"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"boundary": "mixd"}, "did you mean 'mixed'"),
        ({"boundary": {"top": "free"}}, "unknown boundary"),
        ({"tol": 0}, "tol must be positive"),
        ({"tol": 0.5}, "must be from 1e-14 to 0.1"),
        ({"tol": None}, "tol must be a number"),
        ({"max_cycles": -1}, "max_cycles"),
        ({"progress": 3}, "progress must be a function"),
        ({"method": "vanka"}, "method must be"),
        ({"material": 1}, "material must be"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        homogenize(**{"grid": Grid.uniform((4, 4)), "material": Material(1, 1)} | given)
