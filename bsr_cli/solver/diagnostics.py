"""What a solve says of itself: which method it ran and why, and why it failed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bsr_cli.method.choice import AS_GIVEN, Choice
from bsr_cli.method.method import Method, default_method
from bsr_cli.method.own import name_of
from bsr_cli.method.plan import dampings_of
from bsr_cli.model.body import Body
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.solver.estimator import Estimate
from bsr_cli.solver.stopping import History
from bsr_cli.support.constants import AGGREGATION, DEFAULT_MAX_CYCLES

_PAPER = vars(Method())
_NEAR_ROUNDING = 32


def describe_method(method: Method, choices: Iterable[Choice], hierarchy: Hierarchy) -> str:
    """Return lines on the method, on each choice that bsr made in it, and on the levels."""
    changed = {
        key: value for key, value in vars(method).items() if value not in (_PAPER[key], None)
    }
    lines = [f"Method({_keywords(changed)})"]
    lines += [f"  {_keywords(keys)}: {why}" for keys, why in choices if why != AS_GIVEN]
    dampings = dampings_of(method, hierarchy.system.body.grid.dim)
    if own := {k: v for k, v in dampings.items() if k not in {*changed, *method.options}}:
        why = (
            "its own defaults"
            if callable(method.relaxation)
            else "these dampings suit the smoother"
        )
        lines.append(f"  {_keywords(own)}: {why}")
    lines += [f"level {depth}: {each}" for depth, each in enumerate(hierarchy.describe_levels())]
    return "\n".join(lines)


def _keywords(settings: Mapping[str, Any]) -> str:
    written = {k: name_of(v) if callable(v) else repr(v) for k, v in settings.items()}
    return ", ".join(f"{key}={value}" for key, value in written.items())


def describe_failure(
    body: Body,
    method: Method,
    history: History,
    tol: float | None,
    estimate: Estimate | None,
    attainable: float,
) -> str:
    """Say why a solve failed and what to try. `attainable` is what rounding x leaves."""
    least, default = min(history.residuals), default_method(body)
    is_default = replace(method, backend="auto") == default or method.coarsening == AGGREGATION
    is_cut_short = history.status == "max_cycles" and history.cycles < DEFAULT_MAX_CYCLES
    if history.status != "diverged" and least < _NEAR_ROUNDING * attainable and not estimate:
        advice = f"rounding allows no less on this grid; use a tol of at least {2 * least:.0e}"
    elif default.coarsening == AGGREGATION != method.coarsening and not is_cut_short:
        advice = "coarse grids suit this body badly; try the default method, aggregation"
    elif history.status == "max_cycles" and tol is not None:
        advice = "raise max_cycles or tol"
    elif is_default:
        easier = "less contrast" if body.medium else "cells that are more nearly square and equal"
        advice = f"try {easier}, or a larger tol"
    elif callable(method.relaxation) and not math.isfinite(history.residuals[-1]):
        advice = "look in the step for a division by zero, as by C at nu = 1/2"
    else:
        damping = "more damping" if callable(method.relaxation) else "a smaller omega"
        more = (
            ", more smoothing or krylov fgmres" if method.krylov == "none" else " or more smoothing"
        )
        advice = f"try the default method, {damping}{more}"
    ending = "ran out of cycles" if history.status == "max_cycles" else history.status
    error = f" and a relative error of about {estimate.relative:.0e}" if estimate else ""
    return (
        f"the solve {ending} at a relative residual of {history.residuals[-1]:.1e}{error} "
        f"in cycle {history.cycles}: {advice}"
    )
