"""`FourierAnalysis` predicts the factors of a method, tunes it and draws it."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Self, get_args

import numpy as np

from bsr_cli.lfa import factors
from bsr_cli.lfa.symbols import Symbols
from bsr_cli.method.catalog import uses_key
from bsr_cli.method.method import Method, method_from
from bsr_cli.method.plan import resolved_smoother
from bsr_cli.method.stencil import best_omega
from bsr_cli.model.material import Material
from bsr_cli.report.chart import FourierData, Look
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import DEFAULT_EPSILON, DEFAULT_NU, Objective, Tuned
from bsr_cli.support.errors import InputError, of_type, one_of, whole_number

# The work of a factor is frequencies × symbol size³. This much takes about a minute.
_MOST_WORK = 1.5e11
_MOST_FREQUENCIES = {2: 1024, 3: 128}
_LARGEST_TUNED_SYMBOL = 48


@dataclass(frozen=True)
class FourierAnalysis:
    """Predict by local Fourier analysis how a method converges on an infinite grid.

    method: a `Method`, as the solver takes it. Walls play no part, and inexact smoothing makes all
        of its `schur_sweeps`. Without an `omega`, the best is found for exact Braess-Sarazin
        smoothing, and else the solver's is taken. A Krylov method around the cycle is not analysed.
    material: a `Material` of two numbers; by default the paper's, with ε = 1 and ν = 0.4999999.
    dim: the number of axes, 2 or 3.
    levels: the number of grids; the coarsest is solved exactly.
    frequencies: restricts the analysis to a lattice with this many low frequencies along an axis,
        as a periodic grid has. By default the worst of all frequencies is searched for.
    """

    method: Method
    material: Material = field(default=Material.from_paper(DEFAULT_EPSILON, DEFAULT_NU))
    dim: int = field(default=2, kw_only=True)
    levels: int = field(default=2, kw_only=True)
    frequencies: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        of_type("method", self.method, Method)
        of_type("material", self.material, Material)
        if not self.material.is_uniform:
            raise InputError("Fourier analysis needs a material of two numbers", "material")
        object.__setattr__(self, "dim", whole_number("dim", self.dim, 2, 3))
        object.__setattr__(self, "levels", whole_number("levels", self.levels, 2, 16))
        resolved_smoother(self.method, self.dim)
        if self.method.cycle == "two-grid" and self.levels != 2:
            raise InputError(f"for {self.levels} levels, use the cycle V, W or F", "levels")
        if self.frequencies is not None:
            lattice = whole_number("frequencies", self.frequencies, 2, _MOST_FREQUENCIES[self.dim])
            object.__setattr__(self, "frequencies", lattice)
        size = factors.symbol_size(self.dim, self.levels)
        count = factors.low_frequency_count(self.dim, self.frequencies, self.levels)
        if count * size**3 > _MOST_WORK:
            raise InputError(
                f"{self.levels} levels in {self.dim}D are too large to compute: {count} eigenvalue "
                f"problems of size {size}; use fewer levels or frequencies",
                "levels",
            )

    @cached_property
    def omega(self) -> float:
        """The factors are for this damping ω: the method's own, or else the one chosen for it."""
        if self.method.omega is not None:
            return self.method.omega
        if self.method.schur != "exact" or not uses_key(self.method.relaxation, "schur"):
            return resolved_smoother(self.method, self.dim).omega
        exact = self._symbols(replace(self.method, omega=1))

        def largest(sign: int, theta: Array) -> Array:
            return np.max(sign * factors.eigenvalues(exact.relaxed_operator(theta)).real, axis=1)

        return best_omega([sign * self._high.maximum(partial(largest, sign)) for sign in (-1, 1)])

    @cached_property
    def smoothing_factor(self) -> float:
        """One relaxation step leaves at most this share of any high frequency."""
        return self._high.maximum(partial(factors.smoothing_radii, self._symbols(self._damped())))

    def factor(self, gamma: int | None = None) -> float:
        """Return the convergence factor of a cycle with `gamma` smoothing steps, or its own."""
        symbols = self._symbols(self._damped(gamma))
        return self._low.maximum(partial(factors.cycle_radii, symbols, levels=self.levels))

    def optimize(self, objective: Objective = "smoothing", tune: Tuned = "all") -> Self:
        """Tune the method, and return a new analysis whose `method` is the tuned one.

        objective: the "smoothing" factor, or the convergence "factor" of the method's cycle.
        tune: "all" of ω, ω_J or σ, and the stencil's weights; or the "dampings" alone.
        """
        from bsr_cli.lfa.tuning import tuned_method  # SciPy is slow to import

        one_of("objective", objective, get_args(Objective))
        one_of("tune", tune, get_args(Tuned))
        smoothing = objective == "smoothing"
        if not smoothing:
            check_tunable(self)

        def radii(method: Method, theta: Array) -> Array:
            if smoothing:
                return factors.smoothing_radii(self._symbols(method), theta)
            return factors.cycle_radii(self._symbols(method), theta, self.levels)

        band = self._high if smoothing else self._low
        return replace(self, method=tuned_method(self._damped(), self.dim, tune, radii, band))

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the amplification of each frequency, the spectrum, and the factors against ω.

        path: the file to write, whose ending picks the format: .png, .pdf or .svg.
        """
        from bsr_cli.report.drawing.fourier import draw_analyses  # matplotlib is slow to import

        draw_analyses([Path(path)], [("", picture_data(self))], Look())

    @cached_property
    def _high(self) -> factors.Band:
        return factors.high_frequencies(self.dim, self.frequencies, self.levels)

    @cached_property
    def _low(self) -> factors.Band:
        return factors.low_frequencies(self.dim, self.frequencies, self.levels)

    def _damped(self, gamma: int | None = None) -> Method:
        return method_from({"omega": self.omega, "gamma": gamma}, self.method)

    def _symbols(self, method: Method) -> Symbols:
        return Symbols(method, resolved_smoother(method, self.dim), self.material.compliance)


def check_tunable(analysis: FourierAnalysis) -> None:
    """Refuse a symbol that is too large to compute thousands of times, as tuning does."""
    if factors.symbol_size(analysis.dim, analysis.levels) > _LARGEST_TUNED_SYMBOL:
        raise InputError("tuning on this many levels is too large to compute; use 2", "levels")


def picture_data(analysis: FourierAnalysis) -> FourierData:
    method, dim = replace(analysis.method, omega=analysis.omega), analysis.dim
    symbols = Symbols(method, resolved_smoother(method, dim), analysis.material.compliance)
    band = factors.low_frequencies(dim, analysis.frequencies, analysis.levels)
    worst, _ = band.peaks(partial(factors.cycle_radii, symbols, levels=analysis.levels))
    low = np.vstack([band.samples, worst])
    angles = np.pi * (np.arange(128) - 63.5) / 64  # cell centres, which avoid θ = 0
    square = np.stack(np.meshgrid(angles, angles, *[[0.0]] * (dim - 2), indexing="ij"), -1)
    omegas = analysis.omega * np.linspace(0.2, 1.6, 29)
    few = 16 if dim == 2 else 8
    rough = replace(analysis, frequencies=min(analysis.frequencies or few, few))
    others = [replace(rough, method=replace(method, omega=omega)) for omega in omegas]
    return FourierData(
        amplification=factors.smoothing_radii(symbols, square).reshape(len(angles), -1),
        spectrum=factors.cycle_spectrum(symbols, low, analysis.levels),
        omega=analysis.omega,
        omegas=omegas,
        smoothing_factors=[other.smoothing_factor for other in others],
        factors=[other.factor() for other in others],
        cycle=f"{analysis.levels} grids, γ = {method.gamma}",
        dim=dim,
    )
