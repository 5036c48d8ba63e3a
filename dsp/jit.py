"""How this package's kernels are compiled."""

from typing import Any

import numpy as np
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

# Of the fast-math licences only fused multiply-add is taken: the others lose NaN or reorder sums.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
kernel = njit(cache=True, nogil=True, **OPTIONS)
inner = njit(no_cpython_wrapper=True, **OPTIONS)
"""For a part that only kernels call. It compiles sooner, and must never be called from Python."""

unsigned = np.uint64
"""An unsigned index spares Numba's check for a negative one, which would keep a loop from vectorising."""


@intrinsic(prefer_literal=True)
def on_stack(_context: Any, size: Any) -> Any:
    """In a kernel: room for a constant number of float64, which the compiler can keep in registers."""

    def allocate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size.literal_value)

    return types.CPointer(types.float64)(size), allocate
