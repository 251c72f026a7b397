"""What a plot shows along each axis and in each panel: the config's choices, or else guesses."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from bsr_cli.config.keys import COSTS, KEYS, KINDS, key_of
from bsr_cli.config.layout import PlotLayout
from bsr_cli.config.values import Number
from bsr_cli.method.method import DAMPINGS
from bsr_cli.presentation.naming import Names, symbol
from bsr_cli.report.chart import Axis, Curve, Scale
from bsr_cli.results.verdicts import Result

MOST_PANELS = 9
_MOST_CURVES = 7
_MOST_HISTORIES = 24


@dataclass(frozen=True)
class Arrangement:
    form: Literal["curves", "histories", "heat map", "spectrum"]
    values: Sequence[str]
    x: str | None  # the key that changes along a curve
    y: str | None
    cost: str | None  # what lies along the horizontal axis, if that key does not
    panel_keys: Sequence[str]
    curve_keys: Sequence[str]


def arrange(cases: list[Result], names: Names, layout: PlotLayout) -> Arrangement:
    cost = layout.x if layout.x in COSTS else None
    x, y = (layout.x, layout.y) if layout.x and not cost else _default_axes(cases, names)
    values = layout.values or _default_values(cases, x, layout)
    if "spectrum" in values:
        return Arrangement("spectrum", values, None, None, None, (), ())
    histories = [name for name in values if name in KINDS["multigrid"].curves]
    if histories:
        values, x, cost = histories[:1], None, cost or "cycles"
    y = None if cost else y
    free = [key for key in names.keys if key not in (x, y)]
    if y:
        return Arrangement("heat map", values[:1], x, y, None, free, ())
    panels = layout.panels
    if panels is None:
        panels = _default_panels(cases, names, free, len(values))
    curve_keys = [key for key in free if key not in panels]
    return Arrangement(
        "histories" if histories else "curves", values, x, y, cost, panels, curve_keys
    )


def grouped(cases: list[Result], names: Names, keys: Sequence[str]) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in cases:
        groups[names.describe(result.case, keys)].append(result)
    return groups


def is_numeric(cases: list[Result], key: str) -> bool:
    return all(type(result.case.parameters.get(key)) in (int, float) for result in cases)


def _default_axes(cases: list[Result], names: Names) -> tuple[str | None, str | None]:
    """The swept number with the most values, and a second one if the two make a map."""
    if cases[0].case.kind == "accuracy" and "N" in names.keys:
        return "N", None
    counts = {
        key: len({result.case.parameters[key] for result in cases})
        for key in names.keys
        if is_numeric(cases, key)
    }
    ranked = sorted(counts, key=lambda key: (key != "seed", counts[key], key != "nu"), reverse=True)
    if len(ranked) > 1:
        fewer, are_real = counts[ranked[1]], all(key_of(k).type == Number for k in ranked[:2])
        if fewer > _MOST_CURVES or (fewer > 2 and are_real):
            first, second = sorted(ranked[:2], key=names.keys.index)
            return first, second
    return next(iter([*ranked, *names.keys]), None), None


def _default_values(cases: list[Result], x: str | None, layout: PlotLayout) -> Sequence[str]:
    kind, present = cases[0].case.kind, {name for result in cases for name in result.values}
    if kind == "accuracy":
        return [name for field in "uvwp" if (name := f"error_{field}") in present] or ["cycles"]
    if kind != "multigrid":
        return KINDS[kind].shown if x else ["spectrum"]
    rates = [name for name in ("predicted", "asymptotic_factor") if name in present]
    is_few = len(cases) <= _MOST_HISTORIES and x not in ("gamma", *DAMPINGS)
    if layout.x in COSTS or (is_few and not rates and not layout.x):
        return ["residuals"]
    return ["factor", *rates]


def _default_panels(
    cases: list[Result], names: Names, free: list[str], values: int
) -> tuple[str, ...]:
    """One panel for each ν, as in the paper, and for more keys while the curves are too many."""
    panels: tuple[str, ...] = ()
    for key in sorted(free, key=lambda key: key != "nu"):
        rest = [other for other in free if other not in panels]
        curves = values * len(grouped(cases, names, rest))
        wanted = curves > _MOST_CURVES or (key == "nu" and len(free) * values > 1)
        if wanted and len(grouped(cases, names, [*panels, key])) <= MOST_PANELS:
            panels += (key,)
    return panels


FACTORS = ("factor", "smoothing_factor", "predicted", "asymptotic_factor")
HISTORIES = {
    "residuals": ("residuals", "relative residual"),
    "errors": ("error_history", "relative error of the displacement"),
}
_COST_LABELS = {"cycles": "cycles", "work": "work, in residuals", "seconds": "seconds"}
_SQUEEZED = 5  # a run this many times as long as a divergence would hide it


def x_axis(cases: list[Result], curves: list[Curve], plan: Arrangement) -> Axis:
    places = [x for curve in curves for x in curve.x]
    if plan.form == "histories":
        short = min((r.values["cycles"] for r in cases if r.status == "diverged"), default=math.inf)
        is_squeezed = max(r.values["cycles"] for r in cases) > max(_SQUEEZED * short, 30)
        squeezed: Scale = "log" if plan.cost == "seconds" else "log1p"
        label = "cycle" if plan.cost == "cycles" else _COST_LABELS[str(plan.cost)]
        return Axis(label, squeezed if is_squeezed else "linear")
    if plan.cost:
        label = _COST_LABELS[plan.cost] + " on the largest grid" * (plan.cost == "work")
        return Axis(label, "log" if plan.cost == "seconds" or plan.x == "N" else "linear")
    key = plan.x or "smoother"
    if isinstance(places[0], str):
        return Axis(symbol(key), "names")
    scale = key_of(key).scale
    if scale == "near-half":
        gaps = sorted({0.5 - nu for nu in places})
        piles_up = len(gaps) > 2 and gaps[1] - gaps[0] < (gaps[-1] - gaps[0]) / 30 > gaps[0]
        return Axis(symbol(key), scale if piles_up or 0 < gaps[0] < gaps[-1] / 100 else "linear")
    least = min((x for x in places if x > 0), default=1)
    is_wide = (scale == "log" or key not in KEYS) and max(places) >= 100 * least
    if min(places) > 0:
        return Axis(symbol(key), "log" if scale == "log" or is_wide else "linear")
    return Axis(symbol(key), "log1p" if is_wide and min(places) > -0.9 else "linear")


def y_label(plan: Arrangement, names: Names) -> str:
    if plan.form == "histories":
        return HISTORIES[plan.values[0]][1]
    if len(plan.values) == 1:
        return _COST_LABELS.get(plan.values[0]) or names.value(plan.values[0])
    kinds = (
        "error" if name.startswith("error") else "factor" if name in FACTORS else symbol(name)
        for name in plan.values
    )
    return ", ".join(dict.fromkeys(kinds))


def overruled(guess: Axis, label: str | None, scale: Any, limits: tuple[float, ...] | None) -> Axis:
    low, high = limits or (0.1, 0.1)
    is_beyond = {"log": low <= 0, "log1p": low < -0.9, "near-half": high > 0.5}.get(guess.scale)
    scale = (
        guess.scale if guess.scale == "names" else scale or ("linear" if is_beyond else guess.scale)
    )
    return Axis(guess.label if label is None else label, scale, limits)
