"""bsr solve"""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bsr_cli.cli.terminal import FAILURE, PATH, count, progress_bar, say, show
from bsr_cli.model.errors import AccuracyWarning, InputError
from bsr_cli.model.sides import side_names
from bsr_cli.report.files import SOLUTION_ENDINGS, check_destination

if TYPE_CHECKING:
    from bsr_cli.config.problem import ProblemFile
    from bsr_cli.solver.solution import Solution

_SYSTEM_ENDING = ".mtx"


@click.command()
@click.argument("path", metavar="PROBLEM", type=PATH)
@click.option(
    "--out",
    "outputs",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Arrays (.npz), VTK (.vtr, .vtk), a picture (.png, .pdf, .svg) or the system (.mtx); "
    "repeatable.  [default: results/<problem's stem>.npz]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def solve(path: Path, outputs: tuple[Path, ...], as_json: bool) -> None:
    """Solve the problem in a problem file.

    Nothing is written unless the solve converges.

    \b
    Example:
      bsr solve configs/indenter.yaml --out indenter.png --out indenter.vtr
    """
    from bsr_cli.config.problem import read_problem
    from bsr_cli.solver.solution import ConvergenceError
    from bsr_cli.solver.solver import Solver

    problem = read_problem(path)
    outputs = outputs or (Path("results", f"{path.stem}.npz"),)
    for output in outputs:
        check_destination(output, (*SOLUTION_ENDINGS, _SYSTEM_ENDING))
        if output.resolve() in problem.inputs:
            raise InputError(f"{output} is an input of this problem; choose another --out")

    loads: dict[str, Any] = {
        key: getattr(problem, key) for key in ("force", "boundary", "point_forces", "balance_flux")
    }
    with (
        problem.blame(),
        _warnings_as_messages() as doubts,
        progress_bar(bar_format="cycle {n}, {elapsed}{postfix}") as bar,
    ):

        def advance(cycle: int, residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.1e}", refresh=False)
            bar.update(cycle - bar.n)

        solver, failure = Solver(problem.grid, problem.material, problem.method), None
        try:
            solution = solver.solve(**loads, **dict(problem.stopping), progress=advance)
        except ConvergenceError as error:
            solution, failure = error.solution, error

    found = _findings(solution, problem) | {"warnings": doubts}
    show(json.dumps(found) if as_json else "\n".join(_lines(found, solution.grid.size)))
    if failure:
        say(f"Error: {failure}")
        raise SystemExit(FAILURE)
    for output in outputs:
        if output.suffix.lower() == _SYSTEM_ENDING:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # said above
                written = solver.assemble(**loads).save(output)
        else:
            solution.save(output)
            written = [output]
        say(f"Wrote {' and '.join(map(str, written))}")


@contextmanager
def _warnings_as_messages() -> Iterator[list[str]]:
    """Each is said once the block ends, however it ends."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(action="always", category=AccuracyWarning):
            warnings.showwarning = lambda message, *_, **__: messages.append(str(message))
            yield messages
    finally:
        for message in messages:
            say(f"Warning: {message}")


def _findings(solution: "Solution", problem: "ProblemFile") -> dict[str, Any]:
    def strict(number: float) -> float | None:
        return number if math.isfinite(number) else None

    grid, converged = solution.grid, solution.status == "converged"
    found: dict[str, Any] = {
        "status": solution.status,
        "cycles": solution.cycles,
        "residuals": list(map(strict, solution.residuals)),
        "cells": grid.cells,
        "unknowns": problem.unknowns,
        "mu": solution.material.mu,
        "lambda": solution.material.lam if math.isfinite(solution.material.lam) else "inf",
    }
    if converged:
        found["largest_displacement"] = [
            float(max(u.max(), -u.min())) for u in solution.displacement
        ]
        found["p_range"] = [float(solution.p.min()), float(solution.p.max())]
        found["error"], found["absolute_errors"] = solution.error, solution.absolute_errors
        found["reactions"] = {
            side: solution.reaction(side).tolist() for side in side_names(grid.dim)
        }
        moved = solution.at(problem.probes).tolist() if len(problem.probes) else []
        found["probes"] = [
            {"at": at, "displacement": u}
            for at, u in zip(problem.probes.tolist(), moved, strict=True)
        ]
        if problem.balance_flux:
            found["removed_flux"] = solution.removed_flux
    return found


def _lines(found: dict[str, Any], size: tuple[float, ...]) -> Iterator[str]:
    def listed(numbers: list[float], least: float = 0) -> str:
        """A number that is within its error of zero is shown as zero."""
        return ", ".join(f"{number if abs(number) > least else 0:.4g}" for number in numbers)

    residual = found["residuals"][-1]
    yield f"{' × '.join(map(str, found['cells']))} cells, {count(found['unknowns'], 'unknown')}"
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
    if "removed_flux" in found:
        yield f"balance_flux took out a net outflow of {found['removed_flux']:.4g}"
    largest = listed(found["largest_displacement"], errors["displacement"])
    yield f"largest displacement by axis: {largest}"
    yield f"p from {listed(found['p_range'], errors['p']).replace(', ', ' to ')}"
    yield "force of each side on the body:"
    for side, (axis, _) in side_names(len(size)).items():
        least = (errors["stress"] + errors["p"]) * math.prod(size) / size[axis]
        yield f"  {side:<6}  ({listed(found['reactions'][side], least)})"
    for probe in found["probes"]:
        moved = listed(probe["displacement"], errors["displacement"])
        yield f"displacement at ({listed(probe['at'])}): ({moved})"
