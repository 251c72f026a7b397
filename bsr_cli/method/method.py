"""A multigrid method, as data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import wraps
from typing import Any, Literal, Self, TypeVar, cast, get_args, get_origin

from bsr_cli.method import catalog
from bsr_cli.method.catalog import MOST_STEPS, expand_shorthands, uses_key
from bsr_cli.method.choice import choose_method, settings_of
from bsr_cli.method.stencil import checked_stencil
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.support import constants
from bsr_cli.support.errors import InputError, one_of, positive_number, real_number, whole_number

DAMPINGS = ("omega", "schur_omega", "sigma")
_COUNTS = {
    "pre": (0, MOST_STEPS),
    "post": (0, MOST_STEPS),
    "schur_sweeps": (1, MOST_STEPS),
    "coarsest": (2, 1024),
    "krylov_steps": (1, 10_000),
}
_MAY_BE_NONE = (*DAMPINGS, "stencil", "compliance_floor", "krylov_steps")
FOR_VARYING_MATERIALS = ("compliance_floor", "krylov_steps")  # one material ignores these keys

Init = TypeVar("Init", bound=Callable[..., None])


def _with_shorthands(init: Init) -> Init:
    """Write out the keywords that stand for others, before defaults can hide a clash."""

    @wraps(init)
    def write_out(self: object, **settings: Any) -> None:
        for key in settings:
            one_of("key of a method", key, (*METHOD_KEYS, "gamma"))
        if settings.get("gamma") is None:
            settings.pop("gamma", None)
        init(self, **expand_shorthands(settings))

    return cast(Init, write_out)


@dataclass(frozen=True, kw_only=True, init=False)
class Method:
    """A multigrid method, from these keywords. Whatever is left out takes the paper's choice.

        solve(grid, material, force, method=Method(smoother="Q-IBSR", cycle="W(1,1)"))

    relaxation: "braess-sarazin", "distributive", "uzawa" or "coupled-vanka".
    smoother: the D⁻¹ "jacobi", "mass", "vanka", "nine-point", "star" or "tuned". The paper's
        "J-BSR", "V-IBSR" and so on also set `schur`.
    stencil: weights of your own D⁻¹ in units of h², in place of `smoother`:
        (centre, edge, corner) in 2D and (centre, face, edge, corner) in 3D.
    omega: the damping of a smoothing step; by default the smoother's own, or the one with
        which a `stencil` smooths best.
    sigma: the length of Uzawa's step on the pressure; by default the one that smooths best.
    cycle: "two-grid", "V", "W", "F" or "VF", with `pre` and `post` smoothing steps.
        "V(2,1)" sets those too, and so does their sum `gamma`.
    schur: how a step solves for the pressure. "exact", or "jacobi": at most `schur_sweeps`
        sweeps damped by `schur_omega`, until the residual has shrunk by `schur_tol`.
    walls: D⁻¹ at a wall is "truncated", or "mirrored" as the Laplacian is.
    prolongation: the "paper"'s, or "bilinear" in the displacement.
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

    relaxation: str
    smoother: str
    stencil: tuple[float, ...] | None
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
        relaxation: str = catalog.BRAESS_SARAZIN,
        smoother: str = "vanka",
        stencil: Sequence[float] | None = None,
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
    if key in _CHOICES:
        value = catalog.spelling(str(value), _CHOICES[key]) or value
        one_of(key, value, _CHOICES[key])
    elif key in _COUNTS:
        return whole_number(key, value, *_COUNTS[key])
    elif key in DAMPINGS:
        return positive_number(key, value)
    elif key == "stencil":
        return checked_stencil(value)
    elif key in ("schur_tol", "compliance_floor"):
        if not 0 <= (number := real_number(key, value)) < 1:
            raise InputError(f"{key} must be in [0, 1), not {value}", key)
        return value if type(value) is int else number
    return value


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


def method_from(settings: Mapping[str, Any], base: Method | None = None) -> Method:
    """Return `base`, or the paper's method, with the keys of a method among `settings`."""
    return replace(base or Method(), **given_keys(settings))


def default_method(body: Body, given: Mapping[str, Any] | None = None) -> Method:
    """Return the method that `choose_method` picks for a body, around the keys that are given."""
    return Method(**settings_of(choose_method(body, given or {})))


def method_to_analyse(settings: Mapping[str, Any]) -> Method:
    """Return the method for an analysis, whose Schur solve is exact unless sweeps are given."""
    inexact = any(settings.get(key) is not None for key in ("schur_sweeps", "schur_omega"))
    return method_from(settings, Method(schur="jacobi" if inexact else "exact"))


def dampings_of(method: Method) -> list[str]:
    """Return the names of the dampings that a method uses."""
    used = DAMPINGS if method.schur == "jacobi" else ("omega", "sigma")
    return [key for key in used if uses_key(method.relaxation, key)]
