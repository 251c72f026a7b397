"""Compute a case of the kind `stiffness`, and name its values."""

import math
import time
from contextlib import suppress
from functools import partial

from bsr_cli.config.case import Case
from bsr_cli.config.keys import BOUNDS, SHARE, axial_moduli, matrix_entries
from bsr_cli.config.problem import ProblemFile
from bsr_cli.method.method import given_keys
from bsr_cli.results.verdicts import Values
from bsr_cli.solution.bounds import hashin_shtrikman
from bsr_cli.solution.solution import ConvergenceError
from bsr_cli.solution.stiffness import EffectiveStiffness, isotropic_shear
from bsr_cli.solver.homogenization import homogenize_with_keys
from bsr_cli.support.errors import collected_warnings, warn

_TRIAL_CYCLES = 2  # enough to call every kernel


def compute_stiffness(case: Case) -> tuple[str, Values]:
    """Return the status and the values. A case that did not converge has no moduli."""
    file, given = case.problem(), case.settings()
    warn(*file.warnings)
    keys = given_keys(given)
    if given["timed"] and keys.get("backend", "auto") == "auto" and case.is_compiled():
        keys["backend"] = "compiled"  # or the time would depend on what is cached
    homogenize = partial(
        homogenize_with_keys, file.grid, file.material, keys, given["boundary"], given["tol"]
    )
    with file.blame():
        if given["timed"]:
            with collected_warnings(), suppress(ConvergenceError):
                homogenize(_TRIAL_CYCLES, None)
        began = time.perf_counter()
        try:
            cell = homogenize(given["max_cycles"], None)
        except ConvergenceError as error:
            return error.solution.status, _of_material(file) | {"cycles": error.solution.cycles}
    seconds = {"seconds": time.perf_counter() - began} if given["timed"] else {}
    return "converged", _of_cell(cell, file.grid.dim) | _of_material(file) | seconds


def _of_cell(cell: EffectiveStiffness, dim: int) -> Values:
    values = {}
    for name, (i, j) in matrix_entries(dim).items():
        is_found = cell.boundary != "mixed" or i == j or j < dim
        values[name] = float(cell.stiffness[i, j]) if is_found else math.nan
    values |= zip(axial_moduli(dim), [*cell.young.tolist(), *cell.shear.tolist()], strict=True)
    values |= {"bulk": cell.bulk, "shear": isotropic_shear(cell)}
    return values | {"error_left": float(cell.error), "cycles": cell.cycles}


def _of_material(file: ProblemFile) -> Values:
    """Return the values that need no solve."""
    lower, upper = hashin_shtrikman(file.grid, file.material)
    bounds = dict(zip(BOUNDS, (lower.bulk, upper.bulk, lower.shear, upper.shear), strict=True))
    shares = file.phases.shares(file.grid) if file.phases else {}
    return bounds | {SHARE + phase: share for phase, share in shares.items()}
