"""One solve, from its start to a solution or to the reason why there is none."""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Self, get_args

import numpy as np

from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.axis import apply_along, axes_of
from bsr_cli.mac.load import Load, make_solvable
from bsr_cli.mac.transfers import interpolation
from bsr_cli.method.choice import default_method
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import History, Iteration, Progress, follow, residual_rule
from bsr_cli.multigrid.level import size_of
from bsr_cli.solution.solution import ConvergenceError, Solution
from bsr_cli.solver.equations import Equations, bring_into_range
from bsr_cli.solver.norms import EPSILON
from bsr_cli.solver.stopping import AnswerRule, Estimate, Estimator, error_goal
from bsr_cli.support.arrays import Array, finite_array
from bsr_cli.support.constants import DEFAULT_TOL, NamedStart, Status
from bsr_cli.support.errors import InputError, positive_number, warn, whole_number

CYCLES_A_LEVEL = 2


def interpolated_start(hierarchy: Hierarchy, load: Load, scale: float) -> Array | None:
    """A start for the load over `scale`. None if coarser grids have none to offer."""
    if len(hierarchy.levels) == 1 or load.body.medium:
        return None
    below = hierarchy.coarser()
    fine, coarse = hierarchy.levels[0], below.levels[0]
    load, b = load.restricted(coarse.body), coarse.zeros()
    load.write(coarse.fields(b))
    make_solvable(coarse.fields(b), load)
    b /= scale
    start = interpolated_start(below, load, scale)
    iteration = Iteration(below, b, start)
    deque(islice(iteration.norms(), CYCLES_A_LEVEL + 1))
    fields = enumerate(coarse.fields(iteration.result()))
    return fine.iterate_from([_interpolate(v, k, coarse.body, fine.body) for k, v in fields])


def _interpolate(values: Array, field: int, coarse: Body, fine: Body) -> Array:
    """Cubic: a linear interpolant's error in u would show as a first-order error in p."""
    pairs = zip(axes_of(coarse, field), axes_of(fine, field), strict=True)
    for axis, (known, wanted) in reversed(list(enumerate(pairs))):
        values = apply_along(interpolation(known.points, wanted.points, order=4), values, axis)
    return values


_NEAR_ROUNDING = 32
_WORTH_A_WARNING = 1e-4  # a relative error that rounding has left


@dataclass(frozen=True)
class Options:
    tol: float | None
    start: NamedStart | Solution
    max_cycles: int
    progress: Progress | None

    @classmethod
    def checked(
        cls,
        grid: Grid,
        tol: float | None,
        start: NamedStart | Solution,
        max_cycles: int,
        progress: Progress | None,
    ) -> Self:
        if isinstance(start, Solution):
            if start.grid.cells != grid.cells:
                raise InputError(
                    f"start has {start.grid.cells} cells, but the grid has {grid.cells}", "start"
                )
        elif not isinstance(start, str) or start not in get_args(NamedStart):
            raise InputError("start must be 'zero', 'fmg' or an earlier Solution", "start")
        if progress is not None and not callable(progress):
            raise InputError(
                "progress must be a function of the cycle and its residual", "progress"
            )
        if tol is None:
            if start != "fmg":
                raise InputError("without a tol, start must be 'fmg'", "tol")
        elif positive_number("tol", tol) < EPSILON:
            raise InputError(f"tol = {tol} is below what rounding allows; try 1e-10", "tol")
        return cls(tol, start, whole_number("max_cycles", max_cycles, 0), progress)


def run(hierarchy: Hierarchy, equations: Equations, options: Options) -> Solution:
    system, tol = hierarchy.system, options.tol
    b = system.zeros()
    equations.write(system.fields(b))
    scale, load = bring_into_range(b)
    if equations.body.medium:
        if tol is None:
            raise InputError("full multigrid alone needs one material; give a tol", "tol")
        load = size_of(system, b)
    norms = equations.norms(system.fields(b), scale)
    with np.errstate(all="ignore"):  # a diverging iteration may overflow
        first = _start(hierarchy, equations, options.start, b, scale) if load else None
        iteration = Iteration(hierarchy, b, first, (tol or 0) * load, load)
        rule = AnswerRule(
            iteration, Estimator(iteration, norms), tol or DEFAULT_TOL, options.max_cycles
        )
        judge = rule if tol else partial(_full_multigrid_rule, rule)
        history = follow(iteration.norms(), judge, load, options.progress)
        x = iteration.result()
        failure = None
        if history.status != "converged":
            floor = norms.least_residual(norms.read(system.with_walls(x))) / load
            failure = _explain(hierarchy, equations, history, tol, rule.estimate, floor)
        if scale != 1:
            x *= scale
        solution = equations.solution(system.with_walls(x), history, rule.estimate)
    if failure:
        raise ConvergenceError(failure, solution)
    assert rule.estimate
    equations.check_answer(solution.displacement, rule.estimate.sizes)
    if tol and solution.error > max(error_goal(tol), _WORTH_A_WARNING):
        warn(
            f"rounding leaves a relative error of about {solution.error:.0e} in the "
            f"{rule.estimate.worst}, which is tiny beside the body's motion or pressure; if the "
            "data hold a rigid motion or a hydrostatic load, take that out"
        )
    return solution


def _start(
    hierarchy: Hierarchy, equations: Equations, start: NamedStart | Solution, b: Array, scale: float
) -> Array | None:
    if not isinstance(start, Solution):
        return None if start == "zero" else interpolated_start(hierarchy, equations.load, scale)
    fields = equations.unknowns(start)
    if equations.body.is_enclosed:
        fields[-1] -= mean_pressure(fields[-1], equations.body)
    system = hierarchy.system
    x = system.iterate_from([finite_array(field, "start", "start") / scale for field in fields])
    # A start that is far worse than zero would leave its rounding errors in the answer.
    return x if hierarchy.residual_norm(x, b) < 10 * size_of(system, b) else None


def _full_multigrid_rule(rule: AnswerRule, residuals: list[float]) -> Status | None:
    """The pass has a fixed number of cycles, and has done its job if they were effective."""
    rule.estimator.watch()
    if status := residual_rule(residuals, 0, CYCLES_A_LEVEL):
        if History(status, tuple(residuals)).factor >= 0.5 and not residuals[-1] < DEFAULT_TOL:
            return status
        rule.estimate = rule.estimator.assess(residuals)
        return "converged"
    return None


def _explain(
    hierarchy: Hierarchy,
    equations: Equations,
    history: History,
    tol: float | None,
    estimate: Estimate | None,
    floor: float,
) -> str:
    """Why a solve failed and what to try. `floor` is the residual that rounding x leaves."""
    least, body = min(history.residuals), equations.body
    if history.status != "diverged" and least < _NEAR_ROUNDING * floor and not estimate:
        advice = f"rounding allows no less on this grid; use a tol of at least {2 * least:.0e}"
    elif body.medium and body.medium.is_harsh and history.factor > 0.95:
        advice = (
            "at high contrast, each grain and gap needs to be many cells wide; "
            "refine or clean the map, or lower the contrast"
        )
    elif history.status == "max_cycles" and tol is not None:
        advice = "raise max_cycles or tol"
    elif replace(hierarchy.method, backend="auto") == default_method(body):
        easier = "less contrast" if body.medium else "cells that are more nearly square and equal"
        advice = f"try {easier}, or a larger tol"
    else:
        advice = "try the default method, a smaller omega, more smoothing or krylov fgmres"
    ending = "ran out of cycles" if history.status == "max_cycles" else history.status
    error = f" and a relative error of about {estimate.relative:.0e}" if estimate else ""
    return (
        f"the solve {ending} at a relative residual of {history.residuals[-1]:.1e}{error} "
        f"in cycle {history.cycles}: {advice}"
    )
