"""What each kind of experiment computes for a case."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bsr_cli.config.case import Case
from bsr_cli.lfa.analysis import FourierAnalysis, check_tunable
from bsr_cli.model.method import Method
from bsr_cli.model.plan import Plan, resolved_smoother
from bsr_cli.multigrid.coarsening import grid_sequence
from bsr_cli.multigrid.memory import hierarchy_bytes
from bsr_cli.solver import measurement

Values = dict[str, Any]
Outcome = tuple[str, Values]  # the status, and the values

_PROCESS_BYTES = 3e8


def compute_lfa(case: Case) -> Outcome:
    analysis = tuned_analysis(case)
    values = {"smoothing_factor": analysis.smoothing_factor, "factor": analysis.factor()}
    return "computed", _dampings(replace(analysis.method, omega=analysis.omega), case) | values


def compute_multigrid(case: Case) -> Outcome:
    given, grid, material = case.parameters, case.grid(), case.material()
    method = case.method() if given["optimize"] == "none" else tuned_analysis(case).method
    options = {key: given[key] for key in ("start", "seed", "tol", "max_cycles")}
    history = measurement.convergence_history(grid, material, method, **options)
    values = _dampings(method, case) | {"factor": history.factor, "cycles": history.cycles}
    if given["predict"]:
        damped = replace(method, omega=values["omega"])
        values["predicted"] = replace(_analysis(case), method=damped).factor()
    if given["asymptotic"]:
        factor = measurement.asymptotic_factor(grid, material, method, seed=given["seed"])
        values["asymptotic_factor"] = factor
    return history.status, values | {"residuals": list(history.residuals)}


def compute_accuracy(case: Case) -> Outcome:
    given, grid, material = case.parameters, case.grid(), case.material()
    stopping = {key: given[key] for key in ("tol", "max_cycles")}
    solution = measurement.manufactured_solution(grid, material, case.method(), **stopping)
    if solution.status != "converged":
        return solution.status, {"cycles": solution.cycles}
    errors = measurement.discretisation_errors(solution)
    return solution.status, {f"error_{k}": v for k, v in errors.items()} | {
        "cycles": solution.cycles
    }


COMPUTE: dict[str, Callable[[Case], Outcome]] = {
    "lfa": compute_lfa,
    "multigrid": compute_multigrid,
    "accuracy": compute_accuracy,
}


def tuned_analysis(case: Case) -> FourierAnalysis:
    analysis, objective = _analysis(case), case.parameters["optimize"]
    return (
        analysis if objective == "none" else analysis.optimize(objective, case.parameters["tune"])
    )


def check_case(case: Case) -> None:
    """Refuse an analysis that is too large, while the config can still name the line."""
    objective = case.parameters.get("optimize", "none")
    if case.kind == "lfa" or case.parameters.get("predict") or objective != "none":
        analysis = _analysis(case)
        if objective == "factor":
            check_tunable(analysis)


def memory_needed(case: Case) -> float:
    if case.kind == "lfa":
        return _PROCESS_BYTES
    grid = case.grid()
    plan = Plan.of(case.method(), grid)
    problem = 16 * grid.unknowns
    return _PROCESS_BYTES + problem + hierarchy_bytes(grid_sequence(grid, plan), plan)


def add_orders(cases: list[Case], values: list[Values]) -> None:
    """Give each error its order, against the next coarser case that is otherwise the same."""
    coarser: dict[object, tuple[int, Values]] = {}
    with_n = [pair for pair in zip(cases, values, strict=True) if "N" in pair[0].parameters]
    for case, found in sorted(with_n, key=lambda pair: pair[0].parameters["N"]):
        n, family = case.parameters["N"], tuple((case.parameters | {"N": 0}).items())
        previous_n, previous = coarser.get(family, (n, {}))
        for name in [name for name in previous if name.startswith("error_")]:
            if previous[name] and found.get(name):
                order = math.log(previous[name] / found[name]) / math.log(n / previous_n)
                found[name.replace("error", "order")] = order
        coarser[family] = n, found


def _analysis(case: Case) -> FourierAnalysis:
    sampling = {k: v for k, v in case.parameters.items() if k in ("dim", "levels", "frequencies")}
    return FourierAnalysis(case.method(), case.material(), **sampling)


def _dampings(method: Method, case: Case) -> Values:
    smoother = resolved_smoother(method, case.parameters["dim"])
    values: Values = {"omega": smoother.omega}
    if method.schur == "jacobi":
        values["schur_omega"] = smoother.schur_omega
    if method.stencil:
        values["stencil"] = list(method.stencil)
    return values
