"""Eight single-precision numbers as one vector, for a loop that the compiler would not vectorize by itself.

A table here is contiguous, and has `LANES` columns of float32. Only compiled code can call these functions.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_FLAGS = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("lanes")
extending.register_model(_LanesType)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR))


def _row(_: Any, table: Any, index: Any) -> Any:
    """`row(table, index)` reads a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(table, types.uint64), generate


def _add_scaled(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """`add_scaled(total, factor, lanes)` is `total + factor * lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], _scaled(builder, *arguments[1:]), flags=_FLAGS)

    return _LANES(_LANES, types.float32, _LANES), generate


def _set_row(_: Any, table: Any, index: Any, factor: Any, lanes: Any) -> Any:
    """`set_row(table, index, factor, lanes)` writes `factor * lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(_scaled(builder, *arguments[2:]), _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(table, types.uint64, types.float32, _LANES), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(table.data, _VECTOR.as_pointer()), [arguments[1]])


def _scaled(builder: Any, factor: Any, lanes: Any) -> Any:
    factors = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        factors = builder.insert_element(factors, factor, _INDEX(lane))
    return builder.fmul(factors, lanes, flags=_FLAGS)


row, add_scaled, set_row = map(extending.intrinsic, (_row, _add_scaled, _set_row))
