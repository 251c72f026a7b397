"""The stiffness for some mean strains with the same sides, from the energies of their solutions.

If strain i has the load bᵢ, and the iterate xᵢ with the residual rᵢ, then

    Cᵢⱼ = ε̄ᵢ W ε̄ⱼ − bᵢ·xⱼ − xᵢ·rⱼ

is symmetric, and is off by eᵢ·L eⱼ: the product of the two iterates' errors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsr_cli.mac.strain import uniform_energies
from bsr_cli.method.choice import Choice
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.iteration import Iteration
from bsr_cli.solution.solution import ConvergenceError
from bsr_cli.solver.diagnostics import describe_failure
from bsr_cli.solver.driver import Driver
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.stopping import patience, residual_rule
from bsr_cli.solver.voids import thin_part_warnings
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import Status

_ROUNDING = 2e-15  # of the terms that cancel in an energy
_FIRST_SHARE = 0.5  # of the tolerance, for a load's own energy; an eigenvalue mixes several
_FALL = 3  # of the residual, over which the change of the energy is measured
_MARGIN = 1.0


class EnergyRule:
    """The rule that stops once the energy's estimated `error` is under a goal.

    The goal is a function of the energy. Both are in the iteration's own units.
    """

    def __init__(
        self,
        iteration: Iteration,
        b: Array,
        at_zero: Callable[[Array], float],
        goal: Callable[[float], float],
        max_cycles: int,
    ) -> None:
        self._iteration, self._goal, self._max_cycles = iteration, goal, max_cycles
        system = iteration.system
        self._first = system.residual(x := system.zeros(), b)
        self._at_zero, self._energies = at_zero(x), list[float]()
        self.error = math.inf

    def __call__(self, residuals: list[float]) -> Status | None:
        work = self._iteration.work([self._first, self._iteration.residual()]).sum()
        self._energies.append(energy := self._at_zero - work)
        floor = _ROUNDING * (abs(self._at_zero) + abs(work))
        self.error = max(remaining(self._energies, residuals), floor)
        TRACE.append((energy, residuals[-1]))
        if self.error <= max(self._goal(abs(energy)), floor):
            return "converged"
        return residual_rule(
            residuals[1:] or residuals, 0, self._max_cycles - 1, patience(self._iteration)
        )


TRACE = []


def remaining(energies: list[float], residuals: list[float]) -> float:
    if not residuals[-1]:
        return 0.0
    earlier = [i for i, size in enumerate(residuals) if size >= _FALL * residuals[-1]]
    if not earlier or len(energies) < 4:
        return math.inf
    return _MARGIN * float(np.ptp(energies[earlier[-1] :]))


class Energies(NamedTuple):
    """The stiffness in the basis of the strains, without units, and how it was found."""

    matrix: Array
    error: float  # relative, of its worst eigenvalue
    cycles: list[int]  # for each strain
    description: str
    warnings: tuple[str, ...]


@dataclass
class _Solved:
    """An iterate, its residual over `scale`, and the estimated error of its energy."""

    x: Array
    residual: Array
    scale: float
    error: float
    is_at_rounding: bool


class StrainLoads:
    """Mean strains on one body, with the equations of each."""

    def __init__(
        self, equations: Sequence[Equations], tol: float, advance: Callable[[float], object]
    ) -> None:
        self._equations, self._tol, self._advance = equations, tol, advance
        self.body = body = equations[0].body
        strains = np.array([each.load.mean_strain for each in equations])
        swelling = np.array([each.mean_q for each in equations]) * math.sqrt(body.compliance)
        self._uniform = uniform_energies(body, strains) + np.outer(swelling, swelling)

    def solve(self, hierarchy: Hierarchy, choices: list[Choice], max_cycles: int) -> Energies:
        """Solve for each strain, and go on with those that an eigenvalue needs more exactly."""
        count, cells = len(self._equations), math.prod(self.body.grid.cells)
        matrix, cycles, solved = np.zeros((count, count)), [0] * count, dict[int, _Solved]()
        goals, system = dict.fromkeys(range(count), math.inf), hierarchy.system
        while goals:
            for i, most in goals.items():
                start = solved.pop(i).x if i in solved else system.zeros()
                driver = Driver(hierarchy, self._equations[i], start, choices=choices)
                solved[i], used = self._iterate(i, driver, most, max_cycles - cycles[i])
                cycles[i] += used
                for j, other in solved.items():
                    work = driver.scale * _dot(system.fields(driver.b), system.fields(other.x))
                    x = solved[i].x[: len(other.residual)]
                    work += other.scale * system.work(x, [other.residual])[0]
                    matrix[i, j] = matrix[j, i] = self._uniform[i, j] - work / cells
            error, needed = _worst_error(matrix, np.array([solved[i].error for i in range(count)]))
            goals = {
                i: _FIRST_SHARE * self._tol * needed[i]
                for i, each in solved.items()
                if error > self._tol
                and each.error > self._tol * needed[i]
                and not each.is_at_rounding
            }
        return Energies(
            matrix, error, cycles, driver.description(), self._warnings(hierarchy, solved, matrix)
        )

    def _iterate(self, i: int, driver: Driver, most: float, max_cycles: int) -> tuple[_Solved, int]:
        system, b = driver.system, driver.b
        unit = driver.scale**2 / math.prod(self.body.grid.cells)  # of the iteration's energies

        def at_zero(x: Array) -> float:  # an eliminated pressure is not zero there
            return float(
                self._uniform[i, i] / unit - _dot(system.fields(b)[-1:], system.fields(x)[-1:])
            )

        def goal(energy: float) -> float:
            return min(_FIRST_SHARE * self._tol * energy, most / unit)

        rule = EnergyRule(driver.iteration, b, at_zero, goal, max_cycles)
        history = driver.run(rule, lambda cycle, size: cycle and self._advance(size))
        if history.status != "converged":
            failure = describe_failure(
                self.body, driver.hierarchy.method, history, self._tol, None, 0
            )
            raise ConvergenceError(failure, driver.solution(history))
        x = driver.iteration.result()
        residual = system.residual(x, b)
        if driver.scale != 1:
            x *= driver.scale
        at_rounding = rule.error > goal(abs(rule._energies[-1]))
        return _Solved(x, residual, driver.scale, rule.error * unit, at_rounding), history.cycles

    def _warnings(
        self, hierarchy: Hierarchy, solved: dict[int, _Solved], matrix: Array
    ) -> tuple[str, ...]:
        body = self.body
        for i, each in solved.items() if body.thin and body.solid is not None else ():
            equations = self._equations[i]
            bent = equations.load.thin_strains(hierarchy.system.with_walls(each.x)[:-1]) ** 2
            rest = matrix[i, i] * math.prod(body.grid.cells) - bent.sum()
            if found := thin_part_warnings(bent, [rest], body, equations.units.grid):
                return found
        return ()


def _worst_error(matrix: Array, errors: Array) -> tuple[float, Array]:
    """Return a bound on the relative errors of the eigenvalues, from those of the diagonal.

    Also return for each load the error that would at most bring about a relative one of 1.
    """
    vectors = np.linalg.eigh(np.linalg.inv(matrix))[1]  # a huge bulk modulus would blur the others
    values, parts = np.abs(np.einsum("ia,ij,ja->a", vectors, matrix, vectors)), np.abs(vectors)
    worst = np.max((np.sqrt(errors) @ parts) ** 2 / values)
    # By Cauchy and Schwarz, (Σ pᵢ √δᵢ)² ≤ n Σ pᵢ² δᵢ.
    return float(worst), 1 / np.max(len(errors) ** 2 * parts**2 / values, axis=1)


def _dot(left: Sequence[Array], right: Sequence[Array]) -> float:
    axes = list(range(left[0].ndim))
    return sum(float(np.einsum(a, axes, b, axes, [])) for a, b in zip(left, right, strict=True))
