"""Solve nearly incompressible elasticity on a staggered grid by Braess-Sarazin multigrid."""

from importlib import import_module
from typing import TYPE_CHECKING

import bsr_cli.support.sources  # noqa: F401 (it notes the source files, before any other is read)

if TYPE_CHECKING:
    from bsr_cli.experiments.runner import run as run
    from bsr_cli.lfa.analysis import FourierAnalysis as FourierAnalysis
    from bsr_cli.method.method import Method as Method
    from bsr_cli.model.grid import Grid as Grid
    from bsr_cli.model.material import Material as Material
    from bsr_cli.results.records import load_results as load_results
    from bsr_cli.solution.solution import ConvergenceError as ConvergenceError
    from bsr_cli.solution.solution import Solution as Solution
    from bsr_cli.solution.stiffness import EffectiveStiffness as EffectiveStiffness
    from bsr_cli.solver.homogenization import homogenize as homogenize
    from bsr_cli.solver.solver import LinearSystem as LinearSystem
    from bsr_cli.solver.solver import Solver as Solver
    from bsr_cli.solver.solver import solve as solve
    from bsr_cli.support.errors import AccuracyWarning as AccuracyWarning
    from bsr_cli.support.errors import InputError as InputError

__version__ = "1.2.0"

# Each name is imported on first use, so that the command line starts without NumPy or SciPy.
_HOMES = {
    "AccuracyWarning": "support.errors",
    "ConvergenceError": "solution.solution",
    "EffectiveStiffness": "solution.stiffness",
    "FourierAnalysis": "lfa.analysis",
    "Grid": "model.grid",
    "InputError": "support.errors",
    "LinearSystem": "solver.solver",
    "Material": "model.material",
    "Method": "method.method",
    "Solution": "solution.solution",
    "Solver": "solver.solver",
    "homogenize": "solver.homogenization",
    "load_results": "results.records",
    "run": "experiments.runner",
    "solve": "solver.solver",
}
if not TYPE_CHECKING:  # a type checker cannot read a computed list, and goes by the imports above
    __all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
