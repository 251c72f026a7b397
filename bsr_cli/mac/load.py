"""The right-hand side of the mixed system, and the forces that the walls answer it with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from bsr_cli.mac.axis import Axis, apply_along, axes_of, cell_widths, outer, sheared, weigh
from bsr_cli.mac.corners import WallValues, with_corner_corrections
from bsr_cli.mac.media import face_means
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.mac.transfers import averaging, bracket
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Wall, outward
from bsr_cli.support.arrays import Array, along, broadcast_along, dot, layer


@dataclass(frozen=True)
class Load:
    """The data of the system without units, on all faces.

    On a wall it is the displacement of a held component, and the traction on a free one.
    """

    body: Body
    force: list[Array]
    force_unit: float  # the force is left undivided, to spare a copy
    walls: WallValues

    def work(self, fields: Sequence[Array]) -> float:
        """Of the forces and tractions, on a displacement that is given on all faces."""
        tractions = {key: self.walls[key] for key in self.body.sides.free & self.walls.keys()}
        loads: list[Array] = [np.zeros(shape) for shape in self.body.shapes]
        replace(self, walls=tractions).write(loads)
        return sum(dot(loads[k], self.body.unknown_part(u, k)) for k, u in enumerate(fields))

    @cached_property
    def scheme_walls(self) -> WallValues:
        """The wall values that enter the equations."""
        return with_corner_corrections(self.body, self.walls)

    def write(self, fields: list[Array]) -> None:
        """Fill zeroed fields with the force, and with what the walls contribute."""
        body = self.body
        for k, force in enumerate(self.force):
            axes = axes_of(body, k)
            np.multiply(body.unknown_part(force, k), 1 / self.force_unit, out=fields[k])
            if axes[k].is_periodic:
                seam = np.average(force.take([0, -1], k), k, axes[k].shares[[0, -1]])
                fields[k][along(k, -1)] = seam / self.force_unit
            weigh(fields[k], axes)
        for (wall, k), values in self.scheme_walls.items():
            if values.any():
                terms = _normal_terms if k == wall[0] else _tangential_terms
                for field, loads in terms(body, wall, k, values):
                    _add_beside(fields[field], body, field, wall, loads)

    def restricted(self, coarse: Body) -> Self:
        """Local averages of the data. They keep the flux through each wall, and the net force."""

        def average(values: Array, k: int, across: int | None = None) -> Array:
            for axis, nodes in enumerate(zip(self.body.grid.nodes, coarse.grid.nodes, strict=True)):
                if axis != across:
                    fine, target = (Axis(x, on_faces=False) for x in nodes)
                    values = apply_along(averaging(fine, target, axis == k), values, axis)
            return values

        walls = {(wall, k): average(v, k, wall[0]) for (wall, k), v in self.walls.items()}
        return type(self)(
            coarse, [average(f, k) for k, f in enumerate(self.force)], self.force_unit, walls
        )


def make_solvable(fields: list[Array], load: Load) -> None:
    """Take out what the body cannot balance: a net flux if it is sealed, and a net force."""
    body = load.body
    if body.is_enclosed and load.walls and (dilation := -fields[-1].mean()):
        swelling = np.full(body.grid.cells, dilation)
        if body.medium and body.compliance:
            swelling *= body.medium.compliance / body.compliance
        weigh(swelling, axes_of(body, body.grid.dim))
        fields[-1] += swelling
    if len(body.rigid_motions):
        RigidMotions(body, body.solid).balance(fields[:-1])


Terms = list[tuple[int, Array]]  # a field, and loads on its layer beside a wall


def _normal_terms(body: Body, wall: Wall, k: int, values: Array) -> Terms:
    dim, (axis, end), sign = body.grid.dim, wall, outward(wall)
    through = values * areas(body, wall, k)
    if not body.sides.holds(wall, k):
        return [(k, through)]
    in_cells = layer(body.medium.shear, wall) if body.medium else 1
    terms = [(k, in_cells * through / cell_widths(body)[axis][end]), (dim, -sign * through)]
    for m in set(range(dim)) - {k}:  # what is left of εₖₖ εₘₘ where the shear does not cancel it
        kept = broadcast_along(sheared(body, m, k), m, dim) * body.sides.holds(wall, m)
        if body.medium or not kept.all():
            stressed, moved = (
                np.diff(v, axis=m, prepend=0, append=0) for v in (in_cells * values, values)
            )
            left_over = stressed - kept * edge_stiffness(body, wall, m) * moved
            slope = left_over / broadcast_along(axes_of(body, m)[m].spans, m, dim)
            terms.append((m, -sign * slope * areas(body, wall, m)))
    return terms


def _tangential_terms(body: Body, wall: Wall, k: int, values: Array) -> Terms:
    """The known part of the shear on the wall's edges pulls on both components that it joins."""
    dim, (axis, end) = body.grid.dim, wall
    gap, kept = cell_widths(body)[axis][end] / 2, broadcast_along(sheared(body, k, axis), k, dim)
    # In a corner whose other wall has a given shear, that one loads the normal component.
    shear = (
        kept * edge_stiffness(body, wall, k) * values / gap if body.sides.holds(wall, k) else values
    )
    terms = [(k, shear * areas(body, wall, k))]
    if not body.sides.holds(wall, axis):
        if body.solid is not None:  # so it does beside a void
            kept = kept * (face_means(layer(body.solid, wall), k, axes_of(body, dim)[k]) == 1)
        slope = np.diff(kept * shear, axis=k) / broadcast_along(cell_widths(body)[k], k, dim)
        terms.append((axis, outward(wall) * gap * slope * areas(body, wall, axis)))
    return terms


def edge_stiffness(body: Body, wall: Wall, k: int) -> Array | float:
    """μ on a wall's edges across axis k."""
    return layer(body.medium.edges[min(wall[0], k), max(wall[0], k)], wall) if body.medium else 1.0


def areas(body: Body, wall: Wall, field: int) -> Array:
    """Where a field's control volumes meet a wall, over the mean cell volume."""
    axes = axes_of(body, field)
    return outer(np.array([1 / a.mean_width]) if a is axes[wall[0]] else a.shares for a in axes)


def _add_beside(unknowns: Array, body: Body, field: int, wall: Wall, loads: Array) -> None:
    if field not in (wall[0], body.grid.dim):
        loads = axes_of(body, field)[field].gather(loads, field)
    unknowns[along(wall[0], wall[1])] += loads.squeeze(wall[0])


def spread(body: Body, k: int, places: Array, forces: Array) -> Array:
    """Component k on all of its faces. The shares of linear interpolation keep force and moment."""
    axes, density = axes_of(body, k), np.zeros(body.grid.shape(k))
    picks = [zip(*pick, strict=True) for pick in product(*map(_taps, axes, places.T))]
    faces, factors = zip(*picks, strict=True)
    shares = np.prod(factors, axis=1)
    if body.solid is not None:  # faces in a void take none, and the others the more
        solid = face_means(body.solid, k, axes_of(body, body.grid.dim)[k]) > 0
        shares *= [solid[index] for index in faces]
        shares /= shares.sum(axis=0)
    for index, share in zip(faces, shares, strict=True):
        volume = np.prod([axis.spans[i] for axis, i in zip(axes, index, strict=True)], axis=0)
        np.add.at(density, index, forces * share / volume)
    return density


def _taps(axis: Axis, x: Array) -> list[tuple[Any, Array]]:
    """The two faces or cells around each x, with their shares. Toward a wall it extrapolates."""
    whole = axis if axis.is_periodic else Axis(axis.nodes, axis.on_faces, ("free", "free"))
    lower, share = bracket(whole, x)
    pair = (lower, lower + 1) if axis.on_faces else whole.numbers[[lower, lower + 1]]
    return list(zip(pair, (1 - share, share), strict=True))
