"""Cuts a stream into overlapping segments, and joins what is made of them without a seam."""

from collections.abc import Iterable, Iterator

import numpy as np

from streambss.denoising.settings import Settings

OVERLAP = 1 << 14  # samples; the outer quarters are dropped, since specks that an edge cuts are fitted badly


def segment_length(rate: int, channels: int, settings: Settings) -> int:
    """About 20 s, or less where that would take much memory. Complex NMF keeps a phase for each basis in each bin."""
    budget = (1 << 24) // settings.bases if settings.model == "complex" else 1 << 23
    return max(4 * OVERLAP, min(20 * rate, 1 << 20, budget // channels))


def segments(blocks: Iterable[np.ndarray], length: int) -> Iterator[tuple[int, np.ndarray, bool]]:
    """Each segment's first sample, its audio, and whether it is the last, which may be up to half as long again."""
    start, held, count = 0, [], 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count > 3 * length // 2:
            audio = np.concatenate(held)
            yield start, audio[:length], False
            held = [audio[length - OVERLAP :].copy()]
            start, count = start + length - OVERLAP, len(held[0])
    yield start, np.concatenate(held), True


class Joiner:
    """Cross-fades each segment of (samples, channels) into the next."""

    def __init__(self) -> None:
        self._tail: np.ndarray | None = None

    def __call__(self, audio: np.ndarray, last: bool) -> np.ndarray:
        """The samples that are now final."""
        if self._tail is not None:
            rise = np.linspace(-0.5, 1.5, OVERLAP, dtype=np.float32).clip(0, 1)[:, None]
            audio = np.concatenate([self._tail + rise * (audio[:OVERLAP] - self._tail), audio[OVERLAP:]])
        self._tail = audio[-OVERLAP:].copy()
        return audio if last else audio[:-OVERLAP]
