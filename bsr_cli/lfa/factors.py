"""Compute spectral radii at given frequencies, and search for the worst frequency.

A real operator has the same radius at θ and at −θ, so half of the frequencies are enough. If a
method treats all axes and directions alike, so are those with 0 ≤ θ₁ ≤ θ₂ (≤ θ₃).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from bsr_cli.lfa.symbols import Symbol, Symbols, harmonics
from bsr_cli.method.plan import coarsening_factor
from bsr_cli.support.arrays import Array
from bsr_cli.support.errors import InputError, NoSymbolError

Function = Callable[[Array], Array]  # of frequencies with the shape (count, dim)

_ENTRIES_A_BATCH = 2**22
_NEAR_ZERO = 1e-3
_DIRECTIONS = {2: 8, 3: 2}  # steps between an axis and the diagonal
_CANDIDATES, _MOST_PEAKS, _HALVINGS = 128, 4, 7
_SETTLED = 1e-7
# The work of a factor is frequencies × symbol size³, and four times that in complex numbers.
_MOST_WORK = 1.5e11  # about a minute
_USUAL_WORK = 2e8  # to which the samples of an unsymmetric method are thinned


def symbol_size(dim: int, period: int) -> int:
    return int((dim + 1) * period**dim)


def smoothing_radii(symbols: Symbols, theta: Array) -> Array:
    """Return how much of the high waves a step leaves: ρ(Q S), where Q takes out the low ones."""
    tile, dim = symbols.step.tile(0), theta.shape[-1]

    def high_part(theta: Array) -> Symbol:
        waves = harmonics(theta * (1 + 1e-9), tile)  # the border counts as high
        is_high = np.cos(waves).min(axis=-1) <= np.cos(np.pi / coarsening_factor(symbols.method))
        return np.repeat(is_high, dim + 1, axis=-1)[..., None] * symbols.relaxation(theta)

    # Without colours a wave has no harmonics, and only high ones are asked about.
    return _radii(_spectra(high_part if tile > 1 else symbols.relaxation, theta, tile))


def step_radii(symbols: Symbols, theta: Array) -> Array:
    """Return how much of each wave and its harmonics one relaxation step leaves."""
    return _radii(_spectra(symbols.relaxation, theta, symbols.step.tile(0)))


def cycle_spectrum(symbols: Symbols, theta: Array, levels: int) -> Symbol:
    period = symbols.period(levels)
    return _spectra(lambda theta: symbols.error_operator(theta, levels), theta, period)


def cycle_radii(symbols: Symbols, theta: Array, levels: int) -> Array:
    """Return how much of each wave and its harmonics one cycle leaves, in the long run."""
    return _radii(cycle_spectrum(symbols, theta, levels))


def _spectra(symbol: Callable[[Array], Symbol], theta: Array, period: int) -> Symbol:
    batch = max(1, _ENTRIES_A_BATCH // symbol_size(theta.shape[-1], period) ** 2)
    batches = (theta[start : start + batch] for start in range(0, len(theta), batch))
    with np.errstate(all="ignore"):
        return np.concatenate([eigenvalues(symbol(each)) for each in batches])


def eigenvalues(matrices: Symbol) -> Symbol:
    if not np.isfinite(matrices).all():
        raise InputError("the method amplifies errors beyond any number; lower omega", "omega")
    return np.linalg.eigvals(matrices)


def _radii(spectrum: Symbol) -> Array:
    return np.asarray(np.abs(spectrum).max(axis=-1))


class Band(NamedTuple):
    """A band holds samples of the frequencies with least ≤ max |θₖ| ≤ most."""

    samples: Array
    spacing: float
    least: float
    most: float
    is_searched: bool  # whether the frequencies between the samples count too
    is_symmetric: bool

    def maximum(self, function: Function) -> float:
        return float(self.peaks(function)[1].max())

    def peaks(self, function: Function) -> tuple[Array, Array]:
        """Return the highest local maxima of a function: their frequencies, and their values.

        From each, a pattern search with ever shorter steps finds the top between the samples.
        """
        values = function(self.samples)
        chosen = self._local_maxima(values)
        theta, values, dim = self.samples[chosen], values[chosen], self.samples.shape[1]
        pattern = np.array(list(product((0, -1, 1), repeat=dim))[1:])
        # Near zero it is the direction that counts.
        steps = np.minimum(self.spacing, _size(theta) / _DIRECTIONS[dim])
        active = np.arange(len(theta))
        for _ in range(_HALVINGS if self.is_searched else 0):
            steps /= 2
            around = self._inside(theta[active, None] + steps[active, None, None] * pattern)
            distinct, places = np.unique(around.reshape(-1, dim), axis=0, return_inverse=True)
            found = function(distinct)[places].reshape(len(active), -1)
            higher = found.max(axis=1) > values[active]
            theta[active[higher]] = around[higher, found[higher].argmax(axis=1)]
            values[active] = np.maximum(values[active], found.max(axis=1))
            # A peak can rise by about as much as its neighbours lie below it.
            room = values[active] - found.min(axis=1)
            if not (active := active[values[active] + room > values.max() + _SETTLED]).size:
                break
        return theta, values

    def _inside(self, theta: Array) -> Array:
        """Return the nearest frequencies of the band."""
        sizes = np.abs(theta)
        largest = np.arange(theta.shape[-1]) == sizes.argmax(axis=-1, keepdims=True)
        sizes = np.clip(sizes, self.least * largest, self.most)
        return np.sort(sizes) if self.is_symmetric else np.copysign(sizes, theta)

    def _local_maxima(self, values: Array) -> list[int]:
        best = np.argsort(-values, kind="stable")[:_CANDIDATES]
        theta = self.samples[best]
        reach = 1.01 * np.minimum(self.spacing, _size(theta))
        is_beside = _size(theta[:, None] - theta) <= reach[:, None]
        return best[~np.tril(is_beside, -1).any(axis=1)][:_MOST_PEAKS].tolist()


def _size(theta: Array) -> Array:
    return np.asarray(np.abs(theta).max(axis=-1))


@dataclass(frozen=True)
class Sampling:
    """Which frequencies an analysis looks at.

    lattice: the low frequencies along an axis, if those between them do not count.
    has_limits: whether the symbols hold near θ = 0, or only on the lattice.
    """

    dim: int
    coarsening: int
    levels: int
    is_symmetric: bool
    lattice: int | None = None
    has_limits: bool = True

    def high(self) -> Band:
        """Return the frequencies outside the open low square. Extremes often lie on its border."""
        steps = self.coarsening * math.ceil(self._samples() / 2)
        theta = self._lattice(steps)
        theta = np.pi * theta[_size(theta) >= 1 / self.coarsening]
        return self._band(theta, np.pi / steps, np.pi / self.coarsening, np.pi)

    def for_smoothing(self, tile: int) -> Band:
        """Return the frequencies of a smoothing factor. With colours, a low wave has high ones."""
        return self.high() if tile == 1 else self.low(tile)

    def low(self, period: int) -> Band:
        """Return one frequency of each set of harmonics, for what repeats after a period.

        θ = 0 is singular, and the limit there depends on the direction. It can be the worst case,
        so it is approached along several.
        """
        steps, most = self._low_steps(period), np.pi / period
        samples = most * np.concatenate([self._limits(), self._lattice(steps)[1:]])
        return self._band(samples, most / steps, _NEAR_ZERO * most, most)

    def check_work(self, period: int) -> None:
        if self._work(period, steps := self._low_steps(period)) <= _MOST_WORK:
            return
        advice = "use fewer levels or frequencies"
        if self.levels == 2 and period > self.coarsening:
            advice = f"the step and the coarsening repeat only every {period} cells, so measure it"
        raise NoSymbolError(
            f"{self.levels} levels in {self.dim}D are too large to compute: {self.count(steps)} "
            f"eigenvalue problems of size {symbol_size(self.dim, period)}; {advice}",
            "levels",
        )

    def count(self, steps: int) -> int:
        """Return the number of low frequencies, with this many steps from zero along an axis."""
        if self.is_symmetric:
            return len(self._limits()) + math.comb(steps + self.dim, self.dim) - 1
        return len(self._limits()) + int((2 * steps + 1) ** self.dim) // 2

    def _work(self, period: int, steps: int) -> int:
        return self.count(steps) * symbol_size(self.dim, period) ** 3 * (4 - 3 * self.is_symmetric)

    def _low_steps(self, period: int) -> int:
        steps = math.ceil(self.coarsening * self._samples() / (2 * period))
        while (
            not (self.is_symmetric or self.lattice)
            and steps > 3
            and self._work(period, steps) > _USUAL_WORK
        ):
            steps -= 1
        return steps

    def _samples(self) -> int:
        """Return the samples along an axis of the low square. Each further grid resolves fewer."""
        in_3d = 32 if self.is_symmetric else 16
        return self.lattice or (in_3d if self.dim == 3 else min(16 * self.levels, 64))

    def _limits(self) -> Array:
        directions = self._lattice(_DIRECTIONS[self.dim])
        return _NEAR_ZERO * directions[(_size(directions) == 1) & self.has_limits]

    def _lattice(self, steps: int) -> Array:
        """Return the points of [−1, 1]ᵈ that stand for all others, with zero first."""
        if self.is_symmetric:
            return np.array(list(combinations_with_replacement(range(steps + 1), self.dim))) / steps
        points = np.indices([2 * steps + 1] * self.dim).reshape(self.dim, -1).T - steps
        return points[len(points) // 2 :] / steps

    def _band(self, samples: Array, spacing: float, least: float, most: float) -> Band:
        return Band(samples, spacing, least, most, self.lattice is None, self.is_symmetric)
