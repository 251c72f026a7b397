"""Measure the runner's own time and memory a case, at 1,000 and at 10,000 cases."""

import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import report, timed

from bsr_cli.config.experiment import read_config
from bsr_cli.experiments import computing
from bsr_cli.experiments.executors import Workers
from bsr_cli.experiments.runner import Run

CONFIG = """
experiments:
  - {{name: sweep, kind: multigrid, N: 8, gamma: [1, 2], seed: {{from: 1, to: {seeds}, step: 1}}}}
"""
COUNTS = (1_000, 10_000)


def no_work(case):
    """Stand in for the solver, so that only the runner is measured."""
    residuals = [0.1**k for k in range(11)]
    return "converged", {"omega": 1.0, "factor": 0.1, "cycles": 10, "residuals": residuals}


def run(cases):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sweep.yaml")
        path.write_text(CONFIG.format(seeds=cases // 2))
        job = Run(read_config(path, check=computing.check_case), Path(folder, "out"))
        assert len(list(job.compute(Workers()))) == cases
        job.publish(Workers())


def cost_a_case(cases):
    """Return the milliseconds and kilobytes a case, beyond those of a run of four cases."""
    computing.COMPUTE["multigrid"] = no_work
    run(4)
    fixed_seconds, _ = timed(lambda: run(4))
    fixed_memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds, _ = timed(lambda: run(cases))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1e3 * (seconds - fixed_seconds) / cases, (memory - fixed_memory) / cases


def main():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh_processes:
        costs = np.array([list(fresh_processes.map(cost_a_case, COUNTS)) for _ in range(3)])
    rows = [
        [f"{n:,}", *(f"{c:.2f}" for c in cost)]
        for n, cost in zip(COUNTS, np.median(costs, axis=0), strict=True)
    ]
    rows.append(["ratio", *(f"{r:.2f}" for r in np.median(costs[:, 1] / costs[:, 0], axis=0))])
    report("runner", "The runner's cost a case", ["cases", "milliseconds", "kilobytes"], rows)


if __name__ == "__main__":
    main()
