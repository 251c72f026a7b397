"""Lay out the panels of a solution's picture, and give them their limits and labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bsr_cli.report.drawing.slices import WIDE, Slice
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import AXES

_MARGIN = 0.015  # over the longer side; it holds the heads of arrows that run along a side


class Frame(NamedTuple):
    """A frame has the lower and the upper limits of a slice's panels, and their drawn shape."""

    low: Array
    high: Array
    aspect: float  # the width over the height


class Panels(NamedTuple):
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
        if self.location == "bottom":  # more numbers would run into each other
            bar.setdefault("ticks", MaxNLocator(4, steps=[1, 2, 5, 10]))
        return axes.figure.colorbar(mesh, ax=self.axes, shrink=0.85, location=self.location, **bar)

    def name(self, *lines: str) -> None:
        """Title and label the panels. The field is named above the first of a stack, or midway."""
        titled = 0 if self.location == "bottom" else len(self.axes) // 2
        for number, (axes, each) in enumerate(zip(self.axes, self.slices, strict=True)):
            axes.set_title("\n".join(filter(None, [*lines * (number == titled), each.place])))
            x, y = (
                AXES[axis] + ("" if zoom == 1 else f", stretched × {zoom:g}")
                for axis, zoom in zip(each.axes, each.zoom.flat, strict=True)
            )
            axes.set(aspect=each.zoom.flat[1] / each.zoom.flat[0], xlabel=x, ylabel=y)
            axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
            if not each.on_solid.any():
                axes.text(0.5, 0.5, "all void", ha="center", va="center", transform=axes.transAxes)


def frames_of(planes: Sequence[Slice], scale: float, arrows: Sequence[Array]) -> list[Frame]:
    """Return frames that hold the box, the deformed body and the arrows.

    An axis has the same limits in all panels, so that they have one size.
    """
    ends: dict[int, list[float]] = {}
    for each, vectors in zip(planes, arrows, strict=True):
        moved = (each.points + scale * each.moves)[:, each.on_solid]
        parts = each.points, moved, each.at_lines(each.points) + vectors
        points = np.hstack([part.reshape(2, -1) for part in parts])
        margins = _MARGIN * each.size.max() / each.zoom.ravel()
        for axis, x, margin in zip(each.axes, points, margins, strict=True):
            finite = x[np.isfinite(x)]
            ends.setdefault(axis, []).extend([finite.min() - margin, finite.max() + margin])
    frames = []
    for each in planes:
        low, high = np.transpose([(min(ends[axis]), max(ends[axis])) for axis in each.axes])
        width, height = (high - low) * each.zoom.ravel()
        frames.append(Frame(low, high, float(width / height)))
    return frames


def inches(planes: Sequence[Slice], frames: Sequence[Frame], count: int) -> tuple[float, float]:
    """Return the size of a figure of `count` fields."""
    if len(planes) > 1 and _is_wide(planes):
        return 4.8 * count, sum(_heights(frames)) + 4.4
    if len(planes) > 1:
        return 2.8 * sum(frame.aspect for frame in frames) + 3.9, 4.0 * count
    if _is_wide(planes):
        return 7.0, count * max(2.1, 4.8 / frames[0].aspect + 0.95)
    return count * max(4, 3.5 * frames[0].aspect + 1.6), 4.3


def lay_out(
    drawing: Figure, planes: Sequence[Slice], frames: Sequence[Frame], count: int
) -> list[Panels]:
    """Lay out the panels of each field, so that wide ones are above each other."""
    wide = _is_wide(planes)
    if len(planes) == 1:
        drawing.set_layout_engine("compressed", w_pad=0.1, h_pad=0.08)
        fields = drawing.subplots(*((count, 1) if wide else (1, count)))[:, None]
    else:
        drawing.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        if wide:
            fields = drawing.subplots(len(planes), count, height_ratios=_heights(frames)).T
        else:
            fields = drawing.subplots(count, len(planes), width_ratios=[f.aspect for f in frames])
    for field in fields:
        for axes, (low, high, _) in zip(field, frames, strict=True):
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    location = "bottom" if wide and len(planes) > 1 else "right"
    return [Panels(list(field), planes, location) for field in fields]


def _is_wide(planes: Sequence[Slice]) -> bool:
    return any(each.size[0] > WIDE * each.size[1] for each in planes)


def _heights(frames: Sequence[Frame]) -> list[float]:
    """Return the inches of stacked slices."""
    return [min(3.0, 3.8 / frame.aspect) for frame in frames]
