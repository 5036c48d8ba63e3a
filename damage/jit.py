"""How this package's kernels are compiled."""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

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
