"""The command `bsr lfa`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from bsr_cli.cli.terminal import (
    NUMBER,
    PATH,
    choice_of,
    json_option,
    plugins_option,
    read_with,
    say,
    show,
    warnings_as_messages,
)
from bsr_cli.config.scalars import coarsening, number
from bsr_cli.method import catalog
from bsr_cli.method.catalog import BRAESS_SARAZIN, uses_key
from bsr_cli.method.own import OwnRelaxation, keywords_of
from bsr_cli.support import constants
from bsr_cli.support.errors import InputError, suggestion
from bsr_cli.support.files import PICTURE_ENDINGS, check_destination

if TYPE_CHECKING:
    from bsr_cli.lfa.analysis import FourierAnalysis

_OF_SOME_RELAXATIONS = (
    "smoother",
    "stencil",
    "alpha",
    "omega",
    "sigma",
    "schur_sweeps",
    "schur_omega",
)


def _weights(text: str) -> tuple[float, ...]:
    return tuple(map(number, text.strip("[]() ").split(",")))


@click.command()
@click.option(
    "--relaxation",
    metavar="NAME",
    help=f"The kind of smoothing step: {', '.join(catalog.RELAXATIONS)}, or a plugin's function."
    f"  [default: {BRAESS_SARAZIN}]",
)
@plugins_option()
@click.option(
    "--option",
    "keywords",
    metavar="NAME=VALUE",
    multiple=True,
    help="Set a keyword argument of the plugin's function; repeatable.",
)
@click.option(
    "--smoother",
    **choice_of(catalog.SMOOTHER_NAMES, "NAME"),
    help=f"The approximate inverse of the Laplacian: {', '.join(catalog.SMOOTHERS)}, or the "
    "paper's J-BSR, V-IBSR and so on. "
    f"The relaxations distributive and uzawa also take the sweeps {', '.join(catalog.SWEEPS)}.",
)
@click.option(
    "--stencil",
    metavar="C,E,K",
    type=read_with(_weights),
    help="Your own stencil in place of --smoother: its centre, edge and corner weights, in "
    "units of h². In 3D, give centre, face, edge and corner.",
)
@click.option(
    "--epsilon",
    **NUMBER,
    default=constants.DEFAULT_EPSILON,
    show_default=True,
    help="The shear modulus.",
)
@click.option(
    "--nu", **NUMBER, default=constants.DEFAULT_NU, show_default=True, help="The Poisson ratio."
)
@click.option(
    "--omega",
    **NUMBER,
    help="The damping of a smoothing step.  [default: the one that smooths best; with "
    "--schur-sweeps, a named smoother's own; 1 for a Gauss-Seidel smoother]",
)
@click.option("--alpha", **NUMBER, help="Divide the smoother's stencil by this.  [default: 1]")
@click.option(
    "--sigma",
    **NUMBER,
    help="The length of Uzawa's step on the pressure.  [default: the one that smooths best; 1 for "
    "a Gauss-Seidel smoother]",
)
@click.option(
    "--gamma",
    "gammas",
    type=int,
    multiple=True,
    default=(1, 2, 3, 4),
    show_default=True,
    help="The number of smoothing steps in a cycle; repeatable.",
)
@click.option(
    "--schur-sweeps",
    type=int,
    help="The number of Jacobi sweeps on the Schur complement, as in the paper's inexact "
    "smoothers.  [default: an exact solve]",
)
@click.option("--schur-omega", **NUMBER, help="The damping of those sweeps.")
@click.option(
    "--prolongation",
    **choice_of(get_args(constants.Prolongation)),
    help="How a coarse correction of the displacement is interpolated.  [default: paper]",
)
@click.option(
    "--coarsening",
    type=read_with(coarsening),
    metavar="2|3",
    help="The width of a coarse cell, in fine cells.  [default: 2]",
)
@click.option(
    "--coarse-operator",
    **choice_of(get_args(constants.CoarseOperator)),
    help="Discretise anew on a coarse grid, or take R L P.  [default: rediscretized]",
)
@click.option(
    "--levels", type=int, default=2, show_default=True, help="The number of grids in the analysis."
)
@click.option(
    "--cycle",
    **choice_of(get_args(constants.Cycle)),
    help="The kind of cycle, for more than two levels.  [default: V]",
)
@click.option(
    "--dim",
    type=int,
    metavar="2|3",
    help="The dimension.  [default: 2; 3 for a stencil of four weights]",
)
@click.option(
    "--frequencies",
    type=int,
    help="Use only this many low frequencies along each axis.  [default: all]",
)
@click.option("--optimize", is_flag=True, help="Tune the method, and print settings for a config.")
@click.option(
    "--objective",
    **choice_of(get_args(constants.Objective)),
    help="What --optimize makes least: the smoothing factor, or the convergence factor at the "
    "first --gamma. It implies --optimize.  [default: smoothing]",
)
@click.option(
    "--tune",
    **choice_of(get_args(constants.Tuned)),
    help="What --optimize changes: the dampings and all weights, the dampings and the nonzero "
    "weights, or only the dampings and an --alpha that you give.  [default: all]",
)
@click.option(
    "--measure",
    type=click.IntRange(min=4),
    metavar="N",
    help="Also run the solver with N cells along each axis, and show its asymptotic factor.",
)
@click.option(
    "--walls",
    **choice_of(get_args(constants.WallRule)),
    default="mirrored",
    show_default=True,
    help="For --measure: whether the stencil is cut off at a wall, as in the paper, or "
    "mirrored there.",
)
@click.option(
    "--sides",
    **choice_of(get_args(constants.BuiltInSides)),
    help="For --measure: the boundary conditions.  [default: fixed]",
)
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the analysis as .png, .pdf or .svg.")
@json_option()
def lfa(gammas: tuple[int, ...], plot: Path | None, as_json: bool, **options: Any) -> None:
    """Predict a smoother's rate by local Fourier analysis.

    Prints the smoothing factor, and the convergence factor for each number of smoothing steps.
    Give --smoother or --stencil, or a plugin's function. See docs/lfa.md.

    \b
    Examples:
      bsr lfa --smoother vanka
      bsr lfa --smoother mass --optimize
      bsr lfa --smoother mass --relaxation uzawa --measure 32 --sides periodic
      bsr lfa --stencil 0.3,0.06,0.02 --schur-sweeps 2 --measure 64
      bsr lfa --plugin steps.py --relaxation my_step --option weight=0.2 --measure 64
    """
    from bsr_cli.cli.predictions import lines, predictions

    if plot:
        check_destination(plot, PICTURE_ENDINGS)
    tuning = {key: options[key] for key in ("objective", "tune") if options[key]}
    options["optimize"] |= bool(tuning)
    with warnings_as_messages():
        name, analysis = _analysis(options, gammas)
        if options["optimize"]:
            analysis = analysis.optimize(**tuning)
        found = predictions(analysis, name, gammas, options["measure"], options["sides"] or "fixed")
        if plot:
            analysis.plot(plot)
            say(f"Wrote {plot}")
    show(json.dumps(found) if as_json else "\n".join(lines(analysis, found, options)))


def _analysis(options: dict[str, Any], gammas: tuple[int, ...]) -> tuple[str, "FourierAnalysis"]:
    """Return the relaxation's name, and the analysis that the options ask for."""
    from bsr_cli.lfa.analysis import FourierAnalysis
    from bsr_cli.method.method import method_to_analyse
    from bsr_cli.model.material import Material

    name, relaxation = _relaxation(options["relaxation"], options["plugins"])
    has_stencil = isinstance(relaxation, str) and uses_key(relaxation, "stencil")
    if has_stencil and bool(options["smoother"]) == bool(options["stencil"]):
        raise click.UsageError("give either --smoother or --stencil, as in --smoother vanka")
    for gamma in gammas:
        catalog.split_steps(gamma)
    unread = [key for key in _OF_SOME_RELAXATIONS if not uses_key(relaxation, key)]
    for key in unread if options["measure"] else [*unread, "sides"]:
        if options[key] is not None:
            say(f"Warning: --{key.replace('_', '-')} has no effect with these options.")
    keys = options | {"relaxation": relaxation, "gamma": gammas[0]}
    keys["options"] = dict(_keyword(each, relaxation) for each in options["keywords"])
    keys |= dict.fromkeys([*unread, "walls"]) if callable(relaxation) else {"schur_tol": 0}
    method = method_to_analyse(keys)
    dim = options["dim"] if options["dim"] is not None else len(method.stencil or "xyz") - 1
    material = Material.from_paper(options["epsilon"], options["nu"])
    sampling = {key: options[key] for key in ("levels", "frequencies")}
    return name, FourierAnalysis(method, material, dim=dim, **sampling)


def _relaxation(written: str | None, paths: tuple[Path, ...]) -> tuple[str, str | OwnRelaxation]:
    """Return a relaxation's name, and what a method takes for it."""
    from bsr_cli.config.plugins import find_relaxation, read_plugins

    plugins = read_plugins(paths)
    offered = [name for plugin in plugins for name in plugin.offered()]
    if plugins and not written:
        raise click.UsageError(
            f"name the plugin's function, as in --relaxation {[*offered, 'NAME'][0]}"
        )
    try:
        name, owner = find_relaxation(written or BRAESS_SARAZIN, plugins)
    except InputError as error:
        raise click.BadParameter(str(error), param_hint="'--relaxation'") from None
    return name, owner.functions()[name] if owner else name


def _keyword(written: str, relaxation: str | OwnRelaxation) -> tuple[str, Any]:
    from bsr_cli.config.plugins import option_value

    (name, equals, value), defaults = written.partition("="), keywords_of(relaxation)
    try:
        if not equals:
            raise InputError("write NAME=VALUE, as in sigma=0.2")
        if not (keyword := catalog.spelling(name.strip(), defaults)):
            advice = suggestion(name, defaults) if defaults else "add it to a plugin's function"
            raise InputError(f"the relaxation has no such keyword; {advice}")
        is_list = isinstance(defaults[keyword], (tuple, list))
        if "," in value and type(defaults[keyword]) in (int, float):
            raise InputError("give one number, with a decimal point; to sweep it, use a config")
        given = value.strip("[]() ").split(",") if is_list else value
        return keyword, option_value(given, defaults[keyword])
    except ValueError as error:
        raise InputError(f"--option {written}: {error}") from None
