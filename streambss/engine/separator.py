"""The streaming separator."""

from numbers import Integral

import numpy as np
from scipy import fft

from streambss.dsp.stft import Analyser, Synthesiser, window_pair
from streambss.engine.core import Core
from streambss.engine.health import Health
from streambss.engine.profiles import PROFILES
from streambss.errors import StreambssError
from streambss.geometry.array import MAX_RATE_HZ, MIN_RATE_HZ, MicArray
from streambss.localise.localiser import Localiser
from streambss.results import Result, Talker

TICK_MS = 8  # every window and hop is a whole number of these
STEP_MS = 160  # between localiser steps
DEFAULT_SLOTS = 4
K = dict(shape=1)

class Separator:
    """Gives each talker near a microphone array a steady channel, and their direction.

    Feed it blocks of any length with `process`, and end with `flush`. How the input is cut makes no difference.
    """

    def __init__(
        self,
        array: MicArray,
        rate: int = 16000,
        *,
        profile: str = "default",
        max_talkers: int | None = None,
        injection: bool = True,
    ) -> None:
        if profile not in PROFILES:
            raise StreambssError(f"There is no profile {profile!r}. Choose from: {', '.join(PROFILES)}.")
        if not (isinstance(rate, Integral | float) and MIN_RATE_HZ <= rate <= MAX_RATE_HZ and rate % 1 == 0):
            raise StreambssError(f"The rate must be {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, not {rate}. Resample the audio.")
        if max_talkers is not None and not (isinstance(max_talkers, Integral) and 1 <= max_talkers <= len(array)):
            raise StreambssError(
                f"{len(array)} microphones can separate 1 to {len(array)} talkers at once, not {max_talkers}."
            )
        self.array, self.rate, self.profile = array, int(rate), profile
        self._settings = settings = PROFILES[profile]
        self.slots = int(max_talkers or (len(array) if settings.plain else min(len(array), DEFAULT_SLOTS)))
        self.frames = 0

        # The STFT runs at the input's rate, so nothing is resampled; its sizes round down to suit the FFT.
        tick = fft.prev_fast_len(self.rate * TICK_MS // 1000)
        times_ms = settings.window_ms, settings.hop_ms, settings.lookahead_ms, settings.fall_ms, STEP_MS
        self._window, self._hop, self._delay, fall, step = (ms // TICK_MS * tick for ms in times_ms)
        self.lookahead_s = self._delay / self.rate
        analysis, synthesis = window_pair(self._window, self._hop, self._delay, fall, K['shape'])
        self._analyser = Analyser(len(array), analysis)
        self._synthesiser = Synthesiser(self.slots, synthesis, self._hop)
        self._health = Health(len(array), self._hop / self.rate)
        self._localiser = None
        if injection:
            search = settings.band_hz, settings.elevation, settings.apart_deg
            self._localiser = Localiser(array.positions, self.rate, step, self.slots, *search)
        self._warm_up()
        self._core = self._new_core()
        self._earlier_updates = 0

        self._pending, self._waiting = np.zeros((len(array), self._hop), np.float32), 0
        self._received = self._sent = 0
        self._owners = np.zeros(self.slots, np.int32) if injection else np.arange(1, self.slots + 1, dtype=np.int32)
        self._steered = np.zeros((self.slots, 3))
        self._talkers: tuple[Talker, ...] = ()
        self._flushed = False

    @property
    def updates(self) -> int:
        """Whole minibatch updates so far."""
        return self._earlier_updates + self._core.online.updates

    def process(self, block: np.ndarray) -> Result:
        """Take (samples, channels), and return the separated sound that has become complete."""
        if self._flushed:
            raise StreambssError("This Separator has been flushed. Make a new one for more audio.")
        block = self.array.pick(block)
        if block.dtype.kind not in "fi":
            raise StreambssError(f"Audio must be floats or signed integers, not {block.dtype}.")
        hops, events, taken = [], list[Talker](), 0
        while taken < len(block):
            piece = block[taken : taken + self._hop - self._waiting]
            with np.errstate(over="ignore"):
                self._pending[:, self._waiting : self._waiting + len(piece)] = piece.T
            taken += len(piece)
            self._waiting = (self._waiting + len(piece)) % self._hop
            self._received += len(piece)
            if not self._waiting:
                self._check_input()
                events += self._localise()
                hops.append(self._separate_hop())
        return self._result(hops, events)

    def flush(self) -> Result:
        """Return what is still held back. The output is then exactly as long as the input."""
        hops = []
        if self._received and not self._flushed:
            if self._waiting:
                self._pending[:, self._waiting :] = self._pending[:, self._waiting - 1, None]
                self._check_input()
            while self.frames * self._hop - (self._delay - self._hop) < self._received:
                self._pending[:, self._waiting :] = self._pending[:, self._waiting - 1, None]
                self._waiting = 0
                hops.append(self._separate_hop())
        self._flushed = True
        return self._result(hops, [])

    def _new_core(self) -> Core:
        spectrum = self.rate / self._window, self._window // 2 + 1
        blind = self._localiser is None
        return Core(self.array.positions, self._health.usable, *spectrum, self.slots, self._settings, blind)

    def _warm_up(self) -> None:
        """Compile or load every kernel now, on models that are then thrown away."""
        core, rng = self._new_core(), np.random.default_rng(0)
        core.inject(0, np.array([1.0, 0, 0]))
        while not core.online.updates:
            core.separate(fft.rfft(rng.standard_normal((len(self.array), self._window), np.float32)))
        if self._localiser:
            self._localiser.music.warm_up()

    def _check_input(self) -> None:
        if self._health.check(self._pending):
            self._earlier_updates = self.updates
            self._core = self._new_core()
            if self._localiser:
                self._localiser.music.use(self._health.usable)
            for talker in self._talkers:
                self._core.inject(talker.slot, self._steered[talker.slot])

    def _localise(self) -> tuple[Talker, ...]:
        if not (self._localiser and self._localiser.push(self._pending)):
            return ()
        grid, talkers = self._localiser.grid, []
        for track in self._localiser.tracker.tracks:
            direction = grid.direction(track.bearing_deg, track.elevation_deg)
            if self._owners[track.slot] != track.number:
                self._owners = self._owners.copy()
                self._owners[track.slot], self._steered[track.slot] = track.number, direction
                self._synthesiser.clear(track.slot)
                self._core.inject(track.slot, direction)
            elif direction @ self._steered[track.slot] < np.cos(np.radians(1.5)):
                self._steered[track.slot] = direction
                self._core.steer(track.slot, direction)
            azimuth, elevation = grid.azimuth_deg(track.bearing_deg), track.elevation_deg if grid.has_elevation else None
            talkers.append(Talker(track.number, track.slot, azimuth, elevation, track.active, self._received / self.rate))
        self._talkers = tuple(talkers)
        return self._talkers

    def _separate_hop(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The slots' audio, the first microphone's and the slots' owners, for the hop that is now complete."""
        spectra = self._core.separate(self._analyser.push(self._pending))
        spectra[self._owners == 0] = 0
        self.frames += 1
        heard = self._analyser.samples[self._health.usable.argmax(), -self._delay :][: self._hop].copy()
        return self._synthesiser.push(spectra), heard, self._owners

    def _result(self, hops: list[tuple[np.ndarray, np.ndarray, np.ndarray]], events: list[Talker]) -> Result:
        audio = np.zeros((len(hops), self._hop, self.slots), np.float32)
        rest = np.zeros(audio.shape[:2], np.float32)
        owners = np.zeros(audio.shape, np.int32)
        for index, (slots, heard, numbers) in enumerate(hops):
            audio[index], rest[index], owners[index] = slots.T, heard - slots.sum(0), numbers
        # The first hops lie before the input's start, and the last ones of a flush run past its end.
        begins = (self.frames - len(hops) + 1) * self._hop - self._delay
        keep = slice(max(0, self._sent - begins), self._received - begins)
        audio, owners = audio.reshape(-1, self.slots)[keep], owners.reshape(-1, self.slots)[keep]
        start, self._sent = self._sent, self._sent + len(audio)
        return Result(start, audio, rest.ravel()[keep], owners, self._talkers, tuple(events), self._health.take_warnings())
