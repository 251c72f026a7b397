"""Test `bsr solve`: problem files, expressions, and the files that it writes."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import mmread
from scipy.sparse.linalg import spsolve

from bsr_cli import Grid, InputError, Material, Method, Solution, solve
from bsr_cli.config.expressions import compile_expression

BLOCK = "grid: {cells: [24, 12], size: [2, 1]}\nmaterial: {young: 1e6, nu: 0.4999}\n"
GRID, MATERIAL = Grid.uniform((24, 12), (2, 1)), Material.from_young(1e6, 0.4999)
CONFIGS = sorted(Path(__file__).parents[1].glob("configs/*.yaml"))
EXAMPLES = [path.stem for path in CONFIGS if b"experiments:" not in path.read_bytes()]


def test_a_file_gives_what_python_gives(bsr, write):
    data = 'force: [0, "-9810 * (1 + x)"]\nboundary:\n  top: [0.01 * sin(pi * x / 2), 0]\n'
    printed = json.loads(bsr("solve", write(BLOCK + data), "--json").stdout)
    top = {"top": lambda x, y: (0.01 * np.sin(np.pi * x / 2), 0)}
    expected = solve(GRID, MATERIAL, lambda x, y: (0, -9810 * (1 + x)), top)
    assert (printed["status"], printed["cycles"]) == ("converged", expected.cycles)
    with np.load("results/config.npz") as saved:
        for name, values in zip(
            "uvpxy", [*expected.displacement, expected.p, *GRID.nodes], strict=True
        ):
            assert_allclose(saved[name], values)
    loaded = Solution.load("results/config.npz")
    assert (loaded.grid, loaded.material, loaded.status) == (GRID, MATERIAL, "converged")
    assert_allclose(loaded.stress(), expected.stress())


def test_sides_point_forces_and_probes_in_a_file(bsr, write):
    problem = write(f"""{BLOCK}
boundary:
  left: Slip
  bottom: [free, -0.01]
  right: free
  top: {{traction: [0, "-1e3 * (abs(x - 1) < 0.1)"]}}
point_forces: [{{at: [2, 0.5], force: [-50, 0]}}]
probes: [[1, 1], [2, 0]]
""")
    sides = {"left": "slip", "bottom": ("free", -0.01), "right": "free"}
    sides["top"] = {"traction": lambda x, y: (0, -1e3 * (np.abs(x - 1) < 0.1))}
    expected = solve(GRID, MATERIAL, None, sides, point_forces=[((2, 0.5), (-50, 0))])
    printed = json.loads(bsr("solve", problem, "--json").stdout)
    assert_allclose(
        [probe["displacement"] for probe in printed["probes"]], expected.at([(1, 1), (2, 0)])
    )
    assert printed["error"] == expected.error
    text = bsr("solve", problem).stdout
    for line in (
        "864 unknowns",
        "left    (50, 0)",
        "bottom  (0, 200)",
        "displacement at (2, 0): (",
    ):
        assert line in text
    loaded = Solution.load("results/config.npz")
    assert_array_equal(loaded.stress(), expected.stress())
    assert (loaded.error, loaded.absolute_errors) == (expected.error, expected.absolute_errors)


def test_warnings_and_a_balanced_flux_are_printed(bsr, write):
    problem = BLOCK.replace("0.4999", "0.4999999") + "boundary: {left: [1, 0], right: [0.99, 0]}\n"
    run = bsr("solve", write(problem), "--json", "--out", "a.mtx")
    assert run.stderr.count("Warning: the boundary displacement has a net flux into") == 1
    assert len(json.loads(run.stdout)["warnings"]) == 1
    run = bsr("solve", write(problem + "balance_flux: true"))
    assert "took out a net outflow of -0.01" in run.stdout
    assert "Warning" not in run.stderr


@pytest.mark.parametrize("force", ["[u.npy, v.npy]", "both.npz", "[both.npz:u, both.npz]"])
def test_arrays_come_from_files_beside_the_problem(bsr, write, tmp_path, force):
    (tmp_path / "in").mkdir()
    u, v = (np.random.default_rng(k).random(GRID.shape(k)) for k in range(2))
    np.save("in/u.npy", u)
    np.save("in/v.npy", v)
    np.savez("in/both.npz", u=u, v=v)
    bsr("solve", write(f"{BLOCK}force: {force}", "in/a.yaml"), "--out", "a.npz")
    assert_array_equal(Solution.load("a.npz").p, solve(GRID, MATERIAL, [u, v]).p)


def test_the_papers_method_can_be_chosen(bsr, write):
    text = BLOCK + "force: [y, 0]\nsolver: {method: paper, smoother: Q-IBSR, cycle: W(1,1)}"
    expected = solve(GRID, MATERIAL, [lambda x, y: y, 0], method=Method(smoother="mass", cycle="W"))
    printed = json.loads(bsr("solve", write(text), "--json").stdout)
    assert_allclose(printed["residuals"], expected.residuals)


def test_an_input_is_not_overwritten(bsr, write):
    np.savez("a.npz", u=0, v=1)
    problem = write(f"{BLOCK}force: a.npz")
    assert "is an input" in bsr("solve", problem, "--out", "a.npz", status=2).stderr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2 * x + 1/4", lambda x, y: -4 * x + 0.25),
        ("max(x, y) - atan2(y, e)", lambda x, y: np.maximum(x, y) - np.arctan2(y, np.e)),
        ("(0.2 < x <= 0.7) - (y > 0.5)", lambda x, y: 1.0 * ((x > 0.2) & (x <= 0.7)) - (y > 0.5)),
        ("where(x < y, sqrt(y - x), 0)", lambda x, y: np.sqrt(np.maximum(y - x, 0))),
    ],
)
def test_expressions(text, expected):
    points = np.broadcast_arrays(*GRID.points(2))
    assert_allclose(compile_expression(text, 2)(*points), expected(*points))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[x][0]",
        "lambda: 1",
        "'a'",
        "x if y else 1",
        "open(x)",
        "sin(x, y)",
        "z",
        "x +",
        "1j",
        "0,5 * x",
        "-" * 900 + "x",
        "(" * 400 + "x" + ")" * 400,
        "x+" * 600 + "x",
    ],
    ids=lambda text: text[:16],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        compile_expression(text, 2)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (BLOCK + "force: [0, 9**9**9**9]", 3, "must be finite"),
        (BLOCK + "force: [0, sinn(x)]", 3, "did you mean 'sin'"),
        (BLOCK + "force: [0, -9,81]", 3, "not a comma"),
        (BLOCK + "force: [0, missing.npy]", 3, "cannot be read"),
        (BLOCK + "force: [0, pickled.npy]", 3, "not a NumPy file of numbers"),
        (BLOCK + "force: [0, small.npy]", 3, "shape (24, 13), not (2, 2)"),
        (BLOCK + "boundary:\n  front: [0, 0]", 4, "unknown key 'front'"),
        (BLOCK.replace("0.4999", "0.5") + "boundary: {top: [0, 1]}", 3, "net flux out of"),
        (BLOCK + "boundary:\n  top: free\n  left: periodic", 5, "right must be periodic too"),
        (BLOCK + "boundary:\n  top: free\n  left: slipp", 5, "did you mean 'slip'"),
        (BLOCK + "boundary:\n  top: [fre, 0]", 4, "did you mean 'free'"),
        (BLOCK + "boundary:\n  top: traction", 4, "as in {traction: [0, -1]}"),
        (BLOCK + "boundary:\n  top:\n    tracton: [0, 1]", 5, "did you mean 'traction'"),
        (BLOCK + "boundary:\n  top:\n    traction: -1e3", 5, "list of 2 components"),
        (BLOCK + "boundary:\n  left: free\n  top: {traction: [0, small.npy]}", 5, "shape (24,)"),
        (BLOCK + "force: [0, -1]\nboundary: free", 4, "net force of (0, -2)"),
        (BLOCK + "probes:\n- [1, 1]\n- [3, 1]", 5, "must lie in the box"),
        (BLOCK + "probes: [1, 1]", 3, "[brackets] of its own"),
        (BLOCK + "point_forces:\n- {at: [1, 1]}", 4, "'force' is missing"),
        (BLOCK + "balance_flux: maybe", 3, "unknown value 'maybe'"),
        (BLOCK + "solver:\n  tol: 1e-30", 4, "rounding"),
        (BLOCK + "solver: {omega: [1, 2]}", 3, "one value a key"),
        (BLOCK.replace("nu", "mu"), 2, "give young and nu"),
        (BLOCK.replace("24, 12", "2000000, 1000000"), 1, "GiB of memory"),
        (
            BLOCK.replace("cells: [24, 12], size: [2, 1]", "nodes: [[0, 1, 2], [0, 2, 1]]"),
            1,
            "must increase",
        ),
    ],
)
def test_a_mistake_names_its_line(bsr, write, text, line, words):
    np.save("pickled.npy", np.array([{}]))
    np.save("small.npy", np.ones((2, 2)))
    message = bsr("solve", write(text).name, status=2).stderr
    assert message.startswith(f"Error: config.yaml:{line}: ")
    assert words in message
    assert not Path("results").exists()


def test_the_largest_displacement_of_a_beam_is_that_of_its_tip(bsr, write):
    problem = """
        grid: {cells: [10, 20], size: [1, 0.05]}
        material: {young: 1e6, nu: 0.3}
        boundary: {top: free, bottom: free, right: {traction: [0, -1]}}
        probes: [[1, 0.025]]
    """
    found = json.loads(bsr("solve", write(problem), "--json").stdout)
    tip = -found["probes"][0]["displacement"][1]
    assert tip <= found["largest_displacement"][1] < 1.001 * tip


def test_no_convergence_exits_1_and_keeps_the_old_file(bsr, write):
    old = write("old", "a.npz")
    problem = write(f"{BLOCK}force: [y, 0]\nsolver: {{max_cycles: 1, coarsest: 4}}")
    run = bsr("solve", problem, "--out", old, "--json", status=1)
    assert json.loads(run.stdout)["status"] == "max_cycles"
    assert old.read_text() == "old"


def test_a_failed_write_leaves_no_half_file(bsr, write, monkeypatch, tmp_path):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    assert "a.npz: No space left" in bsr("solve", write(BLOCK), "--out", "a.npz", status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["config.yaml"]


def test_the_matrix_market_system_has_the_same_solution(bsr, write):
    bsr("solve", write(f"{BLOCK}force: [y, x * x]"), "--out", "a.mtx", "--out", "a.npz")
    x = spsolve(mmread("a.mtx").tocsr(), mmread("a.rhs.mtx"))
    u = Solution.load("a.npz").displacement[0]
    assert_allclose(x[: 23 * 12].reshape(23, 12), u[1:-1], atol=1e-6 * np.abs(u).max())


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_solve_and_draw_and_are_in_the_gallery(bsr, root, name):
    path = root / "configs" / f"{name}.yaml"
    printed = json.loads(bsr("solve", path, "--out", "a.png", "--json").stdout)
    assert printed["cycles"] <= (60 if isinstance(printed["mu"], list) else 10)
    assert printed["warnings"] == []
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    gallery = (root / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert path.read_text(encoding="utf-8") in gallery
    assert f"(gallery/{name}.png)" in gallery
