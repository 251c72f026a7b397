"""A problem file: what `bsr solve` solves, and how."""

import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BeforeValidator

from bsr_cli.config.experiment import Heading
from bsr_cli.config.expressions import compile_expression
from bsr_cli.config.scalars import chosen, flag, number, text
from bsr_cli.config.settings import Base, MethodSettings
from bsr_cli.config.sweep import combinations, read_layer, refuse_decimal_commas, size
from bsr_cli.config.tree import Node, blame, read_tree
from bsr_cli.config.values import Number, Schema, Whole, choice, listed, validated
from bsr_cli.model import choices
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body
from bsr_cli.model.boundary import Boundary, Side, read_boundary
from bsr_cli.model.errors import InputError
from bsr_cli.model.forces import PointForces, points_in
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.method import Method, default_method, method_from
from bsr_cli.model.sides import side_names
from bsr_cli.model.vectors import Vector
from bsr_cli.report.archives import read_arrays

_ARRAY_FILE = re.compile(r"(.+\.np[yz])(?::(\w+))?", re.IGNORECASE)
_MATERIALS = {
    ("young", "nu"): Material.from_young,
    ("mu", "lam"): Material,
    ("epsilon", "nu"): Material.from_paper,
}


class Box(Schema):
    cells: tuple[Whole, ...]
    size: tuple[Number, ...] | None = None
    origin: tuple[Number, ...] | None = None
    ratio: Annotated[tuple[Number, ...], BeforeValidator(listed)] = (1.0,)
    grading: Annotated[choices.Grading, choice(choices.Grading)] = "tanh"


class Stopping(Schema):
    tol: Number = choices.DEFAULT_TOL
    max_cycles: Whole = choices.DEFAULT_MAX_CYCLES
    start: Annotated[choices.NamedStart, choice(choices.NamedStart)] = "zero"


@dataclass(frozen=True)
class ProblemFile:
    grid: Grid
    material: Material
    force: Vector | None
    boundary: Boundary
    unknowns: int
    point_forces: PointForces
    balance_flux: bool
    probes: Array  # (probe, axis)
    method: Method
    stopping: Stopping
    sources: dict[str, Node]
    inputs: set[Path]  # the array files that it names

    def blame(self) -> AbstractContextManager[None]:
        """Within it, an `InputError` gets the line of this file that it is about."""
        return blame(self.sources, self.sources["grid"])


def read_problem(path: Path) -> ProblemFile:
    tree = read_tree(path)
    if isinstance(tree.value, dict) and "experiments" in tree.value:
        raise tree.error("this is an experiment config; use `bsr run`")
    sections = (
        "grid",
        "material",
        "force",
        "boundary",
        "point_forces",
        "balance_flux",
        "probes",
        "solver",
    )
    nodes = tree.mapping([*sections, *Heading.model_fields], ["grid", "material"])
    validated(Heading, tree.only(Heading.model_fields))
    grid = _grid(nodes["grid"], path.parent)
    material, folder = _material(nodes["material"]), path.parent
    given = nodes.get("boundary", Node({}, tree.place))
    by_side = (
        given.mapping(side_names(grid.dim))
        if isinstance(given.value, dict)
        else dict.fromkeys(side_names(grid.dim), given)
    )
    boundary = {name: _side(node, grid, folder) for name, node in by_side.items()}
    with blame(by_side, given):
        sides, _ = read_boundary(boundary, grid.dim)
    solver = nodes.get("solver", Node({}, tree.place))
    options = solver.mapping(["method", *Stopping.model_fields, *MethodSettings.model_fields])
    layers = [read_layer({k: v for k, v in options.items() if k in MethodSettings.model_fields})]
    if size(layers) > 1:
        raise solver.error("a problem file takes one value a key; to sweep, use `bsr run`")
    base = (
        options["method"].read(lambda name: chosen(name, get_args(Base)))
        if "method" in options
        else "best"
    )
    with blame(options, solver):
        method = method_from(
            next(combinations(layers)).settings,
            default_method(grid, sides, material) if base == "best" else None,
        )
    return ProblemFile(
        grid=grid,
        material=material,
        force=_vector(nodes["force"], grid, path.parent) if "force" in nodes else None,
        boundary=boundary,
        unknowns=Body(grid, material.compliance, sides).unknowns,
        point_forces=[_point_force(item, grid) for item in _entries(nodes.get("point_forces"))],
        balance_flux="balance_flux" in nodes and nodes["balance_flux"].read(flag),
        probes=np.reshape(
            [_point(item, grid) for item in _entries(nodes.get("probes"))], (-1, grid.dim)
        ),
        method=method,
        stopping=validated(Stopping, solver.only(Stopping.model_fields)),
        sources=nodes | options | by_side,
        inputs={(path.parent / name).resolve() for name in _array_files(tree.plain())},
    )


def _array_files(value: object) -> list[str]:
    if isinstance(value, (dict, list)):
        items = value.values() if isinstance(value, dict) else value
        return [name for item in items for name in _array_files(item)]
    return [match[1]] if (match := _ARRAY_FILE.fullmatch(str(value))) else []


def _grid(node: Node, folder: Path) -> Grid:
    nodes = node.mapping([*Box.model_fields, "nodes"])
    with blame(nodes, node):
        if "nodes" not in nodes:
            box = validated(Box, node)
            ratio = box.ratio[0] if len(box.ratio) == 1 else box.ratio
            return Grid.graded(box.cells, box.size, box.origin, ratio=ratio, grading=box.grading)
        if len(nodes) > 1:
            raise node.error("nodes says it all; remove the other keys")
        return Grid([_coordinates(axis, folder) for axis in nodes["nodes"].items()])


def _coordinates(node: Node, folder: Path) -> Array | list[float]:
    if isinstance(node.value, str):
        return node.read(lambda written: _array(written, folder, default_names=()))
    return [item.read(number) for item in node.items()]


def _material(node: Node) -> Material:
    nodes = node.mapping({key: None for pair in _MATERIALS for key in pair})
    for keys, make in _MATERIALS.items():
        if set(keys) == set(nodes):
            with blame(nodes, node):
                return make(*(nodes[key].read(number) for key in keys))
    raise node.error(f"give {', or '.join(' and '.join(keys) for keys in _MATERIALS)}")


def _entries(node: Node | None) -> list[Node]:
    return [] if node is None or node.value == [] else node.items()


def _point_force(node: Node, grid: Grid) -> tuple[Array, list[float]]:
    nodes = node.mapping(["at", "force"], ["at", "force"])
    return _point(nodes["at"], grid), [
        item.read(number) for item in _per_axis(nodes["force"], grid)
    ]


def _point(node: Node, grid: Grid) -> Array:
    if not isinstance(node.value, list):
        raise node.error("a point is a list of coordinates in [brackets] of its own")
    with blame({}, node):
        return points_in(grid, [item.read(number) for item in _per_axis(node, grid)], "a point", "")


def _side(node: Node, grid: Grid, folder: Path) -> Side:
    if isinstance(node.value, dict):
        return {
            "traction": _vector(node.mapping(["traction"], ["traction"])["traction"], grid, folder)
        }
    if isinstance(node.value, str) and re.fullmatch(r"[^\W\d][\w -]+", node.value):
        if node.value.lower() == "traction":
            raise node.error("give its components, as in {traction: [0, -1]}")
        return node.read(lambda kind: chosen(kind, choices.SIDE_KINDS))
    return _vector(node, grid, folder, may_be_free=True)


def _vector(node: Node, grid: Grid, folder: Path, may_be_free: bool = False) -> Vector:
    archive = isinstance(node.value, str) and node.value.lower().endswith(".npz")
    items = [node] * grid.dim if archive else _per_axis(node, grid)
    return [
        item.read(partial(_component, k, grid.dim, folder, may_be_free))
        for k, item in enumerate(items)
    ]


def _per_axis(node: Node, grid: Grid) -> list[Node]:
    items = node.items()
    if len(items) != grid.dim:
        commas = ", with a point and not a comma in decimals" * (len(items) > grid.dim)
        raise node.error(f"needs a list of {grid.dim} components, one for each axis{commas}")
    if grid.dim == 3:  # in 2D, two parts can only be the two components
        refuse_decimal_commas(items)
    return items


def _component(k: int, dim: int, folder: Path, may_be_free: bool, value: object) -> Any:
    written = text(value)
    if may_be_free and written.lower() == "free":
        return "free"
    if may_be_free and written.isalpha() and get_close_matches(written.lower(), ["free"]):
        raise InputError(f"unknown value {written!r}; did you mean 'free'?")
    if _ARRAY_FILE.fullmatch(written):
        return _array(written, folder, (choices.COMPONENTS[k], f"f{choices.AXES[k]}"))
    try:
        return number(written)
    except ValueError:
        return compile_expression(written, dim)


def _array(written: str, folder: Path, default_names: tuple[str, ...]) -> Array:
    """FILE.npy, FILE.npz:NAME, or FILE.npz with an array of one of the default names."""
    match = _ARRAY_FILE.fullmatch(written)
    if not match:
        raise InputError(f"{written[:60]!r} is neither a list nor a .npy or .npz file")
    file, name = match.groups()
    names = (name,) if name else default_names
    arrays = read_arrays(folder / file, names)
    if not arrays:
        wanted = " or ".join(names) or "name given"
        raise InputError(f"{file} has no array {wanted}; name one, as in {file}:name")
    return next(iter(arrays.values()))
