"""The effective stiffness of a box of material: its loads, and the sides that each has."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any, get_args

import numpy as np
from scipy.linalg import block_diag

from bsr_cli.loads.problem import Problem
from bsr_cli.method.method import Method
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides, all_walls
from bsr_cli.multigrid.resources import require_memory, vector_bytes
from bsr_cli.solution.stiffness import EffectiveStiffness
from bsr_cli.solver.connectivity import (
    carried_stresses,
    complement,
    mismatch_warnings,
    orthonormal,
    tensors,
    unconnected_warnings,
)
from bsr_cli.solver.driver import Progress
from bsr_cli.solver.energies import Energies, StrainLoads
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.hierarchies import Hierarchies, keys_of
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import (
    DEFAULT_MAX_CYCLES,
    DEFAULT_STIFFNESS_TOL,
    VOIGT,
    CellBoundary,
)
from bsr_cli.support.errors import (
    InputError,
    check_stiffness_tol,
    collected_warnings,
    of_type,
    one_of,
    warn,
    whole_number,
)

# The normal strains, of which only the first changes the volume. Near ν = 1/2 its stiffness dwarfs
# the others', which could not be found as differences.
_NORMAL_STRAINS = {2: [[1, 1], [1, -1]], 3: [[1, 1, 1], [1, -1, 0], [1, 1, -2]]}


def homogenize(
    grid: Grid,
    material: Material,
    boundary: CellBoundary = "periodic",
    tol: float = DEFAULT_STIFFNESS_TOL,
    *,
    method: Method | None = None,
    max_cycles: int = DEFAULT_MAX_CYCLES,
    progress: Progress | None = None,
) -> EffectiveStiffness:
    """Return the effective stiffness of a material on a grid.

        holes = Material.from_young(1, 0.3, void=lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.3)
        homogenize(Grid.uniform((128, 128)), holes).young

    boundary: "periodic" for a cell that repeats. "mixed" for an image whose opposite faces do not
        match; it gives the orthotropic entries only. "displacement" gives every side that of the
        mean strain, and is the stiffest.
    tol: the relative error that the iteration may leave in any eigenvalue of the stiffness.
    method: by default the best known for this body. The result's `summary()` says which, and why.
    max_cycles: the most cycles to run for one load before giving up.
    progress: called with the number of cycles so far, and the present load's relative residual.

    It raises `InputError` for bad input, and `ConvergenceError` unless every load has converged.
    It gives an `AccuracyWarning` where the answer may not be the one that was meant.
    """
    of_type("grid", grid, Grid)
    of_type("material", material, Material)
    given = keys_of(method, grid)
    return homogenize_with_keys(grid, material, given, boundary, tol, max_cycles, progress)


def homogenize_with_keys(
    grid: Grid,
    material: Material,
    given: Mapping[str, Any],
    boundary: CellBoundary,
    tol: float,
    max_cycles: int,
    progress: Progress | None = None,
) -> EffectiveStiffness:
    """Homogenize with these keys of a method as given, and choose the others."""
    _check(boundary, tol, max_cycles, progress)
    size, counter = len(VOIGT[grid.dim]), count(1)
    require_memory(vector_bytes(grid, kept=grid.dim if boundary == "mixed" else size), grid)
    units, hierarchies = Units(grid, material), Hierarchies(given)
    if boundary == "periodic" and units.material.void is not False:
        warn(*mismatch_warnings(~units.material.void))
    loads, unresisted, found = list[Array](), list[Array](), list[Energies]()

    def advance(residual: float) -> None:
        if progress:
            progress(next(counter), residual)

    with collected_warnings() as repeated:
        for sides, strains in _sides_and_strains(boundary, grid.dim):
            resisted, free = _resisted(units, sides, strains)
            loads.append(resisted)
            unresisted.append(free)
            if resisted.size:
                group = StrainLoads(_equations(units, sides, resisted), tol, advance)
                found.append(hierarchies.run(group.solve, group.body, max_cycles))
    error, cycles = max((e.error for e in found), default=0), [n for e in found for n in e.cycles]
    warn(*dict.fromkeys(repeated), *unconnected_warnings(complement(np.hstack(unresisted))))
    warn(*[message for each in found for message in each.warnings][:1])
    if error > tol:
        warn(
            f"rounding leaves a relative error of about {error:.0e} in the softest response; "
            "raise tol, or if the contrast is huge, make the stiffest phase softer"
        )
    energies = block_diag(np.zeros((0, 0)), *(each.matrix for each in found))
    iterations = f"iterations for each load: {', '.join(map(str, cycles)) or 'none is needed'}"
    return EffectiveStiffness(
        boundary=boundary,
        error=error,
        cycles=sum(cycles),
        _loads=np.hstack(loads),
        _unresisted=np.hstack(unresisted),
        _energies=units.pressure * units.length * energies,
        _description="\n".join([*(each.description for each in found[:1]), iterations]),
    )


def _check(boundary: str, tol: float, max_cycles: int, progress: Progress | None) -> None:
    one_of("boundary", boundary, get_args(CellBoundary))
    check_stiffness_tol(tol)
    whole_number("max_cycles", max_cycles, 0)
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of a cycle and its residual", "progress")


def _sides_and_strains(boundary: CellBoundary, dim: int) -> Iterator[tuple[Sides, Array]]:
    """Yield the sides of the displacement less ε̄ x, with the strains ε̄ as orthonormal columns."""
    shears = len(VOIGT[dim]) - dim
    strains = orthonormal(block_diag(_NORMAL_STRAINS[dim], np.eye(shears)), dim + shears)
    if boundary != "mixed":
        yield Sides(periodic=frozenset(range(dim * (boundary == "periodic")))), strains
        return

    def mirrors(odd: tuple[int, ...]) -> Sides:
        """The walls across the `odd` axes are planes of antisymmetry, and the others slip."""
        pairs = ((wall, k) for wall in all_walls(dim) for k in range(dim))
        return Sides(frozenset((w, k) for w, k in pairs if (k == w[0]) == (w[0] in odd)))

    yield mirrors(()), strains[:, :dim]
    for column, pair in enumerate(VOIGT[dim][dim:], dim):
        yield mirrors(pair), strains[:, [column]]


def _resisted(units: Units, sides: Sides, strains: Array) -> tuple[Array, Array]:
    """Return bases of those of some strains that need a solve, and of those that meet nothing."""
    material = units.material
    if material.void is False:
        keeps_volume = not sides.open_walls and not np.any(material.compliance)
        return strains[:, int(keeps_volume) :], strains[:, :0]
    carried = carried_stresses(~material.void, Body(units.grid, 0, sides))
    parts = strains.T @ carried @ carried.T  # in this order, again only the first has a trace
    return orthonormal(parts, len(strains)), orthonormal(strains.T - parts, len(strains))


def _equations(units: Units, sides: Sides, strains: Array) -> list[Equations]:
    unloaded = replace(Problem.sample(units.grid, None, None), sides=sides)
    problems = (replace(unloaded, mean_strain=each / units.length) for each in tensors(strains))
    return [Equations(units, problem) for problem in problems]
