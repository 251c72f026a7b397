"""Decide what a plot shows along each axis and in each panel, where the config does not say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

from bsr_cli.config.case import Case, own_values
from bsr_cli.config.keys import COSTS, KEYS, KINDS, axial_moduli, is_modulus, is_share, key_of
from bsr_cli.config.layout import PlotLayout
from bsr_cli.config.values import Number
from bsr_cli.method.method import DAMPINGS
from bsr_cli.presentation.naming import FACTORS, Names
from bsr_cli.report.chart import MOST_PANELS, AxisScale, ChartAxis, Curve
from bsr_cli.results.verdicts import Result

_MOST_CURVES = 7
_MOST_HISTORIES = 24
_SQUEEZED = 5  # a run this many times as long as a divergence would hide it
_NEAR_ONE, _HIGHEST_FACTOR = 0.4, 1.5
_COST_LABELS = {"cycles": "cycles", "work": "work, in residuals", "seconds": "seconds"}
_HISTORY_LABELS = {"residuals": "relative residual", "errors": "relative error of the displacement"}


@dataclass(frozen=True)
class Arrangement:
    form: Literal["curves", "histories", "heat map", "spectrum"]
    values: Sequence[str]
    x: str | None = None  # the key that changes along a curve
    y: str | None = None
    against: str | None = None  # the cost or share along the horizontal axis, in place of that key
    panel_keys: Sequence[str] = ()
    curve_keys: Sequence[str] = ()


def arrange(cases: list[Result], names: Names, layout: PlotLayout) -> Arrangement:
    against = layout.x if layout.x in COSTS else None
    along: list[str] = []
    if layout.x and is_share(layout.x) and layout.x in names.values.values():
        against, along = layout.x, _keys_behind(layout.x, cases, names)
        x, y = next(iter(along), None), None
    else:
        x, y = (layout.x, layout.y) if layout.x and not against else _default_axes(cases, names)
    values = layout.values or _default_values(cases, x, layout, names)
    if "spectrum" in values:
        return Arrangement("spectrum", values)
    histories = [name for name in values if name in KINDS["multigrid"].curves]
    if histories:
        values, x, against = histories[:1], None, against or "cycles"
    y = None if against else y
    free = [key for key in names.keys if key not in (x, y, *along)]
    if y:
        return Arrangement("heat map", values[:1], x, y, panel_keys=free)
    chosen = layout.panels
    panels = _default_panels(cases, names, free, len(values)) if chosen is None else chosen
    rest = [key for key in free if key not in panels]
    return Arrangement("histories" if histories else "curves", values, x, y, against, panels, rest)


def is_numeric(cases: list[Result], key: str) -> bool:
    return all(type(result.case.parameters.get(key)) in (int, float) for result in cases)


def _keys_behind(share: str, cases: list[Result], names: Names) -> list[str]:
    """Return the swept key that changes a share most, and those that advance with it."""

    def spread(key: str) -> float:
        groups = names.grouped(cases, [key]).values()
        means = [fmean(result.values.get(share, 0) for result in group) for group in groups]
        return max(means) - min(means)

    ranked = sorted(names.keys, key=spread, reverse=True)
    count = len(names.grouped(cases, ranked[:1]))
    return [key for key in ranked if len(names.grouped(cases, [ranked[0], key])) == count]


def key_along(shown: Arrangement, case: Case) -> str:
    """Return the key that changes along a curve, or one to name a lone case by."""
    return shown.x or ("problem" if case.kind == "stiffness" else "smoother")


def _default_axes(cases: list[Result], names: Names) -> tuple[str | None, str | None]:
    """Pick the swept number with the most values, and a second one if the two make a map."""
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


def _default_values(
    cases: list[Result], x: str | None, layout: PlotLayout, names: Names
) -> Sequence[str]:
    kind, present = cases[0].case.kind, {name for result in cases for name in result.values}
    if kind == "accuracy":
        return [name for field in "uvwp" if (name := f"error_{field}") in present] or ["cycles"]
    if kind == "stiffness":
        dim = max(result.case.parameters["dim"] for result in cases)
        return [names.values[name] for name in axial_moduli(dim)[:dim]]
    if kind != "multigrid":
        return KINDS[kind].shown if x else ["spectrum"]
    rates = [name for name in ("predicted", "asymptotic_factor") if name in present]
    is_few = len(cases) <= _MOST_HISTORIES and x not in (
        "gamma",
        *DAMPINGS,
        *own_values(r.case for r in cases),
    )
    if layout.x in COSTS or (is_few and not rates and not layout.x):
        return ["residuals"]
    return ["factor", *rates]


def _default_panels(cases: list[Result], names: Names, free: list[str], values: int) -> list[str]:
    """Give each ν a panel, as the paper does, and more keys while the curves are too many."""
    panels: list[str] = []
    for key in sorted(free, key=lambda key: key != "nu"):
        rest = [other for other in free if other not in panels]
        curves = values * len(names.grouped(cases, rest))
        most = _MOST_CURVES * (2 if key == names.label_key else 1)  # methods are to be compared
        wanted = curves > most or (key == "nu" and len(free) * values > 1)
        if wanted and len(names.grouped(cases, [*panels, key])) <= MOST_PANELS:
            panels.append(key)
    return panels


def line_axes(
    cases: list[Result], curves: list[Curve], shown: Arrangement, names: Names, layout: PlotLayout
) -> tuple[ChartAxis, ChartAxis]:
    x = overruled(
        _x_axis(cases, curves, shown, names), layout.x_label, layout.x_scale, layout.x_limits
    )
    y = overruled(_y_axis(shown, names), layout.y_label, layout.y_scale, layout.y_limits)
    if y.scale == "linear" and not y.limits:
        y = replace(y, limits=_linear_limits(curves, set(shown.values) <= set(FACTORS)))
    return x, y


def _x_axis(
    cases: list[Result], curves: list[Curve], shown: Arrangement, names: Names
) -> ChartAxis:
    places = [x for curve in curves for x in curve.x]
    if shown.form == "histories":
        short = min((r.values["cycles"] for r in cases if r.status == "diverged"), default=math.inf)
        is_squeezed = max(r.values["cycles"] for r in cases) > max(_SQUEEZED * short, 30)
        squeezed: AxisScale = "log" if shown.against == "seconds" else "log1p"
        label = "cycle" if shown.against == "cycles" else _COST_LABELS[str(shown.against)]
        return ChartAxis(label, squeezed if is_squeezed else "linear")
    if shown.against and shown.against not in COSTS:
        return ChartAxis(names.value(shown.against))
    if shown.against:
        label = _COST_LABELS[shown.against] + " on the largest grid" * (shown.against == "work")
        return ChartAxis(label, "log" if shown.against == "seconds" or shown.x == "N" else "linear")
    key = key_along(shown, cases[0].case)
    if isinstance(places[0], str):
        return ChartAxis(names.symbol(key), "names")
    scale = key_of(key).scale
    if scale == "near-half":
        gaps = sorted({0.5 - nu for nu in places})
        piles_up = len(gaps) > 2 and gaps[1] - gaps[0] < (gaps[-1] - gaps[0]) / 30 > gaps[0]
        return ChartAxis(
            names.symbol(key), scale if piles_up or 0 < gaps[0] < gaps[-1] / 100 else "linear"
        )
    least = min((x for x in places if x > 0), default=1)
    is_wide = (scale == "log" or key not in KEYS) and max(places) >= 100 * least
    if min(places) > 0:
        return ChartAxis(names.symbol(key), "log" if scale == "log" or is_wide else "linear")
    return ChartAxis(names.symbol(key), "log1p" if is_wide and min(places) > -0.9 else "linear")


def _y_axis(shown: Arrangement, names: Names) -> ChartAxis:
    first = shown.values[0]
    if shown.form == "histories":
        return ChartAxis(_HISTORY_LABELS[first], "log")
    scale: AxisScale = "log" if first.startswith("error") else "linear"
    if len(shown.values) == 1:
        return ChartAxis(_COST_LABELS.get(first) or names.value(first), scale)
    if all(map(is_modulus, shown.values)):
        return ChartAxis("modulus", scale)
    kinds = (
        "error" if name.startswith("error") else "factor" if name in FACTORS else names.symbol(name)
        for name in shown.values
    )
    return ChartAxis(", ".join(dict.fromkeys(kinds)), scale)


def _linear_limits(curves: list[Curve], are_factors: bool) -> tuple[float, float]:
    """Start the axis from zero, so that neither rounding nor a cycle more looks large.

    Factors reach to 1 unless all are small. Those that diverge wildly do not squeeze the others.
    """
    heights = [y for curve in curves for y in curve.y if math.isfinite(y)]
    low, high = min(0, *heights), max(heights)
    if are_factors and high >= _NEAR_ONE:
        high = max(1, high if min(heights) > 1 else min(high, _HIGHEST_FACTOR))
    return 1.06 * low, 1.06 * high if high > 0 else 1


def overruled(
    guess: ChartAxis, label: str | None, scale: AxisScale | None, limits: tuple[float, ...] | None
) -> ChartAxis:
    """Apply the config's choices to a guessed axis, which turns linear if the limits need that."""
    low, high = limits or (0.1, 0.1)
    is_beyond = {"log": low <= 0, "log1p": low < -0.9, "near-half": high > 0.5}.get(guess.scale)
    if not scale or guess.scale == "names":
        scale = "linear" if is_beyond else guess.scale
    return ChartAxis(guess.label if label is None else label, scale, limits)
