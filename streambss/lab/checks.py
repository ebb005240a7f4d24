"""Checks on a scene's values, with messages for the person who typed them."""

import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np

from streambss.errors import StreambssError


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Put `subject` ahead of the message of any mistake found inside."""
    try:
        yield
    except StreambssError as error:
        raise StreambssError(f"{subject}: {error}") from None


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def number(key: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        hint = ", without quotes or a unit" if isinstance(value, str) else ""
        raise StreambssError(f"{key} must be a number{hint}, not {reprlib.repr(value)}.")
    amount: Any = value  # compared as it is, since a huge integer has no float
    if not low <= amount <= high:
        raise StreambssError(f"{key} is {reprlib.repr(value)}, but must lie between {low:.10g} and {high:.10g}.")
    return float(value)


def whole(key: str, value: Any, low: int, high: int) -> int:
    checked = number(key, value, low, high)
    if not isinstance(value, Integral) and not checked.is_integer():
        raise StreambssError(f"{key} must be a whole number, not {value}.")
    return int(checked)


def numbers(key: str, value: Any, low: float, high: float) -> tuple[float, ...]:
    """One number, or a list of them."""
    values = tuple(number(key, item, low, high) for item in (value if is_list(value) else [value]))
    if not values:
        raise StreambssError(f"{key} is an empty list. Give at least one number.")
    return values


def point(key: str, value: Any, low: float, high: float) -> tuple[float, ...]:
    if not is_list(value) or len(value) != 3:
        raise StreambssError(f"{key} must be three numbers, [x, y, z] in metres, not {reprlib.repr(value)}.")
    return numbers(f"each number of {key} (in metres)", value, low, high)


def settle(instance: Any, **values: Any) -> None:
    """Store checked values in a frozen dataclass."""
    for key, value in values.items():
        object.__setattr__(instance, key, value)
