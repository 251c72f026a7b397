"""What a method comes to in a given dimension, or on a given grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bsr_cli.method.catalog import (
    BRAESS_SARAZIN,
    RELAXATIONS,
    SMOOTHERS,
    SWEEPS,
    Smoother,
    uses_key,
)
from bsr_cli.method.method import DAMPINGS, Method, step_keywords
from bsr_cli.method.stencil import best_omega, high_frequency_bounds
from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Real
from bsr_cli.support.constants import AGGREGATION
from bsr_cli.support.errors import InputError

_USUAL_COARSENING = {"coarsening": 2, "coarse_operator": "rediscretized"}


@dataclass(frozen=True)
class Plan:
    """All that the finest grid and its material decide about a method, for every level."""

    method: Method
    smoother: Smoother  # in the form that the grid needs
    is_regular: bool  # if so, coarsening divides every axis; else it merges only narrow cells
    compiled: bool

    @classmethod
    def of(cls, method: Method, grid: Grid, varies: bool = False) -> Self:
        """Return the plan on a grid, whose material `varies` or not, or refuse the method."""
        if method.coarsening == AGGREGATION:
            return cls(
                method, SMOOTHERS["jacobi"][grid.dim], grid.is_regular, method.backend != "sparse"
            )
        regular, smoother = grid.is_regular, resolved_smoother(method, grid.dim)
        unusual = unusual_coarsening(method)
        if unusual and (varies or not regular):
            key = unusual[0]
            raise InputError(
                f"{key}: {vars(method)[key]} needs one material on equal, square cells; "
                f"use {_USUAL_COARSENING[key]}",
                key,
            )
        if not regular and smoother.form == "stencil":
            if method.stencil is not None or method.smoother != "vanka":
                raise InputError(
                    "a fixed stencil smooths only on equal, square cells; "
                    "use the smoother star or vanka",
                    "smoother" if method.stencil is None else "stencil",
                )
            smoother = replace(smoother, form="patches")
        if regular and (varies or smoother.form == "links"):  # in a medium, scaled to its stiffness
            smoother = replace(smoother, form="stencil")
        is_inexact = method.relaxation == BRAESS_SARAZIN and method.schur != "exact"
        can_compile = is_inexact and not unusual and (regular or smoother.form == "links")
        if method.backend == "compiled" and not can_compile:
            raise InputError(
                "the compiled kernels need Braess-Sarazin relaxation with schur: jacobi, "
                "rediscretized operators, coarsening by 2, and either equal, square cells or "
                "the smoother star; use the backend auto or sparse",
                "backend",
            )
        compiled = can_compile and method.backend != "sparse"
        return cls(method, smoother, regular, compiled)

    @property
    def aggregates(self) -> bool:
        """Whether the coarse levels are aggregates, and not grids."""
        return self.method.coarsening == AGGREGATION

    @property
    def is_krylov(self) -> bool:
        return self.aggregates or self.method.krylov == "fgmres"

    @property
    def backend_in_words(self) -> str:
        return (
            f"compiled in {self.method.precision} precision"
            if self.compiled
            else "in sparse matrices"
        )

    @property
    def dtype(self) -> Real:
        """The precision of the cycle's corrections."""
        return np.float32 if self.compiled and self.method.precision == "single" else np.float64


def coarsening_factor(method: Method) -> int:
    """Return the factor by which a method's cells widen from grid to grid."""
    if method.coarsening == AGGREGATION:
        raise InputError(
            "aggregation has no Fourier analysis; use the coarsening 2 or 3",
            "coarsening",
        )
    return method.coarsening


def unusual_coarsening(method: Method) -> list[str]:
    """Return the keys by which a method's coarse grids differ from the paper's."""
    return [key for key, usual in _USUAL_COARSENING.items() if vars(method)[key] != usual]


def dampings_of(method: Method, dim: int) -> dict[str, float]:
    """Return the dampings that a method uses. For an own relaxation, those are its floats."""
    if method.coarsening == AGGREGATION:
        return {}
    if callable(method.relaxation):
        return {k: float(v) for k, v in step_keywords(method).items() if isinstance(v, float)}
    keys = [*DAMPINGS] if method.schur == "jacobi" else ["omega", "sigma"]
    keys += ["alpha"] if method.alpha else []
    smoother = resolved_smoother(method, dim)
    return {key: getattr(smoother, key) for key in keys if uses_key(method.relaxation, key)}


def resolved_smoother(method: Method, dim: int) -> Smoother:
    """Return the weights and dampings that a method uses in `dim` dimensions.

    A relaxation without a smoother gets Jacobi's, which the transfers of a medium are weighed by.
    """
    jacobi = SMOOTHERS["jacobi"][dim]
    if not isinstance(method.relaxation, str):
        return jacobi
    if omegas := RELAXATIONS[method.relaxation].omega:
        smoother = replace(jacobi, omega=omegas[dim])
    elif method.stencil is None and method.smoother in SWEEPS:
        smoother = replace(jacobi.scaled(method.alpha or 1), omega=1.0, sweep=method.smoother)
    else:
        smoother = _with_best_dampings(
            unscaled_smoother(method, dim).scaled(method.alpha or 1), method
        )
    given = (key for key in DAMPINGS if vars(method)[key] and uses_key(method.relaxation, key))
    return replace(smoother, **{key: vars(method)[key] for key in given})


def unscaled_smoother(method: Method, dim: int) -> Smoother:
    """Return a method's stencil before α has scaled it."""
    if method.stencil is not None:
        if len(method.stencil) != dim + 1:
            raise InputError(
                f"a stencil in {dim}D has {dim + 1} weights, not {len(method.stencil)}", "stencil"
            )
        return Smoother(method.stencil, 1.0)
    if dim not in SMOOTHERS[method.smoother]:
        others = ", ".join(name for name, forms in SMOOTHERS.items() if dim in forms)
        raise InputError(f"{method.smoother} has no {dim}D form; use one of {others}", "smoother")
    return SMOOTHERS[method.smoother][dim]


def _with_best_dampings(smoother: Smoother, method: Method) -> Smoother:
    """Give a stencil the ω and σ that smooth best for Stokes flow, unless its own ω applies."""
    is_catalogued = method.stencil is None and smoother.alpha == 1 and method.coarsening == 2
    if method.relaxation == BRAESS_SARAZIN and (is_catalogued or method.omega):
        return smoother
    low, high = high_frequency_bounds(smoother.weights, coarsening_factor(method))
    if method.relaxation == BRAESS_SARAZIN:
        # With an exact Schur solve, M⁻¹L has the eigenvalues of D⁻¹A, and 1.
        return replace(smoother, omega=best_omega([low, high, 1]))
    return replace(smoother, omega=best_omega([low, high]), sigma=float(f"{low / high:.7g}"))
