"""Measure fields, and a solution's distance from an exact one, in the discrete L² norm."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.axis import volumes
from bsr_cli.mac.media import solid_shares
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.model.body import Body
from bsr_cli.solution.solution import Solution
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import COMPONENTS
from bsr_cli.support.errors import warn


def sampled(exact: Mapping[str, Callable[..., Array]], solution: Solution) -> dict[str, Array]:
    """Return the fields of an exact solution at the points where a solution has them."""
    names = [*COMPONENTS[: solution.grid.dim], "p"]
    points = {name: solution.grid.points(names.index(name)) for name in exact}
    return {name: exact[name](*np.broadcast_arrays(*points[name])) for name in exact}


def errors_against(exact: Mapping[str, Array], solution: Solution, body: Body) -> dict[str, float]:
    """Return the error of each field that is known, by its name: u, v, w or p.

    What the problem leaves open does not count: a rigid motion, or a constant pressure.
    """
    found = zip(
        [*COMPONENTS[: body.grid.dim], "p"], [*solution.displacement, solution.p], strict=True
    )
    weights, errors = _weights(body), {}
    for k, (name, values) in enumerate(found):
        if name in exact:  # in a void it need not be finite
            errors[name] = np.where(weights[k] > 0, body.unknown_part(values - exact[name], k), 0)
    if infinite := [name for name, error in errors.items() if not np.isfinite(error).all()]:
        warn(f"the exact {infinite[0]} is not finite everywhere in the body, so no error is given")
        return {}
    if "u" in errors and len(body.rigid_motions):
        RigidMotions(body, body.solid).remove([errors[name] for name in errors if name != "p"])
    if "p" in errors and body.is_enclosed and body.compliance == 0:
        errors["p"] -= mean_pressure(errors["p"], body)
    cell = math.prod(solution.grid.size) / math.prod(solution.grid.cells)
    fields = {name: -1 if name == "p" else COMPONENTS.index(name) for name in errors}
    return {
        name: math.sqrt(cell * np.sum(weights[k] * errors[name] ** 2)) for name, k in fields.items()
    }


def displacement_norm(displacement: Sequence[Array], body: Body) -> float:
    """Return the norm over the solid, once the open rigid motions are taken out in place."""
    if len(body.rigid_motions):
        RigidMotions(body, body.solid).remove(displacement)
    pairs = zip(_weights(body), displacement, strict=False)
    return math.sqrt(sum(np.sum(weights * u**2) for weights, u in pairs))


def _weights(body: Body) -> list[Array]:
    """Return the solid volume of each unknown, over that of a mean cell."""
    weights = [volumes(body, k) for k in range(body.grid.dim + 1)]
    if body.solid is None:
        return weights
    shares = enumerate([*solid_shares(body, body.solid), 1.0 * body.solid])
    return [weights[k] * body.unknown_part(share, k) for k, share in shares]
