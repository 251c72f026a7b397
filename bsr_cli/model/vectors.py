"""Evaluate a vector field in whatever form a user gave it, and check the user's functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.support.arrays import Array, finite_array
from bsr_cli.support.constants import AXES
from bsr_cli.support.errors import InputError

# One constant, array or function for each component, or one function that returns them all.
Vector = Callable[..., Any] | Sequence[ArrayLike | Callable[..., ArrayLike]] | Array

# A function's value at a point depends on that point alone; or on the other points of the call
# too, in a way that looks like a mistake; or the function needs the grid's own arrays.
Dependence = Literal["pointwise", "reduces", "needs the grid"]

_ARRAY_FORM = (
    "it is called with whole arrays of coordinates, so write it as in "
    "lambda x, y: (np.sin(x), np.where(np.hypot(x, y) > 0.5, -0.7, 0.0))"
)
_FEW_PROBES, _MANY_PROBES = 9, 500


@dataclass(frozen=True)
class VectorField:
    """A vector field is in the body, or on a wall, where its arrays lack the axis `across` it."""

    given: Any
    name: str  # in messages
    key: str  # the setting that it came from
    dim: int
    across: int | None = None

    def __post_init__(self) -> None:
        if not callable(self.given):
            self._components(self.given)

    def is_function(self, k: int) -> bool:
        return callable(self.given) or callable(self.given[k])

    def on_lattice(self, k: int, points: Sequence[Array]) -> Array:
        """Return component k at a tensor product of points, with one axis for each coordinate."""
        shape = np.broadcast_shapes(*(x.shape for x in points))
        flat = () if self.across is None else (self.across,)
        values = self.at(k, [np.broadcast_to(x, shape).squeeze(flat) for x in points])
        return np.expand_dims(values, flat)

    def scattered(self, k: int, coordinates: Sequence[Array]) -> Array:
        """Return component k at any points. A function still gets arrays with the usual axes."""
        shape = [-1] + [1] * (self._rank - 1)
        return self.at(k, [x.reshape(shape) for x in coordinates]).reshape(coordinates[0].shape)

    def unchecked(self, k: int, coordinates: Sequence[Array]) -> Any:
        try:
            return self._raw(k, coordinates)
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError) or not self._takes_numbers(k, coordinates):
                raise
            message = f"{self.name} is written for one point at a time, but {_ARRAY_FORM}"
            raise InputError(message, self.key) from error

    def at(self, k: int, coordinates: Sequence[Array]) -> Array:
        value = self.unchecked(k, coordinates)
        label, shape = f"the {AXES[k]} component of {self.name}", coordinates[0].shape
        array = finite_array(value, label, self.key)
        if array.ndim and not fits(array.shape, shape):
            message = f"{label} must be a number or have shape {shape}, not {array.shape}"
            raise InputError(message, self.key)
        return np.broadcast_to(array, shape)

    def dependence(self, box: Sequence[Array]) -> Dependence:
        """Classify the functions, by calling them on points of a box together and one by one."""
        if not any(map(self.is_function, range(self.dim))):
            return "needs the grid"
        try:
            with np.errstate(all="ignore"):
                together = self._call_all(self._probes(box, _FEW_PROBES))
                # A mistake leaves a constant or whole numbers, and may show in a small region only.
                suspect = all(np.ndim(v) == 0 or np.asarray(v).dtype.kind != "f" for v in together)
                probes = self._probes(box, _MANY_PROBES if suspect else _FEW_PROBES)
                return self._dependence_at(probes)
        except Exception:  # whatever the user's code raises on arrays of another shape
            return "needs the grid"

    def _dependence_at(self, probes: Array) -> Dependence:
        singly = (self._call_all(probes[:, i : i + 1]) for i in range(probes.shape[1]))
        alone = [[np.asarray(v).item() for v in values] for values in singly]
        # np.vectorize takes its type from the first point, so let that be one with integers.
        order = np.argsort([sum(isinstance(v, float) for v in row) for row in alone], kind="stable")
        together, twice = (self._call_all(probes[:, order].repeat(n, axis=1)) for n in (1, 2))
        dependence: Dependence = "pointwise"
        for once, again, each in zip(together, twice, np.array(alone, float)[order].T, strict=True):
            if not _close(np.ravel(once), each):
                # A function may well use the ends of its arrays. It hardly means to be a constant,
                # to be rounded, or to depend on the number of points.
                if np.ndim(once) == 0 or np.asarray(once).dtype.kind != "f":
                    return "reduces"
                if not _close(np.ravel(once)[1:-1], np.ravel(again)[2:-2:2]):
                    return "reduces"
                dependence = "needs the grid"
        return dependence

    @property
    def _rank(self) -> int:
        return self.dim - (self.across is not None)

    def _probes(self, box: Sequence[Array], count: int) -> Array:
        """Return points inside the box, an odd number along each axis, as (axis, point, 1, …)."""
        along = round(count ** (1 / self._rank)) | 1
        axes = [
            np.linspace(x[0], x[-1], 2 * along + 1)[1::2] if x[-1] > x[0] else x[:1] for x in box
        ]
        return np.reshape(np.meshgrid(*axes), (self.dim, -1, *[1] * (self._rank - 1)))

    def _call_all(self, coordinates: Array) -> Sequence[Any]:
        """Return the values of the components that are functions."""
        given = self.given
        values = given(*coordinates) if callable(given) else filter(callable, given)
        return [value(*coordinates) if callable(value) else value for value in values]

    def _raw(self, k: int, coordinates: Sequence[Any]) -> Any:
        given = self.given
        value = self._components(given(*coordinates))[k] if callable(given) else given[k]
        return value(*coordinates) if callable(value) else value

    def _takes_numbers(self, k: int, coordinates: Sequence[Array]) -> bool:
        """Tell whether the function works on one point, but not on an array of that point."""
        point, works = [float(x.flat[x.size // 2]) for x in coordinates], []
        for arguments in (point, [np.full(coordinates[0].shape, x) for x in point]):
            try:
                self._raw(k, arguments)
                works.append(True)
            except Exception:  # the first error, which is the user's own, is passed on
                works.append(False)
        return works == [True, False]

    def _components(self, given: Any) -> Sequence[Any]:
        sized = isinstance(given, Sequence) or np.ndim(given) > 0
        if isinstance(given, str) or not sized or len(given) != self.dim:
            message = f"{self.name} must give {self.dim} components, one for each axis"
            raise InputError(message, self.key)
        return given


def fits(shape: tuple[int, ...], full: tuple[int, ...]) -> bool:
    """Tell whether a shape has all the axes of `full`, and broadcasts to it."""
    return len(shape) == len(full) and all(n in (1, m) for n, m in zip(shape, full, strict=True))


def _close(found: Array, right: Array) -> bool:
    return np.allclose(found, right, 1e-5, 1e-9 * np.nanmax(np.abs(right), initial=0), True)


def mixing_warning(field: VectorField) -> str:
    return (
        f"{field.name} gives other values for many points at once than for each alone, as "
        f"np.linalg.norm without an axis does, or np.vectorize without otypes; {_ARRAY_FORM}"
    )
