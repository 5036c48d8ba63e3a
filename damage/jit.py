"""How this package's kernels are compiled."""

from numba import njit

# Of the fast-math licences only fused multiply-add is taken: the others lose NaN or reorder sums.
kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)
