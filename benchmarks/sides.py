"""What the kinds of side cost, and a pad and a cantilever against the best of the peers."""

import time
from functools import partial

import click
import numpy as np
import peers
from common import MATERIAL, load, ratio, report, take_turns, timed
from solvers import SETTLE, solve_afresh, warm_up

from bsr_cli import Grid, Material, Solver
from bsr_cli.loads.problem import read_boundary

KINDS = {"slip": "slip", "periodic": "periodic", "free top": {"top": "free"}}
# name → length over height, ν, force and sides
BODIES = {
    "pad": (4, 0.4999, None, {"left": "free", "right": "free", "top": (0, -1)}),
    "cantilever": (6, 0.3, (0, -1), {"right": "free", "bottom": "free", "top": "free"}),
}
PEERS = {"PARDISO": peers.pardiso_cholesky, "PyAMG": peers.pyamg_rigid_modes}
AGREEMENT = 1e-5  # what bsr's own stopping rule asks of its answer


@click.command(help=__doc__)
@click.option("--unknowns", default=3_000_000, show_default=True, help="Of pad and cantilever.")
@click.option("--rounds", default=3, show_default=True, help="Against the peers.")
def main(unknowns, rounds):
    rows = [cost_of_sides(Grid.uniform(cells)) for cells in ((1024, 1024), (96, 96, 96))]
    report("sides", "Time over that with fixed walls", ["cells", "fixed, seconds", *KINDS], rows)
    rows = [race(name, unknowns, rounds) for name in BODIES]
    header = ["body", "cells", "cycles", "bsr, seconds", *(f"{name} / bsr" for name in PEERS)]
    report("bodies", "Time to solution, set-up included", header, rows)


def cost_of_sides(grid):
    force = load("rough", grid)
    for k, values in enumerate(force):  # in balance, as periodic sides need
        faces = np.moveaxis(values, k, 0)
        faces[[0, -1]] = 0
        faces[1:-1] -= faces[1:-1].mean()
    solves = [partial(solve_afresh, grid, MATERIAL, force, b) for b in (None, *KINDS.values())]
    take_turns(solves, 1)
    fixed, *others = take_turns(solves, 15)
    ratios = [f"{ratio(seconds, fixed):.2f}" for seconds in others]
    return [" × ".join(map(str, grid.cells)), f"{np.median(fixed):.2f}", *ratios]


def race(name, unknowns, rounds):
    length, nu, force, boundary = BODIES[name]
    n = round((unknowns / 3 / length) ** 0.5)
    grid, material = Grid.uniform((length * n, n), (length, 1)), Material.from_young(1, nu)
    system = Solver(grid, material).assemble(force, boundary)
    task = peers.Task(grid, material, force, system, read_boundary(boundary, 2)[0])
    assert task.condensed  # the peers get their matrix for free
    ours, seconds = partial(solve_afresh, grid, material, force, boundary), []
    for _ in range(rounds):
        time.sleep(SETTLE)
        warm_up(ours)
        solution, row = ours(), [np.median(take_turns([ours], 3))]
        for peer in PEERS.values():
            spent, x = timed(partial(peer, task))
            for u, right in zip(system.fields(x)[0], solution.displacement, strict=True):
                assert np.abs(u - right).max() <= AGREEMENT * np.abs(right).max(), peer.__name__
            row.append(spent)
        seconds.append(row)
    own, *others = np.transpose(seconds)
    ratios = [f"{ratio(theirs, own):.0f}" for theirs in others]
    return [name, f"{length * n} × {n}", solution.cycles, f"{np.median(own):.2f}", *ratios]


if __name__ == "__main__":
    main()
