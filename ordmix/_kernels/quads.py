"""Products and sums over a table's rows of four numbers, each row in one vector instruction.

A *quad* is one such row. numba does not join neighbouring scalars into vectors, and `lanes` would
be three quarters empty, so the two loops here are written in the compiler's own language, LLVM IR.
Compiled code calls them with a ``table`` (m, 4), ``rows`` (n, k) of unsigned indices into it, and
``quads`` (n, 4). In NumPy's terms, for every n:

    multiply_rows(table, rows, quads):    quads[n] = table[rows[n]].prod(axis=0)
    add_to_rows(table, rows, quads):      np.add.at(table, rows[n], quads[n])
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 4
_QUAD = ir.VectorType(ir.DoubleType(), WIDTH)


def _loop_over_rows(adding: bool) -> Any:
    """Return `add_to_rows` if ``adding``, and else `multiply_rows`. They share their two loops."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        """Write the instructions for one call: a loop over n, and within it one over rows[n]."""
        table, rows, quads = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(call.args, values, strict=True)
        )
        table_start = builder.bitcast(table.data, _QUAD.as_pointer())
        quads_start = builder.bitcast(quads.data, _QUAD.as_pointer())
        n_quads, n_indices = cgutils.unpack_tuple(builder, rows.shape)
        with cgutils.for_range(builder, n_quads) as n:
            # gep(address, [k]) is the address of the k-th element from there.
            quad_address = builder.gep(quads_start, [n.index])
            indices = builder.gep(rows.data, [builder.mul(n.index, n_indices)])
            # This variable holds the quad to be added, or the product so far.
            variable = cgutils.alloca_once(builder, _QUAD)
            builder.store(builder.load(quad_address, align=8) if adding else _QUAD(1.0), variable)
            with cgutils.for_range(builder, n_indices) as k:
                index = builder.load(builder.gep(indices, [k.index]))
                row_address = builder.gep(table_start, [builder.zext(index, cgutils.intp_t)])
                row = builder.load(row_address, align=8)
                quad = builder.load(variable)
                if adding:
                    builder.store(builder.fadd(row, quad), row_address, align=8)
                else:
                    builder.store(builder.fmul(row, quad), variable)
            if not adding:
                builder.store(builder.load(variable), quad_address, align=8)
        return context.get_dummy_value()

    return intrinsic(lambda _, table, rows, quads: (types.none(table, rows, quads), emit))


multiply_rows = _loop_over_rows(adding=False)
add_to_rows = _loop_over_rows(adding=True)
