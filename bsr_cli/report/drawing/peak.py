"""Find the largest stress of a body, and where its picture can mark it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsr_cli.model.grid import Grid
from bsr_cli.report.drawing.slices import Slice
from bsr_cli.support.arrays import Array

Cell = tuple[int, ...]


class Peak(NamedTuple):
    """A peak has the largest stress that lies in the slices, its cell, and the lines of a title."""

    shown: float
    cell: Cell
    lines: list[str]


def find_peak(grid: Grid, stress: Array, planes: Sequence[Slice], least: float) -> Peak | None:
    """Return the peak of a stress that is zero in voids, or None if it is nowhere above `least`.

    All cells count, also those that a slice of a fine grid does not draw.
    """
    top = _largest(stress, {})
    if not least < stress[top] < math.inf:
        return None
    cell = max((_largest(stress, each.layer) for each in planes), key=lambda at: stress[at])
    shown = float(stress[cell])
    if math.isclose(shown, stress[top], rel_tol=1e-4):  # a symmetric body has several equal peaks
        return Peak(shown, cell, [f"○ peak {shown:.3g} at {_place(grid, cell)}"])
    lines = [f"peak {stress[top]:.3g} at {_place(grid, top)}, off the slices"]
    return Peak(shown, cell, lines + [f"○ largest in the slices: {shown:.3g}"] * (shown > 0))


def moved_centre(grid: Grid, at_nodes: Array, cell: Cell, scale: float) -> Array:
    """Return the centre of a cell in a body that is deformed `scale` times."""
    corners = at_nodes[(slice(None), *(slice(i, i + 2) for i in cell))].reshape(grid.dim, -1)
    centre = [x[i] for x, i in zip(grid.centres, cell, strict=True)]
    return np.asarray(centre + scale * corners.mean(axis=1))


def _largest(values: Array, layer: dict[int, int]) -> Cell:
    axes = range(values.ndim)
    part = values[tuple(slice(layer[a], layer[a] + 1) if a in layer else np.s_[:] for a in axes)]
    found = np.unravel_index(part.argmax(), part.shape)
    return tuple(layer.get(axis, int(i)) for axis, i in enumerate(found))


def _place(grid: Grid, cell: Cell) -> str:
    """Write the centre of a cell, with the digits that tell it from its neighbours."""
    ends = [x[i : i + 2] for x, i in zip(grid.nodes, cell, strict=True)]
    rounded = [round((a + b) / 2, -math.floor(math.log10((b - a) / 2))) + 0 for a, b in ends]
    return f"({', '.join(f'{x:.12g}' for x in rounded)})"
