"""Timing that survives a noisy machine, and the tables that it ends in."""

import time
from pathlib import Path

import numpy as np
from tabulate import tabulate

from bsr_cli import Material
from bsr_cli.experiments.store import processor
from bsr_cli.loads.manufactured import Manufactured
from bsr_cli.multigrid import resources

resources.COMPILER_SECONDS = 0  # so that the first solve compiles
OUT = Path("results", "benchmarks")
MATERIAL = Material.from_paper(1, 0.4999999)


def load(kind, grid):
    """The manufactured force, or white noise."""
    if kind == "smooth":
        return Manufactured(grid, MATERIAL).force()
    generator = np.random.default_rng(0)
    return [generator.standard_normal(grid.shape(k)) for k in range(grid.dim)]


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def take_turns(functions, rounds):
    """Each function's seconds in each round. Taking turns spreads the noise over all alike."""
    seconds = np.array([[timed(function)[0] for function in functions] for _ in range(rounds)])
    return seconds.T


def ratio(slow, fast):
    return float(np.median(slow / fast))


def report(name, title, header, rows):
    table = tabulate(rows, header, "pipe", disable_numparse=True)
    text = f"**{title}** ({processor()})\n\n{table}\n"
    print(text, flush=True)
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / f"{name}.md").write_text(text, encoding="utf-8")
