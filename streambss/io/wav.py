"""A float WAV file that is valid after every write, and at any length.

soundfile cannot choose between WAV and RF64 once a file is open, and few programs read RF64. So the header
reserves room for RF64's sizes, and uses it only past 4 GB (EBU Tech 3306).
"""

import struct
from io import BufferedRandom
from pathlib import Path

import numpy as np

from streambss.io.atomic import write_whole

_SAMPLE_BYTES = 4
_IEEE_FLOAT = 3
_MAX_SIZE = 0xFFFFFFFF
_HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")


class GrowingWav:
    """Grows by writes at rising sample positions. What is skipped is silence, and takes no memory."""

    def __init__(self, path: Path, rate: int, channels: int = 1) -> None:
        self._path, self._rate, self._channels = path, rate, channels
        self._file: BufferedRandom | None = None
        write_whole(path, _header(0, rate, channels))

    def write(self, start: int, audio: np.ndarray) -> None:
        file = self._opened()
        try:
            file.seek(_HEADER.size + start * self._channels * _SAMPLE_BYTES)
            file.write(np.ascontiguousarray(audio, "<f4").data)
            self.resize(start + len(audio))
        except OSError:
            self.close()  # drops what is left in the buffer, which would make every later call fail too
            raise

    def resize(self, samples: int) -> None:
        """Cut or pad with silence to this length, and bring the header up to date."""
        file = self._opened()
        file.truncate(_HEADER.size + samples * self._channels * _SAMPLE_BYTES)
        file.seek(0)
        file.write(_header(samples, self._rate, self._channels))
        file.flush()

    def close(self) -> None:
        """Give up the file handle. A later write opens the file again, or makes it anew if it has been deleted."""
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _opened(self) -> BufferedRandom:
        if self._file is None:
            if not self._path.exists():
                write_whole(self._path, _header(0, self._rate, self._channels))
            self._file = self._path.open("r+b")
        return self._file


def wav_bytes(audio: np.ndarray, rate: int) -> bytes:
    """A whole file at once."""
    return _header(len(audio), rate) + audio.astype("<f4").tobytes()


def _header(samples: int, rate: int, channels: int = 1) -> bytes:
    frame_bytes = channels * _SAMPLE_BYTES
    data_size = samples * frame_bytes
    riff_size = _HEADER.size - 8 + data_size
    if riff_size < _MAX_SIZE:
        opening = (b"RIFF", riff_size, b"WAVE", b"JUNK", 28, 0, 0, 0, 0)
    else:
        opening = (b"RF64", _MAX_SIZE, b"WAVE", b"ds64", 28, riff_size, data_size, samples, 0)
        samples = data_size = _MAX_SIZE
    encoding = (b"fmt ", 18, _IEEE_FLOAT, channels, rate, rate * frame_bytes, frame_bytes, 8 * _SAMPLE_BYTES, 0)
    return _HEADER.pack(*opening, *encoding, b"fact", 4, samples, b"data", data_size)
