"""Evaluate the paper's manufactured solution on the unit square, and its like on the unit cube.

    uₖ = aₖ (cos 2πxₖ − 1) Π_{m≠k} sin 2πxₘ + Πₘ sin πxₘ / (1 + λ)

The amplitudes aₖ sum to zero, so the first term is free of divergence.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy import cos, pi, sin

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import side_names
from bsr_cli.support.arrays import Array

_AMPLITUDES = {2: (1, -1), 3: (1, 1, -2)}


@dataclass(frozen=True)
class Manufactured:
    """The exact fields and their force are evaluated at the points where a grid keeps them."""

    grid: Grid
    material: Material

    def displacement(self) -> list[Array]:
        return [self._displacement(k, self.grid.points(k)) for k in range(self.grid.dim)]

    def boundary(self) -> Callable[..., list[Array]] | None:
        """Return the displacement as a function, or None if it is zero on all the walls."""
        if all(x[0].is_integer() and x[-1].is_integer() for x in self.grid.nodes):
            return None
        return lambda *x: [self._displacement(k, x) for k in range(len(x))]

    def pressure(self) -> Array:
        """Return p = λ div u."""
        x = self.grid.points(self.grid.dim)
        return (1 - self._bump_size) * np.asarray(sum(_bump(x, k) for k in range(len(x))))

    def force(self) -> list[Array]:
        """Return f = −μ Δu − (λ + μ) ∇ div u."""
        return [self._force(k, self.grid.points(k)) for k in range(self.grid.dim)]

    @property
    def _bump_size(self) -> float:
        return 1 / (1 + self.material.lam)

    def _displacement(self, k: int, x: Sequence[Array]) -> Array:
        return (cos(2 * pi * x[k]) - 1) * _swirl(x, k) + self._bump_size * _bump(x)

    def _force(self, k: int, x: Sequence[Array]) -> Array:
        dim, mu, scale = len(x), self.material.mu, self._bump_size
        shear = 4 * (dim * cos(2 * pi * x[k]) - dim + 1) * _swirl(x, k) + dim * scale * _bump(x)
        bulk = 1 + (mu - 1) * scale  # (λ + μ)/(1 + λ), also for λ = ∞
        return mu * pi**2 * shear - bulk * sum(_bump(x, k, m) for m in range(dim))


def built_in_sides(kind: str, dim: int) -> dict[str, str]:
    """Return the boundary of the built-in problem. A free body stands on its bottom."""
    return dict.fromkeys(side_names(dim), kind) | ({"bottom": "fixed"} if kind == "free" else {})


def _swirl(x: Sequence[Array], k: int) -> Array:
    others = (sin(2 * pi * x_m) for m, x_m in enumerate(x) if m != k)
    return _AMPLITUDES[len(x)][k] * reduce(np.multiply, others)


def _bump(x: Sequence[Array], *derivatives: int) -> Array:
    """Return Πₘ sin πxₘ, differentiated along the given axes."""
    factors = (sin(pi * (x_m + derivatives.count(m) / 2)) for m, x_m in enumerate(x))
    return pi ** len(derivatives) * reduce(np.multiply, factors)
