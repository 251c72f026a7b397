"""Draw the manual's diagrams: python docs/diagrams.py"""

from itertools import product
from pathlib import Path

from bsr_cli.report.drawing.figures import COLOURS, figure
from bsr_cli.support.constants import COARSE_VISITS

HERE = Path(__file__).parent
GRIDS = 5


def draw_grid(nx=4, ny=3):
    with figure([HERE / "staggered-grid.png"], 6.4, 2.9) as drawing:
        axes = drawing.subplots()
        axes.set(aspect="equal", xlim=(-0.25, nx + 0.25), ylim=(-0.25, ny + 0.25))
        axes.set_axis_off()
        axes.vlines(range(nx + 1), 0, ny, "0.75")
        axes.hlines(range(ny + 1), 0, nx, "0.75")
        axes.plot([0, nx, nx, 0, 0], [0, 0, ny, ny, 0], "k", linewidth=1.8)

        def mark(xs, ys, marker, colour, label, face=None):
            x, y = zip(*product(xs, ys), strict=True)
            axes.plot(x, y, marker, color=colour, markerfacecolor=face, markersize=8, label=label)

        xs, ys = ([i + 0.5 for i in range(n)] for n in (nx, ny))
        mark(range(1, nx), ys, ">", COLOURS[0], "u, on the faces across x")
        mark(xs, range(1, ny), "^", COLOURS[1], "v, on the faces across y")
        mark(xs, ys, "o", COLOURS[2], "q and p, in the cells")
        mark(range(1, nx), range(1, ny), "x", "0.4", "shear stress, on the edges")
        mark([0, nx], ys, ">", COLOURS[0], "u, known on a fixed wall", "white")
        mark(xs, [0, ny], "^", COLOURS[1], "v, known on a fixed wall", "white")
        drawing.legend(loc="outside right center", fontsize="medium")


def visits(cycle, depth=0):
    """The depth of each grid that the cycle passes. A second direct solve would add nothing."""
    if depth == GRIDS - 1:
        return [depth]
    below = COARSE_VISITS[cycle][: 1 if depth == GRIDS - 2 else None]
    way = [depth]
    for visit in below:
        way += visits(visit, depth + 1)[len(way) > 1 :]
    return [*way, depth]


def draw_cycles(names=("V", "VF", "F", "W")):
    ways = [visits(name) for name in names]
    with figure([HERE / "cycles.png"], 7.5, 1.9) as drawing:
        panels = drawing.subplots(1, len(ways), sharey=True, width_ratios=list(map(len, ways)))
        for axes, name, way in zip(panels, names, ways, strict=True):
            axes.plot(way, "o-", color=COLOURS[0], markersize=4)
            solves = [step for step, depth in enumerate(way) if depth == GRIDS - 1]
            axes.plot(solves, [GRIDS - 1] * len(solves), "s", color=COLOURS[1], markersize=6)
            axes.set(title=name, xticks=[], frame_on=False, ylim=(GRIDS - 0.7, -0.3))
            axes.set_yticks(range(GRIDS), ["h", *(f"{2**k}h" for k in range(1, GRIDS))])
            axes.tick_params(length=0)
            axes.grid(axis="y")


if __name__ == "__main__":
    draw_grid()
    draw_cycles()
