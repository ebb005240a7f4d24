"""Whether the microphones may hold echo that the canceller does not know of, and that could pass for a new talker.

It counts in blocks of playback, and runs out by itself: with headphones, or a wrong reference, there is none to find.
"""

from streambss.echo.path import LONGEST_BLOCKS, PARTITIONS

AUDIBLE = 1e-7  # the power of playback that counts as such, -70 dBFS. A loopback channel is seldom exactly silent
SEARCH_BLOCKS, RELEARN_BLOCKS = 40, 15  # that it may take to find the echo at the longest delay, and to follow a change
BURST_BLOCKS = 3  # that the filter needs to tell a change of the echo from someone who begins to speak
ONSET_BLOCKS, ONSET_REST_BLOCKS = 7, 60  # to search a sudden sound for the echo; and of calm before the next such
LOUDER = 30.0  # playback with this many times the power of any before is searched anew: that may have been hiss
WORKING_CREDIT = 2  # further blocks that pass with each one in which the filter works


class Doubt:
    def __init__(self) -> None:
        self._left, self._searched_power = 0, 0.0
        self._calm = ONSET_REST_BLOCKS  # blocks since the last onset
        self._quiet: int | None = None  # blocks since playback

    @property
    def has_played(self) -> bool:
        return self._quiet is not None

    @property
    def holds(self) -> bool:
        return self._left > 0 and self._is_playing

    @property
    def _is_playing(self) -> bool:
        return self._quiet is not None and self._quiet <= LONGEST_BLOCKS + PARTITIONS

    def play(self, power: float, *, is_found: bool) -> None:
        """Note a hop's playback."""
        if power > AUDIBLE:
            self._quiet = 0
            if not is_found and power > LOUDER * self._searched_power:
                self._left, self._searched_power = SEARCH_BLOCKS, power

    def note_loss(self) -> None:
        """The echo is no longer what the filter says, and may have moved to another delay."""
        self._left = SEARCH_BLOCKS

    def note_change(self) -> None:
        self._left = max(self._left, RELEARN_BLOCKS)

    def note_burst(self) -> None:
        """The error has leapt to about the echo's level."""
        self._left = max(self._left, BURST_BLOCKS)

    def note_onset(self) -> None:
        """A sudden sound, with no echo known, may be an unmuted loudspeaker. Speech is one onset after another."""
        if self._calm >= ONSET_REST_BLOCKS and self._is_playing:
            self._left = max(self._left, ONSET_BLOCKS)
        self._calm = 0

    def note_found(self) -> None:
        self._left = RELEARN_BLOCKS

    def end_block(self, *, is_working: bool) -> None:
        self._calm += 1
        if self._quiet is not None:
            self._left -= (not self._quiet) + WORKING_CREDIT * is_working
            self._quiet += 1
