"""Draw a chart: its curves, heat maps, scales and ticks."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bsr_cli.report.chart import MOST_CURVES, Chart, ChartAxis, Curve, HeatMap, Lines
from bsr_cli.report.drawing.figures import COLOURS, MARKERS, figure, wrapped
from bsr_cli.report.markup import as_mathtext, as_plain
from bsr_cli.report.tables import typeset

_MOST_TICKS = 8
_WIDTHS = {1: 5.0, 2: 5.4, 3: 7.5}  # inches, by columns. Two fill the line of a 12 pt report.
_PANEL_HEIGHT = 2.4
_ENDINGS = {"diverged": "kx", "stagnated": "k1"}


def draw_chart(paths: Sequence[Path], chart: Chart) -> Figure:
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    with figure(paths, _WIDTHS[columns], rows * _PANEL_HEIGHT + 1, chart.look) as drawing:
        if chart.title:
            drawing.suptitle(wrapped(chart.title, drawing.get_figwidth(), chart.look))
        grid = drawing.subplots(rows, columns, squeeze=False, sharey=not chart.colours).ravel()
        for spare in grid[count:]:
            spare.remove()
        width = 0.85 * drawing.get_figwidth() / columns
        y_label = wrapped(chart.y.label, max(0.7 * drawing.get_figheight() / rows, 1.2), chart.look)
        for index, (axes, panel) in enumerate(zip(grid, chart.panels, strict=False)):
            axes.set_title(wrapped(panel.title, width, chart.look))
            axes.set_xlabel(_text(chart.x.label, chart))
            axes.set_ylabel("" if index % columns else y_label)
            if isinstance(panel, HeatMap):
                _draw_heat_map(axes, panel, chart)
            else:
                _draw_lines(axes, panel, chart)
        if not chart.colours:
            _add_legend(drawing, grid[:count], chart)
    return drawing


def _text(text: str, chart: Chart) -> str:
    return as_mathtext(text, chart.look.math)


def _draw_lines(axes: Axes, panel: Lines, chart: Chart) -> None:
    every = list(dict.fromkeys(x for curve in chart.curves for x in curve.x if x == x))
    every = every if chart.x.scale == "names" else sorted(every)
    if len(panel.curves) > MOST_CURVES:
        _draw_crowd(axes, panel.curves, every, chart)
    for index, curve in enumerate(panel.curves if len(panel.curves) <= MOST_CURVES else ()):
        x = np.array(_places(curve.x, every, chart.x), float)
        if chart.x.scale == "names":  # side by side
            x += 0.5 * (index - (len(panel.curves) - 1) / 2) / len(panel.curves)
        _draw_curve(axes, x, curve, 1 + max(c.covered_by for c in panel.curves), chart)
    heights = [y for curve in chart.curves for y in curve.y if 0 < y < math.inf]
    if chart.order and heights and len(every) > 1:
        guide = [2 * max(heights) * (every[0] / x) ** chart.order for x in every]
        axes.plot(every, guide, ":", color="grey", label=f"order {chart.order}")
    if chart.is_factor:
        axes.axhline(1, color="0.35", linewidth=0.7, zorder=1)
    if chart.y.scale == "log" and heights:
        axes.set_yscale("log", nonpositive="mask")
        low, high = chart.y.limits or (min(heights), max(heights))
        if 0 < 4 * low < high < 100 * low:  # the powers of ten alone would be too few to read by
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(lambda value, _: _tick_text(value))
            axes.yaxis.set_minor_formatter("")
    elif all(y % 1 == 0 for y in heights) and not chart.is_factor:
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if chart.y.limits:
        axes.set_ylim(*chart.y.limits)
    _set_x_axis(axes, chart, every)
    axes.grid()


def _draw_curve(axes: Axes, x: Any, curve: Curve, turns: int, chart: Chart) -> None:
    """Draw a curve. Of those that overlap, long ones take turns with markers; short ones nest."""
    colour, is_named = COLOURS[curve.colour % len(COLOURS)], chart.x.scale == "names"
    below = 0 if is_named else min(curve.covered_by, 4)
    spacing = max(1, len(x) // 20, turns * (len(x) > 8))
    axes.plot(
        x,
        curve.y,
        label=_text(curve.label, chart),
        color=colour,
        linestyle="none" if is_named else "--" if curve.is_prediction else "-",
        linewidth=1.1 + 1.6 * below / max(turns - 1, 1),
        marker=MARKERS[curve.marker % len(MARKERS)],
        markersize=4 + (below * 3.5 if spacing < turns else 1.5 * (turns > 1)),
        markerfacecolor=colour if is_named and not curve.is_prediction else "none",
        markevery=None if spacing == 1 else (below % spacing, spacing),
    )
    top = chart.y.limits[1] if chart.y.limits else math.inf
    for index, ending in curve.unsettled:
        # Without a value to show, the mark is at the top.
        style, has_value = _ENDINGS.get(ending, "k+"), curve.y[index] <= top
        frame = axes.transData if has_value else axes.get_xaxis_transform()
        place = x[index], curve.y[index] if has_value else 0.97
        axes.plot(*place, style, label=ending, markersize=7, zorder=4, transform=frame)
    if (is_infinite := np.isposinf(curve.y)).any():
        tops, frame = [0.97] * is_infinite.sum(), axes.get_xaxis_transform()
        axes.plot(x[is_infinite], tops, "^", color=colour, label="infinite", transform=frame)
    if (above := np.greater(curve.y, top) & ~is_infinite).any():
        tops, is_clipped = [top] * above.sum(), bool(chart.x.limits)
        axes.scatter(x[above], tops, 18, colour, marker="^", zorder=3, clip_on=is_clipped)


def _draw_crowd(axes: Axes, curves: list[Curve], every: list[Any], chart: Chart) -> None:
    """Draw curves that are too many to tell apart, as one artist a kind, broken by NaN."""
    for is_prediction in {curve.is_prediction for curve in curves}:
        some = [curve for curve in curves if curve.is_prediction == is_prediction]
        xs = [x for curve in some for x in (*_places(curve.x, every, chart.x), math.nan)]
        ys = [y for curve in some for y in (*curve.y, math.nan)]
        style, colour = ".--" if is_prediction else ".-", COLOURS[is_prediction]
        axes.plot(xs, ys, style, color=colour, alpha=0.4, linewidth=0.5, markersize=2)


def _add_legend(drawing: Figure, panels: Any, chart: Chart) -> None:
    """Put one legend for all panels under the figure, where it hides nothing."""
    lines = {line.get_label(): line for axes in panels for line in axes.get_lines()}
    named = {key: line for key, line in lines.items() if key and not key.startswith("_child")}
    named = dict(sorted(named.items(), key=lambda pair: pair[1].get_color() == "k"))
    if not named:
        return
    longest = max(len(as_plain(curve.label, chart.look.math)) for curve in chart.curves)
    entry = (5 + 0.5 * max(longest, 7)) * chart.look.font_size * 0.9 / 72
    rows = math.ceil(len(named) / max(int(drawing.get_figwidth() / entry), 1))
    blanks, columns = [" "] * len(named), math.ceil(len(named) / rows)
    legend = drawing.legend(named.values(), blanks, loc="outside lower center", ncols=columns)
    # Set afterwards, since a legend may drop labels that begin with an underscore.
    for text, handle, label in zip(legend.texts, legend.get_lines(), named, strict=True):
        text.set_text(label)
        handle.set(linewidth=1.1, markersize=5)
    if not chart.look.size:
        drawing.set_figheight(drawing.get_figheight() + 0.17 * (rows - 1))


def _draw_heat_map(axes: Axes, panel: HeatMap, chart: Chart) -> None:
    assert chart.colours
    xs, ys = (
        sorted(set(values), key=lambda value: (isinstance(value, str), value))
        for values in zip(*panel.points, strict=True)
    )
    values = np.array([[panel.points.get((x, y), math.nan) for x in xs] for y in ys])
    finite, (low, high) = values[np.isfinite(values)], chart.colours.limits or (None, None)
    norm = "log" if chart.colours.scale == "log" and (finite > 0).any() else "linear"
    image = axes.imshow(values, origin="lower", aspect="auto", norm=norm, vmin=low, vmax=high)
    extend = "max" if high is not None and finite.max(initial=high) > high else "neither"
    bar = axes.figure.colorbar(image, label=_text(chart.colours.label, chart), extend=extend)
    if chart.is_factor and finite.size and finite.min() < 1 < finite.max():
        bar.ax.axhline(1, color="black", linewidth=0.9)
        if min(values.shape) > 1:
            axes.contour(values, [1], colors="black", linewidths=0.9)
    letters = 0.6 * axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi * 116
    fitting = letters / chart.look.font_size / (1.5 + max(len(_tick_text(x)) for x in xs))
    for axis, ticks, most in ((axes.xaxis, xs, max(1, min(7, int(fitting)))), (axes.yaxis, ys, 7)):
        shown = range(0, len(ticks), math.ceil(len(ticks) / most))
        axis.set_ticks(shown, [_text(_tick_text(ticks[i]), chart) for i in shown])
    for x, y in panel.unsettled:
        axes.plot(xs.index(x), ys.index(y), "kx")
    for x, y in (place for place, value in panel.points.items() if value == math.inf):
        axes.text(xs.index(x), ys.index(y), "∞", ha="center", va="center")
    if chart.x.limits and not isinstance(xs[-1], str):
        edges = np.interp(chart.x.limits, xs, range(len(xs)))
        axes.set_xlim(edges[0] - 0.5, edges[1] + 0.5)
    if finite.size and np.ptp(finite) > 1e-3 * finite.max():
        row, column = np.unravel_index(np.nanargmin(values), values.shape)
        axes.plot(column, row, "w*", markersize=8)
        axes.set_title(f"{axes.get_title()}\nleast (★): {finite.min():.3g}".strip())


def _places(values: Sequence[Any], every: Sequence[Any], axis: ChartAxis) -> list[float]:
    """Return where values lie on an axis that shows `every`. ∞ is one step past the rest."""
    if axis.scale == "names":
        return [every.index(value) for value in values]
    finite = [value for value in every[-2:] if math.isfinite(value)] or [1]
    if axis.scale in ("log", "log1p"):
        beyond = 100 * finite[-1]
    else:
        beyond = finite[-1] + (finite[-1] - every[0] or 1) / 3
    return [beyond if value == math.inf else value for value in values]


def _set_x_axis(axes: Axes, chart: Chart, every: Sequence[Any]) -> None:
    """Set the scale, the ticks and the limits of a horizontal axis that shows `every`."""
    axis = chart.x
    ticks, labels = _places(every, every, axis), [_tick_text(value) for value in every]
    if axis.scale == "names":
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        _set_ticks(axes, ticks, [_text(label, chart) for label in labels], most=30)
    elif axis.scale == "near-half":
        least = min((0.5 - nu for nu in every if nu < 0.5), default=0.1) / 100
        functions = (
            lambda nu: -np.log10(np.maximum(0.5 + least - nu, 1e-300)),
            lambda height: 0.5 + least - 10.0**-height,
        )
        axes.set_xscale("function", functions=functions)
        axes.autoscale_view(scaley=False)
        _set_ticks(axes, ticks, labels)
    elif axis.scale == "log1p":
        axes.set_xscale("function", functions=(lambda x: np.log1p(np.maximum(x, -0.9)), np.expm1))
        axes.set_xlim(ticks[0] - 0.1, 1.2 * ticks[-1])
        if len(ticks) > _MOST_TICKS:
            rounds = [step * 10**power for power in range(16) for step in (1, 3)]
            ticks = [0, *(count for count in rounds if count < 1.2 * ticks[-1])]
            labels = list(map(_tick_text, ticks))
        _set_ticks(axes, ticks, labels)
    elif axis.scale == "log":
        axes.set_xscale("log", nonpositive="mask")
        if math.inf in every or (len(ticks) <= _MOST_TICKS and max(map(len, labels)) <= 7):
            count = sum(tick <= 0 for tick in ticks)
            _set_ticks(axes, ticks[count:], labels[count:])
    elif math.inf in every:
        _set_ticks(axes, ticks, labels)
    elif all(isinstance(tick, int) for tick in ticks):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if axis.limits:
        axes.set_xlim(*axis.limits)


def _set_ticks(
    axes: Axes, ticks: Sequence[float], labels: Sequence[str], most: int = _MOST_TICKS
) -> None:
    """Set those ticks that are not too close to the next, slanted if their labels would touch."""
    along = axes.xaxis.get_transform().transform(np.array(ticks, float)).ravel()
    kept: list[int] = []
    for index in reversed(range(len(ticks))):
        if not kept or along[kept[0]] - along[index] >= np.ptp(along) / (1.5 * most):
            kept.insert(0, index)
    axes.set_xticks([ticks[i] for i in kept], [labels[i] for i in kept])
    axes.xaxis.set_minor_locator(NullLocator())
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    letters = 0.9 * inches * 72 / (0.62 * mpl.rcParams["font.size"])  # that fit along the axis
    if any(
        (len(labels[i]) + len(labels[j]) + 1) / 2 > letters * (along[j] - along[i]) / np.ptp(along)
        for i, j in pairwise(kept)
    ):
        for label in axes.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


def _tick_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "∞" if value == math.inf else typeset(f"{value:.{10 if abs(value) < 1e4 else 4}g}")
