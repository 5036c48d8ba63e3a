"""How this package's kernels are compiled."""

import numpy as np
from numba import njit

# Of the fast-math licences only fused multiply-add is taken: the others lose NaN or reorder sums.
kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})

unsigned = np.uint64
"""An unsigned index spares Numba's check for a negative one, which would keep a loop from vectorising."""
