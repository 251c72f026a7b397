"""Read a problem file's entries: numbers, array files, and arithmetic that is never executed."""

import ast
import math
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bsr_cli.config.scalars import number, text
from bsr_cli.config.slices import image_names, is_folder, is_image
from bsr_cli.support.archives import read_arrays
from bsr_cli.support.arrays import Array
from bsr_cli.support.constants import AXES
from bsr_cli.support.errors import InputError, silenced, suggestion
from bsr_cli.support.files import Files

_MOST_CHARACTERS = 1000
_MOST_OPERATIONS = 200
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor"
# name → function and its number of arguments
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "atan2": (np.atan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
RESERVED = (*AXES, *_CONSTANTS, *_FUNCTIONS)
ARRAY_FILE = re.compile(r"(.+\.np[yz])(?::(\w+))?", re.IGNORECASE)

Term = Callable[[list[Array]], Any]


def read_entry(value: object, dim: int, files: Files, default_names: tuple[str, ...]) -> Any:
    written = text(value)
    if ARRAY_FILE.fullmatch(written):
        return read_array(written, files, default_names)
    try:
        return number(written)
    except ValueError:
        return compile_expression(written, dim)


def read_array(written: str, files: Files, default_names: tuple[str, ...]) -> Array:
    """Read FILE.npy, FILE.npz:NAME, or FILE.npz with an array of one of the default names."""
    if not (match := ARRAY_FILE.fullmatch(written)):
        raise InputError(f"{written[:60]!r} is neither a list nor a .npy or .npz file")
    file, name = match.groups()
    names = (name,) if name else default_names
    if not (arrays := read_arrays(files(file), names)):
        wanted = " or ".join(names) or "name given"
        raise InputError(f"{file} has no array {wanted}; name one, as in {file}:name")
    return next(iter(arrays.values()))


def files_named(value: object) -> list[str]:
    if isinstance(value, (dict, list)):
        items = value.values() if isinstance(value, dict) else value
        return [name for item in items for name in files_named(item)]
    if is_image(str(value)) or is_folder(str(value)):
        return [str(value)]
    return [match[1]] if (match := ARRAY_FILE.fullmatch(str(value))) else []


def images_of_map(written: str, files: Files) -> list[str] | None:
    """Return the images that a map names, or None if it is meant as an expression."""
    if is_image(written) or is_folder(written):
        return image_names(written, files)
    try:
        compile_expression(written, len(AXES))
    except InputError:
        return image_names(written, files) or None
    return None


def input_files(problem: Any, files: Files) -> list[str]:
    """Return the names of the files that a problem reads, given as plain values."""
    material = problem.get("material") if isinstance(problem, dict) else None
    written = material.get("map") if isinstance(material, dict) else None
    slices = images_of_map(written.strip(), files) if isinstance(written, str) else None
    return list(dict.fromkeys([*files_named(problem), *(slices or ())]))


def compile_expression(text: str, dim: int) -> Callable[..., Array]:
    """Turn an arithmetic expression into a function of the coordinate arrays."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"the expression is too long; the limit is {_MOST_CHARACTERS} characters")
    try:
        with silenced():
            tree = ast.parse(text.lower().replace("^", "**").replace("−", "-"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"{text[:60]!r} is not an arithmetic expression such as 2 * sin(pi * x)"
        ) from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > _MOST_OPERATIONS:
        raise InputError(f"the expression is too large; the limit is {_MOST_OPERATIONS} terms")
    term = _term(tree, AXES[:dim])

    def evaluate(*coordinates: Array) -> Array:
        # A coordinate repeats along the other axes, so sin(x) need not be computed for each y.
        compact = [x[tuple(slice(None if s else 1) for s in x.strides)] for x in coordinates]
        with np.errstate(all="ignore"):  # what is not finite is reported with its place, later
            return np.broadcast_to(term(compact), coordinates[0].shape)

    return evaluate


def constant_or_text(text: str) -> str:
    """Return the value of an expression without coordinates as text, and other text as it is."""
    try:
        return repr(float(compile_expression(text, dim=0)(np.zeros(()))))
    except InputError:
        return text


def _term(node: ast.expr, axes: tuple[str, ...]) -> Term:
    def apply(function: Callable[..., Any], *operands: ast.expr) -> Term:
        terms = [_term(operand, axes) for operand in operands]
        return lambda x: np.asarray(function(*(term(x) for term in terms)), dtype=float)

    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            number = float(str(value))  # through text, a huge integer becomes inf and not an error
            return lambda x: number
        case ast.Name(name) if name in axes:
            return lambda x: x[axes.index(name)]
        case ast.Name(name) if name in _CONSTANTS:
            return lambda x: _CONSTANTS[name]
        case ast.Name(name):
            raise InputError(f"unknown name {name!r}; use {', '.join(axes)}, pi or e")
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return apply(_OPERATORS[type(sign)], operand)
        case ast.Compare(first, tests, rest) if all(type(test) in _OPERATORS for test in tests):
            chain = zip(tests, [first, *rest], rest, strict=False)
            links = [apply(_OPERATORS[type(test)], left, right) for test, left, right in chain]
            return lambda x: reduce(np.multiply, (link(x) for link in links))
        case ast.Call(ast.Name(name), arguments, []):
            if name not in _FUNCTIONS:
                raise InputError(
                    f"the function {name!r} is not allowed; {suggestion(name, _FUNCTIONS)}"
                )
            function, count = _FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}")
            return apply(function, *arguments)
        case ast.Tuple():
            raise InputError(f"{ast.unparse(node)[:60]!r} has a comma; write decimals with a point")
    raise InputError(
        f"{ast.unparse(node)[:60]!r} is not arithmetic; use numbers, {', '.join(axes)}, "
        "+ - * / **, comparisons with < and >, and functions such as sin"
    )
