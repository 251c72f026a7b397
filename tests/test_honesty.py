"""A result is what it says: its method, its warnings, its verdict and its digits."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import bsr_cli
from bsr_cli import AccuracyWarning, FourierAnalysis, Grid, InputError, Material, Method, Solver

JUMP = """
    parameters: {jump: 1}
    grid: {cells: [32, 32]}
    material: {mu: "where(x < 0.5, 1, jump)", lam: inf}
    force: [0, "sin(pi * y) * cos(pi * x)"]
    boundary: slip
"""
SPOT = """
    grid: {cells: [32, 32]}
    material: {young: 1, nu: 0.3}
    force: [0, "-((x - 0.5)^2 + (y - 0.5)^2 < 1e-4)"]
"""
RIVAL = {"relaxation": "distributive", "smoother": "mass", "cycle": "W(2,2)"}


def config(**settings):
    common = {"name": "a", "kind": "multigrid", "backend": "sparse", "plot": False}
    return {"experiments": [common | settings]}


def page(folder="results/config"):
    return Path(folder, "report.html").read_text(encoding="utf-8")


def test_no_threshold_on_the_contrast_changes_the_papers_method(write):
    sweep = {"problem": write(JUMP, "jump.yaml"), "jump": [199, 201], **RIVAL}
    below, above = bsr_cli.run(config(**sweep))
    assert (below["status"], above["status"]) == ("diverged", "diverged")
    assert above["factor"] == pytest.approx(below["factor"], rel=0.05)
    floored = bsr_cli.run(config(**sweep, compliance_floor=0.03))
    assert [(row["status"], row["compliance_floor"]) for row in floored] == [
        ("converged", 0.03)
    ] * 2


def test_what_solve_adds_for_a_material_is_recorded_and_can_be_refused(write):
    rows = bsr_cli.run(config(problem=write(JUMP, "jump.yaml"), jump=[1, 199, 201], method="best"))
    assert [row.get("compliance_floor") for row in rows] == [None, 0, 0.03]
    problem = Grid.uniform((32, 32)), Material(lambda x, y: np.where(x < 0.5, 1, 201), np.inf)
    solver, loads = Solver(*problem, Method(**RIVAL)), ([lambda x, y: y, 0], "slip")
    assert solver.solve(*loads).status == "converged"
    assert solver.method.compliance_floor == 0.03
    with pytest.raises(bsr_cli.ConvergenceError):
        Solver(*problem, Method(**RIVAL, compliance_floor=0)).solve(*loads)


def test_a_result_that_depends_on_the_free_memory_says_so(write, monkeypatch):
    sweep = {"problem": write(JUMP, "jump.yaml"), "jump": 1e3, "krylov": "fgmres", "N": 96}
    monkeypatch.setattr("bsr_cli.multigrid.resources.available_bytes", lambda: 0)
    with pytest.warns(AccuracyWarning, match="keep only 5 steps"):
        (short,) = bsr_cli.run(config(**sweep))
    five, many = bsr_cli.run(config(**sweep, krylov_steps=[5, 250]))
    assert short["residuals"] == five["residuals"] != many["residuals"]


def test_a_table_says_that_sparse_matrices_have_no_single_precision(bsr, write):
    path = write(json.dumps(config(N=8, precision="single")))
    assert "ran in double precision" in bsr("run", path).stdout


def test_a_problems_parameter_keeps_a_name_that_a_later_key_has(bsr, write):
    problem = JUMP.replace("jump", "compliance_floor").replace("1}", "1, warnings: 7}", 1)
    sweep = {"problem": write(problem, "old.yaml"), "compliance_floor": [199, 201], **RIVAL}
    rows = bsr_cli.run(config(**sweep, **{"method.compliance_floor": [0, 0.03]}))
    found = [(r["compliance_floor"], r["method.compliance_floor"], r["status"][0]) for r in rows]
    assert found == [(199, 0, "d"), (199, 0.03, "c"), (201, 0, "d"), (201, 0.03, "c")]
    assert rows[0]["warnings"] == 7
    changes = ["--set", "compliance_floor=300", "--set", "method.compliance_floor=0.1"]
    assert json.loads(bsr("solve", "old.yaml", "--json", *changes).stdout)["mu"] == [1, 300]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_warning_reaches_the_terminal_the_row_and_the_page(bsr, write, jobs):
    warning = json.loads(bsr("solve", write(SPOT, "spot.yaml"), "--json").stdout)["warnings"][0]
    path = write(json.dumps(config(problem="spot.yaml", gamma=[1, 2])))
    for computed in (2, 0):
        said = bsr("run", path, "--jobs", jobs).stderr
        assert f"{computed} distinct cases to compute" in said
        assert said.count(f"Warning: a: {warning}") == 1
        assert [row["warnings"] for row in bsr_cli.load_results("results/config")] == [
            (warning,)
        ] * 2
        assert warning in page()
    with pytest.warns(AccuracyWarning, match=re.escape(warning)):
        bsr_cli.run(path)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ("material: {mu: 1, lam: 1e7}\nboundary: {left: [1, 0], right: [0.99, 0]}", "mean p"),
        (
            "material: {mu: 1, lam: inf}\nboundary: {left: [1, 0]}\nbalance_flux: on",
            "leaves little",
        ),
        (
            "material: {map: abs(x - 0.85) < 0.1, phases: {1: void, 0: {mu: 1, lam: 1}}}\n"
            "force: [1, 0]\nboundary: {right: free, top: free, bottom: slip}",
            "pieces that nothing holds",
        ),
    ],
    ids=["pressure", "flux", "load path"],
)
def test_an_experiment_has_the_doubts_of_solve(write, problem, words):
    path = write(f"grid: {{cells: [16, 16]}}\n{problem}")
    with pytest.warns(AccuracyWarning, match=words):
        bsr_cli.run(config(problem=path, method="best", start="zero", tol=1e-10))


@pytest.mark.parametrize(
    ("settings", "standing"),
    [
        ({"omega": 0.96}, "unchecked"),
        ({"omega": [0.96, 3]}, "doubtful"),
        (
            {"omega": [0.96, 3], "expect": {"where": {"omega": 0.96}, "factor": {"max": 1}}},
            "doubtful",
        ),
        ({"omega": [0.96, 3], "expect": {"where": {"omega": 3}, "status": "diverged"}}, "passed"),
        ({"omega": 3, "expect": {"status": "converged"}}, "failed"),
    ],
)
def test_the_page_is_green_only_if_something_was_expected_and_all_went_so(
    tmp_path, settings, standing
):
    bsr_cli.run(config(N=8, **settings), tmp_path)
    assert f'class="overall {standing}"' in page(tmp_path)
    assert ("Passed" in page(tmp_path)) == (standing == "passed")


def test_a_negative_bulk_modulus_is_refused_unless_the_sides_hold_the_body():
    cube, material, force = Grid.uniform((8, 8, 8)), Material(1, -0.8), (0, -1, 0)
    with pytest.raises(InputError, match=r"bulk modulus .* -0\.133"):
        bsr_cli.solve(cube, material, force, {"top": "free"})
    with pytest.warns(AccuracyWarning, match="bulk modulus"):
        assert bsr_cli.solve(cube, material, force).status == "converged"
    inside = np.zeros(cube.cells, bool)
    inside[2:6, 2:6, 2:6] = True
    for unstable in (Material(1, -0.8, void=inside), Material(1 + 99 * inside, -80.0 * inside)):
        with pytest.raises(InputError, match=r"bulk modulus .* in cell"):
            bsr_cli.solve(cube, unstable, force)
    assert bsr_cli.solve(Grid.uniform((8, 8)), material, (0, -1), {"top": "free"}).error < 1e-5


def test_the_tuned_smoothing_factor_has_only_digits_that_finer_sampling_keeps(bsr):
    printed = bsr("lfa", "--stencil", "0.25,0.04,0", "--optimize").stdout
    assert "smoothing factor = 0.1595\n" in printed
    settings = yaml.safe_load(printed[printed.index("# Settings") :])
    (centre, edge, corner), a = settings["stencil"], np.linspace(-1, 1, 2001)
    b = a[a <= 0, None]
    spectrum = (centre + 2 * edge * (a + b) + 4 * corner * a * b) * (4 - 2 * a - 2 * b)
    assert np.abs(1 - settings["omega"] * spectrum).max() == pytest.approx(0.1595, abs=5e-5)


def test_a_solve_prints_no_digit_below_its_error(bsr, write):
    path = write(f"{JUMP}\n    probes: [[0.3, 0.4]]\n    solver: {{backend: sparse}}")
    rough, fine = (
        re.findall(r"\((.*), (.*)\)$", bsr("solve", path, "--set", f"tol={tol}").stdout)[0][1]
        for tol in (1e-3, 1e-10)
    )
    assert len(rough) < len(fine)
    assert float(rough) == pytest.approx(float(fine), abs=10.0 ** (2 - len(rough)))


def test_omega_and_the_scale_of_a_stencil_are_two_parameters(root):
    """With an exact Schur solve, a step has the eigenvalue 1 − ω whatever the stencil."""
    own = FourierAnalysis(Method(stencil=(0.25, 0.04, 0), schur="exact"))
    scaled = FourierAnalysis(Method(stencil=(0.5, 0.08, 0), schur="exact", omega=own.omega / 2))
    assert scaled.smoothing_factor == pytest.approx(1 - own.omega / 2)
    manual = (root / "docs" / "lfa.md").read_text(encoding="utf-8")
    assert all(f"{each.smoothing_factor:.4f}" in manual for each in (own, scaled))


def test_the_manuals_race_has_the_work_of_the_results_in_its_order(root):
    rows = bsr_cli.load_results(root / "results" / "rivals")
    manual = (root / "docs" / "rivals.md").read_text(encoding="utf-8").replace("**", "")
    table = re.findall(r"^\| (.+) \| \w+\(\d,\d\) \| (\d+) \|", manual, re.MULTILINE)
    race = sorted((row for row in rows if row["experiment"] == "race"), key=lambda row: row["work"])
    assert table == [(row["label"], f"{row['work']:.0f}") for row in race]


def test_a_full_multigrid_pass_that_overflows_is_no_success():
    method = Method(omega=1e9, precision="single", schur_tol=0)
    solver = Solver(Grid.uniform((64, 64)), Material(1, 1), method)
    with pytest.raises(bsr_cli.ConvergenceError, match="diverged"):
        solver.solve([lambda x, y: y, 0], tol=None, start="fmg")


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"max_cycles": 1}, "raise max_cycles"), ({"method": Method(omega=5)}, "the default method")],
)
def test_a_map_is_not_blamed_for_the_options(options, advice):
    material = Material(lambda x, y: np.where(x < 0.5, 1, 1e4), 1)
    with pytest.raises(bsr_cli.ConvergenceError, match=advice):
        bsr_cli.solve(Grid.uniform((96, 96)), material, (0, 1), {"right": "free"}, **options)
