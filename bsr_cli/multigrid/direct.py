"""Direct solves that stay accurate as the material becomes incompressible."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.linalg import splu

from bsr_cli.mac.assembly import assemble, join, split
from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body


class Factorisation:
    """Of the mixed matrix, or of its Schur complement −(C + B D⁻¹ Bᵀ).

    The pressure comes last in both. In a sealed body both map a constant pressure to −c · volumes.
    That mode is singular at c = 0 and drowns in rounding near it, so it is solved by itself.
    """

    def __init__(self, matrix: Matrix, body: Body, single_precision: bool = False) -> None:
        self._sealed = body.is_sealed
        pin = np.zeros(matrix.shape[0])
        pin[-1] = self._sealed
        self._factors = splu(sp.csc_array(matrix - sp.diags_array(pin)))
        if not self._sealed:
            return
        cells, compliance = volumes(body, body.grid.dim), body.compliance
        self._volumes = cells.ravel() / cells.sum()
        self._pressure = slice(-cells.size, None)
        # 1/c, fading to zero where it would only magnify the rounding errors in the load.
        rounding = 1e-7 if single_precision else 1e-13
        self._mean_gain = compliance / (compliance**2 + rounding**2) / cells.sum()
        # Pinning a pressure changes a solution by a multiple of the response to the pin.
        response = self._factors.solve(pin)
        self._response = response / self._mean(response)

    def _mean(self, x: Array) -> float:
        return float(np.sum(self._volumes * x[self._pressure]))

    def solve(self, b: Array) -> Array:
        load = b.astype(float)
        if not self._sealed:
            return self._factors.solve(load)
        total = load[self._pressure].sum()
        load[self._pressure] -= total * self._volumes
        x: Array = self._factors.solve(load)
        x -= self._mean(x) * self._response
        x[self._pressure] -= total * self._mean_gain
        return x


class DirectSolver:
    """Solves a body's whole system, for the balanced part of a load and without rigid motion."""

    def __init__(self, body: Body, single_precision: bool = False) -> None:
        matrix, self._body = assemble(body).matrix(), body
        self._rigid = RigidMotions(body) if len(body.rigid_motions) else None
        if self._rigid:
            # One spring for each motion holds the body. A balanced load stretches none of them.
            motions = [join(self._rigid.fields(motion)) for motion in body.rigid_motions]
            held = qr(motions, mode="r", pivoting=True)[1][: len(motions)]
            matrix += sp.coo_array((matrix.diagonal()[held], (held, held)), matrix.shape)
        self._factorisation = Factorisation(matrix, body, single_precision)

    def solve(self, b: Array) -> Array:
        if not self._rigid:
            return self._factorisation.solve(b)
        load = b.astype(float)
        self._rigid.balance(split(load, self._body)[:-1])
        x = self._factorisation.solve(load)
        self._rigid.remove(split(x, self._body)[:-1])
        return x
