"""Sixteen numbers side by side, for kernels that must use the processor's full vector width.

The compiler vectorises plain loops too, but only the simplest, and it ends each with a slow remainder.
`Lanes` take the usual operators, with each other or with a number. A comparison gives lanes of booleans.
They are LLVM's own vectors, so they run on any processor. All of this works only inside kernels.

No index is checked: an array needs `WIDTH` spare elements after the last that matters.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dsp.jit import inline

WIDTH = 16
Lanes = Any
"""For annotations."""


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH):
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype} x {width})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector):
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.width))


def _shuffle(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, like: _Vector) -> Any:
    """Lanes as they are, or a number in every lane."""
    if isinstance(kind, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(like), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, like.dtype), ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * like.width)


def _like(*kinds: Any) -> _Vector | None:
    """The one type of lanes among operands, of which the others are numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    like = found.pop() if len(found) == 1 else None
    return like if isinstance(like, _Vector) else None


def _binary(function: Callable[..., Any], build: Callable[..., Any], compares: bool = False) -> None:
    def typer(one: Any, other: Any) -> _Vector | None:
        like = _like(one, other)
        return _Vector(types.boolean, like.width) if like and compares else like

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = _like(*signature.args)
        assert like
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, value, kind, like) for value, kind in pairs))

    type_callable(function)(lambda _context: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(lower)


def _unary(function: Callable[..., Any], build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _context: lambda lanes: _like(lanes))
    lower_builtin(function, _Vector)(lambda _context, builder, _signature, values: build(builder, *values))


def _arithmetic(name: str) -> Callable[..., Any]:
    def build(builder: Any, one: Any, other: Any) -> Any:
        if isinstance(one.type.element, ir.IntType):
            return getattr(builder, name)(one, other)
        return getattr(builder, f"f{name}")(one, other)

    return build


def _comparison(sign: str) -> Callable[..., Any]:
    """As between numbers, only != holds for NaN."""
    return lambda builder, *pair: (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(
        sign, *pair
    )


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, one, other: builder.select(builder.fcmp_ordered(sign, one, other), one, other)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = operands[0].type
    name, signature = (
        f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}",
        ir.FunctionType(kind, [kind] * len(operands)),
    )
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def larger(one: Lanes, other: Lanes) -> Lanes:
    """In each lane. Where either is NaN, `other`."""


def smaller(one: Lanes, other: Lanes) -> Lanes:
    """Likewise."""


for _function in (operator.add, operator.sub, operator.mul):
    _binary(_function, _arithmetic(_function.__name__))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _binary(getattr(operator, _name), _comparison(_sign), compares=True)
_binary(operator.truediv, _arithmetic("div"))
_binary(operator.and_, ir.IRBuilder.and_)
_binary(operator.or_, ir.IRBuilder.or_)
_binary(operator.xor, ir.IRBuilder.xor)
_binary(larger, _choice(">"))
_binary(smaller, _choice("<"))
_unary(operator.invert, ir.IRBuilder.not_)
_unary(abs, lambda builder, lanes: _call(builder, "fabs", lanes))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), width).as_pointer())


@intrinsic(prefer_literal=True)
def load_some(_context: Any, array: Any, index: Any, width: Any) -> Any:
    """A constant number of elements of a contiguous array, from `index` on."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(
            _pointer(context, builder, array, values[0], values[1], width.literal_value), align=1
        )

    return _Vector(array.dtype, width.literal_value)(array, types.intp, width), build


@intrinsic
def load(_context: Any, array: Any, index: Any) -> Any:
    """`WIDTH` of them."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values[0], values[1], WIDTH), align=1)

    return _Vector(array.dtype)(array, types.intp), build


@intrinsic
def store(_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Into a contiguous array of the lanes' own type, from `index` on."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(
            values[2], _pointer(context, builder, array, values[0], values[1], lanes.width), align=1
        )

    return types.void(array, types.intp, lanes), build


@intrinsic
def columns(_context: Any, array: Any, places: Any, index: Any, offset: Any) -> Any:
    """Four lanes: array[places[index + lane] + offset + k] for k = 0 to 3.

    Rows of four are loaded and transposed, so that it needs no gather instruction.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(lane: int) -> Any:
            at = _pointer(
                context, builder, places, values[1], builder.add(values[2], values[2].type(lane)), 1
            )
            place = builder.extract_element(builder.load(at, align=1), ir.IntType(32)(0))
            first = builder.add(builder.zext(place, values[3].type), values[3])
            return builder.load(_pointer(context, builder, array, values[0], first, 4), align=1)

        def joined(first: int) -> Any:
            halves = (_shuffle(builder, row(n), row(n + 4), [*range(8)]) for n in (first, first + 8))
            return _shuffle(builder, next(halves), next(halves), [*range(WIDTH)])

        def mixed(one: Any, other: Any, *order: int) -> Any:
            return _shuffle(builder, one, other, [first + n for first in range(0, WIDTH, 4) for n in order])

        a, b, c, d = map(joined, range(4))
        found = []
        for k in (0, 2):
            upper, lower = (mixed(*pair, k, WIDTH + k, k + 1, WIDTH + k + 1) for pair in ((a, b), (c, d)))
            found += [mixed(upper, lower, n, n + 1, WIDTH + n, WIDTH + n + 1) for n in (0, 2)]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(_Vector(array.dtype), 4)(array, places, types.intp, types.intp), build


@intrinsic
def filled(_context: Any, number: Any) -> Any:
    """The number in every lane."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], number, _Vector(number))

    return _Vector(number)(number), build


@intrinsic
def where(_context: Any, chosen: Any, one: Any, other: Any) -> Any:
    """As NumPy's. One of the two may be a number."""
    if not (like := _like(one, other)):
        return None

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (one, other), strict=True)
        return builder.select(
            values[0], *(_spread(context, builder, value, kind, like) for value, kind in pairs)
        )

    return like(chosen, one, other), build


@intrinsic
def cast(_context: Any, lanes: Any, dtype: Any) -> Any:
    """To `np.float32` or `np.float64`, from either or from unsigned integers."""
    kind = _Vector(dtype.dtype)

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if kind == lanes:
            return values[0]
        convert = builder.fpext if kind.dtype == types.float64 else builder.fptrunc
        convert = convert if isinstance(lanes.dtype, types.Float) else builder.uitofp
        return convert(values[0], context.get_value_type(kind))

    return kind(lanes, dtype), build


@intrinsic
def bits(_context: Any, chosen: Any) -> Any:
    """Booleans as the bits of an integer, with the first lane's lowest."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(chosen.width)), ir.IntType(64))

    return types.int64(chosen), build


@intrinsic
def count(_context: Any, number: Any) -> Any:
    """How many bits of an integer are set."""
    return number(number), lambda _context, builder, _signature, values: builder.ctpop(values[0])


def _folded(builder: Any, lanes: Any, combine: Callable[..., Any]) -> Any:
    while half := lanes.type.count // 2:
        lanes = combine(builder, *(_shuffle(builder, lanes, lanes, [*range(n, n + half)]) for n in (0, half)))
    return builder.extract_element(lanes, ir.IntType(32)(0))


@intrinsic
def extremes(_context: Any, highs: Any, lows: Any) -> Any:
    """The largest of the `highs` and the smallest of the `lows`. Neither may hold NaN."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = [_folded(builder, lanes, _choice(sign)) for lanes, sign in zip(values, "><", strict=True)]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(highs.dtype, 2)(highs, lows), build


@intrinsic
def total(_context: Any, lanes: Any) -> Any:
    """Their sum."""
    return lanes.dtype(lanes), lambda _context, builder, _, values: _folded(
        builder, values[0], _arithmetic("add")
    )


@intrinsic
def fused(_context: Any, one: Any, other: Any, addend: Any) -> Any:
    """`one * other + addend`, in one step if the processor can. It is so in every copy of a kernel."""
    if not (like := _like(one, other, addend)):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return _call(builder, "fmuladd", *(_spread(context, builder, *pair, like) for pair in pairs))

    return like(one, other, addend), build


@inline
def own_bits(left: int) -> int:
    """Those of the lanes that matter, when so many elements are `left`."""
    return (1 << min(left, WIDTH)) - 1
