"""How this package's kernels are compiled."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

# Of the fast-math licences only fused multiply-add is taken: the others lose NaN or reorder sums.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
kernel = njit(cache=True, nogil=True, **OPTIONS)
inline = njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **OPTIONS | {"fastmath": False})
"""For a part of a hot loop, which only kernels call. It makes and returns no array.

Nothing in it is fused, since the compiler would fuse each copy of it differently.
"""

unsigned = np.uint64
"""An unsigned index spares Numba's check for a negative one."""

formula = register_jitable(error_model="numpy")
"""For an equation that stays plain NumPy, and that kernels may call too."""


@intrinsic
def add_to_row(_context: Any, table: Any, row: Any, terms: Any, factor: Any) -> Any:
    """In a kernel: `table[row] += factor * terms` in one step, for a tuple as wide as a contiguous table."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        kind = ir.VectorType(ir.DoubleType(), len(terms))
        rows = builder.bitcast(context.make_array(table)(context, builder, values[0]).data, kind.as_pointer())
        place, added, factors = builder.gep(rows, [values[1]]), kind(ir.Undefined), kind(ir.Undefined)
        for lane, term in enumerate(cgutils.unpack_tuple(builder, values[2])):
            added = builder.insert_element(added, term, cgutils.int32_t(lane))
            factors = builder.insert_element(factors, values[3], cgutils.int32_t(lane))
        builder.store(
            builder.fadd(builder.load(place, align=8), builder.fmul(factors, added)), place, align=8
        )

    return types.void(table, types.uint64, terms, types.float64), build
