"""An experiment's results, arranged as a plot."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsr_cli.config.case import KINDS
from bsr_cli.config.layout import PlotLayout
from bsr_cli.experiments.kinds import tuned_analysis
from bsr_cli.experiments.naming import Names, symbol
from bsr_cli.experiments.results import Result, Results
from bsr_cli.lfa.analysis import picture_data
from bsr_cli.report.fourier import draw_analyses
from bsr_cli.report.plots import HeatMap, Line, Lines, draw_panels

_MOST_PANELS = 9
_MOST_LINES = 7
_FACTORS = ("factor", "smoothing_factor", "predicted", "asymptotic_factor")
_LOGARITHMIC_KEYS = ("N", "epsilon", "tol", "ratio", "aspect")
_HEAT_MAP_KEYS = {"omega", "schur_omega", "schur_tol", "epsilon", "nu", "ratio", "aspect"}


def draw_plot(results: Results, paths: Sequence[Path]) -> bool:
    """Returns whether there was anything to draw."""
    experiment, layout = results.experiment, results.experiment.plot
    cases = [result for result in results.cases if result.status != "failed"]
    if layout is None or not cases:
        return False
    names = Names(experiment, [layout.x or "", layout.y or "", *(layout.panels or ())])
    title = experiment.labels.title or experiment.name
    x, y = (layout.x, layout.y) if layout.x else _default_axes(cases, names)
    values = layout.values or _default_values(cases, x, layout)
    if "spectrum" in values:
        drawn = [
            (names.describe(r.case) or title, tuned_analysis(r.case)) for r in cases[:_MOST_PANELS]
        ]
        draw_analyses(paths, [(label, picture_data(analysis)) for label, analysis in drawn])
        return True

    histories = "residuals" in values
    if not histories and all(math.isnan(_height(r, name)) for r in cases for name in values):
        return False
    free = [key for key in names.keys if histories or key not in (x, y)]
    panel_keys = layout.panels
    if panel_keys is None or (y and not histories):
        panel_keys = (
            tuple(free) if y and not histories else _default_panels(cases, names, free, len(values))
        )
    line_keys = [key for key in free if key not in panel_keys]
    groups = list(_grouped(cases, names, panel_keys).items())
    panels: list[Lines | HeatMap] = []
    for label, group in groups[:_MOST_PANELS]:
        if histories:
            panels.append(_histories(label, group, names, line_keys))
        elif x and y:
            points = {
                (_place(r, x, names), _place(r, y, names)): _height(r, values[0]) for r in group
            }
            panels.append(HeatMap(label, symbol(x), symbol(y), symbol(values[0]), points))
        else:
            panels.append(
                _curves(label, _grouped(group, names, line_keys), names, x or "smoother", values)
            )
    if len(groups) > len(panels):
        title += f" (the first {len(panels)} of {len(groups)} panels)"
    draw_panels(paths, title, panels)
    return True


def _default_axes(cases: list[Result], names: Names) -> tuple[str | None, str | None]:
    """The swept number with the most values, and a second one if the two make a map."""
    if cases[0].case.kind == "accuracy" and "N" in names.keys:
        return "N", None
    numbers = {
        key: len({result.case.parameters[key] for result in cases})
        for key in names.keys
        if all(type(result.case.parameters.get(key)) in (int, float) for result in cases)
    }
    ranked = sorted(
        numbers, key=lambda key: (key != "seed", numbers[key], key != "nu"), reverse=True
    )
    if len(ranked) > 1:
        fewer = numbers[ranked[1]]
        if fewer > _MOST_LINES or (fewer > 2 and set(ranked[:2]) <= _HEAT_MAP_KEYS):
            first, second = sorted(ranked[:2], key=names.keys.index)
            return first, second
    return next(iter([*ranked, *names.keys]), None), None


def _default_values(cases: list[Result], x: str | None, layout: PlotLayout) -> Sequence[str]:
    kind, present = cases[0].case.kind, {name for result in cases for name in result.values}
    if kind == "accuracy":
        return [name for field in "uvwp" if (name := f"error_{field}") in present] or ["cycles"]
    if kind == "lfa" and not x:
        return ["spectrum"]
    if kind != "multigrid":
        return KINDS[kind].shown
    rates = [name for name in ("predicted", "asymptotic_factor") if name in present]
    if (
        not rates
        and not layout.x
        and x not in ("gamma", "omega", "schur_omega")
        and len(cases) <= 24
    ):
        return ["residuals"]
    return ["factor", *rates]


def _default_panels(
    cases: list[Result], names: Names, free: list[str], values: int
) -> tuple[str, ...]:
    """One panel for each ν, as in the paper, and for more keys while the lines are too many."""
    panels: tuple[str, ...] = ()
    for key in sorted(free, key=lambda key: key != "nu"):
        rest = [other for other in free if other not in panels]
        lines = values * len(_grouped(cases, names, rest))
        wanted = lines > _MOST_LINES or (key == "nu" and len(free) * values > 1)
        if wanted and len(_grouped(cases, names, [*panels, key])) <= _MOST_PANELS:
            panels += (key,)
    return panels


def _grouped(cases: list[Result], names: Names, keys: Sequence[str]) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in cases:
        groups[names.describe(result.case, keys)].append(result)
    return groups


def _histories(title: str, cases: list[Result], names: Names, keys: list[str]) -> Lines:
    lines = []
    for result in cases:
        label = names.describe(result.case, keys) + (
            "" if result.settled else f" ({result.status})"
        )
        residuals = [residual or math.nan for residual in result.values["residuals"]]
        lines.append(Line(label.strip(), range(len(residuals)), residuals))
    return Lines(title, "cycle", "relative residual", lines, log_y=True)


def _curves(
    title: str, groups: dict[str, list[Result]], names: Names, x: str, values: Sequence[str]
) -> Lines:
    numeric = all(
        type(r.case.parameters.get(x)) in (int, float) for g in groups.values() for r in g
    )
    lines = []
    for colour, (label, group) in enumerate(groups.items()):
        if numeric:
            group = sorted(group, key=lambda result: result.case.parameters[x])
        places = [r.case.parameters[x] if numeric else names.label(r.case, x) for r in group]
        for dashes, name in enumerate(values):
            parts = [label, symbol(name) if len(values) > 1 else ""]
            line = Line(", ".join(filter(None, parts)), places, [_height(r, name) for r in group])
            lines.append(replace(line, colour=colour, dashes=dashes) if len(groups) > 1 else line)
    errors = values[0].startswith("error")
    quantities = {symbol(name) for name in values}
    if len(values) > 1:
        quantities = {
            "error" if errors else "factor" if name in _FACTORS else symbol(name) for name in values
        }
    return Lines(
        title,
        symbol(x),
        ", ".join(sorted(quantities)),
        lines,
        log_x=numeric and x in _LOGARITHMIC_KEYS,
        log_y=errors,
        order=2 if errors and numeric and x == "N" else None,
    )


def _place(result: Result, key: str, names: Names) -> Any:
    value = result.case.parameters.get(key)
    return value if type(value) in (int, float) else names.label(result.case, key)


def _height(result: Result, name: str) -> float:
    value = result.value(name)
    return math.nan if value is None or (name == "cycles" and not result.settled) else float(value)
