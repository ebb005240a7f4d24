"""Files that arrive from a browser in pieces. Their names are only ever shown: on disk they are numbered."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from streambss.errors import StreambssError
from streambss.geometry.array import MicArray
from streambss.web.editor.takes import Take, read_take

MAX_UPLOAD_BYTES = 500_000_000


class Upload:
    def __init__(self, names: Sequence[str], sizes: Sequence[int]) -> None:
        if len(names) != len(sizes):
            raise StreambssError("An upload needs one size for each name.")
        if sum(sizes) > MAX_UPLOAD_BYTES:
            raise StreambssError(
                f"That is too large: {sum(sizes) / 1e6:.0f} MB, and the limit is {MAX_UPLOAD_BYTES / 1e6:.0f} MB. "
                "Cut it shorter, or convert it to FLAC."
            )
        if 0 in sizes:
            raise StreambssError(f"{names[sizes.index(0)]} is empty (0 bytes). Record or copy it again.")
        self._names, self._missing = names, list(sizes)
        self._folder = tempfile.TemporaryDirectory(prefix="streambss-upload-")
        self._paths = [Path(self._folder.name, f"{index:02}") for index in range(len(names))]

    @property
    def wanted(self) -> tuple[int, int] | None:
        """The index of the file that comes next, and how many of its bytes are missing."""
        return next(((index, count) for index, count in enumerate(self._missing) if count), None)

    def add(self, piece: bytes) -> None:
        index, missing = self.wanted or (0, 0)
        if len(piece) > missing:
            raise StreambssError("The upload is longer than it was said to be. Choose the files again.")
        with self._paths[index].open("ab") as file:
            file.write(piece)
        self._missing[index] -= len(piece)

    def read(self, array: MicArray | None) -> Take:
        """Only once: the files are deleted."""
        with self._folder:
            return read_take(self._paths, array, self._names)

    def discard(self) -> None:
        self._folder.cleanup()
