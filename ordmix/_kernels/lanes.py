"""A number type for compiled code that holds the values of LANES respondents at once.

Arithmetic on it is written as for scalars, and becomes vector instructions on any processor. The
compiler's own vectoriser gives up on loops this long, and its checks cost more than short ones.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model

from ordmix._arrays import Floats
from ordmix._kernels.jit import declare

LANES = 16

Lanes = Any  # it exists only in compiled code

_NUMBERS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _Vector(types.Type):
    pass


_lanes, _mask = _Vector("lanes"), _Vector("lane mask")
_SCALARS = (types.Integer, types.Float)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLAGS if kind is _mask else _NUMBERS)


def aligned_zeros(*shape: int, dtype: type = float) -> Floats:
    """An array with a last axis of LANES, in which no vector straddles a cache line."""
    size = LANES * int(np.prod(shape))
    room: Floats = np.zeros(size + LANES, dtype)
    first = -(room.ctypes.data // room.itemsize) % LANES
    return room[first : first + size].reshape(*shape, LANES)


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_NUMBERS(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lower(function: Any, emit: Callable[..., Any], *kinds: Any) -> None:
    """``emit`` takes the builder and the arguments, with every scalar widened."""

    @lower_builtin(function, *kinds)
    def _(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return emit(builder, *map(partial(_widened, context, builder), called.args, values))


def _operator(function: Any, emit: Callable[..., Any], result: Any = _lanes) -> None:
    declare(function, lambda *kinds: result if _lanes in kinds else None)
    _lower(function, emit, _Vector, _Vector)
    for scalar in _SCALARS:
        _lower(function, emit, _Vector, scalar)
        _lower(function, emit, scalar, _Vector)


def _instruction(emit: Callable[..., Any], result: Any = _lanes) -> Callable[..., Lanes]:
    def function(*_: Any) -> Any:
        raise TypeError("Lanes exist only in compiled code.")

    declare(function, lambda *_: result)
    _lower(function, emit, types.VarArg(types.Any))
    return function


def _llvm(name: str, builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_NUMBERS, [_NUMBERS])
    called = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(called, [x])


def _arithmetic(name: str, builder: Any, x: Any, y: Any) -> Any:
    return getattr(builder, name)(x, y, flags=["contract"])


def _compare(sign: str, builder: Any, x: Any, y: Any) -> Any:
    return builder.fcmp_ordered(sign, x, y)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _operator(getattr(operator, _prefix + _name), partial(_arithmetic, _code))
_operator(operator.lt, partial(_compare, "<"), _mask)
_operator(operator.gt, partial(_compare, ">"), _mask)
declare(operator.neg, lambda kind: _lanes if kind is _lanes else None)
_lower(operator.neg, lambda builder, x: builder.fneg(x), _Vector)


def _power_of_two(builder: Any, whole: Any) -> Any:
    bits = builder.bitcast(builder.fadd(whole, _NUMBERS(2.0**52 + 1023)), _BITS)
    return builder.bitcast(builder.shl(bits, _BITS(52)), _NUMBERS)


def _binary_exponent(builder: Any, x: Any) -> Any:
    bits = builder.or_(builder.lshr(builder.bitcast(x, _BITS), _BITS(52)), _BITS(0x433 << 52))
    return builder.fsub(builder.bitcast(bits, _NUMBERS), _NUMBERS(2.0**52 + 1023))


def _any_lane(builder: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


def _extreme(sign: str, builder: Any, x: Any, bound: Any) -> Any:
    """The bound where x is NaN."""
    return builder.select(_compare(sign, builder, x, bound), x, bound)


def _reduced(combine: Callable[..., Any], builder: Any, x: Any) -> Any:
    """All the lanes as one number, by folding them in half again and again."""
    half = LANES
    while half := half // 2:
        places = ir.VectorType(ir.IntType(32), LANES)([k ^ half for k in range(LANES)])
        x = combine(builder, x, builder.shuffle_vector(x, x, places))
    return builder.extract_element(x, ir.IntType(32)(0))


spread = _instruction(lambda _, x: x)
where = _instruction(lambda builder, mask, x, y: builder.select(mask, x, y))
at_least, at_most = _instruction(partial(_extreme, ">")), _instruction(partial(_extreme, "<"))
magnitude, root = _instruction(partial(_llvm, "fabs")), _instruction(partial(_llvm, "sqrt"))
nearest_whole = _instruction(partial(_llvm, "rint"))
power_of_two, binary_exponent = _instruction(_power_of_two), _instruction(_binary_exponent)
any_lane = _instruction(_any_lane, types.boolean)
lane_sum = _instruction(partial(_reduced, partial(_arithmetic, "fadd")), types.float64)
lane_max = _instruction(partial(_reduced, partial(_extreme, ">")), types.float64)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of ``array[indices]``; a last index that is left out is 0."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    indices = [
        context.cast(builder, *pair, types.intp) for pair in zip(values[1:], kinds[1:], strict=True)
    ]
    shape = cgutils.unpack_tuple(builder, array.shape)
    if len(indices) < len(shape):
        shape[-1] = cgutils.intp_t(LANES)
        indices.append(cgutils.intp_t(0))
    offset = indices[0]
    for extent, index in zip(shape[1:], indices[1:], strict=True):
        offset = builder.add(builder.mul(offset, extent), index)
    vector = ir.VectorType(context.get_data_type(kinds[0].dtype), LANES)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer()), vector


def load(array: Floats, *indices: Any) -> Lanes:
    """LANES numbers of a C array, from these indices on."""
    raise TypeError("Lanes exist only in compiled code.")


def store(array: Floats, *indices_and_value: Any) -> None:
    raise TypeError("Lanes exist only in compiled code.")


def add_to(array: Floats, *indices_and_value: Any) -> None:
    raise TypeError("Lanes exist only in compiled code.")


def _load(context: Any, builder: Any, called: Any, values: Any) -> Any:
    address, vector = _address(context, builder, called.args, values)
    loaded = builder.load(address, align=4)
    return loaded if vector == _NUMBERS else builder.fpext(loaded, _NUMBERS)


def _store(adding: bool, context: Any, builder: Any, called: Any, values: Any) -> Any:
    address, vector = _address(context, builder, called.args[:-1], values[:-1])
    value = _widened(context, builder, called.args[-1], values[-1])
    if adding:
        value = _arithmetic("fadd", builder, builder.load(address, align=4), value)
    builder.store(value if vector == _NUMBERS else builder.fptrunc(value, vector), address, align=4)
    return context.get_dummy_value()


for _function, _result, _emit in (
    (load, _lanes, _load),
    (store, types.none, partial(_store, False)),
    (add_to, types.none, partial(_store, True)),
):
    declare(_function, partial(lambda result, *_: result, _result))
    lower_builtin(_function, types.VarArg(types.Any))(_emit)
