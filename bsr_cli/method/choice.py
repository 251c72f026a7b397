"""The choice of a method for a body, with the reason for each setting.

All that bsr chooses by the problem is chosen here, and becomes a key of the method. Only what
depends on the machine is added later, by `multigrid/resources.py`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bsr_cli.method.catalog import STEP_KEYS
from bsr_cli.model.body import Body, Medium
from bsr_cli.model.grid import Grid
from bsr_cli.support.constants import AGGREGATION

AS_GIVEN = "as given"  # the reason for the user's own keys
MILD_CONTRAST = 200  # the stiffest μ over the softest
_RESOLVED = 0.15  # the jumps a cell, up to which a coarse grid still tells the phases apart
AGGREGATION_KEYS = ("precision", "backend", "krylov_steps")  # besides `coarsening`
_AGGREGATION_SPREAD = 6  # the widest cell over the narrowest, up to which its point smoother serves
_THIN_BOX = 12  # its length over its thickness
_SINGLE_SPREAD = 30  # the widest cell over the narrowest, up to which single precision serves
# The cells of the coarsest grid. In a medium, the key is the dimension and whether μ jumps.
_DIRECT_CELLS = 100
_DIRECT_CELLS_IN_MEDIA = {(2, False): 1100, (2, True): 4400, (3, False): 600, (3, True): 1400}
# The most that factorise in seconds, by the dimension and whether all is compressible.
_MOST_DIRECT_CELLS = {(2, False): 105_000, (2, True): 270_000, (3, False): 5_000, (3, True): 14_000}


class Choice(NamedTuple):
    """Some keys of a method, and why they have these values."""

    settings: dict[str, Any]
    reason: str


_IN_SINGLE = Choice({"precision": "single"}, "corrections need few digits")
FOR_OWN_RELAXATIONS = Choice(
    {"cycle": "W", "pre": 2, "post": 2, "precision": "double"},
    "nothing is known of an own relaxation, and this cycle forgives weak smoothing",
)


def choose_method(body: Body, given: Mapping[str, Any]) -> list[Choice]:
    """Return the choices that make up the method for a body, with the user's own keys first.

    Each key is in one of them at most. A key that is in none keeps the paper's value.
    """
    choices, taken = [], {*given, *["smoother"] * ("stencil" in given)}
    aggregation = _for_aggregation(body, given)
    defaults = aggregation or list(_defaults(body))
    if callable(given.get("relaxation")):
        defaults.append(FOR_OWN_RELAXATIONS)
        taken.update(STEP_KEYS)  # its keywords have their own defaults
    for settings, reason in reversed(defaults):
        choices.append(Choice({key: settings[key] for key in settings if key not in taken}, reason))
        taken |= settings.keys()
    choices.append(Choice(dict(given), AS_GIVEN))
    return [choice for choice in reversed(choices) if choice.settings]


def second_choice(body: Body, given: Mapping[str, Any], cycles: int) -> list[Choice]:
    """Return the other kind of hierarchy, if bsr chose one that then failed, and both might serve.

    No rule is known that finds the right one for every body.
    """
    if "coarsening" in given or keys_of_grids(given):
        return []
    if _why_aggregate(body):
        other = Choice(
            {"coarsening": 2}, f"aggregation had not converged after {cycles} iterations"
        )
    elif body.medium and body.medium.contrast > MILD_CONTRAST:
        other = Choice(
            {"coarsening": AGGREGATION}, f"grids had not converged after {cycles} cycles"
        )
    else:
        return []
    return [other, *choose_method(body, {**given, **other.settings})]


def settings_of(choices: Iterable[Choice]) -> dict[str, Any]:
    return {key: value for choice in choices for key, value in choice.settings.items()}


def _for_aggregation(body: Body, given: Mapping[str, Any]) -> list[Choice]:
    """Return the choices of aggregation multigrid, or none if the levels are to be grids."""
    if given.get("coarsening") == AGGREGATION:
        reason = AS_GIVEN
    elif keys_of_grids(given) or not (reason := _why_aggregate(body)):
        return []
    return [Choice({"coarsening": AGGREGATION}, reason), _IN_SINGLE]


def keys_of_grids(given: Mapping[str, Any]) -> list[str]:
    """Return those of some keys that mean something only to a cycle over grids."""
    shared = {"coarsening": AGGREGATION, "krylov": "fgmres"}
    return [k for k, v in given.items() if k not in AGGREGATION_KEYS and shared.get(k) != v]


def _why_aggregate(body: Body) -> str:
    medium, cells, widths = body.medium, sorted(body.grid.cells), np.concatenate(body.grid.widths)
    if widths.max() > _AGGREGATION_SPREAD * widths.min() or _needs_coarse_pressures(body):
        return ""
    if medium and medium.solid is not None:
        return "coarse grids would close the voids"
    if medium and medium.contrast > MILD_CONTRAST and medium.jumps:
        # In 2D grids are faster for a layer or a lump, which a grid line crosses once on average.
        is_plain = len(cells) == 2 and medium.jumps * math.sqrt(math.prod(cells)) <= 1
        return (
            "" if is_plain else f"coarse grids would blur a sharp contrast of {medium.contrast:.3g}"
        )
    is_plate = len(cells) == 3 and cells[1] >= 4 * cells[0]
    if is_plate and math.prod(_coarsest_cells(body)) > _MOST_DIRECT_CELLS[3, False]:
        return "coarse grids would soon be too thin, and still large"
    return ""


def _needs_coarse_pressures(body: Body) -> bool:
    """Tell whether grids suit incompressible layers better, as aggregates have no pressure.

    That is so in a thin box between two walls, and in a map with stiff parts that is factorised.
    """
    size, holds, medium = body.grid.size, body.sides.holds, body.medium
    across = int(np.argmin(size))
    faces = [[holds((across, end), k) for k in range(len(size))] for end in (0, -1)]
    is_confined = all(face[across] for face in faces) and np.sum(faces) > 2
    if is_confined and max(size) >= _THIN_BOX * size[across]:
        return bool(np.min(body.shear * body.cell_compliance) < _THIN_BOX**-2)
    if not medium or body.is_far_from_locking:
        return False
    soft, stiff = medium.largest_jump
    return stiff > MILD_CONTRAST * soft and _coarsest_cells(body) == body.grid.cells


def _coarsest_cells(body: Body) -> tuple[int, ...]:
    """Return about the cells that the default cycle over grids would solve directly."""
    cells, coarsest = body.grid.cells, settings_of(_defaults(body))["coarsest"]
    while min(cells) > coarsest:
        cells = tuple(math.ceil(n / 2) for n in cells)
    return cells


def _defaults(body: Body) -> Iterator[Choice]:
    """Yield the choices from the general to the special. A later one overrules an earlier."""
    grid, widths = body.grid, np.concatenate(body.grid.widths)
    yield Choice({"cycle": "VF", "pre": 0, "schur_sweeps": 1}, "nothing that was tried is faster")
    if grid.is_regular:
        square = {"smoother": "tuned", "post": 2, "walls": "mirrored"}
        yield Choice(square, "a fixed stencil serves on equal, square cells")
    else:
        uneven = {"smoother": "star", "post": 3, "prolongation": "bilinear"}
        yield Choice(uneven, "on other than square cells, the smoother must follow the matrix")
    if is_single := grid.is_regular or widths.max() < _SINGLE_SPREAD * widths.min():
        yield _IN_SINGLE
    coarsest = _coarsest(grid, _DIRECT_CELLS)
    yield Choice({"coarsest": coarsest}, "smaller levels would cost more in calls than in work")
    if body.medium:
        yield from _for_medium(grid, body.medium, is_single)
    elif not body.is_enclosed:
        free = {"cycle": "F", "post": 3, "prolongation": "bilinear"}
        yield Choice(free, "a free side needs more smoothing, and rotations prolonged exactly")
        if coarsest < 6:
            yield Choice({"coarsest": 6}, "with fewer than four cells across, a beam is too soft")
        if body.compliance > 1 or not grid.is_regular:
            yield Choice({"krylov": "fgmres"}, "alone, the cycle is slow on such cells or at ν < 0")


def _for_medium(grid: Grid, medium: Medium, is_single: bool) -> Iterator[Choice]:
    varying = {"krylov": "fgmres", "cycle": "F", "prolongation": "bilinear", "schur_tol": 0}
    yield Choice(varying, "the material varies, so the cycle alone misses some errors")
    is_mild = medium.contrast <= MILD_CONTRAST
    contrast = (
        f"the contrast is {medium.contrast:.3g}" if medium.solid is None else "there are voids"
    )
    if is_single and is_mild:
        yield Choice({"post": 3}, f"{contrast}, for which three steps suffice")
    else:
        yield Choice({"pre": 2, "post": 2, "schur_sweeps": 2}, "the material needs more smoothing")
    if not is_mild:
        yield Choice({"precision": "double"}, f"{contrast}, so single precision is too coarse")
    if jumps := 0 if is_mild else medium.jumps:
        yield Choice({"compliance_floor": 0.03}, "a cycle locks at sharp, high contrast")
    else:
        yield Choice({"compliance_floor": 0.0}, "the contrast is low or smooth")
    cells = _DIRECT_CELLS_IN_MEDIA[grid.dim, jumps > 0]
    if (resolving := math.prod(grid.cells) * (jumps / _RESOLVED) ** grid.dim) > cells:
        cells = min(int(resolving), _MOST_DIRECT_CELLS[grid.dim, medium.is_compressible])
    coarsest = max(6, _coarsest(grid, cells))
    yield Choice({"coarsest": coarsest}, "a coarser grid would merge the material's features")


def _coarsest(grid: Grid, cells: int) -> int:
    """Return the `coarsest` with which the direct solve has about this many cells.

    Fewer than four cells across cost cycles, which pays only to spare a wide plate's factorisation.
    """
    extents = grid.cells if grid.is_regular else grid.size  # a coarse grid has square cells
    thinnest, next_thinnest = sorted(extents)[:2]
    if grid.dim == 3 and next_thinnest >= 16 * thinnest:
        return 3
    slenderness = math.prod(extents) / thinnest**grid.dim
    return max(4, int((cells / slenderness) ** (1 / grid.dim) + 1e-9))
