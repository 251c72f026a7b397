"""Braess-Sarazin multigrid for nearly incompressible elasticity on a staggered grid."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bsr_cli.model.errors import InputError
    from bsr_cli.model.grid import Grid
    from bsr_cli.model.material import Material
    from bsr_cli.model.method import Method

__version__ = "1.0.0"
__all__ = ["Grid", "InputError", "Material", "Method"]

# Each name is imported on first use, so that the command line starts without NumPy or SciPy.
_HOMES = {
    "Grid": "model.grid",
    "InputError": "model.errors",
    "Material": "model.material",
    "Method": "model.method",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
