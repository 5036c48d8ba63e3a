"""How this package's kernels are compiled."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

# Of the fast-math licences only fused multiply-add is taken: the others lose NaN or reorder sums.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
kernel = njit(cache=True, nogil=True, **OPTIONS)
bare = njit(cache=True, nogil=True, _nrt=False, **OPTIONS)
"""A kernel that makes and returns no array, and so need not count the references to any."""
inner = njit(no_cpython_wrapper=True, **OPTIONS)
"""For a part that only kernels call. It compiles sooner, and must never be called from Python."""
LEAF: dict[str, Any] = OPTIONS | {"fastmath": False, "no_cpython_wrapper": True, "_nrt": False}
leaf = njit(**LEAF)
"""The same, and as `bare`.

Nothing in it is fused. The compiler may copy it into several callers, and would fuse each copy differently.
"""
inline = njit(forceinline=True, **LEAF)
"""A leaf that is part of a hot loop."""

Record = Any
"""One element of a structured array. In a kernel, its fields are attributes."""

unsigned = np.uint64
"""An unsigned index spares Numba's check for a negative one, which would keep a loop from vectorising."""
single = np.float32


@intrinsic(prefer_literal=True)
def on_stack(_context: Any, size: Any) -> Any:
    """In a kernel: room for a constant number of float64, which the compiler can keep in registers."""

    def allocate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size.literal_value)

    return types.CPointer(types.float64)(size), allocate


@intrinsic
def pick(_context: Any, condition: Any, one: Any, other: Any) -> Any:
    """In a kernel: `one if condition else other`, which the compiler must not turn into a branch."""
    kind = _context.unify_types(types.unliteral(one), types.unliteral(other))

    def select(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return kind(types.boolean, kind, kind), select


@intrinsic
def copy(_context: Any, source: Any, target: Any, size: Any) -> Any:
    """In a kernel: the first `size` elements of one contiguous array into another of its type."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        start, end = (context.make_array(source)(context, builder, each) for each in values[:2])
        cgutils.raw_memcpy(builder, end.data, start.data, values[2], start.itemsize)

    return source.dtype == target.dtype and (types.void(source, target, types.intp), build)


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """In a kernel: have an element brought into the cache while other work goes on. Any index is safe."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        element = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        arguments = [builder.bitcast(element, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), arguments)

    return types.void(array, types.intp), build
