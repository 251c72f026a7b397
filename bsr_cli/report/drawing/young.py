"""Draw Young's modulus by direction, as a polar curve in each coordinate plane and as a surface."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bsr_cli.report.drawing.figures import COLOURS, figure
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import AXES

Modulus = Callable[[Array], Array]  # of directions, which have their axes last

_FARTHEST_BOUND = 2.5  # over the largest modulus; a wider circle would leave the curve too small
_LEAST_OF_A_SURFACE = 0.05  # the least modulus over the largest; below it a surface is only spikes
_MOST_PERIODS = 6


def draw_young(
    paths: Sequence[Path],
    young: Modulus,
    size: Sequence[float],
    bounds: tuple[float, float],
    caption: str,
) -> None:
    """Draw the modulus of a box of this size, with the `bounds` of Reuss and of Voigt."""
    curves = {plane: _curve(young, size, plane) for plane in combinations(range(len(size)), 2)}
    largest = max(float(moduli.max()) for _, moduli in curves.values())
    is_drawn = [0 < bound <= _FARTHEST_BOUND * largest for bound in bounds]
    radius = 1.08 * max(largest, *np.multiply(bounds, is_drawn)) or 1
    circles = list(map(_circle, ("Reuss", "Voigt"), bounds, is_drawn, COLOURS[1:], ("--", "-.")))
    surface = _surface(young) if len(size) == 3 else None
    rows, columns = (2, 2) if surface is not None else (1, len(curves))
    with figure(paths, max(5.2, 3.9 * columns), 3.5 * rows + 1.5) as drawing:
        drawing.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        drawing.suptitle(f"Young's modulus by direction\n{caption}")
        for number, (plane, curve) in enumerate(curves.items(), 1):
            axes = drawing.add_subplot(rows, columns, number, projection="polar")
            _draw_plane(axes, plane, *curve, radius)
            for bound, circle, is_shown in zip(bounds, circles, is_drawn, strict=True):
                if is_shown:
                    axes.plot(curve[0], np.full(len(curve[0]), bound), **circle)
        if surface is not None:
            _draw_surface(drawing, surface)
        handles = [Line2D([], [], **circle) for circle in circles]
        drawing.legend(handles=handles, loc="outside lower center", ncols=2)


def _curve(young: Modulus, size: Sequence[float], plane: tuple[int, int]) -> tuple[Array, Array]:
    """Return angles around a plane, and the modulus along each."""
    # Parallel struts are stiff along one direction alone, which is a vector between two periods.
    (k, m), periods = plane, range(-_MOST_PERIODS, _MOST_PERIODS + 1)
    struts = [math.atan2(j * size[m], i * size[k]) for i, j in product(periods, repeat=2)]
    angles = np.union1d(np.linspace(-np.pi, np.pi, 1441), struts)
    directions = np.zeros((len(angles), len(size)))
    directions[:, k], directions[:, m] = np.cos(angles), np.sin(angles)
    return angles, young(directions)


def _circle(name: str, bound: float, is_drawn: bool, colour: str, dashes: str) -> dict[str, Any]:
    label = f"{name} bound {bound:.4g}" + ", off the scale" * (bound > 0 and not is_drawn)
    return {"label": label, "color": colour, "linestyle": dashes if is_drawn else "none"}


def _draw_plane(
    axes: Any, plane: tuple[int, int], angles: Array, moduli: Array, radius: float
) -> None:
    first, second = (AXES[axis] for axis in plane)
    axes.plot(angles, moduli, color=COLOURS[0], linewidth=1.8)
    axes.fill(angles, moduli, color=COLOURS[0], alpha=0.08)
    axes.set_thetagrids(range(0, 360, 45), [first, "", second, *[""] * 5])
    axes.set_ylim(0, radius)
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, radius))
    ticks = ticks[(ticks > 0) & (ticks < radius) & moduli.any()]
    behind = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
    labels = [f"{tick:.4g}" for tick in ticks]
    # The numbers go along the ray on which they are farthest from the curve.
    rays = np.setdiff1d(range(0, 360, 15), range(0, 360, 90))
    gaps = abs(np.interp(np.radians(rays), angles, moduli, period=2 * np.pi) - ticks[:, None])
    ray = rays[(gaps.min(axis=0, initial=radius) / radius).round(3).argmax()]
    axes.set_rgrids(ticks, labels, angle=ray, fontsize="small", bbox=behind)
    axes.set_axisbelow(False)  # so that no curve crosses out a number
    axes.set_title(f"{first}{second} plane: {_span(moduli)}")


def _span(moduli: Array) -> str:
    low, high = (f"{end:.3g}" for end in (moduli.min(), moduli.max()))
    return "no stiffness" if not moduli.any() else low if low == high else f"from {low} to {high}"


def _surface(young: Modulus) -> Array | None:
    """Return the points at the modulus's distance from the origin, or None for mere spikes."""
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 97), np.linspace(0, np.pi, 49))
    n = np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], -1)
    moduli = young(n)
    return moduli[..., None] * n if moduli.min() > _LEAST_OF_A_SURFACE * moduli.max() else None


def _draw_surface(drawing: Figure, points: Array) -> None:
    axes: Any = drawing.add_subplot(2, 2, 4, projection="3d", proj_type="ortho")
    moduli = np.linalg.norm(points, axis=-1)
    low, high = moduli.min(), moduli.max()
    # Variations under 1% get nearly one colour, so that an isotropic material looks so.
    colours = colormaps["viridis"](Normalize(min(low, 0.99 * high), high)(moduli))
    axes.plot_surface(
        *np.moveaxis(points / high, -1, 0), facecolors=colours, rstride=1, cstride=1,
        linewidth=0, antialiased=False, rasterized=True,
    )  # fmt: skip
    for name, end in zip(AXES, np.eye(3), strict=True):
        start = np.max(points @ end, where=points @ end > 0.9999 * moduli, initial=0) / high
        axes.plot(*np.outer(end, [start, 1.25]), color="black", linewidth=0.8, zorder=3)
        axes.text(*1.37 * end, name, ha="center", va="center")
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.3)
    axes.view_init(22, 32)
    axes.set_axis_off()
    axes.set_title(f"all directions: {_span(moduli)}", y=1.17)
