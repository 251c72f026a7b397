"""The units in which the system has none."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bsr_cli.mac.media import with_edges
from bsr_cli.mac.pieces import PieceMotions, Pieces
from bsr_cli.mac.thin import thin_parts
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.grid import Grid, shared_grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides
from bsr_cli.support.arrays import Mask
from bsr_cli.support.errors import InputError, warn
from bsr_cli.support.threads import side_by_side

_MOST_CONTRAST = 1e12


class _SupportedBody(NamedTuple):
    body: Body
    floating: Mask | None  # the solid cells that its sides do not hold, and that count as void
    motions: PieceMotions | None = None  # where there are voids, and some piece can move


class Units:
    """Lengths are measured in the box's longest side, and stiffness in μ. u keeps its own unit.

    Where μ varies, the unit is halfway between its extremes, on a logarithmic scale.
    """

    def __init__(self, grid: Grid, material: Material) -> None:
        self.grid, self.material = grid, material.on(grid)
        mu, solid = self.material.mu, np.logical_not(self.material.void)
        softest = float(np.min(mu, where=solid, initial=np.inf))
        stiffest = float(np.max(mu, where=solid, initial=0))
        if stiffest > _MOST_CONTRAST * softest:
            raise InputError(
                f"mu varies from {softest:.3g} to {stiffest:.3g}, which is too far; "
                "use void for a hole, and a contrast of at most 1e12",
                "material",
            )
        self._stiffness = softest * math.sqrt(stiffest / softest)
        self.length = length = max(grid.size)
        self.pressure = self._stiffness / length
        self.force = self.pressure / length
        self.total_force = self.force * math.prod(grid.size) / math.prod(grid.cells)  # of a row
        if not all(1e-250 < unit < 1e250 for unit in (self.pressure, self.force)):
            raise InputError(
                "the stiffness is out of range for a box of this size; check the units"
            )
        if grid.is_regular:
            self._scaled = shared_grid(grid.cells, tuple(side / length for side in grid.size))
        else:
            self._scaled = Grid((x - x[0]) / length for x in grid.nodes)
        self._last: _SupportedBody | None = None

    def body(self, sides: Sides) -> Body:
        return self._supported(sides).body

    def floating(self, sides: Sides) -> Mask | None:
        """Return the solid cells that no side holds, or None if there are no voids."""
        return self._supported(sides).floating

    def piece_motions(self, sides: Sides) -> PieceMotions | None:
        """Return the motions that the sides leave open between voids, if there are any."""
        return self._supported(sides).motions

    def check_bulk_modulus(self, sides: Sides) -> None:
        """Refuse a negative bulk modulus in 3D, or warn of one that the sides make harmless."""
        mu, lam = self.material.mu, self.material.lam
        if (
            self.grid.dim == 2
            or np.min(lam) >= 0
            or (least := np.min(bulk := lam + 2 / 3 * mu)) > 0
        ):
            return
        cell = list(map(int, np.unravel_index(np.argmin(bulk), np.shape(bulk))))
        place = f" in cell {cell}" if cell else ""
        fault = f"the bulk modulus lambda + 2 mu / 3 is {least:.3g}{place}"
        # If no surface moves along its normal, ∫ 2 ε:ε ≥ 2 ∫ (div u)², which adds 4μ/3 to it.
        if sides.open_walls or self.material.void is not False or least + 4 / 3 * np.min(mu) <= 0:
            raise InputError(
                f"{fault}, so this body has no stable equilibrium; raise lambda", "material"
            )
        warn(f"{fault}, but that of a real material is positive; only the sides keep it stable")

    def _supported(self, sides: Sides) -> _SupportedBody:
        if (last := self._last) is None or last.body.sides != sides:
            self._last = last = self._find_supported(sides)
        return last

    def _find_supported(self, sides: Sides) -> _SupportedBody:
        material = self.material
        if material.is_uniform:
            return _SupportedBody(Body(self._scaled, material.compliance, sides), None)
        box = Body(self._scaled, 0, sides)
        empty, floating, pieces = material.void, None, None
        if empty is not False:
            floating = (pieces := Pieces(~empty, box)).loose()
            if floating.any():
                empty, pieces = empty | floating, None
            if empty.all():
                raise InputError(
                    "no side holds any of the material; hold a side that it touches", "material"
                )
        medium = Medium.of(material, self._stiffness, empty)
        thin, body = side_by_side(
            partial(thin_parts, replace(box, medium=medium)), partial(with_edges, box, medium)
        )
        assert body.medium
        body = replace(body, medium=replace(body.medium, thin=thin))
        return _SupportedBody(
            body, floating, None if floating is None else PieceMotions(body, pieces) or None
        )
