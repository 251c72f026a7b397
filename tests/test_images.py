"""Test materials in problem files: expressions, arrays, and images as people save them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLRectilinearGridReader

from bsr_cli import Solution
from bsr_cli.config import images
from bsr_cli.config.parsing import read_tree
from bsr_cli.config.problem import read_problem

PICTURE = np.array([[1, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]])
STIFF = PICTURE[::-1].T == 1  # the top left corner


def problem_in(path):
    return read_problem(read_tree(path), path.parent.joinpath, {})


def phases(soft, stiff, name="a.png"):
    both = f"    {soft}: {{mu: 1, lam: 1}}\n    {stiff}: {{mu: 5, lam: inf}}\n"
    return f"material:\n  map: {name}\n  phases:\n{both}"


def coloured(*colours):
    return Image.fromarray(np.array(colours, np.uint8)[PICTURE])


def with_palette(*colours):
    image = Image.frombytes("P", (6, 4), PICTURE.astype(np.uint8).tobytes())
    image.putpalette(colours)
    return image


@pytest.mark.parametrize("ending", ["png", "tif"])
@pytest.mark.parametrize(
    ("image", "soft", "stiff"),
    [
        (coloured(20, 200), 20, 200),
        (Image.fromarray(PICTURE == 1), 0, 255),
        (Image.fromarray(PICTURE == 1), 0, 1),
        (Image.fromarray((300 + 60000 * PICTURE).astype(np.uint16)), 300, 60300),
        (coloured((9, 9, 9), (255, 255, 255)), 9, "'#FFFFFF'"),
        (coloured((0, 0, 255), (255, 16, 0)), "'#0000ff'", "'#ff1000'"),
        (coloured((7, 8, 9, 0), (255, 16, 0, 255)), "transparent", "'#ff1000'"),
        (coloured((0, 255), (90, 255)), 0, 90),
        (with_palette(255, 255, 255, 200, 0, 0), 255, "'#c80000'"),
        (with_palette(255, 255, 255, 200, 0, 0), 0, 1),
    ],
    ids=lambda value: getattr(value, "mode", None),
)
def test_an_image_lies_in_the_box_as_it_looks(write, tmp_path, image, soft, stiff, ending):
    image.save(tmp_path / f"a.{ending}")
    problem = problem_in(write(phases(soft, stiff, f"a.{ending}")))
    assert_allclose(problem.grid.size, (1, 4 / 6))
    assert_array_equal(problem.material.mu == 5, STIFF)


def test_a_stack_is_a_body_in_3d_and_a_pixel_may_be_several_cells(write, tmp_path):
    coloured(0, 255).save(tmp_path / "a.tiff", save_all=True, append_images=[coloured(0, 0)] * 2)
    problem = problem_in(write("grid: {cells: [12, 8, 6]}\n" + phases(0, 255, "a.tiff")))
    stiff = problem.material.mu[::2, ::2, ::2] == 5
    assert_array_equal(stiff[..., 0], STIFF)
    assert not stiff[..., 1:].any()


def test_a_stretched_grid_does_not_distort_an_image(write, tmp_path):
    coloured(0, 255).save(tmp_path / "a.png")
    problem = problem_in(
        write("grid: {cells: [60, 40], size: [6, 4], ratio: 10}\n" + phases(0, 255))
    )
    x, y = problem.grid.points(2)
    assert_array_equal(problem.material.mu == 5, (x < 1) & (y > 2) | (x < 2) & (y > 3))


def test_constants_and_maps_may_be_expressions_or_arrays(write, tmp_path):
    np.save(tmp_path / "e.npy", 3.0 + 12 * STIFF)
    np.savez(tmp_path / "m.npz", map=np.float32(-0.1) * STIFF)
    corner = "(y - x > 0.3)"
    grid = "grid: {cells: [6, 4], size: [1, 2/3]}\n"
    for text in (
        "material: {young: e.npy, nu: 0.5}",
        f"{grid}material: {{mu: 1 + 4 * {corner}, lam: inf}}",
        phases(0, -0.1, "m.npz"),
        grid + phases(0, 1, corner),
    ):
        assert_array_equal(problem_in(write(text)).material.mu == 5, STIFF)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (
            phases(0, 255),
            3,
            "value 128 in cell [0, 2]; add what is missing; for a scan's grey values",
        ),
        (phases(0, 255, "red.png"), 3, "value '#ff000080' in cell"),
        (phases(0, 255, "missing.png"), 2, "cannot be read"),
        (phases(0, 255, "text.png"), 2, "not an image"),
        (phases(0, 255, "large.png"), 2, "over 100 pixels"),
        (phases(0, 255, "cut.tif"), 2, "damaged"),
        (phases(0, 255, "nan.tif"), 3, "value nan"),
        (phases(0, 255, "words.npy"), 2, "real numbers"),
        (phases(255, "'#ffffff'"), 5, "same value"),
        (phases(0, "red"), 5, "a colour such as"),
        (phases(0, 128).replace("mu: 5", "mu: -5"), 5, "mu must be positive"),
        (phases(0, 128).replace("{mu: 5, lam: inf}", "viod"), 5, "did you mean 'void'"),
        ("grid: {cells: [7, 4]}\n" + phases(0, 128), 3, "shape (7, 4), not (6, 4)"),
        ("grid: {cells: [8, 8]}\nmaterial:\n  nu: 0.3\n  young: x - 0.5", 4, "in cell [0, 0]"),
        ("material: {young: a.png, nu: 0.3}", 1, "give it as map"),
        ("material: {map: a.png}", 1, "'phases' is missing"),
        ("grid: {size: [1, 1]}\nmaterial: {mu: 1, lam: 1}", 1, "'cells' is missing"),
    ],
)
def test_a_mistake_in_a_material_names_its_line(bsr, write, monkeypatch, text, line, words):
    monkeypatch.setattr(images, "MOST_PIXELS", 100)
    coloured(0, 128).save("a.png")
    coloured((0, 0, 0, 255), (255, 0, 0, 128)).save("red.png")
    Image.new("L", (20, 20)).save("large.png")
    coloured(0, 255).save("cut.tif", save_all=True, append_images=[coloured(0, 0)] * 2)
    Path("cut.tif").write_bytes(Path("cut.tif").read_bytes()[:200])
    Image.fromarray(np.full((4, 6), np.nan, np.float32)).save("nan.tif")
    np.save("words.npy", np.full((6, 4), "a"))
    Path("text.png").write_text("no picture")
    message = bsr("solve", write(text).name, status=2).stderr
    assert message.startswith(f"Error: config.yaml:{line}: ")
    assert words in message


def test_the_material_and_its_voids_are_in_the_outputs(bsr, write):
    coloured(0, 255).save("a.png")
    material = phases(0, 255).replace("{mu: 5, lam: inf}", "void")
    path = write(material + "force: [0, -1]\nprobes: [[0.1, 0.6]]")
    assert "is an input" in bsr("solve", path, "--out", "a.png", status=2).stderr
    assert "in a void" in bsr("solve", path, "--out", "b.png").stdout
    printed = json.loads(bsr("solve", path, "--out", "a.vtr", "--out", "a.npz", "--json").stdout)
    assert (printed["mu"], printed["probes"][0]["displacement"]) == ([1, 1], [None, None])
    assert_array_equal(Solution.load("a.npz").material.void, STIFF)
    source = vtkXMLRectilinearGridReader()
    source.SetFileName("a.vtr")
    source.Update()
    cells = source.GetOutput().GetCellData()
    for name, right in (("void", STIFF), ("mu", ~STIFF), ("nu", 0.25 * ~STIFF)):
        assert_array_equal(vtk_to_numpy(cells.GetArray(name)), right.T.ravel())
