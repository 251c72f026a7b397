"""Race the voxel solvers on a scan: ParOSol to a modulus, or muGrid to the whole stiffness.

IMAGE is whatever the `map` of a problem file may be, such as scan.tif or scan.npz:phases. Give each
value or range its Young's modulus, with 0 for void, as in --phase 0=0 --phase 1..255=1. ν is 0.3,
unless it follows, as in --phase 1=39.7,0.2225.

Against ParOSol, the scan is pressed between bonded plates along y, and both solvers get the largest
piece alone. Each is stopped as soon as its modulus stays within 1e-4 of its own converged one.
ParOSol's input is written for it. Without the race, the plates are smooth and the default solve
runs in a fresh process.

Against muGrid, the scan is periodic. Each solver is stopped once every entry Cᵢⱼ is within
1e-4 √(Cᵢᵢ Cⱼⱼ) of its own converged one: muGrid at the very iteration, and bsr by the largest tol.
"""

import json
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import count
from pathlib import Path

import click
import numpy as np
from common import ratio, report, take_turns
from scipy import ndimage
from voxel_peers import ACCURACY, STRAIN, MuGrid, ParOSol, converged, grid_of, modulus_of

from bsr_cli import ConvergenceError, Material, Method, Solver, homogenize
from bsr_cli.config.parsing import read_tree
from bsr_cli.config.problem import read_problem

DEFAULT = Method(coarsening="aggregation", precision="single")  # so that no other is tried after it
FREE = dict.fromkeys(["left", "right", "back", "front"], "free")


@click.command(help=__doc__)
@click.argument("image", required=False)
@click.option("--phase", "phases", multiple=True, default=["0=0", "1=1"], metavar="VALUE=MODULUS")
@click.option("--crop", "crops", multiple=True, type=int, help="The first N³ cells; repeatable.")
@click.option("--race/--no-race", default=True)
@click.option("--stiffness", is_flag=True, help="Race muGrid, and not ParOSol.")
@click.option("--rubber", is_flag=True, help="Show both on a filled rubber, without an image.")
@click.option("--rounds", default=3, help="Of the race.")
def main(image, phases, crops, race, stiffness, rubber, rounds):
    warnings.filterwarnings("ignore", "the opposite faces")
    if rubber:
        rows = [filled_rubber(nu) for nu in (0.3, 0.45, 0.49, 0.499, 0.4999)]
        name, title = "rubber", "A filled rubber, against a finer grid"
    elif not image:
        raise click.UsageError("give an IMAGE, or --rubber")
    elif race or stiffness:
        run, peer = (race_mugrid, "muGrid") if stiffness else (race_parosol, "ParOSol")
        rows = [run(read_material(image, phases, crop), rounds) for crop in crops or [None]]
        name, title = f"{Path(image).stem}-{peer}", f"To 1e-4, against {peer}: {Path(image).stem}"
    else:
        rows = []
        for crop in crops or [None]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
                rows.append(fresh_process.submit(default_solve, image, phases, crop).result())
        name, title = f"{Path(image).stem}-solves", f"The default solve: {Path(image).stem}"
    report(name, title, list(rows[0]), [[*row.values()] for row in rows])


def read_material(image, phases, crop):
    constants = {
        value: f"{given},0.3".split(",") for value, given in (p.split("=") for p in phases)
    }
    material = {
        "map": str(Path(image).absolute()),
        "phases": {
            value: {"young": young, "nu": nu} if float(young) else "void"
            for value, (young, nu, *_) in constants.items()
        },
    } | ({"crop": [[0, crop]] * 3} if crop else {})
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scan.yaml")).write_text(json.dumps({"material": material}))
        return read_problem(read_tree(path), Path, {}).material


def default_solve(image, phases, crop):
    material = read_material(image, phases, crop)
    sides = FREE | {"bottom": "slip", "top": ("free", STRAIN * material.mu.shape[1], "free")}
    small = read_material(image, phases, 32)
    Solver(grid_of(small), small).solve(boundary=sides)  # loads the kernels
    grid, times = grid_of(material), [time.perf_counter()]
    solver = Solver(grid, material)
    solution = solver.solve(boundary=sides, progress=lambda *_: times.append(time.perf_counter()))
    seconds, peak = time.perf_counter() - times[0], resource.getrusage(resource.RUSAGE_SELF)
    return {
        "cells": " × ".join(map(str, grid.cells)),
        "modulus": f"{modulus_of(solution.reaction('top')[1], grid):.5g}",
        "iterations": solution.cycles,
        "seconds": f"{seconds:.1f}",
        "ns a cell and iteration": f"{1e9 * np.mean(np.diff(times[2:])) / material.mu.size:.0f}",
        "peak bytes a cell": f"{1024 * peak.ru_maxrss / material.mu.size:.0f}",
    }


def race_parosol(material, rounds):
    pieces = ndimage.label(np.logical_not(material.void) & (material.mu > 0))[0]
    void = pieces != 1 + np.bincount(pieces.ravel())[1:].argmax()
    material = Material(material.mu, material.lam, void=void)
    right = pressed(material)
    cycles = first_accurate(lambda n: pressed(material, max_cycles=n), right)
    with tempfile.TemporaryDirectory() as folder:
        peer = ParOSol(material, folder)
        steps = first_accurate(peer.modulus_after, peer.converged)
        runs = [partial(pressed, material), partial(pressed, material, max_cycles=cycles)]
        whole, ours, theirs = take_turns([*runs, partial(peer.run, peer.tolerances[steps])], rounds)
    return {
        "cells": " × ".join(map(str, void.shape)),
        "moduli": f"{right:.5g}, {peer.converged:.5g}",
        "iterations": f"{cycles}, {steps}",
        "seconds": f"{np.median(ours):.2f}, {np.median(theirs):.1f}",
        "ParOSol's levels": peer.levels,
        "ParOSol / bsr": f"{ratio(theirs, ours):.1f}",
        "over bsr's default solve": f"{ratio(theirs, whole):.1f}",
    }


def first_accurate(modulus_after, right):
    """Return the first number of iterations whose modulus is accurate, as is the next one's."""
    is_accurate = cache(lambda n: abs(modulus_after(n) / right - 1) <= ACCURACY)
    return next(n for n in count(1) if is_accurate(n) and is_accurate(n + 1))


def pressed(material, **stopping):
    """Return bsr's modulus between bonded plates."""
    grid = grid_of(material)
    sides = FREE | {"top": (0, STRAIN * grid.size[1], 0)}
    try:
        solution = Solver(grid, material, DEFAULT).solve(boundary=sides, **stopping)
    except ConvergenceError as error:
        solution = error.solution
    return modulus_of(solution.reaction("top")[1], grid)


def race_mugrid(material, rounds):
    grid, peer = grid_of(material), MuGrid(material)
    right = homogenize(grid, material, tol=1e-9).stiffness
    sizes = np.sqrt(np.outer(right.diagonal(), right.diagonal()))
    for tol in ACCURACY * 2.0 ** np.arange(6, -4, -0.5):
        found = homogenize(grid, material, tol=tol)
        if np.all(np.abs(found.stiffness - right) <= ACCURACY * sizes):
            break
    else:
        raise click.ClickException("bsr did not reach the accuracy")
    runs = [partial(homogenize, grid, material), partial(homogenize, grid, material, tol=tol)]
    runs += [partial(peer.run, counts) for counts in (peer.by_stress, peer.by_energy)]
    default, ours, theirs, by_energy = take_turns(runs, rounds)
    columns = (", ".join(f"{entry:.5g}" for entry in c[:3, 1]) for c in (right, peer.stiffness))
    return {
        "cells": " × ".join(map(str, grid.cells)),
        "C12, C22, C32": "; ".join(columns),
        "iterations": f"{found.cycles}, {sum(peer.by_stress)}",
        "seconds": f"{np.median(ours):.1f}, {np.median(theirs):.1f}",
        "muGrid's setting": str(peer),
        "muGrid / bsr": f"{ratio(theirs, ours):.1f}",
        "over bsr's default": f"{ratio(theirs, default):.1f}",
        "with bsr's formula": f"{ratio(by_energy, ours):.1f} ({sum(peer.by_energy)} iterations)",
    }


def filled_rubber(nu, cells=24):
    """Return each solver's C66 on a map of stiff grains, against bsr's on cells split by four."""
    noise = np.random.default_rng(0).standard_normal((cells,) * 3)
    noise = ndimage.gaussian_filter(noise, 2, mode="wrap")
    phases = {False: Material.from_young(2 * (1 + nu), nu), True: Material.from_young(100, 0.2)}
    coarse, finer, finest = (
        Material.from_phases(
            np.kron(noise > np.quantile(noise, 0.8), np.ones((n,) * 3, bool)), phases
        )
        for n in (1, 2, 4)
    )
    right = homogenize(grid_of(finest), finest).stiffness[5, 5]
    row = {"ν": nu, f"C66 / μ at {4 * cells}³": f"{right:.3f}"}
    for name, c66 in (
        ("bsr", lambda material: homogenize(grid_of(material), material).stiffness[5, 5]),
        ("muGrid", lambda material: converged(material, 5)[5]),
    ):
        for each in (coarse, finer):
            row[f"{name} at {len(each.mu)}³"] = f"{c66(each) / right - 1:+.1%}"
    return row


if __name__ == "__main__":
    main()
