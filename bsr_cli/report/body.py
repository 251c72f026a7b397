"""The picture of a solution: the deformed body, and the pressure with the displacement."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid
from bsr_cli.report.figures import figure

_MOST_CELLS = 600  # drawn along an axis
_LINES = 24  # of the mesh, and of arrows, along the longer side


def draw_body(path: Path, grid: Grid, at_nodes: Array, p: Array, von_mises: Array) -> None:
    """In 3D, the slice across the middle of the z axis."""
    where = ""
    if grid.dim == 3:
        k = grid.cells[2] // 2
        where = f" at z = {grid.centres[2][k]:.3g}"
        at_nodes, p, von_mises = at_nodes[:2, ..., k : k + 2].mean(-1), p[..., k], von_mises[..., k]
    kept = [
        np.unique(np.linspace(0, n, min(n, _MOST_CELLS) + 1).astype(int)) for n in grid.cells[:2]
    ]
    nodes, cells = (..., kept[0][:, None], kept[1]), (kept[0][:-1, None], kept[1][:-1])
    points = np.stack(np.meshgrid(*grid.nodes[:2], indexing="ij", copy=False))[nodes]
    moves = at_nodes[nodes]
    width, height = grid.size[:2]
    lines = [
        np.unique(
            np.linspace(0, len(indices) - 1, 3 + int(_LINES * side / max(width, height)))
            .round()
            .astype(int)
        )
        for indices, side in zip(kept, (width, height), strict=True)
    ]

    wide = width > 1.4 * height
    size = (7, max(3, 11 * height / width + 1.2)) if wide else (max(6, 7 * width / height + 3), 4)
    with figure([path], *size) as drawing:
        body, flow = drawing.subplots(*((2, 1) if wide else (1, 2)))
        scale = _exaggeration(moves, points, min(width, height))
        deformed = points + scale * moves
        _paint(body, deformed, von_mises[cells], "von Mises stress", centred=False)
        body.plot(*deformed[:, lines[0]].swapaxes(1, 2), "w", linewidth=0.4, alpha=0.7)
        body.plot(*deformed[:, :, lines[1]], "w", linewidth=0.4, alpha=0.7)
        body.set_title(f"Deformed body{where}, displacement × {scale:g}")
        _paint(flow, points, p[cells], "p", centred=True)
        if moves.any():
            arrows = (..., lines[0][:, None], lines[1])
            longest = np.hypot(*moves[arrows]).max() or 1
            flow.quiver(*points[arrows], *moves[arrows] / longest, scale=_LINES * 0.7, width=0.003)
        flow.set_title(f"p = λ div u and the displacement{where}")


def _exaggeration(moves: Array, points: Array, side: float) -> float:
    """A round factor that shows the displacement without folding the mesh much."""
    largest = float(np.hypot(*moves).max())
    if not 0 < largest < math.inf:
        return 1
    slopes = [np.diff(moves, axis=a + 1) / np.diff(points[a], axis=a) for a in (0, 1)]
    steep = max(float(np.percentile(np.abs(slope), 99)) for slope in slopes)
    scale = min(0.15 * side / largest, 0.8 / steep if steep else math.inf)
    decade = 10.0 ** math.floor(math.log10(scale))
    return decade * max(step for step in (1, 2, 5) if step <= 1.001 * scale / decade)


def _paint(axes: Axes, points: Array, values: Array, label: str, centred: bool) -> None:
    # A singular corner would take the whole colour range.
    low, high = np.percentile(values, [1, 99])
    if centred and low < 0 < high:
        low, high = -max(-low, high), max(-low, high)
    style: dict[str, Any] = {"cmap": "coolwarm" if centred else "viridis", "rasterized": True}
    mesh = axes.pcolormesh(*points, values, vmin=low, vmax=high, **style)
    axes.figure.colorbar(mesh, ax=axes, label=label, extend="both", shrink=0.85)
    axes.locator_params(nbins=5)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
