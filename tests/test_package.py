"""The package as a whole: its imports, its public face, its start-up and its stored formats."""

import ast
import inspect
import os
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import bsr_cli
from bsr_cli.cli.main import main

LAYERS = {
    "support": 0,
    "model": 1,
    "kernels": 1,
    "loads": 2,
    "method": 2,
    "report": 2,
    "mac": 3,
    "lfa": 5,
    "config": 3,
    "multigrid": 4,
    "solution": 4,
    "results": 4,
    "solver": 5,
    "presentation": 5,
    "experiments": 6,
    "cli": 7,
}
ONLY_IN = {
    "click": "cli",
    "tqdm": "cli",
    "numba": "kernels",
    "matplotlib": "report",
    "pydantic": "config",
}


def imports_by_module(root):
    for path in root.glob("bsr_cli/*/**/*.py"):
        imported = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        yield ".".join(path.relative_to(root).with_suffix("").parts), imported


def test_imports_run_one_way(root):
    graph = dict(imports_by_module(root))
    assert {module.split(".")[1] for module in graph} == set(LAYERS)
    TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, imported in graph.items():
        own = module.split(".")[1]
        for package, folder, *_ in (f"{name}.".split(".") for name in imported):
            assert ONLY_IN.get(package, own) == own, f"{module} imports {package}"
            if package == "bsr_cli" and folder in LAYERS:
                assert folder == own or LAYERS[folder] < LAYERS[own], f"{module} imports {folder}"


@pytest.mark.parametrize("name", bsr_cli.__all__)
def test_every_public_name_has_a_docstring(name):
    thing = getattr(bsr_cli, name)
    members = [getattr(thing, key) for key in vars(thing) if not key.startswith("_")]
    for each in [thing, *(m for m in members if inspect.isroutine(m) or isinstance(m, property))]:
        assert each.__doc__, each


@pytest.mark.parametrize("command", [[], *([name] for name in main.commands)], ids=str)
def test_every_help_has_an_example(bsr, command):
    assert " ".join(["  bsr", *command]) in bsr(*command, "--help").stdout.split("Example")[1]


def test_version(bsr):
    assert bsr_cli.__version__ in bsr("--version").stdout


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", {"numpy", "pydantic"}),
        ("lfa --smoother vanka", {"numba", "matplotlib", "scipy", "pydantic"}),
    ],
)
def test_quick_commands_import_nothing_slow(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "bsr_cli", *arguments.split()]
    log = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "click" in imported
    assert not imported & unwanted


def test_it_runs_with_no_display_and_no_greek(write, tmp_path):
    config = write("experiments: [{name: ν, kind: lfa, ν: [0.3, 0.5], γ: [1, 2]}]")
    plain = {"LANG": "C", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    environment = {key: value for key, value in os.environ.items() if key != "DISPLAY"} | plain
    for arguments in (["run", config], ["lfa", "--smoother", "mass"]):
        command = [sys.executable, "-m", "bsr_cli", *arguments]
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        assert "gamma" in run.stdout.decode("ascii")


def test_init_writes_the_configs_and_keeps_the_users(bsr, root):
    bsr("init", "study")
    assert {p.name for p in Path("study/configs").iterdir()} == {
        p.name for p in (root / "configs").iterdir()
    }
    Path("study/configs/tables.yaml").write_text("mine")
    bsr("init", "study")
    assert Path("study/configs/tables.yaml").read_text() == "mine"


def test_a_config_and_a_result_folder_of_format_1(bsr, root, cases_in):
    kept = root / "tests" / "data" / "format-1"
    bsr("run", kept / "config.yaml", "--out", "fresh")
    bsr("compare", kept / "results", "fresh")
    shutil.copytree(kept / "results", "old")
    bsr("run", kept / "config.yaml", "--out", "old", "--only", "analysis")
    assert len(cases_in("old")) == len(cases_in("fresh"))


def test_a_problem_and_a_solution_of_format_2(bsr, root):
    kept = root / "tests" / "data" / "format-2"
    bsr("solve", kept / "problem.yaml", "--out", "fresh.npz")
    old, new = map(bsr_cli.Solution.load, (kept / "solution.npz", "fresh.npz"))
    assert old.material == new.material
    assert_allclose(old.reaction("bottom"), new.reaction("bottom"))
    old.save("again.npz")
    for stress in (old.stress(), bsr_cli.Solution.load("again.npz").stress()):  # as bsr 1.1 had it
        assert_allclose(stress[0, 1, 1:5, 1], [181.743953, 174.540271, -140.851344, -137.337880])
        assert_allclose(abs(stress).sum(), 124569.5795)


def test_a_problem_and_a_solution_of_format_1(bsr, root):
    kept = root / "tests" / "data" / "format-1"
    bsr("solve", kept / "problem.yaml", "--out", "fresh.npz")
    old, new = map(bsr_cli.Solution.load, (kept / "solution.npz", "fresh.npz"))
    assert (old.grid.cells, old.material, old.status) == (new.grid.cells, new.material, "converged")
    for was, now in zip([*old.displacement, old.p], [*new.displacement, new.p], strict=True):
        assert_allclose(was, now, atol=1e-6 * abs(now).max())
    inner = (..., slice(1, -1), slice(1, -1))  # the file lacks the shear on its walls
    assert_allclose(old.stress()[inner], new.stress()[inner], atol=1e-6 * abs(new.stress()).max())
    assert_allclose(old.at([0.1, 0.5]), new.at([0.1, 0.5]), rtol=1e-6)
    for ending in ("npz", "vtr", "png"):
        old.save(f"again.{ending}")
    assert_allclose(bsr_cli.Solution.load("again.npz").stress(), old.stress())
    with pytest.raises(bsr_cli.InputError, match="solve it again"):
        old.reaction("top")
