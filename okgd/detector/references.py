"""Passes a named tuple of arrays to compiled code as one address.

Numba passes a tuple by value, with seven words or more for each array. For a model of fifty arrays, that code takes
long to compile, and each call from Python must read fifty array objects that are not in the processor's cache.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

_Tuple = TypeVar("_Tuple", bound=tuple[Any, ...])
_WORD = ir.IntType(64)


def by_reference(arrays: _Tuple) -> _Tuple:
    """What to give a compiled function in place of a named tuple of contiguous arrays, or of more such tuples.

    The function reads the members by name, as it would the tuple's. Python code cannot.
    """
    return cast(_Tuple, _Reference(arrays))


class _Reference:
    """Keeps the arrays alive, with a table of the address, shape and strides of each."""

    __slots__ = "_arrays", "_numba_type_", "_table", "address"

    def __init__(self, arrays: tuple[Any, ...]) -> None:
        self._arrays, self._table = arrays, np.fromiter(_words(arrays), np.int64)
        self.address, self._numba_type_ = self._table.ctypes.data, _type_of(_signature(arrays))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must point at its own arrays."""
        return _Reference, (self._arrays,)


class _ReferenceType(types.Type):  # type: ignore[misc]
    """`members` has the type of each member, and its place in the table."""

    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members: dict[str, tuple[Any, int]] = {}
        self.words = 0
        for member, kind in members:
            self.members[member] = kind, self.words
            self.words += kind.words if isinstance(kind, _ReferenceType) else 1 + 2 * kind.ndim
        super().__init__(f"reference_to_{name}")

    @property
    def key(self) -> Any:
        return self.name, tuple(self.members.items())


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for member in value:
            yield from _words(member)
    elif value.flags.c_contiguous:
        yield from (value.ctypes.data, *value.shape, *value.strides)
    else:
        raise ValueError("only contiguous arrays can be passed by reference")


def _signature(value: Any) -> tuple[Any, Any]:
    return (type(value), tuple(map(_signature, value))) if isinstance(value, tuple) else (value.dtype, value.ndim)


@cache
def _type_of(signature: tuple[Any, Any]) -> Any:
    kind, parts = signature
    if isinstance(kind, np.dtype):
        return types.Array(numba.from_dtype(kind), parts, "C")
    return _ReferenceType(kind.__name__, tuple(zip(kind._fields, map(_type_of, parts), strict=True)))


class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _ReferenceType

    def generic_resolve(self, reference: _ReferenceType, name: str) -> Any:
        return reference.members[name][0] if name in reference.members else None


def _unbox(_: _ReferenceType, reference: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(reference, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return extending.NativeValue(pointer)


def _get_member(context: Any, builder: Any, reference: _ReferenceType, pointer: Any, name: str) -> Any:
    kind, start = reference.members[name]
    table = builder.bitcast(pointer, _WORD.as_pointer())
    if isinstance(kind, _ReferenceType):
        return builder.bitcast(builder.gep(table, [_WORD(start)]), pointer.type)
    array = context.make_array(kind)(context, builder)
    places = [builder.gep(table, [_WORD(start + word)]) for word in range(1 + 2 * kind.ndim)]
    data = builder.load(builder.bitcast(places[0], array.data.type.as_pointer()))
    sizes = [builder.load(place) for place in places[1:]]
    for load in data, *sizes:  # so that they are moved out of loops, which then vectorize
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
    shape, strides = sizes[: kind.ndim], sizes[kind.ndim :]
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def _call(_: Any, address: Any, arguments: Any) -> Any:
    """`call(address, arguments)`, in compiled code, calls a `standalone` function that takes exactly their types."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], place) for place in range(len(arguments))]
        function = ir.FunctionType(_WORD, [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return types.int64(types.int64, arguments), generate


call = extending.intrinsic(_call)
extending.register_model(_ReferenceType)(extending.models.OpaqueModel)
extending.infer_getattr(_Members)
extending.unbox(_ReferenceType)(_unbox)
extending.lower_getattr_generic(_ReferenceType)(_get_member)
