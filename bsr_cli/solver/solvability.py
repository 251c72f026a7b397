"""Whether a problem has a solution: the flux into an enclosed body, and the loads on a free one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from bsr_cli.loads.problem import Problem, WallData
from bsr_cli.mac.axis import axes_of, outer
from bsr_cli.mac.load import Load
from bsr_cli.mac.pieces import PieceMotions
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.mac.strain import Region
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Wall, outward
from bsr_cli.solver.units import Units
from bsr_cli.solver.voids import not_held
from bsr_cli.support.arrays import Array, Mask, largest
from bsr_cli.support.errors import InputError

_ROUNDING = 1e-14
_FEW_DIGITS = 1e-6  # what data in single precision, or typed to seven digits, may miss
_MOST_SAMPLING_ERROR = 0.1  # of a load, however rough it is
ADVICE = "if the boundary data are meant to keep the volume, set balance_flux"


@dataclass(frozen=True)
class Flux:
    """The flux of the boundary displacement out of the box, in physical units."""

    net: float
    gross: float  # in and out, without their signs
    error_bound: float  # how far quadrature and rounding may have put `net` off
    typical: float  # of the largest boundary displacement, through the largest wall

    @classmethod
    def of(cls, problem: Problem, units: Units) -> Self:
        grid, net, gross, error_bound = units.grid, 0.0, 0.0, 0.0
        for wall, data in _normal_data(problem).items():
            areas = outer(np.ones(1) if k == wall[0] else w for k, w in enumerate(grid.widths))
            net += outward(wall) * float(np.sum(areas * data.values))
            gross += float(np.sum(areas * np.abs(data.values)))
            error_bound += 0 if data.errors is None else float(np.sum(areas * data.errors))
        most = max((largest(data.values) for data in problem.walls.values()), default=0)
        typical = most * math.prod(grid.size) / min(grid.size)
        return cls(net, gross, error_bound + _ROUNDING * typical, typical)

    @property
    def is_significant(self) -> bool:
        """Whether the net flux is more than an error of sampling, which λ would magnify."""
        return abs(self.net) > self.error_bound

    def __str__(self) -> str:
        return (
            f"a net flux {'out of' if self.net > 0 else 'into'} the box of {abs(self.net):.3g} "
            f"({100 * abs(self.net) / self.gross:.3g}% of all that crosses the walls)"
        )

    def balanced(self, problem: Problem) -> Problem:
        """Scale inflow and outflow against each other, so that a closed wall stays closed."""

        def scaled(values: Array, wall: Wall) -> Array:
            return values - outward(wall) * self.net / self.gross * np.abs(values)

        walls = dict(problem.walls)
        for wall, data in _normal_data(problem).items():
            at_nodes = None if data.at_nodes is None else scaled(data.at_nodes, wall)
            walls[wall, wall[0]] = WallData(scaled(data.values, wall), data.errors, at_nodes)
        return replace(problem, walls=walls)

    def check_compatibility(self, problem: Problem, units: Units) -> tuple[str, ...]:
        """Refuse a real flux through an incompressible body, or warn of one that is tiny."""
        # A boundary function that vanishes on the walls leaves rounding errors the force's size.
        by_force = max(map(largest, problem.force)) / units.force
        if abs(self.net) <= _ROUNDING * by_force * math.prod(units.grid.size) / units.length:
            return ()
        fault = (
            f"the boundary displacement has {self}, which an incompressible material cannot have"
        )
        if abs(self.net) > _FEW_DIGITS * self.typical:
            raise InputError(
                f"{fault}; balance inflow and outflow, or leave a side free; or, {ADVICE}",
                "boundary",
            )
        return (f"{fault}, so it was left out; {ADVICE}",)


def require_traceless(strain: Array) -> None:
    """Refuse a mean strain that would change the volume of an incompressible body."""
    if abs(trace := np.trace(strain)) > _FEW_DIGITS * largest(strain):
        raise InputError(
            f"mean_strain changes the volume by {100 * trace:.3g}%, which an incompressible "
            "material cannot do; make its diagonal sum to zero, or leave a side free",
            "mean_strain",
        )


def _normal_data(problem: Problem) -> dict[Wall, WallData]:
    return {wall: data for (wall, k), data in problem.walls.items() if k == wall[0]}


def require_equilibrium(fields: list[Array], body: Body, problem: Problem, units: Units) -> None:
    """Refuse a net force or moment in a right-hand side, unless sampling can explain it."""
    rigid, dim = RigidMotions(body), body.grid.dim
    moments, sizes = rigid.moments(fields[:dim]), np.abs(body.rigid_motions)
    rounding = _ROUNDING * sum(largest(load) * load.size for load in fields[:dim])
    missed = np.abs(rigid.work(moments)) - rounding
    if np.all(missed <= 0) or np.all(
        missed <= np.einsum("aki,ki->a", sizes, _sampling_errors(body, problem, units))
    ):
        return
    raise _unbalanced(rigid.unbalanced(moments), body, units)


def unbalanced_pieces(motions: PieceMotions, load: Load, problem: Problem, units: Units) -> Mask:
    """Return the cells of the pieces whose loads do not balance. The largest piece's must."""
    loads, body = load.applied(), load.body
    if not (gross := motions.moments(map(np.abs, loads))[:, :, 0].sum(axis=1)).any():
        return np.zeros(body.grid.cells, bool)
    moments, bounds = motions.moments(loads), _sampling_errors(body, problem, units)
    bounds += _ROUNDING * gross.sum()
    missed = motions.unbalanced_size(moments)
    is_loose = (
        np.abs(motions.work(moments)) > np.einsum("paki,ki->pa", np.abs(motions.basis), bounds)
    ).any(axis=1)
    is_loose |= missed > _MOST_SAMPLING_ERROR * gross
    if is_loose[largest_piece := motions.masses.argmax()] and len(body.rigid_motions):
        raise _unbalanced(motions.unbalanced(moments)[largest_piece], body, units)
    if is_loose[largest_piece]:
        cells = motions.cells_of(np.arange(len(is_loose)) == largest_piece)
        raise not_held(units.grid, np.unravel_index(cells.argmax(), cells.shape))
    return motions.cells_of(is_loose) if is_loose.any() else np.zeros(body.grid.cells, bool)


def _unbalanced(excess: Array, body: Body, units: Units) -> InputError:
    dim = body.grid.dim
    excess[:, 1:] -= np.outer(excess[:, 0], body.grid.size) / 2  # about the centre
    excess[np.abs(excess) < 1e-9 * np.abs(excess).max()] = 0
    excess *= units.total_force
    turning = {(i, j): excess[j, 1 + i] - excess[i, 1 + j] for i, j in combinations(range(dim), 2)}
    moment = [turning[0, 1]] if dim == 2 else [turning[1, 2], -turning[0, 2], turning[0, 1]]
    return InputError(
        f"the sides do not hold the body, and its loads do not balance: they leave a net force of "
        f"{_listed(excess[:, 0])} and a net moment of {_listed(units.length * np.array(moment))} "
        "about its centre; balance them, or hold a side",
        "boundary",
    )


def _listed(numbers: Array) -> str:
    text = ", ".join(f"{number + 0:.4g}" for number in numbers)
    return f"({text})" if len(numbers) > 1 else text


def _sampling_errors(body: Body, problem: Problem, units: Units) -> Array:
    """Return bounds on the errors of Σ loadₖ (1, x, y, z), for each component k."""
    dim, widths = body.grid.dim, body.grid.widths
    bounds = np.zeros((dim, dim + 1))

    def add(k: int, values: Array, weights: Array, sum_error: Callable[[Array], Array]) -> None:
        """Bound a sum's error by second differences, and a moment's by first ones too, times h."""
        size, total = float(np.sum(np.abs(values) * weights)), 0.0
        for axis in (axis for axis, n in enumerate(values.shape) if n > 1):
            v, w = (np.moveaxis(array, axis, -1) for array in (values, weights))
            bends, lever = (
                np.abs(np.diff(v, 2)) * w[..., 1:-1] / 4,
                axes_of(body, k)[axis].dual_widths,
            )
            slopes = np.abs(np.diff(v)) * w[..., 1:] / 4
            total += float(np.sum(sum_error(bends)))
            bounds[k, 1 + axis] += np.sum(slopes * lever[1:]) + np.sum(bends * lever[1:-1])
        bounds[k] += min(total, _MOST_SAMPLING_ERROR * size) + _FEW_DIGITS * size

    for k, force in enumerate(problem.force):
        add(
            k,
            force / units.force,
            outer(axis.relative_widths for axis in axes_of(body, k)),
            np.asarray,
        )
    for wall, k in body.sides.free & problem.walls.keys():
        data, weights = problem.walls[wall, k], Region(body, {}).weights(k, wall[0])
        values = data.values / units.pressure
        add(k, values, weights, _smooth_part if data.errors is None else np.zeros_like)
        if data.errors is not None:
            bounds[k] += np.sum(data.errors * weights) / units.pressure
        if k != wall[0]:  # in a corner, a shear acts half a cell inside its wall
            in_corners = np.abs(values * weights).take([0, -1], k).sum()
            bounds[k, 1 + wall[0]] += in_corners * widths[wall[0]][wall[1]] / 2
    return bounds + _FEW_DIGITS * np.abs(problem.point_forces[:, 1]).sum() / units.total_force


def _smooth_part(bends: Array) -> Array:
    """Keep the curvature of smooth data, which may be point values. A step is meant as it is."""
    return 2 * np.minimum(bends[..., 2:], bends[..., :-2]) if bends.shape[-1] > 2 else bends
