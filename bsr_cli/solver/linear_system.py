"""The assembled system, for use with other solvers."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.mac.assembly import assemble, join, pad_walls, split
from bsr_cli.mac.axis import volumes
from bsr_cli.model.arrays import Array, finite_array
from bsr_cli.model.errors import InputError
from bsr_cli.model.problem import Problem
from bsr_cli.report.files import check_ending, replacing
from bsr_cli.solver.solution import Solution
from bsr_cli.solver.units import Units


class LinearSystem:
    """The symmetric system `matrix @ x = rhs` that `Solver.assemble`, and only it, makes.

    x holds the interior unknowns of u, v, (w,) and then q · length / μ, each in C order, where
    length is the longest side of the box. At ν = 1/2 a constant q is in the null space.
    """

    def __init__(self, units: Units, problem: Problem) -> None:
        self._units, self._problem = units, problem
        grid = units.grid
        self.matrix = assemble(units.body).matrix()
        self.rhs: Array = np.zeros(grid.unknowns)
        fields = split(self.rhs, grid)
        self._mean = units.write_load(fields, problem)
        fields[-1] -= units.compliance * self._mean * volumes(grid, grid.dim)

    def save(self, path: str | PathLike[str]) -> list[Path]:
        """Write NAME.mtx and NAME.rhs.mtx in Matrix Market format. Returns both paths."""
        from scipy.io import mmwrite

        check_ending(Path(path), [".mtx"])
        paths = [Path(path), Path(path).with_suffix(".rhs.mtx")]
        with replacing(paths[0]) as matrix, replacing(paths[1]) as rhs:
            for draft, values in ((matrix, self.matrix), (rhs, self.rhs[:, None])):
                with draft.open("wb") as file:
                    mmwrite(file, values, symmetry="general")
        return paths

    def vector(self, solution: Solution) -> Array:
        """The x of a solution."""
        if solution.grid.cells != self._units.grid.cells:
            raise InputError(f"the solution must have {self._units.grid.cells} cells")
        return join(self._units.unknowns(solution.displacement, solution.q))

    def fields(self, x: ArrayLike) -> tuple[tuple[Array, ...], Array]:
        """The physical displacement and p of an x, laid out as in a `Solution`."""
        vector = finite_array(x, "x")
        if vector.shape != self.rhs.shape:
            raise InputError(f"x must have shape {self.rhs.shape}, not {vector.shape}")
        fields = pad_walls(split(vector, self._units.grid))
        displacement, q = self._units.physical(fields, self._problem, self._mean)
        return displacement, (1 - self._units.compliance) * q
