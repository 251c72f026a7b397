"""One case of an experiment, with every default filled in and every value checked."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from bsr_cli.config.settings import MethodSettings, Setting
from bsr_cli.model.choices import DEFAULT_EPSILON, DEFAULT_MAX_CYCLES, DEFAULT_NU, Grading
from bsr_cli.model.errors import InputError, positive_number, whole_number
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.method import METHOD_KEYS, Method, analysed_schur, method_from
from bsr_cli.model.plan import Plan, resolved_smoother

_MATERIAL = {"epsilon": DEFAULT_EPSILON, "nu": DEFAULT_NU, "dim": 2}
_GRID = {"N": 64, "ratio": 1.0, "grading": "tanh", "aspect": 1.0, "nodes": None, "method": "paper"}
_MEASURING = {"start": "random", "seed": 0, "predict": False, "asymptotic": False}
_STOPPING = {"tol": 1e-10, "max_cycles": DEFAULT_MAX_CYCLES}
_ANALYSIS = {"levels": 2, "frequencies": None, "optimize": "none", "tune": "all"}
_SOLVER_ONLY = ("schur_tol", "walls", "coarsest", "krylov", "precision", "backend")
_METHOD = dict.fromkeys(MethodSettings.model_fields)
_TUNED = ("omega", "schur_omega", "stencil")


@dataclass(frozen=True)
class Kind:
    """A kind of experiment."""

    defaults: Setting  # of every key that it takes
    values: tuple[str, ...]  # that it can report
    shown: tuple[str, ...]  # in a table with no layout
    curves: tuple[str, ...] = ()  # what a plot can show of a case besides its values


_ERRORS = tuple(f"{what}_{field}" for field in "uvwp" for what in ("error", "order"))

KINDS = {
    "lfa": Kind(
        defaults=_MATERIAL | {k: None for k in _METHOD if k not in _SOLVER_ONLY} | _ANALYSIS,
        values=("factor", "smoothing_factor", *_TUNED),
        shown=("factor",),
        curves=("spectrum",),
    ),
    "multigrid": Kind(
        defaults=_MATERIAL | _GRID | _METHOD | _MEASURING | _STOPPING | _ANALYSIS,
        values=("factor", "cycles", "status", "predicted", "asymptotic_factor", *_TUNED),
        shown=("predicted", "asymptotic_factor", "factor", "cycles"),
        curves=("residuals",),
    ),
    "accuracy": Kind(
        defaults=_MATERIAL | _GRID | _METHOD | _STOPPING,
        values=(*_ERRORS, "cycles", "status"),
        shown=_ERRORS,
    ),
}


@dataclass(frozen=True)
class Case:
    kind: str
    parameters: Setting

    def material(self) -> Material:
        return Material.from_paper(self.parameters["epsilon"], self.parameters["nu"])

    def method(self) -> Method:
        return method_from(self.parameters)

    def grid(self) -> Grid:
        return _grid(*map(self.parameters.get, ("nodes", "dim", "N", "aspect", "ratio", "grading")))


def resolve(kind: str, given: Setting) -> Case:
    """The case of these settings. Keys that mean nothing to the kind are dropped."""
    settings: Setting = {
        key: given.get(key, default) for key, default in KINDS[kind].defaults.items()
    }
    draft = Case(kind, settings)
    settings["dim"] = whole_number("dim", settings["dim"], 2, 3)
    lam = draft.material().lam
    if kind == "lfa":
        settings["schur"] = analysed_schur(settings)
        method = draft.method()
        resolved_smoother(method, settings["dim"])
    else:
        grid = draft.grid()
        method = method_from(settings, Method.best(grid) if settings["method"] == "best" else None)
        _check_iteration(settings, grid, method)
        if settings["nodes"]:
            settings |= dict.fromkeys(("N", "ratio", "grading", "aspect")) | {"dim": grid.dim}
    settings |= {key: getattr(method, key) for key in METHOD_KEYS if key in settings}
    settings["gamma"] = method.pre + method.post
    settings["lambda"] = lam if math.isfinite(lam) else "inf"
    if method.stencil:
        settings["smoother"] = "custom"
    return Case(kind, {key: value for key, value in settings.items() if value is not None})


def _check_iteration(settings: Setting, grid: Grid, method: Method) -> None:
    halves = Plan.of(method, grid).halves
    if method.cycle == "two-grid" and halves and any(n % 2 or n < 4 for n in grid.cells):
        raise InputError(
            f"N must be even and at least 4 for the two-grid cycle, not {grid.cells[0]}; "
            "the other cycles take any N",
            "N",
        )
    if not 0 < settings["tol"] < 1:
        raise InputError(f"tol must be between 0 and 1, not {settings['tol']}", "tol")
    whole_number("max_cycles", settings["max_cycles"], 1)
    whole_number("seed", settings.get("seed", 0), 0)
    if settings.get("predict") and not halves:
        raise InputError("Fourier analysis needs equal, square cells; remove predict", "predict")


@lru_cache(maxsize=64)
def _grid(nodes: Any, dim: int, n: int, aspect: float, ratio: float, grading: Grading) -> Grid:
    if nodes:
        return Grid(nodes)
    size = (positive_number("aspect", aspect), *[1] * (dim - 1))
    try:
        return Grid.graded([whole_number("N", n, 2)] * dim, size, ratio=ratio, grading=grading)
    except InputError as error:
        raise InputError(str(error), "N" if error.key == "cells" else error.key) from None
