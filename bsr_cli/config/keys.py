"""Declare every key of a case and every kind of experiment, for sweeps, tables and plots."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from bsr_cli.config.scalars import coarsening
from bsr_cli.config.values import Flag, Number, Schema, Text, Whole, choice
from bsr_cli.method.method import DAMPINGS
from bsr_cli.support import constants

Setting = dict[str, Any]
# A kind of experiment takes whole groups of keys.
Group = Literal[
    "naming", "problem", "material", "base", "method", "solver", "iteration", "measuring",
    "analysis", "cell",
]  # fmt: skip
Base = Literal["paper", "best"]


@dataclass(frozen=True)
class Key:
    """A key is one setting of a case.

    default: None where the method or the problem supplies it.
    symbol: what tables and plots call it, if not by its name.
    scale: of a plot's axis.
    nesting: how deeply one value is nested in lists. One list more is a sweep.
    displaces: keys that it replaces in earlier layers, and clashes with in its own.
    quiet: whether its default goes without saying under a table.
    """

    group: Group
    type: Any
    meaning: str
    default: Any = None
    _: KW_ONLY
    symbol: str = ""
    scale: Literal["linear", "log", "near-half"] = "linear"
    nesting: int = 0
    displaces: tuple[str, ...] = ()
    quiet: bool = False


def _one_of(literal: Any) -> Any:
    return Annotated[literal, choice(literal)]


# fmt: off
KEYS = {
    "label": Key(
        "naming", Text, "The name in tables and legends of the method in an entry of `coupled`.",
        symbol="method"),
    "problem": Key(
        "problem", Text, "A problem file, in place of the built-in problem.",
        displaces=("sides", "epsilon", "dim", "aspect", "nodes")),
    "plane": Key(
        "problem", _one_of(constants.Plane),
        "Plane strain or plane stress, in place of what a 2D problem file says."),
    "map": Key(
        "problem", Text, "An image, a folder of slices or an array, as the problem's map."),
    "boundary": Key(
        "cell", _one_of(constants.CellBoundary),
        "The conditions on the sides under which a stiffness is found.", "periodic"),
    "epsilon": Key(
        "material", Number, "The shear modulus ε.", constants.DEFAULT_EPSILON,
        symbol="ε", scale="log"),
    "nu": Key(
        "material", Number, "The Poisson ratio ν in (-1, 0.5].", constants.DEFAULT_NU,
        symbol="ν", scale="near-half", displaces=("lambda",)),
    "lambda": Key(
        "material", Number, "The Lamé constant λ, in place of ν.",
        symbol="λ", scale="log", displaces=("nu",)),
    "dim": Key("material", Whole, "2 or 3.", 2, quiet=True),
    "N": Key(
        "iteration", Whole, "Cells along each axis; in a problem file, along the one with most.",
        64, scale="log", displaces=("nodes",)),
    "ratio": Key(
        "iteration", Number, "The widest cell over the narrowest, for a stretched grid.", 1.0,
        scale="log", quiet=True),
    "grading": Key(
        "iteration", _one_of(constants.Grading),
        "How a stretched grid's cells vary: refined toward both walls, or toward the lower.",
        "tanh", quiet=True),
    "aspect": Key(
        "iteration", Number, "The box's length along x; the other sides are 1.", 1.0,
        scale="log", quiet=True),
    "nodes": Key(
        "iteration", tuple[tuple[Number, ...], ...],
        "One increasing list of node coordinates an axis, in place of N.",
        nesting=2, displaces=("N", "ratio", "aspect", "dim")),
    "sides": Key(
        "measuring", _one_of(constants.BuiltInSides),
        "The sides of the built-in problem. With free ones, the bottom stays fixed.", "fixed"),
    "method": Key(
        "base", _one_of(Base),
        "Whose choices fill in the method's other keys: the paper's, or those of `solve`.",
        "paper", quiet=True),
    "relaxation": Key(
        "method", Text, "How a step relaxes the system: built in, or a plugin's function.",
        quiet=True),
    "smoother": Key(
        "method", Text, "A smoother's name. The paper's J-BSR, Q-IBSR and so on also set `schur`.",
        displaces=("stencil",)),
    "stencil": Key(
        "method", tuple[Number, ...],
        "Your own D⁻¹ in units of h²: centre, edge, corner (3D: centre, face, edge, corner).",
        nesting=1, displaces=("smoother",)),
    "alpha": Key("method", Number, "The scale α of D, so that D⁻¹ becomes D⁻¹/α.", symbol="α"),
    "omega": Key("method", Number, "The damping ω of a smoothing step.", symbol="ω"),
    "sigma": Key("method", Number, "The length σ of Uzawa's step on the pressure.", symbol="σ"),
    "cycle": Key(
        "method", _one_of(constants.Cycle),
        "The cycle. V(1,1) and the like also set `pre` and `post`."),
    "gamma": Key(
        "method", Whole, "Smoothing steps a cycle, split into pre = max(1, γ // 2) and post.",
        symbol="γ", displaces=("pre", "post")),
    "pre": Key(
        "method", Whole, "Smoothing steps before the coarse correction.", displaces=("gamma",)),
    "post": Key(
        "method", Whole, "Smoothing steps after the coarse correction.", displaces=("gamma",)),
    "schur": Key(
        "method", _one_of(constants.SchurSolve),
        "How a smoothing step solves with the Schur complement."),
    "schur_sweeps": Key("method", Whole, "The most Jacobi sweeps on the Schur complement."),
    "schur_omega": Key("method", Number, "The damping ω_J of those sweeps.", symbol="ω_J"),
    "schur_tol": Key(
        "solver", Number,
        "The reduction of the Schur residual that ends the sweeps early; 0 for never."),
    "walls": Key("solver", _one_of(constants.WallRule), "What D⁻¹ does at a wall."),
    "prolongation": Key(
        "method", _one_of(constants.Prolongation), "The prolongation of the displacement."),
    "coarsening": Key(
        "method", Annotated[int | Literal["aggregation"], BeforeValidator(coarsening)],
        "2 or 3, the factor by which the cells widen from grid to grid; or `aggregation`.",
        quiet=True),
    "coarse_operator": Key(
        "method", _one_of(constants.CoarseOperator),
        "The operator of a coarse grid: discretised anew, or Galerkin's R L P.", quiet=True),
    "coarsest": Key(
        "solver", Whole, "A grid with at most this many cells along an axis is solved directly."),
    "compliance_floor": Key(
        "solver", Number, "Where the material varies, the least μ/(λ + μ) in the cycle.",
        quiet=True),
    "krylov_steps": Key(
        "solver", Whole, "Where the material varies, the most steps that GMRES keeps.", quiet=True),
    "krylov": Key(
        "solver", _one_of(constants.Krylov), "A Krylov method around the cycle.", quiet=True),
    "precision": Key(
        "solver", _one_of(constants.Precision), "The precision of a compiled cycle's corrections.",
        quiet=True),
    "backend": Key(
        "solver", _one_of(constants.Backend), "Compiled kernels or sparse matrices.", quiet=True),
    "start": Key("measuring", _one_of(Literal["random", "zero"]), "The first iterate.", "random"),
    "seed": Key("measuring", Whole, "The seed of a random start.", 0),
    "predict": Key(
        "measuring", Flag, "Also compute the factor that Fourier analysis predicts.", False),
    "asymptotic": Key(
        "measuring", Flag, "Also measure the asymptotic factor, by power iteration.", False),
    "errors": Key("measuring", Flag, "Also follow the error of the displacement.", False),
    "timed": Key("iteration", Flag, "Also measure the seconds, without compilation.", False),
    "tol": Key(
        "iteration", Number,
        "The reduction of the residual that ends the iteration; or a stiffness's relative error.",
        1e-10, scale="log"),
    "max_cycles": Key(
        "iteration", Whole, "The most cycles.", constants.EXPERIMENT_MAX_CYCLES, quiet=True),
    "levels": Key("analysis", Whole, "The number of grids in the Fourier analysis.", 2),
    "frequencies": Key("analysis", Whole, "Use only this many low frequencies along an axis."),
    "optimize": Key(
        "analysis", _one_of(Literal["none", constants.Objective]),
        "First tune the method, for its smoothing factor or its convergence factor.", "none",
        quiet=True),
    "tune": Key(
        "analysis", _one_of(constants.Tuned),
        "What `optimize` may change: all weights too, the nonzero ones, or only the dampings.",
        "all"),
}
# fmt: on

_PARAMETER = Key("measuring", Number, "A parameter that a problem file names, or an option.")

QUALIFIER, OPTION, OF_STIFFNESS = "method.", "options.", "stiffness."
_LATER_IN_METHODS = (
    "label", "options", "alpha", "coarsening", "coarse_operator", "compliance_floor", "krylov_steps"
)  # fmt: skip
# A problem file may have a parameter of one of these names, which came after bsr 1.1. The parameter
# then keeps the name, and the key has its qualified one.
LATER_KEYS = {key: QUALIFIER + key for key in _LATER_IN_METHODS}
LATER_KEYS |= {
    "map": "material.map",
    "plane": "material.plane",
    "boundary": OF_STIFFNESS + "boundary",
}
_UNQUALIFIED = {qualified: key for key, qualified in LATER_KEYS.items()}

COSTS = ("cycles", "work", "seconds")  # what a plot can draw other values against
SHARE = "share_"  # before a phase's name; a plot can draw against this too
BOUNDS = ("bulk_lower", "bulk_upper", "shear_lower", "shear_upper")  # Hashin and Shtrikman's


def matrix_entries(dim: int) -> dict[str, tuple[int, int]]:
    """Return the place of each entry in the upper triangle of a stiffness, by its name."""
    places = combinations_with_replacement(range(len(constants.VOIGT[dim])), 2)
    return {f"C{i + 1}{j + 1}": (i, j) for i, j in places}


def axial_moduli(dim: int) -> list[str]:
    """Return the names of Young's moduli and then the shear moduli, in Voigt's order."""
    return [f"E{k + 1}" if k == m else f"G{k + 1}{m + 1}" for k, m in constants.VOIGT[dim]]


def moduli(dim: int) -> tuple[str, ...]:
    """Return the names of a stiffness's values that have the unit of a stress."""
    return (*matrix_entries(dim), *axial_moduli(dim), "bulk", "shear", *BOUNDS)


MODULI = moduli(3)  # they include those of 2D


def is_modulus(name: str) -> bool:
    return name.removeprefix(OF_STIFFNESS) in MODULI


def is_bound(name: str) -> bool:
    return name.removeprefix(OF_STIFFNESS) in BOUNDS


def is_share(name: str) -> bool:
    return name.removeprefix(OF_STIFFNESS).startswith(SHARE)


@dataclass(frozen=True)
class Kind:
    groups: tuple[Group, ...]
    values: tuple[str, ...]  # that it can report
    shown: tuple[str, ...]  # in a table with no layout
    curves: tuple[str, ...] = ()  # what a plot can show of a case besides its values
    own: Setting = field(default_factory=dict)  # defaults of its own, also for keys of other groups

    @cached_property
    def defaults(self) -> Setting:
        """Return the default of every key that this kind takes."""
        return {name: KEYS[name].default for name in keys_in(*self.groups)} | self.own


_TUNED = (*DAMPINGS, "alpha", "stencil")
_RATES = ("predicted", "asymptotic_factor", "factor")
_ERRORS = tuple(f"{what}_{part}" for part in "uvwp" for what in ("error", "order"))
_TO_SOLVE: tuple[Group, ...] = ("naming", "problem", "material", "iteration")

KINDS = {
    "lfa": Kind(
        groups=("naming", "material", "method", "analysis"),
        values=("factor", "smoothing_factor", *_TUNED),
        shown=("factor",),
        curves=("spectrum",),
    ),
    "multigrid": Kind(
        groups=(*_TO_SOLVE, "base", "method", "solver", "measuring", "analysis"),
        values=("factor", *COSTS, "status", *_RATES[:2], "error_left", "sweeps", "grids", *_TUNED),
        shown=(*_RATES, "cycles", "error_left", "seconds"),
        curves=("residuals", "errors"),
    ),
    "accuracy": Kind(
        groups=(*_TO_SOLVE, "base", "method", "solver"),
        values=(*_ERRORS, *COSTS, "status"),
        shown=(*_ERRORS, "seconds"),
    ),
    "stiffness": Kind(
        groups=(*_TO_SOLVE, "cell"),
        values=(*MODULI, "error_left", "cycles", "seconds", "status"),
        shown=(*axial_moduli(3), "bulk", "cycles", "seconds"),
        own={
            "tol": constants.DEFAULT_STIFFNESS_TOL,
            "max_cycles": constants.DEFAULT_MAX_CYCLES,
            **dict.fromkeys(("coarsening", "backend", "krylov_steps")),  # any hierarchy has these
        },
    ),
}


# The words of configs and results, which neither a parameter nor an option may be named.
TAKEN = {
    *KEYS,
    *(name for kind in KINDS.values() for name in (*kind.values, *kind.curves)),
    *("name", "kind", "title", "note", "reference", "counterpart", "math", "table", "plot"),
    *("expect", "coupled", "parameters", "experiment", "error"),
} - {*LATER_KEYS, *MODULI}


def unqualified(name: str) -> str:
    return _UNQUALIFIED.get(name, name)


def key_of(name: str) -> Key:
    return KEYS.get(unqualified(name), _PARAMETER)


def keys_in(*groups: Group) -> list[str]:
    return [name for name, key in KEYS.items() if key.group in groups]


@cache
def settings_schema(*names: str) -> type[Schema]:
    """Return a model of these keys, in which each may be left out."""
    fields: dict[str, Any] = {
        name: (key_of(name).type | None, Field(None, description=key_of(name).meaning))
        for name in names
    }
    return create_model("Settings", __base__=Schema, **fields)
