"""The end of the engine: the inverse STFT of the separated frames, aligned with the input."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streambss.dsp.stft import StreamingIstft
from streambss.kernels import hops


class Finished(NamedTuple):
    """The sound of a `Result`."""

    start: int  # in the input
    audio: np.ndarray  # (samples, slots)
    rest: np.ndarray  # (samples,)
    owners: np.ndarray  # (samples, slots)


class OverlapAdd:
    """Overlap-adds the slots' spectra, takes them from the input to leave the rest, and trims the padding."""

    def __init__(self, slots: int, window: np.ndarray, hop: int) -> None:
        self._istft = StreamingIstft(slots + 1, window, hop)
        self._hop, self._slots = hop, slots
        self._heard: deque[np.ndarray] = deque()
        self._done: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._owners = np.zeros((hop, slots), np.int32)  # of each sample of the latest hop
        self._next = hop - len(window)  # where the first hop in `_done` begins
        self.sent = 0
        self.saw_non_finite = False  # a frame was not finite, and went to the rest

    def expect(self, heard: np.ndarray) -> None:
        """Note the first usable microphone's samples for the hop that a frame now on its way will complete."""
        self._heard.append(heard.copy())

    def add(self, frames: list[np.ndarray], owners: np.ndarray) -> None:
        """Take frames of (slots + 1, bins). The last row is put out nowhere, but is also subtracted from the rest."""
        for spectra in frames:
            if owners.tobytes() != self._owners[0].tobytes():
                self._istft.clear(np.flatnonzero(owners != self._owners[0]))
                self._owners = np.tile(owners, (self._hop, 1))
            peaks = [hops.peak(row) for row in spectra.view(np.int32)[:, None]]
            if not math.isfinite(sum(peaks)):
                spectra[:], self.saw_non_finite = 0, True
            sounding = [row for row, owner in enumerate([*owners.tolist(), True]) if owner and peaks[row]]
            self._done.append((self._istft.push(spectra, sounding), self._heard.popleft(), self._owners))

    def take(self, end: int) -> Finished:
        """Everything that is finished, up to sample `end`."""
        if len(self._done) == 1:  # as in a live run, where this is worth a short cut
            ((slots, heard, owners),) = self._done
            owners = owners.copy()
        else:
            slots, heard, owners = self._joined()
        keep = slice(max(0, -self._next), max(0, end - self._next))
        self._next += len(heard)
        self._done.clear()
        rest = heard - np.add.reduce(slots)
        finished = Finished(start=self.sent, audio=slots[:-1].T[keep].copy(), rest=rest[keep], owners=owners[keep])
        self.sent += len(finished.rest)
        return finished

    def _joined(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nothing = np.zeros((self._slots + 1, 0), np.float32), np.zeros(0, np.float32), self._owners[:0]
        slots, heard, owners = zip(nothing, *self._done, strict=True)
        return np.concatenate(slots, axis=1), np.concatenate(heard), np.concatenate(owners)
