"""Reading and writing `Lanes` values.

In memory a real row is the last axis of a C-ordered float32 array, `(..., L)`, and a complex row the last two,
`(..., 2, L)`. An index is a tuple over the leading axes; axes that it leaves out count as 0, and nothing is
bounds-checked. A row count must be known when compiling, so it is passed as a `Size`: a tuple of that length.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streambss.kernels.layout import CACHE_LINE, WIDTH
from streambss.kernels.vectors import FLOAT, INT, VECTOR, Lanes, broadcast, halve, shuffle, unpack_rows

_PAIRS = ir.VectorType(FLOAT, 2 * WIDTH).as_pointer()
_ARRAY_FIELDS = "meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"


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
            start = start if spread else builder.bitcast(start, VECTOR.as_pointer())
            items = [builder.load(builder.gep(start, [INT(i)]), align=4) for i in range(kind.rows * parts)]
            return cgutils.pack_array(builder, [broadcast(builder, item) if spread else item for item in items])

        return kind(array, index, size or types.none), generate

    return intrinsic(typer)


load = _reader(1)  # load(array, index, size=None): consecutive real rows
cload = _reader(2)  # the same for complex rows
spread = _reader(1, spread=True)  # consecutive numbers, each filling a row


def _down_a_column(context: Any, builder: Any, kinds: Any, values: Any, rows: Lanes) -> list[Any]:
    """Vector pointers to `array[..., i, j]`, `array[..., i + 1, j]` and so on, for each part of these `rows`."""
    start = builder.bitcast(_address(context, builder, kinds, values), VECTOR.as_pointer())
    columns = _field(builder, values[0], "shape", len(kinds[1]) - 1)
    pitch, places = builder.mul(columns, columns.type(rows.parts)), []
    for _ in range(rows.rows):
        places += [builder.gep(start, [INT(part)]) for part in range(rows.parts)]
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
        return cgutils.pack_array(builder, [shuffle(builder, pairs, range(part, 2 * WIDTH, 2)) for part in (0, 1)])

    return (Lanes(1, 2)(array, index), generate) if _is_packed(array) else None


@intrinsic
def store_pairs(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load_pairs`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        order = ir.Constant(ir.VectorType(INT, 2 * WIDTH), [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)])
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
        start = builder.bitcast(_address(context, builder, signature.args, values), VECTOR.as_pointer())
        for i in range(value.rows * value.parts):
            builder.store(builder.extract_value(values[2], i), builder.gep(start, [INT(i)]), align=4)

    return (types.none(array, index, value), generate) if _is_packed(array) else None


def _four_sums(builder: Any, vectors: list[Any]) -> Any:
    """The lane sums of four vectors, as one `<4 x float>`. Its shuffles stay within 128 bits, where they are cheap."""

    def halved(a: Any, b: Any) -> Any:
        evens = [start + offset for start in range(0, WIDTH, 4) for offset in (0, 2, WIDTH, WIDTH + 2)]
        orders = (ir.Constant(ir.VectorType(INT, WIDTH), [lane + odd for lane in evens]) for odd in (0, 1))
        return builder.fadd(*(builder.shuffle_vector(a, b, order) for order in orders))

    return halve(builder, halved(halved(*vectors[:2]), halved(*vectors[2:])), 4)


@intrinsic
def add_sums(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add each real row's sum over its lanes to consecutive numbers, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = _address(context, builder, signature.args, values)
        rows = [vector for (vector,) in unpack_rows(context, builder, value, values[2])]
        for first in range(0, len(rows), 4):
            some = rows[first : first + 4]
            sums = shuffle(builder, _four_sums(builder, (some * 4)[:4]), range(len(some)))
            place = builder.bitcast(builder.gep(start, [INT(first)]), sums.type.as_pointer())
            builder.store(builder.fadd(builder.load(place, align=4), sums), place, align=4)

    return (types.none(array, index, value), generate) if _is_packed(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any, size: Any) -> Any:
    """Ask for consecutive real rows to be brought into the second-level cache. They need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = _address(context, builder, signature.args, values)
        kind = ir.FunctionType(ir.VoidType(), [start.type, INT, INT, INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, len(size) * WIDTH, CACHE_LINE):
            builder.call(hint, [builder.gep(start, [INT(offset)]), INT(0), INT(2), INT(1)])

    return types.none(array, index, size), generate


@intrinsic
def assume_tail(_: Any, array: Any, tail: Any) -> Any:
    """Promise the lengths of an array's last axes. Where they are constants, addresses need no multiplications."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        shape = cgutils.unpack_tuple(builder, _field(builder, values[0], "shape"))
        for length, promised in zip(shape[-len(tail) :], cgutils.unpack_tuple(builder, values[1]), strict=True):
            builder.assume(builder.icmp_signed("==", length, promised))

    return types.none(array, tail), generate
