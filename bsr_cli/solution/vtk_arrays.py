"""Name a solution's arrays in the cells of a VTK file, and say how each is computed."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from bsr_cli.model.body import Pair
from bsr_cli.model.material import Material
from bsr_cli.report.vtk import Field
from bsr_cli.solution.fields import Entries, von_mises
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import AXES

_PAIRS = list(combinations_with_replacement(range(3), 2))


def stress_arrays(entries: Entries, material: Material, p: Array) -> Iterator[tuple[str, Field]]:
    """Yield p, the stress and the strain. Only the strain's own entries are kept meanwhile."""
    # In the file's order, so that no array has to be transposed twice.
    strain = {pair: np.asfortranarray(values) for pair, values in entries}
    mu, p = np.asfortranarray(material.mu), np.asfortranarray(p)

    def strain_entry(pair: Pair) -> Any:
        return strain.get(pair, 0.0)

    def stress_entry(pair: Pair) -> Any:
        if material.is_plane_stress and pair == (2, 2):  # the sum would leave rounding errors
            return 0.0
        values = 2 * strain_entry(pair) * mu
        return values + p if pair[0] == pair[1] else values

    yield "p", _scalar(lambda: p)
    yield "von_mises", _scalar(lambda: von_mises(strain.items(), mu))
    for name, entry in (("stress", stress_entry), ("strain", strain_entry)):
        yield name, Field(9, partial(_tensor, entry))
        for i, j in _PAIRS:
            if (i, j) in strain or (name, i, j) == ("stress", 2, 2):
                yield f"{name}_{AXES[i]}{AXES[j]}", _scalar(partial(entry, (i, j)))


def material_arrays(material: Material) -> Iterator[tuple[str, Field]]:
    """Yield the constants of a material that varies. They are zero in a void."""
    if not material.is_uniform:
        solid = np.logical_not(material.void)
        yield "mu", _scalar(lambda: solid * material.mu)
        yield "nu", _scalar(lambda: solid * _poisson_ratio(material))
        yield "void", _scalar(lambda: material.void)


def _poisson_ratio(material: Material) -> Any:
    if material.is_plane_stress:
        return material.lam / (material.lam + 2 * material.mu)
    return (1 - material.compliance) / 2


def _scalar(compute: Callable[[], Any]) -> Field:
    return Field(1, lambda: [compute()])


def _tensor(entry: Callable[[Pair], Any]) -> list[Any]:
    upper = {pair: entry(pair) for pair in _PAIRS}
    return [upper[min(pair), max(pair)] for pair in product(range(3), repeat=2)]
