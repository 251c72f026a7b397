"""These kernels multiply small square blocks, and apply a sparse matrix of them."""

import math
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
    """Find some products of two blocks, each picked from an array by an index. `out` has zeros."""
    for n in range(span[0], span[1]):
        product, first, second = out[n], left[0][left[1][n]], right[0][right[1][n]]
        for row in range(len(size)):
            _subtract(product[row], second, first[row], size)
        for row in range(len(size)):
            for column in range(len(size)):
                product[row, column] = -product[row, column]


def _subtract(out: Array, block: Array, x: Array, size: tuple[int, ...]) -> None:
    """Subtract a block's product. Numba would not vectorise it, so it is lowered by hand below."""
    out -= x @ block


type_callable(_subtract)(lambda context: lambda out, block, x, size: types.none)


@lower_builtin(_subtract, types.Array, types.Array, types.Array, types.UniTuple)  # type: ignore[untyped-decorator]
def _subtract_in_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size, total = len(signature.args[3]), None
    out, block, x = (
        context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in range(3)
    )
    for c in range(size):
        factor = _repeated(builder, builder.load(builder.gep(x, [_NUMBER(c)])), size)
        term = builder.fmul(_load_row(builder, block, c, size), factor, flags=["contract"])
        total = builder.fadd(total, term, flags=["contract"]) if c else term
    left = builder.fsub(_load_row(builder, out, 0, size), total)
    builder.store(left, _row(builder, out, 0, size), align=8)
    return context.get_dummy_value()


def add_outer(
    block: Array, factor: float, left: Array, right: Array, axes: tuple[int, ...]
) -> None:
    """Add factor · left rightᵀ to a block of rigid motions. It too is lowered by hand."""
    block += factor * left[:, None] * right


type_callable(add_outer)(lambda context: lambda block, factor, left, right, axes: types.none)


@lower_builtin(add_outer, types.Array, types.Float, types.Array, types.Array, types.UniTuple)  # type: ignore[untyped-decorator]
def _add_outer_in_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size = math.comb(len(signature.args[4]) + 1, 2)
    block, left, right = (
        context.make_array(signature.args[k])(context, builder, arguments[k]).data
        for k in (0, 2, 3)
    )
    row = builder.fmul(_load_row(builder, right, 0, size), _repeated(builder, arguments[1], size))
    factors = [builder.load(builder.gep(left, [_NUMBER(r)])) for r in range(size)]
    for r, factor in enumerate(factors):
        term = builder.fmul(row, _repeated(builder, factor, size), flags=["contract"])
        total = builder.fadd(_load_row(builder, block, r, size), term, flags=["contract"])
        builder.store(total, _row(builder, block, r, size), align=8)
    return context.get_dummy_value()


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
