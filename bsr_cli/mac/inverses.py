"""The approximate inverses D⁻¹ of the Laplacian that Braess-Sarazin relaxation is built on."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view

from bsr_cli.mac.axis import Axis, Matrix, tensor, tridiagonal
from bsr_cli.model.choices import Walls
from bsr_cli.model.smoothers import Smoother

# The ghost value beyond a tangential wall, as a multiple of the value just inside it.
GHOST_SIGN: dict[Walls, float] = {"truncated": 0.0, "mirrored": -1.0}


def approximate_inverse(
    laplacian: Matrix, axes: list[Axis], smoother: Smoother, walls: Walls
) -> Matrix:
    """D⁻¹ for one displacement component."""
    if smoother.form == "diagonal":
        return sp.diags_array(1 / laplacian.diagonal(), format="csr")
    if smoother.form == "patches":
        return patch_inverse(laplacian, [axis.count for axis in axes])
    return stencil_inverse(axes, smoother.weights, walls)


def stencil_unit(spacings: Iterable[float]) -> float:
    """h², or its harmonic mean where the cells are not quite square."""
    curvatures = [h**-2 for h in spacings]
    return len(curvatures) / sum(curvatures)


def stencil_inverse(axes: list[Axis], weights: tuple[float, ...], walls: Walls) -> Matrix:
    choices = [(sp.eye_array(axis.count), _neighbours(axis, walls)) for axis in axes]
    stencil = sum(
        weights[sum(offset)] * tensor(pair[k] for pair, k in zip(choices, offset, strict=True))
        for offset in product((0, 1), repeat=len(axes))
    )
    return stencil_unit(axis.mean_width for axis in axes) * stencil


def _neighbours(axis: Axis, walls: Walls) -> Matrix:
    """The sum of the two neighbours along an axis."""
    diagonal = np.zeros(axis.count)
    diagonal[[0, -1]] = 0 if axis.on_faces else GHOST_SIGN[walls]
    return tridiagonal(diagonal, np.ones(axis.count - 1))


def patch_inverse(laplacian: Matrix, shape: list[int]) -> Matrix:
    """Additive Vanka: the mean of the inverses of A on the 2ᵈ patches around each unknown."""
    count, size = math.prod(shape), 2 ** len(shape)
    # Patches reach over the walls, to a spare unknown that is coupled to nothing.
    numbers = np.pad(np.arange(count, dtype=np.int32).reshape(shape), 1, constant_values=count)
    patches = sliding_window_view(numbers, [2] * len(shape)).reshape(-1, size)
    rows, columns = np.repeat(patches, size, axis=1).ravel(), np.tile(patches, size).ravel()
    inside = (rows < count) & (columns < count)
    rows, columns = rows[inside], columns[inside]
    blocks = np.tile(np.eye(size).ravel(), len(patches))
    blocks[inside] = laplacian[rows, columns]
    inverses = np.linalg.inv(blocks.reshape(-1, size, size)).ravel()
    return sp.csr_array((inverses[inside] / size, (rows, columns)), shape=(count, count))
