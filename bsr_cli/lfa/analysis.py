"""`FourierAnalysis` predicts the factors of a method, tunes it and draws it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self, get_args

import numpy as np

from bsr_cli.lfa import factors
from bsr_cli.lfa.symbols import BraessSarazinSymbol, StepSymbol, Symbol, Symbols
from bsr_cli.method.catalog import BRAESS_SARAZIN, RELAXATIONS
from bsr_cli.method.method import Method, method_from, with_dampings
from bsr_cli.method.own import keywords_of
from bsr_cli.method.plan import coarsening_factor, dampings_of, resolved_smoother
from bsr_cli.method.stencil import best_omega
from bsr_cli.model.material import Material
from bsr_cli.report.chart import FactorCurves, FourierData, Look
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import DEFAULT_EPSILON, DEFAULT_NU, Objective, Tuned
from bsr_cli.support.errors import InputError, of_type, one_of, whole_number

_MOST_FREQUENCIES = {2: 1024, 3: 128}
_LARGEST_TUNED_SYMBOL = 48


class SampledSymbols(NamedTuple):
    """The symbols of a method, with one entry for each sampled low frequency.

    Each is a matrix on the unknowns u, v, (w,) q of all harmonics of θ that the cycle couples, for
    cells of width 1. docs/lfa.md gives their order and their phases.

    theta: the frequencies, with the shape (count, dim).
    operator: the system's matrix L.
    step: the relaxation W, from a residual to a correction. It leaves I − W L of an error.
    cycle: what the method's whole cycle leaves of an error.
    """

    theta: Array
    operator: Symbol
    step: Symbol
    cycle: Symbol


@dataclass(frozen=True)
class FourierAnalysis:
    """Predict by local Fourier analysis how a method converges on an infinite grid.

    method: a `Method`, as the solver takes it. Walls play no part, and inexact smoothing makes all
        of its `schur_sweeps`. Without an `omega`, the best is found for exact Braess-Sarazin
        smoothing, and else the solver's is taken. A Krylov method around the cycle is not analysed.
        An own relaxation is analysed from its response to impulses. If it is not linear, or does
        not repeat from tile to tile, asking for a factor raises an `InputError` that says so.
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
        self.material._require_dim(self.dim)
        object.__setattr__(self, "levels", whole_number("levels", self.levels, 2, 16))
        resolved_smoother(self.method, self.dim)
        if self.method.cycle == "two-grid" and self.levels != 2:
            raise InputError(f"for {self.levels} levels, use the cycle V, W or F", "levels")
        if self.frequencies is not None:
            lattice = whole_number("frequencies", self.frequencies, 2, _MOST_FREQUENCIES[self.dim])
            object.__setattr__(self, "frequencies", lattice)
        self._stated_sampling.check_work(coarsening_factor(self.method) ** (self.levels - 1))

    @cached_property
    def omega(self) -> float:
        """The factors are for this damping ω: the method's own, or else the one chosen for it.

        For an own relaxation it is the keyword `omega`, or 1 if there is none.
        """
        method = self.method
        if method.omega or method.relaxation != BRAESS_SARAZIN or method.schur != "exact":
            return dampings_of(method, self.dim).get("omega", 1.0)
        undamped = self._with_step(self._closed_form(replace(method, omega=1)))

        def largest(sign: int, theta: Array) -> Array:
            relaxed = undamped.step(theta, 0) @ undamped.operator(theta)
            return np.max(sign * factors.eigenvalues(relaxed).real, axis=1)

        high = self._stated_sampling.high()
        return best_omega([sign * high.maximum(partial(largest, sign)) for sign in (-1, 1)])

    @cached_property
    def smoothing_factor(self) -> float:
        """One relaxation step leaves at most this share of any high frequency."""
        return self._high.maximum(partial(factors.smoothing_radii, self._symbols))

    def factor(self, gamma: int | None = None) -> float:
        """Return the convergence factor of a cycle with `gamma` smoothing steps, or its own."""
        method = method_from({"gamma": gamma}, damped_method(self))
        is_other_step = keywords_of(method.relaxation).keys() & {"pre", "post"}
        symbols = self._retaken(method) if is_other_step else replace(self._symbols, method=method)
        return self._low.maximum(partial(factors.cycle_radii, symbols, levels=self.levels))

    def symbols(self) -> SampledSymbols:
        """Return the arrays `theta`, `operator`, `step` and `cycle`, one entry a low frequency.

        Each entry but θ is a matrix on u, v, (w,) q of the harmonics that the cycle couples:
        the system L; the step W, from a residual to a correction; and what a cycle leaves of an
        error. The frequencies are those that the search for the worst one starts from.
        """
        symbols, theta = self._symbols, self._low.samples.copy()
        period, cycle = symbols.period(self.levels), symbols.error_operator(theta, self.levels)
        operator, step = symbols.operator(theta, period), symbols.finest_step(theta, period)
        return SampledSymbols(theta, operator, step, cycle)

    def optimize(self, objective: Objective = "smoothing", tune: Tuned = "all") -> Self:
        """Tune the method, and return a new analysis whose `method` is the tuned one.

        objective: the "smoothing" factor, or the convergence "factor" of the method's cycle.
        tune: "all" of ω, ω_J or σ, and the stencil's weights; those, but only the "nonzero"
            weights; or the "dampings" alone, and α with them if the method gives one. Of an own
            relaxation, each option that is a float is tuned.
        """
        from bsr_cli.lfa.tuning import tuned_method  # SciPy is slow to import

        one_of("objective", objective, get_args(Objective))
        one_of("tune", tune, get_args(Tuned))
        smoothing = objective == "smoothing"
        if not smoothing:
            check_tunable(self.dim, self._symbols.period(self.levels))

        def radii(method: Method, theta: Array) -> Array:
            if smoothing:
                return factors.smoothing_radii(self._retaken(method), theta)
            return factors.cycle_radii(self._retaken(method), theta, self.levels)

        band = self._high if smoothing else self._low
        return replace(self, method=tuned_method(damped_method(self), self.dim, tune, radii, band))

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the amplification of each frequency, the spectrum, and the factors against ω.

        path: the file to write, whose ending picks the format: .png, .pdf or .svg.
        """
        from bsr_cli.report.drawing.fourier import draw_analyses  # matplotlib is slow to import

        draw_analyses([Path(path)], [("", picture_data(self))], Look())

    @cached_property
    def _symbols(self) -> Symbols:
        method = damped_method(self)
        # Below the finest grid, a Galerkin operator changes the step.
        is_plain = self.levels == 2 or method.coarse_operator == "rediscretized"
        if method.relaxation == BRAESS_SARAZIN and is_plain:
            return self._with_step(self._closed_form(method), method)
        from bsr_cli.lfa.impulses import ImpulseSymbol  # SciPy is slow to import

        compliance = self.material.compliance
        step = ImpulseSymbol.of(method, self.dim, compliance, self.levels, self.frequencies)
        return self._with_step(step, method)

    def _retaken(self, method: Method) -> Symbols:
        """Return the symbols of the same relaxation with other numbers."""
        return self._with_step(self._symbols.step.retaken(method), method)

    def _closed_form(self, method: Method) -> BraessSarazinSymbol:
        return BraessSarazinSymbol(method, self.dim, self.material.compliance)

    def _with_step(self, step: StepSymbol, method: Method | None = None) -> Symbols:
        return Symbols(method or self.method, step, self.material.compliance)

    @cached_property
    def _stated_sampling(self) -> factors.Sampling:
        """The sampling as far as the method tells it, before its step is examined."""
        method, dim = self.method, self.dim
        is_symmetric = isinstance(method.relaxation, str) and (
            RELAXATIONS[method.relaxation].is_symmetric and not resolved_smoother(method, dim).sweep
        )
        return factors.Sampling(
            dim, coarsening_factor(method), self.levels, is_symmetric, self.frequencies
        )

    @cached_property
    def _sampling(self) -> factors.Sampling:
        if not (cells := self._symbols.step.lattice):
            return self._stated_sampling
        lattice = cells // coarsening_factor(self.method)
        return replace(self._stated_sampling, lattice=lattice, has_limits=False)

    @cached_property
    def _high(self) -> factors.Band:
        return self._sampling.for_smoothing(self._symbols.step.tile(0))

    @cached_property
    def _low(self) -> factors.Band:
        self._sampling.check_work(period := self._symbols.period(self.levels))
        return self._sampling.low(period)


def check_tunable(dim: int, period: int) -> None:
    """Refuse a symbol that is too large to compute thousands of times, as tuning does."""
    if (size := factors.symbol_size(dim, period)) > _LARGEST_TUNED_SYMBOL:
        raise InputError(
            f"a cycle's symbol of size {size} is too large to tune for; use 2 levels, "
            "or tune for smoothing",
            "levels",
        )


def damped_method(analysis: FourierAnalysis) -> Method:
    """Return an analysis's method with the ω that its factors are for."""
    method = analysis.method
    return method if callable(method.relaxation) else replace(method, omega=analysis.omega)


def tile_and_lattice(analysis: FourierAnalysis) -> tuple[int, int | None]:
    """Return after how many cells the step repeats, and a lattice's low frequencies, if any."""
    return analysis._symbols.step.tile(0), analysis._sampling.lattice


def picture_data(analysis: FourierAnalysis) -> FourierData:
    symbols, dim, levels = analysis._symbols, analysis.dim, analysis.levels
    method, band = symbols.method, analysis._low
    worst, _ = band.peaks(partial(factors.cycle_radii, symbols, levels=levels))
    spectrum = factors.cycle_spectrum(symbols, np.vstack([band.samples, worst]), levels)
    count = symbols.step.lattice or 128
    angles = np.pi * (2 * np.arange(count) / count - 1 + (0 if symbols.step.lattice else 1 / count))
    square = np.stack(np.meshgrid(angles, angles, *[[0.0]] * (dim - 2), indexing="ij"), -1)
    square = square.reshape(-1, dim)
    is_low = np.abs(square).max(axis=1) < np.pi / coarsening_factor(method)
    amplification = factors.smoothing_radii(symbols, square)
    amplification[is_low] = factors.step_radii(symbols, square[is_low])
    return FourierData(
        amplification=amplification.reshape(count, count),
        angles=angles / np.pi,
        low=1 / coarsening_factor(method),
        spectrum=spectrum if band.is_symmetric else np.hstack([spectrum, spectrum.conj()]),
        against=_against_a_damping(analysis),
        cycle=f"{levels} grids, γ = {method.gamma}",
        dim=dim,
    )


def _against_a_damping(analysis: FourierAnalysis) -> FactorCurves | None:
    """Return the factors, roughly, against ω or else the first option that is a float."""
    method, sampling = damped_method(analysis), analysis._sampling
    dampings = {k: value for k, value in dampings_of(method, analysis.dim).items() if value}
    if not dampings:
        return None
    name = "omega" if "omega" in dampings else next(iter(dampings))
    if sampling.has_limits:  # else its lattice is the only one
        few = 16 if analysis.dim == 2 else 8
        sampling = replace(sampling, lattice=min(sampling.lattice or few, few))
    high = sampling.for_smoothing(analysis._symbols.step.tile(0))
    low = sampling.low(analysis._symbols.period(analysis.levels))
    values, found = dampings[name] * np.linspace(0.2, 1.6, 29), []
    for value in values:
        try:
            symbols = analysis._retaken(with_dampings(method, {name: float(value)}))
            smoothing = high.maximum(partial(factors.smoothing_radii, symbols))
            radii = partial(factors.cycle_radii, symbols, levels=analysis.levels)
            found.append((smoothing, low.maximum(radii)))
        except InputError:  # such as a sweep that is damped too little to die out
            found.append((math.nan, math.nan))
    return FactorCurves(name, dampings[name], values, *np.transpose(found))
