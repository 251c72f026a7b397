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
_MOST = 1000  # iterations of muGrid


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

    Each load runs just until its column of the stiffness is accurate, which spares it a stopping
    rule. `by_stress` has the iterations that muGrid's mean stress needs for that. `by_energy` has
    those for the diagonal alone, after which bsr's formula would give the other entries as well.
    """

    def __init__(self, material):
        self._material, loads = material, range(len(VOIGT[3]))
        self._pool = ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"))
        self.stiffness = np.transpose(list(self._pool.map(partial(converged, material), loads)))
        sizes = ACCURACY * np.sqrt(np.outer(*[self.stiffness.diagonal()] * 2))
        goals, seconds, most = list(zip(self.stiffness.T, sizes, strict=True)), {}, _MOST
        for setting in product((False, True), (False, True), (np.float32, np.float64)):
            with suppress(NotConverged):  # a setting that needs far more iterations is dropped
                spent, found = timed(
                    lambda s=setting, n=most: Bricks(material, *s).columns(0, n, goals[0])
                )
                seconds[setting], most = spent, min(most, len(found) * 5 // 4)
        self.setting = min(seconds, key=seconds.get)
        bricks, self.by_stress, self.by_energy = Bricks(material, *self.setting), [], []
        for load, (right, allowed) in enumerate(goals):
            errors = np.abs(bricks.columns(load, _MOST, (right, allowed)) - right)
            self.by_stress.append(len(errors) - 1)
            self.by_energy.append(int(np.argmax(errors[:, load] <= allowed[load])))

    def __str__(self):
        with_jacobi, on_the_fly, real = self.setting
        name = "Green-Jacobi" if with_jacobi else "Green"
        return f"{name}{' on the fly' * on_the_fly}, {real.__name__}"

    def run(self, counts):
        """Set up in each process, and share the loads out so that all end at about one time."""
        shares = [{} for _ in range(cores())]
        for load in np.argsort(counts)[::-1]:
            min(shares, key=lambda share: sum(share.values()))[load] = counts[load]
        list(self._pool.map(partial(_iterate, self._material, self.setting), shares))


class NotConverged(Exception):
    pass


def converged(material, load):
    """Return muGrid's converged column of the stiffness."""
    bricks = Bricks(material)
    bricks.solve(load, rtol=1e-6, maxiter=20 * _MOST)
    return bricks.column(load)


def _iterate(material, setting, counts):
    bricks = Bricks(material, *setting)
    for load, count in counts.items():
        with suppress(NotConverged):
            bricks.solve(load, rtol=0, maxiter=count)
        bricks.column(load)


class Bricks:
    """A periodic cell in muGrid. Its preconditioner may scale by Jacobi, and may keep no symbol."""

    def __init__(self, material, with_jacobi=False, on_the_fly=True, real=np.float64):
        import muGrid
        from muGrid import Preconditioners

        cells, spacing, ghosts = material.mu.shape, [1.0] * 3, (1, 1, 1)
        self._engine = engine = muGrid.FFTEngine(cells, None, ghosts, ghosts)
        self._lame = [engine.real_space_field(name, dtype=real) for name in ("lam", "mu")]
        self._b, self._x = (engine.real_space_field(n, components=(3,), dtype=real) for n in "bx")
        for field, values in zip(self._lame, (material.lam, material.mu), strict=True):
            field.p[...] = values * np.logical_not(material.void)
            engine.communicate_ghosts(field)
        self._operator, self._volume = muGrid.IsotropicStiffnessOperator(3, spacing), np.prod(cells)
        options = {"element": muGrid.FEMElement.q1, "grid_spacing": spacing, "dtype": real}
        options["evaluate_symbol"] = on_the_fly
        if with_jacobi:
            self._green = Preconditioners.make_green_jacobi_preconditioner(
                engine, self._operator, *self._lame, 3, **options
            )
        else:
            lam, mu = (float(field.p.mean(dtype=float)) for field in self._lame)
            self._green = Preconditioners.make_reference_stiffness_preconditioner(
                engine, nb_components=3, lambda_ref=lam, mu_ref=mu, **options
            )

    def solve(self, load, **options):
        from muGrid import Communicator, Solvers

        def times(u, out):
            self._engine.communicate_ghosts(u)
            self._operator.apply(u, *self._lame, out)

        lame = (field._cpp for field in self._lame)
        self._operator.apply_macro_rhs(*lame, (-_unit_strain(load)).tolist(), self._b._cpp)
        self._x.set_zero()
        fields = self._engine.real_space_collection, self._b, self._x
        try:
            Solvers.conjugate_gradients(Communicator(), *fields, times, self._green, **options)
        except Solvers.ConvergenceError as error:
            raise NotConverged(error) from None

    def column(self, load):
        """Return the mean stress of the present iterate."""
        self._engine.communicate_ghosts(self._x)
        fields = (field._cpp for field in (self._x, *self._lame))
        stress = self._operator.average_stress(*fields, _unit_strain(load).tolist())
        return np.array([stress[3 * k + m] for k, m in VOIGT[3]]) / self._volume

    def columns(self, load, most, goal):
        """Return the mean stress after each iteration, until it is within the goal's leeway."""
        found = []

        def record(*_):
            found.append(self.column(load))
            if np.all(np.abs(found[-1] - goal[0]) <= goal[1]):
                raise StopIteration

        with suppress(StopIteration):
            self.solve(load, rtol=0, maxiter=most, callback=record)
        return np.array(found)


def _unit_strain(load):
    (k, m), strain = VOIGT[3][load], np.zeros((3, 3))
    strain[k, m] = strain[m, k] = 1 if k == m else 0.5
    return strain.ravel()
