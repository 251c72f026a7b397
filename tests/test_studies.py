"""Test a researcher's own study: from Python, on their problem, with tables that do not mislead."""

import json
import math
import os
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsr_cli
from bsr_cli import Grid, InputError, Material, Method, Solution, load_results, solve
from bsr_cli.config.experiment import read_config

SPARSE = {"name": "a", "kind": "multigrid", "backend": "sparse", "plot": False}
BLOCK = """
    parameters: {contrast: 10, reach: 0.5}
    grid: {cells: [16, 8], size: [2, 1]}
    material: {young: "where(x < 2 * reach, Contrast, 1)", nu: 0.3}
    force: [0, -1]
    boundary: {top: free}
    probes: [[reach, 1]]
    solver: {backend: sparse}
"""


def run(out=None, **settings):
    return bsr_cli.run({"experiments": [SPARSE | settings]}, out)


def config(settings, name="a"):
    defaults = "defaults: {kind: multigrid, backend: sparse, plot: no}"
    return f"{defaults}\nexperiments: [{{name: {name}, {settings}}}]"


def test_rows_come_alike_from_a_dict_a_file_a_folder_and_the_csv(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    environment = dict(os.environ)
    rows = run(N=np.array([8, 12]), nu=(0.25, 0.5), stencil=[0.3, 0.05, 0], seed=range(1))
    assert list(tmp_path.iterdir()) == []
    assert dict(os.environ) == environment
    assert [(row["N"], row["lambda"]) for row in rows] == list(product([8, 12], [1, math.inf]))
    path = write(config("N: [8, 12], nu: [0.25, 0.5], stencil: [0.3, 0.05, 0]"))
    assert bsr_cli.run(path, "out") == bsr_cli.run(str(path)) == load_results("out") == rows
    stored = pd.read_csv("out/a.cases.csv")
    frame = pd.DataFrame(rows)
    assert list(stored) == list(frame)
    for name in ("experiment", "status", "nu", "lambda", "factor", "work", "predict"):
        pd.testing.assert_series_equal(stored[name], frame[name], rtol=1e-12, atol=0)
    assert json.loads(stored["residuals"][0]) == list(rows[0]["residuals"])


def test_python_repeats_the_papers_measurement():
    (row,) = run(
        N=64, nu=0.45, smoother="V-IBSR", cycle="two-grid", gamma=2, expect={"factor": 0.083}
    )
    assert row["factor"] == pytest.approx(0.083, abs=0.001)
    assert row["verdict"] == "met"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"smother": "mass"},
            r"config\['experiments'\]\[0\]\['smother'\]: .*did you mean 'smoother'",
        ),
        ({"nu": [0.3, math.nan]}, r"\['nu'\]\[1\]: .*not a number"),
        ({"nu": 0.3, "lambda": 1}, "clashes with nu"),
        ({"lambda": -1}, "lambda must be above"),
        ({"problem": "nowhere.yaml"}, "cannot be read"),
        ({"parameters": {"contrast": 1}}, "no problem file"),
        ({"kind": "accuracy", "sides": "free"}, "does not apply"),
    ],
)
def test_a_mistake_in_a_dict_is_named_by_its_keys(settings, words):
    with pytest.raises(InputError, match=words):
        run(**settings)


def test_lambda_is_a_key_in_place_of_nu():
    by_nu, by_lambda = run(N=8, nu=[0.25, 0.5]), run(N=8, λ=[1, "inf"])
    assert by_nu == by_lambda


@pytest.mark.parametrize("dim", [2, 3])
def test_the_default_method_converges_with_each_kind_of_side(dim):
    sides = ["fixed", "periodic", "slip", "free"]
    rows = run(N=12, dim=dim, sides=sides, method="best", start="zero", tol=1e-8, ratio=[1, 2])
    assert all(row["status"] == "converged" and row["cycles"] < 15 for row in rows)
    assert [row["post"] for row in rows if row["ratio"] == 1] == [2, 2, 2, 3]


@pytest.mark.parametrize("sides", ["fixed", "periodic"])
def test_the_error_falls_as_the_asymptotic_factor_says(sides):
    (row,) = run(N=16, sides=sides, smoother="jacobi", cycle="W(1,0)", errors=True, asymptotic=True)
    errors = row["error_history"]
    assert (errors[0], errors[-1]) == (1, row["error_left"])
    assert (errors[-1] / errors[-11]) ** 0.1 == pytest.approx(row["asymptotic_factor"], abs=0.03)


def test_seconds_are_added_on_request_and_never_compared(bsr):
    (plain,), (timed,) = run("plain", N=8), run("timed", N=8, timed=True)
    assert "seconds" not in plain
    assert np.all(np.diff([0, *timed["seconds_history"]]) > 0)
    assert timed["seconds"] == timed["seconds_history"][-1]
    run("again", N=8, timed=True)
    for other in ("plain", "again"):
        bsr("compare", "timed", other)


def test_a_sweep_changes_the_problem_as_editing_it_would(write):
    sweep = {"N": [16, 32], "nu": 0.49, "parameters": {"contrast": [10, 100]}}
    protocol = {"method": "best", "start": "zero", "tol": 1e-7, "coarsest": 4}
    rows = run(problem=write(BLOCK, "block.yaml"), **sweep, **protocol)
    assert len({row["factor"] for row in rows}) == 4
    for row in rows:
        assert row["reach"] == 0.5
        grid = Grid.uniform((row["N"], row["N"] // 2), (2, 1))
        material = Material.from_young(lambda x, y, c=row["contrast"]: np.where(x < 1, c, 1), 0.49)
        method = Method(**{key: row[key] for key in vars(Method()) if key in row})
        direct = solve(grid, material, (0, -1), {"top": "free"}, method=method)
        assert_allclose(row["residuals"][:4], direct.residuals[:4], rtol=1e-6)


def test_a_parameter_is_a_key_in_tables_expectations_and_options(bsr, write):
    write(BLOCK, "block.yaml")
    layout = "table: {columns: contrast, values: cycles}, plot: {x: contrast, values: cycles}"
    expect = "expect: {where: {contrast: 2}, status: converged}"
    path = write(
        config(f"problem: block.yaml, contrast: [1, 2], krylov: fgmres, {layout}, {expect}")
    )
    assert "1 of 1 expected" in bsr("run", path).stdout
    assert "contrast = 1,contrast = 2" in Path("results/config/a.csv").read_text()
    bsr("run", path, "--set", "reach=[0.25, 0.75]", "--set", "contrast=3")
    rows = load_results("results/config")
    assert [(row["contrast"], row["reach"]) for row in rows] == [(3, 0.25), (3, 0.75)]


def test_a_changed_problem_or_array_is_never_served_from_stored_cases(bsr, write):
    problem = "material: {mu: mu.npy, lam: 5}\nforce: [0, 1]"
    write(problem, "own.yaml")
    np.save("mu.npy", np.ones((8, 8)))
    path = write(config("problem: own.yaml, nu: [0.3, 0.5], krylov: fgmres"))
    assert "2 distinct cases to compute" in bsr("run", path).stderr
    write(f"# a remark\n{problem}", "own.yaml")
    assert "0 distinct cases to compute" in bsr("run", path).stderr
    before = load_results("results/config")
    np.save("mu.npy", 1 + np.eye(8))
    assert "2 distinct cases to compute" in bsr("run", path).stderr
    assert load_results("results/config") != before
    write(problem.replace("[0, 1]", "[1, 0]"), "own.yaml")
    assert "2 distinct cases to compute" in bsr("run", path).stderr


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("contrst: 3", "did you mean 'contrast'"),
        ("sides: free", "for the problem file to say"),
        ("predict: true", "one material"),
        ("contrast: [1, -1]", "block.yaml:3: young must be positive"),
        ("nu: 0.7", "at most 0.5"),
    ],
)
def test_a_study_of_a_problem_is_checked_before_it_runs(bsr, write, settings, words):
    write(BLOCK, "block.yaml")
    assert words in bsr("run", write(config(f"problem: block.yaml, {settings}")), status=2).stderr


def test_solve_takes_set(bsr, write):
    changes = ["N=24", "contrast=1/4", "ν=0.45", "left=slip", "tol=1e-10", "reach=0.25"]
    printed = bsr("solve", write(BLOCK), "--json", "--out=a.npz", *(f"--set={c}" for c in changes))
    assert json.loads(printed.stdout)["probes"][0]["at"] == [0.25, 1]
    material = Material.from_young(lambda x, y: np.where(x < 0.5, 0.25, 1), 0.45)
    right = solve(
        Grid.uniform((24, 12), (2, 1)), material, (0, -1), {"top": "free", "left": "slip"}
    )
    assert_allclose(Solution.load("a.npz").stress(), right.stress(), atol=1e-7)


def test_set_reaches_every_phase_and_keeps_mu(bsr, write):
    path = write("""
        parameters: {stiff: 4}
        grid: {cells: [8, 8]}
        material: {map: x > 0.5, phases: {0: {mu: 1, lam: inf}, 1: {young: 2.5 * stiff, nu: 0}}}
    """)
    found = json.loads(bsr("solve", path, "--json", "--set", "nu=0.25").stdout)
    assert found["mu"] == found["lambda"] == pytest.approx([1, 4])


@pytest.mark.parametrize(
    ("text", "change", "words"),
    [
        (BLOCK, "contrats=1", "--set contrats=1: unknown key 'contrats'; did you mean 'contrast'"),
        (BLOCK, "lam=5", "--set lam=5: lambda: the material is given by young and nu"),
        (BLOCK, "N=[8, 16]", "single value"),
        (BLOCK.replace("reach: 0.5", "x: 1"), "N=8", "is taken"),
        (
            "{grid: {nodes: [[0, 1, 2], [0, 1, 2]]}, material: {mu: 1, lam: 1}}",
            "N=8",
            "by its nodes",
        ),
    ],
)
def test_solve_refuses_a_bad_set(bsr, write, text, change, words):
    assert words in bsr("solve", write(text), "--set", change, status=2).stderr


def test_a_prediction_says_what_it_is_for(bsr, write):
    printed = bsr("run", write(config("smoother: J-IBSR, N: 64, predict: true"))).stdout
    assert "predicted (two-grid)" in printed
    assert "not for what was measured, such as the V-cycle on 5 grids" in printed
    printed = bsr("run", write(config("N: 16, levels: 3, predict: true, schur_tol: 0"))).stdout
    assert "predicted (V-cycle on 3 grids)" in printed
    assert "not for what" not in printed


def test_a_table_says_when_the_sweeps_were_ended_early(bsr, write):
    sweep = (
        "smoother: Q-IBSR, cycle: two-grid, gamma: 1, walls: mirrored, N: 32, schur_sweeps: [3, 20]"
    )
    assert "schur_tol ended the Schur sweeps early" in bsr("run", write(config(sweep))).stdout
    assert "early" not in bsr("run", "config.yaml", "--set", "schur_tol=0").stdout


def test_a_title_does_not_outlive_the_settings_that_it_names(bsr, root):
    only = ("run", root / "configs" / "tables.yaml", "--only")
    bsr(*only, "table-4", "--set", "backend=sparse", "--set", "N=16", "--set", "nu=0.3", status=1)
    for name in ("table-4.md", "table-4.tex", "report.html"):
        text = Path("results/tables", name).read_text(encoding="utf-8")
        assert "table-4 with backend=sparse, N=16, nu=0.3" in text
        assert "(1, 0.45)" not in text
    unchanged = bsr(*only, "table-1", "--set", "N=16", "--set", "gamma=[1, 2, 3, 4]")
    assert "Table 1." in unchanged.stdout


def test_the_papers_rows_hold_only_its_own_numbers_and_a_swap_is_not_met(bsr, root):
    path, tables = root / "configs" / "tables.yaml", Path("fresh")
    with_paper = {e.name for e in read_config(path).experiments if e.labels.reference == "paper"}
    assert with_paper == {"optimal-damping", *(f"table-{number}" for number in range(1, 6))}
    bsr("run", path, "--only", "table-4", "--only", "table-5", "--out", tables)
    for name in ("table-4.md", "table-5.md"):
        assert "| paper " in (tables / name).read_text(encoding="utf-8")
    last = [row["verdict"] for row in load_results(tables) if row["experiment"] == "table-5"][-4:]
    assert last == ["met", "met", "known difference", "known difference"]
    assert "(±0.006)" in (tables / "table-5.md").read_text(encoding="utf-8")


def test_a_method_takes_what_a_config_does():
    assert Method(smoother="V-IBSR") == Method(gamma=2) == Method(cycle="v(1, 1)") == Method()
    assert Method(smoother="q_bsr", cycle="W(2,0)") == Method(
        smoother="mass", schur="exact", cycle="W", pre=2, post=0
    )
    assert Method(gamma=3).gamma == 3
    for clash in ({"gamma": 4, "pre": 1}, {"smoother": "V-BSR", "schur": "jacobi"}):
        with pytest.raises(InputError, match="clashes"):
            Method(**clash)
    with pytest.raises(InputError, match="did you mean 'smoother'"):
        Method(smother="mass")


def test_two_configs_of_one_name_keep_each_others_results(bsr, write):
    for folder in ("one", "two"):
        Path(folder).mkdir()
        bsr("run", write(config("N: 8", folder), f"{folder}/study.yaml"))
    assert [row["experiment"] for row in load_results("results/study")] == ["one", "two"]
    write(config("N: 12", "one"), "two/study.yaml")
    assert "choose a folder with --out" in bsr("run", "two/study.yaml", status=2).stderr
    assert load_results("results/study")[0]["N"] == 8
    shutil.rmtree("one")
    bsr("run", "two/study.yaml")
    assert [row["N"] for row in load_results("results/study")] == [12]


def test_a_folder_of_format_1_loads_compares_both_ways_and_takes_more(bsr, write, root):
    kept = root / "tests" / "data" / "format-1"
    shutil.copytree(kept / "results", "old")
    before = load_results("old")
    assert {row["relaxation"] for row in before} == {"braess-sarazin"}
    command = ("run", kept / "config.yaml", "--out")
    bsr(*command, "fresh")
    bsr("compare", "fresh", "old")
    bsr(*command, "fresh", "--only", "cycles", "--set", "sides=[fixed, slip]")
    assert "4 differences" in bsr("compare", "old", "fresh", status=1).stdout

    run("old", N=8, relaxation="uzawa")
    assert load_results("old")[:-1] == before
    page = Path("old/report.html").read_text(encoding="utf-8")
    assert "0.3991" in page
    assert "data:image/png" in page
    write("mine", "old/cycles.cases.csv")
    assert "not from bsr" in bsr(*command, "old", status=2).stderr


def test_work_has_one_unit_whether_the_material_varies_or_not(write):
    path = write(BLOCK, "block.yaml")
    same, nearly = run(
        problem=path, contrast=[1, 1.001], krylov="fgmres", max_cycles=2, schur_tol=0
    )
    assert same["work"] < nearly["work"] < 27 / 19 * same["work"]


def test_a_table_says_what_else_differs_and_what_was_solved_directly(bsr, write, caplog):
    write(BLOCK, "block.yaml")
    sweep = "problem: block.yaml, contrast: [1, 5], method: best, N: 32, sigma: 1"
    printed = bsr("run", write(config(sweep))).stdout
    assert "Solved directly, and not by cycles (contrast = 5)" in printed
    assert "method = best" in printed
    assert "also differ in schur tol, coarsest, krylov" in printed
    assert "sigma is ignored by every relaxation here" in caplog.text
