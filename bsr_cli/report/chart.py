"""A plot as plain data: all that is decided about it, before anything is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bsr_cli.support.arrays import Array

# near-half spreads out a Poisson ratio; log1p is log(1 + x), for counts from zero.
Scale = Literal["linear", "log", "log1p", "near-half", "names"]


@dataclass(frozen=True)
class Look:
    size: tuple[float, float] | None = None  # in inches; by default, what suits the panels
    font: str | None = None
    font_size: float = 9
    math: bool = False


@dataclass(frozen=True)
class Axis:
    label: str
    scale: Scale = "linear"
    limits: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[Any]  # numbers, or names
    y: Sequence[float]
    is_prediction: bool = False
    colour: int = 0
    marker: int = 0
    covered_by: int = 0  # how many later curves run along it. It is drawn so that it shows.
    unsettled: Sequence[tuple[int, str]] = ()  # points whose iteration ended otherwise, and how


@dataclass(frozen=True)
class Lines:
    title: str
    curves: list[Curve]


@dataclass(frozen=True)
class HeatMap:
    title: str
    points: dict[tuple[Any, Any], float]
    unsettled: Sequence[tuple[Any, Any]] = ()


@dataclass(frozen=True)
class Chart:
    """The panels share their axes."""

    title: str
    x: Axis
    y: Axis
    panels: Sequence[Lines | HeatMap]
    colours: Axis | None = None  # of heat maps
    is_factor: bool = False  # whether a line marks the value 1
    order: int | None = None  # of a guide line y ∝ x^−order
    look: Look = Look()


@dataclass(frozen=True)
class FourierData:
    amplification: Array  # of one relaxation step, over [−π, π]²
    spectrum: NDArray[np.inexact]  # of the cycle
    omega: float
    omegas: Array
    smoothing_factors: list[float]
    factors: list[float]
    cycle: str
    dim: int


MOST_CURVES = 14  # in a panel, that are told apart
_NEAR_ONE, _HIGHEST_FACTOR = 0.4, 1.5
_CLOSE = 0.015  # of the axis


def linear_limits(heights: Sequence[float], are_factors: bool) -> tuple[float, float]:
    """From zero, so that neither rounding nor a cycle more looks large.

    Factors reach to 1 unless all are small. Those that diverge wildly do not squeeze the others.
    """
    low, high = min(0, *heights), max(heights)
    if are_factors and high >= _NEAR_ONE:
        high = max(1, high if min(heights) > 1 else min(high, _HIGHEST_FACTOR))
    return 1.06 * low, 1.06 * high if high > 0 else 1


def with_covering(curves: list[Curve], axis: Axis, heights: Sequence[float]) -> list[Curve]:
    """A curve that later ones would hide is marked as lying under them."""
    if len(curves) > MOST_CURVES:
        return curves

    def up(height: float) -> float:
        return height if axis.scale != "log" else math.log(height) if height > 0 else math.nan

    ends = [up(height) for height in axis.limits or heights if math.isfinite(up(height))]
    close = _CLOSE * (max(ends, default=0) - min(ends, default=0))
    points = [dict(zip(curve.x, map(up, curve.y), strict=True)) for curve in curves]
    layers = [0] * len(curves)
    for index in reversed(range(len(curves))):
        for later in range(index + 1, len(curves)):
            hidden = sum(
                abs(y - points[later].get(x, math.nan)) <= close for x, y in points[index].items()
            )
            if hidden > len(points[index]) / 2:
                layers[index] = max(layers[index], layers[later] + 1)
    return [replace(curve, covered_by=n) for curve, n in zip(curves, layers, strict=True)]
