"""What a cycle asks of a grid level. The sparse and the compiled level both provide it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body


class State(NamedTuple):
    """Where a level's iteration stands."""

    x: Array | None = None  # None is zero
    coarse_load: Array | None = None  # R (b − L x), if it was asked for
    residual_norm: float = math.nan  # ‖b − L x‖, likewise, unless x is None


class Level(Protocol):
    """The operators of one grid, on vectors in the level's own layout."""

    body: Body

    def zeros(self) -> Array:
        """A new vector."""

    def fields(self, vector: Array) -> list[Array]:
        """Views of each field's unknowns."""

    def with_walls(self, x: Array) -> list[Array]:
        """Each field of x with zeros on its wall faces; views if the layout allows."""

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        """A new vector of these unknowns, fit to be an x."""

    def residual(self, x: Array, b: Array) -> Array:
        """b − L x, as a new vector."""

    def relax(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        """Add the prolonged correction to x, smooth `steps` times, and restrict the residual.

        x may be overwritten. What is returned may be work space that the next call reuses,
        except for the finest level's x.
        """
