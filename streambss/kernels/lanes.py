"""Vector values for numba: a block of frequency bins at a time, held in registers.

A `Lanes` value is one or more rows of LLVM's `<WIDTH x float>`, real or complex. Arithmetic works lane by lane
and broadcasts like NumPy: a number or a single row meets every row of the other side. WIDTH is 4, 8 or 16, as
suits the processor (`processor.py`). Shapes in the kernels' docstrings call it L.

`access.py` reads and writes such values.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from streambss.kernels.layout import WIDTH
from streambss.kernels.vectors import INT, VECTOR, Lanes, Row, halve, pack_rows, unpack_rows

_ROOT_HALF_BITS = 0x3F3504F3  # the float32 nearest to the square root of a half
_FUSE = ("contract", "nsz")  # allows fused multiply-adds, and keeps NaN and infinity meaningful


def _zeros(parts: int) -> Any:
    def typer(_: Any, size: Any) -> Any:
        kind = Lanes(len(size), parts)
        return kind(size), lambda context, *_: ir.Constant(context.get_value_type(kind), None)

    return intrinsic(typer)


zeros = _zeros(1)  # zeros(size): real rows
czeros = _zeros(2)  # complex rows


def _broadcast_type(kinds: Any, parts: int | None) -> Lanes | None:
    shapes = [(kind.rows, kind.parts) for kind in kinds if isinstance(kind, Lanes)] or [(1, 1)]
    rows = max(count for count, _ in shapes)
    if any(count not in (1, rows) for count, _ in shapes):
        return None
    return Lanes(rows, parts or max(count for _, count in shapes))


def _row_by_row(rule: Callable[..., Row]) -> Callable[..., Any]:
    """A code generator that applies `rule(builder, *rows)` to its broadcast operands."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [unpack_rows(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        count = signature.return_type.rows
        return pack_rows(builder, [rule(builder, *(each[i % len(each)] for each in operands)) for i in range(count)])

    return generate


def _function(rule: Callable[..., Row], parts: int | None = None) -> Any:
    def typed(*kinds: Any) -> Any:
        result = _broadcast_type(kinds, parts)
        return result and (result(*kinds), _row_by_row(rule))

    by_arity: dict[int, Callable[..., Any]] = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(by_arity[rule.__code__.co_argcount - 1])


def _operator(rule: Callable[..., Row], *symbols: Any) -> None:
    def typer(a: Any, b: Any) -> Lanes | None:
        return _broadcast_type((a, b), None) if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    for symbol in symbols:
        type_callable(symbol)(lambda _: typer)
        for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
            lower_builtin(symbol, *operands)(_row_by_row(rule))


def _add(builder: Any, a: Row, b: Row) -> Row:
    shared = tuple(builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False))
    return shared + a[len(b) :] + b[len(a) :]


def _negate(builder: Any, a: Row) -> Row:
    return tuple(builder.fneg(x, flags=_FUSE) for x in a)


def _conjugate(builder: Any, a: Row) -> Row:
    return a[:1] + _negate(builder, a[1:])


def _multiply(builder: Any, a: Row, b: Row) -> Row:
    products = tuple(builder.fmul(x, y, flags=_FUSE) for x in a for y in b)
    if len(products) < 4:
        return products
    return builder.fsub(products[0], products[3], flags=_FUSE), builder.fadd(products[1], products[2], flags=_FUSE)


def _subtract_product(builder: Any, a: Row, b: Row, c: Row) -> Row:
    """a - b c for complex rows, in an order that fuses into four instructions."""
    a = _add(builder, a, _negate(builder, _multiply(builder, b[:1], c)))
    return _add(builder, a, _multiply(builder, b[1:], c[1:] + _negate(builder, c[:1])))


def _divide(builder: Any, a: Row, b: Row) -> Row:
    (divisor,) = b
    return tuple(builder.fdiv(x, divisor) for x in a)


def _inner(builder: Any, a: Row, b: Row) -> Row:
    return _add(builder, _multiply(builder, a[:1], b[:1]), _multiply(builder, a[1:], b[1:]))


def _root(builder: Any, a: Row) -> Row:
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(VECTOR, [VECTOR]), f"llvm.sqrt.v{WIDTH}f32")
    return (builder.call(root, a),)


def _logarithm(builder: Any, a: Row) -> Row:
    """LLVM would call the C library for each lane. Take the exponent off, and sum a series for what is left."""
    whole = ir.VectorType(INT, WIDTH)

    def constant(value: float, kind: Any = VECTOR) -> Any:
        return ir.Constant(kind, [value] * WIDTH)

    bits = builder.bitcast(a[0], whole)
    exponent = builder.ashr(builder.sub(bits, constant(_ROOT_HALF_BITS, whole)), constant(23, whole))
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, constant(23, whole))), VECTOR)
    z = builder.fdiv(builder.fsub(near_one, constant(1.0)), builder.fadd(near_one, constant(1.0)))
    square, series = _multiply(builder, (z,), (z,)), (constant(2 / 7),)
    for odd in 5, 3, 1:  # 2 artanh(z)
        series = _add(builder, _multiply(builder, series, square), (constant(2 / odd),))
    octaves = _multiply(builder, (builder.sitofp(exponent, VECTOR),), (constant(math.log(2)),))
    return _add(builder, _multiply(builder, series, (z,)), octaves)


def _choose(builder: Any, a: Row, b: Row, then: Row, otherwise: Row) -> Row:
    above = builder.fcmp_ordered(">", *a, *b)
    return tuple(builder.select(above, x, y) for x, y in zip(then, otherwise, strict=True))


_operator(_add, operator.add, operator.iadd)
_operator(lambda builder, a, b: _add(builder, a, _negate(builder, b)), operator.sub, operator.isub)
_operator(_multiply, operator.mul, operator.imul)
_operator(_divide, operator.truediv, operator.itruediv)

conj = _function(_conjugate)
real = _function(lambda builder, a: a[:1], parts=1)
imag = _function(lambda builder, a: a[1:], parts=1)
join = _function(lambda builder, a, b: a + b, parts=2)  # join(real part, imaginary part)
power = _function(lambda builder, a: _inner(builder, a, a), parts=1)  # |a|^2
inner = _function(_inner, parts=1)  # the real part of conj(a) b
subtract_product = _function(_subtract_product)
sqrt = _function(_root)
log = _function(_logarithm)  # of positive, normal numbers
where_above = _function(_choose)  # where_above(a, b, then, otherwise): `then` in the lanes where a > b
maximum = _function(lambda builder, a, b: _choose(builder, a, b, a, b))  # a NaN in `a` gives `b`
minimum = _function(lambda builder, a, b: _choose(builder, b, a, a, b))


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the rows: one row."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        rows = unpack_rows(context, builder, value, values[0])
        # Two chains: each product still fuses into its addition, at half the latency of one.
        chains = rows[:2]
        for i, row in enumerate(rows[2:]):
            chains[i % 2] = _add(builder, chains[i % 2], row)
        return pack_rows(builder, [_add(builder, *chains)] if len(chains) == 2 else chains)

    return Lanes(1, value.parts)(value), generate


@intrinsic
def lane_sum(_: Any, row: Any) -> Any:
    """One real row's sum over its lanes, as a number."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.extract_element(halve(builder, builder.extract_value(values[0], 0), 1), INT(0))

    return types.float32(row), generate


@intrinsic
def part_of(_: Any, size: Any) -> Any:
    """A `Size` that divides this one, and is near 4: so many complex sums fit in registers, and keep them busy."""
    kind = types.UniTuple(types.none, next((n for n in (4, 5, 6, 3, 7) if len(size) % n == 0), len(size)))
    return kind(size), lambda context, *_: ir.Constant(context.get_value_type(kind), None)
