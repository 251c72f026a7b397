"""What `bsr homogenize` reports of an effective stiffness, as JSON's values and as text."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tabulate import tabulate

from bsr_cli.cli.terminal import count, percent, true_digits
from bsr_cli.config.problem import ProblemFile
from bsr_cli.solution.bounds import reuss_and_voigt
from bsr_cli.solution.stiffness import EffectiveStiffness
from bsr_cli.support.constants import AXES, VOIGT

_LEAST_ERROR = 1e-10  # relative; an estimate can be smaller than what rounding leaves in an entry
_ROUNDING = 1e-14  # of the largest entry, in a row that has no stiffness


def findings(cell: EffectiveStiffness, problem: ProblemFile) -> dict[str, Any]:
    grid, material = problem.grid, problem.material
    found: dict[str, Any] = {"boundary": cell.boundary, "cells": grid.cells, "size": grid.size}
    if grid.dim == 2:
        found["plane"] = "stress" if material.is_plane_stress else "strain"
    found["order"] = [AXES[k] + AXES[m] for k, m in VOIGT[grid.dim]]
    for name in ("stiffness", "compliance", "young", "shear", "poisson", "bulk", "error"):
        found[name] = _for_json(getattr(cell, name))
    for name, bound in zip(("reuss", "voigt"), reuss_and_voigt(grid, material), strict=True):
        found[name] = {key: _for_json(value) for key, value in bound._asdict().items()}
    if phases := problem.phases:
        shares = phases.shares(grid).items()
        found["phases"] = [{"name": name, "share": share} for name, share in shares]
    return found | {"cycles": cell.cycles}


def conditions(found: dict[str, Any]) -> str:
    """Return what a result holds for, such as "periodic conditions, plane strain"."""
    plane = f", plane {found['plane']}" if "plane" in found else ""
    return f"{found['boundary']} conditions{plane}"


def lines(found: dict[str, Any]) -> Iterator[str]:
    if "summary" in found:
        yield found["summary"] + "\n"
    yield f"{' × '.join(map(str, found['cells']))} cells, {conditions(found)}"
    yield (
        f"converged after {count(found['cycles'], 'cycle')}; "
        f"estimated relative error {found['error']:.0e}, not counting the error of the grid"
    )
    error = max(found["error"], _LEAST_ERROR)
    yield "stiffness, for engineering shear strains:"
    yield from _table(["", *found["order"]], _matrix_rows(found, error))
    if found["boundary"] == "mixed":
        yield "mixed conditions give the orthotropic entries only; the constants take the rest as 0"
    yield f"engineering constants{' within the plane' * ('plane' in found)}, and their bounds:"
    yield from _table(["", "effective", "Reuss", "Voigt"], _constant_rows(found, error))
    if "phases" in found:
        yield f"share of the box of {' × '.join(f'{length:.4g}' for length in found['size'])}:"
        shares = [[phase["name"], percent(phase["share"])] for phase in found["phases"]]
        yield from _table(["phase", "share"], shares)


def _for_json(values: ArrayLike) -> Any:
    """Return nested lists, with "inf" and "-inf" as for λ, and None for what is not defined."""
    if np.ndim(values):
        return [_for_json(each) for each in np.asarray(values)]
    number = float(np.asarray(values)) + 0  # which has no negative zero
    return number if math.isfinite(number) else None if math.isnan(number) else str(number)


def _matrix_rows(found: dict[str, Any], error: float) -> list[list[str]]:
    matrix, dim = np.array(found["stiffness"], float), len(found["cells"])
    # A relative error e in the energy of every strain leaves at most e √(Cᵢᵢ Cⱼⱼ) in Cᵢⱼ.
    largest = np.abs(matrix).max(where=np.isfinite(matrix), initial=0)
    roots = np.sqrt(np.clip(matrix.diagonal(), 0, largest))
    errors = np.maximum(error * np.outer(roots, roots), _ROUNDING * largest)

    def entry(i: int, j: int) -> str:
        is_unknown = found["boundary"] == "mixed" and i != j and max(i, j) >= dim
        return "." if is_unknown else _written(matrix[i, j], errors[i, j])

    order = list(enumerate(found["order"]))
    return [[name, *(entry(i, j) for j, _ in order)] for i, name in order]


def _constant_rows(found: dict[str, Any], error: float) -> Iterator[list[str]]:
    dim, young = len(found["cells"]), found["young"]

    def modulus(label: str, value: float | str, kind: str) -> list[str]:
        bounds = (_written(float(found[bound][kind]), 0) for bound in ("reuss", "voigt"))
        return [label, _written(float(value), error * float(value)), *bounds]

    for axis, value in zip(AXES, young, strict=False):
        yield modulus(f"Young's modulus {axis}", value, "young")
    for plane, value in zip(found["order"][dim:], found["shear"], strict=True):
        yield modulus(f"shear modulus {plane}", value, "shear")
    yield modulus("bulk modulus", found["bulk"], "bulk")
    for k, m in permutations(range(dim), 2):
        written = "undefined"
        if (ratio := found["poisson"][k][m]) is not None:  # −Sₖₘ/Sₖₖ, with the errors of both
            written = _written(ratio, error * (math.sqrt(young[k] / young[m]) + abs(ratio)))
        yield [f"Poisson ratio {AXES[k]}{AXES[m]}", written]


def _written(number: float, error: float) -> str:
    return true_digits(number, error) if math.isfinite(number) else str(number)


def _table(headers: Sequence[str], rows: Iterable[list[str]]) -> Iterator[str]:
    align = ["left", *["right"] * (len(headers) - 1)]
    table = tabulate(list(rows), headers, "plain", disable_numparse=True, colalign=align)
    return (f"  {line}" for line in table.splitlines())
