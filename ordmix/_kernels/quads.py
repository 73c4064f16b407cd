"""Products and sums over a table's rows of four numbers, each row in one vector instruction.

numba does not join neighbouring scalars into vectors, and `lanes` would be three quarters empty.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 4
_QUAD = ir.VectorType(ir.DoubleType(), WIDTH)


def _over_rows(adding: bool) -> Any:
    """Add ``quads[n]`` to the table's ``rows[n]``, or make it their product, for every n."""

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        arrays = zip(called.args, values, strict=True)
        table, rows, quads = (context.make_array(k)(context, builder, x) for k, x in arrays)
        start, first = (builder.bitcast(x.data, _QUAD.as_pointer()) for x in (table, quads))
        n_rows, n_entries = cgutils.unpack_tuple(builder, rows.shape)
        with cgutils.for_range(builder, n_rows) as n:
            own = builder.gep(first, [n.index])
            entries = builder.gep(rows.data, [builder.mul(n.index, n_entries)])
            running = cgutils.alloca_once(builder, _QUAD)
            builder.store(builder.load(own, align=8) if adding else _QUAD(1.0), running)
            with cgutils.for_range(builder, n_entries) as entry:
                row = builder.load(builder.gep(entries, [entry.index]))
                place = builder.gep(start, [builder.zext(row, cgutils.intp_t)])
                pair = builder.load(place, align=8), builder.load(running)
                if adding:
                    builder.store(builder.fadd(*pair), place, align=8)
                else:
                    builder.store(builder.fmul(*pair), running)
            if not adding:
                builder.store(builder.load(running), own, align=8)
        return context.get_dummy_value()

    return intrinsic(lambda _, table, rows, quads: (types.none(table, rows, quads), emit))


multiply_rows, add_to_rows = _over_rows(False), _over_rows(True)
