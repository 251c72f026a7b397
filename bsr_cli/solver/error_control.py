"""A user's solve: its options, and an answer that is judged by its estimated error."""

from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from bsr_cli.method.choice import Choice
from bsr_cli.method.plan import unusual_coarsening
from bsr_cli.model.grid import Grid
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.solution.solution import ConvergenceError, Solution
from bsr_cli.solver.diagnostics import describe_failure
from bsr_cli.solver.driver import Driver, Progress
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.estimator import Estimator
from bsr_cli.solver.norms import EPSILON
from bsr_cli.solver.starts import CYCLES_A_LEVEL
from bsr_cli.solver.stopping import AnswerRule, error_goal, full_multigrid_rule
from bsr_cli.support.constants import DEFAULT_TOL, NamedStart
from bsr_cli.support.errors import InputError, positive_number, warn, whole_number

_WORTH_A_WARNING = 1e-4  # a relative error that rounding has left


@dataclass(frozen=True)
class Options:
    tol: float | None
    start: NamedStart | Solution
    max_cycles: int
    progress: Progress | None

    def check(self, grid: Grid) -> None:
        tol, start = self.tol, self.start
        if isinstance(start, Solution):
            if start.grid.cells != grid.cells:
                raise InputError(
                    f"start has {start.grid.cells} cells, but the grid has {grid.cells}", "start"
                )
        elif not isinstance(start, str) or start not in get_args(NamedStart):
            raise InputError("start must be 'zero', 'fmg' or an earlier Solution", "start")
        if self.progress is not None and not callable(self.progress):
            raise InputError("progress must be a function of a cycle and its residual", "progress")
        if tol is None:
            if start != "fmg":
                raise InputError("without a tol, start must be 'fmg'", "tol")
        elif positive_number("tol", tol) < EPSILON:
            raise InputError(f"tol = {tol} is below what rounding allows; try 1e-10", "tol")
        whole_number("max_cycles", self.max_cycles, 0)


def answer(
    hierarchy: Hierarchy, equations: Equations, options: Options, choices: list[Choice]
) -> Solution:
    """Return a converged solution, or raise `ConvergenceError`."""
    body, tol = equations.body, options.tol
    if tol is None and (body.medium or unusual_coarsening(hierarchy.method)):
        raise InputError(
            "full multigrid alone needs one material, rediscretized operators and coarsening by 2; "
            "give a tol",
            "tol",
        )
    driver = Driver(hierarchy, equations, options.start, tol or 0, choices)
    estimator = Estimator(driver.iteration, driver.norms)
    rule = AnswerRule(driver.iteration, estimator, tol or DEFAULT_TOL, options.max_cycles)
    judge = rule if tol else partial(full_multigrid_rule, rule, CYCLES_A_LEVEL)
    history = driver.run(judge, options.progress)
    if history.status != "converged":
        with np.errstate(all="ignore"):
            least = driver.norms.attainable_residual(driver.sample()) / driver.iteration.rhs_norm
        failure = describe_failure(body, hierarchy.method, history, tol, rule.estimate, least)
        raise ConvergenceError(failure, driver.solution(history, rule.estimate))
    estimator.forget()
    solution = driver.solution(history, rule.estimate)
    assert rule.estimate
    equations.check_answer(solution, rule.estimate, hierarchy.plan)
    if tol and solution.error > max(error_goal(tol), _WORTH_A_WARNING):
        warn(
            f"rounding leaves a relative error of about {solution.error:.0e} in the "
            f"{rule.estimate.worst}, which is tiny beside the body's motion or pressure; if the "
            "data hold a rigid motion or a hydrostatic load, take that out"
        )
    return solution
