"""The voxel solvers that `scans.py` races. Both use trilinear bricks."""

import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import product

import click
import numpy as np
from common import timed

from bsr_cli import Grid
from bsr_cli.support.constants import VOIGT
from bsr_cli.support.machine import cores

STRAIN, ACCURACY = -0.01, 1e-4
PLAIN = False, False, np.float64  # muGrid's Jacobi scaling, its symbol on the fly, its precision


def grid_of(material):
    return Grid.uniform(material.mu.shape, material.mu.shape)


def modulus_of(force, grid):
    return force / (STRAIN * grid.size[0] * grid.size[2])


class ParOSol:
    """ParOSol on one MPI rank a core, with the number of levels that is fastest."""

    def __init__(self, material, folder):
        import parosol_py

        os.environ.update(OMPI_MCA_btl="self,vader", OMP_NUM_THREADS="1")  # shared memory
        os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
        self._grid, nus = grid_of(material), ((1 - material.compliance) / 2)[~material.void]
        if np.ptp(nus) > 1e-9:
            raise click.ClickException("ParOSol takes one Poisson ratio for all phases")
        self._input = parosol_py.solve(
            material=2 * (1 + nus[0]) * material.mu * ~material.void,
            spacing=(1, 1, 1),
            array_order="xyz",
            poisson_ratio=float(nus[0]),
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


class MuGrid:
    """muGrid's CG with the preconditioner and the precision that are fastest, one load a core.

    Each load runs just until its energy is accurate, which spares it a stopping rule. The entries
    off the diagonal would then be as accurate, and are not charged for.
    """

    def __init__(self, material):
        self._material, self._loads = material, range(len(VOIGT[3]))
        self._pool = ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"))
        self.setting, self.iterations = PLAIN, [None] * len(self._loads)
        first, seconds, most = converged_energy(material, 0), {}, 2000
        for setting in product((False, True), (False, True), (np.float32, np.float64)):
            trial = partial(energies, material, setting, [0], [most], [first])
            spent, (found,) = timed(trial)
            if abs(found[-1] / first - 1) <= ACCURACY:
                seconds[setting], most = spent, min(most, 3 * len(found))
        self.setting = min(seconds, key=seconds.get)
        self.diagonal = list(self._pool.map(partial(converged_energy, material), self._loads))
        self.iterations = [len(each) - 1 for each in self._run([2000] * 6, self.diagonal)]

    def __str__(self):
        with_jacobi, on_the_fly, real = self.setting
        return f"{'Green-Jacobi' if with_jacobi else 'Green'}{' on the fly' * on_the_fly}, {real.__name__}"

    def run(self):
        self._run(self.iterations, None)

    def _run(self, counts, goals):
        shares = [self._loads[core :: cores()] for core in range(cores())]
        picked = ([counts[i] for i in share] for share in shares)
        aims = (goals and [goals[i] for i in share] for share in shares)
        work = partial(energies, self._material, self.setting)
        found = self._pool.map(work, shares, picked, aims)
        by_load = {
            i: e
            for share, part in zip(shares, found, strict=True)
            for i, e in zip(share, part, strict=True)
        }
        return [by_load[i] for i in self._loads]


def converged_energy(material, load):
    return energies(material, PLAIN, [load], [20_000], rtol=1e-6)[0][-1]


def energies(material, setting, loads, counts, goals=None, rtol=0.0):
    """Return for each unit strain its Cᵢᵢ after each iteration, until that is near its goal.

    Without goals or a tolerance, this only iterates.
    """
    import muGrid
    from muGrid import Preconditioners, Solvers, linalg

    (with_jacobi, on_the_fly, real), cells, spacing = setting, material.mu.shape, [1.0] * 3
    engine = muGrid.FFTEngine(cells, nb_ghosts_left=(1, 1, 1), nb_ghosts_right=(1, 1, 1))
    lam, mu = (engine.real_space_field(name, dtype=real) for name in ("lam", "mu"))
    b, x = (engine.real_space_field(name, components=(3,), dtype=real) for name in "bx")
    for field, values in ((lam, material.lam), (mu, material.mu)):
        field.p[...] = values * np.logical_not(material.void)
        engine.communicate_ghosts(field)
    means = float(lam.p.mean(dtype=float)), float(mu.p.mean(dtype=float))
    operator = muGrid.IsotropicStiffnessOperator(3, spacing)
    bricks = {"element": muGrid.FEMElement.q1, "grid_spacing": spacing, "dtype": real}
    bricks["evaluate_symbol"] = on_the_fly
    if with_jacobi:
        green = Preconditioners.make_green_jacobi_preconditioner(
            engine, operator, lam, mu, 3, **bricks
        )
    else:
        green = Preconditioners.make_reference_stiffness_preconditioner(
            engine, nb_components=3, lambda_ref=means[0], mu_ref=means[1], **bricks
        )

    def product(u, out):
        engine.communicate_ghosts(u)
        operator.apply(u, lam, mu, out)

    def solve(load, count, goal):
        (k, m), strain, found = VOIGT[3][load], np.zeros((3, 3)), []
        strain[k, m] = strain[m, k] = 1 if k == m else 0.5
        uniform = means[0] + 2 * means[1] if k == m else means[1]

        def record(_, state):
            work = linalg.vecdot(x, b) + linalg.vecdot(x, state["r"])
            found.append(uniform - work / material.mu.size)
            if goal and abs(found[-1] / goal - 1) <= ACCURACY:
                raise Solvers.ConvergenceError

        operator.apply_macro_rhs(lam._cpp, mu._cpp, (-strain).ravel().tolist(), b._cpp)
        x.set_zero()
        options = {"rtol": rtol, "maxiter": count, "callback": record if goal or rtol else None}
        with suppress(*[Solvers.ConvergenceError] * (not rtol)):
            Solvers.conjugate_gradients(
                muGrid.Communicator(), engine.real_space_collection, b, x, product, green, **options
            )
        return found

    return list(map(solve, loads, counts, goals or [None] * len(loads)))
