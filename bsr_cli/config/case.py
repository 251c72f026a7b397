"""One case of an experiment, with every default filled in and every value checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from bsr_cli.config.keys import (
    KEYS,
    KINDS,
    LATER_KEYS,
    SHARE,
    Setting,
    is_modulus,
    moduli,
    unqualified,
)
from bsr_cli.config.plugins import Plugin
from bsr_cli.config.problem import ProblemFile, read_problem
from bsr_cli.config.source import ProblemSource
from bsr_cli.config.tree import Node
from bsr_cli.config.vocabulary import Vocabulary, option_key
from bsr_cli.loads.manufactured import built_in_sides
from bsr_cli.loads.problem import read_boundary
from bsr_cli.method.catalog import uses_key
from bsr_cli.method.choice import AGGREGATION_KEYS, FOR_OWN_RELAXATIONS, keys_of_grids
from bsr_cli.method.method import (
    FOR_VARYING_MATERIALS,
    METHOD_KEYS,
    Method,
    default_method,
    given_keys,
    method_from,
    method_to_analyse,
    recorded_options,
)
from bsr_cli.method.plan import Plan, resolved_smoother
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.support.constants import AGGREGATION, Grading
from bsr_cli.support.errors import InputError, check_stiffness_tol, positive_number, whole_number

_CHANGE_A_PROBLEM = ("N", "nu", "lambda", "ratio", "grading")


@dataclass(frozen=True)
class Case:
    kind: str
    parameters: Setting
    source: ProblemSource | None = None  # of its problem, unless that is the built-in one
    plugin: Plugin | None = None  # of its relaxation, unless that is built in
    options: dict[str, str] = field(default_factory=dict)  # each keyword's name in `parameters`
    phases: tuple[str, ...] = ()  # whose shares it reports

    def settings(self) -> Setting:
        """Return the keys by their plain names, without parameters and options."""
        others = {*(self.source.parameters if self.source else ()), *self.options.values()}
        return {unqualified(k): v for k, v in self.parameters.items() if k not in others}

    def method(self) -> Method:
        keys = self.settings()
        if self.kind == "stiffness":
            return default_method(self.body(), given_keys(keys))
        if self.plugin:
            keys["relaxation"] = self.plugin.functions()[keys["relaxation"]]
            keys["options"] = {key: self.parameters[name] for key, name in self.options.items()}
        return method_from(keys)

    def name_of(self, key: str) -> str:
        """Return the name in results of a key of the method, or of an own relaxation's keyword."""
        qualified = LATER_KEYS.get(key, key)
        return self.options.get(key, qualified if qualified in self.parameters else key)

    @property
    def label(self) -> str | None:
        found = self.parameters.get(self.name_of("label"))
        return found if isinstance(found, str) else None  # a number is a problem's parameter

    def problem(self) -> ProblemFile:
        assert self.source
        changes = _changes(self.source, self.parameters)
        return _problem(self.source, changes, with_loads=self.kind != "stiffness")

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
    best_on_grids: Method
    is_uniform: bool


def own_values(cases: Iterable[Case]) -> list[str]:
    """Return the names of what cases can tune and report besides the values of their kind."""
    found: dict[str, None] = {}
    for case in (case for case in cases if "alpha" in KINDS[case.kind].values):
        of_problem = case.source.parameters if case.source else {}
        for name in (*case.options.values(), case.name_of("alpha")):
            if isinstance(case.parameters.get(name), float) and name not in of_problem:
                found[name] = None
    return list(found)


def values_of(cases: list[Case], names: Vocabulary) -> dict[str, str]:
    """Return the name in results of each value that an experiment's cases can report."""
    shares = [SHARE + phase for case in cases for phase in case.phases]
    in_reach = moduli(max(case.parameters["dim"] for case in cases))
    of_kind = [
        name for name in KINDS[cases[0].kind].values if name in in_reach or not is_modulus(name)
    ]
    values = {name: names.name_of_value(name) for name in (*shares, *of_kind)}
    return values | {name: name for name in own_values(cases)}


def resolve(kind: str, given: Setting, source: ProblemSource | None, names: Vocabulary) -> Case:
    """Return the case of these settings. Keys that mean nothing to it are dropped."""
    defaults = KINDS[kind].defaults
    if not source and kind == "stiffness":
        raise InputError("a stiffness needs a grid and a material; add problem: FILE", "problem")
    if source and kind == "accuracy" and not source.has_exact:
        raise InputError(
            f"{source.name} has no solution to measure against; add `exact` to it", "problem"
        )
    settings: Setting = {k: given.get(names.name_of(k), default) for k, default in defaults.items()}
    settings |= _of_problem(given) if source else _of_built_in(settings)
    plane = settings.pop("plane", None)
    if plane == "stress" and not source:
        raise InputError("plane stress is for a problem file; add problem", names.name_of("plane"))
    settings[names.name_of("plane")] = plane  # before a parameter can take its place
    parameters = source.parameters if source else {}
    own = {name: given.get(name, value) for name, value in parameters.items()}
    if source and kind == "stiffness":
        return _of_stiffness(settings, own, source, names)
    ignored: tuple[str, ...] = FOR_VARYING_MATERIALS
    swept_options = {key: given[key] for key in names.options if key in given}
    keys = names.with_function(settings | swept_options)
    plugin = names.own.get(settings["relaxation"])
    if kind == "lfa":
        method = method_to_analyse(keys)
        resolved_smoother(method, settings["dim"])
    else:
        if source:
            outline = _outline(source, _changes(source, settings | own))
        else:
            outline = _outline_of(_built_in_body(settings))
        best = outline.best_on_grids if _needs_grids(keys) else outline.best
        base = best if settings["method"] == "best" else Method(compliance_floor=0)
        if plugin and settings["method"] == "best":
            base = replace(base, **FOR_OWN_RELAXATIONS.settings)
        method = method_from(keys, base)
        _check_iteration(settings, outline, method)
        settings["dim"], ignored = outline.grid.dim, ignored * outline.is_uniform
        if method.coarsening == AGGREGATION:  # it ignores the keys of grids
            ignored = tuple({*METHOD_KEYS, "gamma"} - {"coarsening", *AGGREGATION_KEYS})
            method = Method(**{key: vars(method)[key] for key in ("coarsening", *AGGREGATION_KEYS)})
            settings["relaxation"], plugin = None, None
    if "relaxation" not in ignored:
        settings["relaxation"] = settings["relaxation"] or method.relaxation
    for key in settings.keys() & {*METHOD_KEYS, "gamma"} - {"relaxation"}:
        is_read = uses_key(method.relaxation, key) and key not in ignored
        settings[key] = getattr(method, key) if is_read else None
    if settings["stencil"] and not plugin:
        settings["smoother"] = "custom"
    keywords = recorded_options(method)
    options = {key: names.name_of(option_key(key)) for key in keywords}
    settings = {names.name_of(key): value for key, value in settings.items()} | own
    settings |= {options[key]: value for key, value in keywords.items()}
    return Case(kind, {k: v for k, v in settings.items() if v is not None}, source, plugin, options)


def _of_stiffness(
    settings: Setting, own: Setting, source: ProblemSource, names: Vocabulary
) -> Case:
    """Return a case that records only the given keys of a method, since each load has its own."""
    check_stiffness_tol(settings["tol"])
    whole_number("max_cycles", settings["max_cycles"], 1)
    method_keys = tuple(given_keys(settings).items())
    settings["dim"], phases = _cell(source, _changes(source, settings | own), method_keys)
    given = {names.name_of(key): value for key, value in settings.items() if value is not None}
    return Case("stiffness", given | own, source, phases=phases)


def _needs_grids(keys: Setting) -> bool:
    """Tell whether a case sets or analyses something that only a cycle over grids has."""
    return bool(keys_of_grids(given_keys(keys)) or _analyses_asked(keys))


def _analyses_asked(settings: Setting) -> list[str]:
    keys = ("predict", "asymptotic", "optimize")
    return [key for key in keys if settings.get(key) not in (None, False, "none")]


def _of_built_in(settings: Setting) -> Setting:
    found: Setting = {"problem": None, "map": None}
    found["dim"] = whole_number("dim", settings["dim"], 2, 3)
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
    is_regular = Plan.of(method, outline.grid, not outline.is_uniform).is_regular
    if method.coarsening == AGGREGATION:
        for key in _analyses_asked(settings):
            raise InputError(f"{key} needs a cycle over grids; remove it, or aggregation", key)
    elif method.cycle == "two-grid" and is_regular:
        factor = method.coarsening
        if unfit := [n for n in outline.grid.cells if n % factor or n < 2 * factor]:
            raise InputError(
                f"N must be {'even' if factor == 2 else 'a multiple of 3'} and at least "
                f"{2 * factor} for the two-grid cycle, not {unfit[0]}; "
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
    keys = dict.fromkeys([*_CHANGE_A_PROBLEM, "plane", LATER_KEYS["plane"], *source.parameters])
    return tuple((key, settings[key]) for key in keys if settings.get(key) is not None)


@lru_cache(maxsize=1)
def _problem(source: ProblemSource, changes: Changes, with_loads: bool) -> ProblemFile:
    place = f"{source.name} with {', '.join(f'{key} = {value}' for key, value in changes)}"
    nodes = {key: Node(str(value), place, key) for key, value in changes}
    # An experiment has its own method, and need not have the plugin that the file's one needs.
    sections = {key: node for key, node in source.tree.entries.items() if key != "solver"}
    tree = replace(source.tree, value=sections)
    return read_problem(tree, source.file, nodes, with_loads=with_loads)


@lru_cache(maxsize=256)
def _outline(source: ProblemSource, changes: Changes) -> _Outline:
    return _outline_of(_problem(source, changes, with_loads=True).body())


@lru_cache(maxsize=256)
def _cell(source: ProblemSource, changes: Changes, keys: Changes) -> tuple[int, tuple[str, ...]]:
    """Return a problem's dimension and its phases, and check a method's keys against it."""
    file = _problem(source, changes, with_loads=False)
    if keys:
        body = file.body()
        Plan.of(default_method(body, dict(keys)), body.grid, bool(body.medium))
    return file.grid.dim, file.phases.names if file.phases else ()


def _outline_of(body: Body) -> _Outline:
    return _Outline(
        body.grid,
        default_method(body),
        default_method(body, {"coarsening": 2}),
        body.medium is None,
    )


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
