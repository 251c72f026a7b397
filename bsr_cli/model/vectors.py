"""A vector field in whatever form a user gave it, and the checks on functions."""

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

ARRAY_FORM = (
    "it is called with whole arrays of coordinates, so write it as in "
    "lambda x, y: (np.sin(x), np.where(np.hypot(x, y) > 0.5, -0.7, 0.0))"
)
_FEW_SPOTS, _MANY_SPOTS = 9, 500


@dataclass(frozen=True)
class VectorField:
    """In the body; or on a wall, where the user's arrays lack the axis `across` it."""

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
        """Component k at a tensor product of points, with one axis for each coordinate."""
        shape = np.broadcast_shapes(*(x.shape for x in points))
        flat = () if self.across is None else (self.across,)
        values = self.at(k, [np.broadcast_to(x, shape).squeeze(flat) for x in points])
        return np.expand_dims(values, flat)

    def scattered(self, k: int, coordinates: Sequence[Array]) -> Array:
        """Component k at any points. A function still gets arrays with the usual axes."""
        shape = [-1] + [1] * (self._rank - 1)
        return self.at(k, [x.reshape(shape) for x in coordinates]).reshape(coordinates[0].shape)

    def unchecked(self, k: int, coordinates: Sequence[Array]) -> Any:
        try:
            return self._raw(k, coordinates)
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError) or not self._takes_numbers(k, coordinates):
                raise
            message = f"{self.name} is written for one point at a time, but {ARRAY_FORM}"
            raise InputError(message, self.key) from error

    def at(self, k: int, coordinates: Sequence[Array]) -> Array:
        value = self.unchecked(k, coordinates)
        label, shape = f"the {AXES[k]} component of {self.name}", coordinates[0].shape
        array = finite_array(value, label, self.key)
        fits = array.ndim == len(shape) and all(
            n in (1, m) for n, m in zip(array.shape, shape, strict=True)
        )
        if array.ndim and not fits:
            message = f"{label} must be a number or have shape {shape}, not {array.shape}"
            raise InputError(message, self.key)
        return np.broadcast_to(array, shape)

    def dependence(self, box: Sequence[Array]) -> Dependence:
        """From calling the functions on some points of a box together, and on each by itself."""
        try:
            with np.errstate(all="ignore"):
                together = self._all(self._spots(box, _FEW_SPOTS))
                # A mistake leaves a constant or whole numbers, and may show in a small region only.
                suspect = all(np.ndim(v) == 0 or np.asarray(v).dtype.kind != "f" for v in together)
                spots = self._spots(box, _MANY_SPOTS if suspect else _FEW_SPOTS)
                return self._dependence_at(spots)
        except Exception:  # whatever the user's code raises on arrays of another shape
            return "needs the grid"

    def _dependence_at(self, spots: Array) -> Dependence:
        count = spots.shape[1]
        alone = [
            [np.asarray(v).item() for v in self._all(spots[:, i : i + 1])] for i in range(count)
        ]
        # np.vectorize takes its type from the first point, so let that be one with integers.
        order = np.argsort([sum(isinstance(v, float) for v in row) for row in alone], kind="stable")
        together, twice = (self._all(spots[:, order].repeat(times, axis=1)) for times in (1, 2))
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

    def _spots(self, box: Sequence[Array], count: int) -> Array:
        """(axis, spot, 1, …): an odd number along each axis, all inside the box."""
        along = round(count ** (1 / self._rank)) | 1
        axes = [
            np.linspace(x[0], x[-1], 2 * along + 1)[1::2] if x[-1] > x[0] else x[:1] for x in box
        ]
        return np.reshape(np.meshgrid(*axes), (self.dim, -1, *[1] * (self._rank - 1)))

    def _all(self, coordinates: Array) -> Sequence[Any]:
        """The values of the components that are functions."""
        if callable(self.given):
            values = self.given(*coordinates)
        else:
            values = list(filter(callable, self.given))
        return [value(*coordinates) if callable(value) else value for value in values]

    def _raw(self, k: int, coordinates: Sequence[Any]) -> Any:
        given = self.given
        value = self._components(given(*coordinates))[k] if callable(given) else given[k]
        return value(*coordinates) if callable(value) else value

    def _takes_numbers(self, k: int, coordinates: Sequence[Array]) -> bool:
        """Whether the function works on one point, but not on an array of that same point."""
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


def _close(found: Array, right: Array) -> bool:
    return np.allclose(found, right, 1e-5, 1e-9 * np.nanmax(np.abs(right), initial=0), True)


def mixing_warning(field: VectorField) -> str:
    return (
        f"{field.name} gives other values for many points at once than for each alone, as "
        f"np.linalg.norm without an axis does, or np.vectorize without otypes; {ARRAY_FORM}"
    )
