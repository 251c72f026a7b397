"""These kernels do the vector operations of a Krylov method, on a range of slabs.

Each meets a group of vectors slab by slab, so that the one they share is read from memory once.
"""

import numpy as np

from bsr_cli.kernels.compiling import kernel, reduction
from bsr_cli.kernels.slabs import accumulate
from bsr_cli.support.arrays import Array

GROUP = 8  # vectors a call. A tuple's length is part of its type, so a shorter group is padded.


@kernel
def weighted_dots(
    slabs: tuple[int, int], sums: Array, left: Array, rights: tuple[Array, ...], weights: Array
) -> None:
    """Store one sum a vector and slab, so that totals do not depend on the number of threads.

    The weights' slabs may be empty.
    """
    for field in range(len(left)):
        for i in range(slabs[0], slabs[1] + 1):
            for k in range(len(sums)):
                sums[k, field, i] = _dot(left[field, i], rights[k][field, i], weights[field, i])


@reduction
def _dot(left: Array, right: Array, weights: Array) -> float:
    total = 0.0
    for j in range(len(weights)):
        total += np.float64(left[j]) * np.float64(right[j]) * np.float64(weights[j])
    for j in range(0 if len(weights) else len(left)):
        total += np.float64(left[j]) * np.float64(right[j])
    return float(total)


@kernel
def add_multiples(
    slabs: tuple[int, int], out: Array, factors: Array, vectors: tuple[Array, ...]
) -> None:
    for field in range(len(out)):
        for i in range(slabs[0], slabs[1] + 1):
            for k in range(len(factors)):
                accumulate(out[field, i], factors[k], vectors[k][field, i])
