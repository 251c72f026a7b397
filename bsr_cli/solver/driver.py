"""The driver, which takes a problem to its solution for `solve` and for experiments alike.

They differ in their start and their stopping rule.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bsr_cli.method.choice import Choice
from bsr_cli.method.method import with_choices
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.multigrid.resources import choose_krylov_steps
from bsr_cli.solution.solution import Solution
from bsr_cli.solver.diagnostics import describe_method
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.estimator import Estimate
from bsr_cli.solver.norms import FieldNorms, FieldSample
from bsr_cli.solver.starts import affine_guess, full_multigrid_start, random_start, warm_start
from bsr_cli.solver.stopping import History, Rule
from bsr_cli.support.arrays import Array, largest, norm
from bsr_cli.support.constants import NamedStart
from bsr_cli.support.errors import InputError

Start = NamedStart | Solution | np.random.Generator | Array  # an array is a vector x
Progress = Callable[[int, float], object]


class Driver:
    """One iteration on one problem. The load is divided by `scale`, so as not to overflow.

    `choices` are those behind the hierarchy's method, and `tol` is where it is expected to stop.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        hierarchy: Hierarchy,
        equations: Equations,
        start: Start,
        tol: float = 0,
        choices: Sequence[Choice] = (),
    ) -> None:
        self.hierarchy, self.equations, self.system = hierarchy, equations, hierarchy.system
        self.b = b = self.system.zero_loads()
        equations.write(self.system.fields(b), hierarchy.plan.aggregates)
        self._is_random = isinstance(start, np.random.Generator)
        self.scale, load = (1.0, 1.0) if self._is_random else _bring_into_range(b)
        if equations.body.medium:
            load = self.system.norm(b)
        by_memory = choose_krylov_steps(equations.body, hierarchy.plan)
        self._choices = [*choices, *by_memory]
        self.method = with_choices(hierarchy.method, by_memory)
        first = self._first_iterate(start) if load or self._is_random else None
        kept_steps = self.method.krylov_steps if hierarchy.misses_errors else None
        balance = equations.balance if hierarchy.plan.aggregates else None
        guess = affine_guess(equations.load) if first is None and hierarchy.takes_a_guess else None
        limits = tol * load, load, kept_steps
        self.iteration = Iteration(hierarchy, b, first, *limits, balance, guess)

    @cached_property
    def norms(self) -> FieldNorms:
        return self.equations.norms(self.system.fields(self.b), self.scale)

    def sample(self) -> FieldSample:
        """Return what the norms need to know of the present iterate."""
        return self.norms.sample(self.system.with_walls(self.iteration.result()))

    @np.errstate(all="ignore")  # a diverging iteration may overflow
    def run(self, rule: Rule, progress: Progress | None = None) -> History:
        """Iterate until the rule gives a status.

        Residuals are relative to the load or, from a random start, to the first of them.
        """
        residuals, sizes = list[float](), self.iteration.iterate()
        reference = 0 if self._is_random else self.iteration.rhs_norm
        while True:
            size = next(sizes)
            reference = reference or size or 1.0
            residuals.append(size / reference)
            if progress:
                progress(len(residuals) - 1, residuals[-1])
            if status := rule(residuals):
                sizes.close()
                return History(status, tuple(residuals))

    @np.errstate(all="ignore")
    def solution(self, history: History, estimate: Estimate | None = None) -> Solution:
        """Return the solution in physical units. It takes over the iterate."""
        x = self.iteration.finish()
        if self.scale != 1:
            x *= self.scale
        return Solution(
            **self.equations.physical(self.system.with_walls(x), estimate),
            status=history.status,
            residuals=history.residuals,
            method=self.method,
            _description=self.description(),
        )

    def description(self) -> str:
        return describe_method(self.method, self._choices, self.hierarchy)

    def _first_iterate(self, start: Start) -> Array | None:
        if isinstance(start, np.random.Generator):
            return random_start(self.system, start)
        if isinstance(start, Solution):
            return warm_start(self.hierarchy, self.equations.unknowns(start), self.b, self.scale)
        if isinstance(start, np.ndarray):
            return np.divide(start, self.scale, out=start) if self.scale != 1 else start
        if start == "fmg":
            return full_multigrid_start(self.hierarchy, self.equations.load, self.scale)
        return None


def _bring_into_range(b: Array) -> tuple[float, float]:
    """Divide b by a power of two if single precision needs it. Return that, and the new norm."""
    size = norm(b)
    if 1e-2 < size < 1e14 or not b.any():
        return 1.0, size
    if not 1e-290 < largest(b) < 1e290:
        raise InputError("the load is out of range for this material and box; check the units")
    scale = 2.0 ** round(math.log2(largest(b)))
    np.divide(b, scale, out=b, where=b != 0)  # untouched memory costs nothing
    return scale, norm(b)
