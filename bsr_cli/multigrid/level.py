"""What a cycle asks of a grid level. The sparse and the compiled level both provide it."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid


class Level(Protocol):
    """The operators of one grid, on vectors in the level's own layout.

    A vector that a method returns may be the level's work space, valid until the next call.
    """

    grid: Grid
    dtype: type[np.floating[Any]]  # of the vectors in a cycle

    def zeros(self) -> Array:
        """A new vector in double precision."""

    def fields(self, vector: Array) -> list[Array]:
        """Views of each field's unknowns."""

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        """The vector of these unknowns, fit to be an x or a step."""

    def residual(self, x: Array, b: Array) -> Array:
        """b − L x, as a new vector in double precision."""

    def advance(
        self, x: Array, b: Array, step: Array | None, length: float, unit: float
    ) -> tuple[Array, float]:
        """Add length · step to x in place. Returns (b − L x) / unit for a cycle, and |b − L x|."""

    def smooth(self, x: Array | None, b: Array) -> Array:
        """One relaxation step from x, or from zero."""

    def restrict_residual(self, x: Array | None, b: Array) -> Array:
        """R (b − L x), on the next coarser level."""

    def correct(self, x: Array | None, coarse_x: Array) -> Array:
        """x + P coarse_x"""
