"""The system of a material that varies, in the kernels, for the iteration around its cycle."""

import numpy as np

from bsr_cli.kernels import algebra, passes
from bsr_cli.kernels.storage import strip_cuts, zero_vector
from bsr_cli.kernels.threads import run_strips
from bsr_cli.model.arrays import Array, Real
from bsr_cli.model.body import Body
from bsr_cli.multigrid import tables
from bsr_cli.multigrid.layout import Layout
from bsr_cli.multigrid.rim import NO_RIM
from bsr_cli.multigrid.scaling import row_weights


class CompiledSystem(Layout):
    """A `System` with x and b in double precision, and residuals in the cycle's."""

    def __init__(self, body: Body, real: Real) -> None:
        super().__init__(body, np.float64)
        walls, cuts = tables.walls(body, NO_RIM), strip_cuts(body.grid.cells)
        self._operator, self._real = tables.operator(self, walls, np.float64), real
        self._own = [
            (max(a, walls.first), b - 1) for a, b in zip([0, *cuts[1:]], cuts[1:], strict=False)
        ]
        self._all = [
            (a, b - 1) for a, b in zip([0, *cuts[1:]], [*cuts[1:-1], cuts[-1] + 1], strict=False)
        ]
        self._weights = zero_vector(body.grid.cells, real)
        for view, weights in zip(self.fields(self._weights), row_weights(body), strict=True):
            view[...] = weights

    def residual(self, x: Array, b: Array) -> Array:
        out = zero_vector(self.grid.cells, self._real)
        run_strips(passes.find_residual, self._own, out, x, b, self._operator)
        return out

    def dot(self, left: Array, right: Array) -> float:
        sums = np.zeros(left.shape[:2])
        run_strips(algebra.weighted_dot, self._all, sums, left, right, self._weights)
        return float(sums.sum())

    def add(self, out: Array, factor: float, values: Array) -> None:
        run_strips(algebra.add_multiple, self._all, out, factor, values)
