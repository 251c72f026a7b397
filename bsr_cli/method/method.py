"""A multigrid method, as data."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from typing import Any, Literal, Self, TypeVar, cast, get_args, get_origin

from bsr_cli.method import catalog
from bsr_cli.method.catalog import MOST_STEPS, STEP_KEYS, expand_shorthands
from bsr_cli.method.choice import (
    AGGREGATION_KEYS,
    Choice,
    choose_method,
    keys_of_grids,
    settings_of,
)
from bsr_cli.method.own import (
    REQUIRED,
    OwnRelaxation,
    about,
    keywords_of,
    name_of,
    takes_any_keyword,
)
from bsr_cli.method.stencil import checked_stencil
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.support import constants
from bsr_cli.support.errors import (
    InputError,
    one_of,
    positive_number,
    real_number,
    suggestion,
    whole_number,
)

DAMPINGS = ("omega", "schur_omega", "sigma")
_COUNTS = {
    "pre": (0, MOST_STEPS),
    "post": (0, MOST_STEPS),
    "schur_sweeps": (1, MOST_STEPS),
    "coarsest": (2, 1024),
    "krylov_steps": (1, 10_000),
}
_MAY_BE_NONE = (*STEP_KEYS, "compliance_floor", "krylov_steps")
FOR_VARYING_MATERIALS = ("compliance_floor", "krylov_steps")  # one material ignores these keys

Init = TypeVar("Init", bound=Callable[..., None])


def _with_shorthands(init: Init) -> Init:
    """Write out the keywords that stand for others, before defaults can hide a clash."""

    @wraps(init)
    def write_out(self: object, **settings: Any) -> None:
        for key in settings:
            one_of("key of a method", key, (*METHOD_KEYS, "gamma"))
        optional = (*STEP_KEYS, "gamma")
        given = {
            k: value for k, value in settings.items() if value is not None or k not in optional
        }
        # An own relaxation has its own defaults, so the paper's must not reach its keywords.
        own = keywords_of(given["relaxation"]) if callable(given.get("relaxation")) else {}
        init(self, **dict.fromkeys(own.keys() & STEP_KEYS) | expand_shorthands(given))

    return cast(Init, write_out)


@dataclass(frozen=True, kw_only=True, init=False)
class Method:
    """A multigrid method, from these keywords. Whatever is left out takes the paper's choice.

        solve(grid, material, force, method=Method(smoother="Q-IBSR", cycle="W(1,1)"))

    relaxation: "braess-sarazin", "distributive", "uzawa", "coupled-vanka", "multiplicative-vanka",
        or your own: a function of a level that returns a step, which maps a residual to a
        correction. The level has the matrices `A`, `B`, `C` and `matrix`; `decoupled`, a definite
        form of A; the cells' width `h` and their numbers `cells`; and each unknown's `component`
        and `index`. See docs/relaxations.md.
    options: values for the keywords of your own relaxation. A key of the method, such as `omega`,
        also sets a keyword of its name; bsr itself never damps your step.
    smoother: the D⁻¹ "jacobi", "mass", "vanka", "nine-point", "star" or "tuned". The paper's
        "J-BSR", "V-IBSR" and so on also set `schur`. Distributive and Uzawa relaxation also take
        the sweeps "gauss-seidel", "symmetric-gauss-seidel" and "red-black".
    stencil: weights of your own D⁻¹ in units of h², in place of `smoother`:
        (centre, edge, corner) in 2D and (centre, face, edge, corner) in 3D.
    alpha: the scale of D, so that D⁻¹ becomes D⁻¹/α. Without it, α is 1 and is not tuned.
    omega: the damping of a smoothing step; by default the smoother's own, or the one with
        which a `stencil` smooths best. For a sweep it is 1, and so is `sigma`.
    sigma: the length of Uzawa's step on the pressure; by default the one that smooths best.
    cycle: "two-grid", "V", "W", "F" or "VF", with `pre` and `post` smoothing steps.
        "V(2,1)" sets those too, and so does their sum `gamma`.
    schur: how a step solves for the pressure. "exact", or "jacobi": at most `schur_sweeps`
        sweeps damped by `schur_omega`, until the residual has shrunk by `schur_tol`.
    walls: D⁻¹ at a wall is "truncated", or "mirrored" as the Laplacian is.
    prolongation: the "paper"'s, or "bilinear" in the displacement.
    coarsening: 2 or 3, the factor by which the cells widen from grid to grid. Or "aggregation",
        for scans, which has its own cycle and reads only `precision`, `backend` and `krylov_steps`.
        With any other key changed, the cycle is over grids after all.
    coarse_operator: "rediscretized" on each grid, or "galerkin" for R L P.
        That, and coarsening by 3, need one material on equal, square cells.
    coarsest: a grid with at most this many cells along an axis is solved directly.
    compliance_floor: where the material varies, the least μ/(λ + μ) in the cycle. The system
        keeps its own. By default `solve` takes 0.03 at a sharp, high contrast, and else 0.
    krylov: "none", or "fgmres" for flexible GMRES around the cycle, in the form of GCR.
    krylov_steps: where the material varies, the most steps that GMRES keeps. By default 250, or as
        many as the memory allows.
    precision: of the compiled cycle, "double" or "single". The solution and its residual
        are always in double precision.
    backend: "compiled" kernels, "sparse" matrices, or "auto" for kernels where they pay.
    """

    relaxation: str | OwnRelaxation
    options: dict[str, Any] = field(hash=False)
    smoother: str
    stencil: tuple[float, ...] | None
    alpha: float | None
    omega: float | None
    sigma: float | None
    cycle: constants.Cycle
    pre: int
    post: int
    schur: constants.SchurSolve
    schur_sweeps: int
    schur_omega: float | None
    schur_tol: float
    walls: constants.WallRule
    prolongation: constants.Prolongation
    coarsening: int | Literal["aggregation"]
    coarse_operator: constants.CoarseOperator
    coarsest: int
    compliance_floor: float | None
    krylov: constants.Krylov
    krylov_steps: int | None
    precision: constants.Precision
    backend: constants.Backend

    @_with_shorthands
    def __init__(
        self,
        *,
        relaxation: str | OwnRelaxation = catalog.BRAESS_SARAZIN,
        options: Mapping[str, Any] | None = None,
        smoother: str = "vanka",
        stencil: Sequence[float] | None = None,
        alpha: float | None = None,
        omega: float | None = None,
        sigma: float | None = None,
        cycle: constants.Cycle | str = "V",
        pre: int = 1,
        post: int = 1,
        gamma: int | None = None,
        schur: constants.SchurSolve = "jacobi",
        schur_sweeps: int = 3,
        schur_omega: float | None = None,
        schur_tol: float = 0.1,
        walls: constants.WallRule = "truncated",
        prolongation: constants.Prolongation = "paper",
        coarsening: int | Literal["aggregation"] = 2,
        coarse_operator: constants.CoarseOperator = "rediscretized",
        coarsest: int = 4,
        compliance_floor: float | None = None,
        krylov: constants.Krylov = "none",
        krylov_steps: int | None = None,
        precision: constants.Precision = "double",
        backend: constants.Backend = "auto",
    ) -> None:
        given = locals()
        for key in METHOD_KEYS:
            object.__setattr__(self, key, _checked(key, given[key]))
        if self.pre + self.post == 0:
            raise InputError("a cycle needs a smoothing step; raise pre or post", "pre")
        _check_step(self)

    @property
    def gamma(self) -> int:
        """The smoothing steps of a cycle on each grid."""
        return self.pre + self.post

    @classmethod
    def best(cls, grid: Grid) -> Self:
        """Return the fastest method known for a grid with fixed walls. A release may improve it."""
        return cls(**vars(default_method(Body(grid, 0))))


def _checked(key: str, value: Any) -> Any:
    if value is None and key in _MAY_BE_NONE:
        return None
    if key == "options":
        if not isinstance(value, Mapping | None):
            raise InputError(
                f"options must be a dict, such as {{'sigma': 0.2}}, not {value!r}", key
            )
        return dict(value or {})
    if key == "coarsening":
        return _checked_coarsening(value)
    if key in _CHOICES and not (key == "relaxation" and callable(value)):
        value = catalog.spelling(str(value), _CHOICES[key]) or value
        one_of(key, value, _CHOICES[key])
    elif key in _COUNTS:
        return whole_number(key, value, *_COUNTS[key])
    elif key in (*DAMPINGS, "alpha"):
        return positive_number(key, value)
    elif key == "stencil":
        return checked_stencil(value)
    elif key in ("schur_tol", "compliance_floor"):
        if not 0 <= (number := real_number(key, value)) < 1:
            raise InputError(f"{key} must be in [0, 1), not {value}", key)
        return value if type(value) is int else number
    return value


def _checked_coarsening(value: Any) -> int | str:
    if str(value).lower() == constants.AGGREGATION:
        return constants.AGGREGATION
    with suppress(InputError):
        return whole_number("coarsening", value, 2, 3)
    raise InputError(f"coarsening must be 2, 3 or 'aggregation', not {value!r}", "coarsening")


def _check_step(method: Method) -> None:
    """Refuse keys and options that do not go with the relaxation."""
    relaxation, name = method.relaxation, name_of(method.relaxation)
    if isinstance(relaxation, str):
        if method.options:
            raise InputError(f"{name} takes no options; give it keys such as omega", "options")
        if (
            name == catalog.BRAESS_SARAZIN
            and method.smoother in catalog.SWEEPS
            and not method.stencil
        ):
            raise InputError(
                f"Braess-Sarazin relaxation needs a stencil, and {method.smoother} is a sweep; "
                "use the relaxation distributive or uzawa with it",
                "smoother",
            )
        return
    keywords = keywords_of(relaxation)
    for key in method.options:
        if key not in keywords and not takes_any_keyword(relaxation):
            advice = suggestion(key, keywords) if keywords else "it has none"
            raise InputError(f"{name} has no option {key!r}; {advice}", "options")
        if key in METHOD_KEYS and getattr(method, key) is not None:
            raise InputError(f"{key} is both a key of the method and an option; keep one", key)
    for key in (*DAMPINGS, "alpha"):
        if getattr(method, key) is not None and key not in keywords:
            raise InputError(
                f"{name} has no keyword {key}, and bsr never damps an own step; "
                f"add the keyword, or leave {key} out",
                key,
            )
    if missing := [key for key, value in step_keywords(method).items() if value is REQUIRED]:
        raise InputError(
            f"{about(relaxation)} has no default for {missing[0]}; give it as an option", "options"
        )


def step_keywords(method: Method) -> dict[str, Any]:
    """Return the value of each keyword of an own relaxation, from wherever it is given."""
    defaults = keywords_of(method.relaxation)
    keys = {key: value for key, value in vars(method).items() if key in defaults}
    given = {key: value for key, value in keys.items() if value is not None} | method.options
    for key, value in given.items():
        if type(value) is int and isinstance(defaults.get(key), float):
            given[key] = float(value)
    return defaults | given


def recorded_options(method: Method) -> dict[str, Any]:
    """Return an own relaxation's options: those that are given, and defaults that are data."""

    def is_data(value: object) -> bool:
        if isinstance(value, tuple):
            return all(map(is_data, value))
        return math.isfinite(value) if isinstance(value, float) else isinstance(value, (int, str))

    keywords = step_keywords(method)
    own = (key for key in keywords if key in STEP_KEYS or key not in METHOD_KEYS)
    return {key: keywords[key] for key in own if key in method.options or is_data(keywords[key])}


METHOD_KEYS = tuple(field.name for field in fields(Method))
_CHOICES = {"relaxation": tuple(catalog.RELAXATIONS)} | {
    field.name: get_args(field.type)
    for field in fields(Method)
    if get_origin(field.type) is Literal
}


def given_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a method among `settings`, written out. A value of None is not given."""
    given = {key: settings[key] for key in (*METHOD_KEYS, "gamma") if settings.get(key) is not None}
    if "stencil" in given:
        given.pop("smoother", None)
    if "pre" in given:
        given.pop("gamma", None)
    return expand_shorthands(given)


def keys_that_count(given: Mapping[str, Any], body: Body) -> dict[str, Any]:
    """Return the keys that a user means, which may be all those of a method of aggregation.

    Such a method has the paper's other keys, or from `Solver.method` those of the cycle over grids.
    If one of them was changed, as by `replace(solver.method, post=4)`, that cycle is meant.
    """
    if given.get("coarsening") != constants.AGGREGATION or not keys_of_grids(given):
        return dict(given)

    def changes(base: Method) -> list[str]:
        return keys_of_grids({key: v for key, v in given.items() if v != vars(base)[key]})

    if changed := changes(Method()):
        changed = min(changed, changes(default_method(body, {"coarsening": 2})), key=len)
    if changed:
        return {key: given[key] for key in (*changed, "backend", "krylov_steps") if key in given}
    return {key: given[key] for key in ("coarsening", *AGGREGATION_KEYS) if key in given}


def overlaid(base: Method, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of `base`, and over them those of a method among `settings`."""
    given = given_keys(settings)
    dropped = STEP_KEYS if callable(given.get("relaxation")) else ()  # it has its own defaults
    return {key: value for key, value in vars(base).items() if key not in dropped} | given


def method_from(settings: Mapping[str, Any], base: Method | None = None) -> Method:
    """Return `base`, or the paper's method, with the keys of a method among `settings`."""
    return Method(**overlaid(base or Method(), settings))


def default_method(body: Body, given: Mapping[str, Any] | None = None) -> Method:
    """Return the method that `choose_method` picks for a body, around the keys that are given."""
    return Method(**settings_of(choose_method(body, given or {})))


def with_choices(method: Method, choices: Sequence[Choice]) -> Method:
    return replace(method, **settings_of(choices)) if choices else method


def method_to_analyse(settings: Mapping[str, Any]) -> Method:
    """Return the method for an analysis, whose Schur solve is exact unless sweeps are given."""
    inexact = any(settings.get(key) is not None for key in ("schur_sweeps", "schur_omega"))
    return method_from(settings, Method(schur="jacobi" if inexact else "exact"))


def with_dampings(method: Method, values: Mapping[str, float]) -> Method:
    """Return a method with other dampings. An own relaxation has each where it was given."""
    if isinstance(method.relaxation, str):
        return method_from(values, method)
    keys = {key: values[key] for key in values if vars(method).get(key) is not None}
    options = {key: values[key] for key in values if key not in keys}
    return method_from(keys | {"options": method.options | options}, method)
