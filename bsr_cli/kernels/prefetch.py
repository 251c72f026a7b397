"""Asking the processor for memory ahead of time.

A pass spends most of its time in the rings, where the processor's own prefetcher sees no stream
to follow. It would then wait for every new slab of x and b.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from bsr_cli.kernels.compiling import inlined
from bsr_cli.model.arrays import Array

_INTERPRETED = bool(config.DISABLE_JIT)
_CACHE_LINE = 64  # bytes
_FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA = 0, 2, 1


@inlined
def prefetch(values: Array, part: int, parts: int) -> None:
    """Start loading one of `parts` equal parts of a slab."""
    if _INTERPRETED:
        return
    lines = values.size * values.itemsize // _CACHE_LINE
    for line in range(lines * part // parts, lines * (part + 1) // parts):
        _prefetch_line(values, line * _CACHE_LINE)


@intrinsic  # type: ignore[untyped-decorator]  # Numba has no annotations
def _prefetch_line(typing_context: Any, values: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = cgutils.voidptr_t, cgutils.int32_t
        start = context.make_array(values)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(start, pointer), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(word, (_FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA))])

    return types.void(values, types.intp), generate
