"""The numba type of `lanes.py`'s values, and the pieces of LLVM code that its operations share."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from streambss.kernels.layout import WIDTH

FLOAT, INT = ir.FloatType(), ir.IntType(32)
VECTOR = ir.VectorType(FLOAT, WIDTH)

Row = tuple[Any, ...]  # LLVM vectors: (real,) or (real, imaginary)


class Lanes(types.Type):
    def __init__(self, rows: int, parts: int) -> None:
        self.rows, self.parts = rows, parts
        super().__init__(f"Lanes({rows}, {parts})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, kind.rows * kind.parts))


def shuffle(builder: Any, vector: Any, order: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT, len(order)), list(order)))


def broadcast(builder: Any, number: Any) -> Any:
    return shuffle(builder, builder.insert_element(ir.Constant(VECTOR, None), number, INT(0)), [0] * WIDTH)


def unpack_rows(context: Any, builder: Any, kind: Any, value: Any) -> list[Row]:
    if not isinstance(kind, Lanes):
        return [(broadcast(builder, context.cast(builder, value, kind, types.float32)),)]
    return [
        tuple(builder.extract_value(value, row * kind.parts + part) for part in range(kind.parts))
        for row in range(kind.rows)
    ]


def pack_rows(builder: Any, rows: list[Row]) -> Any:
    return cgutils.pack_array(builder, [vector for row in rows for vector in row])


def halve(builder: Any, vector: Any, length: int) -> Any:
    """Add a vector's halves until it has this `length`."""
    while (count := vector.type.count) > length:
        halves = range(count // 2), range(count // 2, count)
        vector = builder.fadd(*(shuffle(builder, vector, half) for half in halves))
    return vector
