"""The assembled system, for use with other solvers."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.mac.assembly import assemble, compliances, join, split, with_walls
from bsr_cli.model.arrays import Array, finite_array
from bsr_cli.model.errors import InputError
from bsr_cli.report.files import check_ending, replacing
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.solution import Solution


class LinearSystem:
    """The symmetric system `matrix @ x = rhs` that `Solver.assemble`, and only it, makes.

    x holds the unknowns of u, v, (w,) and then q · length / μ, each in C order, where length is
    the longest side of the box, and a μ that varies counts by the geometric mean of its extremes.
    The faces on a wall are unknowns if it is free along its normal,
    or the high one of two periodic walls. Rigid motions that the sides leave open are in the null
    space; so is a constant q at ν = 1/2, if the sides fix the volume.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, body = equations, equations.body
        self.matrix = assemble(body).matrix()
        self.rhs: Array = np.zeros(body.unknowns)
        fields = split(self.rhs, body)
        equations.write(fields)
        fields[-1] -= equations.mean_q * compliances(body)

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
        if solution.grid.cells != self._equations.body.grid.cells:
            raise InputError(f"the solution must have {self._equations.body.grid.cells} cells")
        return join(self._equations.unknowns(solution))

    def fields(self, x: ArrayLike) -> tuple[tuple[Array, ...], Array]:
        """The physical displacement and p of an x, laid out as in a `Solution`."""
        vector = finite_array(x, "x")
        if vector.shape != self.rhs.shape:
            raise InputError(f"x must have shape {self.rhs.shape}, not {vector.shape}")
        body, unit = self._equations.body, self._equations.units.pressure
        *displacement, q = fields = with_walls(split(vector, body), body)
        self._equations.complete(fields)
        return tuple(displacement), (1 - self._equations.units.material.compliance) * unit * q
