"""Whether the loads on a body that its sides do not hold are in balance."""

import math
from itertools import combinations

import numpy as np

from bsr_cli.mac.axis import axes_of, outer
from bsr_cli.mac.load import areas
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body
from bsr_cli.model.errors import InputError
from bsr_cli.model.problem import Problem
from bsr_cli.solver.units import Units

_ROUNDING = 1e-14
_MOST_DOUBT = 0.1  # of a load, however rough it is


def require_equilibrium(fields: list[Array], body: Body, problem: Problem, units: Units) -> None:
    """Refuse a net force or moment in a right-hand side, unless sampling can explain it."""
    rigid, dim = RigidMotions(body), body.grid.dim
    moments, sizes = rigid.moments(fields[:dim]), np.abs(body.rigid_motions)
    rounding = _ROUNDING * sum(max(load.max(), -load.min()) * load.size for load in fields[:dim])
    missed = np.abs(rigid.work(moments)) - rounding
    if np.all(missed <= 0) or np.all(
        missed <= np.einsum("aki,ki->a", sizes, _sampling_errors(body, problem, units))
    ):
        return
    excess = rigid.unbalanced(moments)
    excess[:, 1:] -= np.outer(excess[:, 0], body.grid.size) / 2  # about the centre
    excess[np.abs(excess) < 1e-9 * np.abs(excess).max()] = 0
    excess *= units.force * math.prod(units.grid.size) / math.prod(units.grid.cells)
    turning = {(i, j): excess[j, 1 + i] - excess[i, 1 + j] for i, j in combinations(range(dim), 2)}
    moment = [turning[0, 1]] if dim == 2 else [turning[1, 2], -turning[0, 2], turning[0, 1]]
    raise InputError(
        f"the sides do not hold the body, and its loads do not balance: they leave a net force of "
        f"{_listed(excess[:, 0])} and a net moment of {_listed(units.length * np.array(moment))} "
        "about its centre; balance them, or hold a side",
        "boundary",
    )


def _listed(numbers: Array) -> str:
    text = ", ".join(f"{number + 0:.4g}" for number in numbers)
    return f"({text})" if len(numbers) > 1 else text


def _sampling_errors(body: Body, problem: Problem, units: Units) -> Array:
    """Bounds on the errors of Σ loadₖ (1, x, y, z), for each component k."""
    doubts = np.zeros((body.grid.dim, body.grid.dim + 1))

    def add(k: int, values: Array, weights: Array, errors: Array | None) -> None:
        """A sum is off by second differences. A moment is off by first ones, and by the rim's."""
        weights = np.broadcast_to(weights, values.shape)
        most = _MOST_DOUBT * float(np.sum(np.abs(values) * weights))
        total, lever = 0.0 if errors is None else float(np.sum(errors * weights)), 0.0
        for axis in (axis for axis, n in enumerate(values.shape) if n > 1):
            v, w = (np.moveaxis(array, axis, 0) for array in (values, weights))
            if errors is None:
                total += float(np.sum(np.abs(np.diff(v, 2, axis=0)) * w[1:-1])) / 4
            slopes = np.abs(np.diff(v, axis=0)) * w[1:]
            rim = np.abs(v[[0, -1]] * w[[0, -1]]).sum() if 1 in values.shape else 0
            lever += (slopes.sum() + 2 * rim) * max(widths.max() for widths in body.grid.widths)
        doubts[k] += min(total, most)
        doubts[k, 1:] += min(lever, most)

    for k, force in enumerate(problem.force):
        add(k, force / units.force, outer(axis.shares for axis in axes_of(body, k)), None)
    for (wall, k), data in problem.walls.items():
        if not body.sides.holds(wall, k):
            errors = None if data.errors is None else data.errors / units.pressure
            add(k, data.values / units.pressure, areas(body, wall, k), errors)
    return doubts
