"""What `bsr homogenize` prints, draws and refuses."""

import json
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

from bsr_cli.multigrid import resources

BLOCK = "grid: {cells: [4, 4]}\nmaterial: {young: 3, nu: 0.25}\n"
CUBE = BLOCK.replace("4, 4", "2, 2, 2")


def mapped(where, other="{young: 8, nu: 0}", cells="16, 16"):
    return (
        f"grid: {{cells: [{cells}]}}\n"
        f"material:\n  map: {where}\n  phases: {{1: {{young: 2, nu: 0}}, 0: {other}}}\n"
    )


LAYERS = mapped("y < 0.25")  # along them the mean of E is 6.5, and across them 32/7
LUMP = "(x - 0.5)^2 + (y - 0.5)^2 < 0.1"
SLANTED = "sin(2 * pi * (x - 2 * y)) > 0"


@pytest.fixture(autouse=True)
def on_the_kernels(monkeypatch):
    """The command is the same on either backend, so no kernel needs compiling here."""
    monkeypatch.setattr(resources, "COMPILER_SECONDS", np.inf)


@pytest.fixture
def run(bsr, write):
    return lambda text, *options, **status: bsr("homogenize", write(text), *options, **status)


@pytest.fixture
def found(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return lambda *given: json.loads(run(*given, "--json").stdout, parse_constant=refuse)


@pytest.fixture
def drawn(run, monkeypatch):
    """Return the figure of a problem. It is not rendered, which would take most of the time."""

    def draw(*given):
        kept = []
        monkeypatch.setattr(Figure, "savefig", lambda f, path, **_: kept.append(f) or path.touch())
        run(*given, "--out", "a.png")
        return kept[0]

    return draw


def rows(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_the_json_of_layers(found):
    cell, across = found(LAYERS, "--tol", "1e-9"), 32 / 7
    stiffness = np.diag([6.5, across, across / 2])
    assert_allclose(cell["stiffness"], stiffness, atol=1e-8)
    assert_allclose(cell["compliance"], np.linalg.inv(stiffness), atol=1e-8)
    assert_allclose([*cell["young"], *cell["shear"]], stiffness.diagonal())
    assert_allclose([cell["reuss"]["young"], cell["voigt"]["young"]], [across, 6.5])
    assert cell["phases"] == [{"name": "1", "share": 0.25}, {"name": "0", "share": 0.75}]
    assert (cell["order"], cell["plane"], cell["warnings"]) == (["xx", "yy", "xy"], "strain", [])
    assert cell["error"] <= 1e-9


def test_the_text_of_layers(run):
    printed = rows(run(LAYERS, "--tol", "1e-9"))
    assert printed[0] == "16 × 16 cells, periodic conditions, plane strain"
    assert printed[3:7] == ["xx yy xy", "xx 6.5 0 0", "yy 0 4.571 0", "xy 0 0 2.286"]
    assert {"Young's modulus x 6.5 4.571 6.5", "Poisson ratio xy 0", "1 25%"} <= set(printed)


def test_noise_is_printed_as_zero_and_a_true_coupling_is_not(run, found):
    assert found(mapped(LUMP))["stiffness"][0][2] != 0
    assert rows(run(mapped(LUMP)))[6].startswith("xy 0 0 ")
    coupling = found(mapped(SLANTED))["stiffness"][0][2]
    assert_allclose(float(rows(run(mapped(SLANTED)))[6].split()[1]), coupling, rtol=1e-2)


def test_mixed_conditions_show_only_the_orthotropic_entries(run):
    result = run(CUBE, "--boundary", "Mixed", "--explain")
    assert {"xx 3.6 1.2 1.2 . . .", "xz . . . . 1.2 ."} <= set(rows(result))
    for words in ("orthotropic entries only", "iterations for each load"):
        assert words in result.stdout


def test_plane_stress_gives_the_constants_of_the_material(run, found):
    cell = found(BLOCK, "--set", "plane=stress", "--set", "nu=0.5")
    assert_allclose([*cell["young"], cell["poisson"][0][1]], [3, 3, 0.5])
    assert "plane stress" in rows(run(BLOCK, "--set", "plane=stress"))[0]


def test_an_incompressible_cell(run, found):
    cell = found(CUBE, "--set", "nu=0.5")
    assert [cell["bulk"], cell["voigt"]["bulk"], *cell["stiffness"][0][:3]] == ["inf"] * 5
    assert_allclose(cell["compliance"][0][:3], [1 / 3, -1 / 6, -1 / 6])
    assert {"xx inf inf inf 0 0 0", "yz 0 0 0 1 0 0"} <= set(rows(run(CUBE, "--set", "nu=0.5")))


def test_a_direction_without_stiffness(run, found):
    strip = mapped("abs(y - 0.5) < 0.25", "void")
    cell, result = found(strip), run(strip)
    assert (cell["compliance"][1][1], cell["young"][1], cell["poisson"][0][1]) == ("inf", 0, None)
    assert "along y" in cell["warnings"][0]
    assert result.stderr == f"Warning: {cell['warnings'][0]}\n"
    assert {"yy 0 0 0", "Poisson ratio xy undefined"} <= set(rows(result))


def test_loads_sides_and_the_residuals_tol_are_not_used(found):
    loads = "force: missing.npz\nboundary: {left: periodic}\nsolver: {tol: 0.5}"
    assert found(mapped(LUMP, "{young: 8, nu: 0, density: 1}") + loads) == found(mapped(LUMP))


def test_the_files_method_is_used(found):
    summary = found(mapped(LUMP) + "solver: {coarsening: aggregation}", "--explain")["summary"]
    assert "aggregation" in summary.lower()
    assert "aggregation" not in found(mapped(LUMP), "--explain")["summary"].lower()


def test_a_run_that_does_not_converge_gives_nothing(run):
    result = run(mapped(LUMP) + "solver: {max_cycles: 1, coarsest: 2}", "--out", "a.png", status=1)
    assert (result.stdout, result.stderr[:6]) == ("", "Error:")
    assert not Path("a.png").exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BLOCK + "solver: {tol: 1e-6}", ["--tol", "3"], "'--tol': tol is the stiffness's error"),
        (BLOCK, ["--set", "tol=1e-6"], "use --tol"),
        (BLOCK, ["--set", "boundary=mixed"], "its sides from --boundary"),
        (BLOCK, ["--boundary", "mix"], "did you mean 'mixed'?"),
        (BLOCK + "solver: {max_cycles: -1}", [], "config.yaml:3: max_cycles must be"),
        (BLOCK + "forces: [0, 1]", [], "config.yaml:3: unknown key 'forces'"),
        (BLOCK, ["--out", "a.npz"], "use one of .png, .pdf, .svg"),
        (mapped("map.png"), ["--out", "map.png"], "is an input"),
    ],
)
def test_bad_input_is_refused_before_any_result(run, text, options, message):
    Image.fromarray(np.eye(16, dtype=np.uint8)).save("map.png")
    result = run(text, *options, status=2)
    assert message in result.stderr
    assert not result.stdout


def test_the_picture_has_the_modulus_and_its_bounds(drawn):
    (axes,) = drawn(LAYERS).axes
    curve, reuss, voigt = (line.get_data() for line in axes.lines)
    diagonal = 4 / (1 / 6.5 + 7 / 32 + 7 / 16)
    assert_allclose(np.interp(np.radians([0, 45, 90]), *curve), [6.5, diagonal, 32 / 7], 1e-4)
    assert_allclose([reuss[1][0], voigt[1][0]], [32 / 7, 6.5])


def test_a_bound_that_would_dwarf_the_curve_is_only_named(drawn):
    drawing = drawn(mapped(f"1 - ({LUMP})", "{young: 200, nu: 0}"))
    assert len(drawing.axes[0].lines) == 2
    assert drawing.legends[0].texts[1].get_text().endswith("off the scale")


@pytest.mark.parametrize(
    ("text", "titles"),
    [
        (mapped(SLANTED, "void"), ["xy plane: from 0 to 0."]),
        (mapped(LUMP, "void"), ["xy plane: no stiffness"]),
        (
            mapped("abs(z - 0.5) < 0.25", "void", "4, 4, 8"),
            ["xy plane: 1", "xz plane: from 0 to 1", "yz plane: from 0 to 1"],
        ),
        (CUBE.replace("0.25", "0.5"), ["xy plane: 3", "xz", "yz", "all directions: 3"]),
    ],
)
def test_the_picture_at_the_extremes(drawn, text, titles):
    for axes, title in zip(drawn(text).axes, titles, strict=True):
        assert axes.get_title().startswith(title)


def test_pictures_are_written_and_leave_matplotlib_as_it_was(run):
    before = dict(dict.items(mpl.rcParams))
    assert "Wrote a.pdf" in run(CUBE, "--out", "a.pdf").stderr
    run(mapped(LUMP, "void"), "--out", "a.png", "--out", "b/a.svg")
    for name, mark in (("a.pdf", b"%PDF"), ("a.png", b"PNG"), ("b/a.svg", b"<svg")):
        assert mark in Path(name).read_bytes()[:400]
    assert dict(dict.items(mpl.rcParams)) == before
