"""Time and memory an unknown as the grid grows, and the compiled cycle against the sparse one."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product

import click
import numpy as np
from common import MATERIAL, load, ratio, report, take_turns, timed
from solvers import repeatable_cycle

from bsr_cli import Grid, Method, solve

GRIDS = [(1024, 1024), (4096, 4096), (8192, 8192), (128, 128, 128), (256, 256, 256)]
SPARSE_GRIDS = [(576, 576), (64, 64, 64)]


@click.command(help=__doc__)
def main():
    rows = []
    for case in [*product(GRIDS, ["compiled"]), *product(SPARSE_GRIDS, ["sparse"])]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
            rows.append(fresh_process.submit(solve_once, *case).result())
    header = ["cells", "million unknowns", "cycles", "seconds", "peak bytes an unknown"]
    report("memory", "One solve in a fresh process, the caller's force included", header, rows)

    small, large = (Grid.uniform((n, n)) for n in (1024, 4096))
    solves = [partial(solve, grid, MATERIAL, load("smooth", grid)) for grid in (small, large)]
    short, long = take_turns(solves, 7)
    cycles = [repeatable_cycle(small, Method(backend=name)) for name in ("sparse", "compiled")]
    rows = [
        [
            "time an unknown, N = 4096 over N = 1024",
            f"{ratio(long / large.unknowns, short / small.unknowns):.2f}",
        ],
        [
            "the paper's V(1,1) cycle at N = 1024, sparse over compiled",
            f"{ratio(*take_turns(cycles, 7)):.1f}",
        ],
    ]
    report("scaling", "Ratios", ["what", "ratio"], rows)


def solve_once(cells, backend):
    warm_up, grid = Grid.uniform([32] * len(cells)), Grid.uniform(cells)
    own = partial(solve, method=replace(Method.best(grid), backend=backend))
    own(warm_up, MATERIAL, load("smooth", warm_up))
    seconds, solution = timed(partial(own, grid, MATERIAL, load("smooth", grid)))
    assert np.isfinite(solution.p).all()
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # Linux counts in KiB
    name = " × ".join(map(str, cells)) + f", {backend}"
    return [
        name,
        f"{grid.unknowns / 1e6:.0f}",
        solution.cycles,
        f"{seconds:.2f}",
        f"{peak / grid.unknowns:.0f}",
    ]


if __name__ == "__main__":
    main()
