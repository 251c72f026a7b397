"""The varying materials that the benchmark and the tests solve, on the unit square or cube."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from bsr_cli import Material
from bsr_cli.mac.axis import face_means
from bsr_cli.mac.media import with_edges
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Sides

NEARLY = 0.4999


def twenty_balls(grid):
    """Periodic, and at least half a radius apart."""
    radius, draw, centres = {2: 0.065, 3: 0.125}[grid.dim], np.random.default_rng(0), []

    def distance(x, centre):
        return np.sqrt(sum(((a - b + 0.5) % 1 - 0.5) ** 2 for a, b in zip(x, centre, strict=True)))

    while len(centres) < 20:
        centre = draw.random(grid.dim)
        if all(distance(centre, other) >= 2.5 * radius for other in centres):
            centres.append(centre)
    return np.any([distance(grid.points(grid.dim), centre) < radius for centre in centres], axis=0)


def rough(name, grid):
    """A closed foam with walls of one or two cells, or a rubber with a fifth of stiff grains."""
    draw, cells = np.random.default_rng(0), np.indices(grid.cells).reshape(grid.dim, -1).T
    if name == "foam":
        seeds = draw.random((len(cells) // 14**grid.dim, grid.dim)) * grid.cells
        gaps = np.diff(KDTree(seeds).query(cells + 0.5, 2)[0]).reshape(grid.cells)
        return Material.from_young(1, NEARLY, void=gaps > 1.7)
    noise = gaussian_filter(draw.standard_normal(grid.cells), 2)
    is_grain = noise > np.quantile(noise, 0.8)
    return Material.from_young(np.where(is_grain, 1e3, 1), np.where(is_grain, 0.2, NEARLY))


def of_shear(mu, nu=NEARLY):
    return Material.from_young(2 * mu * (1 + nu), nu)


def mean_shear(grid, material):
    """The force on the periodic part of a displacement whose other part is (y, 0)."""
    body = Body.unscaled(grid, material, Sides(periodic=frozenset(range(grid.dim))))
    edges = with_edges(body, body.medium).edge_shear(0, 1)
    slopes = [np.diff(edges, axis=axis) * grid.cells[axis] for axis in (1, 0)]
    if body.solid is not None:  # a face takes its solid's share of a force
        slopes = [
            f / np.maximum(face_means(body.solid, k, body), 0.5) for k, f in enumerate(slopes)
        ]
    return [*slopes, *[0] * (grid.dim - 2)]


def problem(name, contrast, grid):
    """The material, the force and the sides."""
    x, rest = np.broadcast_arrays(*grid.points(grid.dim)), [0] * (grid.dim - 2)
    waves = [0, lambda x, y, *z: np.sin(np.pi * y) * np.cos(np.pi * x), *rest]
    if name == "smooth":
        return of_shear(contrast ** x[1]), waves, "slip"
    if name == "jump":
        return of_shear(np.where(x[0] > 0.53, contrast, 1)), waves, "slip"
    if name == "sinkers":
        outside = 1
        for centre in np.random.default_rng(1).uniform(0.1, 0.9, (8, grid.dim)):
            r = np.sqrt(sum((a - b) ** 2 for a, b in zip(x, centre, strict=True)))
            outside = outside * -np.expm1(-200 * np.maximum(r - 0.05, 0) ** 2)
        return of_shear(contrast - (contrast - 1) * outside), waves, None
    if name == "ball":
        return of_shear(np.where(sum((a - 0.5) ** 2 for a in x) < 0.04, contrast, 1)), waves, None
    inside = twenty_balls(grid)
    mu = np.where(inside, contrast, 1.0)
    if name == "free top":
        return of_shear(mu, np.where(inside, 0.3, NEARLY)), waves, {"top": "free"}
    material = of_shear(mu) if contrast else Material(1, of_shear(1).lam, void=inside).on(grid)
    return (
        (material, waves, None)
        if name == "walls"
        else (material, mean_shear(grid, material.on(grid)), "periodic")
    )


CONTRASTS = (10, 100, 1e3, 0.01, 1e-6)
ROWS = [
    ("smooth", 1e6),
    ("sinkers", 1e4),
    ("jump", 1e6),
    *(("ball", contrast) for contrast in (10, 1e3, 1e6, 1e-6)),
    *(("periodic", contrast) for contrast in (*CONTRASTS, 0)),  # 0 stands for voids
    *(("free top", contrast) for contrast in CONTRASTS),
]
