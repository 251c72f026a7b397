"""The command `bsr solve`."""

import json
from functools import partial
from pathlib import Path

import click

from bsr_cli.cli.terminal import (
    FAILURE,
    PATH,
    cycle_progress,
    explain_option,
    json_option,
    overrides_option,
    plugins_option,
    say,
    show,
    warnings_as_messages,
)
from bsr_cli.support.errors import collected_warnings, warn
from bsr_cli.support.files import SOLUTION_ENDINGS

_SYSTEM_ENDING = ".mtx"


@click.command()
@click.argument("path", metavar="PROBLEM", type=PATH)
@click.option(
    "--out",
    "outputs",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Write arrays (.npz), VTK (.vtr, .vtk), a picture (.png, .pdf, .svg) or the linear system "
    "(.mtx); repeatable.  [default: results/<problem's stem>.npz]",
)
@overrides_option(
    "Change the number of cells N, a parameter, a side, gravity, the material's map or one of its "
    "constants, or a key of the grid or solver; repeatable."
)
@plugins_option()
@json_option()
@explain_option()
def solve(
    path: Path,
    outputs: tuple[Path, ...],
    overrides: tuple[str, ...],
    plugins: tuple[Path, ...],
    as_json: bool,
    explain: bool,
) -> None:
    """Solve the problem in a problem file.

    PROBLEM is a YAML file with a grid, a material, loads and sides (see docs/solving.md).
    Nothing is written unless the solve converges.

    \b
    Examples:
      bsr solve configs/indenter.yaml --out indenter.png --out indenter.vtr
      bsr solve configs/lump.yaml --set N=128 --set contrast=100
    """
    from bsr_cli.cli.destinations import check_outputs
    from bsr_cli.cli.findings import findings, lines, warn_if_unloaded
    from bsr_cli.config.parsing import read_overrides, read_tree
    from bsr_cli.config.plugins import read_plugins
    from bsr_cli.config.problem import read_problem
    from bsr_cli.solution.solution import ConvergenceError
    from bsr_cli.solver.solver import solver_with_keys

    changes = read_overrides(overrides)
    tree, folder = read_tree(path), path.parent
    problem = read_problem(tree, folder.joinpath, changes, read_plugins(plugins), folder=folder)
    outputs = outputs or (Path("results", f"{path.stem}.npz"),)
    check_outputs(outputs, (*SOLUTION_ENDINGS, _SYSTEM_ENDING), problem, folder)

    loads, failure = problem.loads, None
    # No solver is kept, since the output needs its memory.
    solver = partial(solver_with_keys, problem.grid, problem.material, problem.method_keys)
    with problem.blame(), warnings_as_messages() as doubts, cycle_progress() as advance:
        warn(*problem.warnings)
        try:
            solution = solver().solve(**loads, **dict(problem.stopping), progress=advance)
        except ConvergenceError as error:
            solution, failure = error.solution, error
        warn_if_unloaded(solution)
        found = findings(solution, problem) | {"warnings": doubts}

    if explain:
        found["summary"] = solution.summary()
    show(json.dumps(found) if as_json else "\n".join(lines(found)))
    if failure:
        say(f"Error: {failure}")
        raise SystemExit(FAILURE)
    for output in outputs:
        if output.suffix.lower() == _SYSTEM_ENDING:
            with collected_warnings():  # they were said above
                written = solver().assemble(**loads).save(output)
        else:
            solution.save(output)
            written = [output]
        say(f"Wrote {' and '.join(map(str, written))}")
