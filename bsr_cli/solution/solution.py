"""What a solve returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bsr_cli.loads.forces import points_in
from bsr_cli.mac.axis import average
from bsr_cli.method.method import Method
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import side_names
from bsr_cli.report.vtk import Field, write_vtk
from bsr_cli.solution import fields
from bsr_cli.solution.displacements import Displacement
from bsr_cli.solution.fields import BoundaryValues
from bsr_cli.solution.stored import read_solution, write_solution
from bsr_cli.solution.vtk_arrays import material_arrays, stress_arrays
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import Status
from bsr_cli.support.errors import InputError, one_of
from bsr_cli.support.files import SOLUTION_ENDINGS, VTK_ENDINGS, check_ending


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The fields of a solve, indexed [i, j] or [i, j, k] along x, y, z, and how it ended.

    material: with an array of each constant, if it varies. Strain and stress are zero in a void.
    displacement: one array a component, on the faces across its axis, walls included.
    q: (λ + μ) div u in the cells, the unknown behind `p`.
    status: "converged", "diverged", "stagnated" or "max_cycles".
    residuals: ‖b − L x‖ / ‖b‖ at the start and after each cycle.
    absolute_errors: estimates of the largest error that the iteration and rounding have left in
        "displacement", in the deviatoric "stress" and in "p". The grid's own error is not in them.
    error: the worst of those, relative to its field's size. For p that size is its variation.
        A field that is zero to rounding does not count. It is NaN for a file that lacks it.
    removed_flux: the net outflow that `balance_flux` took out of the boundary data.
    method: the method that ran, with all that bsr chose. Passing it to `solve` repeats the solve.
        It is None for a file that lacks it, as one of an own relaxation does.
    """

    grid: Grid
    material: Material
    displacement: tuple[Array, ...] = field(repr=False)
    q: Array = field(repr=False)
    status: Status
    residuals: tuple[float, ...] = field(repr=False)
    error: float = math.nan
    absolute_errors: dict[str, float] = field(default_factory=dict, repr=False)
    removed_flux: float = field(default=0.0, repr=False)
    method: Method | None = field(default=None, repr=False)
    _description: str = field(default="The method was not stored.", repr=False)
    _surface: BoundaryValues = field(default=BoundaryValues(), repr=False)
    _harmonic_edges: bool = field(default=False, repr=False)  # as in a file of format 2

    @property
    def cycles(self) -> int:
        """The number of cycles run on the finest grid."""
        return len(self.residuals) - 1

    @cached_property
    def p(self) -> Array:
        """The paper's p = λ div u in the cells. At ν = 1/2, minus the mechanical pressure.

        In plane stress it is λ* div u, which equals λ div u with the strain ε_zz counted in.
        """
        return (1 - self.material.compliance) * self.q

    def summary(self) -> str:
        """Return a few lines on the method, each choice and its reason, the levels and the end."""
        ending = f"{self.status}, at a relative residual of {self.residuals[-1]:.1e}"
        return f"{self._description}\niterations: {self.cycles}; {ending}"

    def strain(self) -> Array:
        """Return the strain tensor at the cell centres, with shape (dim, dim, *cells).

        In 2D, ε_zz is zero in plane strain, and −p/(2μ) in plane stress.
        """
        return fields.tensor(self._strain_entries(), self.grid)

    def stress(self) -> Array:
        """Return σ = 2μ ε + p I, shaped like `strain()`.

        In 2D, σ_zz is `p` in plane strain, and zero in plane stress.
        """
        return fields.to_stress(self.strain(), self.material.mu, self.p)

    def mean_stress(self) -> Array:
        """Return the mean of σ over the whole box, voids included, with shape (dim, dim).

        It is in balance with the reactions, and so counts the shear in the corners of voids and in
        the bending of thin parts, which `stress()` has no cell for.
        """
        grid, bending = self.grid, self._surface.bending
        box, mean = Body(grid, 0), np.zeros((grid.dim,) * 2)
        for (k, m), strain in self._strain_entries(with_corners=True):
            mean[k, m] = mean[m, k] = average(
                2 * self.material.mu * strain + (k == m) * self.p, box
            )
        return mean if bending is None else mean + bending

    def von_mises(self) -> Array:
        """Return the von Mises stress at the cell centres. In 2D it counts σ_zz too."""
        strain = chain(self._strain_entries(), self._strain_out_of_plane())
        return fields.von_mises(strain, self.material.mu)

    def principal_stresses(self) -> Array:
        """Return the eigenvalues of `stress()`, largest first, with shape (dim, *cells)."""
        return fields.principal(self.strain(), self.material.mu, self.p)

    def at(self, points: ArrayLike) -> Array:
        """Return the displacement at a point (x, y), or at an array of them, in the same shape.

        It is NaN in a void.
        """
        return self._interpolant().at_points(points_in(self.grid, points, "the points", "probes"))

    def reaction(self, side: str) -> Array:
        """Return the total force of a side, such as "left", on the body. It has one number an axis.

        In 2D it is for a unit depth.
        """
        walls = side_names(self.grid.dim)
        one_of("side", side, walls)
        if not self._surface.reactions:
            raise InputError("this solution was stored without its reactions; solve it again")
        return self._surface.reactions[walls[side]].copy()

    def save(self, path: str | PathLike[str]) -> None:
        """Write an archive (.npz), a VTK file (.vtr, .vtk) or a picture (.png, .pdf, .svg)."""
        path = Path(path)
        check_ending(path, SOLUTION_ENDINGS)
        if path.suffix.lower() == ".npz":
            write_solution(path, vars(self), self.p)
        elif path.suffix.lower() in VTK_ENDINGS:
            self._write_vtk(path)
        else:
            from bsr_cli.report.drawing.body import draw_body  # matplotlib is slow to import

            stress = self.von_mises()
            drawn = {"displacement": self._interpolant().at_nodes(), "stress": stress, "p": self.p}
            draw_body(path, self.grid, self.material, drawn, self.absolute_errors)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a solution that `save` wrote as .npz."""
        return cls(**read_solution(Path(path)))

    def _strain_entries(self, with_corners: bool = False) -> fields.Entries:
        parts = self.grid, self.material, self.displacement, self._surface
        return fields.strain_entries(*parts, self._harmonic_edges, with_corners)

    def _strain_out_of_plane(self) -> fields.Entries:
        if self.material.is_plane_stress:  # σ_zz = 2μ ε_zz + p = 0
            yield (2, 2), -self.p / (2 * self.material.mu)

    def _interpolant(self) -> Displacement:
        return Displacement(self.grid, self.material.void, self.displacement, self._surface)

    def _write_vtk(self, path: Path) -> None:
        moved = self._interpolant()
        in_cells = {"displacement": Field(3, moved.in_cells)}
        strain = chain(self._strain_entries(), self._strain_out_of_plane())
        in_cells.update(stress_arrays(strain, self.material, self.p))
        in_cells.update(material_arrays(self.material))
        write_vtk(path, self.grid, {"displacement": Field(3, moved.at_nodes)}, in_cells)


class ConvergenceError(RuntimeError):
    """A solve that did not converge. `solution` is how far it came."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type[Self], tuple[str, Solution]]:
        return type(self), (str(self), self.solution)
