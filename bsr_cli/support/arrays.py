"""The array type, the way users' numbers become one, and small operations on it."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bsr_cli.support.errors import InputError

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Scalar = TypeVar("Scalar", bound=np.generic)
Real = type[Any]  # np.float32 or np.float64


def real_array(values: object, name: str, key: str | None = None) -> Array:
    """Return values as doubles. It may be the caller's own array, so never write to it."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them", key)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers", key) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype.name}", key)
    return array.astype(float, copy=False)


def finite_array(values: object, name: str, key: str | None = None) -> Array:
    array = real_array(values, name, key)
    if not np.isfinite(array).all():
        index = [int(i) for i in np.argwhere(~np.isfinite(array))[0]]
        place = f" at index {index}" if index else ""
        raise InputError(f"{name} must be finite, but is {array[tuple(index)]}{place}", key)
    return array


def finite_or_none(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None, in a number or in lists of them."""
    if isinstance(value, list):
        return list(map(finite_or_none, value))
    return value if math.isfinite(value) else None


def along(axis: int, index: int | slice) -> tuple[int | slice, ...]:
    """Return the index that applies `index` to one axis."""
    return (slice(None),) * axis + (index,)


def blocks(shape: tuple[int, ...], entries: int = 2**16) -> Iterator[slice]:
    """Yield slices of the first axis with about this many entries, to keep temporaries small."""
    step = max(1, entries // max(1, math.prod(shape[1:])))
    return (slice(start, start + step) for start in range(0, shape[0], step))


def layer(values: NDArray[Scalar], wall: tuple[int, int]) -> NDArray[Scalar]:
    """Return a view of the entries at one end of an axis, with length 1 along it."""
    return values[along(wall[0], slice(-1, None) if wall[1] else slice(1))]


def broadcast_along(values: Array, axis: int, dim: int) -> Array:
    """Shape a flat array to vary along one axis of `dim`."""
    return values.reshape((1,) * axis + (-1,) + (1,) * (dim - 1 - axis))


def both_sides(values: NDArray[Scalar], axis: int) -> tuple[NDArray[Scalar], NDArray[Scalar]]:
    """Return views of all entries but the last along an axis, and of all but the first."""
    return values[along(axis, slice(-1))], values[along(axis, slice(1, None))]


def midpoints(values: Array, axis: int) -> Array:
    sums = np.add(*both_sides(values, axis))
    return np.multiply(sums, 0.5, out=sums if sums.dtype.kind == "f" else None)


def with_ghosts(values: NDArray[Scalar], axis: int, mode: str) -> NDArray[Scalar]:
    """Add an entry at both ends of an axis: the opposite ("wrap"), the nearest ("edge") or zero."""
    low, high = layer(values, (axis, 0)), layer(values, (axis, -1))
    if mode == "zero":
        low = high = np.zeros_like(low)
    return np.concatenate([high, values, low] if mode == "wrap" else [low, values, high], axis)


def dot(left: Array, right: Array) -> float:
    """Return an inner product without BLAS, whose threads would spin and vary the rounding."""
    return float(np.einsum("i,i", left.ravel(), right.ravel()))


def norm(values: Array) -> float:
    return math.sqrt(dot(values, values))


def is_zero(values: Array) -> bool:
    """Tell whether an array is a zero that has been broadcast, without reading it."""
    return not any(values.strides) and not values.flat[0]


def largest(values: Array) -> float:
    """Return the largest absolute value, without a temporary array."""
    return float(max(values.max(), -values.min()))


def extremes(values: Any, where: Any) -> tuple[float, float]:
    """Return the least and the largest value where a mask is true. Either may be one scalar."""
    values, where = np.broadcast_arrays(values, where)
    least = values.min(where=where, initial=np.inf)
    return float(least), float(values.max(where=where, initial=-np.inf))
