"""Draw a solution: the deformed body, and the pressure with the displacement."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.report.drawing.figures import figure
from bsr_cli.support.arrays import Array

_MOST_CELLS = 600  # drawn along an axis
_LINES = 24  # of the mesh, and of arrows, along the longer side
_MOST_ASPECT = (8, 3)  # of a wide box and of a tall one; beyond it the short axis is stretched
_ABOVE_ERROR = 50  # a variation is drawn if it is this many times the estimated error
_UNKNOWN_ERROR = 1e-7  # relative, where there is no estimate


def draw_body(
    path: Path,
    grid: Grid,
    material: Material,
    fields: Mapping[str, Array],
    errors: Mapping[str, float],
) -> None:
    """Draw "displacement" at the nodes, and the von Mises "stress" and "p" in the cells.

    In 3D it is the slice across the middle of the z axis.
    """
    least = {
        name: _ABOVE_ERROR * errors.get(name, _UNKNOWN_ERROR * np.abs(values).max())
        for name, values in fields.items()
    }
    at_nodes, where = fields["displacement"], ""
    in_cells = np.array([fields["stress"], fields["p"], np.broadcast_to(material.mu, grid.cells)])
    in_cells[:, np.broadcast_to(material.void, grid.cells)] = np.nan
    if grid.dim == 3:
        k = grid.cells[2] // 2
        where = f" at z = {grid.centres[2][k]:.3g}"
        at_nodes, in_cells = at_nodes[:2, ..., k : k + 2].mean(-1), in_cells[..., k]
    von_mises, p, mu = in_cells
    kept = [np.linspace(0, n, min(n, _MOST_CELLS) + 1).astype(int) for n in grid.cells[:2]]
    nodes, cells = (..., kept[0][:, None], kept[1]), (kept[0][:-1, None], kept[1][:-1])
    points = np.stack(np.meshgrid(*grid.nodes[:2], indexing="ij", copy=False))[nodes]
    moves = at_nodes[nodes] * (np.abs(at_nodes).max() > least["displacement"])
    zoom = _zoom(*grid.size[:2])
    width, height = zoom.ravel() * grid.size[:2]
    lines = []
    for indices, side in zip(kept, (width, height), strict=True):
        count = 3 + int(_LINES * side / max(width, height))
        lines.append(np.unique(np.linspace(0, len(indices) - 1, count).round().astype(int)))
    scale = _exaggeration(zoom * moves, zoom * points, math.sqrt(width * height))

    wide = width > 1.4 * height
    panels = 2 if material.is_uniform else 3
    if wide:
        size = 7.0, panels * max(1.9, 4.8 * height / width + 0.6)
    else:
        size = panels * max(3, 3.5 * width / height + 1.5), 4
    solid = np.pad(np.isfinite(mu[cells]), 1)
    on_solid = solid[1:, 1:] | solid[1:, :-1] | solid[:-1, 1:] | solid[:-1, :-1]  # the nodes
    with figure([path], *size) as drawing:
        drawing.set_layout_engine("compressed", w_pad=0.1)
        body, flow, *others = drawing.subplots(*((panels, 1) if wide else (1, panels)))
        for axes in others:
            _paint_material(axes, points, mu[cells])
            axes.set_title(f"Material{where}")
        deformed = points + scale * moves
        _paint(body, deformed, von_mises[cells], least["stress"], "von Mises stress", centred=False)
        mesh = np.where(on_solid, deformed, np.nan)
        body.plot(*mesh[:, lines[0]].swapaxes(1, 2), "w", linewidth=0.4, alpha=0.7)
        body.plot(*mesh[:, :, lines[1]], "w", linewidth=0.4, alpha=0.7)
        _paint(flow, points, p[cells], least["p"], "p", centred=True)
        if moves.any():
            arrows = (..., lines[0][:, None], lines[1])
            shown = (zoom * moves * on_solid)[arrows]
            shown /= np.hypot(*shown).max() or 1
            flow.quiver(*points[arrows], *shown, scale=_LINES * 0.9, width=0.003, minlength=0)
            body.set_title(f"Deformed body{where}, displacement × {scale:g}")
            flow.set_title(f"p = λ div u and the displacement{where}")
        else:
            body.set_title(f"No displacement{where}")
            flow.set_title(f"p = λ div u{where}")
        x, y = ("" if z == 1 else f", stretched × {z:g}" for z in zoom.flat)
        for axes in (body, flow, *others):
            axes.set(aspect=zoom.flat[1] / zoom.flat[0], xlabel=f"x{x}", ylabel=f"y{y}")
            axes.locator_params(nbins=5)


def _zoom(width: float, height: float) -> Array:
    """Return round factors, of shape (2, 1, 1), by which the axes of a thin box are stretched."""
    excess = (height / width / _MOST_ASPECT[1], width / height / _MOST_ASPECT[0])
    factors = [_round_down(2.5 * times) if times > 1.001 else 1.0 for times in excess]
    return np.reshape(factors, (2, 1, 1))


def _exaggeration(moves: Array, points: Array, side: float) -> float:
    """Return a round factor that shows the displacement without folding the mesh much."""
    largest = float(np.hypot(*moves).max())
    if not 0 < largest < math.inf:
        return 1
    slopes = [np.diff(moves, axis=a + 1) / np.diff(points[a], axis=a) for a in (0, 1)]
    steep = max(float(np.percentile(np.abs(slope), 99)) for slope in slopes)
    return _round_down(min(0.15 * side / largest, 0.8 / steep if steep else math.inf))


def _round_down(number: float) -> float:
    decade = 10.0 ** math.floor(math.log10(number))
    return decade * max(step for step in (1, 2, 5) if step <= 1.001 * number / decade)


def _paint_material(axes: Axes, points: Array, mu: Array) -> None:
    """Paint μ on a logarithmic scale. Voids are left white, here and in the other panels."""
    low, high = map(float, (np.nanmin(mu), np.nanmax(mu)) if np.isfinite(mu).any() else (1, 1))
    norm = LogNorm(low / 1.5, high * 1.5)
    mesh = axes.pcolormesh(*points, mu, norm=norm, cmap="cividis_r", rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, shrink=0.85, label="shear modulus μ")
    bar.minorticks_off()
    bar.set_ticks([low, high], labels=[f"{low:.3g}", f"{high:.3g}"])


def _paint(
    axes: Axes, points: Array, values: Array, least: float, label: str, centred: bool
) -> None:
    """Paint a field, in one colour if it varies by no more than `least`."""
    solid = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.percentile(solid, [1, 99])  # a singular corner would take the whole range
    if high - low <= least:
        low, high = solid.min(), solid.max()
    bar: dict[str, Any] = {"label": label, "extend": "both"}
    if high - low <= least:
        level = float(np.median(solid)) * (np.abs(solid).max() > least) + 0
        values, margin = 0 * values + level, abs(level) or 1
        low, high = level - margin, level + margin
        bar = {"label": f"{label}, uniform", "ticks": [level], "format": "%.4g"}
    elif centred and max(-low, high) < 3 * (high - low):  # unless an offset would flatten it
        low, high = -max(-low, high), max(-low, high)
    colours = "coolwarm" if centred else "viridis"
    mesh = axes.pcolormesh(*points, values, vmin=low, vmax=high, cmap=colours, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, shrink=0.85, **bar)
