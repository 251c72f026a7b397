"""The vector operations of a Krylov method, on a range of slabs."""

import numpy as np

from bsr_cli.kernels.compiling import kernel, reduction
from bsr_cli.kernels.slabs import accumulate
from bsr_cli.model.arrays import Array


@kernel
def weighted_dot(
    slabs: tuple[int, int], sums: Array, left: Array, right: Array, weights: Array
) -> None:
    """One sum a slab, so that the total does not depend on the number of threads."""
    for field in range(len(left)):
        for i in range(slabs[0], slabs[1] + 1):
            sums[field, i] = _dot(left[field, i], right[field, i], weights[field, i])


@reduction
def _dot(left: Array, right: Array, weights: Array) -> float:
    total = 0.0
    for j in range(len(left)):
        total += np.float64(left[j]) * np.float64(right[j]) * np.float64(weights[j])
    return float(total)


@kernel
def add_multiple(slabs: tuple[int, int], out: Array, factor: float, values: Array) -> None:
    for field in range(len(out)):
        for i in range(slabs[0], slabs[1] + 1):
            accumulate(out[field, i], factor, values[field, i])
