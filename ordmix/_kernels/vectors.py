"""One vector instruction, written out.

On rows of 8 to 32 numbers, the checks around a loop that the compiler vectorises by itself take
longer than the loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ordmix._arrays import Floats

LANES = 8


def aligned_zeros(n_rows: int, n_columns: int) -> Floats:
    """A matrix in which no vector straddles two cache lines, if LANES divides ``n_columns``."""
    room = np.zeros(n_rows * n_columns + LANES)
    first = -(room.ctypes.data // room.itemsize) % LANES
    return room[first : first + n_rows * n_columns].reshape(n_rows, n_columns)


def add_scaled(target: Floats, at: int, weight: float, source: Floats, first: int) -> None:
    """Add ``weight`` times LANES numbers of ``source`` to ``target``, at flat offsets."""
    target.ravel()[at : at + LANES] += weight * source.ravel()[first : first + LANES]


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def address(k: int) -> Any:
        data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
        return builder.bitcast(builder.gep(data, [arguments[k + 1]]), vector.as_pointer())

    weights = ir.Constant(vector, None)
    for lane in range(LANES):
        weights = builder.insert_element(weights, arguments[2], ir.IntType(32)(lane))
    product = builder.fmul(weights, builder.load(address(3), align=8), flags=["contract"])
    total = builder.fadd(builder.load(address(0), align=8), product, flags=["contract"])
    builder.store(total, address(0), align=8)
    return context.get_dummy_value()


def _typed(_: Any, target: Any, at: Any, weight: Any, source: Any, first: Any) -> Any:
    return types.void(target, types.intp, types.float64, source, types.intp), _emit


_instruction: Any = intrinsic(_typed)
_options: Any = {"_nrt": False}


@overload(add_scaled, jit_options=_options, strict=False)
def _compiled(target: Any, at: Any, weight: Any, source: Any, first: Any) -> Callable[..., None]:
    return lambda target, at, weight, source, first: _instruction(target, at, weight, source, first)
