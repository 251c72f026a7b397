"""The right-hand side of the mixed system, and the reactions of the walls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from bsr_cli.mac.assembly import pressure_weights
from bsr_cli.mac.axis import Axis, apply_along, axes_of, face_means, weigh
from bsr_cli.mac.corners import with_corner_corrections
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.mac.strain import Region, WallValues, thin_forces, thin_strains
from bsr_cli.mac.transfers import averaging, bracket
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Wall, all_walls, outward
from bsr_cli.support.arrays import Array, along, is_zero, layer


@dataclass(frozen=True)
class Load:
    """The data of the system without units: the force on all faces, and the values on the walls.

    On a wall, a held component has its displacement and a free one its traction. With a mean
    strain ε̄, the unknowns and the walls' values are those of the displacement less ε̄ x.
    """

    body: Body
    force: list[Array]
    force_unit: float  # the force is left undivided, to spare a copy
    walls: WallValues
    mean_strain: Array | None = None

    def write(self, fields: list[Array], without_voids: bool = False) -> None:
        """Fill zeroed fields with the right-hand side, for a system with or without voids."""
        body = self.body
        for k, force in enumerate(self.force):
            if is_zero(force):  # untouched memory costs nothing
                continue
            axes = axes_of(body, k)
            np.multiply(body.unknown_part(force, k), 1 / self.force_unit, out=fields[k])
            if axes[k].is_periodic:
                seam = np.average(force.take([0, -1], k), k, axes[k].relative_widths[[0, -1]])
                fields[k][along(k, -1)] = seam / self.force_unit
            weigh(fields[k], axes)
        for wall in all_walls(body.grid.dim):
            own = {key: values for key, values in self._corrected.items() if key[0] == wall}
            if any(values.any() for values in own.values()):
                _add_wall_loads(fields, body, wall, own, without_voids)
        if self.mean_strain is not None:
            _add_uniform_strain(fields, body, self.mean_strain, without_voids)
        for group, forces in thin_forces(body, None, self._corrected, self.mean_strain):
            if not group.wall:
                loaded = np.flatnonzero(forces)  # so that the other pages stay untouched
                places = tuple(index[loaded] for index in group.places)
                fields[group.component][places] += forces[loaded]

    def project_onto_range(self, fields: list[Array]) -> None:
        """Take out what the body cannot balance: a net flux if it is enclosed, and a net force.

        Where there are voids, the net force is left to `PieceMotions`.
        """
        body = self.body
        if body.is_enclosed and self.walls and (dilation := -fields[-1].mean()):
            swelling = np.full(body.grid.cells, dilation * pressure_weights(body))
            weigh(swelling, axes_of(body, body.grid.dim))
            fields[-1] += swelling
        if len(body.rigid_motions) and body.solid is None:
            RigidMotions(body).balance(fields[:-1])

    def applied(self) -> list[Array]:
        """Return the loads on the unknown faces that come from the forces and tractions alone."""
        tractions = {key: self.walls[key] for key in self.body.sides.free & self.walls.keys()}
        loads: list[Array] = [np.zeros(shape) for shape in self.body.shapes]
        replace(self, walls=tractions, mean_strain=None).write(loads)
        return loads[:-1]

    def reactions(self, fields: Sequence[Array]) -> dict[Wall, tuple[Array, dict[int, Array]]]:
        """Return each wall's total force on a solution, and its shear stress on each component."""
        found = {wall: self._reaction(fields, wall) for wall in all_walls(self.body.grid.dim)}
        unknowns = [self.body.unknown_part(u, k) for k, u in enumerate(fields[:-1])]
        for group, forces in thin_forces(self.body, unknowns, self._corrected, self.mean_strain):
            if group.wall:
                found[group.wall][0][group.component] -= forces.sum()
        return found

    def thin_strains(self, displacement: Sequence[Array]) -> Array:
        """Return the strains of the thin parts, for a solution on all faces."""
        unknowns = [self.body.unknown_part(u, k) for k, u in enumerate(displacement)]
        return thin_strains(self.body, unknowns, self._corrected, self.mean_strain)

    def _reaction(self, fields: Sequence[Array], wall: Wall) -> tuple[Array, dict[int, Array]]:
        """The normal force is what the rows of the wall's own faces leave unbalanced."""
        (*whole, q), body, axis = fields, self.body, wall[0]
        along_wall, walls = [k for k in range(len(whole)) if k != axis], dict(self._corrected)
        for k in along_wall if axis in body.sides.periodic else ():
            walls[wall, k] = layer(whole[k], (axis, -1 - wall[1]))
        region = Region(body, walls, wall)
        strain = region.strain(list(map(region.cut, whole)), self.mean_strain)
        stress = region.stress(strain, region.cut(q))
        shear = {k: layer(stress[k, axis], wall) for k in along_wall}
        forces: list[Any] = [outward(wall) * shear[k] * region.weights(k, axis) for k in along_wall]
        if wall in body.sides.open_walls:
            forces.insert(axis, walls.get((wall, axis), 0) * region.weights(axis, axis))
        else:
            applied = region.cut(self.force[axis]) / self.force_unit * region.weights(axis)
            forces.insert(axis, -layer(region.forces(stress, axis) + applied, wall))
        return np.array([force.sum() for force in forces]), shear

    def restricted(self, coarse: Body) -> Self:
        """Return the local averages on a coarser body, which keep the fluxes and the force."""

        def average(values: Array, k: int, across: int | None = None) -> Array:
            for axis, nodes in enumerate(zip(self.body.grid.nodes, coarse.grid.nodes, strict=True)):
                if axis != across:
                    fine, target = (Axis(x, on_faces=False) for x in nodes)
                    values = apply_along(averaging(fine, target, axis == k), values, axis)
            return values

        walls = {(wall, k): average(v, k, wall[0]) for (wall, k), v in self.walls.items()}
        force = [average(f, k) for k, f in enumerate(self.force)]
        return replace(self, body=coarse, force=force, walls=walls)

    @cached_property
    def _corrected(self) -> WallValues:
        return with_corner_corrections(self.body, self.walls)


def _add_wall_loads(
    fields: list[Array], body: Body, wall: Wall, values: WallValues, without_voids: bool
) -> None:
    """Add a wall's tractions, and the forces of the strain that its displacement causes."""
    (axis, end), dim, region = wall, body.grid.dim, Region(body, values, wall, without_voids)
    u = [np.zeros(region.cut(np.broadcast_to(0, body.grid.shape(k))).shape) for k in range(dim)]
    normal, is_open = values.get((wall, axis), 0), wall in body.sides.open_walls
    through = normal * region.weights(axis, axis)
    if is_open:
        layer(fields[axis], wall)[...] += through
    else:
        layer(u[axis], wall)[...] = normal
        layer(fields[dim], wall)[...] -= outward(wall) * through
    stress = region.stress(region.strain(u))
    for k in range(dim):
        forces = region.forces(stress, k)
        if k != axis:
            forces = axes_of(body, k)[k].gather(forces, k)
        elif not is_open:  # the wall's own faces have no rows
            forces = layer(forces, (axis, -1 - end))
        count = forces.shape[axis]
        fields[k][along(axis, slice(-count, None) if end else slice(count))] += forces


def _add_uniform_strain(
    fields: list[Array], body: Body, strain: Array, without_voids: bool
) -> None:
    """Add −Sᵀ V W ε̄ and −V tr ε̄. In an enclosed body, the mean of q takes the net swelling."""
    region, dim = Region(body, {}, without_voids=without_voids), body.grid.dim
    stress = region.uniform_stress(strain)
    for k in {k for k, _ in stress}:
        fields[k] += axes_of(body, k)[k].gather(region.forces(stress, k), k)
    if dilation := np.trace(strain):
        taken = pressure_weights(body) if body.is_enclosed else 0
        swelling = np.full(body.grid.cells, dilation * (taken - 1))
        weigh(swelling, axes_of(body, dim))
        fields[-1] += swelling


def spread(body: Body, k: int, places: Array, forces: Array) -> Array:
    """Spread component k of point forces over its faces, so as to keep force and moment."""
    axes, density = axes_of(body, k), np.zeros(body.grid.shape(k))
    picks = [zip(*pick, strict=True) for pick in product(*map(_taps, axes, places.T))]
    faces, factors = zip(*picks, strict=True)
    shares = np.prod(factors, axis=1)
    if body.solid is not None:  # faces in a void take none, and the others the more
        solid = face_means(body.solid, k, body) > 0
        shares *= [solid[index] for index in faces]
        shares /= shares.sum(axis=0)
    for index, share in zip(faces, shares, strict=True):
        volume = np.prod([axis.dual_widths[i] for axis, i in zip(axes, index, strict=True)], axis=0)
        np.add.at(density, index, forces * share / volume)
    return density


def _taps(axis: Axis, x: Array) -> list[tuple[Any, Array]]:
    """Return the two faces or cells around each x, with shares that extrapolate to a wall."""
    whole = axis if axis.is_periodic else Axis(axis.nodes, axis.on_faces, ("free", "free"))
    lower, share = bracket(whole, x)
    pair = (lower, lower + 1) if axis.on_faces else whole.dof_index[[lower, lower + 1]]
    return list(zip(pair, (1 - share, share), strict=True))
