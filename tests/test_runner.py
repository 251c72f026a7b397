"""Test what `bsr run` and `bsr compare` compute, keep and report."""

import errno
import json
import os
import socket
from pathlib import Path

import pytest

from bsr_cli.experiments import computing, store

TWO = """
    defaults: {kind: multigrid, N: 8, backend: sparse, plot: false}
    experiments:
      - {name: first, gamma: [1, 2]}
      - {name: second, smoother: mass}
"""
ONE = "experiments: [{name: a, kind: multigrid, N: 8, backend: sparse, %s}]"
OUT = Path("results", "config")


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_config_with_no_layout_gets_a_table_a_plot_and_a_page(bsr, write, cases_in):
    run = bsr("run", write(ONE % "gamma: [1, 2]"))
    assert {path.name for path in OUT.glob("*.*")} == {
        *(f"a.{ending}" for ending in ("md", "csv", "cases.csv", "tex", "png", "pdf")),
        *("results.json", "provenance.json", "report.html", ".cases"),
    }
    for case in cases_in(OUT):
        values = case["values"]
        assert (case["experiment"], case["kind"], case["status"]) == ("a", "multigrid", "converged")
        assert values["factor"] == pytest.approx(values["residuals"][-1] ** (1 / values["cycles"]))
        assert f"{values['factor']:.3f}" in run.stdout
    assert "\r" not in run.stderr  # no progress bar off a terminal


def test_a_second_run_computes_only_what_is_new(bsr, write, monkeypatch):
    config = write(TWO)
    assert "3 distinct cases to compute, 0 stored" in bsr("run", config).stderr
    before = snapshot(OUT)
    assert "0 distinct cases to compute, 3 stored" in bsr("run", config).stderr
    assert snapshot(OUT) == before
    assert (
        "3 distinct cases to compute, 3 stored" in bsr("run", config, "--set", "N=[8, 12]").stderr
    )
    assert "3 distinct cases to compute, 0 stored" in bsr("run", config, "--force").stderr
    for path in (OUT / ".cases").glob("*.json"):
        path.write_text("{")
    assert "3 distinct cases to compute, 0 stored" in bsr("run", config).stderr
    monkeypatch.setattr(store, "code_fingerprint", lambda: "edited")
    assert "3 distinct cases to compute, 0 stored" in bsr("run", config).stderr


def test_a_dry_run_counts_and_writes_nothing(bsr, write):
    printed = bsr("run", write(TWO), "--dry-run", "--set", "N=[8, 100000]").stdout
    assert "6 cases" in printed
    assert float(printed.split("about ")[1].split()[0].replace(",", "")) > 1000
    assert not Path("results").exists()


@pytest.mark.parametrize("mistake", ["gama=1", "nu=0.6", "N"])
def test_a_mistake_gets_one_line_and_leaves_the_results_alone(bsr, write, mistake):
    bsr("run", write(TWO))
    before = snapshot(OUT)
    run = bsr("run", "config.yaml", "--set", mistake, status=2)
    assert run.stderr.startswith(f"Error: --set {mistake}: ")
    assert run.output.count("\n") == 1
    assert snapshot(OUT) == before


def test_only_keeps_the_other_experiments_and_foreign_files_stay(bsr, write, cases_in):
    bsr("run", write(TWO))
    (OUT / "notes.md").write_text("mine")
    bsr("run", "config.yaml", "--only", "first", "--set", "N=12")
    found = [(case["experiment"], case["parameters"]["N"]) for case in cases_in(OUT)]
    assert found == [("first", 12), ("first", 12), ("second", 8)]
    assert "second" in (OUT / "report.html").read_text(encoding="utf-8")
    bsr("run", write(TWO.replace("second", "renamed")))
    assert sorted(path.name for path in OUT.glob("*.md")) == ["first.md", "notes.md", "renamed.md"]
    assert "did you mean 'first'" in bsr("run", "config.yaml", "--only", "frist", status=2).stderr


@pytest.mark.parametrize("name", ["results.json", "provenance.json", "report.html", "first.md"])
def test_a_foreign_file_is_not_overwritten(bsr, write, name):
    mine = write('{"mine": 1}', name)
    assert "not from bsr" in bsr("run", write(TWO), "--out", ".", status=2).stderr
    assert mine.read_text() == '{"mine": 1}'


def test_an_order_is_not_expected_of_the_coarsest_grid(bsr, write):
    config = "experiments: [{name: a, kind: accuracy, N: %s, expect: {order_u: 2, tolerance: 0.1}}]"
    assert "1 of 1" in bsr("run", write(config % "[16, 32]")).stdout
    assert "0 of 1" in bsr("run", write(config % "16"), status=1).stdout


def test_a_failing_case_is_reported_and_does_not_stop_the_others(bsr, write, cases_in):
    run = bsr("run", write(TWO), "--only", "second", "--set", "N=[1000000, 8]", status=1)
    assert "FAILED: second, N = 1000000: a grid of" in run.stderr
    assert [case["status"] for case in cases_in(OUT)] == ["failed", "converged"]


def test_divergence_is_a_result_and_never_looks_like_a_count(bsr, write, cases_in):
    run = bsr("run", write(ONE % "omega: [3, 1e200]"))
    assert [case["status"] for case in cases_in(OUT)] == ["diverged", "diverged"]
    assert (OUT / "a.csv").read_text().splitlines()[1].endswith("(diverged),diverged")
    assert "2 cases diverged" in run.stdout


@pytest.mark.parametrize(
    ("expect", "status", "words"),
    [
        ("{factor: 0.28}", 0, "1 of 1 expected values met"),
        ("{factor: 0.282}", 1, "MISSED"),
        ("{factor: 0.282, tolerance: 0.003}", 0, "1 of 1"),
        ("{factor: {max: 0.2}}", 1, "MISSED"),
        ("{factor: 0.82, known_difference: {computed: 0.28, reason: a misprint}}", 0, "a misprint"),
        ("{factor: 0.82, known_difference: {computed: 0.3, reason: a misprint}}", 1, "MISSED"),
    ],
)
def test_expected_values_decide_the_exit_status(bsr, write, expect, status, words):
    config = write(f"experiments: [{{name: a, kind: lfa, gamma: 1, plot: no, expect: {expect}}}]")
    assert words in bsr("run", config, status=status).stdout


@pytest.mark.parametrize("failing_write", range(1, 13))
def test_after_a_failed_write_nothing_is_half_written_and_the_next_run_completes(
    bsr, write, monkeypatch, cases_in, failing_write
):
    writes = iter(range(1, 100))

    def full_disk(descriptor):
        if next(writes) == failing_write:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        assert "No space left" in bsr("run", write(TWO), status=1).stderr
    assert not list(OUT.rglob("*.tmp"))
    stored = min(max(failing_write - 2, 0), 3)
    assert f"{stored} stored" in bsr("run", "config.yaml").stderr
    assert len(cases_in(OUT)) == 3


def test_ctrl_c_keeps_the_finished_cases(bsr, write, monkeypatch):
    def interrupted(case):
        if case.parameters["smoother"] == "mass":
            raise KeyboardInterrupt
        return computing.compute_multigrid(case)

    with monkeypatch.context() as patch:
        patch.setitem(computing.COMPUTE, "multigrid", interrupted)
        bsr("run", write(TWO), status=130)
    assert "1 distinct case to compute, 2 stored" in bsr("run", "config.yaml").stderr


def test_provenance_has_the_settings_and_nothing_of_the_machines_names(bsr, write, tmp_path):
    bsr("run", write(TWO), "--set", "seed=[3, 4]")
    first = json.loads((OUT / "provenance.json").read_bytes())["experiments"]["first"]
    settings = first["settings"]
    assert (first["seeds"], settings["gamma"], settings["walls"]) == ([3, 4], [1, 2], "truncated")
    assert {"numpy", "numba", "bsr"} <= set(first["versions"])
    assert {"commit", "processor"} <= set(first)
    for content in snapshot(OUT).values():
        assert str(tmp_path).encode() not in content
        assert f'"{socket.gethostname()}"'.encode() not in content


def test_compare_finds_changed_values_statuses_and_missing_cases(bsr, write, cases_in):
    bsr("run", write(TWO))

    def compared(change, *options, status=1):
        cases = cases_in(OUT)
        change(cases)
        write(json.dumps({"format": 1, "cases": cases}), "results.json")
        return bsr("compare", OUT, ".", *options, status=status).stdout

    def nudge(cases):
        cases[0]["values"]["factor"] *= 1.01

    assert "No differences in 3 cases" in compared(list.reverse, status=0)
    assert "first, gamma = 1, post = 0: factor was" in compared(nudge)
    compared(nudge, "--rtol", "0.02", status=0)
    assert "second: only in the old" in compared(list.pop)
    assert "was converged, is diverged" in compared(
        lambda cases: cases[0].update(status="diverged")
    )
    assert "cannot be read" in bsr("compare", OUT, "nowhere", status=2).stderr
