"""A number type for compiled code that holds the values of LANES respondents at once.

Arithmetic on it is written as for scalars, and becomes vector instructions on any processor. The
compiler's own vectoriser gives up on loops this long, and its checks cost more than short ones.

Lanes have the precision of the array that they were loaded from, and single precision wins where
the two meet. So a kernel runs in single precision, twice as fast, if its work space has that.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model
from numpy.typing import DTypeLike

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import declare
from ordmix._kernels.quads import WIDTH

LANES = 16

Lanes = Any  # it exists only in compiled code


class _Vector(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.ir = ir.VectorType(element, LANES)

    def unify(self, _: Any, other: Any) -> Any:
        return _single if {self, other} == {_single, _double} else None


_double, _single = _Vector("lanes", ir.DoubleType()), _Vector("single lanes", ir.FloatType())
_mask = _Vector("lane mask", ir.IntType(1))
# The bits of a number, those of its fraction, and the bias of its exponent.
_LAYOUTS = {_double.ir: (64, 52, 1023), _single.ir: (32, 23, 127)}


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.ir)


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> Floats:
    """An array with a last axis of LANES, in which no vector straddles a cache line."""
    size = LANES * int(np.prod(shape))
    room: Floats = np.zeros(size + LANES, dtype)
    first = -(room.ctypes.data // room.itemsize) % LANES
    return room[first : first + size].reshape(*shape, LANES)


def _common(*kinds: Any) -> _Vector:
    return _single if _single in kinds else _double


def _stored_in(array: Any) -> _Vector:
    return _double if array.dtype == types.float64 else _single


@lower_cast(_Vector, _Vector)
def _converted(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
    """A scalar goes into every lane."""
    if kind in (wanted, _mask):
        return value
    if isinstance(kind, _Vector):
        return (builder.fptrunc if wanted is _single else builder.fpext)(value, wanted.ir)
    scalar = context.cast(
        builder, value, kind, types.float32 if wanted is _single else types.float64
    )
    first = builder.insert_element(wanted.ir(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lower(function: Any, emit: Callable[..., Any], *kinds: Any) -> None:
    """``emit`` takes the builder and the arguments, all as lanes of one precision."""

    @lower_builtin(function, *kinds)
    def _(context: Any, builder: Any, called: Any, values: Any) -> Any:
        wanted, pairs = _common(*called.args), zip(called.args, values, strict=True)
        return emit(builder, *(_converted(context, builder, kind, wanted, x) for kind, x in pairs))


def _operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    declare(
        function,
        lambda *kinds: result or _common(*kinds) if {_double, _single} & {*kinds} else None,
    )
    _lower(function, emit, _Vector, _Vector)
    for scalar in (types.Integer, types.Float):
        _lower(function, emit, _Vector, scalar)
        _lower(function, emit, scalar, _Vector)


def _instruction(emit: Callable[..., Any], result: Any = None) -> Callable[..., Lanes]:
    def function(*_: Any) -> Any:
        raise TypeError("Lanes exist only in compiled code.")

    declare(function, lambda *kinds: result or _common(*kinds))
    _lower(function, emit, types.VarArg(types.Any))
    return function


def _llvm(name: str, builder: Any, x: Any) -> Any:
    name, kind = f"llvm.{name}.v{LANES}f{_LAYOUTS[x.type][0]}", ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _arithmetic(name: str, builder: Any, x: Any, y: Any) -> Any:
    return getattr(builder, name)(x, y, flags=["contract"])


def _compare(sign: str, builder: Any, x: Any, y: Any) -> Any:
    return builder.fcmp_ordered(sign, x, y)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _operator(getattr(operator, _prefix + _name), partial(_arithmetic, _code))
_operator(operator.lt, partial(_compare, "<"), _mask)
_operator(operator.eq, partial(_compare, "=="), _mask)
_operator(operator.gt, partial(_compare, ">"), _mask)
declare(operator.neg, lambda kind: kind if kind in (_double, _single) else None)
_lower(operator.neg, lambda builder, x: builder.fneg(x), _Vector)


def _power_of_two(builder: Any, whole: Any) -> Any:
    size, fraction, bias = _LAYOUTS[whole.type]
    integers = ir.VectorType(ir.IntType(size), LANES)
    bits = builder.bitcast(builder.fadd(whole, whole.type(2.0**fraction + bias)), integers)
    return builder.bitcast(builder.shl(bits, integers(fraction)), whole.type)


def _binary_exponent(builder: Any, x: Any) -> Any:
    size, fraction, bias = _LAYOUTS[x.type]
    integers = ir.VectorType(ir.IntType(size), LANES)
    bits = builder.lshr(builder.bitcast(x, integers), integers(fraction))
    bits = builder.or_(bits, integers((bias + fraction) << fraction))
    return builder.fsub(builder.bitcast(bits, x.type), x.type(2.0**fraction + bias))


def _any_lane(builder: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


def _extreme(sign: str, builder: Any, x: Any, bound: Any) -> Any:
    """The bound where x is NaN."""
    return builder.select(_compare(sign, builder, x, bound), x, bound)


def _folded(combine: Callable[..., Any], width: int, builder: Any, x: Any) -> Any:
    """In each lane, all of its run of ``width`` lanes, by folding that in half again and again."""
    while width := width // 2:
        places = ir.VectorType(ir.IntType(32), LANES)([k ^ width for k in range(LANES)])
        x = combine(builder, x, builder.shuffle_vector(x, x, places))
    return x


def _reduced(combine: Callable[..., Any], builder: Any, x: Any) -> Any:
    """All the lanes of double precision as one number."""
    return builder.extract_element(_folded(combine, LANES, builder, x), ir.IntType(32)(0))


def polynomial(double: Floats, single: Floats) -> Callable[..., Lanes]:
    """With these coefficients in each precision, from the constant up."""

    def emit(builder: Any, x: Any) -> Any:
        value, *lower = map(x.type, (single if x.type == _single.ir else double)[::-1].tolist())
        for coefficient in lower:
            value = _arithmetic(
                "fadd", builder, _arithmetic("fmul", builder, value, x), coefficient
            )
        return value

    return _instruction(emit)


spread = _instruction(lambda _, x: x)
where = _instruction(lambda builder, mask, x, y: builder.select(mask, x, y))
at_least, at_most = _instruction(partial(_extreme, ">")), _instruction(partial(_extreme, "<"))
magnitude, root = _instruction(partial(_llvm, "fabs")), _instruction(partial(_llvm, "sqrt"))
nearest_whole = _instruction(partial(_llvm, "rint"))
power_of_two, binary_exponent = _instruction(_power_of_two), _instruction(_binary_exponent)
any_lane = _instruction(_any_lane, types.boolean)
is_single = _instruction(lambda _, x: ir.IntType(1)(x.type == _single.ir), types.boolean)
quad_sums = _instruction(partial(_folded, partial(_arithmetic, "fadd"), WIDTH))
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
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def load(array: Floats | Ints, *indices: Any) -> Lanes:
    """LANES numbers of a C array, from these indices on. Whole ones get single precision."""
    raise TypeError("Lanes exist only in compiled code.")


def store(array: Floats, *indices_and_value: Any) -> None:
    raise TypeError("Lanes exist only in compiled code.")


def add_to(array: Floats, *indices_and_value: Any) -> None:
    raise TypeError("Lanes exist only in compiled code.")


def _load(context: Any, builder: Any, called: Any, values: Any) -> Any:
    loaded = builder.load(_address(context, builder, called.args, values), align=1)
    return loaded if loaded.type in _LAYOUTS else builder.sitofp(loaded, _single.ir)


def _store(adding: bool, context: Any, builder: Any, called: Any, values: Any) -> Any:
    address = _address(context, builder, called.args[:-1], values[:-1])
    value = _converted(context, builder, called.args[-1], _stored_in(called.args[0]), values[-1])
    if adding:
        value = _arithmetic("fadd", builder, builder.load(address, align=4), value)
    builder.store(value, address, align=4)
    return context.get_dummy_value()


for _function, _result, _emit in (
    (load, lambda array, *_: _stored_in(array), _load),
    (store, lambda *_: types.none, partial(_store, False)),
    (add_to, lambda *_: types.none, partial(_store, True)),
):
    declare(_function, _result)
    lower_builtin(_function, types.VarArg(types.Any))(_emit)
