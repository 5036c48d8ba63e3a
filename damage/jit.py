"""How this package's kernels are compiled."""

from numba import njit
from numba.extending import register_jitable

# Of the fast-math licences only fused multiply-add is taken: the others lose NaN or reorder sums.
kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)

formula = register_jitable(error_model="numpy")
"""For an equation that stays plain NumPy, and that kernels may call too."""
