"""Draw a solution: the deformed body, and the pressure with the displacement."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.report.drawing.figures import figure
from bsr_cli.report.drawing.panels import Panels, frames_of, inches, lay_out
from bsr_cli.report.drawing.peak import Cell, find_peak, moved_centre
from bsr_cli.report.drawing.slices import LINES, Slice, slices
from bsr_cli.support.arrays import Array, extremes, largest

_ABOVE_ERROR = 50  # a variation is drawn if it is this many times the estimated error
_UNKNOWN_ERROR = 1e-7  # relative, where there is no estimate
_MOST_PEAK = 4  # over the range of 98% of the cells; a round hole, at 3, keeps all its colours
_EXTEND = (("neither", "max"), ("min", "both"))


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
    varying = _varying_constant(material)
    planes, count = slices(grid, material, {**fields, **varying}), 2 + len(varying)
    moving = [each for each in planes if each.farthest > least["displacement"]]
    scale = min((each.exaggeration() for each in moving), default=0)
    scale = scale if scale < math.inf else 1
    arrows = _arrows(planes, max((each.farthest for each in moving), default=math.inf))
    frames = frames_of(planes, scale, arrows)
    spans = {name: _span(fields[name], material) for name in ("stress", "p")}
    varies = {name: high - low > least[name] for name, (low, high) in spans.items()}
    peak = find_peak(grid, fields["stress"], planes, least["stress"]) if varies["stress"] else None
    with figure([path], *inches(planes, frames, count)) as drawing:
        body, flow, *others = lay_out(drawing, planes, frames, count)
        for panels, name in zip(others, varying, strict=True):
            _paint_material(panels, name)
            panels.name("Material")

        marked = [peak.shown] if peak and peak.shown else []
        notes = _paint_field(body, "stress", "von Mises stress", least["stress"], scale, marked)
        _draw_meshes(body, scale)
        if peak and marked:
            _mark(body, peak.cell, moved_centre(grid, fields["displacement"], peak.cell, scale))
        still = "No displacement" + " in these planes" * (len(planes) > 1)
        title = f"Deformed body, displacement × {scale:g}" if moving else still
        body.name(title, *(peak.lines if peak else ()), *notes)

        notes = _paint_field(flow, "p", "p (tension > 0)", least["p"], 0)
        if moving:
            _draw_arrows(flow, arrows)
        pressure = "p = λ* div u" if material.is_plane_stress else "p = λ div u"
        span = "p from {:.3g} to {:.3g}".format(*spans["p"]) + " in the body" * (len(planes) > 1)
        flow.name(pressure + "; arrows: displacement u" * bool(moving), span * varies["p"], *notes)


def _span(values: Any, material: Material) -> tuple[float, float]:
    """Return the least and the largest value in the solid."""
    return extremes(values, np.logical_not(material.void))


def _varying_constant(material: Material) -> dict[str, Any]:
    """Return μ by its name if it varies in the solid, or else ν if that does, or else nothing."""
    if not math.isclose(*_span(material.mu, material)):
        return {"mu": material.mu}
    if math.isclose(*_span(material.lam, material)):
        return {}
    compliance = material.compliance
    return {"nu": (1 - compliance) / (1 + compliance if material.is_plane_stress else 2)}


def _draw_meshes(panels: Panels, scale: float) -> None:
    for axes, each in zip(panels.axes, panels.slices, strict=True):
        mesh = np.where(each.on_solid, each.points + scale * each.moves, np.nan)
        axes.plot(*mesh[:, each.lines[0]].swapaxes(1, 2), "w", linewidth=0.4, alpha=0.7)
        axes.plot(*mesh[:, :, each.lines[1]], "w", linewidth=0.4, alpha=0.7)


def _mark(panels: Panels, cell: Cell, point: Array) -> None:
    """Draw a ring around a cell, in each slice that holds it."""
    ring: Any = {"facecolors": "none", "edgecolors": "black", "clip_on": False, "zorder": 4}
    outline = [withStroke(linewidth=2.6, foreground="white")]  # for the dark colours
    for axes, each in zip(panels.axes, panels.slices, strict=True):
        if all(cell[axis] == index for axis, index in each.layer.items()):
            x, y = point[list(each.axes)]
            axes.scatter(x, y, s=110, linewidths=1.1, path_effects=outline, **ring)


def _arrows(planes: Sequence[Slice], farthest: float) -> list[Array]:
    """Return the arrows of each slice in its coordinates. Their longest ones are in proportion."""
    arrows = []
    for each in planes:
        moves = each.at_lines(np.where(each.on_solid, each.moves, 0))
        longest = (
            each.size.max() / max(LINES // 2, *map(len, each.lines)) * each.farthest / farthest
        )
        arrows.append(moves / (np.hypot(*each.zoom * moves).max() or 1) * longest)
    return arrows


def _draw_arrows(panels: Panels, arrows: Sequence[Array]) -> None:
    to_scale: Any = {"angles": "xy", "scale_units": "xy", "scale": 1, "minlength": 0}
    for axes, each, vectors in zip(panels.axes, panels.slices, arrows, strict=True):
        axes.quiver(*each.at_lines(each.points), *vectors, units="inches", width=0.012, **to_scale)


def _paint_material(panels: Panels, name: str) -> None:
    """Paint "nu", or "mu" on a logarithmic scale. Voids are left white, as in the other panels."""
    solid = panels.solid_values(name, 1)
    low, high = float(solid.min()), float(solid.max())
    norm = LogNorm(low / 1.5, high * 1.5) if name == "mu" else Normalize(low - 0.01, high + 0.01)
    label = "shear modulus μ" if name == "mu" else "Poisson ratio ν"
    values = [each.cells[name] for each in panels.slices]
    bar = panels.paint(values, 0, {"norm": norm, "cmap": "cividis_r"}, label=label)
    bar.minorticks_off()
    bar.set_ticks(
        [low, high], labels=[f"{end:.{3 if name == 'mu' else 5}g}" for end in (low, high)]
    )


def _paint_field(
    panels: Panels, name: str, label: str, least: float, scale: float, marked: Sequence[float] = ()
) -> list[str]:
    """Paint a field, in one colour if it varies by no more than `least`.

    The `marked` values count among its own. If the colours leave some out, return a line on that.
    """
    values = [each.cells[name] for each in panels.slices]
    solid = np.append(panels.solid_values(name, 0), marked)
    if np.ptp(solid) <= least:
        level = float(np.median(solid)) * (np.abs(solid).max() > least) + 0
        values, margin = [0 * each + level for each in values], abs(level) or 1
        low, high = level - margin, level + margin
        bar = {"label": f"{label}, uniform", "ticks": [level], "format": "%.4g"}
    else:
        low, high = _colour_range(solid, least, is_signed=name == "p")
        bar = {"label": label, "extend": _EXTEND[int(solid.min() < low)][int(solid.max() > high)]}
    style = {"norm": Normalize(low, high), "cmap": "coolwarm" if name == "p" else "viridis"}
    panels.paint(values, scale, style, **bar)
    ends = [f"{low:.3g}"] * int(solid.min() < low) + [f"{high:.3g}"] * int(solid.max() > high)
    return [f"colours stop at {' and '.join(ends)}"] if ends else []


def _colour_range(values: Array, least: float, is_signed: bool) -> tuple[float, float]:
    """Return the range of the values, less the extremes if they would leave the rest one colour."""

    def around_zero(low: float, high: float) -> tuple[float, float]:
        reach = max(-low, high)
        is_centred = is_signed and reach < 3 * (high - low)  # unless an offset would flatten it
        return (-reach, reach) if is_centred else (low, high)

    whole = around_zero(values.min(), values.max())
    low, high = around_zero(*np.percentile(values, [1, 99]))
    usual = high - low if is_signed else high
    if high - low <= least or whole[1] - whole[0] <= _MOST_PEAK * usual:
        return whole
    return (low if is_signed else whole[0]), high
