"""A material holds the elastic constants, as numbers, functions or arrays shaped like the cells."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.model.grid import Grid
from bsr_cli.model.vectors import VectorField, mixing_warning
from bsr_cli.support.arrays import Array, real_array
from bsr_cli.support.errors import InputError, positive_number, real_number, warn

CellValues = ArrayLike | Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False, init=False)
class Material:
    """A material is isotropic and given by its Lamé constants, both in one unit of stress.

    mu: the shear modulus (the paper's ε, or the viscosity of a Stokes flow), above zero.
    lam: Lamé's λ, above −mu. It is `math.inf` for an incompressible material.
    void: true in the cells that are empty. The constants there are not used.

    Each is a number, an array of shape `grid.cells`, or a function f(x, y[, z]) of arrays of the
    cell centres. See also `from_young`, `from_paper` and `from_phases`.

    is_plane_stress: whether `lam` is the λ* that `plane_stress` gives. If not, a 2D grid is in
        plane strain.
    """

    mu: Any
    lam: Any
    void: Any = field(default=False, kw_only=True, repr=False)
    is_plane_stress: bool = field(default=False, kw_only=True)

    def __init__(
        self,
        mu: CellValues,
        lam: CellValues,
        *,
        void: CellValues = False,
        is_plane_stress: bool = False,
    ) -> None:
        for key, given in (("mu", mu), ("lam", lam), ("void", void)):
            object.__setattr__(self, key, _checked(key, given))
        object.__setattr__(self, "is_plane_stress", bool(is_plane_stress))
        if not any(map(callable, (self.mu, self.lam, self.void))):
            _require_stiffness("mu", self.mu, self.void)
            _require_bulk(self.mu, self.lam, self.void)
            if is_plane_stress:
                limit = "at most 2 mu once it is that of plane_stress()"
                refuse_cells("lam", self.lam, self.lam > 2 * self.mu, self.void, limit)

    @classmethod
    def from_young(cls, young: CellValues, nu: CellValues, *, void: CellValues = False) -> Self:
        """Return the material of a Young's modulus and Poisson ratio, as measured in 3D."""
        given = {"young": young, "nu": nu, "void": void}
        given = {key: _checked(key, value) for key, value in given.items()}
        if not any(map(callable, given.values())):
            return cls(*_lame_constants(**given)[:2], void=void)
        return cls(*(partial(_lame_constant, given, index) for index in (0, 1)), void=void)

    @classmethod
    def from_paper(cls, epsilon: float, nu: float) -> Self:
        """Return the paper's material: μ = ε, and λ = 2ν/(1 − 2ν) whatever ε is."""
        mu = positive_number("epsilon", epsilon)
        _, _, lam = _lame_constants(1.0, real_number("nu", nu), False)
        if lam + mu <= 0:
            raise InputError(
                f"nu = {nu} gives lambda = {lam:.4g}, so epsilon must be above {-lam:.4g}", "nu"
            )
        return cls(mu, lam)

    @classmethod
    def from_phases(cls, labels: ArrayLike, phases: Mapping[Any, "Material | str"]) -> Self:
        """Return the material of several phases, from `labels` of shape `grid.cells`.

        phases: for each label, a `Material` of two numbers or "void".
        """
        is_plane_stress = _is_all_plane_stress(phases)
        values, index = _values_and_index(np.asarray(labels))
        constants = np.tile([[1.0], [0.0], [1.0]], max(values, default=0) + 1)  # of a void
        for i, label in values.items():
            if (phase := phases.get(label)) is None:
                place = np.argwhere(index == i)[0].tolist()
                raise InputError(
                    f"the map has the value {label!r} in cell {place}, but there is no such phase",
                    "phases",
                )
            if isinstance(phase, Material) and phase.is_uniform:
                constants[:, i] = phase.mu, phase.lam, 0
            elif phase != "void":
                raise InputError(
                    f"the phase {label!r} must be 'void' or a Material of two numbers", "phases"
                )
        mu, lam, void = (_frozen(each[index]) for each in (*constants[:2], constants[2] > 0))
        return cls(mu, lam, void=void, is_plane_stress=is_plane_stress)

    def plane_stress(self) -> Self:
        """Return the material of a thin plate, which has no stress out of the plane of a 2D grid.

        Its `lam` is λ* = 2μλ/(λ + 2μ), which is 2μ at ν = 1/2. A second call changes nothing.
        """
        if self.is_plane_stress:
            return self
        given = {"mu": self.mu, "lam": self.lam, "void": self.void}
        if any(map(callable, given.values())):
            return replace(self, lam=partial(_plate_lambda_at, given), is_plane_stress=True)
        return replace(self, lam=_plate_lambda(**given), is_plane_stress=True)

    @property
    def is_uniform(self) -> bool:
        """Tell whether the material is given by two numbers, and has no voids."""
        return isinstance(self.mu, float) and isinstance(self.lam, float) and self.void is False

    @property
    def compliance(self) -> Any:
        """Return μ/(λ + μ), which is all that is left once units are removed; 0 for Stokes."""
        return self.mu / (self.lam + self.mu)

    def on(self, grid: Grid) -> "Material":
        """Return the material with arrays of shape `grid.cells`, or numbers if nothing varies."""
        self._require_dim(grid.dim)
        if self.is_uniform:
            return self
        x = np.broadcast_arrays(*grid.points(grid.dim))
        mu, lam, void = (in_cells(key, getattr(self, key), x) for key in ("mu", "lam", "void"))
        void = void.astype(bool, copy=False)
        made = partial(Material, is_plane_stress=self.is_plane_stress)
        if not void.any():
            if mu.min() == mu.max() and lam.min() == lam.max():
                return made(mu.flat[0], lam.flat[0])
            return made(mu, lam)
        if void.all():
            raise InputError("every cell is void; there is nothing to solve", "material")
        return made(_filled(mu, void, 1), _filled(lam, void, 0), void=void)

    def _require_dim(self, dim: int) -> None:
        if self.is_plane_stress and dim != 2:
            raise InputError(
                "plane stress is for 2D; in 3D, remove it and leave the back and the front free",
                "plane",
            )

    def __repr__(self) -> str:
        plane = ", is_plane_stress=True" * self.is_plane_stress
        return f"{type(self).__qualname__}(mu={self.mu!r}, lam={self.lam!r}{plane})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Material):
            return NotImplemented
        return self.is_plane_stress == other.is_plane_stress and all(
            map(np.array_equal, (self.mu, self.lam, self.void), (other.mu, other.lam, other.void))
        )

    def __hash__(self) -> int:
        return hash((self.mu, self.lam) if self.is_uniform else None)


def _checked(key: str, given: Any) -> Any:
    """Return a constant as a float, a function, or an array that nobody can change."""
    if callable(given) or (key == "void" and given is False):
        return given
    if np.isscalar(given) or given is None:
        return real_number(key, float(given) if key == "void" and given is True else given)
    is_mask = key == "void" and type(given) is np.ndarray and given.dtype == bool
    array = given if is_mask else real_array(given, key, key)
    if array.ndim == 0:
        return real_number(key, float(array))
    flags = array.flags
    is_frozen = flags.owndata and flags.c_contiguous and not flags.writeable
    return _frozen(array.astype(bool if key == "void" else float, "C", copy=not is_frozen))


def _frozen(values: Any) -> Any:
    """Make a new array read-only, so that materials share it and need no copy."""
    array = np.asarray(values)
    array.flags.writeable = False
    return array


def _filled(values: Array, void: Any, filler: float) -> Array:
    is_filled = np.all(values == filler, where=void)
    return values if is_filled else _frozen(np.where(void, filler, values))


def _is_all_plane_stress(phases: Mapping[Any, Any]) -> bool:
    """Tell whether the solid phases are in plane stress, and refuse a mixture."""
    labels = {p.is_plane_stress: label for label, p in phases.items() if isinstance(p, Material)}
    if len(labels) > 1:
        raise InputError(
            f"the phase {labels[True]!r} is in plane stress, but {labels[False]!r} is not; "
            "call plane_stress() on every solid phase, or only on the material of all phases",
            "phases",
        )
    return True in labels


def _values_and_index(labels: Any) -> tuple[dict[int, Any], Any]:
    """Return the labels that occur, by their index, and each cell's index."""
    if labels.dtype.kind in "biu" and labels.size and 0 <= labels.min() <= labels.max() < 2**16:
        index = labels.astype(np.min_scalar_type(int(labels.max())), "C", copy=False)
        occurs = np.zeros(2**16, bool)
        occurs[index] = True  # unlike np.unique, this sorts and copies nothing
        return {i: labels.dtype.type(i).item() for i in np.flatnonzero(occurs).tolist()}, index
    found, index = np.unique(labels, return_inverse=True)
    return dict(enumerate(found.tolist())), index.reshape(labels.shape)


def in_cells(key: str, given: Any, centres: Sequence[Array]) -> Array:
    """Evaluate a constant at the cell centres, whose coordinate arrays have the cells' shape."""
    shape = centres[0].shape
    if callable(given):
        field = VectorField([given, *[0] * (len(shape) - 1)], key, key, len(shape))
        array = real_array(field.unchecked(0, centres), key, key)
        if field.dependence([np.array([x.flat[0], x.flat[-1]]) for x in centres]) == "reduces":
            warn(mixing_warning(field))
    else:
        array = np.asarray(given)
    if array.ndim and array.shape != shape:
        raise InputError(
            f"{key} must be a number or have the cells' shape {shape}, not {array.shape}", key
        )
    return array if array.ndim else np.broadcast_to(array, shape)


def refuse_cells(key: str, values: Any, wrong: Any, void: Any, right: str) -> None:
    """Name the first cell that is wrong and not void."""
    if np.ndim(wrong) and np.ndim(void):
        if np.shape(wrong) != np.shape(void):
            raise InputError(
                f"{key} has shape {np.shape(wrong)}, but void has {np.shape(void)}", key
            )
        wrong = wrong & np.logical_not(void)
    if np.any(wrong):
        cell = tuple(np.argwhere(wrong)[0]) if np.ndim(wrong) else ()
        value = np.broadcast_to(values, np.shape(wrong))[cell]
        place = f" in cell {list(map(int, cell))}" if cell else ""
        hole = "; for a hole, use void" if cell and value == 0 else ""
        raise InputError(f"{key} must be {right}, not {value}{place}{hole}", key)


def _require_stiffness(key: str, values: Any, void: Any) -> None:
    wrong = ~np.logical_and(values > 0, values < math.inf)
    refuse_cells(key, values, wrong, void, "positive and finite")


def _require_bulk(mu: Any, lam: Any, void: Any) -> None:
    try:
        wrong = ~np.greater(lam, -mu)
    except ValueError:
        raise InputError(
            f"mu has shape {np.shape(mu)}, but lam has {np.shape(lam)}", "lam"
        ) from None
    bound = f"-mu = {-mu}" if isinstance(mu, float) else "-mu"
    refuse_cells("lam", lam, wrong, void, f"greater than {bound}")


def _plate_lambda_at(given: dict[str, Any], *centres: Any) -> Any:
    return _plate_lambda(**{key: in_cells(key, v, centres) for key, v in given.items()})


def _plate_lambda(mu: Any, lam: Any, void: Any) -> Any:
    """Return λ* = 2μλ/(λ + 2μ). A plate is free to thicken, so it needs a bulk modulus."""
    _require_stiffness("mu", mu, void)
    wrong = ~np.greater(lam, -2 / 3 * mu)
    refuse_cells("lam", lam, wrong, void, "greater than -2 mu / 3 in plane stress")
    with np.errstate(all="ignore"):  # this form holds for λ = 0 and for λ = ∞
        return np.divide(2 * mu, 1 + np.divide(2 * mu, lam))


def _lame_constant(given: dict[str, Any], index: int, *centres: Any) -> Any:
    return _lame_constants(**{key: in_cells(key, v, centres) for key, v in given.items()})[index]


def _lame_constants(young: Any, nu: Any, void: Any) -> tuple[Any, Any, Any]:
    """Return μ, λ and λ/μ."""
    refuse_cells("nu", nu, ~np.logical_and(nu > -1, nu <= 0.5), void, "above -1 and at most 0.5")
    _require_stiffness("young", young, void)
    if np.ndim(young) and np.ndim(nu) and np.shape(young) != np.shape(nu):
        raise InputError(f"young has shape {np.shape(young)}, but nu has {np.shape(nu)}", "nu")
    with np.errstate(all="ignore"):  # ν = 1/2 gives λ = ∞
        mu, ratio = np.divide(young, 2 * (1 + nu)), np.divide(2 * nu, 1 - 2 * nu)
        return mu, mu * ratio, ratio
