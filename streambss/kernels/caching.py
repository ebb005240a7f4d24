"""How compiled kernels are kept, even where numba itself finds no place, as in a read-only container."""

import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import FunctionCache, IndexDataCacheFile


class _Files(IndexDataCacheFile):
    """Each file of code says what it holds.

    numba numbers those files, and writes the index first. A process that reads meanwhile, or that picks the same
    number, would otherwise run the code of an older version or of another number of microphones.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        saved = super().load(key)
        return saved[2] if saved and saved[:2] == (self._source_stamp, key) else None


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """numba looks at a kernel's own file alone, though its code also holds helpers and constants from others."""
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _sources_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)


class _QuickCache(_Cache):
    """For kernels that allocate nothing, and so do without numba's runtime."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which takes longer than loading every kernel."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@cache
def _sources_stamp() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """In place of `njit(cache=True, ...)`, which raises on import if it can write nowhere.

    numba tries NUMBA_CACHE_DIR, the package and the home folder. After those comes a temporary folder, and then none.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = njit(**options)(function)
        with suppress(OSError, RuntimeError):
            compiled._cache = _cache_for(function, _Cache if options.get("_nrt", True) else _QuickCache)
        return compiled

    return decorate


def _cache_for(function: Callable[..., Any], kind: type[_Cache]) -> _Cache:
    with suppress(RuntimeError):
        return kind(function)
    earlier = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return kind(function)
    finally:
        config.CACHE_DIR = earlier  # the rest of the program may use numba too


def _private_folder() -> Path:
    """The same in every run. The cache holds code, so a folder that someone else could have filled is refused."""
    if sys.platform == "win32":  # each user has a temporary folder of their own
        return Path(tempfile.gettempdir(), "streambss-kernels")
    folder = Path(tempfile.gettempdir(), f"streambss-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
