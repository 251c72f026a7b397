"""Test the kind `stiffness`: its values, sweeps over images, and its files at the edges."""

import csv
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from bsr_cli import AccuracyWarning, Grid, InputError, Material, homogenize, load_results, run
from bsr_cli.config.experiment import read_config
from bsr_cli.experiments.runner import Run
from bsr_cli.experiments.worker import compute
from bsr_cli.presentation.charting import describe_plot
from bsr_cli.report.drawing.plots import draw_chart
from bsr_cli.results.verdicts import Results
from bsr_cli.solution.bounds import hashin_shtrikman
from bsr_cli.solution.stiffness import isotropic_shear

PHASES = "{0: {mu: 1, lam: 2}, 1: {mu: 5, lam: 3}}"


def layers(phases=PHASES, cells="[8, 8]", more="", parameters="depth: 0.25"):
    material = f"{{map: y < depth, phases: {phases}}}"
    return f"parameters: {{{parameters}}}\ngrid: {{cells: {cells}}}\nmaterial: {material}\n{more}"


def backus(share, lam=(2, 3), mu=(1, 5)):
    """Return the constants of layers: along them, across them, between those, and in shear."""
    lam, mu, weights = np.array(lam), np.array(mu), np.array([1 - share, share])
    modulus = lam + 2 * mu
    across, ratio = 1 / (weights @ (1 / modulus)), weights @ (lam / modulus)
    along = weights @ (modulus - lam**2 / modulus) + across * ratio**2
    return along, across, across * ratio, 1 / (weights @ (1 / mu)), weights @ mu


@pytest.fixture
def study(write, tmp_path, monkeypatch):
    """Write a problem, and a config of one experiment on it."""
    monkeypatch.chdir(tmp_path)

    def write_both(problem, keys=""):
        write(problem, "cell.yaml")
        return write(f"experiments:\n- {{name: a, kind: stiffness, problem: cell.yaml, {keys}}}")

    return write_both


def chart_of(config, *overrides):
    (experiment,) = read_config(config, overrides).experiments
    return describe_plot(Results.judge(experiment, list(map(compute, experiment.cases))))


def table_csv(name="a.csv"):
    return list(csv.DictReader(Path("out", name).read_text(encoding="utf-8").splitlines()))


def test_layers_have_backus_s_constants_under_the_names_of_2d(study):
    # Neither the sides, nor loads that a solve would refuse or warn of, are read.
    loads = "boundary: {top: free}\nprobes: [[7, 7]]\nforce: missing.npz"
    phases = PHASES.replace("lam: 2", "lam: 2, density: 1")
    keys = "parameters: {depth: [0.25, 0.7]}, boundary: [periodic, mixed], N: [8, 16], timed: true"
    rows = run(study(layers(phases, more=loads), keys))
    assert len(rows) == 8
    for row in rows:
        share = {0.25: 0.25, 0.7: {8: 6 / 8, 16: 11 / 16}[row["N"]]}[row["depth"]]
        assert (row["share_0"], row["share_1"]) == (1 - share, share)
        along, across, between, shear, _ = backus(share)
        found = [row[name] for name in ("C11", "C22", "C12", "C33", "G12", "E1")]
        expected = [along, across, between, shear, shear, along - between**2 / across]
        assert_allclose(found, expected, rtol=1e-4)
        assert row["C13"] == (None if row["boundary"] == "mixed" else pytest.approx(0, abs=1e-4))
        assert row["error_left"] <= row["tol"] == 1e-4
        assert row["seconds"] > 0
        assert not {"C44", "E3", "warnings"} & row.keys()


def test_layers_in_3d_are_in_voigt_s_order(study):
    (row,) = run(study(layers(cells="[4, 8, 4]"), "boundary: mixed, backend: sparse"))
    along, across, between, soft, stiff = backus(0.25)
    expected = {"C11": along, "C22": across, "C33": along, "C12": between, "C23": between}
    expected |= {"C13": along - 2 * stiff, "C44": soft, "C55": stiff, "C66": soft}
    found = {name: value for name, value in row.items() if name[0] == "C" and value is not None}
    assert found == pytest.approx(expected, rel=1e-4)
    assert [row["G23"], row["G13"], row["G12"]] == pytest.approx([soft, stiff, soft], rel=1e-4)
    voigt = (2 * along + across - 2 * between - expected["C13"] + 3 * (2 * soft + stiff)) / 15
    assert row["shear"] == pytest.approx(voigt, rel=1e-4)


def test_a_share_is_of_the_volume_on_a_stretched_grid(study):
    (row,) = run(study(layers(), "ratio: 4, backend: sparse"))
    grid = Grid.graded([8, 8], ratio=4)
    share = grid.widths[1][grid.centres[1] < 0.25].sum()
    assert row["share_1"] == pytest.approx(share) != 3 / 8
    assert row["C22"] == pytest.approx(backus(share)[1], rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_bounds_are_hashin_and_shtrikman_s_for_two_phases(dim):
    grid, (k1, m1), (k2, m2), f = Grid.uniform([4] * dim), (2.0, 1.0), (9.0, 7.0), 0.25

    def textbook(k1, m1, k2, m2, f):
        if dim == 3:
            for_k, for_m = 3 / (3 * k1 + 4 * m1), 6 * (k1 + 2 * m1) / (5 * m1 * (3 * k1 + 4 * m1))
        else:
            for_k, for_m = 1 / (k1 + m1), (k1 + 2 * m1) / (2 * m1 * (k1 + m1))
        return k1 + f / (1 / (k2 - k1) + (1 - f) * for_k), m1 + f / (
            1 / (m2 - m1) + (1 - f) * for_m
        )

    is_second = np.broadcast_to(np.arange(4) == 0, grid.cells)
    mu = np.where(is_second, m2, m1)
    lam = np.where(is_second, k2, k1) - 2 / dim * mu
    lower, upper = hashin_shtrikman(grid, Material(mu, lam))
    assert_allclose(lower[:2], textbook(k1, m1, k2, m2, f))
    assert_allclose(upper[:2], textbook(k2, m2, k1, m1, 1 - f))
    lower, upper = hashin_shtrikman(grid, Material(mu, lam, void=is_second))
    assert lower == (0, 0, 0)
    assert_allclose(upper[:2], textbook(k1, m1, 0, 0, f))


@pytest.mark.parametrize("lam", [1, 1e9, math.inf])
def test_one_material_is_its_own_mean_and_bounds(lam):
    grid, material = Grid.uniform([4, 4]), Material(3, lam)
    assert isotropic_shear(homogenize(grid, material)) == pytest.approx(3)
    for bound in hashin_shtrikman(grid, material):
        assert bound[:2] == pytest.approx((lam + 3, 3))


def test_the_filled_rubber_lies_between_its_bounds_and_is_in_the_gallery(root):
    config = root / "configs" / "rubber.yaml"
    found, lower, upper = chart_of(config, "N=12", "radius=[0.47, 0.15, 0.32, 0.6]").curves
    assert [curve.is_prediction for curve in (found, lower, upper)] == [False, True, True]
    assert np.all(np.less(lower.y, found.y) & np.less(found.y, upper.y))
    squares = sum(np.ix_(*[((np.arange(12) + 0.5) / 12 - 0.5) ** 2] * 3))
    assert_allclose(found.x, [np.mean(squares < r**2) for r in (0.15, 0.32, 0.47, 0.6)])
    assert config.read_text(encoding="utf-8") in (root / "docs/gallery.md").read_text("utf-8")


def stripes(path, rows):
    Path(path).parent.mkdir(exist_ok=True)
    Image.fromarray(np.uint8(np.broadcast_to(np.arange(8)[:, None] < rows, (8, 8))) * 255).save(
        path
    )


@pytest.fixture
def images(write, tmp_path, monkeypatch):
    """The config, its problem and its images each have a folder of their own."""
    monkeypatch.chdir(tmp_path)
    for name, rows in (("scans/a.png", 6), ("scans/=b.png", 2), ("slices/0.png", 4)):
        stripes(name, rows)
    for folder in ("studies", "problems"):
        Path(folder).mkdir()
    write(
        f"material: {{map: gone.png, phases: {PHASES.replace(' 1:', ' 255:')}}}", "problems/p.yaml"
    )
    keys = "problem: ../problems/p.yaml, map: [../scans/a.png, ../scans/=b.png, ../slices/]"
    plot = "boundary: [periodic, mixed], plot: {x: share_255, values: [C22, bulk_lower]}"
    return write(f"experiments: [{{name: a, kind: stiffness, {keys}, {plot}}}]", "studies/c.yaml")


def test_images_are_swept_and_only_a_changed_one_is_computed_again(bsr, images):
    bsr("run", images, "--out", "out")
    rows = load_results("out")
    assert_allclose([r["C22"] for r in rows[::2]], [backus(n / 8)[1] for n in (6, 2, 4)], 1e-4)
    assert rows == run(images, "out")
    stripes("scans/a.png", 1)
    assert "2 distinct cases to compute, 4 stored" in bsr("run", images, "--out", "out").stderr
    assert load_results("out")[0]["C22"] == pytest.approx(backus(1 / 8)[1], rel=1e-4)
    bsr("run", images, "--out", "set", "--set", "map=scans/=b.png", "--set", "boundary=mixed")
    assert [row["share_255"] for row in load_results("set")] == [0.25]


def test_a_curve_runs_through_the_images_by_their_share(images):
    curves = chart_of(images).curves
    labels = ["boundary = periodic, C22", "boundary = mixed, C22", "bulk lower"]
    assert [(curve.label, curve.x) for curve in curves] == [(n, [0.25, 0.5, 0.75]) for n in labels]


def test_a_case_takes_its_image_along_to_a_worker(images):
    sent = pickle.dumps(next(iter(Run(read_config(images), None).pending.values())))
    Path("scans/a.png").unlink()
    assert compute(pickle.loads(sent)).values["C22"] == pytest.approx(backus(0.75)[1], rel=1e-4)


def test_an_infinite_modulus_stays_infinite_everywhere(bsr, study, cases_in):
    keys = "lambda: [2, inf], table: {values: [C11, bulk, G12]}, plot: {values: bulk, y_scale: log}"
    expect = "expect: {where: {lambda: inf}, C11: inf, bulk: {min: 1e300}}"
    config = study(layers(), f"{keys}, {expect}")
    for stored in (0, 2):
        printed = bsr("run", config, "--out", "out")
        assert f"{stored} stored" in printed.stderr
        assert "2 of 2 expected values met" in printed.stdout
        row = load_results("out")[1]
        assert row["C11"] == row["C12"] == row["bulk"] == row["bulk_lower"] == math.inf
        assert row["G12"] == pytest.approx(backus(0.25)[3], rel=1e-4)
    assert cases_in("out")[1]["values"]["bulk"] == "inf"
    assert table_csv()[1]["bulk"] == table_csv("a.cases.csv")[1]["bulk"] == "inf"
    assert "∞" in Path("out/report.html").read_text(encoding="utf-8")
    assert r"\infty" in Path("out/a.tex").read_text(encoding="utf-8")
    (axes,) = draw_chart([], chart_of(config)).axes
    assert [len(line.get_xdata()) for line in axes.lines if line.get_label() == "infinite"] == [1]
    bsr("compare", "out", "out")
    assert run(study(layers(), "expect: {C11: inf}"))[0]["verdict"] == "MISSED"


def test_a_direction_without_stiffness_is_zero_and_warns(study, caplog):
    phases = "{0: {young: 1e-5, nu: 0}, 1: void}"
    config = study(layers(phases), "boundary: mixed, plot: {y_scale: log}, backend: sparse")
    with pytest.warns(AccuracyWarning, match="along y"):
        (row,) = run(config, "out")
    assert (row["E1"], row["E2"], row["C22"], row["G12"]) == (pytest.approx(0.75e-5), 0, 0, 0)
    assert row["warnings"]
    assert [float(table_csv()[0][name]) for name in ("E1", "E2")] == [0.75e-5, 0]
    assert "only the orthotropic entries" in Path("out/a.md").read_text(encoding="utf-8")
    assert "leaves out the points at zero" in caplog.text


def test_a_case_that_did_not_converge_has_no_stiffness(bsr, study):
    disc = layers(cells="[48, 48]").replace("y < depth", "x^2 + y^2 < depth")
    config = study(disc, "max_cycles: [1, 100], tol: 1e-10, expect: {E1: {min: 0}}")
    assert "1 case ran out of cycles" in bsr("run", config, "--out", "out", status=1).stdout
    short, whole = load_results("out")
    assert (short["status"], short["verdict"], whole["verdict"]) == ("max_cycles", "MISSED", "met")
    assert not {"C11", "E1", "shear", "bulk"} & short.keys()
    assert table_csv()[0]["E1"] == table_csv()[0]["cycles"] == "max_cycles"
    assert chart_of(config).curves[0].unsettled == [(0, "out of cycles")]


def test_parameters_keep_the_names_that_came_later(bsr, study):
    phases = "{0: {mu: E1, lam: boundary}, 1: {mu: shear, lam: map}}"
    named = "depth: 0.25, E1: 9, boundary: 2, shear: 5, map: 3, share_1: 0, C11: 0"
    keys = "map: [3, 4], stiffness.boundary: mixed, material.map: y < 2 * depth"
    shown = "table: {values: [stiffness.E1, E2]}, plot: {x: stiffness.share_1}"
    expect = f"expect: {{where: {{map: 3, boundary: 2}}, stiffness.C11: {backus(0.5)[0]}}}"
    config = study(layers(phases, parameters=named), f"{keys}, {shown}, {expect}")
    bsr("run", config, "--out", "out", "--set", "E1=1")
    row = load_results("out")[0]
    assert [row[k] for k in ("e1", "boundary", "shear", "map", "share_1")] == [1, 2, 5, 3, 0]
    assert [row[f"stiffness.{k}"] for k in ("boundary", "share_1")] == ["mixed", 0.5]
    assert (row["verdict"], "E1" in row) == ("met", False)
    assert list(table_csv()[0]) == ["map", "stiffness.E1", "E2"]
    cycles = {"name": "b", "kind": "multigrid", "problem": "cell.yaml", "boundary": [2, 3]}
    cycles["expect"] = {"where": {"boundary": 3}, "status": "converged"}
    assert [r.get("verdict") for r in run({"experiments": [cycles]})] == [None, "met"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("boundary: mixd", "did you mean 'mixed'"),
        ("boundary: {top: free}", "one word for all sides"),
        ("tol: 0.5", "must be from 1e-14 to 0.1"),
        ("smoother: mass", "does not apply to kind stiffness"),
        ("coarsening: 5", "coarsening must be"),
        ("map: gone.png", "nothing to read is found at .*gone.png"),
        ("map: scans/*.png", "nothing to read is found at .*scans"),
        ("table: {values: C44}", "has no 'c44' here"),
        ("table: {values: seconds}", "set timed: true"),
        ("plot: {x: share_2}", "did you mean 'share_"),
        ("plot: {x: E1}", "to draw it, use values"),
        ("plot: {x: share_1, y: N}", "a heat map needs x"),
    ],
)
def test_a_mistake_is_named_with_its_line(study, keys, words):
    with pytest.raises(InputError, match=f"config.yaml:2: .*{words}"):
        read_config(study(layers(), keys))


def test_a_stiffness_needs_a_problem_and_a_map_its_phases(study):
    for kind, words in (("stiffness", "add problem"), ("multigrid", "map: needs a problem")):
        with pytest.raises(InputError, match=words):
            run({"experiments": [{"name": "a", "kind": kind, "map": "a.png"}]})
    with pytest.raises(InputError, match="has no phases"):
        run(study("grid: {cells: [4, 4]}\nmaterial: {mu: 1, lam: 1}", "map: a.png"))


def test_plane_stress_is_swept_like_any_key(study):
    config = study(
        layers("{0: {young: 2, nu: 0.25}, 1: {young: 2, nu: 0.25}}"), "plane: [strain, stress]"
    )
    assert [row["E1"] for row in run(config, "out")] == pytest.approx([2 / (1 - 0.25**2), 2])
