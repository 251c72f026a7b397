"""What each kind of experiment computes for a case."""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace

from bsr_cli.config.case import Case
from bsr_cli.experiments.stiffness import compute_stiffness
from bsr_cli.lfa.analysis import FourierAnalysis, check_tunable, damped_method, tile_and_lattice
from bsr_cli.method.catalog import uses_key
from bsr_cli.method.method import DAMPINGS, Method, with_dampings
from bsr_cli.method.plan import Plan, coarsening_factor, dampings_of
from bsr_cli.multigrid.resources import solve_bytes
from bsr_cli.results.verdicts import Values
from bsr_cli.solver.accuracy import errors_against, sampled
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.measurement import (
    Measurement,
    Protocol,
    asymptotic_factor,
    built_in_equations,
    manufactured_fields,
    measure,
)
from bsr_cli.solver.units import Units
from bsr_cli.support.constants import VOIGT
from bsr_cli.support.errors import InputError, warn

Computed = tuple[str, Values]  # the status, and the values


_PROCESS_BYTES = 3e8
_SIZELESS = {*DAMPINGS, "stencil", "gamma", "pre", "post", "epsilon", "nu", "lambda", "seed", "tol"}


def compute_lfa(case: Case) -> Computed:
    analysis = tuned_analysis(case)
    values = {"smoothing_factor": analysis.smoothing_factor, "factor": analysis.factor()}
    values |= _lattice(analysis)
    return "computed", _dampings(damped_method(analysis), case) | values


def compute_multigrid(case: Case) -> Computed:
    given, equations = case.parameters, _equations(case)
    method = case.method() if given["optimize"] == "none" else tuned_analysis(case).method
    found = measure(equations, method, _protocol(case))
    history = found.history
    values = _dampings(method, case) | {"factor": history.factor} | _costs(found)
    values["grids"] = found.grids
    if "schur_omega" in values and found.sweeps:
        values["sweeps"] = found.sweeps
    if given["predict"]:
        damped = with_dampings(method, dampings_of(method, given["dim"]))
        try:
            analysis = replace(_analysis(case), method=damped)
            values |= {"predicted": analysis.factor()} | _lattice(analysis)
        except InputError as error:  # what was measured still holds
            warn(str(error))
    if given["asymptotic"]:
        values["asymptotic_factor"] = asymptotic_factor(equations.body, method, seed=given["seed"])
    if given["errors"]:
        values["error_left"] = found.errors[-1]
    histories = {
        "residuals": list(history.residuals),
        "work_history": [round(work, 2) for work in found.work],
        "seconds_history": found.seconds,
        "error_history": found.errors,
    }
    return history.status, values | {name: each for name, each in histories.items() if each}


def compute_accuracy(case: Case) -> Computed:
    equations = _equations(case)
    found = measure(equations, case.method(), _protocol(case))
    status, solution, errors = found.history.status, found.solution, {}
    if status == "converged":
        exact = (
            sampled(case.problem().exact, solution)
            if case.source
            else manufactured_fields(solution.grid, solution.material)
        )
        errors = errors_against(exact, solution, equations.body)
    return status, {f"error_{field}": error for field, error in errors.items()} | _costs(found)


COMPUTE: dict[str, Callable[[Case], Computed]] = {
    "lfa": compute_lfa,
    "multigrid": compute_multigrid,
    "accuracy": compute_accuracy,
    "stiffness": compute_stiffness,
}


def tuned_analysis(case: Case) -> FourierAnalysis:
    analysis, objective = _analysis(case), case.parameters["optimize"]
    if objective == "none":
        return analysis
    return analysis.optimize(objective, case.parameters["tune"])


def check_case(case: Case) -> None:
    """Refuse an analysis that is too large, while the config can still name the line."""
    objective = case.parameters.get("optimize", "none")
    if case.kind == "lfa" or case.parameters.get("predict") or objective != "none":
        analysis = _analysis(case)
        if objective == "factor":
            check_tunable(analysis.dim, coarsening_factor(analysis.method) ** (analysis.levels - 1))


def memory_needed(cases: Iterable[Case]) -> float:
    """Return the memory of the largest case. Cases that differ in a damping alone count once."""
    unlike = {
        (case.source, *(item for item in case.parameters.items() if item[0] not in _SIZELESS)): case
        for case in cases
    }
    return max(map(_peak_bytes, unlike.values()), default=0)


def _peak_bytes(case: Case) -> float:
    if case.kind == "lfa":
        return _PROCESS_BYTES
    body = case.body()
    plan = Plan.of(case.method(), body.grid, bool(body.medium))
    kept = len(VOIGT[body.grid.dim]) if case.kind == "stiffness" else 0
    problem = (16 + 12 * kept) * body.grid.unknowns  # a stiffness keeps each load's solution
    return _PROCESS_BYTES + problem + solve_bytes(body, plan)


def _equations(case: Case) -> Equations:
    if case.source is None:
        sides = case.parameters.get("sides", "fixed")
        return built_in_equations(case.grid(), case.material(), sides)
    file = case.problem()
    warn(*file.warnings)
    with file.blame():
        return Equations.sample(Units(file.grid, file.material), **file.loads)


def _protocol(case: Case) -> Protocol:
    keys = [field.name for field in fields(Protocol) if field.name in case.parameters]
    return Protocol(**{key: case.parameters[key] for key in keys})


def _costs(found: Measurement) -> Values:
    histories = {"work": found.work, "seconds": found.seconds}
    return {"cycles": found.history.cycles} | {k: each[-1] for k, each in histories.items() if each}


def _analysis(case: Case) -> FourierAnalysis:
    sampling = {k: v for k, v in case.parameters.items() if k in ("dim", "levels", "frequencies")}
    return FourierAnalysis(case.method(), case.material(), **sampling)


def _lattice(analysis: FourierAnalysis) -> Values:
    """Return the `frequencies` that a step with an exact solve has forced on an analysis."""
    _, lattice = tile_and_lattice(analysis)
    return {} if lattice == analysis.frequencies else {"frequencies": lattice}


def _dampings(method: Method, case: Case) -> Values:
    dampings = dampings_of(method, case.parameters["dim"])
    values: Values = {case.name_of(key): value for key, value in dampings.items()}
    if method.stencil and uses_key(method.relaxation, "stencil"):
        values["stencil"] = list(method.stencil)
    return values
