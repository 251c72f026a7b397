"""Press a scan between two plates along y, and race ParOSol to its modulus.

IMAGE is whatever the `map` of a problem file may be, such as scan.tif or scan.npz:phases. Give each
value or range its Young's modulus, with 0 for void, as in --phase 0=0 --phase 1..255=1; ν is 0.3.

In the race the plates are bonded, and both solvers get the largest piece alone. Each is stopped as
soon as its modulus stays within 1e-4 of its own converged one. ParOSol's input is written for it.
Without the race, the plates are smooth and the default solve runs in a fresh process.
"""

import json
import multiprocessing
import os
import re
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import count
from pathlib import Path

import click
import numpy as np
from common import ratio, report, take_turns, timed
from scipy import ndimage

from bsr_cli import ConvergenceError, Grid, Material, Method, Solver
from bsr_cli.config.parsing import read_tree
from bsr_cli.config.problem import read_problem
from bsr_cli.support.machine import cores

NU, STRAIN, ACCURACY = 0.3, -0.01, 1e-4
DEFAULT = Method(coarsening="aggregation", precision="single")  # so that no other is tried after it
FREE = dict.fromkeys(["left", "right", "back", "front"], "free")


@click.command(help=__doc__)
@click.argument("image")
@click.option("--phase", "phases", multiple=True, default=["0=0", "1=1"], metavar="VALUE=MODULUS")
@click.option("--crop", "crops", multiple=True, type=int, help="The first N³ cells; repeatable.")
@click.option("--race/--no-race", default=True)
@click.option("--rounds", default=3, help="Of the race.")
def main(image, phases, crops, race, rounds):
    rows = []
    for crop in crops or [None]:
        if race:
            rows.append(race_parosol(read_material(image, phases, crop), rounds))
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
            rows.append(fresh_process.submit(default_solve, image, phases, crop).result())
    name, title = ("race", "To a modulus within 1e-4") if race else ("solves", "The default solve")
    stem = Path(image).stem
    report(f"{stem}-{name}", f"{title}: {stem}", list(rows[0]), [[*row.values()] for row in rows])


def read_material(image, phases, crop):
    moduli = dict(each.split("=") for each in phases)
    material = {
        "map": str(Path(image).absolute()),
        "phases": {v: {"young": e, "nu": NU} if float(e) else "void" for v, e in moduli.items()},
    } | ({"crop": [[0, crop]] * 3} if crop else {})
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scan.yaml")).write_text(json.dumps({"material": material}))
        return read_problem(read_tree(path), Path, {}).material


def grid_of(material):
    return Grid.uniform(material.mu.shape, material.mu.shape)


def modulus_of(force, grid):
    return force / (STRAIN * grid.size[0] * grid.size[2])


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
    converged = pressed(material)
    cycles = first_accurate(lambda n: pressed(material, max_cycles=n), converged)
    with tempfile.TemporaryDirectory() as folder:
        peer = ParOSol(material, folder)
        steps = first_accurate(peer.modulus_after, peer.converged)
        runs = [partial(pressed, material), partial(pressed, material, max_cycles=cycles)]
        whole, ours, theirs = take_turns([*runs, partial(peer.run, peer.tolerances[steps])], rounds)
    return {
        "cells": " × ".join(map(str, void.shape)),
        "moduli": f"{converged:.5g}, {peer.converged:.5g}",
        "iterations": f"{cycles}, {steps}",
        "seconds": f"{np.median(ours):.2f}, {np.median(theirs):.1f}",
        "ParOSol's levels": peer.levels,
        "ParOSol / bsr": f"{ratio(theirs, ours):.1f}",
        "over bsr's default solve": f"{ratio(theirs, whole):.1f}",
    }


def first_accurate(modulus_after, converged):
    """Return the first number of iterations whose modulus is accurate, as is the next one's."""
    is_accurate = cache(lambda n: abs(modulus_after(n) / converged - 1) <= ACCURACY)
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


class ParOSol:
    """ParOSol on one MPI rank a core, with the number of levels that is fastest."""

    def __init__(self, material, folder):
        import parosol_py

        os.environ.update(OMPI_MCA_btl="self,vader", OMP_NUM_THREADS="1")  # shared memory
        os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
        self._grid = grid_of(material)
        self._input = parosol_py.solve(
            material=2 * (1 + NU) * material.mu * ~material.void,
            spacing=(1, 1, 1),
            array_order="xyz",
            poisson_ratio=NU,
            test_axis="y",
            strain=STRAIN,
            work_dir=folder,
            dry_run=True,
        ).input_file
        self._unsolved, most = self._input.read_bytes(), int(np.log2(min(self._grid.cells)))
        seconds = {n: timed(partial(self.run, 3e-4, n))[0] for n in range(max(2, most - 3), most)}
        self.levels = min(seconds, key=seconds.get)
        # A tolerance just above the residual of an iteration ends the solve there.
        self.tolerances = 1.001 * np.minimum.accumulate(self.run(5e-7))
        self.converged = self._modulus()

    def run(self, tol, levels=None):
        """Solve, and return the residuals."""
        from parosol_py.runner import build_parosol_command, packaged_executable, run_parosol

        command = build_parosol_command(
            executable=packaged_executable(),
            input_file=self._input.name,
            outputs=(),
            tolerance=tol,
            level=levels or self.levels,
            mpi_processes=cores(),
        )
        self._input.write_bytes(self._unsolved)
        if (ran := run_parosol(command, cwd=self._input.parent)).returncode:
            raise click.ClickException(f"ParOSol failed: {ran.stderr}")
        return list(map(float, re.findall(r"Rel res:[ +]+(\S+)", ran.stdout)))

    def modulus_after(self, iterations):
        if iterations >= len(self.tolerances) - 1:
            return self.converged
        self.run(self.tolerances[iterations])
        return self._modulus()

    def _modulus(self):
        import h5py

        with h5py.File(self._input) as file:
            moved, forces = (file["Solution"][name][...] for name in ("disp", "force"))
        plate = (0, STRAIN * self._grid.size[1], 0)
        on_top = np.isclose(moved, plate, rtol=1e-6, atol=1e-12).all(axis=1)
        return modulus_of(forces[on_top, 1].sum(dtype=float), self._grid)


if __name__ == "__main__":
    main()
