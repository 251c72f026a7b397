"""Braess-Sarazin multigrid for nearly incompressible elasticity on a staggered grid."""

from importlib import import_module
from typing import TYPE_CHECKING

import bsr_cli.model.sources  # noqa: F401 (it notes the source files, before any other is read)

if TYPE_CHECKING:
    from bsr_cli.experiments.api import run
    from bsr_cli.experiments.rows import load_results
    from bsr_cli.lfa.analysis import FourierAnalysis
    from bsr_cli.model.errors import AccuracyWarning, InputError
    from bsr_cli.model.grid import Grid
    from bsr_cli.model.material import Material
    from bsr_cli.model.method import Method
    from bsr_cli.solver.linear_system import LinearSystem
    from bsr_cli.solver.solution import ConvergenceError, Solution
    from bsr_cli.solver.solver import Solver, solve

__version__ = "1.1.0"
__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "FourierAnalysis",
    "Grid",
    "InputError",
    "LinearSystem",
    "Material",
    "Method",
    "Solution",
    "Solver",
    "load_results",
    "run",
    "solve",
]

# Each name is imported on first use, so that the command line starts without NumPy or SciPy.
_HOMES = {
    "AccuracyWarning": "model.errors",
    "ConvergenceError": "solver.solution",
    "FourierAnalysis": "lfa.analysis",
    "Grid": "model.grid",
    "InputError": "model.errors",
    "LinearSystem": "solver.linear_system",
    "Material": "model.material",
    "Method": "model.method",
    "Solution": "solver.solution",
    "Solver": "solver.solver",
    "load_results": "experiments.rows",
    "run": "experiments.api",
    "solve": "solver.solver",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
