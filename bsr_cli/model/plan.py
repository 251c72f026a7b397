"""What a method comes to in a given dimension, or on a given grid."""

from dataclasses import dataclass, replace
from typing import Self

from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.method import Method
from bsr_cli.model.smoothers import SMOOTHERS, Smoother
from bsr_cli.model.stencil import balanced_omega


@dataclass(frozen=True)
class Plan:
    """All that the finest grid decides about a method, for every level below it too."""

    method: Method
    smoother: Smoother  # in the form that the grid needs
    halves: bool  # whether a coarser grid halves every axis, or merges only the narrow cells
    compiled: bool

    @classmethod
    def of(cls, method: Method, grid: Grid) -> Self:
        regular, smoother = grid.is_regular, resolved_smoother(method, grid.dim)
        if not regular and smoother.form == "stencil":
            if method.stencil is not None or method.smoother != "vanka":
                raise InputError(
                    "a fixed stencil smooths only on equal, square cells; use the smoother vanka",
                    "smoother" if method.stencil is None else "stencil",
                )
            smoother = replace(smoother, form="patches")
        can_compile = regular and method.schur != "exact"
        if method.backend == "compiled" and not can_compile:
            raise InputError(
                "the compiled kernels need equal, square cells and schur: jacobi; "
                "use the backend auto or sparse",
                "backend",
            )
        return cls(method, smoother, regular, can_compile and method.backend != "sparse")


def resolved_smoother(method: Method, dim: int) -> Smoother:
    """The weights and dampings that a method uses in `dim` dimensions."""
    if method.stencil is not None:
        if len(method.stencil) != dim + 1:
            raise InputError(
                f"a stencil in {dim}D has {dim + 1} weights, not {len(method.stencil)}", "stencil"
            )
        smoother = Smoother(method.stencil, method.omega or balanced_omega(method.stencil))
    elif dim in SMOOTHERS[method.smoother]:
        smoother = SMOOTHERS[method.smoother][dim]
    else:
        others = ", ".join(name for name, forms in SMOOTHERS.items() if dim in forms)
        raise InputError(f"{method.smoother} has no {dim}D form; use one of {others}", "smoother")
    return replace(
        smoother,
        omega=method.omega or smoother.omega,
        schur_omega=method.schur_omega or smoother.schur_omega,
    )
