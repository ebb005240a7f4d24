"""PortAudio, guarded against its ways of failing: being absent, printing, falling silent and hanging."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

from streambss.errors import StreambssError

STALL_S = 3.0  # a running stream whose callback stays away this long has stalled
SCAN_TIMEOUT_S = 20.0
CLOSE_TIMEOUT_S = 2.0
_CLOSER = "portaudio-close"


@cache
def load() -> Any:
    """The sounddevice module. Importing it loads PortAudio and scans the devices."""
    try:
        return _import_patiently() if sys.platform == "linux" else import_module("sounddevice")
    except TimeoutError as error:
        raise StreambssError(
            f"The sound system has not responded for {SCAN_TIMEOUT_S:g} s. Restart PulseAudio, PipeWire or JACK."
        ) from error
    except OSError as error:
        raise StreambssError(
            f"Live sound needs the PortAudio library, which could not be loaded ({error}). Install it with "
            "'sudo apt install libportaudio2' (Debian, Ubuntu, Raspberry Pi OS), 'sudo dnf install portaudio' "
            "(Fedora) or 'sudo pacman -S portaudio' (Arch). Commands that work on files do not need it."
        ) from error
    except Exception as error:  # PortAudioError, which has no name to catch it by until the import succeeds
        raise StreambssError(f"PortAudio could not start ({error}). Check that the sound system is running.") from error


def _import_patiently() -> Any:
    """Import on another thread, since a frozen sound server blocks the scan in C, where no signal is handled.

    Not on Windows, where streams must be opened on the thread that initialised PortAudio.
    """
    outcome: Future[Any] = Future()

    def scan() -> None:
        try:
            outcome.set_result(import_module("sounddevice"))
        except Exception as error:
            outcome.set_exception(error)

    with native_messages_hidden():  # sounddevice hides them too, but restores standard error only if it returns
        threading.Thread(target=scan, name="portaudio-scan", daemon=True).start()
        return outcome.result(SCAN_TIMEOUT_S)


@contextmanager
def exit_even_if_stuck() -> Iterator[None]:
    """Wraps a command. If a stream refused to close, PortAudio's exit handler would hang too, so it is skipped."""
    status = 1
    try:
        yield
        status = 0
    finally:
        if any(thread.name == _CLOSER for thread in threading.enumerate()):
            atexit.register(os._exit, status)  # the last one registered runs first


@contextmanager
def native_messages_hidden() -> Iterator[None]:
    """Hide what ALSA and PortAudio print for their own developers. Python's `sys.stderr` still gets through."""
    original = sys.__stderr__
    if original is None or sys.stderr != original or os.name != "posix":
        yield
        return
    original.flush()
    visible = os.fdopen(os.dup(2), "w", buffering=1, encoding=original.encoding, errors="backslashreplace")
    with open(os.devnull, "w") as void:  # noqa: PTH123
        os.dup2(void.fileno(), 2)
    sys.stderr = visible
    try:
        yield
    finally:
        sys.stderr = original
        os.dup2(visible.fileno(), 2)
        with suppress(OSError):  # the reader may have gone
            visible.close()


class Watchdog:
    """Notices a counter that has stopped. Call `stalled` regularly."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._checked = clock()
        self._count = 0
        self._still_s = 0.0

    def stalled(self, count: int) -> bool:
        now = self._clock()
        # A long wait between checks means that this process was held up (Ctrl-Z, swapping), not the device.
        self._still_s = self._still_s + min(now - self._checked, 0.25) if count == self._count else 0.0
        self._checked, self._count = now, count
        return self._still_s >= STALL_S


class Stream:
    """A float32 callback stream, opened but not yet started, that knows when it has died and always closes."""

    def __init__(self, kind: str, index: int, name: str, rate: int, channels: int, callback: Callable, latency: float):
        self._sounddevice = load()
        self._kind, self._name = kind, name
        self._callback = callback
        self._calls = 0
        self._closing = False
        self._failure: str | None = None
        self._watchdog = Watchdog()
        opener = self._sounddevice.InputStream if kind == "input" else self._sounddevice.OutputStream
        with self._explained():
            self._stream = opener(
                device=index,
                samplerate=rate,
                channels=channels,
                dtype="float32",
                latency=latency,
                callback=self._on_block,
                finished_callback=self._on_finished,
            )

    def start(self) -> None:
        with self._explained():
            self._stream.start()

    def failure(self) -> str | None:
        if self._failure is None and not self._closing and self._watchdog.stalled(self._calls):
            self._fail(f"has not responded for {STALL_S:g} s")
        return self._failure

    def close(self) -> None:
        """Stop and close, on a thread that is left behind if PortAudio hangs, as it does on a stalled device."""
        if self._closing:
            return
        self._closing = True
        closer = threading.Thread(target=self._close, name=_CLOSER, daemon=True)
        closer.start()
        closer.join(CLOSE_TIMEOUT_S)

    def _close(self) -> None:
        self._stream.stop(ignore_errors=True)
        self._stream.close(ignore_errors=True)

    def _on_block(self, block: Any, _samples: int, _times: Any, status: Any) -> None:
        self._calls += 1
        self._callback(block, status)

    def _on_finished(self) -> None:
        if not self._closing:
            self._fail("was lost")

    def _fail(self, what: str) -> None:
        self._failure = (
            f"The {self._kind} device '{self._name}' {what}. Check its cable and the sound server, then start again."
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self._sounddevice.PortAudioError as error:
            raise StreambssError(
                f"The {self._kind} device '{self._name}' could not be opened ({error}). "
                "Check that it is plugged in and that no other program is using it."
            ) from error
