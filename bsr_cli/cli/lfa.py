"""The command `bsr lfa`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from bsr_cli.cli.terminal import NUMBER, PATH, choice_of, read_with, say, show
from bsr_cli.config.scalars import number
from bsr_cli.method import catalog
from bsr_cli.method.catalog import BRAESS_SARAZIN, uses_key
from bsr_cli.support import constants
from bsr_cli.support.files import PICTURE_ENDINGS, check_destination

if TYPE_CHECKING:
    from bsr_cli.lfa.analysis import FourierAnalysis


def _weights(text: str) -> tuple[float, ...]:
    return tuple(map(number, text.strip("[]() ").split(",")))


@click.command()
@click.option("--relaxation", **choice_of(catalog.RELAXATIONS), help=f"[default: {BRAESS_SARAZIN}]")
@click.option(
    "--smoother",
    **choice_of(catalog.SMOOTHER_NAMES, "NAME"),
    help=f"{', '.join(catalog.SMOOTHERS)}, or the paper's J-BSR, V-IBSR and so on.",
)
@click.option(
    "--stencil",
    metavar="C,E,K",
    type=read_with(_weights),
    help="Your own inverse of D: centre, edge and corner weights in units of h². Four in 3D.",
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
    "--omega", **NUMBER, help="The damping.  [default: the best, or for sweeps the solver's]"
)
@click.option("--sigma", **NUMBER, help="Uzawa's step on the pressure.  [default: the best]")
@click.option(
    "--gamma",
    "gammas",
    type=int,
    multiple=True,
    default=(1, 2, 3, 4),
    show_default=True,
    help="Smoothing steps a cycle; repeatable.",
)
@click.option(
    "--schur-sweeps",
    type=int,
    help="Jacobi sweeps on the Schur complement.  [default: an exact solve]",
)
@click.option("--schur-omega", **NUMBER, help="The damping of those sweeps.")
@click.option(
    "--prolongation", **choice_of(get_args(constants.Prolongation)), help="[default: paper]"
)
@click.option("--levels", type=int, default=2, show_default=True, help="The number of grids.")
@click.option("--cycle", **choice_of(get_args(constants.Cycle)), help="[default: V]")
@click.option("--dim", type=int, metavar="2|3", help="[default: 2, or what the stencil is for]")
@click.option(
    "--frequencies", type=int, help="Use only this many low frequencies an axis.  [default: all]"
)
@click.option("--optimize", is_flag=True, help="Tune the method, and print settings for a config.")
@click.option(
    "--objective",
    **choice_of(get_args(constants.Objective)),
    help="Optimize the smoothing factor (the default), or the factor of the first gamma.",
)
@click.option(
    "--tune",
    **choice_of(get_args(constants.Tuned)),
    help="Optimize the weights too (the default), or the dampings alone.",
)
@click.option(
    "--measure",
    type=click.IntRange(min=4),
    metavar="N",
    help="Also run the solver on N cells an axis, and show its asymptotic factor.",
)
@click.option(
    "--walls",
    **choice_of(get_args(constants.WallRule)),
    default="mirrored",
    show_default=True,
    help="The wall rule for --measure.",
)
@click.option(
    "--sides",
    **choice_of(get_args(constants.BuiltInSides)),
    help="For --measure.  [default: fixed]",
)
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the analysis as .png, .pdf or .svg.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def lfa(gammas: tuple[int, ...], plot: Path | None, as_json: bool, **options: Any) -> None:
    """Predict a smoother's rate by local Fourier analysis.

    \b
    Examples:
      bsr lfa --smoother vanka
      bsr lfa --smoother mass --optimize
      bsr lfa --smoother mass --relaxation uzawa --measure 32 --sides periodic
      bsr lfa --stencil 0.3,0.06,0.02 --schur-sweeps 2 --measure 64
    """
    if plot:
        check_destination(plot, PICTURE_ENDINGS)
    analysis = _analysis(options, gammas)
    for key in ("smoother", "stencil", "sigma", "schur_sweeps", "schur_omega", "sides"):
        is_read = (
            options["measure"] if key == "sides" else uses_key(analysis.method.relaxation, key)
        )
        if options[key] is not None and not is_read:
            say(f"Warning: --{key.replace('_', '-')} has no effect with these options.")
    tuning = {key: options[key] for key in ("objective", "tune") if options[key]}
    optimized = options["optimize"] or bool(tuning)
    if optimized:
        analysis = analysis.optimize(**tuning)
    found: dict[str, Any] = {
        "omega": analysis.omega,
        "smoothing_factor": analysis.smoothing_factor,
        "factors": {str(gamma): analysis.factor(gamma) for gamma in gammas},
    }
    if options["measure"]:
        n, sides = options["measure"], options["sides"] or "fixed"
        found["measured"] = {str(gamma): _measure(analysis, gamma, n, sides) for gamma in gammas}
    if plot:
        analysis.plot(plot)
        say(f"Wrote {plot}")
    found["settings"] = _settings(analysis)
    if as_json:
        show(json.dumps(found))
    else:
        _print(analysis, found, options, optimized)


def _analysis(options: dict[str, Any], gammas: tuple[int, ...]) -> "FourierAnalysis":
    from bsr_cli.lfa.analysis import FourierAnalysis
    from bsr_cli.method.method import method_to_analyse
    from bsr_cli.model.material import Material

    has_stencil = uses_key(options["relaxation"] or BRAESS_SARAZIN, "stencil")
    if has_stencil and bool(options["smoother"]) == bool(options["stencil"]):
        raise click.UsageError("give either --smoother or --stencil, as in --smoother vanka")
    for gamma in gammas:
        catalog.split_steps(gamma)
    method = method_to_analyse(options | {"gamma": gammas[0], "schur_tol": 0})
    dim = options["dim"] if options["dim"] is not None else len(method.stencil or "xyz") - 1
    material = Material.from_paper(options["epsilon"], options["nu"])
    sampling = {key: options[key] for key in ("levels", "frequencies")}
    return FourierAnalysis(method, material, dim=dim, **sampling)


def _measure(analysis: "FourierAnalysis", gamma: int, n: int, sides: str) -> float | None:
    """Measure the asymptotic factor on as many grids as the analysis has."""
    from bsr_cli.method.method import method_from
    from bsr_cli.model.grid import Grid
    from bsr_cli.solver.measurement import asymptotic_factor, built_in_equations

    coarsest, left_over = divmod(n, halvings := 2 ** (analysis.levels - 1))
    if left_over or coarsest < 2:
        raise click.UsageError(
            f"on {analysis.levels} grids, --measure must be a multiple of {halvings}, "
            f"from {2 * halvings}"
        )
    settings = {"omega": analysis.omega, "gamma": gamma, "coarsest": coarsest}
    method = method_from(settings, analysis.method)
    body = built_in_equations(Grid.uniform([n] * analysis.dim), analysis.material, sides).body
    factor = asymptotic_factor(body, method, seed=0)
    return factor if factor < math.inf else None


def _settings(analysis: "FourierAnalysis") -> dict[str, Any]:
    """Return the keys of a config that give this method."""
    from bsr_cli.method.plan import resolved_smoother

    method = analysis.method
    smoother = resolved_smoother(method, analysis.dim)
    settings: dict[str, Any] = {"relaxation": method.relaxation}
    given = {"stencil": list(method.stencil)} if method.stencil else {"smoother": method.smoother}
    settings |= given | {"omega": analysis.omega, "sigma": smoother.sigma, "schur": method.schur}
    if method.schur == "jacobi":
        settings |= {"schur_sweeps": method.schur_sweeps, "schur_omega": smoother.schur_omega}
    settings |= {"prolongation": method.prolongation, "dim": analysis.dim}
    return {key: value for key, value in settings.items() if uses_key(method.relaxation, key)}


def _print(
    analysis: "FourierAnalysis", found: dict[str, Any], options: dict[str, Any], optimized: bool
) -> None:
    method = analysis.method
    names = [f"Stencil {method.stencil}" if method.stencil else method.smoother]
    if method.relaxation == BRAESS_SARAZIN:
        exact = method.schur == "exact"
        names = [catalog.paper_name(names[0], method.schur)]
        names.append("exact Schur solve" if exact else f"Schur sweeps: {method.schur_sweeps}")
    else:
        names = [f"{method.relaxation} relaxation", *names * uses_key(method.relaxation, "stencil")]
    material = f"ε = {options['epsilon']:g}, ν = {options['nu']:.10g}"
    lattice = f", on {analysis.frequencies} low frequencies an axis" * bool(analysis.frequencies)
    show(f"{', '.join(names)}, {analysis.dim}D, {material}{lattice}")
    sigma = f", σ = {found['settings']['sigma']:.5g}" if "sigma" in found["settings"] else ""
    show(f"ω = {found['omega']:.5g}{sigma}, smoothing factor = {found['smoothing_factor']:.4f}\n")
    many = f"{method.cycle}-cycle on {analysis.levels} grids"
    columns = {"two-grid factor" if analysis.levels == 2 else many: found["factors"]}
    if "measured" in found:
        sides = f"{options['sides']} sides" if options["sides"] else f"{method.walls} walls"
        columns[f"measured at N = {options['measure']}, {sides}"] = found["measured"]
    show("  γ   " + "   ".join(columns))
    for gamma in found["factors"]:
        cells = (f"{column[gamma] or math.nan:{len(name)}.3f}" for name, column in columns.items())
        show(f"{gamma:>3}   " + "   ".join(cells))
    if optimized:
        if options["objective"] != "factor":
            show("\nTuned for smoothing alone. To count in the transfers, use --objective factor.")
        show("\n# Settings for a config:")
        for key, value in found["settings"].items():
            show(f"{key}: {value}")
