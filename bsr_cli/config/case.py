"""One case of an experiment, with every default filled in and every value checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from bsr_cli.config.keys import KEYS, KINDS, QUALIFIER, Setting, written_name
from bsr_cli.config.problem import ProblemFile, read_problem
from bsr_cli.config.source import ProblemSource
from bsr_cli.config.tree import Node
from bsr_cli.loads.manufactured import built_in_sides
from bsr_cli.loads.problem import read_boundary
from bsr_cli.method.catalog import uses_key
from bsr_cli.method.method import (
    FOR_VARYING_MATERIALS,
    METHOD_KEYS,
    Method,
    default_method,
    method_from,
    method_to_analyse,
)
from bsr_cli.method.plan import Plan, resolved_smoother
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.support.constants import Grading
from bsr_cli.support.errors import InputError, positive_number, whole_number

_CHANGE_A_PROBLEM = ("N", "nu", "lambda", "ratio", "grading")


@dataclass(frozen=True)
class Case:
    kind: str
    parameters: Setting
    source: ProblemSource | None = None  # of its problem, unless that is the built-in one

    def method(self) -> Method:
        own = self.source.parameters if self.source else ()
        keys = {key: value for key, value in self.parameters.items() if key not in own}
        return method_from({key.removeprefix(QUALIFIER): value for key, value in keys.items()})

    def problem(self) -> ProblemFile:
        assert self.source
        return _problem(self.source, _changes(self.source, self.parameters))

    def material(self) -> Material:
        return self.problem().material if self.source else _material(self.parameters)

    def grid(self) -> Grid:
        return self.problem().grid if self.source else _grid(self.parameters)

    def is_compiled(self) -> bool:
        return Plan.of(self.method(), self.grid()).compiled

    def body(self) -> Body:
        return self.problem().body() if self.source else _built_in_body(self.parameters)


class _Outline(NamedTuple):
    """What a problem decides about the settings of its cases."""

    grid: Grid
    best: Method
    is_uniform: bool


def resolve(kind: str, given: Setting, sources: Mapping[str, ProblemSource]) -> Case:
    """Return the case of these settings. Keys that mean nothing to it are dropped."""
    defaults = KINDS[kind].defaults
    source = sources[given["problem"]] if "problem" in given and "problem" in defaults else None
    named = {name for each in sources.values() for name in each.parameters}
    written = {key: written_name(key, named) for key in defaults}
    settings: Setting = {key: given.get(written[key], default) for key, default in defaults.items()}
    settings |= _of_problem(given) if source else _of_built_in(settings)
    parameters = source.parameters if source else {}
    own = {name: given.get(name, value) for name, value in parameters.items()}
    ignored: tuple[str, ...] = FOR_VARYING_MATERIALS
    if kind == "lfa":
        method = method_to_analyse(settings)
        resolved_smoother(method, settings["dim"])
    else:
        if source:
            outline = _outline(source, _changes(source, settings | own))
        else:
            outline = _outline_of(_built_in_body(settings))
        base = outline.best if settings["method"] == "best" else Method(compliance_floor=0)
        method = method_from(settings, base)
        _check_iteration(settings, outline, method)
        settings["dim"], ignored = outline.grid.dim, ignored * outline.is_uniform
    for key in settings.keys() & {*METHOD_KEYS, "gamma"}:
        is_read = uses_key(method.relaxation, key) and key not in ignored
        settings[key] = getattr(method, key) if is_read else None
    if settings["stencil"]:
        settings["smoother"] = "custom"
    settings = {written.get(key, key): value for key, value in settings.items()} | own
    return Case(kind, {key: value for key, value in settings.items() if value is not None}, source)


def _of_built_in(settings: Setting) -> Setting:
    found: Setting = {"dim": whole_number("dim", settings["dim"], 2, 3)}
    if (lam := settings["lambda"]) is None:
        found["lambda"] = Material.from_paper(settings["epsilon"], settings["nu"]).lam
    elif lam > -min(2 / 3, positive_number("epsilon", settings["epsilon"])):
        found["nu"] = 0.5 if math.isinf(lam) else lam / (2 + 2 * lam)
    else:
        raise InputError(f"lambda must be above -2/3 and above -epsilon, not {lam:g}", "lambda")
    if settings.get("nodes"):
        found |= dict.fromkeys(("N", "ratio", "grading", "aspect"))
    return found


def _of_problem(given: Setting) -> Setting:
    """Return the keys that change a problem file's grid and material; None keeps its own."""
    return dict.fromkeys(KEYS["problem"].displaces) | {k: given.get(k) for k in _CHANGE_A_PROBLEM}


def _check_iteration(settings: Setting, outline: _Outline, method: Method) -> None:
    cells, is_regular = outline.grid.cells, Plan.of(method, outline.grid).is_regular
    if method.cycle == "two-grid" and is_regular and (odd := [n for n in cells if n % 2 or n < 4]):
        raise InputError(
            f"N must be even and at least 4 for the two-grid cycle, not {odd[0]}; "
            "the other cycles take any N",
            "N",
        )
    if not 0 < settings["tol"] < 1:
        raise InputError(f"tol must be between 0 and 1, not {settings['tol']}", "tol")
    whole_number("max_cycles", settings["max_cycles"], 1)
    whole_number("seed", settings.get("seed", 0), 0)
    if settings.get("predict") and not (is_regular and outline.is_uniform):
        raise InputError(
            "Fourier analysis needs equal, square cells and one material; remove predict", "predict"
        )


Changes = tuple[tuple[str, Any], ...]


def _changes(source: ProblemSource, settings: Setting) -> Changes:
    keys = dict.fromkeys([*_CHANGE_A_PROBLEM, *source.parameters])
    return tuple((key, settings[key]) for key in keys if settings.get(key) is not None)


@lru_cache(maxsize=1)
def _problem(source: ProblemSource, changes: Changes) -> ProblemFile:
    place = f"{source.name} with {', '.join(f'{key} = {value}' for key, value in changes)}"
    nodes = {key: Node(str(value), place, key) for key, value in changes}
    return read_problem(source.tree, source.file, nodes)


@lru_cache(maxsize=256)
def _outline(source: ProblemSource, changes: Changes) -> _Outline:
    return _outline_of(_problem(source, changes).body())


def _outline_of(body: Body) -> _Outline:
    return _Outline(body.grid, default_method(body), body.medium is None)


def _built_in_body(settings: Setting) -> Body:
    grid = _grid(settings)
    sides, _ = read_boundary(built_in_sides(settings.get("sides", "fixed"), grid.dim), grid.dim)
    return Body.unscaled(grid, _material(settings), sides)


def _material(settings: Setting) -> Material:
    return Material(settings["epsilon"], settings["lambda"])


def _grid(settings: Setting) -> Grid:
    return _box(*map(settings.get, ("nodes", "dim", "N", "aspect", "ratio", "grading")))


@lru_cache(maxsize=64)
def _box(nodes: Any, dim: int, n: int, aspect: float, ratio: float, grading: Grading) -> Grid:
    if nodes:
        return Grid(nodes)
    size = (positive_number("aspect", aspect), *[1] * (dim - 1))
    try:
        return Grid.graded([whole_number("N", n, 2)] * dim, size, ratio=ratio, grading=grading)
    except InputError as error:
        raise InputError(str(error), "N" if error.key == "cells" else error.key) from None
