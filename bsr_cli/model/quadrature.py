"""Averages over a cell, with a bound on their error that holds for steps and kinks too."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from bsr_cli.model.arrays import Array

_PANELS_IF_ROUGH = {1: 64, 2: 4}  # along an axis, by dimension
_SAFETY = 10  # on a step, the two rules differ by at least a fifth of the error


def _lobatto(count: int) -> tuple[Array, Array]:
    """The end points are moved just inside, where a step at a cell's border is not seen."""
    legendre = Legendre.basis(count - 1)
    points = np.array([-1, *legendre.deriv().roots().real, 1])
    return np.clip(points, 1e-9 - 1, 1 - 1e-9), 2 / (count * (count - 1) * legendre(points) ** 2)


_RULES = (leggauss(5), _lobatto(6))  # both exact to degree 9


def cell_average(at: Callable[[Sequence[float]], Array], dim: int) -> tuple[Array, Array]:
    """The mean of `at` over offsets in [−1/2, 1/2]ᵈ, and a bound on its error, entry by entry."""
    gauss, lobatto = (_composite(at, dim, rule, 1) for rule in _RULES)
    if np.abs(gauss - lobatto).max() > 1e-8 * np.abs(gauss).max():
        gauss, lobatto = (_composite(at, dim, rule, _PANELS_IF_ROUGH[dim]) for rule in _RULES)
    return gauss, _SAFETY * np.abs(gauss - lobatto)


def _composite(
    at: Callable[[Sequence[float]], Array], dim: int, rule: tuple[Array, Array], panels: int
) -> Array:
    points, weights = rule
    offsets = (np.arange(panels)[:, None] + (points + 1) / 2).ravel() / panels - 1 / 2
    shares = np.tile(weights, panels) / (2 * panels)
    picks = product(range(len(offsets)), repeat=dim)
    return np.asarray(
        sum(math.prod(shares[i] for i in pick) * at([offsets[i] for i in pick]) for pick in picks)
    )
