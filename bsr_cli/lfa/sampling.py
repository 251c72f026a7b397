"""The frequencies that stand for all others.

Reflecting or swapping axes changes no eigenvalue, so 0 ≤ θ₁ ≤ θ₂ (≤ θ₃) is enough.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from bsr_cli.model.arrays import Array

DEFAULT_FREQUENCIES = {2: 64, 3: 32}  # along an axis of the low square; 64 is the paper's h = 1/128
_NEAR_ZERO = 1e-3
_DIRECTIONS = {2: 8, 3: 2}  # steps between an axis and the diagonal


def high_frequencies(dim: int, frequencies: int) -> Array:
    """Those outside the open low square. Extremes tend to lie on its border."""
    theta = _wedge(dim, 2 * math.ceil(frequencies / 2))
    return np.pi * theta[theta[:, -1] >= 0.5]


def low_frequencies(dim: int, frequencies: int, levels: int) -> Array:
    """Those that the coarsest grid resolves.

    θ = 0 is singular, and the limit there depends on the direction. It can be the worst case,
    so it is approached along several.
    """
    directions = _wedge(dim, _DIRECTIONS[dim])
    limits = _NEAR_ZERO * directions[directions[:, -1] == 1]
    lattice = _wedge(dim, _steps(frequencies, levels))[1:]
    return np.pi / 2 ** (levels - 1) * np.concatenate([limits, lattice])


def low_frequency_count(dim: int, frequencies: int, levels: int) -> int:
    limits = math.comb(_DIRECTIONS[dim] + dim - 1, dim - 1)
    return limits + math.comb(_steps(frequencies, levels) + dim, dim) - 1


def _steps(frequencies: int, levels: int) -> int:
    return math.ceil(frequencies / 2 ** (levels - 1))


def _wedge(dim: int, steps: int) -> Array:
    return np.array(list(combinations_with_replacement(range(steps + 1), dim))) / steps
