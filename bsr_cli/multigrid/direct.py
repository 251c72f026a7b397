"""Direct solves that stay accurate as the material becomes incompressible."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body


class DirectSolver:
    """A factorisation of the mixed matrix, or of its Schur complement −(C + B D⁻¹ Bᵀ).

    The pressure comes last in both, and both map a constant pressure to −c · volumes. That mode
    is singular at c = 0 and drowns in rounding near it, so it is split off and solved by itself.
    """

    def __init__(self, matrix: Matrix, body: Body, single_precision: bool = False) -> None:
        cells, compliance = volumes(body.grid, body.grid.dim), body.compliance
        self._volumes = cells.ravel() / cells.sum()
        self._pressure = slice(-cells.size, None)
        # 1/c, fading to zero where it would only magnify the rounding errors in the load.
        rounding = 1e-7 if single_precision else 1e-13
        self._mean_gain = compliance / (compliance**2 + rounding**2) / cells.sum()
        pin = np.zeros(matrix.shape[0])
        pin[-1] = 1
        self._factors = splu(sp.csc_array(matrix - sp.diags_array(pin)))
        # Pinning a pressure changes a solution by a multiple of the response to the pin.
        response = self._factors.solve(pin)
        self._response = response / self._mean(response)

    def _mean(self, x: Array) -> float:
        return float(np.sum(self._volumes * x[self._pressure]))

    def solve(self, b: Array) -> Array:
        load = b.astype(float)
        total = load[self._pressure].sum()
        load[self._pressure] -= total * self._volumes
        x: Array = self._factors.solve(load)
        x -= self._mean(x) * self._response
        x[self._pressure] -= total * self._mean_gain
        return x
