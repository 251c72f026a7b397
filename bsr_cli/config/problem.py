"""A problem file says what `bsr solve` solves, and how."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BeforeValidator

from bsr_cli.config.expressions import compile_expression, input_files, read_array, read_entry
from bsr_cli.config.gravity import check_densities, with_weight
from bsr_cli.config.keys import Base, Setting, keys_in
from bsr_cli.config.material import Filling, MaterialReader
from bsr_cli.config.phases import PhaseMap
from bsr_cli.config.plugins import Plugin
from bsr_cli.config.scalars import chosen, flag, number, text, whole
from bsr_cli.config.source import SOLVER_KEYS, changed
from bsr_cli.config.sweep import combinations, read_layer, refuse_decimal_commas, size
from bsr_cli.config.tree import Node, blame
from bsr_cli.config.values import Heading, Number, Schema, Whole, choice, listed, validated
from bsr_cli.config.vocabulary import Vocabulary
from bsr_cli.loads.forces import points_in
from bsr_cli.loads.problem import Side, read_boundary, read_strain
from bsr_cli.method.choice import keys_of_grids
from bsr_cli.method.method import Method, given_keys, overlaid
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import Sides, side_names
from bsr_cli.model.vectors import Vector
from bsr_cli.support import constants
from bsr_cli.support.arrays import Array, finite_array
from bsr_cli.support.errors import InputError, collected_warnings, whole_number
from bsr_cli.support.files import Files

_LOADS = ("force", "gravity", "boundary", "point_forces", "balance_flux", "mean_strain")
_BODY_AND_LOADS = ("grid", "material", *_LOADS)
_SECTIONS = ("parameters", *_BODY_AND_LOADS, "probes", "exact", "solver", *Heading.model_fields)


class Box(Schema):
    cells: tuple[Whole, ...] | None = None
    size: tuple[Number, ...] | None = None
    origin: tuple[Number, ...] | None = None
    ratio: Annotated[tuple[Number, ...], BeforeValidator(listed)] = (1.0,)
    grading: Annotated[constants.Grading, choice(constants.Grading)] = "tanh"


class Stopping(Schema):
    tol: Number = constants.DEFAULT_TOL
    max_cycles: Whole = constants.DEFAULT_MAX_CYCLES
    start: Annotated[constants.NamedStart, choice(constants.NamedStart)] = "zero"


@dataclass(frozen=True)
class ProblemFile:
    grid: Grid
    material: Material
    phases: PhaseMap | None  # if the material is a map
    loads: dict[str, Any]  # the arguments of `solve` that are loads and sides
    probes: Array  # (probe, axis)
    exact: dict[str, Any]  # a function for each of u, v, w and p that the file knows
    sides: Sides
    method_keys: Setting  # those that the file decides; bsr chooses the others
    stopping: Stopping
    sources: dict[str, Node]
    inputs: list[str]  # the files that it reads
    images: str | None  # the file, folder or pattern of its map
    warnings: tuple[str, ...]  # for whoever solves it to give, since a file is read only once

    def body(self) -> Body:
        return Body.unscaled(self.grid, self.material, self.sides)

    def blame(self) -> AbstractContextManager[None]:
        """Give an `InputError` in the block the line of this file that it is about."""
        return blame(self.sources, self.sources["grid"])


def read_problem(
    tree: Node,
    files: Files,
    changes: Mapping[str, Node],
    plugins: Sequence[Plugin] = (),
    *,
    with_loads: bool = True,
    folder: Path = Path(),
) -> ProblemFile:
    """Read a problem. If not `with_loads`, its loads, sides, probes and `exact` are skipped.

    `files` starts at `folder`, while a map among the changes starts at the current folder.
    """
    if "experiments" in tree.entries:
        raise tree.error("this is an experiment config; use `bsr run`")
    tree.mapping(_SECTIONS, ["material"])
    names = Vocabulary.of(
        [tree.entries.get("solver", Node({}, "")), Node(dict(changes), "")], (), plugins
    )
    unread = () if with_loads else (*_LOADS, "probes", "exact")
    tree = replace(tree, value={k: v for k, v in tree.entries.items() if k not in unread})
    tree = changed(tree, changes, names.options, folder)
    for node in (tree.entries[key] for key in unread if key in tree.entries):
        raise node.error("a stiffness takes no loads, and its sides from --boundary; remove this")
    validated(Heading, tree, partly=True)
    reader = MaterialReader(tree.entries["material"], files)
    nodes = tree.mapping(_SECTIONS, [] if reader.cells else ["grid"])
    nodes = {"grid": Node({}, nodes["material"].place, "grid")} | nodes
    grid = _grid(nodes["grid"], files, reader, changes.get("N"))
    if "N" in changes and reader.cells and not reader.fits(grid):
        raise changes["N"].error(
            f"the material comes with {' x '.join(map(str, reader.cells))} cells; an array needs "
            "just those, and an image a multiple of them"
        )
    with collected_warnings() as warnings:
        filling = reader.on(grid)
        if with_loads:
            check_densities(nodes.get("gravity"), reader.solids)
        force = _force(nodes, filling, grid, files)
    given, walls = nodes.get("boundary", Node({}, tree.place)), side_names(grid.dim)
    is_by_side = isinstance(given.value, dict) and list(given.value) != ["traction"]
    by_side = given.mapping(walls) if is_by_side else dict.fromkeys(walls, given)
    boundary = {name: _side(node, grid, files) for name, node in by_side.items()}
    with blame(by_side, given):
        sides, _ = read_boundary(boundary, grid.dim)
    solver = nodes.get("solver", Node({}, tree.place))
    options = solver.mapping(SOLVER_KEYS)
    method_keys = _method_keys(solver, names)
    loads = {
        "force": force,
        "boundary": boundary,
        "point_forces": [_point_force(item, grid) for item in _items(nodes.get("point_forces"))],
        "balance_flux": "balance_flux" in nodes and nodes["balance_flux"].read(flag),
        "mean_strain": _strain(nodes["mean_strain"], grid) if "mean_strain" in nodes else None,
    }
    probes = [_point(item, grid) for item in _items(nodes.get("probes"))]
    return ProblemFile(
        grid=grid,
        material=filling.material,
        phases=filling.phases,
        loads=loads,
        probes=np.reshape(probes, (-1, grid.dim)),
        exact=_exact(nodes["exact"], grid) if "exact" in nodes else {},
        sides=sides,
        method_keys=method_keys,
        stopping=validated(Stopping, solver, partly=True),
        sources=nodes | options | by_side,
        inputs=input_files(tree.plain(), files),
        images=reader.images,
        warnings=tuple(warnings),
    )


def _force(nodes: dict[str, Node], filling: Filling, grid: Grid, files: Files) -> Vector | None:
    force = _vector(nodes["force"], grid, files) if "force" in nodes else None
    if "gravity" not in nodes:
        return force
    gravity = [item.read(number) for item in _per_axis(nodes["gravity"], grid)]
    with blame(nodes, nodes["gravity"]):
        return with_weight(force, finite_array(gravity, "gravity").tolist(), filling, grid)


def _strain(node: Node, grid: Grid) -> Array | None:
    rows = node.items() if isinstance(node.value, list) else []
    is_tensor = all(isinstance(row.value, list) for row in rows)
    given = [[item.read(number) for item in _per_axis(row, grid)] for row in rows if is_tensor]
    with blame({}, node):
        return read_strain(given, grid.dim)


def _method_keys(solver: Node, names: Vocabulary) -> Setting:
    nodes, keys = solver.entries, ["options", *keys_in("method", "solver")]
    layers = [read_layer({key: node for key, node in nodes.items() if key in keys}, names)]
    if size(layers) > 1:
        raise solver.error("a problem file takes one value a key; to sweep, use `bsr run`")
    base = nodes["method"].read(chosen, get_args(Base)) if "method" in nodes else "best"
    given = names.with_function(next(combinations(layers)).settings)
    if given.get("coarsening") == constants.AGGREGATION and (
        unread := keys_of_grids(given_keys(given))
    ):
        raise nodes.get(unread[0], solver).error(
            f"aggregation has its own cycle, and does not read {unread[0]}; remove one of the two"
        )
    return given_keys(
        given
        if base == "best" or given.get("coarsening") == constants.AGGREGATION
        else overlaid(Method(), given)
    )


def _exact(node: Node, grid: Grid) -> dict[str, Any]:
    nodes = node.mapping(["displacement", "p"])
    items = _per_axis(nodes["displacement"], grid) if "displacement" in nodes else []
    fields = dict(zip(constants.COMPONENTS, items, strict=False)) | {"p": nodes.get("p")}
    if not any(fields.values()):
        raise node.error("is empty; give displacement, p or both")
    return {
        name: item.read(lambda value: compile_expression(text(value), grid.dim))
        for name, item in fields.items()
        if item
    }


def _grid(node: Node, files: Files, material: MaterialReader, most: Node | None) -> Grid:
    """Read the grid. The axis with most cells gets `most`, and the others in proportion."""
    nodes = node.mapping([*Box.model_fields, "nodes"])
    with blame(nodes, node):
        if "nodes" in nodes:
            if most:
                raise most.error("the grid is given by its nodes, so N cannot change it; remove N")
            if len(nodes) > 1:
                raise node.error("nodes says it all; remove the other keys")
            return Grid([_coordinates(axis, files) for axis in nodes["nodes"].items()])
        box = validated(Box, node)
        ratio = box.ratio[0] if len(box.ratio) == 1 else box.ratio
        if not (cells := box.cells or material.cells):
            raise node.error("the key 'cells' is missing; add it")
        size = box.size or None
        if not size and len(material.cells or ()) == len(cells):
            size = material.size
        if most:
            count = most.read(lambda n: whole_number("N", whole(n), 2))
            cells = tuple(max(2, round(n * count / max(1, *cells))) for n in cells)
        return Grid.graded(cells, size, box.origin, ratio=ratio, grading=box.grading)


def _coordinates(node: Node, files: Files) -> Array | list[float]:
    if isinstance(node.value, str):
        return node.read(read_array, files, ())
    return [item.read(number) for item in node.items()]


def _items(node: Node | None) -> list[Node]:
    return [] if node is None or node.value == [] else node.items()


def _point_force(node: Node, grid: Grid) -> tuple[Array, list[float]]:
    nodes = node.mapping(["at", "force"], ["at", "force"])
    at = _point(nodes["at"], grid)
    return at, [item.read(number) for item in _per_axis(nodes["force"], grid)]


def _point(node: Node, grid: Grid) -> Array:
    if not isinstance(node.value, list):
        raise node.error("a point is a list of coordinates in [brackets] of its own")
    with blame({}, node):
        return points_in(grid, [item.read(number) for item in _per_axis(node, grid)], "a point", "")


def _side(node: Node, grid: Grid, files: Files) -> Side:
    if isinstance(node.value, dict):
        nodes = node.mapping(["traction"], ["traction"])
        return {"traction": _vector(nodes["traction"], grid, files)}
    if isinstance(node.value, str) and re.fullmatch(r"[^\W\d][\w -]+", node.value):
        if node.value.lower() == "traction":
            raise node.error("give its components, as in {traction: [0, -1]}")
        return node.read(chosen, constants.SIDE_KINDS)
    return _vector(node, grid, files, may_be_free=True)


def _vector(node: Node, grid: Grid, files: Files, may_be_free: bool = False) -> Vector:
    archive = isinstance(node.value, str) and node.value.lower().endswith(".npz")
    items = [node] * grid.dim if archive else _per_axis(node, grid)
    return [item.read(_component, k, grid.dim, files, may_be_free) for k, item in enumerate(items)]


def _per_axis(node: Node, grid: Grid) -> list[Node]:
    items = node.items()
    if len(items) != grid.dim:
        commas = ", with a point and not a comma in decimals" if len(items) > grid.dim else ""
        raise node.error(f"needs a list of {grid.dim} components, one for each axis{commas}")
    if grid.dim == 3:  # in 2D, two parts can only be the two components
        refuse_decimal_commas(items)
    return items


def _component(value: object, k: int, dim: int, files: Files, may_be_free: bool) -> Any:
    written = text(value)
    if may_be_free and written.lower() == "free":
        return "free"
    if may_be_free and written.isalpha() and get_close_matches(written.lower(), ["free"]):
        raise InputError(f"unknown value {written!r}; did you mean 'free'?")
    return read_entry(value, dim, files, (constants.COMPONENTS[k], f"f{constants.AXES[k]}"))
