"""Test real processes: --jobs, a Dask cluster on loopback, and what survives being killed."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

from bsr_cli.experiments import cluster, executors
from bsr_cli.support.machine import cores

SWEEP = """
    defaults: {plot: false, backend: sparse}
    experiments:
      - {name: sweep, kind: multigrid, N: 8, max_cycles: 2, seed: {from: 1, to: 40, step: 1}}
      - {name: own, kind: multigrid, problem: own.yaml, contrast: [2, 3]}
      - {name: cell, kind: stiffness, problem: own.yaml}
      - {name: analysis, kind: lfa, gamma: [1, 2]}
"""
OWN = "{parameters: {contrast: 1}, material: {mu: mu.npy, lam: contrast}}"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# Each of these is what a process runs as it starts.
WITHOUT_BSR = "import sys; sys.modules['bsr_cli'] = None"
ANOTHER_NUMBA = """
import importlib.metadata as packages
packages.version = lambda name, usual=packages.version: usual(name) + "1" * (name == "numba")
"""
SLOWLY = """
import numpy.random, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
usual = numpy.random.default_rng
numpy.random.default_rng = lambda seed=None: time.sleep(0.1) or usual(seed)
"""
SEED_7_KILLS = """
import os, numpy.random
def generator(seed=None, usual=numpy.random.default_rng):
    if seed == 7:
        os.kill(os.{}(), 9)
        os._exit(1)
    return usual(seed)
numpy.random.default_rng = generator
"""


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def start(tmp_path):
    """Start a Python module in a process group of its own, which ends with the test."""
    started = []

    def start_module(*arguments, folder=tmp_path, first="", **variables):
        command, environment = [sys.executable, "-m", *map(str, arguments)], os.environ | variables
        if first:
            (site := tmp_path / f"site-{len(started)}").mkdir()
            (site / "sitecustomize.py").write_text(first)
            environment["PYTHONPATH"] = os.pathsep.join([str(site), *sys.path])
        with (tmp_path / f"{len(started)}.log").open("w") as log:
            options = {"cwd": folder, "env": environment, "stdout": log, "stderr": log}
            process = subprocess.Popen(command, start_new_session=True, **options)
        process.log = Path(log.name)
        started.append(process)
        return process

    yield start_module
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def serial(bsr, write, cases_in):
    write(OWN, "own.yaml")
    np.save("mu.npy", 1 + np.eye(8))
    bsr("run", write(SWEEP), "--out", "serial", "--jobs", 1)
    return cases_in("serial")


@pytest.fixture
def under_way(start, serial):
    """Return a run on two processes that has finished some cases, and its workers."""
    run = start("bsr_cli", "run", "config.yaml", "--jobs", 2, "--out", "out", first=SLOWLY)
    wait_until(lambda: stored_since("out") >= 3)
    return run, psutil.Process(run.pid).children()


@pytest.fixture
def dask(start, tmp_path):
    """Start a scheduler, and workers in a folder without the problem's files."""

    def start_cluster(*workers, scheduler="", nanny="--no-nanny"):
        file = tmp_path / "scheduler.json"
        file.unlink(missing_ok=True)
        options = [*LOOPBACK, "--port", 0, "--scheduler-file", file]
        no_retries = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        head = start("dask", "scheduler", *options, first=scheduler, **no_retries)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        (elsewhere := tmp_path / "elsewhere").mkdir(exist_ok=True)
        options = [address, *LOOPBACK, "--nthreads", 1, nanny]
        started = [start("dask", "worker", *options, folder=elsewhere, first=w) for w in workers]
        wait_until(lambda: all("Registered to" in worker.log.read_text() for worker in started))
        return address, head, started

    return start_cluster


def stored_since(folder, moment=0):
    return sum(path.stat().st_mtime > moment for path in Path(folder).glob(".cases/[0-9a-f]*.json"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_jobs_give_the_serial_results_in_order(bsr, serial, cases_in):
    bsr("run", "config.yaml", "--out", "jobs", "--jobs", 2)
    assert cases_in("jobs") == serial


@pytest.mark.skipif(cores() < 2, reason="needs two cores")
@pytest.mark.parametrize(
    ("options", "limit", "free", "pools"),
    [
        ([], "", 1e12, 1),
        (["--jobs", 1], "", 1e12, 0),
        (["--set", "timed=true"], "", 1e12, 0),
        ([], "1", 1e12, 0),
        ([], "", 1e9, 0),
    ],
)
def test_a_long_run_shares_out_its_work_where_that_does_no_harm(
    bsr, write, monkeypatch, options, limit, free, pools
):
    started, pool = [], executors.Pool
    monkeypatch.setattr(executors, "Pool", lambda count: started.append(count) or pool(count))
    monkeypatch.setattr(executors, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(executors, "_WORTH_SHARING", 0)
    monkeypatch.setattr(executors, "available_bytes", lambda: free)
    monkeypatch.setenv("NUMBA_NUM_THREADS", limit or "2")
    common = "kind: multigrid, N: 8, backend: sparse, seed: [1, 2, 3, 4]"
    config = write(f"experiments: [{{name: a, {common}}}, {{name: b, {common}}}]")
    bsr("run", config, "--out", "out", *options)
    assert started == [2] * pools
    assert [path.name for path in sorted(Path("out").glob("*.png"))] == ["a.png", "b.png"]


def test_children_heed_the_users_limit_on_threads(monkeypatch):
    monkeypatch.setattr("bsr_cli.support.machine._visible_cores", lambda: 8)
    for name, value in (("NUMBA", "1"), ("OMP", "16"), ("MKL", "3")):
        monkeypatch.setenv(f"{name}_NUM_THREADS", value)
    before = dict(os.environ)
    with executors.Pool(2) as pool:
        names = [f"{name}_NUM_THREADS" for name in ("NUMBA", "OMP", "MKL")]
        assert [pool.submit(os.getenv, name).result() for name in names] == ["1", "4", "3"]
        assert os.environ == before


def test_a_scheduler_needs_no_bsr_and_a_worker_may_die(start, dask, serial, cases_in):
    address, _, workers = dask(SLOWLY, SLOWLY, scheduler=WITHOUT_BSR)
    run = start("bsr_cli", "run", "config.yaml", "--out", "dask", "--scheduler", address)
    wait_until(lambda: stored_since("dask") >= 10)
    workers[0].kill()
    assert run.wait(60) == 0, run.log.read_text(encoding="utf-8")
    assert cases_in("dask") == serial


@pytest.mark.parametrize(
    ("victim", "message"), [("scheduler", "scheduler is gone"), ("workers", "has no worker")]
)
def test_a_cluster_that_dies_ends_the_run_and_costs_no_result(
    bsr, start, dask, serial, cases_in, victim, message
):
    address, scheduler, workers = dask(SLOWLY)
    before, began = contents("serial"), time.time()
    for stored in Path("serial").glob(".cases/[0-9a-f]*.json"):
        stored.unlink()
    command = ["run", "config.yaml", "--out", "serial", "--wait", 1, "--scheduler"]
    run = start("bsr_cli", *command, address)
    wait_until(lambda: stored_since("serial", began) >= 3)
    (scheduler if victim == "scheduler" else workers[0]).kill()
    assert run.wait(60) == 1
    said = run.log.read_text(encoding="utf-8")
    assert message in said
    assert "Traceback" not in said
    assert "FAILED" not in said
    assert contents("serial") == before
    finished = stored_since("serial")
    assert f", {finished} stored" in bsr(*command, dask("")[0]).stderr
    assert cases_in("serial") == serial


def test_a_scheduler_that_hangs_ends_the_run(bsr, dask, write, monkeypatch):
    address, scheduler, _ = dask()
    check = cluster.Cluster.check
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 1)
    monkeypatch.setattr(
        cluster.Cluster, "check", lambda self: check(self) or scheduler.send_signal(signal.SIGSTOP)
    )
    config = write("experiments: [{name: a, kind: lfa}]")
    assert "does not answer" in bsr("run", config, "--scheduler", address, status=1).stderr


@pytest.mark.parametrize(("victim", "nanny"), [("getpid", "--no-nanny"), ("getppid", "--nanny")])
def test_a_case_that_kills_its_worker_fails_alone(bsr, dask, serial, cases_in, victim, nanny):
    address, _, _ = dask(SEED_7_KILLS.format(victim), nanny=nanny)
    run = bsr("run", "config.yaml", "--out", "out", "--scheduler", address, status=1)
    assert "FAILED: sweep, seed = 7: its process died" in run.stderr
    changed = [now for now, was in zip(cases_in("out"), serial, strict=True) if now != was]
    assert [(case["status"], case["parameters"]["seed"]) for case in changed] == [("failed", 7)]
    assert "1 distinct case to compute" in bsr("run", "config.yaml", "--out", "out").stderr
    assert cases_in("out") == serial


def test_a_failure_never_replaces_a_result(start, serial, cases_in):
    command = ["bsr_cli", "run", "config.yaml", "--out", "serial", "--force", "--jobs", 2]
    table = Path("serial/sweep.md").read_bytes()
    run = start(*command, first=SEED_7_KILLS.format("getpid"))
    assert run.wait(60) == 1
    assert "The earlier results of 'sweep' stay" in run.log.read_text(encoding="utf-8")
    assert (cases_in("serial"), Path("serial/sweep.md").read_bytes()) == (serial, table)


@pytest.mark.parametrize(
    ("worker", "cause"),
    [(WITHOUT_BSR, "bsr_cli"), (ANOTHER_NUMBA, "another")],
    ids=["none", "other"],
)
def test_a_worker_with_other_packages_ends_the_run_and_lives(bsr, dask, write, worker, cause):
    address, _, workers = dask(worker)
    config = write("experiments: [{name: a, kind: lfa}]")
    said = bsr("run", config, "--out", "out", "--scheduler", address, status=1).stderr
    assert cause in said.split("a Dask worker cannot run the cases: ")[1]
    assert contents("out") == {}
    assert workers[0].poll() is None


@pytest.mark.parametrize(
    ("kill", "number", "status"), [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGKILL, -9)]
)
def test_a_stopped_run_loses_nothing_and_leaves_no_worker(
    bsr, under_way, serial, cases_in, kill, number, status
):
    run, workers = under_way
    kill(run.pid, number)
    assert run.wait(30) == status
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    assert "Traceback" not in run.log.read_text(encoding="utf-8")
    finished = stored_since("out")
    assert f", {finished} stored" in bsr("run", "config.yaml", "--out", "out").stderr
    assert cases_in("out") == serial


def test_workers_share_the_cores_and_a_killed_one_is_replaced(under_way, serial, cases_in):
    run, workers = under_way
    assert sum(int(worker.environ()["NUMBA_NUM_THREADS"]) for worker in workers) <= cores()
    workers[0].kill()
    assert run.wait(60) == 0
    assert cases_in("out") == serial


def test_two_runs_into_one_folder(start, serial, cases_in):
    runs = [
        start("bsr_cli", "run", "config.yaml", "--out", "out", *only)
        for only in ([], ["--only", "sweep"])
    ]
    assert [run.wait(60) for run in runs] == [0, 0]
    assert cases_in("out") == serial


def test_a_plugin_reaches_children_and_a_cluster_without_its_files(bsr, dask, write, cases_in):
    write("WEIGHT = 0.8", "constants.py")
    write(
        """
        import numpy as np
        from constants import WEIGHT

        def mine(level, sigma=0.25):
            n, gain = level.A.shape[0], WEIGHT / level.A.diagonal()
            return lambda r: np.r_[gain * r[:n], sigma * (level.B @ (gain * r[:n]) - r[n:])]
        """,
        "steps.py",
    )
    settings = "relaxation: mine, options: {sigma: [0.2, 0.25]}, N: 8, cycle: W, predict: true"
    config = write(f"experiments: [{{name: a, kind: multigrid, {settings}, plot: false}}]")
    places = {"here": ["--jobs", 1], "jobs": ["--jobs", 2], "dask": ["--scheduler", dask("")[0]]}
    for folder, options in places.items():
        bsr("run", config, "--plugin", "steps.py", "--out", folder, *options)
    assert [case["status"] for case in cases_in("here")] == ["converged"] * 2
    assert cases_in("here") == cases_in("jobs") == cases_in("dask")


def test_a_cluster_gets_one_copy_of_a_problem_and_gives_back_its_warnings(
    bsr, dask, write, monkeypatch
):
    np.savez(write("", "mu.npz"), mu=np.ones((8, 8)), rest=np.zeros(2**17))
    write(
        "{material: {mu: mu.npz, lam: 1}, force: [0, abs(x - 0.5) + abs(y - 0.5) < 0.03]}",
        "own.yaml",
    )
    config = write(SWEEP.replace("contrast: [2, 3]", "seed: [1, 2, 3, 4]"))
    sent, submit = [], distributed.Client.submit

    def counted(client, function, *arguments, **options):
        sent.extend(len(each) for each in arguments if isinstance(each, bytes))
        return submit(client, function, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "submit", counted)
    said = bsr("run", config, "--only", "own", "--scheduler", dask("")[0]).stderr
    assert 1 < sum(sent) / Path("mu.npz").stat().st_size < 1.1
    assert "Warning: own: the grid does not resolve the force" in said
