"""The preconditioner's block for the pressure, where that is not eliminated.

With M as A for λ = 0, the residuals f and g give the corrections

    p = G g,      u = M⁻¹ (f + Bᵀ p),      q = μ div u − p,

where V G is μ plus the inverse of the Schur complement that M leaves. That is local, except in a
soft pocket of a stiff phase. To change its volume, the pocket must stretch its walls.
"""

import math
from typing import Any

import numpy as np

from bsr_cli.mac.axis import volumes
from bsr_cli.mac.pieces import Pieces
from bsr_cli.model.body import SHARP_JUMP, Body
from bsr_cli.model.sides import all_walls
from bsr_cli.support.arrays import Array

_SCHUR_GAIN = 0.25  # an inexact solve with M is better met by a short step on the pressure
_WALL_STIFFNESS = 0.5  # the bulk modulus of a cavity over μ; 4/3 for a sphere, and less if flat


def local_gains(body: Body) -> Array:
    """Return the local part of V G in the cells."""
    compliance = body.shear * body.cell_compliance
    inverse = 2 * (1 - compliance) / (1 + compliance)
    gains = body.without_voids(body.shear) * (1 + np.minimum(inverse, _SCHUR_GAIN * inverse))
    return np.broadcast_to(gains, body.grid.cells)


class Pockets:
    """The closed pieces of the soft side of the largest jump of μ, and their part of G."""

    def __init__(self, body: Body) -> None:
        self._cells: Any = None
        soft, stiff = body.medium.largest_jump if body.medium else (1, 1)
        if not body.medium or stiff <= SHARP_JUMP * soft:
            return
        is_soft = body.medium.shear < math.sqrt(soft * stiff)  # so are the voids
        pieces = Pieces(is_soft, body)
        numbers = pieces.of_part[pieces.parts]
        open_walls = [wall in body.sides.open_walls for wall in all_walls(body.grid.dim)]
        is_closed = np.asarray(~pieces.touched[:, open_walls].any(axis=1))
        is_closed[0] = False
        if body.solid is not None:
            is_closed[numbers[~body.solid]] = False
        # A single slow mode costs GCR less than this would on so many cells.
        is_closed &= np.bincount(numbers.ravel(), minlength=len(is_closed)) < numbers.size / 4
        self._cells = cells = np.nonzero(is_closed[numbers])
        self._numbers, self._volumes = numbers[cells], volumes(body, body.grid.dim)[cells]
        total, compliance, local = (
            np.bincount(self._numbers, self._volumes * each) + 1e-300
            for each in (1, body.medium.compliance[cells], local_gains(body)[cells])
        )
        whole = 1 / (compliance + total / (_WALL_STIFFNESS * stiff))
        self._gains = np.maximum(whole - local / total / total, 0)

    def add(self, pressure: Array, g: Array) -> None:
        """Add their part of V p, given both fields in the cells."""
        if self._cells is not None and len(self._numbers):
            uniform = self._gains * np.bincount(self._numbers, g[self._cells])
            pressure[self._cells] += self._volumes * uniform[self._numbers]
