"""Messages on a WebSocket: MessagePack maps with a "type". Nothing from a browser is used before `parse` has passed it.

A page lists what it takes as `{"rename": {"talker": whole(1, 99), "name": text(40)}, "stop": {}}`.
"""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import msgpack

from streambss.errors import StreambssError

Message = dict[str, Any]


@dataclass(frozen=True)
class Field:
    wanted: str  # completes "must be ..."
    accepts: Callable[[Any], bool]


Kinds = Mapping[str, Mapping[str, Field]]
BOOLEAN = Field("true or false", lambda value: type(value) is bool)


def number(low: float, high: float) -> Field:
    return Field(f"a number from {low:g} to {high:g}", lambda v: type(v) in (int, float) and low <= v <= high)


def whole(low: int, high: int) -> Field:
    return Field(f"a whole number from {low} to {high}", lambda v: type(v) is int and low <= v <= high)


def text(longest: int) -> Field:
    """One line, which is safe to print on a terminal."""
    return Field(
        f"at most {longest} characters on one line",
        lambda v: type(v) is str and len(v) <= longest and not {"Cc", "Zl", "Zp"} & set(map(unicodedata.category, v)),
    )


def one_of(*choices: str) -> Field:
    return Field(f"one of: {', '.join(choices)}", lambda value: type(value) is str and value in choices)


def optional(field: Field) -> Field:
    """May be nil or left out, and is then None."""
    return Field(field.wanted, lambda value: value is None or field.accepts(value))


def parse(data: bytes, kinds: Kinds) -> Message:
    """The message, with exactly the fields of its type. Raises StreambssError, and nothing else, for any other."""
    try:
        message = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise StreambssError("A message must be one MessagePack map.") from None
    kind = message.get("type") if isinstance(message, dict) else None
    if not isinstance(kind, str) or kind not in kinds:
        raise StreambssError(f"A message must be a map whose type is one of: {', '.join(kinds)}.")
    fields = kinds[kind]
    if message.keys() - {"type", *fields}:
        raise StreambssError(f"A {kind} message takes only: {', '.join(['type', *fields])}.")
    for name, field in fields.items():
        if not field.accepts(message.setdefault(name, None)):
            raise StreambssError(f"The {name} must be {field.wanted}.")
    return message


def pack(message: Mapping[str, Any]) -> bytes:
    """NumPy's numbers and arrays become plain ones, and bytes of a file name that are no text become "?"."""
    return msgpack.packb(message, default=lambda value: value.tolist(), unicode_errors="replace")


def error(why: object) -> Message:
    return {"type": "error", "text": str(why)}
