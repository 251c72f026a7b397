"""Read the `phases` of a map, and find the phase of each of its labels."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.config.pixels import colour_label, label_name
from bsr_cli.config.scalars import number
from bsr_cli.config.tree import Node
from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Array, blocks


@dataclass(frozen=True)
class PhaseMap:
    names: tuple[str, ...]
    index: NDArray[Any]  # of each cell's phase among the names, in as few bytes as will do

    def shares(self, grid: Grid) -> dict[str, float]:
        """Return each phase's part of the box's volume, by its name."""
        volumes = self.integrals(grid)
        return dict(zip(self.names, (volumes / volumes.sum()).tolist(), strict=True))

    def integrals(self, grid: Grid, values: Array | float = 1.0) -> Array:
        """Return the integral of cell values over each phase, in the unit of `cell_volumes`."""
        index, values, volumes = np.broadcast_arrays(self.index, values, cell_volumes(grid))
        totals = np.zeros(len(self.names))
        for rows in blocks(grid.cells):
            weighted = values[rows] * volumes[rows]
            totals += np.bincount(index[rows].ravel(), weighted.ravel(), len(totals))
        return totals


def cell_volumes(grid: Grid) -> Array:
    """Return the cells' volumes in any unit, as a view that repeats along the axes of equal cells.

    Equal cells have the width 1, so they are counted, and their shares have no rounding errors.
    """
    widths = [np.ones(1) if are_equal(w) else w / w.max() for w in grid.widths]
    return np.broadcast_to(math.prod(np.ix_(*widths)), grid.cells)


def are_equal(widths: Array) -> bool:
    return np.allclose(widths, widths[0], atol=0)


class Phases:
    """The phases are ranges of labels, in the file's order. A single value is a range too."""

    def __init__(self, node: Node) -> None:
        if not node.entries:
            raise node.error(
                "give a line for each value of the map, "
                "such as 0: void or 255: {young: 1e6, nu: 0.3}"
            )
        self._node, self.nodes = node, list(node.entries.values())
        ranges = [_range(key, item) for key, item in node.entries.items()]
        self.names = tuple("..".join(map(label_name, dict.fromkeys(ends))) for ends in ranges)
        self.unknown = len(ranges)  # the index of a label that has no phase
        self.dtype = np.min_scalar_type(self.unknown)
        order = sorted(range(len(ranges)), key=ranges.__getitem__)
        for below, above in pairwise(order):
            if ranges[above][0] <= ranges[below][1]:
                raise self.nodes[max(below, above)].error(
                    f"the earlier phase {self.names[min(below, above)]} is for the same value "
                    f"{label_name(ranges[above][0])}; give each value one phase"
                )
        self._ends = np.array(ranges)[order].T
        self._order = np.array([self.unknown, *order], self.dtype)

    def index(self, labels: NDArray[Any]) -> NDArray[Any]:
        """Return the index of each label's phase."""
        with np.errstate(over="ignore"):  # a single's 0.1 is not a double's
            lows, highs = self._ends.astype(labels.dtype if labels.dtype.kind == "f" else float)
        found = np.empty(labels.shape, self.dtype)
        for rows in blocks(labels.shape):
            place = np.searchsorted(lows, labels[rows], side="right")
            found[rows] = self._order[place * (labels[rows] <= highs[place - 1])]
        return found

    @property
    def names_bits(self) -> bool:
        """Tell whether the phases set 1 apart from 0, and not from 255."""
        zero, one, white = self.index(np.array([0, 1, 255]))
        return one not in (zero, self.unknown) and white in (one, self.unknown)

    def missing(
        self, labels: NDArray[Any], page: Sequence[int] = (), advice: str = ""
    ) -> Exception:
        """Return the error for labels of which some have no phase. They may be of one page."""
        unknown = self.index(labels) == self.unknown
        cell = np.unravel_index(unknown.argmax(), unknown.shape)
        name = re.sub("#.*", r"'\g<0>'", label_name(labels[cell]))
        others = len(np.unique(labels[unknown])) - 1
        more = f", nor {others:,} other value{'s' * (others > 1)}" if others else ""
        return self._node.error(
            f"phases has no entry for the map's value {name} in cell {[*map(int, cell), *page]}"
            f"{more}{' of that slice' * bool(more and page)}; add what is missing{advice}"
        )


def _range(key: str, node: Node) -> tuple[float, float]:
    if key == "transparent":
        key = "#00000000"
    if re.fullmatch(r"#([0-9a-f]{6}|[0-9a-f]{8})", key):
        label = float(colour_label(*bytes.fromhex(key[1:])))
        return label, label
    # As keys are read, a minus and a space both become _.
    ends = re.split(r"_\.\._|(?<!\.)\.\.(?!\.)", key, maxsplit=1)
    try:
        low, high = (number(end.replace("_", "-")) for end in (ends[0], ends[-1]))
    except ValueError:
        raise node.error(
            f"{key} is no phase's name; use a number, a range such as 0..89, "
            "a colour such as '#ff0000', or transparent"
        ) from None
    if high < low <= -high and key.count("_") == 1:
        raise node.error(
            f"a space after the dots is read as a minus, so the range is empty; "
            f"write {low:g}..{-high:g}, or {high:g}..{low:g}"
        )
    if low > high:
        raise node.error(f"the range is empty; write its lower end first, as in {high:g}..{low:g}")
    return low, high
