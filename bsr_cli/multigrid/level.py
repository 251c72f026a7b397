"""What a cycle asks of a level, and the level in sparse matrices, which is valid on any grid."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from bsr_cli.mac import transfers
from bsr_cli.mac.assembly import Product, assemble, join, split, with_walls
from bsr_cli.mac.media import pressure_gain, row_weights
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.multigrid.relaxations import STEPS
from bsr_cli.support.arrays import Array, add_multiples, dot, norm


class State(NamedTuple):
    """Where a level's iteration stands."""

    x: Array | None = None  # None is zero
    coarse_load: Array | None = None  # R (b − L x), if it was asked for
    residual_norm: float = math.nan  # ‖b − L x‖, likewise, unless x is None


class System(Protocol):
    """L on one grid, and its vectors, in a layout of its own."""

    body: Body

    def zeros(self) -> Array:
        """A new vector."""

    def fields(self, vector: Array) -> list[Array]:
        """Views of each field's unknowns."""

    def with_walls(self, x: Array) -> list[Array]:
        """Each field of x on all faces, with zeros on held walls; views if the layout allows."""

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        """A new vector of these unknowns, fit to be an x."""

    def residual(self, x: Array, b: Array) -> Array:
        """b − L x, as a new vector."""

    def dots(self, left: Array, rights: Sequence[Array]) -> Array:
        """Inner products of residuals. In a material that varies, they weigh the rows."""

    def add(self, out: Array, factors: Array, vectors: Sequence[Array]) -> None:
        """out += Σ factor · vector"""


def size_of(system: System, residual: Array) -> float:
    return math.sqrt(system.dots(residual, [residual])[0])


class Level(System, Protocol):
    """With the smoother and the transfers to the next grid."""

    @property
    def spared_sweeps(self) -> int:
        """How many Schur sweeps `schur_tol` has spared it so far."""

    def relax(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        """Add the prolonged correction to x, smooth `steps` times, and restrict the residual.

        x may be overwritten. What is returned may be work space that the next call reuses,
        except for the finest level's x.
        """


class SparseLevel:
    """A `Level` whose vectors are the unknowns of u, v, (w,) q, one after another."""

    def __init__(self, body: Body, coarser: Body | None, plan: Plan) -> None:
        self.body, self._step = body, None
        if coarser is None:  # it is solved directly, and may never need a residual
            return
        blocks = assemble(body)
        self._apply = Product(blocks)
        self._restriction = transfers.restriction(body, coarser)
        self._prolongation = transfers.prolongation(body, coarser, plan.method.prolongation)
        self._step = step = STEPS[plan.method.relaxation](body, blocks, plan)
        if body.medium:
            gain = np.ones(body.unknowns)
            stiffness = (step.cells / step.schur.diagonal()).reshape(body.grid.cells)
            self.fields(gain)[-1][...] = pressure_gain(body, coarser.grid, stiffness)
            self._prolongation = sp.diags_array(gain) @ self._prolongation

    @property
    def spared_sweeps(self) -> int:
        return self._step.spared_sweeps if self._step else 0

    def zeros(self) -> Array:
        return np.zeros(self.body.unknowns)

    def fields(self, vector: Array) -> list[Array]:
        return split(vector, self.body)

    def with_walls(self, x: Array) -> list[Array]:
        return with_walls(self.fields(x), self.body)

    def iterate_from(self, fields: Sequence[Array]) -> Array:
        return join(fields)

    def residual(self, x: Array | None, b: Array) -> Array:
        return b if x is None else b - self._apply(x)

    def dots(self, left: Array, rights: Sequence[Array]) -> Array:
        weighted = left * self._weights if self.body.medium else left
        return np.array([dot(weighted, right) for right in rights])

    def add(self, out: Array, factors: Array, vectors: Sequence[Array]) -> None:
        add_multiples(out, factors, vectors)

    def relax(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        if correction is not None:
            x = self._prolongation @ correction + (0 if x is None else x)
        for _ in range(steps):
            assert self._step
            r_u, r_q = np.split(self.residual(x, b), [-math.prod(self.body.grid.cells)])
            x = self._step(r_u, r_q) + (0 if x is None else x)
        if not restrict:
            return State(x)
        residual = self.residual(x, b)
        return State(x, self._restriction @ residual, norm(residual))

    @cached_property
    def _apply(self) -> Product:
        return Product(assemble(self.body))

    @cached_property
    def _weights(self) -> Array:
        return join(row_weights(self.body))
