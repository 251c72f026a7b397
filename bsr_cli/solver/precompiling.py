"""Compiling ahead, by small solves that between them need every kernel of the usual methods."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple, get_args

from bsr_cli.kernels.workers import compile_watch
from bsr_cli.loads.problem import read_boundary
from bsr_cli.method.method import Method, default_method
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.solver.solver import Solver, solve
from bsr_cli.support.constants import AGGREGATION, Precision
from bsr_cli.support.errors import collected_warnings


class Kernels(NamedTuple):
    """A set of kernels that are compiled together."""

    dim: int
    stretched: bool
    varying: bool
    aggregation: bool = False

    def __str__(self) -> str:
        if self.aggregation:
            return f"{self.dim}D, aggregation"
        cells = "any cells" if self.stretched else "square cells"
        material = "a material that varies" if self.varying else "one material"
        return f"{self.dim}D, {cells}, {material}"


def kernel_sets(dims: list[int], every: bool) -> list[Kernels]:
    choices = (False, True) if every else (False,)
    on_grids = [Kernels(*each) for each in product(dims, choices, choices)]
    return on_grids + [Kernels(dim, False, True, aggregation=True) for dim in dims if every]


def precompile(kernels: Kernels) -> None:
    compile_watch()
    (_by_aggregation if kernels.aggregation else _on_grids)(kernels)


def _by_aggregation(kernels: Kernels) -> None:
    grid = Grid.uniform([8] * kernels.dim)
    for precision, nu in product(get_args(Precision), (0.3, 0.5)):
        skin = Material.from_young(1, nu, void=lambda x, *_: abs(x - 0.5) < 0.3)
        method = Method(coarsening=AGGREGATION, precision=precision, backend="compiled")
        with collected_warnings():
            solve(grid, skin, [1] * grid.dim, {"left": "free"}, method=method)


def _on_grids(kernels: Kernels) -> None:
    grid = Grid.graded([16] * kernels.dim, ratio=2 if kernels.stretched else 1)
    material = Material((lambda x, *_: 1 + x) if kernels.varying else 1, 1).on(grid)
    for precision, boundary in product(get_args(Precision), (None, {"top": "free"})):
        body = Body.unscaled(grid, material, read_boundary(boundary, grid.dim)[0])
        method = replace(default_method(body), precision=precision, coarsest=4, backend="compiled")
        for krylov in {method.krylov, "fgmres"}:
            solver = Solver(grid, material, replace(method, krylov=krylov))
            solver.solve([lambda x, y, *_: y] * grid.dim, boundary)
