"""What `bsr solve` reports of a solution, as JSON's values and as lines of text."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bsr_cli.cli.phases import by_phase, loose
from bsr_cli.cli.terminal import count, percent, true_digits
from bsr_cli.config.problem import ProblemFile
from bsr_cli.mac.thin import one_cell_thick
from bsr_cli.model.body import Body
from bsr_cli.model.sides import side_names
from bsr_cli.solution.solution import Solution
from bsr_cli.solver.accuracy import errors_against, sampled
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import along, extremes, finite_or_none
from bsr_cli.support.constants import AXES, VOIGT
from bsr_cli.support.errors import warn


def findings(solution: Solution, problem: ProblemFile) -> dict[str, Any]:
    grid, material = solution.grid, solution.material
    solid = True if material.void is False else ~material.void
    found: dict[str, Any] = {
        "status": solution.status,
        "cycles": solution.cycles,
        "residuals": finite_or_none(list(solution.residuals)),
        "cells": grid.cells,
        "size": grid.size,
        "unknowns": Body(grid, 0, problem.sides).unknowns,
    }
    if grid.dim == 2:
        found["plane"] = "stress" if material.is_plane_stress else "strain"
    for name, values in (("mu", material.mu), ("lambda", material.lam)):
        ends = [end if math.isfinite(end) else "inf" for end in extremes(values, solid)]
        found[name] = ends[0] if material.is_uniform else ends
    if solution.status != "converged":
        return found
    moved = solution.at(problem.probes).tolist() if len(problem.probes) else []
    probes = zip(problem.probes.tolist(), moved, strict=True)
    found |= {
        "largest_displacement": _largest_displacement(solution, solid),
        "p_range": list(extremes(solution.p, solid)),
        "error": solution.error,
        "absolute_errors": solution.absolute_errors,
        "reactions": {side: solution.reaction(side).tolist() for side in side_names(grid.dim)},
        "probes": [{"at": at, "displacement": finite_or_none(u)} for at, u in probes],
    }
    if problem.phases:
        found["phases"] = by_phase(solution, problem.phases, problem.material)
        found["loose"] = loose(solution, problem.material)
    if material.void is not False:
        single = one_cell_thick(Body(grid, 0, problem.sides), ~material.void)
        found["one_cell_thick"] = np.count_nonzero(single) / np.count_nonzero(solid)
    if problem.exact:
        body = Units(grid, material).body(problem.sides)
        found["exact_errors"] = errors_against(sampled(problem.exact, solution), solution, body)
    if problem.loads["mean_strain"] is not None:
        found["mean_stress"] = solution.mean_stress().tolist()
    if problem.loads["balance_flux"]:
        found["removed_flux"] = solution.removed_flux
    return found


def warn_if_unloaded(solution: Solution) -> None:
    """Warn of a solution that is zero, which a file gives if it was written for a stiffness."""
    fields = (*solution.displacement, solution.p)
    if solution.status != "converged" or any(map(np.any, fields)):
        return
    if any(solution.reaction(side).any() for side in side_names(solution.grid.dim)):
        return  # a force acts on a side that is held
    advice = "give a force, or a side with a displacement or a traction"
    if not solution.material.is_uniform:
        advice += ", or a mean_strain; for the effective stiffness, use `bsr homogenize`"
    warn(f"nothing loads the body, so the solution is zero; {advice}")


def _largest_displacement(solution: Solution, solid: Any) -> list[float]:
    """Return each component's maximum on the solid cells' faces and on the walls."""
    nodes, dim = solution.grid.nodes, solution.grid.dim
    walls = (np.meshgrid(*nodes[:a], nodes[a][[0, -1]], *nodes[a + 1 :]) for a in range(dim))
    on_walls = solution.at(np.hstack([np.reshape(wall, (dim, -1)) for wall in walls]).T)
    found = np.nan_to_num(np.abs(on_walls)).max(axis=0).tolist()
    for k, u in enumerate(solution.displacement):
        for side in (slice(-1), slice(1, None)):
            found[k] = max(found[k], *map(abs, extremes(u[along(k, side)], solid)))
    return found


def _phase_lines(found: dict[str, Any]) -> Iterator[str]:
    from tabulate import tabulate

    errors, pairs, rows = found["absolute_errors"], VOIGT[len(found["size"])], []
    von_mises_error = errors["stress"] + (found.get("plane") == "stress") * errors["p"]
    for phase in found["phases"]:
        rows.append(row := [phase["name"], percent(phase["share"])])
        if mean := phase["mean_stress"]:
            for k, m in pairs:
                row.append(true_digits(mean[k][m], errors["stress"] + (k == m) * errors["p"]))
            row.append(true_digits(phase["von_mises_99"], von_mises_error))
    headers = ["phase", "share", *(AXES[k] + AXES[m] for k, m in pairs), "von Mises 99%"]
    align = ["left", *["right"] * (len(headers) - 1)]
    box = " × ".join(f"{length:.4g}" for length in found["size"])
    yield f"share of the box of {box}, mean stress and 99th percentile of von Mises stress:"
    table = tabulate(rows, headers, "plain", disable_numparse=True, colalign=align)
    yield from (f"  {line}" for line in table.splitlines())
    if cells := found["loose"]["cells"]:
        share = percent(found["loose"]["share"])
        yield f"dropped as loose: {count(cells, 'cell')}, {share} of the solid"


def lines(found: dict[str, Any]) -> Iterator[str]:
    def listed(numbers: list[float], least: float = 0) -> str:
        return ", ".join(true_digits(number, least) for number in numbers)

    residual, size = found["residuals"][-1], found["size"]
    if "summary" in found:
        yield found["summary"] + "\n"
    plane = " in plane stress" * (found.get("plane") == "stress")
    cells = " × ".join(map(str, found["cells"]))
    yield f"{cells} cells{plane}, {count(found['unknowns'], 'unknown')}"
    yield (
        f"{found['status']} after {count(found['cycles'], 'cycle')}, "
        f"relative residual {math.inf if residual is None else residual:.1e}"
    )
    if found["status"] != "converged":
        return
    errors = found["absolute_errors"]
    yield (
        f"estimated error of the solve: {found['error']:.0e} relative; "
        + ", ".join(f"{name} {error:.0e}" for name, error in errors.items())
    )
    if distances := found.get("exact_errors"):
        each = ", ".join(f"{name} {error:.3e}" for name, error in distances.items())
        yield f"L² error against the exact solution: {each}"
    if "removed_flux" in found:
        yield f"balance_flux took out a net outflow of {found['removed_flux']:.4g}"
    largest = listed(found["largest_displacement"], errors["displacement"])
    yield f"largest displacement by axis: {largest}"
    yield f"p from {listed(found['p_range'], errors['p']).replace(', ', ' to ')}"
    yield "force of each side on the body:"
    for side, (axis, _) in side_names(len(size)).items():
        least = (errors["stress"] + errors["p"]) * math.prod(size) / size[axis]
        yield f"  {side:<6}  ({listed(found['reactions'][side], least)})"
    if mean := found.get("mean_stress"):
        pairs = VOIGT[len(size)]
        entries = (
            true_digits(mean[k][m], errors["stress"] + (k == m) * errors["p"]) for k, m in pairs
        )
        yield f"mean stress {', '.join(AXES[k] + AXES[m] for k, m in pairs)}: {', '.join(entries)}"
    if "phases" in found:
        yield from _phase_lines(found)
    if share := found.get("one_cell_thick"):
        yield f"one cell thick: {percent(share)} of the solid"
    for probe in found["probes"]:
        in_void = None in probe["displacement"]
        moved = "in a void" if in_void else listed(probe["displacement"], errors["displacement"])
        yield f"displacement at ({listed(probe['at'])}): ({moved})"
