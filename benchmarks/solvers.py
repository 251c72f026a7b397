"""`solve` against its peers on the same system, and a cycle against the memory's bandwidth."""

import time
from functools import partial
from importlib.util import find_spec
from itertools import count

import click
import numba
import numpy as np
import peers
from common import MATERIAL, OUT, load, ratio, report, take_turns, timed

from bsr_cli import Grid, Material, Solver, solve
from bsr_cli.loads.problem import read_boundary
from bsr_cli.mac.assembly import split
from bsr_cli.model.body import Body
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.report.chart import Chart, ChartAxis, Curve, Lines
from bsr_cli.report.drawing.plots import draw_chart
from bsr_cli.support.arrays import norm

SIZES = {2: (256, 512, 1024, 2048), 3: (32, 64, 96, 128)}
# name → function, the module it needs, and its largest N by dimension
PEERS = {
    "sine CG": (peers.sine_cg, "scipy", {2: 4096, 3: 256}),
    "fused sine CG": (peers.fused_sine_cg, "scipy", {2: 4096, 3: 256}),
    "PyAMG": (peers.pyamg_fgmres, "pyamg", {2: 2048, 3: 96}),
    "PARDISO": (peers.pardiso, "pypardiso", {2: 1024, 3: 32}),
    "SuperLU": (peers.superlu, "scipy", {2: 256, 3: 16}),
}
SECONDS_A_PEER = 15  # no further round starts after this long
SETTLE = 0.25  # seconds for BLAS threads to stop spinning
_SOLVES = count(1)


@click.command(help=__doc__)
@click.option("--dim", type=click.IntRange(2, 3), default=2, show_default=True)
@click.option("-N", "sizes", type=int, multiple=True, help="Cells an axis; repeatable.")
@click.option("--rounds", default=9, show_default=True)
@click.option("--peer", "names", type=click.Choice(PEERS), multiple=True, help="By default, all.")
def main(dim, sizes, rounds, names):
    sizes = sizes or SIZES[dim]
    small = Grid.uniform([64] * dim)
    first, _ = timed(lambda: solve(small, MATERIAL, load("smooth", small)))
    print(f"The first solve took {first:.1f} s, to compile the kernels or to load them.\n")
    rows, panels = [], []
    for kind in ("smooth", "rough"):
        curves = {name: {} for name in ("bsr", *PEERS)}
        for n in sizes:
            grid = Grid.uniform([n] * dim)
            force = load(kind, grid)
            task = peers.Task(grid, MATERIAL, force, Solver(grid, MATERIAL).assemble(force))
            races = {
                name: race(task, peer, rounds)
                for name, (peer, module, largest) in PEERS.items()
                if n <= largest[dim] and find_spec(module) and name in (names or PEERS)
            }
            curves["bsr"][n] = np.median(np.concatenate([ours for ours, _ in races.values()]))
            for name, (_, theirs) in races.items():
                curves[name][n] = np.median(theirs)
            ratios = [f"{ratio(*races[name][::-1]):.1f}" if name in races else "" for name in PEERS]
            rows.append([kind, n, f"{curves['bsr'][n]:.3f}", *ratios])
        lines = [
            Curve(name, list(times), list(times.values()), colour=number, marker=number)
            for number, (name, times) in enumerate(curves.items())
            if times
        ]
        panels.append(Lines(f"{kind} load", lines))
    title = f"Time to a relative residual of 1e-8 in {dim}D, set-up included"
    header = ["load", "N", "bsr, seconds", *(f"{name} / bsr" for name in PEERS)]
    report(f"solvers-{dim}d", title, header, rows)
    chart = Chart(title, ChartAxis("N", "log"), ChartAxis("seconds", "log"), panels)
    draw_chart([OUT / f"solvers-{dim}d.png"], chart)
    header = ["N", "bsr, seconds", "cosine solve / bsr"]
    report(f"slip-{dim}d", "Slip sides", header, [with_slip(n, dim, rounds) for n in sizes])
    header = ["N", "triad, ms", "cycle, ms", "cycle / triad", "speed-up by 2 threads"]
    report(f"cycle-{dim}d", "The default cycle", header, [cycle_cost(n, dim) for n in sizes])


def with_slip(n, dim, rounds):
    force = load("rough", grid := Grid.uniform([n] * dim))
    system, sides = Solver(grid, MATERIAL).assemble(force, "slip"), read_boundary("slip", dim)[0]
    task = peers.Task(grid, MATERIAL, force, system, sides)
    ours, theirs = race(task, peers.cosine_solve, rounds, "slip")
    return [n, f"{np.median(ours):.3f}", f"{ratio(theirs, ours):.2f}"]


def race(task, peer, rounds, boundary=None):
    """Our seconds and the peer's, round by round. Every answer is checked with the matrix."""
    pairs, deadline = [], time.monotonic() + SECONDS_A_PEER
    own = partial(solve_afresh, task.grid, task.material, task.force, boundary)
    while len(pairs) < rounds and time.monotonic() < deadline:
        time.sleep(SETTLE)
        warm_up(own)
        ours = [timed(own) for _ in range(3)]
        seconds, x = timed(partial(peer, task))
        for answer in (x, task.system.vector(ours[0][1])):
            residual = norm(task.system.rhs - task.system.matrix @ answer) / norm(task.system.rhs)
            assert residual <= peers.TOL, f"{peer.__name__}: residual {residual:.1e}"
        pairs.append((np.median([each for each, _ in ours]), seconds))
    return np.array(pairs).T


def warm_up(function):
    """After a pause, the system may keep both threads on one core for a while."""
    deadline = time.monotonic() + SETTLE
    while time.monotonic() < deadline:
        function()


def solve_afresh(grid, material, *loads):
    """Each solve has a new material, too near the given one to change the answer."""
    if material.is_uniform:
        material = Material(material.mu, material.lam * (1 + 1e-14 * next(_SOLVES)))
    return solve(grid, material, *loads, tol=peers.TOL)


@numba.njit(parallel=True)
def triad(a, b, c):
    for i in numba.prange(len(a)):
        a[i] = b[i] + 1.5 * c[i]


def cycle_cost(n, dim):
    grid = Grid.uniform([n] * dim)
    vectors = np.ones((3, grid.unknowns))
    threads = numba.get_num_threads()
    cycles = []
    for number in (1, threads):
        numba.set_num_threads(number)
        cycles.append(repeatable_cycle(grid))
    triad(*vectors)

    def settled_triad():
        seconds = min(timed(partial(triad, *vectors))[0] for _ in range(3))
        time.sleep(SETTLE)
        warm_up(cycles[-1])
        return seconds

    rounds = [(settled_triad(), *np.median(take_turns(cycles, 3), axis=1)) for _ in range(9)]
    triads, one, both = np.array(rounds).T
    milliseconds = [f"{1e3 * np.median(seconds):.2f}" for seconds in (triads, both)]
    return [n, *milliseconds, f"{ratio(both, triads):.1f}", f"{ratio(one, both):.2f}"]


def repeatable_cycle(grid, method=None):
    """A function that runs one more cycle, with its residual norm."""
    hierarchy = build_hierarchy(
        Body(grid, MATERIAL.compliance), method or Solver(grid, MATERIAL).method
    )
    noise = np.random.default_rng(0).standard_normal(grid.unknowns)
    b = hierarchy.levels[0].pack(split(noise, hierarchy.levels[0].body))
    state = hierarchy.cycle(hierarchy.restrict_residual(hierarchy.system.zeros(), b), b)
    # Each call starts from the same coarse load, so the numbers stay far from underflow.
    state = state._replace(coarse_rhs=state.coarse_rhs.copy())
    return lambda: hierarchy.cycle(state, b)


if __name__ == "__main__":
    main()
