"""The stiffness for some mean strains with the same sides, from the energies of their solutions.

If strain i has the load bᵢ, and the iterate xᵢ with the residual rᵢ, then

    Cᵢⱼ = ε̄ᵢ W ε̄ⱼ − bᵢ·xⱼ − xᵢ·rⱼ

is symmetric, and is off by eᵢ·L eⱼ: the product of the two iterates' errors.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bsr_cli.mac.strain import uniform_energies
from bsr_cli.method.choice import Choice
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.level import System
from bsr_cli.solution.solution import ConvergenceError
from bsr_cli.solver.diagnostics import describe_failure
from bsr_cli.solver.driver import Driver
from bsr_cli.solver.equations import Equations
from bsr_cli.solver.stopping import EnergyRule
from bsr_cli.solver.voids import thin_part_warnings
from bsr_cli.support.arrays import Array

_SHARE = 0.5  # of the tolerance, that a load aims at; an eigenvalue may have the errors of several


class Energies(NamedTuple):
    """The stiffness in the basis of the strains, without units, and how it was found."""

    matrix: Array
    error: float  # relative, of its worst eigenvalue
    cycles: list[int]  # for each strain
    description: str
    warnings: tuple[str, ...]


class _Iterate(NamedTuple):
    x: Array
    residual: Array  # over `scale`
    scale: float
    error: float  # of its own energy
    is_at_rounding: bool
    cycles: int


class StrainLoads:
    """The equations of some mean strains on one body. `advance` hears each cycle's residual."""

    def __init__(
        self, equations: Sequence[Equations], tol: float, advance: Callable[[float], object]
    ) -> None:
        self._equations, self._tol, self._advance = equations, tol, advance
        self.body = body = equations[0].body
        self._cells = math.prod(body.grid.cells)
        strains = np.array([each.load.mean_strain for each in equations])
        by_mean_q = np.array([each.mean_q for each in equations]) * math.sqrt(body.compliance)
        self._uniform = uniform_energies(body, strains) + np.outer(by_mean_q, by_mean_q)

    def solve(self, hierarchy: Hierarchy, choices: list[Choice], max_cycles: int) -> Energies:
        """Solve for each strain, and go on with those that an eigenvalue needs more exactly."""
        count, system = len(self._equations), hierarchy.system
        matrix, cycles, found = np.zeros((count, count)), [0] * count, dict[int, _Iterate]()
        goals = dict.fromkeys(range(count), math.inf)
        while goals:
            for i, goal in goals.items():
                start = found[i].x if i in found else system.zeros()
                driver = Driver(hierarchy, self._equations[i], start, choices=choices)
                found[i] = own = self._iterate(i, driver, goal, max_cycles - cycles[i])
                cycles[i] += own.cycles
                for j, other in found.items():
                    work = own.scale * _dot(system, driver.b, other.x)
                    work += other.scale * system.work(own.x, [other.residual])[0]
                    matrix[i, j] = matrix[j, i] = self._uniform[i, j] - work / self._cells
            shares = _shares_of_error(matrix, np.array([each.error for each in found.values()]))
            error = float(shares.sum() ** 2)
            goals = {
                i: _SHARE * self._tol / error * each.error
                for i, each in found.items()
                if min(error, (count * shares[i]) ** 2) > self._tol and not each.is_at_rounding
            }
        warnings = self._thin_part_warnings(system, found, matrix)
        return Energies(matrix, error, cycles, driver.description(), warnings)

    def _iterate(self, i: int, driver: Driver, goal: float, max_cycles: int) -> _Iterate:
        system, b, scale = driver.system, driver.b, driver.scale
        unit = scale**2 / self._cells  # of the iteration's energies
        first = system.residual(zero := system.zeros(), b)  # this finds an eliminated pressure
        at_zero = self._uniform[i, i] / unit - _dot(system, b, zero, slice(-1, None))
        del zero
        tolerances = _SHARE * self._tol, goal / unit
        rule = EnergyRule(driver.iteration, first, at_zero, tolerances, max_cycles)
        history = driver.run(rule, lambda cycle, size: cycle and self._advance(size))
        if history.status != "converged":
            failure = describe_failure(self.body, driver.method, history, self._tol, None, 0)
            raise ConvergenceError(failure, driver.solution(history))
        x, residual = driver.iteration.result_and_residual()
        if scale != 1:
            x *= scale
        return _Iterate(x, residual, scale, rule.error * unit, rule.is_at_rounding, history.cycles)

    def _thin_part_warnings(
        self, system: System, found: dict[int, _Iterate], matrix: Array
    ) -> tuple[str, ...]:
        body = self.body
        for i, equations in enumerate(self._equations if body.thin else ()):
            bent = equations.load.thin_strains(system.with_walls(found[i].x)[:-1]) ** 2
            rest = matrix[i, i] * self._cells - bent.sum()
            if warnings := thin_part_warnings(bent, [rest], body, equations.units.grid):
                return warnings
        return ()


def _shares_of_error(matrix: Array, errors: Array) -> Array:
    """Return the terms sᵢ of the bound (Σ sᵢ)² on the relative error of the worst eigenvalue.

    By Cauchy and Schwarz, an entry's error is at most the geometric mean of two diagonal ones.
    """
    vectors = np.linalg.eigh(np.linalg.pinv(matrix, 0))[1]  # a huge eigenvalue would blur the rest
    values = np.abs(np.einsum("ia,ij,ja->a", vectors, matrix, vectors))
    shares = np.abs(vectors) * np.sqrt(errors[:, None] / np.maximum(values, 1e-300))
    return np.asarray(shares[:, shares.sum(axis=0).argmax()])


def _dot(system: System, b: Array, x: Array, some: slice = slice(None)) -> float:
    """Return b·x over some fields. Short sums of rows leave less rounding than one long one."""
    pairs = zip(system.fields(b)[some], system.fields(x)[some], strict=True)
    return math.fsum(np.einsum("...i,...i", *pair).sum() for pair in pairs)
