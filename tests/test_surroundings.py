"""Containers, notebooks, network disks, and files as they arrive."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import gmres

from bsr_cli import Grid, InputError, Material, Solution, Solver
from bsr_cli.support import machine

CONFIG = "experiments: [{name: a, kind: lfa, gamma: [1, 2]}]"
GIB = 2**30


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("", (), {"available": 500 * GIB}))
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": 64 * GIB,
                "job/memory.stat": f"anon {48 * GIB}\nfile {GIB}",
                "job/cpu.max": "250000 100000",
                "job/step/memory.max": "max",
                "job/step/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/job/step\n2:cpu,cpuacct:/docker/not-visible\n0::/",
            {
                "memory/job/memory.limit_in_bytes": 64 * GIB,
                "memory/job/memory.stat": f"total_cache {GIB}\ntotal_rss {48 * GIB}",
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/cpu.cfs_quota_us": 300000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_the_limits_of_an_enclosing_group_count(control_groups, membership, files):
    control_groups(membership, files)
    assert (machine.available_bytes(), machine._visible_cores.__wrapped__()) == (16 * GIB, 3)


@pytest.mark.parametrize("membership", ["1:cpu:/", "nonsense"])
def test_groups_without_limits_change_nothing(control_groups, membership):
    control_groups(membership, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000})
    assert (machine.available_bytes(), machine._visible_cores.__wrapped__()) == (500 * GIB, 64)


@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "svg"])
def test_plots_need_no_backend_and_leave_the_users_choice(write, tmp_path, backend):
    script = f"""if True:
        import bsr_cli, os
        bsr_cli.run({str(write(CONFIG))!r}, "out")
        import matplotlib
        assert os.environ["MPLBACKEND"] == {backend!r}
        assert {backend!r} != "svg" or matplotlib.get_backend() == "svg"
    """
    environment = os.environ | {"MPLBACKEND": backend}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "out" / "a.png").exists()


def npy():
    np.save(file := io.BytesIO(), np.ones((8, 8)))
    return file.getvalue()


def npz(offset, value):
    """With one byte of the archive's directory changed."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mu.npy", npy())
    data = bytearray(file.getvalue())
    data[data.index(b"PK\x01\x02") + offset] = value
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("mu.npy", npy().replace(b"(8, 8)", b"(8, 8 "), "is not a NumPy file"),
        ("mu.npy", npy().replace(b"'<f8'", b"[1,2]"), "is not a NumPy file"),
        ("mu.npz", npz(8, 1), "is encrypted"),
        ("mu.npz", npz(10, 9), "packed in a way"),
    ],
    ids=["bracket", "type", "encrypted", "deflate64"],
)
def test_an_array_file_that_cannot_be_read_is_named(bsr, write, name, data, cause):
    write(data, name)
    entry = "mu.npz:mu" if name == "mu.npz" else name
    problem = write(f"grid: {{cells: [8, 8]}}\nmaterial: {{mu: '{entry}', lam: 1}}")
    assert cause in bsr("solve", problem, status=2).stderr.split(name, 1)[1]
    with pytest.raises(InputError, match=cause):
        Solution.load(name)


def test_no_damage_to_a_header_gives_a_traceback(bsr, write):
    problem, generator = write("material: {mu: mu.npy, lam: 1}"), np.random.default_rng(0)
    for place in range(80):
        data = bytearray(npy())
        data[place] ^= int(generator.integers(1, 256))
        Path("mu.npy").write_bytes(data[:-8])
        assert "config.yaml:1: " in bsr("solve", problem, status=2).stderr


def test_the_preconditioner_is_linear_over_the_complex_numbers():
    solver = Solver(Grid.uniform((24, 24)), Material(1, 10))
    system, cycle = solver.assemble([lambda x, y: y, 0]), solver.aspreconditioner()
    b = (2 + 3j) * system.rhs
    np.testing.assert_allclose(cycle @ b, (2 + 3j) * (cycle @ system.rhs), atol=1e-12)
    x, failed = gmres(system.matrix, b, M=cycle, rtol=1e-10, maxiter=2)
    assert not failed
    np.testing.assert_allclose(system.matrix @ x, b, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "line"), [(f"```yaml\n{CONFIG}\n```", 1), (f"{CONFIG}\n```", 2), (f"~~~\n{CONFIG}", 1)]
)
def test_a_markdown_fence_is_named(bsr, write, text, line):
    said = bsr("run", write(text), status=2).stderr
    assert f"config.yaml:{line}:" in said
    assert "Markdown fence" in said
