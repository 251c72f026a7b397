"""bsr solve"""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bsr_cli.cli.terminal import FAILURE, PATH, count, progress_bar, say, show
from bsr_cli.model.errors import InputError
from bsr_cli.report.files import SOLUTION_ENDINGS, check_destination

if TYPE_CHECKING:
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

    with problem.blame(), progress_bar(bar_format="cycle {n}, {elapsed}{postfix}") as bar:

        def advance(cycle: int, residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.1e}", refresh=False)
            bar.update(cycle - bar.n)

        solver, failure = Solver(problem.grid, problem.material, problem.method), None
        try:
            solution = solver.solve(
                problem.force, problem.boundary, **dict(problem.stopping), progress=advance
            )
        except ConvergenceError as error:
            solution, failure = error.solution, error

    _report(solution, as_json)
    if failure:
        say(f"Error: {failure}")
        raise SystemExit(FAILURE)
    for output in outputs:
        if output.suffix.lower() == _SYSTEM_ENDING:
            written = solver.assemble(problem.force, problem.boundary).save(output)
        else:
            solution.save(output)
            written = [output]
        say(f"Wrote {' and '.join(map(str, written))}")


def _report(solution: "Solution", as_json: bool) -> None:
    def strict(number: float) -> float | None:
        return number if math.isfinite(number) else None

    grid, converged = solution.grid, solution.status == "converged"
    found: dict[str, Any] = {
        "status": solution.status,
        "cycles": solution.cycles,
        "residuals": list(map(strict, solution.residuals)),
        "cells": grid.cells,
        "unknowns": grid.unknowns,
        "mu": solution.material.mu,
        "lambda": solution.material.lam if math.isfinite(solution.material.lam) else "inf",
    }
    if converged:
        found["largest_displacement"] = [
            float(max(u.max(), -u.min())) for u in solution.displacement
        ]
        found["p_range"] = [float(solution.p.min()), float(solution.p.max())]
    if as_json:
        show(json.dumps(found))
        return
    show(f"{' × '.join(map(str, grid.cells))} cells, {count(grid.unknowns, 'unknown')}")
    show(
        f"{solution.status} after {count(solution.cycles, 'cycle')}, "
        f"relative residual {solution.residuals[-1]:.1e}"
    )
    if converged:
        show(
            "largest displacement by axis: "
            + ", ".join(f"{u:.4g}" for u in found["largest_displacement"])
        )
        show("p from {:.4g} to {:.4g}".format(*found["p_range"]))
