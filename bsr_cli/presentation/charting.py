"""An experiment's results as the description of a plot."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from bsr_cli.config.case import Case
from bsr_cli.config.keys import COSTS
from bsr_cli.config.layout import PlotLayout
from bsr_cli.config.tree import normal_key
from bsr_cli.presentation.arranging import (
    FACTORS,
    HISTORIES,
    MOST_PANELS,
    Arrangement,
    arrange,
    grouped,
    is_numeric,
    overruled,
    x_axis,
    y_label,
)
from bsr_cli.presentation.naming import Names, symbol, title_of
from bsr_cli.report.chart import (
    Axis,
    Chart,
    Curve,
    HeatMap,
    Lines,
    Look,
    linear_limits,
    with_covering,
)
from bsr_cli.report.tables import in_words
from bsr_cli.results.verdicts import Result, Results


@dataclass(frozen=True)
class Spectra:
    """The analyses to draw, each with its title."""

    cases: list[tuple[str, Case]]
    look: Look


def describe_plot(results: Results) -> Chart | Spectra | None:
    """None if there is nothing to draw."""
    experiment, layout = results.experiment, results.experiment.plot
    cases = [result for result in results.cases if result.status != "failed"]
    if layout is None or not cases:
        return None
    names = Names(experiment, [layout.x or "", layout.y or "", *(layout.panels or ())])
    own_title = layout.title is not None and not (layout.title and experiment.overrides)
    title = layout.title or "" if own_title else title_of(experiment)
    look = Look(layout.size, layout.font, layout.font_size, experiment.labels.math)
    plan = arrange(cases, names, layout)
    if plan.form == "spectrum":
        return Spectra(
            [(names.describe(r.case) or title, r.case) for r in cases[:MOST_PANELS]], look
        )
    groups = list(grouped(cases, names, plan.panel_keys).items())
    if len(groups) > MOST_PANELS:
        title = f"{title} (the first {MOST_PANELS} of {len(groups)} panels)".strip()
    build = _heat_maps if plan.form == "heat map" else _line_plots
    chart = build(groups[:MOST_PANELS], plan, names, layout)
    if chart is None:
        _warn(experiment.name, f"no plot is drawn, since no case has {' or '.join(plan.values)}")
        return None
    lines = [curve for p in chart.panels if isinstance(p, Lines) for curve in p.curves]
    if layout.x_scale == chart.x.scale == "log" and any(x <= 0 for c in lines for x in c.x):
        _warn(experiment.name, "x_scale: log leaves out the points at zero and below")
    return _renamed(replace(chart, title=title, look=look), layout, experiment.name)


def _warn(experiment: str, message: str) -> None:
    logging.getLogger("bsr_cli").warning("%s: %s.", experiment, message)


Groups = list[tuple[str, list[Result]]]


def _heat_maps(groups: Groups, plan: Arrangement, names: Names, layout: PlotLayout) -> Chart | None:
    assert plan.x
    assert plan.y
    panels, (name,) = [], plan.values
    for title, group in groups:
        cells = [(_place(r, plan.x, names), _place(r, plan.y, names)) for r in group]
        heights = [_height(result, name) for result in group]
        unsettled = [cell for cell, r in zip(cells, group, strict=True) if _is_spoilt(r, name)]
        panels.append(HeatMap(title, dict(zip(cells, heights, strict=True)), unsettled))
    if not (found := [h for panel in panels for h in panel.points.values() if math.isfinite(h)]):
        return None
    low, high = min(found), max(found)
    guess = (low, min(high, 1.2)) if name in FACTORS and low < 1 else (low, high)
    colours = Axis(names.value(name), layout.y_scale or "linear", layout.y_limits or guess)
    x = overruled(Axis(symbol(plan.x)), layout.x_label, None, layout.x_limits)
    y = overruled(Axis(symbol(plan.y)), layout.y_label, None, None)
    return Chart("", x, y, panels, colours, is_factor=name in FACTORS)


def _line_plots(
    groups: Groups, plan: Arrangement, names: Names, layout: PlotLayout
) -> Chart | None:
    cases = [result for _, group in groups for result in group]
    styles = list(grouped(cases, names, plan.curve_keys))
    numeric = is_numeric(cases, plan.x or "")
    largest = max(r.case.grid().unknowns for r in cases) if plan.cost == "work" else 1
    panels = [
        Lines(title, list(_curves(g, plan, names, styles, numeric, largest))) for title, g in groups
    ]
    panels = (
        [
            replace(p, curves=_with_one_prediction(p.curves, names.value("predicted")))
            for p in panels
        ]
        if "predicted" in plan.values
        else panels
    )
    curves = [curve for panel in panels for curve in panel.curves]
    if not (heights := [y for curve in curves for y in curve.y if math.isfinite(y)]):
        return None
    is_factor = any(name in FACTORS for name in plan.values)
    is_error = plan.values[0].startswith("error")
    x = overruled(x_axis(cases, curves, plan), layout.x_label, layout.x_scale, layout.x_limits)
    y = Axis(y_label(plan, names), "log" if is_error or plan.form == "histories" else "linear")
    y = overruled(y, layout.y_label, layout.y_scale, layout.y_limits)
    if y.scale == "linear" and not y.limits:
        y = replace(y, limits=linear_limits(heights, all(v in FACTORS for v in plan.values)))
    panels = [replace(panel, curves=with_covering(panel.curves, y, heights)) for panel in panels]
    has_order = cases[0].case.kind == "accuracy" and is_error and plan.x == "N" and not plan.cost
    return Chart("", x, y, panels, is_factor=is_factor, order=2 if has_order and numeric else None)


def _curves(
    cases: list[Result],
    plan: Arrangement,
    names: Names,
    styles: list[str],
    numeric: bool,
    largest: int,
) -> Iterator[Curve]:
    """Those of one label look alike in every panel."""
    numbers = {label: number for number, label in enumerate(styles)}
    for label, group in grouped(cases, names, plan.curve_keys).items():
        style = numbers[label]
        if plan.form == "histories":
            yield from (_history(result, label, plan, style) for result in group)
            continue
        key = plan.x or "smoother"
        if numeric:
            group = sorted(group, key=lambda result: result.case.parameters[key])
        x = [
            r.case.parameters[key] if numeric else names.label(r.case, key) or "none" for r in group
        ]
        if plan.cost == "work":  # in one unit
            x = [_height(r, "work") * r.case.grid().unknowns / largest for r in group]
        elif plan.cost:
            x = [_height(result, plan.cost) for result in group]
        for index, name in enumerate(plan.values):
            yield Curve(
                label=", ".join(filter(None, [label, names.value(name) * (len(plan.values) > 1)])),
                x=x,
                y=[_height(result, name) for result in group],
                is_prediction=name == "predicted" or cases[0].case.kind == "lfa",
                colour=style if len(styles) > 1 else index,
                marker=index if len(plan.values) > 1 else style,
                unsettled=[
                    (k, in_words(result.status))
                    for k, result in enumerate(group)
                    if _is_spoilt(result, name)
                ],
            )


def _history(result: Result, label: str, plan: Arrangement, style: int) -> Curve:
    y = [height or math.nan for height in result.values.get(HISTORIES[plan.values[0]][0], [])]
    x = result.values.get(f"{plan.cost}_history", []) if plan.cost != "cycles" else range(len(y))
    x, y = list(x)[: len(y)], y[: len(x)]
    ends = [index for index, height in enumerate(y) if height > 0][-1:]
    unsettled = [] if result.settled else [(end, in_words(result.status)) for end in ends]
    return Curve(label, x, y, colour=style, marker=style, unsettled=unsettled)


def _with_one_prediction(curves: list[Curve], label: str) -> list[Curve]:
    """Where they are all the same, as for different walls."""
    predictions = [curve for curve in curves if curve.is_prediction]
    if len(predictions) in (0, 1, len(curves)) or any(
        (curve.x, curve.y) != (predictions[0].x, predictions[0].y) for curve in predictions
    ):
        return curves
    only = replace(predictions[0], label=label, colour=-1)
    return [*(curve for curve in curves if not curve.is_prediction), only]


def _renamed(chart: Chart, layout: PlotLayout, experiment: str) -> Chart:
    curves = [c.label for panel in chart.panels if isinstance(panel, Lines) for c in panel.curves]
    own = list(dict.fromkeys(curves))
    known = [*own, *(panel.title for panel in chart.panels)]
    new: dict[str, str] = (
        layout.names
        if isinstance(layout.names, dict)
        else dict(zip(map(_key, own), layout.names, strict=False))
    )
    new = {_key(old): name for old, name in new.items()}
    if len(new.keys() & map(_key, known)) < len(layout.names):
        listed = "; ".join(
            name or "one curve" for name in dict.fromkeys(filter(None, known)) or [""]
        )
        _warn(experiment, f"plot.names has names that fit no curve or panel of these: {listed}")
    panels: list[Lines | HeatMap] = []
    for panel in chart.panels if new else ():
        panel = replace(panel, title=panel.title and new.get(_key(panel.title), panel.title))
        if isinstance(panel, Lines):
            named = [replace(c, label=new.get(_key(c.label), c.label)) for c in panel.curves]
            panel = replace(panel, curves=named)
        panels.append(panel)
    return replace(chart, panels=panels or chart.panels)


def _key(label: str) -> str:
    return normal_key(label).replace("_", "")


def _place(result: Result, key: str, names: Names) -> Any:
    value = result.case.parameters.get(key)
    return value if type(value) in (int, float) else names.label(result.case, key)


def _is_spoilt(result: Result, name: str) -> bool:
    """Whether the value comes from an iteration that did not converge."""
    return not result.settled and (name in ("factor", *COSTS) or name.startswith("error"))


def _height(result: Result, name: str) -> float:
    """What an iteration spent before it gave up is no cost of converging."""
    value = result.value(name)
    return math.nan if value is None or (name in COSTS and not result.settled) else float(value)
