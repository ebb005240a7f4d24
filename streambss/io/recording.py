"""Read a recording block by block, and say what is wrong with it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np
import soundfile

from streambss.errors import StreambssError

# libsndfile shortens a cut-off file to what is there, and says so only in its log.
_SIZE_CORRECTION = re.compile(r"^\s*(?:RIFF|RIFX|riff|Riff size|FORM|Data Size)\s*: (\d+) \(should be (\d+)\)", re.M)
_UNKNOWN_LENGTH = 2**62
_METADATA_BYTES = 4096  # this much outside the audio can be headers and tags
_UNRECOGNISED_FORMAT = 1
_REPAIR = "Repair its header, for example with `ffmpeg -ignore_length 1 -i IN.wav -c copy -rf64 auto OUT.wav`."


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after each read, which fails at the end of a FLAC file of unstated length.
        return False


class Recording:
    """An open audio file with at least one sample, in any format that libsndfile reads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []  # complete once `blocks` has ended
        self._file = _open(path)
        self.rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.samples: int | None = self._file.frames
        if self._file.frames >= _UNKNOWN_LENGTH or not path.is_file():
            self.samples = None
        self._damaged = False
        self._first = self._read(1)
        if not len(self._first):
            self._file.close()
            if self._has_undeclared_data():
                raise StreambssError(f"{path} was never finished: its header says that it is empty. {_REPAIR}")
            raise StreambssError(f"{path} holds no audio: it is empty, or cut off after its header. Record it again.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        """All that can be read, once, as float64 blocks (samples, channels) of `size` samples or a last shorter one."""
        count = 0
        block = np.concatenate([self._first, self._read(size - 1)])
        while len(block):
            count += len(block)
            yield block
            block = self._read(size)
        end = f"{count / self.rate:.2f} s"
        if self._damaged or count < (self.samples or 0) or self._is_shorter_than_declared():
            self.warnings.append(f"{self.path} is cut off or damaged at {end}. The results end there.")
        elif self._has_undeclared_data():
            self.warnings.append(f"{self.path} is longer than its header says. The results end at {end}. {_REPAIR}")

    def _read(self, size: int) -> np.ndarray:
        block = np.full((0 if self._damaged else size, self.channels), np.nan)
        try:
            return self._file.read(out=block) if len(block) else block
        except soundfile.LibsndfileError:
            self._damaged = True
            return block[~np.isnan(block).any(axis=1)]  # what was decoded before the fault

    def _is_shorter_than_declared(self) -> bool:
        sizes = _SIZE_CORRECTION.findall(self._file.extra_info) if self.samples else []
        # Some programs count the 8 opening bytes too, or leave out the final pad byte.
        return any(int(declared) > int(present) + 8 for declared, present in sizes)

    def _has_undeclared_data(self) -> bool:
        """A recorder that was killed, or went past 4 GB, leaves a WAV header that covers only part of the sound."""
        if not self.path.is_file():
            return False
        with self.path.open("rb") as file:
            opening = file.read(8)
        declared = max(int.from_bytes(opening[4:], "little"), self._file.frames * self.channels * self._sample_bytes())
        return opening.startswith(b"RIFF") and self.path.stat().st_size > declared + _METADATA_BYTES

    def _sample_bytes(self) -> int:
        return {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}.get(self._file.subtype, 1)


def _open(path: Path) -> _ForwardFile:
    try:
        size = path.stat().st_size
    except OSError as error:
        raise StreambssError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if path.is_dir():
        raise StreambssError(f"{path} is a folder. Name the recordings in it, such as {path / '*.wav'}.")
    if not os.access(path, os.R_OK):
        raise StreambssError(f"You have no permission to read {path}. Change its permissions.")
    if size == 0 and path.is_file():
        raise StreambssError(f"{path} is empty (0 bytes). Record or copy it again.")
    if path.suffix.lower() == ".raw":
        raise StreambssError(f"{path} is raw audio, which states no rate or channel count. Convert it to WAV.")
    try:
        return _ForwardFile(path if os.name == "nt" else os.fsencode(path))  # bytes: the name may not be UTF-8
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED_FORMAT and not (path.is_file() and size < len("RIFF....WAVE")):
            raise StreambssError(
                f"{path} is not an audio file, or not in a format that libsndfile reads. Convert it to WAV or FLAC."
            ) from None
        # libsndfile's own words mislead here: of a cut-off MP3 file it says that it does not exist.
        raise StreambssError(
            f"{path} is cut off, damaged or in an unsupported encoding. Copy it again, or convert it to WAV or FLAC."
        ) from None
