"""Hand a group of constants to a kernel by one pointer. This reaches into Numba's internals.

Numba takes a named tuple apart into its numbers, at the call from Python and again at each call of
a helper. A level has hundreds of them, which was slow to compile and slow to run on a small grid.
A `Struct` lays its fields out in memory once, as Numba would hold them, and kernels read them there.
"""

import hashlib
import struct
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, dataclass_transform

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

Member = tuple[str, Any, int]  # a field's name, its Numba type, and its offset in bytes

_WORD = 8  # bytes


@dataclass_transform(frozen_default=True)
class Struct:
    """A frozen dataclass of arrays, numbers, tuples of like numbers, None and other structs."""

    _numba_type_: "StructType"  # by which Numba picks the compiled version
    _memory: bytes

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __post_init__(self) -> None:
        members, memory = [], b""
        for name, value in vars(self).items():
            kind, data = _laid_out(value)
            members.append((name, kind, len(memory)))
            memory += data + bytes(-len(data) % _WORD)
        kind = _struct_type(type(self).__name__, tuple(members))
        vars(self).update(_numba_type_=kind, _memory=memory)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has arrays of its own, so it must find their addresses anew."""
        return type(self), tuple(getattr(self, each.name) for each in fields(self))  # type: ignore[arg-type]


def _laid_out(value: Any) -> tuple[Any, bytes]:
    """Return a value's Numba type, and its bytes."""
    if isinstance(value, np.ndarray):
        header = 0, 0, value.size, value.itemsize, value.ctypes.data  # no runtime, and no parent
        words = *header, *value.shape, *value.strides
        return _array_type(value), struct.pack(f"{len(words)}n", *words)
    if isinstance(value, Struct):
        return value._numba_type_, np.uintp(np.frombuffer(value._memory).ctypes.data).tobytes()
    if value is None:
        return types.none, bytes(_WORD)
    numbers = np.array(value)
    return _number_type(numbers.dtype, numbers.shape), numbers.tobytes()


def _array_type(array: Any) -> Any:
    return _cached_array_type(array.dtype, array.ndim, array.flags.c_contiguous)


@lru_cache
def _cached_array_type(dtype: Any, ndim: int, is_contiguous: bool) -> Any:
    return types.Array(_number_type(dtype, ()), ndim, "C" if is_contiguous else "A")


@lru_cache
def _number_type(dtype: Any, shape: tuple[int, ...]) -> Any:
    number = typeof(dtype.type(0))
    return types.UniTuple(number, *shape) if shape else number


class StructType(types.Type):  # type: ignore[misc]  # Numba has no annotations
    def __init__(self, name: str, members: tuple[Member, ...]) -> None:
        self.members = {field: (kind, offset) for field, kind, offset in members}
        super().__init__(f"{name}_{hashlib.sha256(repr(members).encode()).hexdigest()[:16]}")


_struct_type = lru_cache(StructType)
register_model(StructType)(models.OpaqueModel)


@unbox(StructType)  # type: ignore[untyped-decorator]
def _address(kind: StructType, value: Any, call: Any) -> Any:
    memory = call.pyapi.object_getattr_string(value, "_memory")
    call.pyapi.decref(memory)  # the struct keeps it alive
    return NativeValue(call.pyapi.bytes_as_string(memory))


@infer_getattr
class _MemberTypes(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.members[name][0] if name in kind.members else None


@lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _load_member(context: Any, builder: Any, kind: StructType, address: Any, name: str) -> Any:
    member, offset = kind.members[name]
    model = context.data_model_manager[member]
    place = builder.gep(address, [cgutils.intp_t(offset)], inbounds=True)
    data = builder.load(builder.bitcast(place, model.get_data_type().as_pointer()))
    data.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it can leave a loop
    return model.from_data(builder, data)
