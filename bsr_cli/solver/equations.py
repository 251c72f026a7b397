"""One problem as the system without units, and the way back to physical fields."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.loads.forces import PointForces
from bsr_cli.loads.problem import Boundary, Problem
from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.load import Load, spread
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.mac.strain import WallValues
from bsr_cli.method.plan import Plan
from bsr_cli.model.vectors import Vector
from bsr_cli.solution.fields import BoundaryValues, affine
from bsr_cli.solution.solution import Solution
from bsr_cli.solver.estimator import Estimate
from bsr_cli.solver.norms import FieldNorms
from bsr_cli.solver.solvability import (
    ADVICE,
    Flux,
    require_equilibrium,
    require_traceless,
    unbalanced_pieces,
)
from bsr_cli.solver.units import Units
from bsr_cli.solver.voids import (
    on_the_solid,
    strain_energies,
    thin_part_warnings,
    void_stiffness_warnings,
)
from bsr_cli.support.arrays import Array, Mask, along, largest
from bsr_cli.support.constants import MEASURED_FIELDS
from bsr_cli.support.errors import InputError, collected_warnings, warn

_ABOVE_ERROR = 10  # times its error, from which a field is not just that


class Equations:
    """A problem without units, checked to have a solution.

    Where the sides fix the volume, the flux through them and the mean strain alone set the mean of
    q. That is huge near ν = 1/2, so it is kept out of the iteration and added at the end.
    """

    def __init__(self, units: Units, problem: Problem, balance_flux: bool = False) -> None:
        warn(*problem.warnings)  # first, since they may explain a refusal
        units.check_bulk_modulus(problem.sides)
        self.units, self.body = units, units.body(problem.sides)
        self.mean_q = self._removed_flux = 0.0
        self._flux: Flux | None = None
        self._pieces = units.piece_motions(problem.sides)
        if (floating := units.floating(problem.sides)) is not None:
            problem = on_the_solid(problem, self.body, units.grid, self._unheld(problem, floating))
        if self.body.is_enclosed and problem.walls:
            flux = Flux.of(problem, units)
            if balance_flux and flux.net:
                problem, self._removed_flux = flux.balanced(problem), flux.net
                if abs(flux.net) > flux.gross / 2:
                    warn(f"balance_flux took out {flux}, which leaves little")
            elif flux.is_significant and self.body.compliance == 0:
                warn(*flux.check_compatibility(problem, units))
            elif flux.is_significant:
                dilation = flux.net * units.length / math.prod(units.grid.size)
                self.mean_q, self._flux = dilation / self.body.compliance, flux
        self._problem, self.load = problem, self._load(problem)
        if self.body.is_enclosed and (strain := self.load.mean_strain) is not None:
            if self.body.compliance:
                self.mean_q += np.trace(strain) / self.body.compliance
            else:
                require_traceless(strain / units.length)

    @classmethod
    def sample(
        cls,
        units: Units,
        force: Vector | None,
        boundary: Boundary,
        point_forces: PointForces | None = None,
        balance_flux: bool = False,
        mean_strain: ArrayLike | None = None,
    ) -> Self:
        """Return the equations of loads in the form that a user gives them."""
        if not isinstance(balance_flux, (bool, np.bool_)):
            raise InputError(f"balance_flux must be True or False, not {balance_flux!r}")
        void = units.material.void
        problem = Problem.sample(units.grid, force, boundary, point_forces, void, mean_strain)
        return cls(units, problem, balance_flux)

    def _load(self, problem: Problem) -> Load:
        walls = {
            key: data.values if problem.sides.holds(*key) else data.values / self.units.pressure
            for key, data in problem.walls.items()
        }
        strain = None if problem.mean_strain is None else problem.mean_strain * self.units.length
        return Load(self.body, self._whole_force(problem), self.units.force, walls, strain)

    def _unheld(self, problem: Problem, floating: Mask) -> Mask:
        """Return the cells that no side holds, and those of pieces that their loads would move."""
        if not (self._pieces and problem.is_loaded):
            return floating
        with collected_warnings():  # they are given once all that is loose is known
            problem = on_the_solid(problem, self.body, self.units.grid, floating)
        return floating | unbalanced_pieces(self._pieces, self._load(problem), problem, self.units)

    def _whole_force(self, problem: Problem) -> list[Array]:
        grid, length, pairs = self.units.grid, self.units.length, problem.point_forces
        if not pairs.size:
            return problem.force
        places = (pairs[:, 0] - [x[0] for x in grid.nodes]) / length
        forces = zip(problem.force, pairs[:, 1].T / length**grid.dim, strict=True)
        return [f + spread(self.body, k, places, each) for k, (f, each) in enumerate(forces)]

    def write(self, fields: list[Array], without_voids: bool = False) -> None:
        """Fill zeroed fields with the right-hand side, for a q less `mean_q`."""
        self.load.write(fields, without_voids)
        if self._pieces and self._problem.is_loaded:
            self._pieces.balance(fields[:-1])
        elif len(self.body.rigid_motions) and self.body.solid is None:
            require_equilibrium(fields, self.body, self._problem, self.units)
        self.load.project_onto_range(fields)

    def balance(self, loads: Sequence[Array]) -> None:
        """Take out of loads on the faces, in place, what the sides do not hold."""
        if self._pieces:
            self._pieces.balance(loads)
        elif len(self.body.rigid_motions) and self.body.medium:
            RigidMotions(self.body, self.body.medium.shear).balance(loads)
        elif len(self.body.rigid_motions):
            RigidMotions(self.body).balance(loads)

    def norms(self, loads: Sequence[Array], scale: float) -> FieldNorms:
        """Return the norms for iterates whose right-hand side is `loads`, divided by `scale`."""
        max_coordinate = max(map(largest, self.units.grid.nodes)) / self.units.length
        return FieldNorms(
            self.load, scale, self.mean_q, max_coordinate, list(map(_peak, loads[:-1]))
        )

    def unknowns(self, solution: Solution) -> list[Array]:
        """Return the unknowns of the system from a solution's physical fields."""
        moved = solution._surface.fluctuation(solution.grid, solution.displacement)
        parts = [self.body.unknown_part(u, k) for k, u in enumerate(moved)]
        return [*parts, solution.q / self.units.pressure]

    def complete(self, fields: Sequence[Array]) -> BoundaryValues:
        """Turn fields with zero walls, in place, into the whole displacement and q."""
        self._add_lifting_and_mean(fields)
        surface = self._surface(fields)
        if surface.mean_strain is not None:
            for k, u in enumerate(fields[:-1]):
                u += affine(surface.mean_strain[k], self.units.grid.points(k))
        return surface

    def _add_lifting_and_mean(self, fields: Sequence[Array]) -> None:
        """Give fields with zero walls, in place, their wall values and their mean pressure."""
        *displacement, q = fields
        if self._pieces or len(self.body.rigid_motions):
            unknowns = [self.body.unknown_part(u, k) for k, u in enumerate(displacement)]
            (self._pieces or RigidMotions(self.body)).remove(unknowns)
            for k in self.body.sides.periodic:
                displacement[k][along(k, 0)] = displacement[k][along(k, -1)]
        for (wall, k), values in self.load.walls.items():
            if k == wall[0] and self.body.sides.holds(wall, k):
                displacement[k][along(*wall)] = values.squeeze(k)
        if self.body.is_enclosed:
            q += self.mean_q - mean_pressure(q, self.body)

    def physical(self, fields: Sequence[Array], estimate: Estimate | None) -> dict[str, Any]:
        """Return the parts of a `Solution` that have units. They take over the fields."""
        units, surface, (*displacement, q) = self.units, self.complete(fields), fields
        material = units.material
        if self.body.solid is not None:
            q *= self.body.solid
            if np.any(units.floating(self.body.sides)):
                material = replace(material, void=~self.body.solid).on(units.grid)
        q *= units.pressure
        error, errors = math.inf, {}
        if estimate:
            p_unit = largest(np.atleast_1d(material.compliance - 1)) * units.pressure
            physical = map(float, estimate.errors.max(axis=0) * [1, units.pressure, p_unit])
            error, errors = estimate.relative, dict(zip(MEASURED_FIELDS, physical, strict=True))
        return {
            "grid": units.grid,
            "material": material,
            "displacement": tuple(displacement),
            "q": q,
            "error": error,
            "absolute_errors": errors,
            "removed_flux": self._removed_flux,
            "_surface": surface,
        }

    def _surface(self, fields: Sequence[Array]) -> BoundaryValues:
        grid, sides = self.units.grid, self.body.sides
        held, shear, reactions = WallValues(), WallValues(), {}
        for wall, (force, stresses) in self.load.reactions(fields).items():
            reactions[wall] = self.units.total_force * force
            for k, stress in stresses.items():
                shear[wall, k] = self.units.pressure * stress
                for end in (0, -1):
                    if sides.end((k, end), wall[0]) == "even":  # a plane of symmetry has no shear
                        shear[wall, k][along(k, end)] = 0
            for k in (k for k in range(grid.dim) if sides.holds(wall, k)):
                held[wall, k] = np.zeros([1] * grid.dim)
                if data := self._problem.walls.get((wall, k)):
                    values = data.values if data.at_nodes is None else data.at_nodes
                    held[wall, k] = np.array(values)
        bending = None
        if thin := self.body.thin:  # σ̄ is the energy's derivative by ε̄
            work = (thin.uniform.T @ self.load.thin_strains(fields[:-1])).reshape(grid.dim, -1)
            bending = (work + work.T) / 2 * self.units.pressure / math.prod(grid.cells)
        strain = self._problem.mean_strain
        return BoundaryValues(held, shear, reactions, sides.periodic, strain, bending)

    def check_answer(self, solution: Solution, estimate: Estimate, plan: Plan) -> None:
        """Warn of a converged answer that may not be the one that was meant."""
        load, grid, displacement = self.load, self.units.grid, solution.displacement
        if self.body.solid is not None and not plan.aggregates:
            warn(*void_stiffness_warnings(displacement, load, grid))
        is_strained = np.all(estimate.sizes[0, :2] > _ABOVE_ERROR * estimate.errors[0, :2])
        if self.body.thin and is_strained:
            bent = load.thin_strains(solution._surface.fluctuation(grid, displacement))
            others = (float(each.sum()) for each in strain_energies(displacement, self.body))
            warn(*thin_part_warnings(bent**2, others, self.body, grid))
        warn(*self._pressure_warnings(estimate.sizes))

    def _pressure_warnings(self, sizes: Array) -> tuple[str, ...]:
        """Warn of a change of volume so small beside the other strains that it may be an error."""
        _, stress, variation = sizes[0]
        dilation = abs(self.mean_q) * self.body.compliance
        mean_p = self.mean_q * (1 if self.body.medium else 1 - self.body.compliance)
        if not self._flux or dilation >= stress / 4 or abs(mean_p) <= 5 * max(stress, variation):
            return ()
        return (
            f"the boundary displacement has {self._flux}, which lambda turns into a mean p of "
            f"{mean_p * self.units.pressure:.3g}, {abs(mean_p) / max(stress, variation):.2g} times "
            f"the other stresses; {ADVICE}",
        )


def _peak(values: Array) -> list[int]:
    """Return the index of the largest entry in the heaviest slab, the outer slabs aside."""
    inner = values[tuple(slice(1, -1) if n > 2 else slice(None) for n in values.shape)]
    slab = np.einsum("ij,ij->i" if inner.ndim == 2 else "ijk,ijk->i", inner, inner).argmax()
    within = np.unravel_index(np.abs(inner[slab]).argmax(), inner.shape[1:])
    return [int(i) + 1 for i in (slab, *within)]
