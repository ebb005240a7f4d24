"""Live sound separation for microphone arrays. The names below are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streambss.errors import StreambssError

if TYPE_CHECKING:
    from streambss.engine.separator import Separator
    from streambss.geometry.array import MicArray
    from streambss.results import Result, Talker

__all__ = ["MicArray", "Result", "Separator", "StreambssError", "Talker"]

# Imported on first use, so that `streambss --help` does not wait for numba.
_HOMES = {"MicArray": "geometry.array", "Result": "results", "Separator": "engine.separator", "Talker": "results"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streambss' has no attribute {name!r}")
    return getattr(import_module(f"streambss.{_HOMES[name]}"), name)
