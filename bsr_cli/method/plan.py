"""What a method comes to in a given dimension, or on a given grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bsr_cli.method.catalog import BRAESS_SARAZIN, SMOOTHERS, Smoother, uses_key
from bsr_cli.method.method import Method
from bsr_cli.method.stencil import best_omega, high_frequency_bounds
from bsr_cli.model.body import Medium
from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Real
from bsr_cli.support.errors import InputError

_COUPLED_OMEGA = {2: 0.845, 3: 0.89}  # by LFA, for Stokes flow


@dataclass(frozen=True)
class Plan:
    """All that the finest grid and its material decide about a method, for every level."""

    method: Method
    smoother: Smoother  # in the form that the grid needs
    is_regular: bool  # if so, coarsening halves every axis; else it merges only narrow cells
    compiled: bool

    @classmethod
    def of(cls, method: Method, grid: Grid, medium: Medium | None = None) -> Self:
        regular, smoother = grid.is_regular, resolved_smoother(method, grid.dim)
        if not regular and smoother.form == "stencil":
            if method.stencil is not None or method.smoother != "vanka":
                raise InputError(
                    "a fixed stencil smooths only on equal, square cells; "
                    "use the smoother star or vanka",
                    "smoother" if method.stencil is None else "stencil",
                )
            smoother = replace(smoother, form="patches")
        if regular and (medium or smoother.form == "links"):  # in a medium, scaled to its stiffness
            smoother = replace(smoother, form="stencil")
        is_inexact = method.relaxation == BRAESS_SARAZIN and method.schur != "exact"
        can_compile = is_inexact and (regular or smoother.form == "links")
        if method.backend == "compiled" and not can_compile:
            raise InputError(
                "the compiled kernels need Braess-Sarazin relaxation with schur: jacobi, and "
                "either equal, square cells or the smoother star; use the backend auto or sparse",
                "backend",
            )
        compiled = can_compile and method.backend != "sparse"
        return cls(method, smoother, regular, compiled)

    @property
    def dtype(self) -> Real:
        """The precision of the cycle's corrections."""
        return np.float32 if self.compiled and self.method.precision == "single" else np.float64


def resolved_smoother(method: Method, dim: int) -> Smoother:
    """Return the weights and dampings that a method uses in `dim` dimensions."""
    if not uses_key(method.relaxation, "smoother"):
        return replace(SMOOTHERS["jacobi"][dim], omega=method.omega or _COUPLED_OMEGA[dim])
    if method.stencil is not None:
        if len(method.stencil) != dim + 1:
            raise InputError(
                f"a stencil in {dim}D has {dim + 1} weights, not {len(method.stencil)}", "stencil"
            )
        # With an exact Schur solve, M⁻¹L has the eigenvalues of D⁻¹A, and 1.
        omega = method.omega or best_omega([*high_frequency_bounds(method.stencil), 1])
        smoother = Smoother(method.stencil, omega)
    elif dim in SMOOTHERS[method.smoother]:
        smoother = SMOOTHERS[method.smoother][dim]
    else:
        others = ", ".join(name for name, forms in SMOOTHERS.items() if dim in forms)
        raise InputError(f"{method.smoother} has no {dim}D form; use one of {others}", "smoother")
    if method.relaxation != BRAESS_SARAZIN:  # for Stokes flow, these smooth best
        low, high = high_frequency_bounds(smoother.weights)
        omega, sigma = best_omega([low, high]), float(f"{low / high:.7g}")
        smoother = replace(smoother, omega=omega, sigma=method.sigma or sigma)
    given = {key: value for key in ("omega", "schur_omega") if (value := getattr(method, key))}
    return replace(smoother, **given)
