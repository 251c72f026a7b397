"""Hand a group of constants to a kernel by one pointer. This reaches into Numba's internals.

Numba takes a named tuple apart into its numbers, at the call from Python and again at each call of
a helper. A level has hundreds of them, which was slow to compile and slow to run on a small grid.
A `Struct` lays its fields out once, as Numba would hold them, and kernels read them in place.
"""

import hashlib
import struct
from dataclasses import dataclass
from functools import lru_cache
from types import NoneType
from typing import Any, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

Form = tuple[Any, ...]  # what decides a value's Numba type


@dataclass_transform(frozen_default=True)
class Struct:
    """A frozen dataclass of arrays, numbers, tuples of like numbers, None and other structs."""

    _numba_type_: "StructType"  # by which Numba picks the compiled version
    _memory: bytes

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __post_init__(self) -> None:
        forms, numbers = list[Form](), list[Any]()
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                forms.append((value.dtype, value.ndim, value.flags.c_contiguous))
                numbers += value.size, value.itemsize, address(value), *value.shape, *value.strides
            elif isinstance(value, Struct):
                forms.append((value._numba_type_,))
                numbers.append(address(np.frombuffer(value._memory)))
            elif isinstance(value, tuple):
                forms.append((type(value[0]), len(value)))
                numbers += value
            else:
                forms.append((type(value),))
                numbers += [] if value is None else [value]
        kind = _struct_type(type(self).__name__, tuple(vars(self)), tuple(forms))
        vars(self).update(_numba_type_=kind, _memory=kind.pack(numbers))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has arrays of its own, so it must find their addresses anew."""
        return type(self), tuple(vars(self).values())[:-2]


def address(array: Any) -> int:
    return array.__array_interface__["data"][0]


class StructType(types.Type):  # type: ignore[misc]  # Numba has no annotations
    """The Numba type of a struct, with the type and the offset of each member."""

    def __init__(self, name: str, names: tuple[str, ...], forms: tuple[Form, ...]) -> None:
        self.members, self._layout = dict[str, tuple[Any, int]](), ""
        for field, form in zip(names, forms, strict=True):
            kind, layout = _type_and_layout(*form)
            self.members[field] = kind, struct.calcsize(self._layout)
            self._layout += f"{layout}0q"  # which pads to a whole word
        digest = hashlib.sha256(repr(self.members).encode()).hexdigest()
        super().__init__(f"{name}_{digest[:16]}")

    def pack(self, numbers: list[Any]) -> bytes:
        return struct.pack(self._layout, *numbers)


def _type_and_layout(kind: Any, count: int = 0, is_contiguous: bool = True) -> tuple[Any, str]:
    """Return the Numba type of a form, and its layout as the module `struct` writes it."""
    if isinstance(kind, np.dtype):  # it has no runtime's record and no parent
        array = types.Array(typeof(kind.type(0)), count, "C" if is_contiguous else "A")
        return array, f"{struct.calcsize('2P')}x{3 + 2 * count}n"
    if isinstance(kind, StructType):
        return kind, "P"
    if kind is NoneType:
        return types.none, "8x"
    number, code = typeof(np.dtype(kind).type(0)), np.dtype(kind).char
    return types.UniTuple(number, count) if count else number, f"{count or 1}{code}"


_struct_type = lru_cache(StructType)
register_model(StructType)(models.OpaqueModel)


@unbox(StructType)  # type: ignore[untyped-decorator]
def _unbox(kind: StructType, value: Any, call: Any) -> Any:
    memory = call.pyapi.object_getattr_string(value, "_memory")
    call.pyapi.decref(memory)  # the struct keeps it alive
    return NativeValue(call.pyapi.bytes_as_string(memory))


@infer_getattr
class _MemberTypes(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.members[name][0] if name in kind.members else None


@lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _load_member(context: Any, builder: Any, kind: StructType, start: Any, name: str) -> Any:
    member, offset = kind.members[name]
    model = context.data_model_manager[member]
    place = builder.gep(start, [cgutils.intp_t(offset)], inbounds=True)
    place = builder.bitcast(place, model.get_data_type().as_pointer())
    return model.from_data(builder, _load_constant(builder, place, model.get_data_type()))


def _load_constant(builder: Any, place: Any, kind: Any) -> Any:
    """Load a value that never changes, so that the load can leave a loop and the loop vectorise.

    Each number is marked by itself, since LLVM drops that mark when it takes a tuple apart.
    """
    if not isinstance(kind, ir.Aggregate):
        number = builder.load(place)
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number
    value = kind(ir.Undefined)
    for index, part in enumerate(kind.elements):
        entry = _load_constant(builder, cgutils.gep_inbounds(builder, place, 0, index), part)
        value = builder.insert_value(value, entry, index)
    return value
