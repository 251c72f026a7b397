"""Describe the plot of an experiment's results."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bsr_cli.config.case import Case
from bsr_cli.config.keys import COSTS, is_bound, is_modulus
from bsr_cli.config.layout import PlotLayout
from bsr_cli.config.tree import normal_key
from bsr_cli.presentation.arranging import (
    Arrangement,
    arrange,
    is_numeric,
    key_along,
    line_axes,
    overruled,
)
from bsr_cli.presentation.naming import FACTORS, HISTORIES, Names, method_name, title_of
from bsr_cli.presentation.remarks import log_problem
from bsr_cli.report.chart import MOST_PANELS, Chart, ChartAxis, Curve, HeatMap, Lines, Look
from bsr_cli.report.tables import in_words
from bsr_cli.results.verdicts import Result, Results

Groups = list[tuple[str, list[Result]]]  # each panel's title and cases


@dataclass(frozen=True)
class Spectra:
    """Spectra are the Fourier analyses to draw, each with its title."""

    cases: list[tuple[str, Case]]
    look: Look


def describe_plot(results: Results) -> Chart | Spectra | None:
    """Return the plot of an experiment, or None if there is nothing to draw."""
    experiment, layout = results.experiment, results.experiment.plot
    cases = [result for result in results.cases if result.status != "failed"]
    if layout is None or not cases:
        return None
    names = Names(experiment, [layout.x or "", layout.y or "", *(layout.panels or ())])
    own_title = layout.title is not None and not (layout.title and experiment.overrides)
    title = layout.title or "" if own_title else title_of(experiment)
    look = Look(layout.size, layout.font, layout.font_size, experiment.labels.math)
    shown = arrange(cases, names, layout)
    if shown.form == "spectrum":
        titled = [(names.describe(r.case) or title, r.case) for r in cases[:MOST_PANELS]]
        return Spectra(titled, look)
    if shown.against == "work" and (uncounted := [r for r in cases if "work" not in r.values]):
        lacking = ", ".join(
            dict.fromkeys(r.case.label or method_name(r.case.parameters) for r in uncounted)
        )
        log_problem(experiment.name, f"the plot lacks {lacking}, with no work; use x: seconds")
        if not (cases := [result for result in cases if "work" in result.values]):
            return None
    groups = list(names.grouped(cases, shown.panel_keys).items())
    if len(groups) > MOST_PANELS:
        title = f"{title} (the first {MOST_PANELS} of {len(groups)} panels)".strip()
    build = _heat_maps if shown.form == "heat map" else _lines
    chart = build(groups[:MOST_PANELS], shown, names, layout)
    if chart is None:
        wanted = " or ".join(shown.values)
        finite = "a finite " * any(r.value(n) == math.inf for r in cases for n in shown.values)
        log_problem(experiment.name, f"no plot is drawn, since no case has {finite}{wanted}")
        return None
    if layout.x_scale == chart.x.scale == "log" and any(x <= 0 for c in chart.curves for x in c.x):
        log_problem(experiment.name, "x_scale: log leaves out the points at zero and below")
    if layout.y_scale == "log" and any(y <= 0 for curve in chart.curves for y in curve.y):
        log_problem(experiment.name, "y_scale: log leaves out the points at zero and below")
    return _renamed(replace(chart, title=title, look=look), layout, experiment.name)


def _heat_maps(
    groups: Groups, shown: Arrangement, names: Names, layout: PlotLayout
) -> Chart | None:
    assert shown.x
    assert shown.y
    panels, (name,) = [], shown.values
    for title, group in groups:
        cells = [(_place(r, shown.x, names), _place(r, shown.y, names)) for r in group]
        heights = [_height(result, name) for result in group]
        unsettled = [cell for cell, r in zip(cells, group, strict=True) if _is_spoilt(r, name)]
        panels.append(HeatMap(title, dict(zip(cells, heights, strict=True)), unsettled))
    if not (found := [h for panel in panels for h in panel.points.values() if math.isfinite(h)]):
        return None
    low, high = min(found), max(found)
    guess = (low, min(high, 1.2)) if name in FACTORS and low < 1 else (low, high)
    colours = ChartAxis(names.value(name), layout.y_scale or "linear", layout.y_limits or guess)
    x = overruled(ChartAxis(names.symbol(shown.x)), layout.x_label, None, layout.x_limits)
    y = overruled(ChartAxis(names.symbol(shown.y)), layout.y_label, None, None)
    return Chart("", x, y, panels, colours, is_factor=name in FACTORS)


def _lines(groups: Groups, shown: Arrangement, names: Names, layout: PlotLayout) -> Chart | None:
    cases = [result for _, group in groups for result in group]
    panels = [Lines(title, _curves(group, cases, shown, names)) for title, group in groups]
    curves = [curve for panel in panels for curve in panel.curves]
    if not (heights := [y for curve in curves for y in curve.y if math.isfinite(y)]):
        return None
    x, y = line_axes(cases, curves, shown, names, layout)
    panels = [panel.with_overlaps(y, heights) for panel in panels]
    is_factor = any(name in FACTORS for name in shown.values)
    is_error = cases[0].case.kind == "accuracy" and shown.values[0].startswith("error")
    has_order = is_error and shown.x == "N" and not shown.against and is_numeric(cases, "N")
    return Chart("", x, y, panels, is_factor=is_factor, order=2 if has_order else None)


def _curves(
    own: list[Result], every: list[Result], shown: Arrangement, names: Names
) -> list[Curve]:
    """Return one panel's curves. Styles and units come from `every` case, so all panels agree."""
    styles = {label: k for k, label in enumerate(names.grouped(every, shown.curve_keys))}
    numeric, several = is_numeric(every, shown.x or ""), len(shown.values) > 1
    largest = max(r.case.grid().unknowns for r in every) if shown.against == "work" else 1
    curves: list[tuple[str, Curve]] = []  # each with the name of its value
    for label, group in names.grouped(own, shown.curve_keys).items():
        style = styles[label]
        if shown.form == "histories":
            curves += [("", _history(result, label, shown, style)) for result in group]
            continue
        key = key_along(shown, own[0].case)
        if shown.against and shown.against not in COSTS:
            group.sort(key=lambda result: result.values.get(shown.against or "", 0))
        elif numeric:
            group.sort(key=lambda result: result.case.parameters[key])
        if shown.against == "work":  # in one unit
            x: list[Any] = [_height(r, "work") * r.case.grid().unknowns / largest for r in group]
        elif shown.against:
            x = [_height(result, shown.against) for result in group]
        elif numeric:
            x = [result.case.parameters[key] for result in group]
        else:
            x = [names.label(result.case, key) or "none" for result in group]
        for index, name in enumerate(shown.values):
            spoilt = [(k, in_words(r.status)) for k, r in enumerate(group) if _is_spoilt(r, name)]
            curve = Curve(
                label=", ".join(filter(None, [label, names.value(name) if several else ""])),
                x=x,
                y=[_height(result, name) for result in group],
                is_prediction=_is_reference(name) or own[0].case.kind == "lfa",
                colour=style if len(styles) > 1 else index,
                marker=index if several else style,
                unsettled=spoilt,
            )
            if name != "predicted" or any(map(math.isfinite, curve.y)):  # else it has no symbol
                curves.append((name, curve))
    for name in filter(_is_reference, shown.values):
        curves = _with_one_reference(curves, name, names)
    return [curve for _, curve in curves]


def _history(result: Result, label: str, shown: Arrangement, style: int) -> Curve:
    y = [height or math.nan for height in result.values.get(HISTORIES[shown.values[0]], [])]
    x = (
        result.values.get(f"{shown.against}_history", [])
        if shown.against != "cycles"
        else range(len(y))
    )
    x, y = list(x)[: len(y)], y[: len(x)]
    ends = [index for index, height in enumerate(y) if height > 0][-1:]
    unsettled = [] if result.settled else [(end, in_words(result.status)) for end in ends]
    return Curve(label, x, y, colour=style, marker=style, unsettled=unsettled)


def _is_reference(name: str) -> bool:
    """Tell whether a value comes from theory, and not from an iteration."""
    return name == "predicted" or is_bound(name)


def _with_one_reference(
    curves: list[tuple[str, Curve]], name: str, names: Names
) -> list[tuple[str, Curve]]:
    """Merge a value's curves if they are all the same, as predictions are for different walls."""
    own = [curve for value, curve in curves if value == name]
    if len(own) in (0, 1, len(curves)) or any((c.x, c.y) != (own[0].x, own[0].y) for c in own):
        return curves
    only = replace(own[0], label=names.value(name), colour=-1)
    return [*(pair for pair in curves if pair[0] != name), (name, only)]


def _renamed(chart: Chart, layout: PlotLayout, experiment: str) -> Chart:
    own = list(dict.fromkeys(curve.label for curve in chart.curves))
    known, given = [*own, *(panel.title for panel in chart.panels)], layout.names
    pairs = given.items() if isinstance(given, dict) else zip(own, given, strict=False)
    new = {_key(old): name for old, name in pairs}
    if len(new.keys() & map(_key, known)) < len(given):
        listed = "; ".join(dict.fromkeys(filter(None, known))) or "one curve"
        message = f"plot.names has names that fit no curve or panel of these: {listed}"
        log_problem(experiment, message)
    return replace(chart, panels=[_with_names(panel, new) for panel in chart.panels])


def _with_names(panel: Lines | HeatMap, new: dict[str, str]) -> Lines | HeatMap:
    if isinstance(panel, Lines):
        named = [replace(c, label=new.get(_key(c.label), c.label)) for c in panel.curves]
        panel = replace(panel, curves=named)
    return replace(panel, title=panel.title and new.get(_key(panel.title), panel.title))


def _key(label: str) -> str:
    return normal_key(label).replace("_", "")


def _place(result: Result, key: str, names: Names) -> Any:
    value = result.case.parameters.get(key)
    return value if type(value) in (int, float) else names.label(result.case, key)


def _is_spoilt(result: Result, name: str) -> bool:
    """Tell whether a value comes from an iteration that did not converge."""
    is_found = is_modulus(name) and not is_bound(name)
    return not result.settled and (
        is_found or name in ("factor", *COSTS) or name.startswith("error")
    )


def _height(result: Result, name: str) -> float:
    """Return a value to draw, or NaN. An iteration that gave up has no cost of converging."""
    value = result.value(name)
    return math.nan if value is None or (name in COSTS and not result.settled) else float(value)
