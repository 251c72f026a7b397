"""What a cycle asks of a level, and the level in sparse matrices, which is valid on any grid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bsr_cli.mac.assembly import MixedOperator, join, places_of, split, with_walls
from bsr_cli.mac.axis import Matrix
from bsr_cli.mac.inverses import approximate_inverse, stencil_unit
from bsr_cli.mac.media import row_weights
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.support.arrays import Array, dot, norm

Step = Callable[[Array], Array]  # from a residual to a correction, as vectors of u, v, (w,) q


class State(NamedTuple):
    """Where the iteration on a level stands."""

    x: Array | None = None  # None is zero
    coarse_rhs: Array | None = None  # R (b − L x), if it was asked for
    residual_norm: float = math.nan  # ‖b − L x‖, likewise, on the finest level and unless x is None


class VectorLayout(ABC):
    """How the unknowns of a body lie in a vector."""

    body: Body

    @abstractmethod
    def zeros(self) -> Array:
        """Return a new vector."""

    @abstractmethod
    def fields(self, vector: Array) -> list[Array]:
        """Return views of each field's unknowns."""

    @abstractmethod
    def with_walls(self, x: Array) -> list[Array]:
        """Return each field on all faces, with zeros on held walls. They may be views."""

    @abstractmethod
    def pack(self, fields: Sequence[Array]) -> Array:
        """Return a new vector of these unknowns, with the ghosts that an iterate needs."""


class System(VectorLayout):
    """The operator L, and the algebra that an iteration needs on its vectors."""

    @abstractmethod
    def residual(self, x: Array, b: Array) -> Array:
        """Return b − L x as a new vector."""

    def zero_loads(self) -> Array:
        """Return a new vector for the right-hand side."""
        return self.zeros()

    def image(self, z: Array) -> Array:
        """Return −L z for a correction, as a new vector."""
        return self.residual(z, self._zero)

    @cached_property
    def _zero(self) -> Array:
        return self.zeros()

    def release_work_space(self) -> None:
        """Give back the memory that only an iteration needs."""
        vars(self).pop("_zero", None)

    def kept(self, x: Array, unused: Array | None) -> Array:
        """Return a copy of x, as far as `movement` needs it. An unused one may be overwritten."""
        return np.positive(x, out=unused)

    def movement(self, kept: Array, x: Array) -> Array:
        """Return an earlier iterate less x. The earlier one is overwritten."""
        return np.subtract(kept, x, out=kept)

    def as_iterate(self, z: Array) -> Array:
        """Return a correction with all the fields that x has."""
        return z

    def work(self, z: Array, residuals: Sequence[Array]) -> Array:
        """Return the plain inner products of z with residuals, which may lack its pressure."""
        return np.array([dot(z[: len(each)], each) for each in residuals])

    def dots(self, left: Array, rights: Sequence[Array]) -> Array:
        """Return inner products of residuals. In a material that varies, they weigh the rows."""
        return self.work(left, rights)

    def norm(self, residual: Array) -> float:
        return math.sqrt(self.dots(residual, [residual])[0])

    def axpy(self, out: Array, factors: Array, vectors: Sequence[Array]) -> None:
        """Add Σ factor · vector to `out`, which may have a pressure that they lack."""
        for factor, vector in zip(factors, vectors, strict=True):
            out[: len(vector)] += factor * vector


class Level(System):
    """An operator, a relaxation step, and the two transfers to and from the next level."""

    @abstractmethod
    def smooth_and_transfer(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        """Add the prolonged correction to x, smooth `steps` times, and restrict the residual.

        x may be overwritten. What is returned may be work space that the next call reuses,
        except for the finest level's x.
        """

    @abstractmethod
    def skipped_sweeps(self) -> int:
        """Return how many Schur sweeps `schur_tol` has made needless so far."""


class LevelMatrices:
    """What a relaxation or a coarsener knows of its level. Each array is built on first use.

    A, B, C, matrix: SciPy's CSR arrays, with matrix = [[A, Bᵀ], [B, −C]].
    decoupled: A, with the sizes of its couplings between components moved to the diagonal. It is
        what to sweep on or to invert, since A is not definite at a free side or in a medium.
    h, cells: the width of a cell, and the number of cells along each axis.
    component: for each unknown, 0 to d − 1 for u, v (and w), or d for the pressure.
    index: for each unknown, its place among those of its component, as d integers from zero.
    """

    def __init__(self, operator: MixedOperator, plan: Plan) -> None:
        self.operator, self.body, self.plan = operator, operator.body, plan
        self.skipped_sweeps = 0  # for a step to count

    @cached_property
    def A(self) -> Matrix:
        return self._handed_out(self.operator.A)

    @cached_property
    def B(self) -> Matrix:
        return self._handed_out(self.operator.B)

    @cached_property
    def C(self) -> Matrix:
        return self._handed_out(self.operator.C)

    @cached_property
    def matrix(self) -> Matrix:
        return self.operator.matrix

    @cached_property
    def decoupled(self) -> Matrix:
        own = sp.block_diag(self.operator.diagonal_blocks(), format="csr")
        return sp.csr_array(own + sp.diags_array(abs(self.operator.A - own).sum(axis=1)))

    @property
    def h(self) -> float:
        return math.sqrt(stencil_unit(self.body.spacing))

    @property
    def cells(self) -> tuple[int, ...]:
        return self.body.grid.cells

    @cached_property
    def component(self) -> NDArray[np.intp]:
        return np.repeat(range(len(self.cells) + 1), list(map(math.prod, self.body.shapes)))

    @cached_property
    def index(self) -> NDArray[np.intp]:
        return places_of(self.body)

    if not TYPE_CHECKING:  # a type checker would take it for any attribute

        def __getattr__(self, name: str) -> None:
            known = "A, B, C, matrix, decoupled, h, cells, component and index"
            raise AttributeError(f"a level has no {name!r}; it has {known}")

    def _handed_out(self, block: Matrix) -> Matrix:
        """A user's code may change a matrix in place, so it gets a copy."""
        return block.copy() if callable(self.plan.method.relaxation) else block

    @cached_property
    def d_inverse(self) -> Matrix:
        """The smoother's D⁻¹."""
        return approximate_inverse(self.operator, self.plan.smoother, self.plan.method.walls)

    @cached_property
    def schur(self) -> Matrix:
        """The Schur complement C + B D⁻¹ Bᵀ."""
        return self.operator.C + self.operator.B @ self.d_inverse @ self.operator.B.T


class SparseSystem(System):
    """A system whose vectors are the unknowns of u, v, (w,) q, one after another."""

    def __init__(self, operator: MixedOperator) -> None:
        self.operator, self.body = operator, operator.body

    def zeros(self) -> Array:
        return np.zeros(self.body.unknowns)

    def fields(self, vector: Array) -> list[Array]:
        return split(vector, self.body)

    def with_walls(self, x: Array) -> list[Array]:
        return with_walls(self.fields(x), self.body)

    def pack(self, fields: Sequence[Array]) -> Array:
        return join(fields)

    def residual(self, x: Array | None, b: Array) -> Array:
        return b if x is None else b - self.operator @ x

    def dots(self, left: Array, rights: Sequence[Array]) -> Array:
        return super().dots(left * self._weights[: len(left)] if self.body.medium else left, rights)

    @cached_property
    def _weights(self) -> Array:
        return join(list(row_weights(self.body)))


class SparseLevel(SparseSystem, Level):
    """The readable statement of a level, of which the compiled one is the twin."""

    def __init__(self, matrices: LevelMatrices, step: Step, p: Matrix, r: Matrix) -> None:
        super().__init__(matrices.operator)
        self._matrices, self._step, self._prolongation, self._restriction = matrices, step, p, r

    def smooth_and_transfer(
        self, x: Array | None, b: Array, steps: int, correction: Array | None, restrict: bool
    ) -> State:
        if correction is not None:
            x = self._prolongation @ correction + (0 if x is None else x)
        for _ in range(steps):
            x = self._step(self.residual(x, b)) + (0 if x is None else x)
        if not restrict:
            return State(x)
        residual = self.residual(x, b)
        return State(x, self._restriction @ residual, norm(residual))

    def skipped_sweeps(self) -> int:
        return self._matrices.skipped_sweeps
