"""Line plots and heat maps of an experiment's values."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from bsr_cli.report.figures import COLOURS, MARKERS, figure, literal

_MOST_LABELS = 12
_DASHES = ("-", "--", ":", "-.")
_PANEL = (3.5, 2.9)  # inches


@dataclass(frozen=True)
class Line:
    label: str
    x: Sequence[Any]  # numbers, or names
    y: Sequence[float]
    colour: int | None = None  # by default, the next one
    dashes: int = 0


@dataclass(frozen=True)
class Lines:
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    log_x: bool = False
    log_y: bool = False
    order: int | None = None  # of a guide line y ∝ x^−order


@dataclass(frozen=True)
class HeatMap:
    title: str
    x_label: str
    y_label: str
    value_label: str
    points: dict[tuple[Any, Any], float]


def draw_panels(paths: Sequence[Path], title: str, panels: Sequence[Lines | HeatMap]) -> None:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    width = max(columns * _PANEL[0], 5)
    with figure(paths, width, rows * _PANEL[1] + 0.8) as drawing:
        lines = textwrap.wrap(title, int(12 * width), max_lines=3)
        drawing.suptitle(literal("\n".join(lines)))
        line_plots: list[Axes] = []
        for index, panel in enumerate(panels, 1):
            axes = drawing.add_subplot(
                rows,
                columns,
                index,
            )
            axes.set(
                title=literal(panel.title),
                xlabel=literal(panel.x_label),
                ylabel=literal(panel.y_label),
            )
            if isinstance(panel, HeatMap):
                _draw_heat_map(axes, panel)
            else:
                _draw_lines(axes, panel)
                line_plots.append(axes)
        limits = [limit for axes in line_plots for limit in axes.get_ylim()]
        for axes in line_plots:
            axes.set_ylim(min(limits), max(limits))
        _add_legends(drawing, line_plots)


def _draw_lines(axes: Axes, panel: Lines) -> None:
    crowded = len(panel.lines) > _MOST_LABELS
    if crowded:  # one artist for all, broken by NaN
        x = [value for line in panel.lines for value in (*line.x, line.x[-1])]
        y = [value for line in panel.lines for value in (*line.y, math.nan)]
        axes.plot(x, y, ".-", color=COLOURS[0], alpha=0.4, linewidth=0.5, markersize=2)
    for index, line in enumerate([] if crowded else panel.lines):
        axes.plot(
            line.x,
            line.y,
            label=literal(line.label),
            color=COLOURS[(index if line.colour is None else line.colour) % len(COLOURS)],
            marker=MARKERS[index % len(MARKERS)],
            markerfacecolor="none",
            markevery=max(1, len(line.x) // 25),
            linestyle="none" if isinstance(line.x[0], str) else _DASHES[line.dashes % len(_DASHES)],
        )
    ticks = sorted({x for line in panel.lines for x in line.x})
    heights = [y for line in panel.lines for y in line.y if y > 0]
    if panel.log_y and heights:
        axes.set_yscale("log")
    elif heights:
        finite = [y for line in panel.lines for y in line.y if math.isfinite(y)]
        low, high = _value_range(finite, panel.y_label)
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    _label_x_axis(axes, ticks, panel.log_x)
    if panel.order and heights and len(ticks) > 1:
        guide = [2 * max(heights) * (ticks[0] / x) ** panel.order for x in ticks]
        axes.plot(ticks, guide, "--", color="grey", label=f"order {panel.order}")
    if panel.y_label == "cycles":
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.grid()


def _add_legends(drawing: Figure, panels: list[Axes]) -> None:
    """One under the figure, where it hides nothing, if the panels have the same lines."""
    entries = [axes.get_legend_handles_labels() for axes in panels]
    if any(labels != entries[0][1] for _, labels in entries):
        for axes, (handles, _) in zip(panels, entries, strict=True):
            if handles:
                axes.legend()
    elif entries and (labels := entries[0][1]):
        fitting = int(drawing.get_figwidth() / (0.6 + 0.065 * max(map(len, labels))))
        rows = math.ceil(len(labels) / max(fitting, 1))
        drawing.legend(*entries[0], loc="outside lower center", ncols=math.ceil(len(labels) / rows))


def _value_range(values: Sequence[float], label: str) -> tuple[float, float]:
    """Never so narrow that rounding shows, nor stretched by factors that diverge."""
    low, high = min(values), max(values)
    if "factor" in label and low < 1:
        high = min(high, 1.2)
    padding = max(0.1 * abs(high) - (high - low), 0) / 2
    return low - padding, high + padding


def _label_x_axis(axes: Axes, ticks: list[Any], log: bool) -> None:
    if isinstance(ticks[0], str):
        axes.margins(x=0.2)
        if sum(map(len, ticks)) > 36:
            axes.tick_params(axis="x", labelrotation=30)
    elif log:
        axes.set_xscale("log")
        if len(ticks) <= 8:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
    elif all(isinstance(tick, int) for tick in ticks):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _draw_heat_map(axes: Axes, panel: HeatMap) -> None:
    xs, ys = (sorted(set(values)) for values in zip(*panel.points, strict=True))
    values = np.array([[panel.points.get((x, y), math.nan) for x in xs] for y in ys])
    finite = values[np.isfinite(values)]
    low, high = _value_range(finite.tolist() or [1], panel.value_label)
    image = axes.imshow(values, origin="lower", aspect="auto", vmin=low, vmax=high)
    extend = "max" if finite.max(initial=low) > high else "neither"
    axes.figure.colorbar(image, label=panel.value_label, extend=extend)
    for axis, ticks in ((axes.xaxis, xs), (axes.yaxis, ys)):
        shown = range(0, len(ticks), math.ceil(len(ticks) / 7))
        axis.set_ticks(shown, [_tick(ticks[i]) for i in shown])
    axes.tick_params(axis="x", labelrotation=30 if max(len(_tick(x)) for x in xs) > 5 else 0)
    if finite.size and np.ptp(finite) > 1e-3 * finite.max():
        row, column = np.unravel_index(np.nanargmin(values), values.shape)
        axes.plot(column, row, "w*", markersize=8)
        axes.set_title(f"{axes.get_title()}\nleast (★): {finite.min():.3g}".strip())


def _tick(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.7g}"
