"""A quantity that users may give as a number, a function, or an array shaped like the cells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.model.arrays import Array, real_array
from bsr_cli.model.errors import InputError, real_number, warn
from bsr_cli.model.vectors import VectorField, mixing_warning

CellValues = ArrayLike | Callable[..., ArrayLike]


def is_number(value: object) -> bool:
    return isinstance(value, float)


def checked(key: str, given: Any) -> Any:
    """A float, a function, or a copy of an array that cannot be written to."""
    if callable(given) or (key == "void" and given is False):
        return given
    if np.isscalar(given) or given is None:
        return real_number(key, float(given) if key == "void" and given is True else given)
    array = real_array(given, key, key).copy()
    if array.ndim == 0:
        return real_number(key, array.item())
    array = array != 0 if key == "void" else array
    array.flags.writeable = False
    return array


def in_cells(key: str, given: Any, centres: Sequence[Array]) -> Array:
    """At the cell centres, whose coordinate arrays all have the cells' shape."""
    shape = centres[0].shape
    if callable(given):
        field = VectorField([given, *[0] * (len(shape) - 1)], key, key, len(shape))
        array = real_array(field.unchecked(0, centres), key, key)
        if field.habit([np.array([x.flat[0], x.flat[-1]]) for x in centres]) == "mixes":
            warn(mixing_warning(field))
    else:
        array = np.asarray(given)
    if array.ndim and array.shape != shape:
        raise InputError(
            f"{key} must be a number or have the cells' shape {shape}, not {array.shape}", key
        )
    return np.broadcast_to(array, shape)


def refuse_cells(key: str, values: Any, wrong: Any, void: Any, right: str) -> None:
    """Name the first cell that is wrong and not void."""
    if np.ndim(wrong) and np.ndim(void):
        if np.shape(wrong) != np.shape(void):
            raise InputError(
                f"{key} has shape {np.shape(wrong)}, but void has {np.shape(void)}", key
            )
        wrong = wrong & (void == 0)
    if np.any(wrong):
        cell = tuple(np.argwhere(wrong)[0]) if np.ndim(wrong) else ()
        value = np.broadcast_to(values, np.shape(wrong))[cell]
        place = f" in cell {list(map(int, cell))}" if cell else ""
        hole = "; for a hole, use void" if cell and value == 0 else ""
        raise InputError(f"{key} must be {right}, not {value}{place}{hole}", key)
