"""Vector values for numba: a block of frequency bins at a time, held in registers.

A `Lanes` value is one or more rows of LLVM's `<WIDTH x float>`, real or complex. Arithmetic works lane by lane
and broadcasts like NumPy: a number or a single row meets every row of the other side. WIDTH is 4, 8 or 16, as
suits the processor (`processor.py`). Shapes in the kernels' docstrings call it L.

In memory a real row is the last axis of a C-ordered float32 array, `(..., L)`, and a complex row the last two,
`(..., 2, L)`. An index is a tuple over the leading axes; axes that it leaves out count as 0, and nothing is
bounds-checked. A row count must be known when compiling, so it is passed as a `Size`: a tuple of that length.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streambss.kernels.decorators import inlined as inlined
from streambss.kernels.decorators import kernel as kernel
from streambss.kernels.layout import CACHE_LINE, WIDTH

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_PAIRS = ir.VectorType(_FLOAT, 2 * WIDTH).as_pointer()
_ROOT_HALF_BITS = 0x3F3504F3  # the float32 nearest to the square root of a half
_FUSE = ("contract", "nsz")  # allows fused multiply-adds, and keeps NaN and infinity meaningful
_ARRAY_FIELDS = "meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"

Row = tuple[Any, ...]  # LLVM vectors: (real,) or (real, imaginary)


class Lanes(types.Type):
    def __init__(self, rows: int, parts: int) -> None:
        self.rows, self.parts = rows, parts
        super().__init__(f"Lanes({rows}, {parts})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.rows * kind.parts))


def _shuffle(builder: Any, vector: Any, order: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(order)), list(order)))


def _broadcast(builder: Any, number: Any) -> Any:
    return _shuffle(builder, builder.insert_element(ir.Constant(_VECTOR, None), number, _INT(0)), [0] * WIDTH)


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> list[Row]:
    if not isinstance(kind, Lanes):
        return [(_broadcast(builder, context.cast(builder, value, kind, types.float32)),)]
    return [
        tuple(builder.extract_value(value, row * kind.parts + part) for part in range(kind.parts))
        for row in range(kind.rows)
    ]


def _pack(builder: Any, rows: list[Row]) -> Any:
    return cgutils.pack_array(builder, [vector for row in rows for vector in row])


def _field(builder: Any, array: Any, name: str, *within: int) -> Any:
    """A member of numba's array structure. Its own proxy for that makes several times the code."""
    return builder.extract_value(array, [_ARRAY_FIELDS.index(name), *within])


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """A float pointer to `array[index]`, these being the first two arguments."""
    array, index, offset = values[0], values[1], None
    for axis in range(kinds[0].ndim):
        if offset is not None:
            offset = builder.mul(offset, _field(builder, array, "shape", axis))
        if axis < len(kinds[1]):
            place = context.cast(builder, builder.extract_value(index, axis), kinds[1][axis], types.intp)
            offset = place if offset is None else builder.add(offset, place)
    return builder.gep(_field(builder, array, "data"), [offset])


def _is_packed(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _reader(parts: int, spread: bool = False) -> Any:
    def typer(_: Any, array: Any, index: Any, size: Any = None) -> Any:
        if not _is_packed(array):
            return None
        kind = Lanes(len(size) if isinstance(size, types.BaseTuple) else 1, parts)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = _address(context, builder, signature.args, values)
            start = start if spread else builder.bitcast(start, _VECTOR.as_pointer())
            items = [builder.load(builder.gep(start, [_INT(i)]), align=4) for i in range(kind.rows * parts)]
            return cgutils.pack_array(builder, [_broadcast(builder, item) if spread else item for item in items])

        return kind(array, index, size or types.none), generate

    return intrinsic(typer)


load = _reader(1)  # load(array, index, size=None): consecutive real rows
cload = _reader(2)  # the same for complex rows
spread = _reader(1, spread=True)  # consecutive numbers, each filling a row


def _down_a_column(context: Any, builder: Any, kinds: Any, values: Any, rows: Lanes) -> list[Any]:
    """Vector pointers to `array[..., i, j]`, `array[..., i + 1, j]` and so on, for each part of these `rows`."""
    start = builder.bitcast(_address(context, builder, kinds, values), _VECTOR.as_pointer())
    columns = _field(builder, values[0], "shape", len(kinds[1]) - 1)
    pitch, places = builder.mul(columns, columns.type(rows.parts)), []
    for _ in range(rows.rows):
        places += [builder.gep(start, [_INT(part)]) for part in range(rows.parts)]
        start = builder.gep(start, [pitch])
    return places


def _column_reader(parts: int) -> Any:
    def typer(_: Any, array: Any, index: Any, size: Any) -> Any:
        kind = Lanes(len(size), parts)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = _down_a_column(context, builder, signature.args, values, kind)
            return cgutils.pack_array(builder, [builder.load(place, align=4) for place in places])

        return (kind(array, index, size), generate) if _is_packed(array) and len(index) + parts == array.ndim else None

    return intrinsic(typer)


@intrinsic
def store_column(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load_column` and `cload_column`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for i, place in enumerate(_down_a_column(context, builder, signature.args, values, value)):
            builder.store(builder.extract_value(values[2], i), place, align=4)

    is_whole = _is_packed(array) and len(index) + value.parts == array.ndim
    return (types.none(array, index, value), generate) if is_whole else None


load_column = _column_reader(1)  # load_column(array, (..., i, j), size): the real rows (i, j), (i + 1, j) and so on
cload_column = _column_reader(2)


@intrinsic
def load_pairs(_: Any, array: Any, index: Any) -> Any:
    """One complex row from NumPy's own layout, in which real and imaginary parts alternate."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = builder.load(builder.bitcast(_address(context, builder, signature.args, values), _PAIRS), align=4)
        return cgutils.pack_array(builder, [_shuffle(builder, pairs, range(part, 2 * WIDTH, 2)) for part in (0, 1)])

    return (Lanes(1, 2)(array, index), generate) if _is_packed(array) else None


@intrinsic
def store_pairs(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load_pairs`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        order = ir.Constant(ir.VectorType(_INT, 2 * WIDTH), [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)])
        pairs = builder.shuffle_vector(*cgutils.unpack_tuple(builder, values[2]), order)
        builder.store(pairs, builder.bitcast(_address(context, builder, signature.args, values), _PAIRS), align=4)

    return (types.none(array, index, value), generate) if _is_packed(array) else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` on one axis. Plain indexing would first test whether the index is negative."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = _field(builder, values[0], "data")
        return builder.load(builder.gep(data, [context.cast(builder, values[1], index, types.intp)]))

    return (array.dtype(array, index), generate) if array.ndim == 1 and array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the rows of `value`, real or complex, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = builder.bitcast(_address(context, builder, signature.args, values), _VECTOR.as_pointer())
        for i in range(value.rows * value.parts):
            builder.store(builder.extract_value(values[2], i), builder.gep(start, [_INT(i)]), align=4)

    return (types.none(array, index, value), generate) if _is_packed(array) else None


def _folded(builder: Any, vector: Any, length: int) -> Any:
    """Add a vector's halves until it has this `length`."""
    while (count := vector.type.count) > length:
        halves = range(count // 2), range(count // 2, count)
        vector = builder.fadd(*(_shuffle(builder, vector, half) for half in halves))
    return vector


@intrinsic
def lane_sum(_: Any, row: Any) -> Any:
    """One real row's sum over its lanes, as a number."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, builder.extract_value(values[0], 0), 1), _INT(0))

    return types.float32(row), generate


def _four_sums(builder: Any, vectors: list[Any]) -> Any:
    """The lane sums of four vectors, as one `<4 x float>`. Its shuffles stay within 128 bits, where they are cheap."""

    def halved(a: Any, b: Any) -> Any:
        evens = [start + offset for start in range(0, WIDTH, 4) for offset in (0, 2, WIDTH, WIDTH + 2)]
        orders = (ir.Constant(ir.VectorType(_INT, WIDTH), [lane + odd for lane in evens]) for odd in (0, 1))
        return builder.fadd(*(builder.shuffle_vector(a, b, order) for order in orders))

    return _folded(builder, halved(halved(*vectors[:2]), halved(*vectors[2:])), 4)


@intrinsic
def add_sums(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add each real row's sum over its lanes to consecutive numbers, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = _address(context, builder, signature.args, values)
        rows = [vector for (vector,) in _unpack(context, builder, value, values[2])]
        for first in range(0, len(rows), 4):
            some = rows[first : first + 4]
            sums = _shuffle(builder, _four_sums(builder, (some * 4)[:4]), range(len(some)))
            place = builder.bitcast(builder.gep(start, [_INT(first)]), sums.type.as_pointer())
            builder.store(builder.fadd(builder.load(place, align=4), sums), place, align=4)

    return (types.none(array, index, value), generate) if _is_packed(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any, size: Any) -> Any:
    """Ask for consecutive real rows to be brought into the second-level cache. They need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = _address(context, builder, signature.args, values)
        kind = ir.FunctionType(ir.VoidType(), [start.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, len(size) * WIDTH, CACHE_LINE):
            builder.call(hint, [builder.gep(start, [_INT(offset)]), _INT(0), _INT(2), _INT(1)])

    return types.none(array, index, size), generate


@intrinsic
def part_of(_: Any, size: Any) -> Any:
    """A `Size` that divides this one, and is near 4: so many complex sums fit in registers, and keep them busy."""
    kind = types.UniTuple(types.none, next((n for n in range(4, len(size)) if len(size) % n == 0), len(size)))
    return kind(size), lambda context, *_: ir.Constant(context.get_value_type(kind), None)


@intrinsic
def assume_tail(_: Any, array: Any, tail: Any) -> Any:
    """Promise the lengths of an array's last axes. Where they are constants, addresses need no multiplications."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        shape = cgutils.unpack_tuple(builder, _field(builder, values[0], "shape"))
        for length, promised in zip(shape[-len(tail) :], cgutils.unpack_tuple(builder, values[1]), strict=True):
            builder.assume(builder.icmp_signed("==", length, promised))

    return types.none(array, tail), generate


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
        operands = [_unpack(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        count = signature.return_type.rows
        return _pack(builder, [rule(builder, *(each[i % len(each)] for each in operands)) for i in range(count)])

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
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f32")
    return (builder.call(root, a),)


def _logarithm(builder: Any, a: Row) -> Row:
    """LLVM would call the C library for each lane. Take the exponent off, and sum a series for what is left."""
    whole = ir.VectorType(_INT, WIDTH)

    def constant(value: float, kind: Any = _VECTOR) -> Any:
        return ir.Constant(kind, [value] * WIDTH)

    bits = builder.bitcast(a[0], whole)
    exponent = builder.ashr(builder.sub(bits, constant(_ROOT_HALF_BITS, whole)), constant(23, whole))
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, constant(23, whole))), _VECTOR)
    z = builder.fdiv(builder.fsub(near_one, constant(1.0)), builder.fadd(near_one, constant(1.0)))
    square, series = _multiply(builder, (z,), (z,)), (constant(2 / 7),)
    for odd in 5, 3, 1:  # 2 artanh(z)
        series = _add(builder, _multiply(builder, series, square), (constant(2 / odd),))
    octaves = _multiply(builder, (builder.sitofp(exponent, _VECTOR),), (constant(math.log(2)),))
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
        rows = _unpack(context, builder, value, values[0])
        # Two chains: each product still fuses into its addition, at half the latency of one.
        chains = rows[:2]
        for i, row in enumerate(rows[2:]):
            chains[i % 2] = _add(builder, chains[i % 2], row)
        return _pack(builder, [_add(builder, *chains)] if len(chains) == 2 else chains)

    return Lanes(1, value.parts)(value), generate
