"""A young filter learns again from all the sound since its start.

The Kalman filter neglects how bins and partitions are correlated, so one pass leaves much unlearnt.
A copy makes the next pass a few blocks at a time, which keeps the load even, and hands over once it has caught up.
"""

from streambss.echo.history import History
from streambss.echo.microphones import Microphones
from streambss.echo.path import EchoPath

FIRST_BLOCKS, LAST_BLOCKS = 6, 48  # a pass begins whenever the filter's sound is between these lengths
PACE = 6  # blocks that a pass goes through in the time of one


class Revision:
    def __init__(self, path: EchoPath, played: History, start: int, block: int) -> None:
        """`start` is the place of the first sample to learn from, a whole number of blocks ago."""
        self._path, self._copy, self._played, self._block = path, path.copy(), played, block
        self._end, self._copy.distortion = start + block, path.distortion
        self._copy.alignment.drift = 0.0  # a young filter's is little more than a guess
        self._copy.loosen()
        self._copy.seek(played, self._end)

    def proceed(self, heard: History, mics: Microphones) -> bool:
        """Returns whether the pass is over."""
        if self._copy.alignment.gain != self._path.alignment.gain:  # the earlier sound is of another volume
            return True
        for _ in range(PACE):
            self._copy.replay(self._played, heard, self._end, mics)
            self._end += self._block
            if self._end > heard.end:
                self._path.take_over(self._copy)
                return True
        return False
