"""These kernels multiply small square blocks, and apply a sparse matrix of them."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from bsr_cli.kernels.compiling import kernel
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.voxels import Integers, Unsigned
from bsr_cli.support.arrays import Array

_NUMBER = ir.IntType(32)


class BlockRows(Struct):
    """A matrix by compressed rows of blocks."""

    starts: Unsigned
    columns: Unsigned
    blocks: Array  # each transposed, so that its columns are in one piece
    size: tuple[int, ...]  # as long as a block's side, which is thus a part of the type


@kernel
def subtract_product(spans: Integers, out: Array, matrix: BlockRows, x: Array) -> None:
    """Subtract a product from some ranges of rows. If x is `out`, that is a substitution."""
    for span in range(len(spans)):
        for row in range(spans[span, 0], spans[span, 1], spans[span, 2]):
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                _subtract(out[row], matrix.blocks[entry], x[matrix.columns[entry]], matrix.size)


@kernel
def multiply_blocks(
    span: tuple[int, int],
    out: Array,
    left: tuple[Array, Integers],
    right: tuple[Array, Integers],
    size: tuple[int, ...],
) -> None:
    """Find some products of two blocks, each picked from an array by an index."""
    for n in range(span[0], span[1]):
        product, first, second = out[n], left[0][left[1][n]], right[0][right[1][n]]
        for row in range(len(size)):
            _multiply(product[row], second, first[row], size)


# Numba would not vectorise the next three functions, so they are lowered by hand below.
def _multiply(out: Array, block: Array, x: Array, size: tuple[int, ...]) -> None:
    out[:] = x @ block


def _subtract(out: Array, block: Array, x: Array, size: tuple[int, ...]) -> None:
    out -= x @ block


def add_outer(
    block: Array, left: Array, right: Array, factor: float, axes: tuple[int, ...]
) -> None:
    """Add factor · left rightᵀ to a block of rigid motions."""
    block += factor * left[:, None] * right


def _lowers(function: Callable[..., None]) -> Callable[[Callable[..., None]], None]:
    """Register code for a function of three arrays, then any numbers, and a tuple."""

    def register(generate: Callable[..., None]) -> None:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args[:3], arguments, strict=False)
            arrays = [context.make_array(kind)(context, builder, each).data for kind, each in pairs]
            generate(builder, *arrays, *arguments[3:-1], len(signature.args[-1]))
            return context.get_dummy_value()

        type_callable(function)(lambda context: wraps(function)(lambda *kinds: types.none))
        lower_builtin(function, types.VarArg(types.Any))(lower)

    return register


@_lowers(_multiply)
def _multiply_in_vectors(builder: Any, out: Any, block: Any, x: Any, size: int) -> None:
    builder.store(_product(builder, block, x, size), _row(builder, out, 0, size), align=8)


@_lowers(_subtract)
def _subtract_in_vectors(builder: Any, out: Any, block: Any, x: Any, size: int) -> None:
    left = builder.fsub(_load_row(builder, out, 0, size), _product(builder, block, x, size))
    builder.store(left, _row(builder, out, 0, size), align=8)


@_lowers(add_outer)
def _add_outer_in_vectors(
    builder: Any, block: Any, left: Any, right: Any, factor: Any, dim: int
) -> None:
    size = dim * (dim + 1) // 2
    row = builder.fmul(_load_row(builder, right, 0, size), _repeated(builder, factor, size))
    for r, entry in enumerate(_entries(builder, left, size)):
        term = builder.fmul(row, entry, flags=["contract"])
        total = builder.fadd(_load_row(builder, block, r, size), term, flags=["contract"])
        builder.store(total, _row(builder, block, r, size), align=8)


def _product(builder: Any, block: Any, x: Any, size: int) -> Any:
    total = None
    for c, entry in enumerate(_entries(builder, x, size)):
        term = builder.fmul(_load_row(builder, block, c, size), entry, flags=["contract"])
        total = builder.fadd(total, term, flags=["contract"]) if c else term
    return total


def _entries(builder: Any, data: Any, size: int) -> list[Any]:
    """Return each of some entries as a vector that repeats it."""
    places = (builder.gep(data, [_NUMBER(k)]) for k in range(size))
    return [_repeated(builder, builder.load(place), size) for place in places]


def _row(builder: Any, data: Any, row: int, size: int) -> Any:
    """Return the address of a block's row, as that of one vector."""
    vector = ir.VectorType(data.type.pointee, size)
    return builder.bitcast(builder.gep(data, [_NUMBER(row * size)]), vector.as_pointer())


def _load_row(builder: Any, data: Any, row: int, size: int) -> Any:
    values = builder.load(_row(builder, data, row, size), align=4)
    return builder.fpext(values, ir.VectorType(ir.DoubleType(), size))


def _repeated(builder: Any, value: Any, size: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, size)(None), value, _NUMBER(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_NUMBER, size)(None))
