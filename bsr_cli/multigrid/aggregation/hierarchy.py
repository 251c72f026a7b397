"""The finest level of aggregation multigrid, and the cycle over all levels.

Its unknowns are the faces of the solid. Up to ν = 0.45 the pressure is eliminated, which leaves a
definite system for flexible CG. Nearer to ½ it stays, and the cycle for λ = 0 is one block of a
triangular preconditioner inside GCR.
"""

from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from bsr_cli.method.plan import Plan
from bsr_cli.multigrid.aggregation.cells import Aggregates
from bsr_cli.multigrid.aggregation.levels import (
    Backend,
    CoarsestSolver,
    NodeLevel,
    coarsenings,
    multiplications,
)
from bsr_cli.multigrid.aggregation.nodes import BlockMatrix, Nodes, Picked
from bsr_cli.multigrid.hierarchy import Hierarchy, describe_grid
from bsr_cli.multigrid.krylov import GCR, FlexibleCG, Krylov
from bsr_cli.multigrid.level import System
from bsr_cli.support.arrays import Array, Real
from bsr_cli.support.threads import side_by_side


class Cycle(NamedTuple):
    """The constants of the finest level, which are tuned for the time of a solve."""

    degree: int  # of Chebyshev's polynomial, before and after the coarse correction
    overcorrection: float  # rigid motions are stiffer than the smooth ones that they stand for

    @property
    def gains(self) -> Array:
        """The Jacobi steps that make up that polynomial, for eigenvalues from 0.3 / degree to 1.

        D has the rows' sums of |S|ᵀ V |W| |S|, so those of D⁻¹A are at most 1.
        """
        roots = np.cos(np.pi * (np.arange(self.degree) + 0.5) / self.degree)
        return 1 / np.interp(roots, (-1, 1), (0.3 / self.degree, 1))


_IN_CG, _IN_GCR = Cycle(4, 1.7), Cycle(3, 2.3)
_SINGLE_STIFFNESS = 1e-8  # the least relative stiffness that single precision resolves
_REACH = 10  # GCR keeps a step until the residual has fallen this far


class SolidSystem(System):
    """The system on the faces of the solid, with the parts of a cycle on its finest level.

    x and b have a pressure. Residuals and corrections have one only if it is not eliminated.
    """

    aggregates: Aggregates

    @staticmethod
    @abstractmethod
    def multiply(left: Picked, right: Picked) -> Array:
        """Return the products of pairs of blocks."""

    @abstractmethod
    def galerkin(self) -> BlockMatrix:
        """Return the M for which M + Mᵀ is Pᵀ A P, in the first aggregates' motions."""

    @abstractmethod
    def prepare_cycle(self, real: Real) -> Backend:
        """Set up the smoother in this precision, and return the backend of the other levels."""

    @abstractmethod
    def start_smoothing(self, residual: Array, gain: float) -> tuple[Array, Array]:
        """Return a step from zero, and the loads on the displacement that it was for."""

    @abstractmethod
    def smooth(self, x: Array, loads: Array, gain: float) -> Array:
        """Return x + gain · D⁻¹ (loads − A x)."""

    @abstractmethod
    def restrict_residual(self, x: Array, loads: Array) -> Array:
        """Return the forces and moments of loads − A x, with a row for each aggregate."""

    @abstractmethod
    def add_motions(self, x: Array, motions: Array) -> None:
        """Add the aggregates' motions to x."""

    @abstractmethod
    def with_pressure(self, x: Array, loads: Array) -> Array:
        """Return the correction whose displacement is x."""


class AggregationHierarchy(Hierarchy):
    """The levels of a body. It gives up single precision if the body has a very soft motion."""

    measured_fall = 10

    def __init__(self, system: SolidSystem, plan: Plan) -> None:
        super().__init__(system, plan)
        self._finest, aggregates = system, system.aggregates
        self.cycle = _IN_CG if system.body.is_far_from_locking else _IN_GCR
        self.takes_first_step_whole = self.cycle is _IN_GCR
        self.takes_a_guess = self.cycle is _IN_CG
        halves = [system.galerkin()]  # in a list, so that its memory can go once it is summed
        levels, backend = side_by_side(
            lambda: list(coarsenings(Nodes.first(halves.pop(), aggregates, system.multiply))),
            partial(system.prepare_cycle, plan.dtype),
        )
        self._counts, direct = [len(level.scales) for level in levels], CoarsestSolver(levels[-1])
        self.coarse_multiplications = multiplications(levels)
        self._least_stiffness = direct.least_stiffness()
        self._real = plan.dtype if self._least_stiffness > _SINGLE_STIFFNESS else np.float64
        if self._real is not plan.dtype:
            backend = system.prepare_cycle(self._real)
        self._coarse = NodeLevel(levels, direct, backend)

    def precondition(self, b: Array) -> Array:
        finest, gains = self._finest, self.cycle.gains
        x, loads = finest.start_smoothing(b, gains[0])
        for gain in gains[1:]:
            x = finest.smooth(x, loads, gain)
        motions = self._coarse.correction(finest.restrict_residual(x, loads))
        finest.add_motions(x, self.cycle.overcorrection * motions)
        for gain in gains:
            x = finest.smooth(x, loads, gain)
        return finest.with_pressure(x, loads)

    def krylov(self, kept_steps: int | None, from_zero: bool) -> Krylov:
        if self.cycle is _IN_CG:
            return FlexibleCG(self.system, from_zero)
        return GCR(self.system, kept_steps, _REACH)

    def describe_levels(self) -> list[str]:
        way, why = self.plan.backend_in_words, ""
        if self._real is not self.plan.dtype:
            way = "compiled in double precision"
            why = f" since a motion has {self._least_stiffness:.0e} of the usual stiffness"
        inside = "flexible CG" if self.cycle is _IN_CG else "GCR, since ν is above 0.45"
        return [
            f"{describe_grid(self.system.body)}, {way}{why}; inside {inside}",
            *(f"{count:,} aggregates, {way}" for count in self._counts[:-1]),
            f"{self._counts[-1]:,} aggregates, solved directly",
        ]
