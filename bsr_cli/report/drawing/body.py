"""Draw a solution: the deformed body, and the pressure with the displacement."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.report.drawing.figures import figure
from bsr_cli.report.drawing.slices import LINES, WIDE, Slice, slices
from bsr_cli.support.arrays import Array, largest
from bsr_cli.support.constants import AXES

_ABOVE_ERROR = 50  # a variation is drawn if it is this many times the estimated error
_UNKNOWN_ERROR = 1e-7  # relative, where there is no estimate


class _Panels(NamedTuple):
    """The panels of one field show each slice, and share a colour bar on the side `location`."""

    axes: Sequence[Axes]
    slices: Sequence[Slice]
    location: str

    def solid_values(self, name: str, default: float) -> Array:
        values = np.concatenate([each.cells[name].ravel() for each in self.slices])
        return values[np.isfinite(values)] if np.isfinite(values).any() else np.array([default])

    def paint(self, values: Sequence[Array], scale: float, style: Any, **bar: Any) -> Any:
        """Paint values on the slices, deformed `scale` times, and return the colour bar."""
        for axes, each, shown in zip(self.axes, self.slices, values, strict=True):
            points = each.points + scale * each.moves
            mesh = axes.pcolormesh(*points, shown, rasterized=True, **style)
        return axes.figure.colorbar(mesh, ax=self.axes, shrink=0.85, location=self.location, **bar)

    def name(self, title: str) -> None:
        """Title and label the panels. The field is named above the first of a stack, or midway."""
        titled = 0 if self.location == "bottom" else len(self.axes) // 2
        for number, (axes, each) in enumerate(zip(self.axes, self.slices, strict=True)):
            axes.set_title("\n".join(filter(None, [title * (number == titled), each.place])))
            x, y = (
                AXES[axis] + ("" if zoom == 1 else f", stretched × {zoom:g}")
                for axis, zoom in zip(each.axes, each.zoom.flat, strict=True)
            )
            axes.set(aspect=each.zoom.flat[1] / each.zoom.flat[0], xlabel=x, ylabel=y)
            axes.locator_params(nbins=5)
            if not each.on_solid.any():
                axes.text(0.5, 0.5, "all void", ha="center", va="center", transform=axes.transAxes)


def draw_body(
    path: Path,
    grid: Grid,
    material: Material,
    fields: Mapping[str, Array],
    errors: Mapping[str, float],
) -> None:
    """Draw "displacement" at the nodes, and the von Mises "stress" and "p" in the cells.

    In 3D each is drawn on three slices, which share its colours and its scale.
    """
    least = {
        name: _ABOVE_ERROR * errors.get(name, _UNKNOWN_ERROR * largest(values))
        for name, values in fields.items()
    }
    planes, count = slices(grid, material, fields), 2 if material.is_uniform else 3
    moving = [each for each in planes if each.farthest > least["displacement"]]
    scale = min((each.exaggeration() for each in moving), default=0)
    scale = scale if scale < math.inf else 1
    with figure([path], *_inches(planes, count)) as drawing:
        body, flow, *others = _panels(drawing, planes, count)
        for panels in others:
            _paint_material(panels)
            panels.name("Material")
        _paint_field(body, "stress", "von Mises stress", least["stress"], scale)
        _draw_meshes(body, scale)
        _paint_field(flow, "p", "p", least["p"], 0)
        if moving:
            _draw_arrows(flow)
        still = "No displacement" + " in these planes" * (len(planes) > 1)
        body.name(f"Deformed body, displacement × {scale:g}" if moving else still)
        pressure = "p = λ* div u" if material.is_plane_stress else "p = λ div u"
        flow.name(pressure + " and the displacement" * bool(moving))


def _is_wide(planes: Sequence[Slice]) -> bool:
    return any(each.size[0] > WIDE * each.size[1] for each in planes)


def _inches(planes: Sequence[Slice], count: int) -> tuple[float, float]:
    """Return the size of a figure of `count` fields."""
    aspects = [float(each.size[0] / each.size[1]) for each in planes]
    if len(planes) > 1 and _is_wide(planes):
        return 4.6 * count, sum(_heights(planes)) + 3.9
    if len(planes) > 1:
        return 2.8 * sum(aspects) + 3.9, 3.8 * count
    width, height = planes[0].size
    if _is_wide(planes):
        return 7.0, count * max(1.9, 4.8 * height / width + 0.6)
    return count * max(3, 3.5 * width / height + 1.5), 4


def _heights(planes: Sequence[Slice]) -> list[float]:
    """Return the inches of stacked slices."""
    return [min(3.0, 3.8 * float(each.size[1] / each.size[0])) for each in planes]


def _panels(drawing: Figure, planes: Sequence[Slice], count: int) -> list[_Panels]:
    """Lay out the panels of each field, so that wide ones are above each other."""
    wide = _is_wide(planes)
    if len(planes) == 1:
        drawing.set_layout_engine("compressed", w_pad=0.1)
        single = drawing.subplots(*((count, 1) if wide else (1, count)))
        return [_Panels([axes], planes, "right") for axes in single]
    drawing.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
    if wide:
        columns = drawing.subplots(len(planes), count, height_ratios=_heights(planes)).T
        return [_Panels(list(column), planes, "bottom") for column in columns]
    widths = [each.size[0] / each.size[1] for each in planes]
    rows = drawing.subplots(count, len(planes), width_ratios=widths)
    return [_Panels(list(row), planes, "right") for row in rows]


def _draw_meshes(panels: _Panels, scale: float) -> None:
    for axes, each in zip(panels.axes, panels.slices, strict=True):
        mesh = np.where(each.on_solid, each.points + scale * each.moves, np.nan)
        axes.plot(*mesh[:, each.lines[0]].swapaxes(1, 2), "w", linewidth=0.4, alpha=0.7)
        axes.plot(*mesh[:, :, each.lines[1]], "w", linewidth=0.4, alpha=0.7)


def _draw_arrows(panels: _Panels) -> None:
    """Draw the displacement. The longest arrows of the slices are in proportion."""
    farthest = max(each.farthest for each in panels.slices)
    for axes, each in zip(panels.axes, panels.slices, strict=True):
        arrows = (..., each.lines[0][:, None], each.lines[1])
        shown = (each.zoom * each.moves * each.on_solid)[arrows]
        shown *= each.farthest / farthest / (np.hypot(*shown).max() or 1)
        axes.quiver(*each.points[arrows], *shown, scale=LINES * 0.9, width=0.003, minlength=0)


def _paint_material(panels: _Panels) -> None:
    """Paint μ on a logarithmic scale. Voids are left white, here and in the other panels."""
    solid = panels.solid_values("mu", 1)
    low, high = float(solid.min()), float(solid.max())
    style = {"norm": LogNorm(low / 1.5, high * 1.5), "cmap": "cividis_r"}
    values = [each.cells["mu"] for each in panels.slices]
    bar = panels.paint(values, 0, style, label="shear modulus μ")
    bar.minorticks_off()
    bar.set_ticks([low, high], labels=[f"{low:.3g}", f"{high:.3g}"])


def _paint_field(panels: _Panels, name: str, label: str, least: float, scale: float) -> None:
    """Paint a field, in one colour if it varies by no more than `least`."""
    values, solid = [each.cells[name] for each in panels.slices], panels.solid_values(name, 0)
    low, high = np.percentile(solid, [1, 99])  # a singular corner would take the whole range
    if high - low <= least:
        low, high = solid.min(), solid.max()
    bar: dict[str, Any] = {"label": label, "extend": "both"}
    if high - low <= least:
        level = float(np.median(solid)) * (np.abs(solid).max() > least) + 0
        values, margin = [0 * each + level for each in values], abs(level) or 1
        low, high = level - margin, level + margin
        bar = {"label": f"{label}, uniform", "ticks": [level], "format": "%.4g"}
    elif name == "p" and max(-low, high) < 3 * (high - low):  # unless an offset would flatten it
        low, high = -max(-low, high), max(-low, high)
    style = {"norm": Normalize(low, high), "cmap": "coolwarm" if name == "p" else "viridis"}
    panels.paint(values, scale, style, **bar)
