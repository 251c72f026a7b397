"""What the walls add to a solution: their displacement, their shear and their forces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Self

import numpy as np

from bsr_cli.mac.axis import axes_of, cell_widths
from bsr_cli.mac.corners import WallValues
from bsr_cli.mac.load import Load, areas, edge_stiffness
from bsr_cli.model.arrays import Array, along, broadcast_along, layer
from bsr_cli.model.problem import Problem
from bsr_cli.model.sides import Wall, all_walls, outward
from bsr_cli.solver.units import Units


@dataclass(frozen=True)
class Surface:
    """In physical units. All is empty for a solution that was stored without it."""

    held: WallValues = field(default_factory=dict)  # displacements, at the nodes or on the faces
    shear: WallValues = field(
        default_factory=dict
    )  # the stress on the edges, by tangential component
    reactions: dict[Wall, Array] = field(default_factory=dict)
    periodic: frozenset[int] = frozenset()

    @classmethod
    def of(cls, fields: Sequence[Array], load: Load, problem: Problem, units: Units) -> Self:
        """From the complete fields of the system without units."""
        grid, sides, walls = units.grid, problem.sides, _Walls(fields, load)
        keys = [(wall, k) for wall in all_walls(grid.dim) for k in range(grid.dim)]
        held: WallValues = {key: np.zeros([1] * grid.dim) for key in keys if sides.holds(*key)}
        for key in held.keys() & problem.walls.keys():
            data = problem.walls[key]
            held[key] = np.array(data.values if data.at_nodes is None else data.at_nodes)
        tractions = {(wall, k): walls.shear(wall, k) for wall, k in keys if k != wall[0]}
        shear = {key: outward(key[0]) * t * units.pressure for key, t in tractions.items()}
        for (wall, k), end in product(shear, (0, -1)):
            if sides.end((k, end), wall[0]) == "even":  # a plane of symmetry has no shear
                shear[wall, k][along(k, end)] = 0
        tractions |= {(wall, k): walls.normal(wall, tractions) for wall, k in keys if k == wall[0]}
        unit = units.force * math.prod(grid.size) / math.prod(grid.cells)
        totals = [unit * np.sum(tractions[key] * areas(load.body, *key)) for key in keys]
        reactions: dict[Wall, Array] = dict(
            zip(all_walls(grid.dim), np.reshape(totals, (-1, grid.dim)), strict=True)
        )
        return cls(held, shear, reactions, sides.periodic)


class _Walls:
    """The tractions σ·n on each wall, exactly as the scheme has them, so that they balance."""

    def __init__(self, fields: Sequence[Array], load: Load) -> None:
        self._fields, self._load, self._sides = fields, load, load.body.sides
        self._widths = cell_widths(load.body)

    def shear(self, wall: Wall, k: int) -> Array:
        axis, end = wall
        if (wall, k) in self._sides.free:
            return self._given(wall, k)
        ends = [layer(self._given((k, e), axis), wall) for e in (0, -1)]
        gamma = self._slope(layer(self._fields[axis], wall), k, ends)
        beside, gap = layer(self._fields[k], wall), self._widths[axis][end] / 2
        if axis in self._sides.periodic:
            beyond, gap = (
                layer(self._fields[k], (axis, -1 - end)),
                self._widths[axis][[0, -1]].mean(),
            )
        else:
            beyond = self._given(wall, k)
        gamma += outward(wall) * (beyond - beside) / gap
        stress = gamma * edge_stiffness(self._load.body, wall, k)
        for e in (0, -1):
            if ((k, e), axis) in self._sides.free:  # the other wall gives the shear in the corner
                layer(stress, (k, e))[...] = outward((k, e)) * ends[e]
        return outward(wall) * stress

    def normal(self, wall: Wall, shears: WallValues) -> Array:
        """From the balance of the half volumes on a wall, where it is not given.

        The shear between them sums to that at the wall's rim, which is all that is counted here.
        """
        (axis, end), (*u, q) = wall, self._fields
        if (wall, axis) in self._sides.free:
            return self._given(wall, axis)
        gap, widths = self._widths[axis][end] / 2, np.ix_(*self._widths)
        stretch = np.diff(u[axis][along(axis, slice(-2, None) if end else slice(2))], axis=axis) / (
            2 * gap
        )
        others = [k for k in range(len(u)) if k != axis]
        squeeze = sum(np.diff(layer(u[k], wall), axis=k) / widths[k] for k in others)
        mu = layer(self._load.body.medium.shear, wall) if self._load.body.medium else 1
        traction = outward(wall) * (mu * (stretch - squeeze) + layer(q, wall))
        traction -= gap * layer(self._load.force[axis], wall) / self._load.force_unit
        for rim in ((k, e) for k in others for e in (0, -1)):
            layer(traction, rim)[...] -= (
                gap * layer(shears[rim, axis], wall) / self._widths[rim[0]][rim[1]]
            )
        return traction

    def _slope(self, values: Array, k: int, ends: list[Array]) -> Array:
        """Along axis k, from the cells to all faces. `ends` are the values on its two walls."""
        gaps = axes_of(self._load.body, k)[k].spans
        if k in self._sides.periodic:
            ends, gaps[[0, -1]] = [layer(values, (k, e)) for e in (-1, 0)], gaps[0] + gaps[-1]
        return np.diff(values, axis=k, prepend=ends[0], append=ends[1]) / broadcast_along(
            gaps, k, values.ndim
        )

    def _given(self, wall: Wall, k: int) -> Array:
        given = self._load.scheme_walls.get((wall, k))
        return np.zeros(layer(self._fields[k], wall).shape) if given is None else given
