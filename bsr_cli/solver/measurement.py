"""The paper's measurements: how fast a method converges, what that costs, and the grid's error."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from bsr_cli.loads.manufactured import Manufactured, built_in_sides
from bsr_cli.loads.problem import Problem
from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.axis import average, volumes
from bsr_cli.mac.media import solid_shares
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.method.choice import default_method
from bsr_cli.method.method import Method
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import WINDOW, History, Iteration, follow, residual_rule
from bsr_cli.multigrid.level import System
from bsr_cli.multigrid.resources import MOST_STEPS, require_memory, steps_that_fit, vector_bytes
from bsr_cli.multigrid.work import Work
from bsr_cli.solution.solution import Solution
from bsr_cli.solver.equations import Equations, bring_into_range
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import Array, midpoints
from bsr_cli.support.constants import COMPONENTS
from bsr_cli.support.errors import InputError, collected_warnings, warn


def built_in_equations(grid: Grid, material: Material, sides: str = "fixed") -> Equations:
    """The manufactured load. Its solution is known for fixed sides only."""
    require_memory(vector_bytes(grid), grid)
    exact = Manufactured(grid, material)
    force = exact.force()
    if sides == "periodic":  # nothing holds a net force
        force = [f - average(midpoints(f, k), Body(grid, 0)) for k, f in enumerate(force)]
    boundary = exact.boundary() if sides == "fixed" else built_in_sides(sides, grid.dim)
    return Equations(Units(grid, material), Problem.sample(grid, force, boundary))


def discretisation_errors(solution: Solution) -> dict[str, float]:
    """The discrete L² error of each field of a solution of the manufactured problem."""
    grid = solution.grid
    exact = Manufactured(grid, solution.material)
    pairs = zip(
        [*solution.displacement, solution.p], [*exact.displacement(), exact.pressure()], strict=True
    )
    names = [*COMPONENTS[: grid.dim], "p"]
    return {names[k]: l2_norm(found - true, grid, k) for k, (found, true) in enumerate(pairs)}


def l2_norm(values: Array, grid: Grid, field: int) -> float:
    cell = math.prod(grid.size) / math.prod(grid.cells)
    return math.sqrt(
        cell * np.sum(volumes(Body(grid, 0), field) * grid.interior(values, field) ** 2)
    )


@dataclass(frozen=True)
class Protocol:
    """How to iterate. As in the paper, the residual alone ends it, relative to the first."""

    tol: float
    max_cycles: int
    start: Literal["random", "zero"] = "zero"
    seed: int = 0
    timed: bool = False
    errors: bool = False


@dataclass
class Measurement:
    """Each list has an entry for the start and for each cycle, if it was asked for."""

    equations: Equations
    grids: int
    history: History = field(init=False)
    fields: list[Array] = field(init=False)  # on all faces
    sweeps: float = field(init=False)  # on the Schur complement, in a mean step on the finest grid
    short_of_memory: int = 0  # the steps that GMRES kept, if it had to drop some for their size
    work: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)

    def solution(self) -> Solution:
        return self.equations.solution(self.fields, self.history)


def measure(equations: Equations, method: Method, protocol: Protocol) -> Measurement:
    with collected_warnings():  # the measured iteration gives its own
        exact = _converged_displacement(equations) if protocol.errors else None
        if protocol.timed:  # so that all is compiled and loaded
            _iterate(equations, method, Protocol(1e-300, 3, protocol.start), None)
    return _iterate(equations, method, protocol, exact)


def _iterate(
    equations: Equations, method: Method, protocol: Protocol, exact: list[Array] | None
) -> Measurement:
    began, fitting = time.perf_counter(), MOST_STEPS
    if equations.body.medium and method.krylov == "fgmres" and not method.krylov_steps:
        fitting = steps_that_fit(equations.body.grid, Plan.of(method, equations.body.grid))
        method = replace(method, krylov_steps=fitting)
    hierarchy = Hierarchy(equations.body, method)
    spent, system = time.perf_counter() - began, hierarchy.system
    b, scale = system.zeros(), 1.0
    equations.write(system.fields(b))
    if protocol.start == "random":
        iteration = Iteration(hierarchy, b, _random_start(system, protocol.seed))
    else:
        scale, _ = bring_into_range(b)
        iteration = Iteration(hierarchy, b)
    found, work = Measurement(equations, len(hierarchy.levels)), Work(hierarchy)

    def record(cycle: int, _: float) -> None:
        nonlocal began, spent
        spent += time.perf_counter() - began
        found.work.append(work.after(cycle))
        if protocol.timed:
            found.seconds.append(spent)
        if exact:
            pairs = zip(system.fields(iteration.result()), exact, strict=False)
            found.errors.append(_size([scale * u - right for u, right in pairs], system.body))
        began = time.perf_counter()

    # Between stiff bodies, GMRES may gain nothing for many steps and then go on.
    window = WINDOW * (4 if system.body.medium else 1)
    rule = partial(residual_rule, tol=protocol.tol, max_cycles=protocol.max_cycles, window=window)
    with np.errstate(all="ignore"):
        began = time.perf_counter()
        found.history = follow(iteration.norms(), rule, progress=record)
        x = iteration.result()
        found.fields = system.with_walls(x if scale == 1 else scale * x)
    if found.history.status == "converged" and (equations.mean_q or system.body.solid is not None):
        norms = equations.norms(system.fields(b), 1)
        sizes, _ = norms.sizes_and_noise(norms.read(found.fields))
        equations.complete(found.fields)
        try:
            equations.check_answer(found.fields[:-1], sizes)
        except InputError as error:  # the rate is still what was measured
            warn(str(error))
    found.errors = [error / (found.errors[0] or 1) for error in found.errors]
    found.short_of_memory = fitting * (fitting < min(MOST_STEPS, found.history.cycles))
    found.sweeps = work.mean_sweeps(found.history.cycles)
    return found


def _converged_displacement(equations: Equations) -> list[Array]:
    """As far as rounding lets the default method get."""
    body = equations.body
    found = _iterate(equations, default_method(body), Protocol(1e-15, 300), None)
    if not found.history.residuals[-1] < 1e-6:
        raise InputError("the default method finds no solution to measure errors by; remove errors")
    return [body.unknown_part(u, k) for k, u in enumerate(found.fields[:-1])]


def _size(displacement: list[Array], body: Body) -> float:
    """In the L² norm over the solid, without the rigid motions that the sides leave open."""
    if len(body.rigid_motions):
        RigidMotions(body, body.solid).remove(displacement)
    weights = [volumes(body, k) for k in range(body.grid.dim)]
    for k, share in enumerate([] if body.solid is None else solid_shares(body, body.solid)):
        weights[k] = weights[k] * body.unknown_part(share, k)
    return math.sqrt(sum(np.sum(w * u**2) for w, u in zip(weights, displacement, strict=True)))


def asymptotic_factor(body: Body, method: Method, *, seed: int) -> float:
    """The spectral radius of a cycle by power iteration: no load, and a rescaled error."""
    # Without walls no mode stands apart from the others, and the iteration settles slowly.
    cycles = 400 if len(body.sides.periodic) == body.grid.dim else 100
    hierarchy = Hierarchy(body, method)
    system, factors = hierarchy.system, []
    x, b = _random_start(system, seed), system.zeros()
    with np.errstate(all="ignore"):
        for _ in range(cycles):
            x = _without_null_space(x, system)
            if body.medium:
                before = hierarchy.residual_norm(x, b)
                x = x + hierarchy.precondition(system.residual(x, b))
                after = hierarchy.residual_norm(x, b)
            else:
                end = hierarchy.cycle(start := hierarchy.measure(x, b), b)
                x, before, after = np.asarray(end.x), start.residual_norm, end.residual_norm
            if not 0 < after < math.inf:
                return after
            factors.append(after / before)
            x = x / after
    return float(np.exp(np.mean(np.log(factors[cycles // 2 :]))))


def _without_null_space(x: Array, system: System) -> Array:
    """What has no residual never decays, and would in time drown the rest."""
    body, fields = system.body, system.fields(x)
    if len(body.rigid_motions):
        RigidMotions(body, body.solid).remove(fields[:-1])
    if body.is_enclosed and body.compliance < 1e-9:
        fields[-1] -= mean_pressure(fields[-1], body)
    return system.iterate_from(fields)


def _random_start(system: System, seed: int) -> Array:
    generator = np.random.default_rng(seed)
    return system.iterate_from([generator.random(shape) for shape in system.body.shapes])
