"""Hops in, the same hops without the loudspeaker's echo out.

Nothing is subtracted until the echo has been found in the microphones. A filter then starts at its delay, and first
learns from the sound that has already passed. Whenever the echo shows up at another delay, the filter is moved there,
or replaced, if that does better on the latest sound.
"""

import math
from collections import deque

import numpy as np

from streambss.echo.delay import SAME_S, DelayFinder, Sightings
from streambss.echo.doubt import AUDIBLE, Doubt
from streambss.echo.emphasis import pole_at
from streambss.echo.history import History
from streambss.echo.microphones import Microphones
from streambss.echo.path import LONGEST_BLOCKS, PARTITIONS, EchoPath
from streambss.echo.residual import Residual
from streambss.echo.revision import FIRST_BLOCKS, LAST_BLOCKS, Revision
from streambss.kernels.echo_samples import find_error, subtract, survey, variance

BLOCK_MS = 32
FIRST_REPLAY, LATER_REPLAY, TRIAL = 16, 6, 3  # blocks: that a new filter learns from, and on which filters are compared
BETTER, USELESS = 0.8, 0.97  # shares of power: of the present error, to win a trial; of the sound, to need none
SEARCH_LOOKS, WATCH_LOOKS = (8, 1), (32, 2)  # blocks between looks, when calm and in doubt: until a filter works; after
TRIAL_BLOCKS = 8  # at least, between trials
WORKING = 0.25  # a filter that leaves less than this share of a block's power is at the right delay
PROVEN = 0.5  # a new filter that leaves less of sound that it has not yet learnt from needs no second look
LOST = 0.3  # a gain that changes by this share in one block may mean that the delay has jumped
MUTED = 0.1  # below this gain the meter goes on without an echo to remove, and so falls to 0 dB
BURST = 10.0  # times the last block's error
HARMFUL = 4.0  # a prediction that raises a hop's power by more than this is not subtracted
HISS = 1e-4  # of the loudest playback's power. Playback below both this and AUDIBLE counts as silence
RINGING_BLOCKS = LONGEST_BLOCKS + PARTITIONS + 2  # after the last playback, until its echo is over
METER_BLOCKS = 100  # of playback, over which the removed echo is averaged
BOTH = np.full(2, 0.5, np.float32)


class EchoCanceller:
    """It learns once a block, but cancels each hop as it comes."""

    def __init__(self, mics: int, rate: int, block: int) -> None:
        self._rate, self._block, self._finder = rate, block, DelayFinder(rate)
        self._played = History(2, max((LAST_BLOCKS + RINGING_BLOCKS + 1) * block, self._finder.played + 1), block)
        self._heard = History(mics, max(LAST_BLOCKS * block, self._finder.heard), block)  # with emphasis
        self._sightings = Sightings(rate)
        self._mics, self._pole = Microphones(mics, rate), pole_at(rate)
        self._error, self._no_echo = np.zeros((2, mics, block), np.float32)
        self._last_echo = np.zeros(mics)  # the state of the filter that undoes the emphasis
        self.path: EchoPath | None = None
        self._residual: Residual | None = None
        self._revision: Revision | None = None
        self._revised_from = -math.inf  # the first block that the filter's passes go over
        self._is_stereo = self._has_worked = False
        self._blocks, self.doubt = 0, Doubt()
        # The latest block in which each of these was so.
        self._sounded = self._looked = self._tried = -math.inf
        self._loudest, self._skipped = 0.0, 0  # the playback's highest power; samples left out since the last `wait`
        # Each of these is a pair: before and after cancelling.
        self._energies, self._levels = [0.0, 0.0], [0.0, 0.0]  # of this block so far: with emphasis, and without
        self._powers = deque([(0.0, 0.0)], TRIAL)  # the energies of the latest blocks
        self._meter = [0.0, 0.0]

    @property
    def removed_db(self) -> float | None:
        if not (self.doubt.has_played or self.path):
            return None
        return 10 * math.log10(self._meter[0] / self._meter[1]) if all(self._meter) else 0.0

    @property
    def is_cancelling(self) -> bool:
        return self.path is not None and self._blocks - self._sounded <= RINGING_BLOCKS

    @property
    def residual(self) -> Residual | None:
        return self._residual if self.is_cancelling else None

    def cancel(self, hop: np.ndarray, playback: np.ndarray, usable: np.ndarray) -> None:
        """Take the echo of `playback` (2, samples) out of `hop` (mics, samples), in place.

        Both are C-ordered float32. No hop spans two blocks.
        """
        self._note(playback)
        if self._blocks - self._sounded > RINGING_BLOCKS and not self.doubt.holds:
            self._skip(hop.shape[1])
            return
        start, end = self._heard.end % self._block, (self._blocks + 1) * self._block
        self._mics.use(usable)
        level = variance(hop, self._mics.weights)
        heard = self._mics.emphasised(hop, is_heard=level > 0)
        self._played.add(playback)
        self._heard.add(heard)
        self._levels[0] += level
        with np.errstate(all="ignore"):  # absurd input may overflow, and `_learn` then drops the filter
            self._subtract(hop, heard, start, end)
            self._levels[1] += variance(hop, self._mics.weights)
            if self._heard.end == end:
                self._end_block()
                self._energies, self._levels = [0.0, 0.0], [0.0, 0.0]

    def _note(self, playback: np.ndarray) -> None:
        power = variance(playback, BOTH)
        self._loudest = max(self._loudest, power)
        if power > min(AUDIBLE, HISS * self._loudest):
            self._sounded = self._blocks
            self.doubt.play(power, is_found=self._has_worked)
            self._is_stereo = self._is_stereo or survey(playback)[1]
        if self.path and self._is_stereo and self.path.channels == 1:
            self.path.add_channel()

    def _skip(self, samples: int) -> None:
        """A long silence is cut out of the canceller's time, and costs next to nothing. Only the clocks drift on."""
        self._skipped += samples
        if self._skipped >= self._block:
            self._skipped -= self._block
            if self.path:
                self.path.wait()

    def _subtract(self, hop: np.ndarray, heard: np.ndarray, start: int, end: int) -> None:
        path, mics = self.path if self.is_cancelling else None, self._mics
        if path:
            path.predict(self._played, end)
        echo, scale = (path.echo, path.scale) if path else (self._no_echo, 0.0)
        before, after = find_error(heard, echo, scale, start, mics.usable, self._error)
        self._energies[0] += before
        self._energies[1] += after
        if path and after <= HARMFUL * before:
            subtract(echo, scale, start, self._pole, self._last_echo, mics.usable, hop)
        else:
            self._last_echo[:] = 0

    def _end_block(self) -> None:
        (heard, error), last_error = self._energies, self._powers[-1][1]
        self._powers.append((heard, error))
        is_heard = self._levels[0] > 0  # a muted device or a filled gap says nothing
        is_working = error < WORKING * heard
        is_burst = error > max(BURST * last_error, WORKING * heard)
        if is_heard:
            self.doubt.end_block(is_working=is_working)
        if self.path and self.is_cancelling and is_heard:
            self._learn(self.path, is_burst=is_burst)
        elif is_burst and not self.path:
            self.doubt.note_onset()
        if self.path:
            self.path.advance()
        self._blocks += 1
        self._has_worked = self._has_worked or is_working
        self._revise()
        wait = (WATCH_LOOKS if self._has_worked else SEARCH_LOOKS)[self.doubt.holds]
        if self.path and abs(self.path.alignment.gain) < MUTED:
            wait = min(wait, SEARCH_LOOKS[0])
        is_due = self._blocks - self._looked >= wait and self._blocks - self._sounded <= LONGEST_BLOCKS
        if is_due and is_heard and error > (WORKING if self.doubt.holds else BETTER) * heard:
            self._look()

    def _learn(self, path: EchoPath, *, is_burst: bool) -> None:
        gain = path.alignment.gain
        path.learn(self._error, self._mics)
        if not (path.is_finite and math.isfinite(self._energies[1])):
            self.path = self._residual = self._revision = None
            return
        if abs(path.alignment.gain - gain) > LOST * abs(gain):
            self.doubt.note_loss()
            self._revised_from = -math.inf
        elif path.is_alarmed:
            self.doubt.note_change()
        elif is_burst:
            self.doubt.note_burst()
        self._residual = self._residual or Residual(path, self._rate)
        self._residual.update()
        if path.is_echo_louder or abs(path.alignment.gain) < MUTED:
            pairs = zip(self._meter, self._levels, strict=True)
            self._meter = [mean + (level - mean) / METER_BLOCKS for mean, level in pairs]

    def _revise(self) -> None:
        if not self.path:
            return
        if not self._revision and FIRST_BLOCKS <= self._blocks - self._revised_from <= LAST_BLOCKS:
            self._revision = Revision(self.path, self._played, int(self._revised_from) * self._block, self._block)
        if self._revision and self._revision.proceed(self._heard, self._mics):
            self._revision = None

    def _mean_played(self, end: int, length: int) -> np.ndarray:
        """The mean of left and right, with emphasis."""
        left, right = self._played.before(end, length + 1)
        mean = (left + right) / 2
        return mean[1:] - self._pole * mean[:-1]

    def _look(self) -> None:
        end, finder, mic = self._heard.end, self._finder, self._mics.first
        self._looked = self._blocks
        lag = finder.look(self._heard.before(end, finder.heard)[mic], self._mean_played(end, finder.played))
        is_confirmed = self._sightings.confirms(lag, self._blocks)
        if lag is None:
            return
        if not self.path:
            self.doubt.note_change()
        if self._blocks - self._tried < TRIAL_BLOCKS:
            return
        heard, error = map(sum, zip(*self._powers, strict=True))
        if not self.path or (not self._has_worked and self.doubt.holds):  # it may have started on a click or crosstalk
            fresh, fresh_error = self._fresh(lag, FIRST_REPLAY)
            if is_confirmed or fresh_error < PROVEN * error:
                self._tried = self._blocks
                if not self.path or fresh_error < BETTER * error or abs(self.path.alignment.gain) < MUTED:
                    self._adopt(fresh, is_new=True)
        elif is_confirmed and self.path.is_driven and abs(jump := lag - self.path.lag(mic)) > SAME_S * self._rate / 2:
            self._tried = self._blocks
            moved, moved_error = self._moved(self.path, jump)
            fresh, fresh_error = self._fresh(lag, LATER_REPLAY)
            if moved_error < min(BETTER * error, fresh_error):
                self._adopt(moved, is_new=False)
            elif fresh_error < BETTER * error or error > USELESS * heard > fresh_error:
                self._adopt(fresh, is_new=True)

    def _adopt(self, path: EchoPath, *, is_new: bool) -> None:
        self.path, self._residual, self._revision, self._tried = path, None, None, self._blocks
        self._revised_from = max(0, self._blocks - TRIAL) if is_new else -math.inf
        if self._has_worked:  # a search after a loss runs on, since the first filter to win may still be wrong
            self.doubt.note_change()
        else:
            self.doubt.note_found()

    def _past_ends(self, blocks: int) -> range:
        return range(self._heard.end - (blocks - 1) * self._block, self._heard.end + 1, self._block)

    def _fresh(self, lag: float, blocks: int) -> tuple[EchoPath, float]:
        """A new filter that has learnt from the latest blocks, and its error's energy in those of a trial."""
        ends, length = self._past_ends(min(blocks, self._blocks)), min(blocks, self._blocks) * self._block
        heard = self._heard.before(ends[-1], length)[self._mics.usable]
        played = self._mean_played(ends[-1] - round(lag), length)
        levels = (float(each.var(-1, dtype=float).mean()) ** 0.5 + 1e-30 for each in (heard, played))
        path = EchoPath(len(self._error), self._rate, self._block, lag, (next(levels), next(levels)))
        if self._is_stereo:
            path.add_channel()
        path.seek(self._played, ends[0])
        errors = [path.replay(self._played, self._heard, end, self._mics) for end in ends]
        return path, sum(errors[-TRIAL:])

    def _moved(self, path: EchoPath, jump: float) -> tuple[EchoPath, float]:
        """A copy at another delay and at the gain that fits best, and its error's energy in the blocks of a trial."""
        path, ends, predictions, mics = path.copy(), self._past_ends(TRIAL), [], self._mics
        path.alignment.shift(jump)
        path.alignment.gain = 1.0
        path.seek(self._played, ends[0])
        for end in ends:
            path.predict(self._played, end)
            predictions.append(path.echo[mics.usable].astype(float) * path.scale)
            path.advance()
        heard = self._heard.before(ends[-1], TRIAL * self._block)[mics.usable]
        echo = np.hstack(predictions)
        path.alignment.gain = float(np.vdot(echo, heard) / (np.vdot(echo, echo) + 1e-200))
        return path, float(np.square(heard - path.alignment.gain * echo).sum())
