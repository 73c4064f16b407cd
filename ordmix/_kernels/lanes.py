"""A number type for compiled code that holds LANES values at once, such as 16 respondents'.

Arithmetic on it is written as for scalars, and becomes vector instructions on any processor. The
compiler's own vectoriser gives up on loops this long, and its checks cost more than short ones.
A scalar that meets lanes goes into every lane, and a comparison gives a *mask* for `where`.

Lanes have the precision of the array that they were loaded from, and single precision wins where
the two meet. So a kernel runs in single precision, twice as fast, if its work space has that.

numba needs two things for each operation. `declare` gives the type of its result, and *lowering*
gives its code in LLVM IR, the compiler's own language. An ``emit`` function writes that code with a
``builder``. It runs while a kernel is compiled, so its arguments stand for values not yet known. A
``kind`` is a numba type.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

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
    """The numba type of lanes. ``ir`` is the same type in LLVM."""

    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.ir = ir.VectorType(element, LANES)

    def unify(self, _: Any, other: Any) -> Any:
        """Return the type of a variable that is given values of both types."""
        return _single if {self, other} == {_single, _double} else None


class _FloatLayout(NamedTuple):
    """The bits of an IEEE 754 number: a sign, an exponent plus a bias, and a fraction."""

    n_bits: int
    n_fraction_bits: int
    bias: int


_double = _Vector("lanes", ir.DoubleType())
_single = _Vector("single lanes", ir.FloatType())
_mask = _Vector("lane mask", ir.IntType(1))
_LAYOUTS = {_double.ir: _FloatLayout(64, 52, 1023), _single.ir: _FloatLayout(32, 23, 127)}


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.ir)


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> Floats:
    """Return zeros of this shape with a last axis of LANES added, aligned to the cache's lines."""
    size = LANES * int(np.prod(shape))
    memory: Floats = np.zeros(size + LANES, dtype)
    first = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[first : first + size].reshape(*shape, LANES)


def aligned_rows(*shape: int) -> Floats:
    """Return aligned zeros of just this shape, whose last length is a multiple of LANES."""
    return aligned_zeros(*shape[:-1], shape[-1] // LANES).reshape(shape)


def _common_kind(*kinds: Any) -> _Vector:
    return _single if _single in kinds else _double


def _kind_stored_in(array: Any) -> _Vector:
    return _double if array.dtype == types.float64 else _single


@lower_cast(_Vector, _Vector)
def _convert(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
    """Emit ``value`` as lanes of the ``wanted`` precision. A scalar goes into every lane."""
    if kind in (wanted, _mask):
        return value
    if isinstance(kind, _Vector):
        change_precision = builder.fptrunc if wanted is _single else builder.fpext
        return change_precision(value, wanted.ir)
    scalar_kind = types.float32 if wanted is _single else types.float64
    scalar = context.cast(builder, value, kind, scalar_kind)
    in_first_lane = builder.insert_element(wanted.ir(None), scalar, ir.IntType(32)(0))
    all_from_first = ir.VectorType(ir.IntType(32), LANES)(None)  # LANES zeros
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


def _lower(function: Any, emit: Callable[..., Any], *kinds: Any) -> None:
    """Register ``emit`` as the code of ``function`` for arguments of these kinds.

    ``emit`` takes the builder and the arguments, all converted to lanes of one precision.
    """

    @lower_builtin(function, *kinds)
    def convert_and_emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        wanted = _common_kind(*call.args)
        arguments = [
            _convert(context, builder, kind, wanted, value)
            for kind, value in zip(call.args, values, strict=True)
        ]
        return emit(builder, *arguments)


def _define_operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Extend a binary operator of Python to lanes, and to lanes with a scalar on either side.

    Its ``result`` is of the operands' common kind, unless another is given.
    """

    def result_kind(*kinds: Any) -> Any:
        if _double not in kinds and _single not in kinds:
            return None  # numba's own rules apply
        return result or _common_kind(*kinds)

    declare(function, result_kind)
    _lower(function, emit, _Vector, _Vector)
    for scalar in (types.Integer, types.Float):
        _lower(function, emit, _Vector, scalar)
        _lower(function, emit, scalar, _Vector)


def _instruction(emit: Callable[..., Any], result: Any = None) -> Callable[..., Lanes]:
    """Return a function of lanes for compiled code to call, whose code ``emit`` writes."""

    def function(*_: Any) -> Any:
        raise TypeError("Lanes exist only in compiled code.")

    declare(function, lambda *kinds: result or _common_kind(*kinds))
    _lower(function, emit, types.VarArg(types.Any))
    return function


def _llvm_function(name: str, builder: Any, x: Any) -> Any:
    """Emit a call of one of LLVM's own functions, such as sqrt."""
    full_name = f"llvm.{name}.v{LANES}f{_LAYOUTS[x.type].n_bits}"
    function_type = ir.FunctionType(x.type, [x.type])
    function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
    return builder.call(function, [x])


def _arithmetic(name: str, builder: Any, x: Any, y: Any) -> Any:
    """Emit one operation. It may be fused into a multiply-add, but is never reordered."""
    return getattr(builder, name)(x, y, flags=["contract"])


def _compare(sign: str, builder: Any, x: Any, y: Any) -> Any:
    return builder.fcmp_ordered(sign, x, y)


_add = partial(_arithmetic, "fadd")
_subtract = partial(_arithmetic, "fsub")
_multiply = partial(_arithmetic, "fmul")
_divide = partial(_arithmetic, "fdiv")

_define_operator(operator.add, _add)
_define_operator(operator.iadd, _add)
_define_operator(operator.sub, _subtract)
_define_operator(operator.isub, _subtract)
_define_operator(operator.mul, _multiply)
_define_operator(operator.imul, _multiply)
_define_operator(operator.truediv, _divide)
_define_operator(operator.itruediv, _divide)
_define_operator(operator.lt, partial(_compare, "<"), _mask)
_define_operator(operator.eq, partial(_compare, "=="), _mask)
_define_operator(operator.gt, partial(_compare, ">"), _mask)
declare(operator.neg, lambda kind: kind if kind in (_double, _single) else None)
_lower(operator.neg, lambda builder, x: builder.fneg(x), _Vector)


def _power_of_two(builder: Any, n: Any) -> Any:
    """Emit 2^n for a whole number n, by writing n + bias into the exponent's bits."""
    n_bits, n_fraction_bits, bias = _LAYOUTS[n.type]
    integers = ir.VectorType(ir.IntType(n_bits), LANES)
    # In a float just over 2^n_fraction_bits, the fraction's bits are the excess as an integer.
    in_fraction = builder.bitcast(builder.fadd(n, n.type(2.0**n_fraction_bits + bias)), integers)
    return builder.bitcast(builder.shl(in_fraction, integers(n_fraction_bits)), n.type)


def _binary_exponent(builder: Any, x: Any) -> Any:
    """Emit floor(log2(x)) for x > 0, by the steps of `_power_of_two` in reverse."""
    n_bits, n_fraction_bits, bias = _LAYOUTS[x.type]
    integers = ir.VectorType(ir.IntType(n_bits), LANES)
    bits = builder.lshr(builder.bitcast(x, integers), integers(n_fraction_bits))
    bits = builder.or_(bits, integers((bias + n_fraction_bits) << n_fraction_bits))
    return builder.fsub(builder.bitcast(bits, x.type), x.type(2.0**n_fraction_bits + bias))


def _any_lane(builder: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


def _extreme(sign: str, builder: Any, x: Any, bound: Any) -> Any:
    """Emit the larger (">") or the smaller ("<") of x and the bound; the bound where x is NaN."""
    return builder.select(_compare(sign, builder, x, bound), x, bound)


def _combine_runs(combine: Callable[..., Any], width: int, builder: Any, x: Any) -> Any:
    """Emit the sum or maximum of each run of ``width`` lanes, in every lane of that run.

    Each lane is combined with the one half a run away, then a quarter of a run, and so on.
    """
    distance = width // 2
    while distance:
        partners = ir.VectorType(ir.IntType(32), LANES)([k ^ distance for k in range(LANES)])
        x = combine(builder, x, builder.shuffle_vector(x, x, partners))
        distance //= 2
    return x


def _combine_all(combine: Callable[..., Any], builder: Any, x: Any) -> Any:
    """Emit the sum or maximum of all the lanes as a scalar. They must be of double precision."""
    return builder.extract_element(_combine_runs(combine, LANES, builder, x), ir.IntType(32)(0))


def polynomial(double: Floats, single: Floats) -> Callable[..., Lanes]:
    """Return a function of lanes that evaluates a polynomial by Horner's rule.

    The coefficients run from the constant up. Single precision has its own, since it needs fewer.
    """

    def emit(builder: Any, x: Any) -> Any:
        coefficients = single if x.type == _single.ir else double
        value, *lower_terms = map(x.type, coefficients[::-1].tolist())
        for coefficient in lower_terms:
            value = _add(builder, _multiply(builder, value, x), coefficient)
        return value

    return _instruction(emit)


broadcast = _instruction(lambda _, x: x)  # a scalar, in every lane
where = _instruction(lambda builder, mask, x, y: builder.select(mask, x, y))
at_least = _instruction(partial(_extreme, ">"))
at_most = _instruction(partial(_extreme, "<"))
absolute = _instruction(partial(_llvm_function, "fabs"))
sqrt = _instruction(partial(_llvm_function, "sqrt"))
nearest_whole = _instruction(partial(_llvm_function, "rint"))
power_of_two = _instruction(_power_of_two)
binary_exponent = _instruction(_binary_exponent)
any_lane = _instruction(_any_lane, types.boolean)
is_single = _instruction(lambda _, x: ir.IntType(1)(x.type == _single.ir), types.boolean)
quad_sums = _instruction(partial(_combine_runs, _add, WIDTH))
lane_sum = _instruction(partial(_combine_all, _add), types.float64)
lane_max = _instruction(partial(_combine_all, partial(_extreme, ">")), types.float64)


def load(array: Floats | Ints, *indices: Any) -> Lanes:
    """Return LANES numbers of a C array, from these indices on. Integers get single precision.

    The last index may be left out if the last axis has the length LANES.
    """
    raise TypeError("Lanes exist only in compiled code.")


def store(array: Floats, *indices_and_value: Any) -> None:
    """Write the last argument to the places that `load` would read."""
    raise TypeError("Lanes exist only in compiled code.")


def add_to(array: Floats, *indices_and_value: Any) -> None:
    """Add the last argument to the places that `load` would read."""
    raise TypeError("Lanes exist only in compiled code.")


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Emit the address of the lanes that begin at ``array[indices]``, in row-major order.

    ``values`` are the array and then the indices. If the last index is left out it is 0, and the
    last axis is taken to have the length LANES.
    """
    array_kind, *index_kinds = kinds
    # This is numba's view of the array's shape and data pointer, in the code that LLVM compiles.
    array = context.make_array(array_kind)(context, builder, values[0])
    indices = [
        context.cast(builder, index, kind, types.intp)
        for index, kind in zip(values[1:], index_kinds, strict=True)
    ]
    shape = cgutils.unpack_tuple(builder, array.shape)
    if len(indices) < len(shape):
        shape[-1] = cgutils.intp_t(LANES)
        indices.append(cgutils.intp_t(0))
    offset = indices[0]
    for length, index in zip(shape[1:], indices[1:], strict=True):
        offset = builder.add(builder.mul(offset, length), index)
    vector = ir.VectorType(context.get_data_type(array_kind.dtype), LANES)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _emit_load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    loaded = builder.load(_address(context, builder, call.args, values), align=1)
    is_float = loaded.type in _LAYOUTS
    return loaded if is_float else builder.sitofp(loaded, _single.ir)


def _emit_store(adding: bool, context: Any, builder: Any, call: Any, values: Any) -> Any:
    address = _address(context, builder, call.args[:-1], values[:-1])
    value = _convert(context, builder, call.args[-1], _kind_stored_in(call.args[0]), values[-1])
    if adding:
        value = _add(builder, builder.load(address, align=4), value)
    builder.store(value, address, align=4)
    return context.get_dummy_value()


for _function, _result, _emit in (
    (load, lambda array, *_: _kind_stored_in(array), _emit_load),
    (store, lambda *_: types.none, partial(_emit_store, False)),
    (add_to, lambda *_: types.none, partial(_emit_store, True)),
):
    declare(_function, _result)
    lower_builtin(_function, types.VarArg(types.Any))(_emit)
