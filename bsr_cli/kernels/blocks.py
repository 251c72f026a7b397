"""These kernels multiply small square blocks, and apply a sparse matrix of them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from bsr_cli.kernels.compiling import kernel
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.voxels import Integers, Unsigned
from bsr_cli.support.arrays import Array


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
    size, number = len(signature.args[3]), ir.IntType(32)
    out, block, x = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:3], arguments, strict=False)
    )
    doubles = ir.VectorType(ir.DoubleType(), size)
    stored = ir.VectorType(context.get_value_type(signature.args[1].dtype), size)
    total = None
    for c in range(size):
        place = builder.bitcast(builder.gep(block, [number(c * size)]), stored.as_pointer())
        column = builder.fpext(builder.load(place, align=4), doubles)
        factor = builder.insert_element(
            doubles(None), builder.load(builder.gep(x, [number(c)])), number(0)
        )
        factor = builder.shuffle_vector(factor, factor, ir.VectorType(number, size)(None))
        term = builder.fmul(column, factor, flags=["contract"])
        total = builder.fadd(total, term, flags=["contract"]) if c else term
    place = builder.bitcast(out, doubles.as_pointer())
    builder.store(builder.fsub(builder.load(place, align=8), total), place, align=8)
    return context.get_dummy_value()
