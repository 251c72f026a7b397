"""bsr as a guest: in threads, in containers and batch jobs, in a pickle, and while it is edited."""

import copy
import inspect
import json
import os
import pickle
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bsr_cli
from bsr_cli import Grid, Material, Method, Solver
from bsr_cli.support import machine

LIMITS = [name for name in os.environ if name.endswith("_NUM_THREADS") or name.startswith("SLURM")]
ANALYSIS = {"experiments": [{"name": "a", "kind": "lfa", "gamma": 2, "plot": False}]}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def python(tmp_path):
    """Run a script in a new process, in which `first` is the sitecustomize."""

    def run(script, first="", without=(), **variables):
        (tmp_path / "sitecustomize.py").write_text(textwrap.dedent(first))
        environment = {k: v for k, v in os.environ.items() if k not in without} | variables
        environment["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])
        command = [sys.executable, "-c", textwrap.dedent(script)]
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            encoding="utf-8",
            timeout=240,
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture
def clone(tmp_path):
    """A copy of the package, which the scripts import in place of the installed one."""
    package, ignore = Path(bsr_cli.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(package, tmp_path / "bsr_cli", ignore=ignore)


DOUBLE_THE_FACTORS = """
    with open("bsr_cli/lfa/analysis.py", "a") as file:
        print("usual = FourierAnalysis.factor", file=file)
        print("FourierAnalysis.factor = lambda *given: 2 * usual(*given)", file=file)
"""
RUN = f"""
    import bsr_cli
    print(round(bsr_cli.run({ANALYSIS}, "out")[0]["factor"], 3))
"""


def test_the_old_codes_value_is_not_stored_as_the_edited_codes(python, clone):
    edited = python("    from bsr_cli import FourierAnalysis" + DOUBLE_THE_FACTORS + RUN)
    assert (edited.stdout, python(RUN).stdout) == ("0.096\n", "0.192\n")
    assert "Restart Python" in edited.stderr


def test_reloaded_code_is_not_served_the_old_codes_value(python, clone, tmp_path):
    reload = """
    import importlib, sys
    for name in ("lfa.analysis", "experiments.computing", "experiments.worker"):
        importlib.reload(sys.modules["bsr_cli." + name])
    """
    assert python(RUN + DOUBLE_THE_FACTORS + reload + RUN).stdout.split() == ["0.096", "0.192"]
    provenance = json.loads((tmp_path / "out" / "provenance.json").read_bytes())
    assert provenance["experiments"]["a"]["code"] is None


@pytest.mark.parametrize(("edited", "stored"), [("analysis", 2), ("tuning", 1)])
def test_an_edit_during_a_run_spoils_only_what_is_imported_after_it(
    python, clone, tmp_path, edited, stored
):
    config = copy.deepcopy(ANALYSIS)
    config["experiments"][0] |= {"optimize": ["none", "smoothing"], "tune": "dampings"}
    python(f"""
        import bsr_cli
        usual = bsr_cli.FourierAnalysis.factor
        def factor(self):
            with open("bsr_cli/lfa/{edited}.py", "a") as file:
                print("# edited", file=file)
            return usual(self)
        bsr_cli.FourierAnalysis.factor = factor
        bsr_cli.run({config}, "out")
    """)
    assert len(list(tmp_path.glob("out/.cases/*-*.json"))) == stored


ADD = """
    import numpy as np
    from bsr_cli.kernels import algebra
    out = np.ones((1, 1, 1))
    algebra.add_multiples((0, 0), out, np.array([2.0]), (out.copy(),))
    print(out.item(), len(algebra.add_multiples.stats.cache_hits))
"""


def test_an_old_kernel_is_not_cached_as_the_edited_one(python, clone):
    edit = """
    from pathlib import Path
    from bsr_cli.kernels import algebra
    path = Path(algebra.__file__)
    path.write_text(path.read_text().replace("i], factors[k]", "i], 10 * factors[k]"))
    """
    assert (python(edit + ADD).stdout, python(ADD).stdout) == ("3.0 0\n", "21.0 0\n")


def test_two_environments_of_one_clone_each_keep_their_kernels(python, clone):
    other = "import sys; sys.implementation.cache_tag += '-other'"
    hits = [python(ADD, first, ["NUMBA_CACHE_DIR"]).stdout for first in ("", other, "", other)]
    assert [printed.split()[1] for printed in hits] == ["0", "0", "1", "1"]


def test_figures_from_several_threads_leave_no_trace_and_swallow_no_warning(python):
    python("""
        import warnings
        from concurrent.futures import ThreadPoolExecutor, wait
        import matplotlib
        from bsr_cli import Grid, Material, solve
        solution = solve(Grid.uniform((8, 8)), Material(1, 1), (0, 1))
        solution.save("alone.png")
        warnings.simplefilter("always")
        shown, given = [], 0
        warnings.showwarning = lambda *arguments: shown.append(arguments)
        before = matplotlib.rcParams.copy(), warnings.filters.copy()
        with ThreadPoolExecutor(4) as pool:
            saves = [pool.submit(solution.save, f"{number}.png") for number in range(4)]
            while wait(saves, 0.01).not_done:
                warnings.warn("the user's own")
                given += 1
        assert [save.result() for save in saves] == [None] * 4
        assert (matplotlib.rcParams.copy(), warnings.filters) == before
        assert len(shown) == given > 0
        assert len({open(f"{name}.png", "rb").read() for name in ("alone", 0, 1, 2, 3)}) == 1
    """)


@linux_only
@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "NSLOTS"])
def test_a_limit_of_one_thread_holds_for_the_whole_command(python, write, variable):
    write("{grid: {cells: [256, 256]}, material: {mu: 1, lam: 1}, force: [y, 0]}")
    script = """
        import os, tqdm
        from bsr_cli.cli.main import main
        tqdm.tqdm.monitor_interval = 0  # the progress bar's thread only sleeps
        main(["solve", "config.yaml", "--set", "backend=compiled"], standalone_mode=False)
        print(len(os.listdir("/proc/self/task")))
    """
    assert python(script, without=LIMITS, **{variable: "1"}).stdout.split()[-1] == "1"


def test_a_batch_jobs_memory_counts(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    with pytest.raises(bsr_cli.InputError, match="GiB of memory"):
        Solver(Grid.uniform((2048, 2048)), Material(1, 1))
    assert machine.available_bytes() <= 200 * 2**20


def test_it_runs_for_a_user_without_a_home(python, tmp_path, tmp_path_factory):
    no_entry = """
        import pwd
        def unknown(_):
            raise KeyError
        pwd.getpwuid = pwd.getpwnam = unknown
    """
    script = """
        from bsr_cli import Grid, Material, solve
        solve(Grid.uniform((16, 16)), Material(1, 1), (0, 1)).save("a.png")
    """
    homes = [name for name in os.environ if name.startswith(("HOME", "XDG_", "NUMBA_CACHE"))]
    # An older matplotlib cannot itself be imported without a folder of its own.
    needed = {"MPLCONFIGDIR": str(tmp_path_factory.mktemp("matplotlib"))}
    python(script, no_entry, homes, **(needed if matplotlib.__version_info__ < (3, 11) else {}))
    assert {path.name for path in tmp_path.iterdir()} <= {
        "a.png",
        "sitecustomize.py",
        "__pycache__",
    }
    assert (tmp_path / "a.png").exists()


def test_a_progress_bar_leaves_multiprocessing_alone(python):
    script = """
        import multiprocessing
        from bsr_cli.cli.terminal import progress_bar
        progress_bar().close()
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert python(script).stdout == "None\n"


def test_children_may_print_as_they_start(python, write, cases_in, tmp_path):
    write("experiments: [{name: a, kind: lfa, gamma: [1, 2], plot: false}]")
    script = "from bsr_cli.cli.main import main; main('run config.yaml -j 2 --out out'.split())"
    done = python(script, "print('Welcome', flush=True); print('to the', end=' ')")
    assert [case["status"] for case in cases_in(tmp_path / "out")] == ["computed"] * 2
    assert (done.stdout.count("Welcome"), "Welcome" in done.stderr) == (1, True)


@pytest.mark.parametrize("error", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_disk_that_refuses_locks_gets_a_warning_and_its_results(python, tmp_path, error):
    refusal = f"""
        import errno, fcntl
        def refuse(*_):
            raise OSError(errno.{error}, "no locks here")
        fcntl.flock = refuse
    """
    (tmp_path / "out" / ".cases").mkdir(parents=True)
    (tmp_path / "out" / ".cases" / "lock").write_text(f"{os.getpid()}\n")  # from another machine
    done = python(RUN, refusal)
    assert (done.stdout, "cannot be locked" in done.stderr) == ("0.096\n", True)


@linux_only
@pytest.mark.parametrize("way", ["into", "out of"])
def test_a_solver_that_is_dropped_in_another_thread_gives_its_memory_back(python, way):
    script = f"""
        import psutil, threading
        from bsr_cli import Grid, Material, Method, Solver
        def make():
            held.append(Solver(Grid.uniform((48, 48)), Material(1, 1), Method(coarsest=48)))
            held[-1].solve((0, 1))
        def elsewhere(function):
            thread = threading.Thread(target=function)
            thread.start()
            thread.join()
        held, sizes = [], []
        for _ in range(12):
            elsewhere(make) if {way == "out of"} else make()
            elsewhere(held.clear) if {way == "into"} else held.clear()
            sizes.append(psutil.Process().memory_info().rss / 2**20)
        elsewhere(make)  # and one is still there at the end
        print(min(sizes[-3:]) - max(sizes[:3]))
    """
    assert float(python(script, MALLOC_MMAP_THRESHOLD_="65536").stdout) < 8  # MiB; one has 10


def young(x, y):
    return 1 + x


@pytest.mark.parametrize("twin", [lambda thing: pickle.loads(pickle.dumps(thing)), copy.deepcopy])
def test_all_that_is_public_survives_a_pickle(twin):
    grid, material = Grid.uniform((48, 48)), Material.from_young(young, 0.3)
    solver = Solver(twin(grid), twin(material), twin(Method(backend="sparse", krylov="fgmres")))
    solution, system = (
        solver.solve((0, 1), {"top": "free"}),
        solver.assemble((0, 1), {"top": "free"}),
    )
    assert_array_equal(twin(solver).solve((0, 1), {"top": "free"}).p, twin(solution).p)
    cycle = solver.aspreconditioner()
    assert_array_equal(twin(cycle) @ twin(system).rhs, cycle @ system.rhs)


def test_help_and_mypy_know_the_keywords_of_a_method(python, write, root):
    keywords = inspect.signature(Method).parameters
    assert set(keywords) == {*vars(Method()), "gamma"}
    assert (keywords["pre"].annotation, keywords["pre"].default) == (int, 1)
    assert np.all([each.annotation is not inspect.Parameter.empty for each in keywords.values()])
    write("from bsr_cli.method.method import Method\nMethod(pre='2', smother='mass')", "use.py")
    options = ["--follow-imports=silent", "--no-site-packages", "use.py"]  # NumPy's types are slow
    said = python(f"from mypy import api; print(api.run({options})[0])", MYPYPATH=str(root)).stdout
    assert 'did you mean "smoother"' in said
    assert 'expected "int"' in said
