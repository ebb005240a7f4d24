"""A file with what the loudspeaker played during a recording, read on that recording's time line."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streambss.dsp.queue import SampleQueue
from streambss.dsp.resampler import Resampler
from streambss.errors import StreambssError
from streambss.geometry.array import MAX_RATE_HZ, MAX_REFERENCES, MIN_RATE_HZ
from streambss.io.recording import Recording


def check_playback(path: Path) -> None:
    with Recording(path) as played:
        if played.channels > MAX_REFERENCES or not MIN_RATE_HZ <= played.rate <= MAX_RATE_HZ:
            raise StreambssError(
                f"--reference takes mono or stereo, at {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, and {path} has "
                f"{played.channels} channels at {played.rate} Hz. Give only what the loudspeaker played."
            )


class PlaybackReader:
    """Gives the sound of an open file at the microphones' `rate`. Silence follows its end."""

    def __init__(self, played: Recording, rate: int) -> None:
        self._played, self._pieces, self._waiting = played, _resampled(played, rate), SampleQueue(played.channels)

    @property
    def warnings(self) -> list[str]:
        return [f"--reference: {warning.partition(' The results')[0]}" for warning in self._played.warnings]

    def take(self, count: int) -> np.ndarray:
        """The next (count, channels)."""
        while len(self._waiting) < count:
            self._waiting.add(next(self._pieces, np.zeros((count, self._played.channels), np.float32)))
        return self._waiting.take(count)


def _resampled(played: Recording, rate: int) -> Iterator[np.ndarray]:
    """On the same time line: the resampler's delay is taken off."""
    resampler = Resampler(played.rate, rate, played.channels)
    late = round(resampler.delay_s * rate)
    for block in played.blocks(played.rate):
        yield resampler.process(block)[late:]
        late = 0
    yield resampler.flush()
