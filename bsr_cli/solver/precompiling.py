"""Compiling ahead, by small solves that between them need every kernel of the usual methods."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple, get_args

from bsr_cli.loads.problem import read_boundary
from bsr_cli.method.method import default_method
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.solver.solver import Solver
from bsr_cli.support.constants import Precision


class Kernels(NamedTuple):
    """A set of kernels that are compiled together."""

    dim: int
    stretched: bool
    varying: bool

    def __str__(self) -> str:
        cells = "any cells" if self.stretched else "square cells"
        material = "a material that varies" if self.varying else "one material"
        return f"{self.dim}D, {cells}, {material}"


def kernel_sets(dims: list[int], every: bool) -> list[Kernels]:
    choices = (False, True) if every else (False,)
    return [Kernels(*each) for each in product(dims, choices, choices)]


def precompile(kernels: Kernels) -> None:
    grid = Grid.graded([16] * kernels.dim, ratio=2 if kernels.stretched else 1)
    material = Material((lambda x, *_: 1 + x) if kernels.varying else 1, 1).on(grid)
    for precision, boundary in product(get_args(Precision), (None, {"top": "free"})):
        body = Body.unscaled(grid, material, read_boundary(boundary, grid.dim)[0])
        method = replace(default_method(body), precision=precision, coarsest=4, backend="compiled")
        for krylov in {method.krylov, "fgmres"}:
            solver = Solver(grid, material, replace(method, krylov=krylov))
            solver.solve([lambda x, y, *_: y] * grid.dim, boundary)
