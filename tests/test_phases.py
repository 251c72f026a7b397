"""Test the weight of a material, and what `bsr solve` says of each phase."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsr_cli import Material, Solution

LAYERS = """
grid: {cells: [8, 8], size: [2, 1]}
material:
  map: (y > 0.25) + (y > 0.75)
  phases:
    0: {young: 4, nu: 0, density: 10}
    1: {young: 1, nu: 0, density: 2}
    2: void
boundary: {left: free, right: free, top: free}
gravity: [0, -3]
"""
WEIGHT = 3 * 2 * (10 / 4 + 2 / 2)
BLOCK = """
grid: {cells: [8, 8], size: [2, 1]}
material: {young: 1, nu: 0, density: 5}
boundary: {left: free, right: free, top: free}
gravity: [0, -3]
"""


@pytest.fixture
def solved(bsr, write):
    def solve(text, *changes):
        options = (word for change in changes for word in ("--set", change))
        return json.loads(bsr("solve", write(text), "--json", *options).stdout)

    return solve


@pytest.mark.parametrize(
    ("text", "changes", "carried"),
    [
        (LAYERS, [], (0, WEIGHT)),
        (LAYERS + "force: [1, -1]", [], (-1.5, WEIGHT + 1.5)),
        (LAYERS + "force: [1, -x]", [], (-1.5, WEIGHT + 1.5)),
        (LAYERS + "force: [0, faces.npy]", [], (0, WEIGHT - 1.5)),
        (LAYERS + "force: [0, cells.npy]", [], (0, WEIGHT - 1.5)),
        (LAYERS, ["density=1"], (0, 4.5)),
        (LAYERS, ["gravity=[3, 0]", "nu=0.3"], (-WEIGHT, 0)),
        (BLOCK, [], (0, 30)),
        (BLOCK + "force: [y, 0]", ["mu=2"], (-1, 30)),
        (BLOCK, ["density=1 + x"], (0, 12)),
        (BLOCK, ["density=cells.npy"], (0, 6)),
        (BLOCK.replace(", density: 5", ""), ["density=2"], (0, 12)),
    ],
    ids=lambda value: value.splitlines()[-1] if isinstance(value, str) else str(value),
)
def test_the_support_carries_the_weight_and_the_force(solved, text, changes, carried):
    np.save("faces.npy", np.ones((8, 9)))
    np.save("cells.npy", np.ones((8, 8)))
    found = solved(text, *changes)
    assert_allclose(found["reactions"]["bottom"], carried, atol=1e-5)
    assert found["warnings"] == []


def test_a_parameter_keeps_the_name_of_a_later_key(solved):
    named = "parameters: {density: 1, gravity: 2, crop: 3}\nforce: [0, -density * gravity * crop]"
    for changes, carried in (
        (["density=2", "gravity=3", "crop=4"], 2 * 24 + 30),
        (["material.density=7", "problem.gravity=[0, -1]"], 2 * 6 + 14),
    ):
        assert_allclose(solved(BLOCK + named, *changes)["reactions"]["bottom"][1], carried, 1e-6)


def test_an_option_of_a_plugin_keeps_the_name_of_a_later_key(bsr, write):
    write("def step(level, density=1.0):\n    raise ValueError(f'got {density}')", "own.py")
    problem = write(BLOCK + "solver: {relaxation: step, coarsest: 2}")
    for change, seen in (("density=7", "got 7.0"), ("material.density=7", "got 1.0")):
        run = bsr("solve", problem, "--plugin", "own.py", "--set", change, status=2)
        assert seen in run.stderr


def test_a_warning_about_the_force_survives_gravity(solved):
    spot = 'force: [0, "-((x - 1)^2 + (y - 0.5)^2 < 1e-3)"]'
    assert ["does not resolve" in each for each in solved(BLOCK + spot)["warnings"]] == [True]


def test_a_density_without_gravity_is_warned_of(solved):
    (warning,) = solved(BLOCK.replace("gravity", "force"))["warnings"]
    assert "no effect without gravity" in warning
    assert solved(BLOCK, "gravity=[0, 0]", "force=[0, 1]")["warnings"] == []


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (BLOCK.replace(", density: 5", ""), 4, "gravity: needs a density"),
        (LAYERS.replace(", density: 2", ""), 6, "has no density"),
        (LAYERS.replace("density: 2", "density: -2"), 6, "not negative, not -2"),
        (LAYERS.replace("  phases", "  density: 1\n  phases"), 4, "in each solid phase"),
        (BLOCK.replace("density: 5", "density: 1 - x"), 2, "in cell [4, 0]"),
        (BLOCK.replace("[0, -3]", "9.81"), 4, "list of 2 components"),
        (BLOCK.replace("-3", "inf"), 4, "must be finite"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_mistake_in_a_weight_names_its_line(bsr, write, text, line, words):
    message = bsr("solve", write(text).name, status=2).stderr
    assert message.startswith(f"Error: config.yaml:{line}: ")
    assert words in message


def test_the_table_of_phases_and_what_is_loose(bsr, write):
    labels = np.zeros((10, 8), int)
    labels[:2], labels[2:5], labels[7:9, 3:5] = 1, 20, 1
    np.save("a.npy", labels)
    problem = """
        grid: {size: [1, 1]}
        material:
          map: a.npy
          phases: {0: void, 1: {young: 100, nu: 0}, 2..50: {young: 300, nu: 0}, 99: void}
        boundary: {left: free, right: free, top: [0, -0.01]}
    """
    run = bsr("solve", write(problem))
    *table, last = run.stdout.splitlines()[-6:]
    assert [row.split() for row in table[1:]] == [
        ["0", "45%"],
        ["1", "25%", "0", "-0.8", "0", "1"],
        ["2..50", "30%", "0", "-3", "0", "3"],
        ["99", "0%"],
    ]
    assert last == "dropped as loose: 4 cells, 9.09% of the solid"
    assert "Warning: the map has no cell of the phase 99;" in run.stderr


@pytest.mark.parametrize("ratio", [1, 4])
def test_each_phases_numbers_are_those_of_the_fields(solved, ratio):
    found = solved(f"""
        grid: {{cells: [10, 8, 6], ratio: {ratio}}}
        material:
          map: x + y * z > 0.7
          phases: {{1: {{mu: 9, lam: 2}}, 0: {{mu: 1, lam: 1}}}}
        force: [1, y, -2 * x]
        boundary: {{top: free, front: free}}
    """)
    solution = Solution.load("results/config.npz")
    volumes = np.einsum("i,j,k", *solution.grid.widths)
    for phase, mu in zip(found["phases"], (9, 1), strict=True):
        inside = solution.material.mu == mu
        weights, von_mises = volumes[inside], solution.von_mises()[inside]
        assert_allclose(phase["share"], weights.sum())
        mean = np.average(solution.stress()[..., inside], -1, weights)
        assert_allclose(phase["mean_stress"], mean)
        high = phase["von_mises_99"]
        above = weights[von_mises > high].sum() / weights.sum()
        assert above <= 0.01 + (ratio == 1) / inside.sum()
        assert weights[von_mises >= high].sum() >= 0.01 * weights.sum()
    assert found["loose"] == {"cells": 0, "share": 0}


@pytest.mark.parametrize("labels", [(False, True), (3, 700), (-1, 2), (0.5, 1e9), ("a", "b")])
def test_phases_from_python_may_have_labels_of_any_kind(labels):
    is_void = np.eye(3, 4, dtype=bool)
    phases = dict(zip(labels, [Material(2, 3), "void"], strict=True))
    material = Material.from_phases(np.where(is_void, *labels[::-1]), phases)
    assert material == Material(np.where(is_void, 1, 2), 3 * ~is_void, void=is_void)
