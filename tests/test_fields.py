"""What is read off a solution: values at points, principal stresses, VTK files and pictures."""

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkRectilinearGridReader
from vtkmodules.vtkIOXML import vtkXMLRectilinearGridReader

from bsr_cli import Grid, InputError, Material, Solution, solve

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

    def at_nodes(cells):
        vectors = vtk_to_numpy(read_vtk(path).GetPointData().GetVectors())
        return vectors.reshape(*np.add(cells, 1)[::-1], 3).T

    bsr("solve", root / "configs" / "cavity.yaml", "--out", path)
    u, v, _ = at_nodes((256, 256))
    assert_array_equal(u[1:-1, -1], 1)
    assert not any(wall.any() for wall in (u[0], u[-1], u[:, 0], v[0], v[-1], v[:, 0], v[:, -1]))
    grid = Grid.graded((5, 6, 7), ratio=3)
    solve(grid, FLUID, swirl_force, swirl).save(tmp_path / "a.npz")
    Solution.load(tmp_path / "a.npz").save(path)
    missed = at_nodes(grid.cells) - swirl(*np.meshgrid(*grid.nodes, indexing="ij"))
    missed[:, 1:-1, 1:-1, 1:-1] = 0
    assert_allclose(missed, 0, atol=1e-14)


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """The two panels of a solution's picture."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k))
    )

    def draw(solution):
        solution.save(tmp_path / "a.png")
        return figures[-1].axes[:2]

    return draw


def colours(axes):
    mesh = next(item for item in axes.collections if isinstance(item, QuadMesh))
    return len(np.unique(mesh.to_rgba(mesh.get_array().ravel(), bytes=True), axis=0))


@pytest.mark.parametrize(
    ("cells", "walls"),
    [((64, 64), lambda x, y: (0, -0.01 * y)), ((16, 16, 16), lambda *x: [-0.01 * a for a in x])],
)
def test_uniform_compression_has_one_colour(drawn, cells, walls):
    assert list(map(colours, drawn(solve(Grid.uniform(cells), RUBBER, None, walls)))) == [1, 1]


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
