"""Find slabs and their entries, and run the simplest loops over them.

A kernel uses `slab` and `near` in hundreds of places, and as Python they were slow to compile.
Their Python bodies say what they do, and run when Numba is switched off.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from bsr_cli.kernels.compiling import F, helper, inlined, reduction
from bsr_cli.support.arrays import Array

Cells = tuple[int, ...]
Floats = tuple[float, ...]
Indices = NDArray[np.int32]

_CACHE_LINE = 64  # bytes
_FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA = 0, 2, 1


def _lowered(result: Callable[..., Any], generate: Callable[..., Any]) -> Callable[[F], F]:
    """Register code for a function of an array and integers, whose type `result` gives."""

    def register(function: F) -> F:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(signature.args[0])(context, builder, arguments[0])
            pairs = zip(arguments[1:], signature.args[1:], strict=True)
            numbers = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
            return generate(context, builder, signature.return_type, array, *numbers)

        type_callable(function)(lambda context: result)
        lower_builtin(function, types.Array, types.VarArg(types.Any))(lower)
        return function

    return register


def _checked(context: Any, builder: Any, index: Any, array: Any) -> Any:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(array.shape, 0))
    return index


def _slab(context: Any, builder: Any, kind: Any, vector: Any, field: Any, i: Any) -> Any:
    _, depth, length = cgutils.unpack_tuple(builder, vector.shape)
    short = builder.urem(*(builder.trunc(each, cgutils.int32_t) for each in (i, depth)))
    first = builder.mul(_checked(context, builder, field, vector), depth)
    number = builder.add(first, builder.zext(short, depth.type))
    view = context.make_array(kind)(context, builder)
    start = builder.gep(vector.data, [builder.mul(number, length)], inbounds=True)
    size = vector.itemsize
    context.populate_array(
        view, data=start, shape=[length], strides=[size], itemsize=size, meminfo=None
    )
    return view._getvalue()


@_lowered(lambda vector, field, i: types.Array(vector.dtype, 1, "C"), _slab)
def slab(vector: Array, field: int, i: int) -> Array:
    """Return slab i of a field, in a whole vector or in a ring. Both are contiguous."""
    return vector[field, int(i) % 2**32 % vector.shape[1]]


def _near(context: Any, builder: Any, kind: Any, values: Any, j: Any, offset: Any) -> Any:
    index = _checked(context, builder, builder.add(j, offset), values)
    return builder.load(builder.gep(values.data, [index], inbounds=True))


@_lowered(lambda values, j, offset: values.dtype, _near)
def near(values: NDArray[Any], j: int, offset: int) -> Any:
    """Return values[j + offset] with no test for a negative index, so that loops vectorise."""
    index = int(j) + int(offset)
    return values[index if index >= 0 else len(values)]  # Python would count from the end


def _prefetch(context: Any, builder: Any, kind: Any, values: Any, j: Any) -> Any:
    pointer, word = cgutils.voidptr_t, cgutils.int32_t
    shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    address = builder.bitcast(builder.gep(values.data, [j]), pointer)
    builder.call(hint, [address, *map(word, (_FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA))])
    return context.get_dummy_value()


@_lowered(lambda values, j: types.none, _prefetch)
def _prefetch_line(values: Array, j: int) -> None:
    """Ask the processor for the cache line of values[j]."""


def _polled(context: Any, builder: Any, kind: Any, counters: Any, j: Any) -> Any:
    return builder.load_atomic(builder.gep(counters.data, [j]), "monotonic", kind.bitwidth // 8)


@_lowered(lambda counters, j: counters.dtype, _polled)
def polled(counters: NDArray[Any], j: int) -> Any:
    """Return counters[j], which is read anew each time, since another thread may change it."""
    return counters[j]


@inlined
def stride(cells: Cells, axis: int) -> int:
    """Return the distance within a slab between neighbours along an axis other than x."""
    return 1 if axis == len(cells) - 1 else cells[-1] + 2


@inlined
def indices(start: int, stop: int) -> range:
    """Return unsigned indices. With signed ones, the test for a minus stops vectorisation."""
    return range(np.uintp(start), np.uintp(stop))


@inlined
def entries(cells: Cells) -> range:
    """Return a slab's indices from first cell to last. In 3D they cross ghosts, set later."""
    line = cells[-1] + 2
    if len(cells) == 2:
        return indices(1, line - 1)
    return indices(line + 1, (cells[1] + 1) * line - 1)


@inlined
def one_like(values: Array) -> Any:
    """Return 1 in the array's own precision; a plain 1.0 would widen a whole loop to double."""
    return values.dtype.type(1)


@helper
def assign(out: Array, factor: float, values: Array) -> None:
    """Set out = factor · values."""
    narrow = values.dtype.type(factor)
    for j in range(len(out)):
        out[j] = narrow * values[j]


@helper
def accumulate(out: Array, factor: float, values: Array) -> None:
    """Add factor · values to out."""
    narrow = out.dtype.type(factor)
    for j in range(len(out)):
        out[j] += narrow * values[j]


@helper
def prefetch(values: Array, part: int, parts: int) -> None:
    """Start to load one of some equal parts of a slab into the cache."""
    size, line = len(values), _CACHE_LINE // values.itemsize
    for j in range(size * part // parts, size * (part + 1) // parts, line):
        _prefetch_line(values, j)


@reduction
def sum_of_squares(values: Array) -> float:
    total = values.dtype.type(0)
    for j in range(len(values)):
        total += values[j] * values[j]
    return float(total)
