"""The kernels as guests: the user's process stays as it was, and no cache can break a solve."""

import errno
import os
import subprocess
import sys
import textwrap
import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bsr_cli
from bsr_cli import Grid, Material, Method, Solver
from bsr_cli.kernels import algebra, cache, compiling
from bsr_cli.method.choice import settings_of
from bsr_cli.multigrid import resources
from bsr_cli.support import threads
from bsr_cli.support.sources import source_digest

SOLVE = """
from bsr_cli import Grid, Material, Method, solve
def solve_once():
    method = Method(backend="compiled")
    force = [lambda x, y: y, 0]
    return solve(Grid.uniform((192, 192)), Material(1, 1), force, method=method).status
"""


def python(script, **environment):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    run = subprocess.run(
        command, env=os.environ | environment, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """An empty one."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return cache.folders()[0]


def add_afresh(real=np.float64):
    """Run a small kernel as a new process would. Returns whether it came from the cache."""
    kernel, out = compiling.kernel(algebra.add_multiples.py_func), np.ones((1, 1, 3), real)
    kernel((0, 0), out, np.array([2.0]), (out.copy(),))
    assert out.tolist() == [[[3, 3, 3]]]
    return bool(kernel.stats.cache_hits)


def test_after_a_solve_the_user_may_compile_choose_a_start_method_and_fork():
    script = """
        import multiprocessing, os, numba, numpy as np, sympy
        from numba.experimental import jitclass
        print(solve_once())
        multiprocessing.set_start_method("spawn")

        @jitclass([("a", numba.float64)])
        class Box:
            def __init__(self):
                self.a = 2.0

        x = sympy.Symbol("x")
        print(numba.njit(sympy.lambdify(x, x + 1))(Box().a), flush=True)

        @numba.njit(parallel=True)
        def total(values):
            found = 0.0
            for i in numba.prange(len(values)):
                found += values[i]
            return found

        if hasattr(os, "fork") and (child := os.fork()) == 0:
            os._exit(total(np.ones(9)) != 9 or solve_once() != "converged")
        print(os.wait()[1] if hasattr(os, "fork") else 0)
    """
    assert python(SOLVE + textwrap.dedent(script)) == ["converged", "3.0", "0"]


def test_the_users_count_of_threads_is_heeded():
    script = """
        import numba
        from bsr_cli.support.threads import thread_count
        print(thread_count())
        numba.set_num_threads(2)
        print(thread_count())
    """
    assert python(script, NUMBA_NUM_THREADS="3") == ["3", "2"]


@pytest.mark.parametrize("before", ["", "solve_once()"])
def test_a_solve_may_outlive_the_main_thread(before):
    script = f"""
        import threading
        {before}
        def later():
            threading.main_thread().join()
            print(solve_once())
        threading.Thread(target=later).start()
    """
    assert python(SOLVE + textwrap.dedent(script)) == ["converged"]


@pytest.mark.parametrize("length", [0, 40, -1])
def test_a_damaged_file_is_compiled_again(cache_folder, length):
    assert [add_afresh(), add_afresh()] == [False, True]
    (file,) = cache_folder.iterdir()
    file.write_bytes(file.read_bytes()[:length])
    assert [add_afresh(), add_afresh()] == [False, True]


def test_a_full_disk_costs_only_the_cache(cache_folder, monkeypatch):
    def fill_up(path, data):
        path.touch()
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert [add_afresh(), add_afresh()] == [False, False]
    assert list(cache_folder.iterdir()) == []


def test_without_any_cache_it_still_runs_and_says_once_that_it_compiles(
    tmp_path, monkeypatch, caplog
):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "folder"))
    compiling._explain_the_pause.cache_clear()
    assert [add_afresh(), add_afresh()] == [False, False]
    assert caplog.text.count("Compiling") == 1


def test_signatures_that_are_compiled_at_the_same_moment_keep_their_own_files(
    cache_folder, monkeypatch
):
    """The second is compiled and saved while the first is about to be."""
    write = cache.write

    def interrupted(*entry):
        monkeypatch.setattr(cache, "write", write)
        add_afresh(np.float32)
        write(*entry)

    monkeypatch.setattr(cache, "write", interrupted)
    add_afresh()
    assert [add_afresh(), add_afresh(np.float32)] == [True, True]


def test_kernels_of_older_versions_are_removed(cache_folder, tmp_path, monkeypatch):
    for name, days in (("bsr-kernels-old", 40), ("bsr-kernels-used", 1), ("users", 40)):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - 86400 * days,) * 2)
    add_afresh()
    assert {path.name for path in tmp_path.iterdir()} == {
        cache_folder.name,
        "bsr-kernels-used",
        "users",
    }

    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(cache, "_BESIDE_THE_CODE", own := tmp_path / "own")
    (own / "bsr-kernels-recent").mkdir(parents=True)
    (own / "passes.relax_0-63.py311.nbi").touch()
    add_afresh()
    assert [path.name for path in own.iterdir()] == [cache_folder.name]


def test_the_source_is_hashed_in_a_zip_too(tmp_path):
    package, digests = Path(bsr_cli.__file__).parent, []
    for edit in ("", "# edited"):
        with zipfile.ZipFile(tmp_path / f"{len(edit)}.zip", "w") as archive:
            for path in package.rglob("*.py"):
                text = path.read_bytes() + edit.encode() * (path.name == "walls.py")
                archive.writestr(path.relative_to(package.parent).as_posix(), text)
        script = f"""
            import sys
            sys.path.insert(0, {archive.filename!r})
            from bsr_cli.support import sources
            assert ".zip" in sources.__file__
            print(sources.source_digest("bsr_cli"), sources.source_digest("bsr_cli.kernels"))
        """
        digests.append(python(script))
    assert digests[0] == [source_digest("bsr_cli"), source_digest("bsr_cli.kernels")]
    assert not set(digests[0]) & set(digests[1])


def test_a_first_small_solve_does_not_even_import_numba(tmp_path):
    script = """
        import sys
        from bsr_cli import Grid, Material, solve
        solution = solve(Grid.uniform((180, 180)), Material(1, 1e6), [lambda x, y: y, 0])
        print(solution.status, "numba" in sys.modules)
    """
    assert python(script, NUMBA_CACHE_DIR=str(tmp_path)) == ["converged", "False"]


def test_a_series_of_small_solves_ends_up_on_the_kernels_even_across_processes(monkeypatch):
    accounts, clock = {}, iter(range(0, 1000, 4))
    monkeypatch.setattr(resources, "COMPILER_SECONDS", 15)
    monkeypatch.setattr(resources, "cache", stand_in := type("Shelf", (), {}))
    stand_in.read, stand_in.write = accounts.get, accounts.__setitem__
    monkeypatch.setattr("bsr_cli.solver.hierarchies.perf_counter", lambda: next(clock))
    solver, levels, answers = Solver(Grid.uniform((32, 32)), Material(1, 1e6)), [], []
    for _ in range(6):
        monkeypatch.setattr(resources, "_spent", {})  # as in a new process
        answers.append(solver.solve([lambda x, y: y, 0]).p)
        levels.append(solver._hierarchies._kept.plan.compiled)
    assert levels == [False] * 4 + [True] * 2
    assert solver.method.backend == "auto"
    np.testing.assert_allclose(answers[0], answers[-1], atol=1e-7)


@pytest.mark.parametrize(
    ("n", "backend", "chosen"),
    [(64, "auto", "sparse"), (1600, "auto", "compiled"), (64, "compiled", "compiled")],
)
def test_only_a_large_solve_or_a_wish_waits_for_the_compiler(
    cache_folder, monkeypatch, n, backend, chosen
):
    monkeypatch.setattr(resources, "COMPILER_SECONDS", 15)
    monkeypatch.setattr(resources, "_spent", {})
    body = bsr_cli.model.body.Body(Grid.uniform((n, n)), 0.1)
    choices = resources.CompileBudget(body, Method(backend=backend)).choices()
    assert settings_of(choices).get("backend", backend) == chosen


def test_experiments_run_on_the_kernels_where_a_solve_would_not_wait(cache_folder, monkeypatch):
    monkeypatch.setattr(resources, "COMPILER_SECONDS", 1e9)
    monkeypatch.setattr(resources, "_spent", {})
    assert Solver(Grid.uniform((16, 16)), Material(1, 1)).solve((0, 1)).method.backend == "sparse"
    sweep = {"N": 16, "method": "best", "backend": ["auto", "compiled", "sparse"]}
    rows = bsr_cli.run({"experiments": [{"name": "a", "kind": "multigrid", **sweep}]})
    assert rows[0]["residuals"] == rows[1]["residuals"] != rows[2]["residuals"]


def test_after_the_command_nothing_is_left_to_compile(bsr, root, tmp_path):
    assert "Ready: 2D" in bsr("compile", "--dim", "2").stderr
    for arguments in (["solve", "pad.yaml"], ["run", "tables.yaml", "--only", "accuracy"]):
        arguments[1] = root / "configs" / arguments[1]
        command = [sys.executable, "-X", "importtime", "-m", "bsr_cli", *arguments]
        log = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
        assert "bsr_cli.kernels.passes" in log
        assert "Compiling" not in log


@pytest.mark.parametrize("count", [1, 2])
def test_parts_side_by_side_heed_the_limit_and_keep_errors_and_context(monkeypatch, count):
    monkeypatch.setattr(threads, "thread_count", lambda: count)
    assert len(set(threads.side_by_side(threading.get_ident, threading.get_ident))) == count
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.side_by_side(int, lambda: 1 / np.zeros(1))
