"""Compute spectral radii at given frequencies, and search for the worst frequency.

Reflecting or swapping axes changes no eigenvalue, so 0 ≤ θ₁ ≤ θ₂ (≤ θ₃) is enough.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsr_cli.lfa.symbols import Symbols
from bsr_cli.support.arrays import Array
from bsr_cli.support.errors import InputError

Spectrum = NDArray[np.inexact]
Function = Callable[[Array], Array]  # of frequencies with the shape (count, dim)

_ENTRIES_A_BATCH = 2**22
_NEAR_ZERO = 1e-3
_DIRECTIONS = {2: 8, 3: 2}  # steps between an axis and the diagonal
_CANDIDATES, _MOST_PEAKS, _HALVINGS = 128, 4, 7
_SETTLED = 1e-7


def symbol_size(dim: int, levels: int) -> int:
    return int((dim + 1) * 2 ** (dim * (levels - 1)))


def smoothing_radii(symbols: Symbols, theta: Array) -> Array:
    """Return how much of each wave one relaxation step leaves."""
    with np.errstate(all="ignore"):
        return _radii(eigenvalues(symbols.relaxation(theta)))


def cycle_spectrum(symbols: Symbols, theta: Array, levels: int) -> Spectrum:
    batch = max(1, _ENTRIES_A_BATCH // symbol_size(theta.shape[-1], levels) ** 2)
    batches = (theta[start : start + batch] for start in range(0, len(theta), batch))
    with np.errstate(all="ignore"):
        return np.concatenate([eigenvalues(symbols.error_operator(t, levels)) for t in batches])


def cycle_radii(symbols: Symbols, theta: Array, levels: int) -> Array:
    """Return how much of each wave and its harmonics one cycle leaves, in the long run."""
    return _radii(cycle_spectrum(symbols, theta, levels))


def eigenvalues(matrices: Array) -> Spectrum:
    if not np.isfinite(matrices).all():
        raise InputError("the method amplifies errors beyond any number; lower omega", "omega")
    return np.linalg.eigvals(matrices)


def _radii(spectrum: Spectrum) -> Array:
    return np.asarray(np.abs(spectrum).max(axis=-1))


class Band(NamedTuple):
    """A band holds samples of the frequencies with least ≤ max |θₖ| ≤ most."""

    samples: Array
    spacing: float
    least: float
    most: float
    is_searched: bool  # whether the frequencies between the samples count too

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
        steps = np.minimum(self.spacing, theta[:, -1] / _DIRECTIONS[dim])
        active = np.arange(len(theta))
        for _ in range(_HALVINGS if self.is_searched else 0):
            steps /= 2
            around = np.sort(np.abs(theta[active, None] + steps[active, None, None] * pattern))
            around[..., -1] = np.maximum(around[..., -1], self.least)
            around = np.minimum(around, self.most)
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

    def _local_maxima(self, values: Array) -> list[int]:
        best = np.argsort(-values, kind="stable")[:_CANDIDATES]
        theta = self.samples[best]
        reach = 1.01 * np.minimum(self.spacing, theta[:, -1:])
        is_beside = np.abs(theta[:, None] - theta).max(axis=-1) <= reach
        return best[~np.tril(is_beside, -1).any(axis=1)][:_MOST_PEAKS].tolist()


def high_frequencies(dim: int, lattice: int | None, levels: int) -> Band:
    """Return the frequencies outside the open low square. Extremes tend to lie on its border."""
    theta = _wedge(dim, steps := 2 * math.ceil(_samples(dim, lattice, levels) / 2))
    return Band(
        np.pi * theta[theta[:, -1] >= 0.5], np.pi / steps, np.pi / 2, np.pi, lattice is None
    )


def low_frequencies(dim: int, lattice: int | None, levels: int) -> Band:
    """Return the frequencies that the coarsest grid resolves.

    θ = 0 is singular, and the limit there depends on the direction. It can be the worst case,
    so it is approached along several.
    """
    directions, most = _wedge(dim, _DIRECTIONS[dim]), np.pi / 2 ** (levels - 1)
    limits = _NEAR_ZERO * directions[directions[:, -1] == 1]
    steps = _low_steps(dim, lattice, levels)
    samples = most * np.concatenate([limits, _wedge(dim, steps)[1:]])
    return Band(samples, most / steps, _NEAR_ZERO * most, most, lattice is None)


def low_frequency_count(dim: int, lattice: int | None, levels: int) -> int:
    limits = math.comb(_DIRECTIONS[dim] + dim - 1, dim - 1)
    return limits + math.comb(_low_steps(dim, lattice, levels) + dim, dim) - 1


def _low_steps(dim: int, lattice: int | None, levels: int) -> int:
    return math.ceil(_samples(dim, lattice, levels) / 2 ** (levels - 1))


def _samples(dim: int, lattice: int | None, levels: int) -> int:
    """Return the samples along an axis of the low square. Each further grid resolves fewer."""
    return lattice or (32 if dim == 3 else min(16 * levels, 64))


def _wedge(dim: int, steps: int) -> Array:
    return np.array(list(combinations_with_replacement(range(steps + 1), dim))) / steps
