"""Materials that vary: the iterations on hard cases, and twenty balls against the peers."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click
import numpy as np
import peers
from common import ratio, report, timed
from microstructures import ROWS, problem, rough
from solvers import SETTLE, solve_afresh

from bsr_cli import Grid, Solver
from bsr_cli.loads.problem import read_boundary

SECONDS_A_RACE = 12  # no further round starts after this long
AGREEMENT = 1e-3  # of the strains
# cells, the problem, its contrasts, and the peers; a contrast of 0 stands for pores
RACES = [
    ((1024, 1024), "periodic", (10, 100, 1e3, 0), {"FFT CG": peers.fourier_cg}),
    ((96, 96, 96), "periodic", (10, 100, 1e3, 0), {"FFT CG": peers.fourier_cg}),
    (
        (1024, 1024),
        "walls",
        (10, 100),
        {"PARDISO": peers.pardiso_cholesky, "PyAMG": peers.pyamg_rigid_modes},
    ),
]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["counts", "rough", "peers", "memory"]))
def main(parts):
    if not parts or "memory" in parts:  # first, since a child inherits its parent's peak
        rows = []
        for cells in ((2048, 2048), (160, 160, 160)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
                peak = fresh_process.submit(peak_bytes, cells).result()
                rows.append([" × ".join(map(str, cells)), peak])
        report("material-memory", "Contrast 10", ["cells", "peak bytes an unknown"], rows)
    if not parts or "counts" in parts:
        grids = Grid.uniform((256, 256)), Grid.uniform((64, 64, 64))
        rows = [[name, f"{c:g}", *(counts(g, name, c) for g in grids)] for name, c in ROWS]
        title = "Iterations to convergence; those of aggregation have a star"
        report("material-counts", title, ["problem", "contrast", "256²", "64³"], rows)
    if not parts or "rough" in parts:
        grid, rows = Grid.uniform((96, 96, 96)), []
        plates = dict.fromkeys(["left", "right", "back", "front"], "free")
        plates |= {"bottom": "slip", "top": ("free", -0.01, "free")}
        for name in ("foam", "filled rubber"):
            seconds, found = timed(partial(solve_afresh, grid, rough(name, grid), None, plates))
            rows.append([name, found.cycles, f"{seconds:.1f}"])
        report("material-rough", "96³ between plates", ["map", "iterations", "seconds"], rows)
    if not parts or "peers" in parts:
        rows = [
            race(Grid.uniform(cells), name, contrast, *peer)
            for cells, name, contrasts, rivals in RACES
            for contrast in contrasts
            for peer in rivals.items()
        ]
        header = ["cells", "sides", "contrast", "iterations", "bsr, seconds", "peer", "peer / bsr"]
        report("material-peers", "Twenty balls, set-up included", header, rows)


def counts(grid, name, contrast):
    solution = solve_afresh(grid, *problem(name, contrast, grid))
    return f"{solution.cycles}{'*' * (solution.method.coarsening == 'aggregation')}"


def race(grid, name, contrast, peer_name, peer):
    material, force, boundary = problem(name, contrast, grid)
    force = [
        f(*np.broadcast_arrays(*grid.points(k))) if callable(f) else f for k, f in enumerate(force)
    ]
    system = Solver(grid, material).assemble(force, boundary)
    task = peers.Task(grid, material, force, system, read_boundary(boundary, grid.dim)[0])
    assert task.condensed  # the peers get their matrix for free
    small = Grid.uniform([80 if grid.dim == 2 else 16] * grid.dim)
    solve_afresh(small, *problem(name, contrast, small))  # compiles
    pairs, bound, deadline = [], "", time.monotonic() + SECONDS_A_RACE
    while len(pairs) < 5 and time.monotonic() < deadline:
        time.sleep(SETTLE)
        ours, solution = timed(partial(solve_afresh, grid, material, force, boundary))
        try:
            theirs, x = timed(partial(peer, task))
        except TimeoutError:
            pairs, bound = [(ours, peers.MOST_SECONDS)], "over "
            break
        solid = np.broadcast_to(np.logical_not(solution.material.void), grid.cells)
        for k, (u, right) in enumerate(
            zip(system.fields(x)[0], solution.displacement, strict=True)
        ):
            missed, size = (np.diff(v, axis=k)[solid] for v in (u - right, right))
            assert np.abs(missed).max() <= AGREEMENT * np.abs(size).max() or not size.any(), (
                peer_name
            )
        pairs.append((ours, theirs))
    ours, theirs = np.transpose(pairs)
    row = [" × ".join(map(str, grid.cells)), name, f"{contrast:g}", solution.cycles]
    row += [f"{np.median(ours):.2f}", peer_name, f"{bound}{ratio(theirs, ours):.1f}"]
    click.echo(row, err=True)
    return row


def peak_bytes(cells):
    grid = Grid.uniform(cells)
    solve_afresh(grid, *problem("walls", 10, grid))
    return f"{1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / grid.unknowns:.0f}"


if __name__ == "__main__":
    main()
