"""The paper's measurements: how fast a method converges, and what that costs."""

import math
import time
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bsr_cli.loads.manufactured import Manufactured, built_in_sides
from bsr_cli.mac.assembly import mean_pressure
from bsr_cli.mac.axis import average
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.method.method import Method, default_method
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.multigrid.level import System
from bsr_cli.multigrid.resources import MOST_KRYLOV_STEPS, require_memory, vector_bytes
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.multigrid.work import mean_sweeps, work_of
from bsr_cli.solution.solution import Solution
from bsr_cli.solver.accuracy import displacement_norm
from bsr_cli.solver.driver import Driver
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.estimator import Estimate
from bsr_cli.solver.starts import random_start
from bsr_cli.solver.stopping import History, patience, residual_rule
from bsr_cli.solver.units import Units
from bsr_cli.support.arrays import Array, midpoints
from bsr_cli.support.constants import COMPONENTS, Status
from bsr_cli.support.errors import InputError, collected_warnings, warn


def built_in_equations(grid: Grid, material: Material, sides: str = "fixed") -> Equations:
    """Return the manufactured problem, whose solution is known for fixed sides only."""
    require_memory(vector_bytes(grid), grid)
    exact = Manufactured(grid, material)
    force = exact.force()
    if sides == "periodic":  # nothing holds a net force
        force = [f - average(midpoints(f, k), Body(grid, 0)) for k, f in enumerate(force)]
    boundary = exact.boundary() if sides == "fixed" else built_in_sides(sides, grid.dim)
    return Equations.sample(Units(grid, material), force, boundary)


def manufactured_fields(grid: Grid, material: Material) -> dict[str, Array]:
    """Return the exact solution of the built-in problem, by the names of its fields."""
    exact = Manufactured(grid, material)
    return dict(zip(COMPONENTS, exact.displacement(), strict=False)) | {"p": exact.pressure()}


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
    """What an iteration came to. A list that was asked for has the start and every cycle."""

    grids: int
    history: History = field(init=False)
    solution: Solution = field(init=False)
    sweeps: float = field(init=False)  # on the Schur complement, in a mean step on the finest grid
    work: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)


def measure(equations: Equations, method: Method, protocol: Protocol) -> Measurement:
    with collected_warnings():  # the measured iteration gives its own
        exact = _converged_solution(equations) if protocol.errors else None
        if protocol.timed:  # so that all is compiled and loaded
            _iterate(equations, method, Protocol(1e-300, 3, protocol.start), None)
    return _iterate(equations, method, protocol, exact)


def _iterate(
    equations: Equations, method: Method, protocol: Protocol, exact: Solution | None
) -> Measurement:
    began, body = time.perf_counter(), equations.body
    hierarchy = build_hierarchy(body, method)
    spent, generator = time.perf_counter() - began, np.random.default_rng(protocol.seed)
    driver = Driver(hierarchy, equations, generator if protocol.start == "random" else "zero")
    found = Measurement(len(hierarchy.describe_levels()))
    work = work_of(hierarchy)

    def record(cycle: int, _: float) -> None:
        nonlocal began, spent
        spent += time.perf_counter() - began
        if work:
            found.work.append(work(cycle))
        if protocol.timed:
            found.seconds.append(spent)
        if exact:
            fields = driver.system.fields(driver.iteration.result())
            pairs = zip(fields[:-1], equations.unknowns(exact), strict=False)
            found.errors.append(
                displacement_norm([driver.scale * u - right for u, right in pairs], body)
            )
        began = time.perf_counter()

    def rule(residuals: list[float]) -> Status | None:
        return residual_rule(
            residuals, protocol.tol, protocol.max_cycles, patience(driver.iteration)
        )

    began = time.perf_counter()
    found.history = history = driver.run(rule, record)
    converged = history.status == "converged"
    sizes = driver.norms.sizes_and_roundoff(driver.sample()) if converged else None
    found.solution, found.sweeps = driver.solution(history), mean_sweeps(hierarchy, history.cycles)
    if sizes:
        errors = sizes[1] + history.residuals[-1] * sizes[0]
        estimate = Estimate(sizes[0], errors, sizes[1])
        equations.check_answer(found.solution, estimate, hierarchy.plan)
    steps = driver.method.krylov_steps
    if steps and not method.krylov_steps and steps < min(MOST_KRYLOV_STEPS, history.cycles):
        warn(
            f"the memory let GMRES keep only {steps} steps, so another machine may need fewer "
            "cycles; set krylov_steps"
        )
    found.errors = [error / (found.errors[0] or 1) for error in found.errors]
    return found


def _converged_solution(equations: Equations) -> Solution:
    """Solve as far as rounding lets the default method get."""
    found = _iterate(equations, default_method(equations.body), Protocol(1e-15, 300), None)
    if not found.history.residuals[-1] < 1e-6:
        raise InputError("the default method finds no solution to measure errors by; remove errors")
    return found.solution


def asymptotic_factor(body: Body, method: Method, *, seed: int) -> float:
    """Return the spectral radius of a cycle, by power iteration on the error."""
    # Without walls no mode stands apart from the others, and the iteration settles slowly.
    cycles = 400 if len(body.sides.periodic) == body.grid.dim else 100
    hierarchy = build_hierarchy(body, method)
    system, factors = hierarchy.system, []
    x, b = random_start(system, np.random.default_rng(seed)), system.zeros()
    rigid = RigidMotions(body, body.solid) if len(body.rigid_motions) else None
    with np.errstate(all="ignore"):
        for _ in range(cycles):
            x = _without_null_space(x, system, rigid)
            before = system.norm(residual := system.residual(x, b))
            x = x + hierarchy.precondition(residual)
            after = hierarchy.residual_norm(x, b)
            if not 0 < after < math.inf:
                return after
            factors.append(after / before)
            x = x / after
    return float(np.exp(np.mean(np.log(factors[cycles // 2 :]))))


def _without_null_space(x: Array, system: System, rigid: RigidMotions | None) -> Array:
    """Remove the null space, which never decays and would in time hide the rest."""
    body, fields = system.body, system.fields(x)
    if rigid is not None:
        rigid.remove(fields[:-1])
    if body.is_enclosed and body.compliance < 1e-9:
        fields[-1] -= mean_pressure(fields[-1], body)
    return system.pack(fields)
