"""What is read off a solution: values at points, principal stresses, VTK files and pictures."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import label, maximum_filter1d
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkRectilinearGridReader
from vtkmodules.vtkIOXML import vtkXMLRectilinearGridReader

from bsr_cli import Grid, InputError, Material, Solution, solve
from bsr_cli.solution.fields import BoundaryValues

RUBBER, FLUID = Material.from_young(1e6, 0.4999), Material(1, np.inf)
READERS = {"vtr": vtkXMLRectilinearGridReader, "vtk": vtkRectilinearGridReader}


def read_vtk(path):
    source = READERS[path.suffix[1:]]()
    source.SetFileName(str(path))
    source.Update()
    return source.GetOutput()


def swirl(x, y, *z):
    return (np.sin(x + 2 * y), -np.sin(x + 2 * y) / 2, *[x * y] * len(z))


def swirl_force(x, y, *z):
    return (5 * np.sin(x + 2 * y), -2.5 * np.sin(x + 2 * y), *[0] * len(z))


@pytest.mark.parametrize(("dim", "n"), [(2, 32), (3, 16)])
def test_values_at_points_and_shear_beside_walls_are_of_second_order(dim, n):
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (50, 40, dim)).clip(0, 1)
    errors = []
    for grid in (Grid.uniform([n] * dim), Grid.uniform([2 * n] * dim)):
        found, (x, y, *_) = solve(grid, FLUID, swirl_force, swirl), grid.points(dim)
        moved = found.at(points) - np.stack(swirl(*points.T)).T
        shear = found.stress()[0, 1] - 1.5 * np.cos(x + 2 * y)
        if dim == 3:  # where two walls meet, the scheme's own stress is of first order
            shear = shear[:, grid.cells[1] // 2, grid.cells[2] // 2]
        errors.append([np.abs(moved).max(), np.abs(shear).max()])
    assert np.all(np.log2(np.divide(*errors)) > 1.8)
    assert found.at([0.5] * dim).shape == (dim,)
    with pytest.raises(InputError, match="must lie in the box"):
        found.at([1.01] * dim)


def test_the_shear_in_the_cells_at_a_wall_comes_from_the_walls_data():
    """Two cells across a channel: a difference between them alone would be zero."""
    sides = {"left": "periodic", "right": "periodic"}
    stress = solve(Grid.uniform((4, 2), (2, 1)), FLUID, (1, 0), sides).stress()
    assert_allclose(stress[0, 1], [[0.25, -0.25]] * 4)


def test_principal_stresses_are_those_of_mohrs_circle():
    solution = solve(Grid.uniform((16, 16)), Material(2, 3), swirl_force, swirl)
    (xx, xy), (_, yy) = solution.stress()
    radius = np.hypot((xx - yy) / 2, xy)
    assert_allclose(solution.principal_stresses(), (xx + yy) / 2 + np.stack([radius, -radius]))


@pytest.mark.parametrize("ending", READERS)
def test_wall_nodes_have_the_given_displacement(bsr, root, tmp_path, ending):
    path = tmp_path / f"a.{ending}"

    def read(cells):
        vectors = vtk_to_numpy(read_vtk(path).GetPointData().GetVectors())
        return vectors.reshape(*np.add(cells, 1)[::-1], 3).T

    bsr("solve", root / "configs" / "cavity.yaml", "--out", path)
    u, v, _ = read((256, 256))
    assert_array_equal(u[1:-1, -1], 1)
    assert not any(wall.any() for wall in (u[0], u[-1], u[:, 0], v[0], v[-1], v[:, 0], v[:, -1]))
    grid = Grid.graded((5, 6, 7), ratio=3)
    solve(grid, FLUID, swirl_force, swirl).save(tmp_path / "a.npz")
    Solution.load(tmp_path / "a.npz").save(path)
    missed = read(grid.cells) - swirl(*np.meshgrid(*grid.nodes, indexing="ij"))
    missed[:, 1:-1, 1:-1, 1:-1] = 0
    assert_allclose(missed, 0, atol=1e-14)


def at_nodes(solution, path):
    """The displacement in a solution's VTK file, indexed like the nodes and then by component."""
    solution.save(path)
    vectors = vtk_to_numpy(read_vtk(path).GetPointData().GetVectors())
    shape = np.add(solution.grid.cells, 1)
    return np.moveaxis(vectors.reshape(*shape[::-1], 3).T[: len(shape)], 0, -1)


def lattice(coordinates):
    return np.stack(np.meshgrid(*coordinates, indexing="ij"), -1)


def affine(points):
    dim = points.shape[-1]
    return 100 + points @ np.array([[1.0, -2, 3], [5, 4, -7], [-3, 8, 2]])[:dim, :dim]


def made_up(grid, void, motion=affine, junk=np.nan, **surface):
    """A solution that has a motion on the faces of its solid cells, and junk on the others."""
    displacement = []
    for k in range(grid.dim):
        empty = np.pad(void, [(int(a == k),) * 2 for a in range(grid.dim)], "edge")
        inside = np.delete(empty, 0, k) & np.delete(empty, -1, k)
        moved = motion(lattice(map(np.ravel, grid.points(k))))[..., k]
        displacement.append(np.where(inside, junk, moved))
    return Solution(
        grid=grid,
        material=Material(1, 1, void=void).on(grid),
        displacement=tuple(displacement),
        q=lattice(grid.centres).sum(-1) * ~void,
        status="converged",
        residuals=(0,),
        _surface=BoundaryValues(**surface),
    )


def porous(cells, thickness=2):
    """The voids between random blocks, which overlap, touch at corners and leave narrow gaps."""
    void, random = np.ones(cells, bool), np.random.default_rng(0)
    for _ in range(void.size * 2 // 3 // thickness ** len(cells)):
        corner = random.integers(np.subtract(cells, thickness - 1))
        void[tuple(slice(i, i + thickness) for i in corner)] = False
    return void


def points_of(grid, cells, margin=0.0):
    """Points in the marked cells, of which many are on their faces, edges and corners."""
    indices = np.argwhere(cells).repeat(20, 0).T
    shares = np.random.default_rng(0).uniform(-0.5, 1.5, indices.shape).clip(margin, 1 - margin)
    axes = zip(grid.nodes, indices, shares, strict=True)
    return np.transpose([x[i] + share * (x[i + 1] - x[i]) for x, i, share in axes])


def nodes_of(cells):
    marked = np.zeros(np.add(cells.shape, 1), bool)
    for corner in np.ndindex(*[2] * cells.ndim):
        marked[tuple((np.argwhere(cells) + corner).T)] = True
    return marked


def test_a_probe_on_the_surface_of_a_turned_column():
    material = Material.from_young(1, 0, void=lambda x, y: abs(x - 0.5) > 0.125)
    sides = dict.fromkeys(["left", "right", "top"], "free")
    sides["bottom"] = lambda x, y: (0, 0.1 * (x - 0.5))
    solution = solve(Grid.uniform((16, 16)), material, None, sides)
    assert_allclose(solution.at((0.625, 0.5)), (-0.05, 0.0125), rtol=1e-5)


@pytest.mark.parametrize("cells", [(23, 19), (13, 12, 11)])
@pytest.mark.parametrize("walls", ["free", "at nodes", "on faces"])
def test_an_affine_motion_is_exact_up_to_a_rough_surface(tmp_path, cells, walls):
    grid, void, held = Grid.graded(cells, ratio=4), porous(cells), {}
    for axis, end, k in np.ndindex(grid.dim * (walls != "free"), 2, grid.dim):
        places = list(grid.nodes if walls == "at nodes" else map(np.ravel, grid.points(k)))
        places[axis] = grid.nodes[axis][[-end]]
        held[(axis, -end), k] = affine(lattice(places))[..., k]
    solution, points = made_up(grid, void, held=held), points_of(grid, ~void)
    assert_allclose(solution.at(points), affine(points), rtol=1e-13)
    assert np.isnan(solution.at(points_of(grid, void, 0.01))).all()
    found, on_solid = at_nodes(solution, tmp_path / "a.vtr"), nodes_of(~void)
    assert_allclose(found[on_solid], affine(lattice(grid.nodes))[on_solid], rtol=1e-13)
    assert set(map(tuple, found[~on_solid])) <= set(map(tuple, found[on_solid]))


@pytest.mark.parametrize("cells", [(23, 19), (13, 12, 11)])
@pytest.mark.parametrize("thickness", [1, 2])
def test_separate_pieces_do_not_mix(tmp_path, cells, thickness):
    grid, void = Grid.graded(cells, ratio=2), porous(cells, thickness)
    void |= np.random.default_rng(1).random(cells) < 0.4
    pieces, count = label(~void)
    assert count > 10
    faces = [maximum_filter1d(np.insert(pieces, cells[k], 0, k), 2, k) for k in range(grid.dim)]
    solution = replace(made_up(grid, void), displacement=tuple(1.0 * u for u in faces))
    found = solution.at(points_of(grid, ~void, 1e-6))
    assert_allclose(found.T, [pieces[~void].repeat(20)] * grid.dim)
    found = at_nodes(solution, tmp_path / "a.vtr")
    assert_allclose(found, found[..., [0] * grid.dim].round())


def test_a_spur_is_constant_across_itself_and_leaves_its_base_exact():
    grid, void = Grid.uniform((6, 6), (6, 6)), np.ones((6, 6), bool)
    void[3:] = void[1:, 2] = False
    base, tip = np.array([(3, 2.0), (3, 3), (3.2, 2.9)]), np.array([(1, 2.0), (1.3, 2.9)])
    solution = made_up(grid, void)
    assert_allclose(solution.at(base), affine(base))
    assert_allclose(solution.at(tip)[:, 0], affine(tip * (1, 0) + (0, 2.5))[:, 0])
    assert_allclose(solution.at(tip)[:, 1], affine(tip)[:, 1])


def test_a_wall_moves_two_bodies_apart_without_mixing_them():
    grid, void = Grid.uniform((7, 4), (7, 4)), np.indices((7, 4))[0] == 3
    sides = dict.fromkeys(["left", "right", "top"], "free")
    sides["bottom"] = lambda x, y: (0, 1.0 * (x > 3.5))
    solution = solve(grid, Material(1, 1, void=void), None, sides)
    found = solution.at([(3, 0), (2.9, 0.2), (4, 0), (4.1, 0.2)])
    assert_allclose(found, [(0, 0), (0, 0), (0, 1), (0, 1)], atol=1e-6)


def test_a_solid_goes_on_across_a_periodic_side(tmp_path):
    def wrapped(points):
        return affine(points - (points[..., :1] > 0.5) * np.array([1, 0]))

    grid, void = Grid.graded((8, 4), ratio=3, grading="geometric"), np.ones((8, 4), bool)
    void[[0, -1]] = False
    solution = made_up(grid, void, wrapped, periodic=frozenset({0}))
    points, on_solid = points_of(grid, ~void), nodes_of(~void)
    assert_allclose(solution.at(points), wrapped(points))
    found = at_nodes(solution, tmp_path / "a.vtk")
    assert_allclose(found[on_solid], wrapped(lattice(grid.nodes))[on_solid])


@pytest.mark.parametrize("ending", READERS)
def test_vtk_of_a_porous_body_does_not_depend_on_the_faces_in_its_voids(tmp_path, ending):
    grid, void = Grid.graded((25, 21, 19), ratio=2), porous((25, 21, 19))  # over one block
    paths = [tmp_path / f"{name}.{ending}" for name in "ab"]
    for path, junk in zip(paths, (0, np.inf), strict=True):
        (solution := made_up(grid, void, junk=junk)).save(path)
    assert paths[0].read_bytes() == paths[1].read_bytes()
    stress, solid = solution.stress(), ~void
    deviator = stress - np.multiply.outer(np.eye(3), np.trace(stress) / 3)
    expected = {
        "displacement": np.moveaxis(affine(lattice(grid.centres)), -1, 0) * solid,
        "stress": stress.reshape(9, *grid.cells),
        "von_mises": np.sqrt(1.5 * np.sum(deviator**2, axis=(0, 1))),
        "strain_yy": 4 * solid,
        "stress_yz": stress[1, 2],
        "mu": solid,
        "nu": solid / 4,
        "void": void,
    }
    in_cells = read_vtk(paths[1]).GetCellData()
    for name, values in expected.items():
        found = vtk_to_numpy(in_cells.GetArray(name))
        assert found.dtype == np.float64
        assert_allclose(found.ravel(), values.ravel(order="F"), atol=1e-9)


def test_stresses_and_vtk_files_take_little_memory(tmp_path):
    void = porous((48, 48, 48), 6)
    solution = made_up(Grid.uniform(void.shape), void)

    def bytes_a_cell(action, *arguments):
        tracemalloc.start()
        try:
            action(*arguments)
            return tracemalloc.get_traced_memory()[1] / void.size
        finally:
            tracemalloc.stop()

    assert bytes_a_cell(solution.von_mises) < 2 * 72  # a tensor has 72
    assert bytes_a_cell(solution.stress) < 2.5 * 72
    assert bytes_a_cell(solution.at, (0.5, 0.5, 0.5)) < 8
    for ending in READERS:
        assert bytes_a_cell(solution.save, tmp_path / f"a.{ending}") < 170


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """The panels of a solution's picture, without its colour bars."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k))
    )

    def draw(solution):
        solution.save(tmp_path / "a.png")
        return [axes for axes in figures[-1].axes if axes.get_label() != "<colorbar>"]

    return draw


def mesh_of(axes):
    return next(item for item in axes.collections if isinstance(item, QuadMesh))


def colours(axes):
    mesh = mesh_of(axes)
    return len(np.unique(mesh.to_rgba(mesh.get_array().ravel(), bytes=True), axis=0))


@pytest.mark.parametrize(
    ("cells", "walls"),
    [((64, 64), lambda x, y: (0, -0.01 * y)), ((16, 16, 16), lambda *x: [-0.01 * a for a in x])],
)
def test_uniform_compression_has_one_colour(drawn, cells, walls):
    assert set(map(colours, drawn(solve(Grid.uniform(cells), RUBBER, None, walls)))) == {1}


def test_a_small_true_variation_is_drawn(drawn):
    solution = solve(Grid.uniform((64, 64)), RUBBER, (1, 0), lambda x, y: (0, -0.01 * y))
    assert colours(drawn(solution)[1]) > 50


def test_a_fluid_at_rest_has_no_arrows_and_a_straight_mesh(drawn):
    body, flow = drawn(solve(Grid.uniform((64, 64)), FLUID, (0, -9.81)))
    assert not any(isinstance(item, Quiver) for item in flow.collections)
    assert all(np.ptp(line.get_xydata(), axis=0).min() == 0 for line in body.lines)
    assert (colours(body), colours(flow)) == (1, 64)


@pytest.mark.parametrize("cells", [(800, 8), (8, 800)])
def test_a_long_channel_is_readable(drawn, cells):
    for axes in drawn(solve(Grid.uniform(cells, np.divide(cells, 8)), FLUID, lambda x, y: (y, -x))):
        assert min(axes.get_position().size * axes.figure.get_size_inches()) > 0.7  # inches
        assert "stretched" in axes.get_xlabel() + axes.get_ylabel()


def test_a_3d_picture_has_three_slices_with_shared_scales(drawn):
    grid = Grid.graded((9, 8, 7), ratio=5, grading="geometric")
    solution = made_up(grid, porous(grid.cells), lambda x: affine(x) - 100)
    mu = 1.0 + np.indices(grid.cells).sum(0)
    solution = replace(solution, material=Material(mu, 1, void=solution.material.void).on(grid))
    body, flow, material = np.reshape(drawn(solution), (3, 3))
    scale = float(re.search(r"× (\S+)", body[1].get_title())[1])
    p = np.where(solution.material.void, np.nan, solution.p)
    for across, plane in enumerate([[2, 1], [0, 2], [0, 1]]):
        middle = np.flatnonzero(grid.nodes[across] <= 0.5)[-1]
        turn = np.transpose if across == 0 else np.asarray
        shown = mesh_of(flow[across]).get_array().filled(np.nan)
        assert_array_equal(shown, turn(p.take(middle, across)))
        assert [flow[across].get_xlabel(), flow[across].get_ylabel()] == ["xyz"[a] for a in plane]
        places = [*grid.nodes[:across], grid.centres[across][[middle]], *grid.nodes[across + 1 :]]
        points = lattice(places).squeeze()
        deformed = (points + scale * (affine(points) - 100))[..., plane]
        found = mesh_of(body[across]).get_coordinates()
        on_solid = nodes_of(np.isfinite(shown))
        assert_allclose(
            found[on_solid], (deformed if across else deformed.swapaxes(0, 1))[on_solid]
        )
    for row in (body, flow, material):
        assert len({mesh_of(axes).get_clim() for axes in row}) == 1


@pytest.mark.parametrize("size", [(100, 1, 1), (1, 100, 1), (1, 1, 0.01), (0.01, 1, 1), (1, 2, 3)])
def test_the_slices_of_a_beam_or_a_plate_are_readable(drawn, size):
    for axes in drawn(made_up(Grid.uniform((4, 4, 4), size), np.zeros((4, 4, 4), bool))):
        assert min(axes.get_position().size * axes.figure.get_size_inches()) > 0.5  # inches


@pytest.mark.parametrize("empty", [1, 3])
def test_a_slice_that_is_all_void_says_so(drawn, empty):
    void = (np.indices((7, 7, 7))[:empty] == 3).any(axis=0)
    panels = drawn(made_up(Grid.uniform(void.shape), void))
    said = [[text.get_text() for text in axes.texts] == ["all void"] for axes in panels]
    assert said == [across < empty for across in range(3)] * 2


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("ending", READERS)
def test_vtk_has_the_right_values_at_the_right_places(tmp_path, dim, ending):
    grid = Grid.graded(
        (5, 4, 3)[:dim], (3, 2, 1)[:dim], (1, -1, 0)[:dim], ratio=3, grading="geometric"
    )
    gradient, slope = np.arange(9.0).reshape(3, 3) ** 2, np.array([1.0, -2, 4])
    gradient[dim:] = gradient[:, dim:] = 0

    def linear(weights, field):
        return sum(weight * x for weight, x in zip(weights, grid.points(field), strict=False))

    displacement = tuple(linear(gradient[k], k) for k in range(dim))
    fields = {
        "displacement": displacement,
        "q": linear(slope, dim),
        "status": "converged",
        "residuals": (0,),
    }
    Solution(grid=grid, material=Material(1, np.inf), **fields).save(tmp_path / f"a.{ending}")
    mesh = read_vtk(tmp_path / f"a.{ending}")
    points = np.array([mesh.GetPoint(i) for i in range(mesh.GetNumberOfPoints())])
    bounds = np.array([mesh.GetCell(i).GetBounds() for i in range(mesh.GetNumberOfCells())])
    centres = bounds.reshape(-1, 3, 2).mean(axis=2)
    assert len(centres) == np.prod(grid.cells)

    def in_cells(name):
        return vtk_to_numpy(mesh.GetCellData().GetArray(name))

    assert_allclose(
        vtk_to_numpy(mesh.GetPointData().GetArray("displacement")), points @ gradient.T, atol=1e-10
    )
    assert_allclose(in_cells("displacement"), centres @ gradient.T, atol=1e-10)
    assert_allclose(in_cells("p"), centres @ slope, atol=1e-10)
    strain = np.tile(np.ravel(gradient + gradient.T) / 2, (len(centres), 1))
    stress = 2 * strain + np.outer(centres @ slope, np.eye(3))
    assert_allclose(vtk_to_numpy(mesh.GetCellData().GetTensors()), stress, atol=1e-10)
    assert_allclose(in_cells("strain"), strain, atol=1e-10)
    assert mesh.GetPointData().GetVectors().GetName() == "displacement"
    assert_allclose(in_cells("stress_xy"), gradient[0, 1] + gradient[1, 0])
    assert_allclose(in_cells("stress_zz"), centres @ slope + 2 * gradient[2, 2], atol=1e-10)
