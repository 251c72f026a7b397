"""What `bsr lfa` reports of an analysis, as JSON's values and as lines of text."""

import json
import math
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import click

from bsr_cli.lfa.analysis import FourierAnalysis, damped_method, tile_and_lattice
from bsr_cli.method.catalog import BRAESS_SARAZIN, SMOOTHERS, paper_name, uses_key
from bsr_cli.method.method import method_from, recorded_options
from bsr_cli.method.plan import coarsening_factor, dampings_of, unusual_coarsening
from bsr_cli.support.constants import DEFAULT_EPSILON, DEFAULT_NU
from bsr_cli.support.errors import NoSymbolError, warn

_USUAL = [("relaxation", BRAESS_SARAZIN), ("prolongation", "paper")]  # a command leaves them out
_GREEK = {"omega": "ω", "sigma": "σ", "alpha": "α"}
# The options that decide a factor but are no settings of the method, with their defaults.
_CIRCUMSTANCES = {
    "epsilon": DEFAULT_EPSILON,
    "nu": DEFAULT_NU,
    "levels": 2,
    "cycle": None,
    "frequencies": None,
}


def predictions(
    analysis: FourierAnalysis, name: str, gammas: Sequence[int], cells: int | None, sides: str
) -> dict[str, Any]:
    """Return the factors, and those measured on a grid of `cells`. None stands for no number."""
    found: dict[str, Any] = {"omega": analysis.omega, "smoothing_factor": None}
    found["factors"] = dict.fromkeys(map(str, gammas))
    if cells:
        found["measured"] = {
            str(gamma): _measure(analysis, gamma, cells, sides) for gamma in gammas
        }
    try:
        found["smoothing_factor"] = analysis.smoothing_factor
        found["factors"] = {str(gamma): analysis.factor(gamma) for gamma in gammas}
    except NoSymbolError as error:
        if not cells:
            raise
        warn(str(error))
    return found | {"settings": _settings(analysis, name)}


def _measure(analysis: FourierAnalysis, gamma: int, n: int, sides: str) -> float | None:
    """Measure the asymptotic factor on as many grids as the analysis has."""
    from bsr_cli.model.grid import Grid
    from bsr_cli.solver.measurement import asymptotic_factor, built_in_equations  # and so SciPy

    coarsest, left_over = divmod(
        n, ratio := coarsening_factor(analysis.method) ** (analysis.levels - 1)
    )
    if left_over or coarsest < 2:
        raise click.UsageError(
            f"on {analysis.levels} grids, --measure must be a multiple of {ratio}, from {2 * ratio}"
        )
    method = method_from({"gamma": gamma, "coarsest": coarsest}, damped_method(analysis))
    body = built_in_equations(Grid.uniform([n] * analysis.dim), analysis.material, sides).body
    factor = asymptotic_factor(body, method, seed=0)
    return factor if factor < math.inf else None


def _settings(analysis: FourierAnalysis, name: str) -> dict[str, Any]:
    """Return the keys of a config that give this method."""
    method, settings = damped_method(analysis), dict[str, Any](relaxation=name)
    if callable(method.relaxation):
        settings["options"] = recorded_options(method)
    else:
        if method.stencil:
            settings["stencil"] = list(method.stencil)
        else:
            settings["smoother"] = method.smoother
        settings |= dampings_of(method, analysis.dim) | {"schur": method.schur}
        settings |= {"schur_sweeps": method.schur_sweeps} if method.schur == "jacobi" else {}
    settings |= {key: vars(method)[key] for key in ("prolongation", *unusual_coarsening(method))}
    settings["dim"] = analysis.dim
    return {key: value for key, value in settings.items() if uses_key(method.relaxation, key)}


def lines(
    analysis: FourierAnalysis, found: dict[str, Any], options: dict[str, Any]
) -> Iterator[str]:
    method, settings, columns = analysis.method, found["settings"], {}
    names = _names(analysis, settings)
    names += [f"{analysis.dim}D", f"ε = {options['epsilon']:g}", f"ν = {options['nu']:.10g}"]
    smoothing = "no prediction"
    if None not in found["factors"].values():
        tile, lattice = tile_and_lattice(analysis)
        names += [f"repeating every {tile} cells"] * (tile > 1)
        names += [f"on {lattice} low frequencies an axis"] * bool(lattice)
        smoothing = f"smoothing factor = {found['smoothing_factor']:.4f}"
        many = f"{method.cycle}-cycle on {analysis.levels} grids"
        columns["two-grid factor" if analysis.levels == 2 else many] = found["factors"]
    if "measured" in found:
        sides = f"{options['sides'] or 'fixed'} sides"
        if not options["sides"] and (
            "stencil" in settings or settings.get("smoother") in SMOOTHERS
        ):
            sides = f"{method.walls} walls"
        columns[f"measured at N = {options['measure']}, {sides}"] = found["measured"]
    yield ", ".join(names)
    yield ", ".join([*_numbers(settings), smoothing]) + "\n"
    yield "  γ   " + "   ".join(columns)
    for gamma in found["factors"]:
        cells = (f"{column[gamma] or math.nan:{len(name)}.3f}" for name, column in columns.items())
        yield f"{gamma:>3}   " + "   ".join(cells)
    if options["optimize"]:
        if options["objective"] != "factor":
            yield "\nTuned for smoothing alone. To count in the transfers, use --objective factor."
        yield from _to_paste(found, options)


def _numbers(settings: dict[str, Any]) -> Iterator[str]:
    """Yield an own relaxation's options, or else ω, σ and α."""
    dampings = {key: settings[key] for key in _GREEK if key in settings}
    for key, value in settings.get("options", dampings).items():
        yield f"{_GREEK.get(key, key)} = {value:{'.5g' if isinstance(value, float) else ''}}"


def _names(analysis: FourierAnalysis, settings: dict[str, Any]) -> list[str]:
    method, smoother = analysis.method, settings.get("smoother", "")
    if "stencil" in settings:
        smoother = f"Stencil {method.stencil}"
    if method.relaxation != BRAESS_SARAZIN:
        names = [f"{settings['relaxation']} relaxation", *[smoother] * bool(smoother)]
    elif method.schur == "exact":
        names = [paper_name(smoother, method.schur), "exact Schur solve"]
    else:
        names = [paper_name(smoother, method.schur), f"Schur sweeps: {method.schur_sweeps}"]
    names += ["coarsening by 3"] * (method.coarsening == 3)
    return names + ["Galerkin operators"] * (method.coarse_operator == "galerkin")


def _to_paste(found: dict[str, Any], options: dict[str, Any]) -> Iterator[str]:
    """Yield the tuned method as a command that repeats these factors, and as keys of a config."""
    settings = {k: v for k, v in found["settings"].items() if (k, v) != ("dim", 2)}
    changed = {key: options[key] for key, usual in _CIRCUMSTANCES.items() if options[key] != usual}
    gammas = list(found["factors"])
    words = [f"--plugin={path}" for path in options["plugins"]]
    for key, value in (settings | changed).items():
        if key == "options":
            words += [f"--option={name}={_argument(each)}" for name, each in value.items()]
        elif key != "schur" and (key, value) not in _USUAL:  # --schur-sweeps implies the former
            words.append(f"--{key.replace('_', '-')}={_argument(value)}")
    if gammas != ["1", "2", "3", "4"]:
        words += [f"--gamma={gamma}" for gamma in gammas]
    spaced = (part for word in words for part in word.split("=", 1))
    yield f"\n# The same as a command:\nbsr lfa {shlex.join(spaced)}"
    if options["objective"] == "factor":
        changed["gamma"] = gammas[0]
    tuned_for = ", ".join(f"{key}: {value}" for key, value in changed.items())
    yield f"\n# Settings for a config{f', tuned for {tuned_for}' if changed else ':'}"
    for key, value in settings.items():
        yield f"{key}: {value if isinstance(value, str) else json.dumps(value)}"


def _argument(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)
