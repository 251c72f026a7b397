"""What a solve returns, and the strains and stresses that follow from it."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from bsr_cli.mac.axis import apply_along
from bsr_cli.mac.transfers import interpolation
from bsr_cli.model.arrays import Array
from bsr_cli.model.choices import AXES, COMPONENTS, Status
from bsr_cli.model.errors import InputError
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.report.archives import read_arrays, write_arrays
from bsr_cli.report.files import SOLUTION_ENDINGS, VTK_ENDINGS, check_ending
from bsr_cli.report.vtk import write_vtk
from bsr_cli.solver import stresses

_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The fields of a solve, indexed [i, j] or [i, j, k] along x, y, z, and how it ended.

    displacement: one array a component, on the faces across its axis, walls included.
    q: (λ + μ) div u in the cells, the unknown behind `p`.
    status: "converged", "diverged", "stagnated" or "max_cycles".
    residuals: ‖b − L x‖ / ‖b‖ at the start and after each cycle.
    """

    grid: Grid
    material: Material
    displacement: tuple[Array, ...] = field(repr=False)
    q: Array = field(repr=False)
    status: Status
    residuals: tuple[float, ...] = field(repr=False)

    @property
    def cycles(self) -> int:
        """The number of cycles run on the finest grid."""
        return len(self.residuals) - 1

    @cached_property
    def p(self) -> Array:
        """The paper's p = λ div u in the cells. At ν = 1/2, minus the mechanical pressure."""
        return (1 - self.material.compliance) * self.q

    def strain(self) -> Array:
        """The strain tensor at the cell centres, with shape (dim, dim, *cells)."""
        return stresses.strain(self.grid, self.displacement)

    def stress(self) -> Array:
        """σ = 2μ ε + p I, shaped like `strain()`. In 2D the stress out of the plane is `p`."""
        return stresses.stress(self.strain(), self.material.mu, self.p)

    def von_mises(self) -> Array:
        """The von Mises stress at the cell centres; plane strain in 2D."""
        return stresses.von_mises(self.strain(), self.material.mu)

    def save(self, path: str | PathLike[str]) -> None:
        """Write an archive (.npz), a VTK file (.vtr, .vtk) or a picture (.png, .pdf, .svg)."""
        path = Path(path)
        if path.suffix.lower() == ".npz":
            write_arrays(path, self._arrays())
            return
        check_ending(path, SOLUTION_ENDINGS)
        at_nodes = np.stack([self._at_nodes(k) for k in range(self.grid.dim)])
        if path.suffix.lower() in VTK_ENDINGS:
            write_vtk(path, self.grid, {"displacement": at_nodes}, self._cell_data())
        else:
            from bsr_cli.report.body import draw_body  # matplotlib is slow to import

            draw_body(path, self.grid, at_nodes, self.p, self.von_mises())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a solution that `save` wrote as .npz."""
        arrays = read_arrays(Path(path))
        complete = {"x", "y", "u", "v", "q", "mu", "lam", "status", "residuals"} <= arrays.keys()
        if not complete or not np.array_equal(arrays.get("format", 0), _FORMAT):
            raise InputError(f"{path} is not a bsr solution of format {_FORMAT}")
        grid = Grid(arrays[axis] for axis in AXES if axis in arrays)
        return cls(
            grid=grid,
            material=Material(arrays["mu"].item(), arrays["lam"].item()),
            displacement=tuple(arrays[name] for name in COMPONENTS[: grid.dim]),
            q=arrays["q"],
            status=arrays["status"].item(),
            residuals=tuple(arrays["residuals"].tolist()),
        )

    def _arrays(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            **dict(zip(AXES, self.grid.nodes, strict=False)),
            **dict(zip(COMPONENTS, self.displacement, strict=False)),
            "p": self.p,
            "q": self.q,
            "mu": self.material.mu,
            "lam": self.material.lam,
            "status": self.status,
            "residuals": self.residuals,
        }

    def _cell_data(self) -> dict[str, Array]:
        data = {
            "displacement": stresses.at_centres(self.displacement),
            "p": self.p,
            "von_mises": self.von_mises(),
        }
        for name, tensor in (("strain", self.strain()), ("stress", self.stress())):
            pairs = combinations_with_replacement(range(self.grid.dim), 2)
            data |= {f"{name}_{AXES[i]}{AXES[j]}": tensor[i, j] for i, j in pairs}
        data.setdefault("stress_zz", self.p)
        return data

    def _at_nodes(self, component: int) -> Array:
        values = self.displacement[component]
        for axis, (centres, nodes) in enumerate(
            zip(self.grid.centres, self.grid.nodes, strict=True)
        ):
            if axis != component:
                values = apply_along(interpolation(centres, nodes, order=2), values, axis)
        return values


class ConvergenceError(RuntimeError):
    """A solve that did not converge. `solution` is how far it came."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type[Self], tuple[str, Solution]]:
        return type(self), (str(self), self.solution)
