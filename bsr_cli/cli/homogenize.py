"""The command `bsr homogenize`."""

import json
from pathlib import Path
from typing import get_args

import click

from bsr_cli.cli.terminal import (
    FAILURE,
    NUMBER,
    PATH,
    choice_of,
    cycle_progress,
    explain_option,
    json_option,
    overrides_option,
    plugins_option,
    say,
    show,
    warnings_as_messages,
)
from bsr_cli.support.constants import DEFAULT_STIFFNESS_TOL, CellBoundary
from bsr_cli.support.errors import InputError, check_stiffness_tol, warn
from bsr_cli.support.files import PICTURE_ENDINGS


@click.command()
@click.argument("path", metavar="PROBLEM", type=PATH)
@click.option(
    "--boundary",
    **choice_of(get_args(CellBoundary)),
    default="periodic",
    show_default=True,
    help="The conditions on the sides. periodic suits a cell that repeats. mixed suits a scan, "
    "whose opposite faces do not match, and gives the orthotropic entries only. displacement "
    "gives an upper bound.",
)
@click.option(
    "--tol",
    **NUMBER,
    default=DEFAULT_STIFFNESS_TOL,
    show_default=True,
    help="The relative error that the iteration may leave in the stiffness.",
)
@click.option(
    "--out",
    "outputs",
    type=PATH,
    metavar="PICTURE",
    multiple=True,
    help="Draw Young's modulus by direction (.png, .pdf, .svg); repeatable.",
)
@overrides_option(
    "Change the number of cells N, a parameter, the material's map or one of its constants, or a "
    "key of the grid or solver; repeatable."
)
@plugins_option()
@json_option()
@explain_option()
def homogenize(
    path: Path,
    boundary: CellBoundary,
    tol: float,
    outputs: tuple[Path, ...],
    overrides: tuple[str, ...],
    plugins: tuple[Path, ...],
    as_json: bool,
    explain: bool,
) -> None:
    """Find the effective stiffness of a problem file's material.

    The stiffness is the matrix that takes the mean strain to the mean stress. PROBLEM is a YAML
    file whose material may name an image or a stack of slices (see docs/stiffness.md). Its loads,
    sides and tol are not used. Nothing is written unless every solve converges.

    \b
    Examples:
      bsr homogenize configs/composite.yaml --out young.png
      bsr homogenize configs/composite.yaml --boundary mixed --set plane=stress --json
    """
    from bsr_cli.cli.destinations import check_outputs
    from bsr_cli.cli.moduli import conditions, findings, lines
    from bsr_cli.config.parsing import read_overrides, read_tree
    from bsr_cli.config.plugins import read_plugins
    from bsr_cli.config.problem import read_problem
    from bsr_cli.solution.solution import ConvergenceError
    from bsr_cli.solver.homogenization import homogenize_with_keys

    try:
        check_stiffness_tol(tol)  # here, or the error would point at the file's own tol
    except InputError as error:
        raise click.BadParameter(str(error), param_hint="'--tol'") from None
    changes, folder = read_overrides(overrides), path.parent
    if "tol" in changes:
        raise changes["tol"].error("is for `bsr solve`; use --tol")
    tree, loaded = read_tree(path), read_plugins(plugins)
    problem = read_problem(tree, folder.joinpath, changes, loaded, with_loads=False, folder=folder)
    check_outputs(outputs, PICTURE_ENDINGS, problem, folder)

    body, max_cycles = (problem.grid, problem.material), problem.stopping.max_cycles
    try:
        with (
            problem.blame(),
            warnings_as_messages() as doubts,
            cycle_progress() as advance,
        ):
            warn(*problem.warnings)
            cell = homogenize_with_keys(
                *body, problem.method_keys, boundary, tol, max_cycles, advance
            )
    except ConvergenceError as error:
        say(f"Error: {error}")
        raise SystemExit(FAILURE) from None

    found = findings(cell, problem)
    found["warnings"] = doubts
    if explain:
        found["summary"] = cell.summary()
    show(json.dumps(found, allow_nan=False) if as_json else "\n".join(lines(found)))
    if outputs:
        from bsr_cli.report.drawing.young import draw_young  # matplotlib is slow to import

        bounds = found["reuss"]["young"], found["voigt"]["young"]
        caption = conditions(found) + ", taken as orthotropic" * (boundary == "mixed")
        draw_young(outputs, cell.young_along, problem.grid.size, bounds, caption)
        say(f"Wrote {' and '.join(map(str, outputs))}")
