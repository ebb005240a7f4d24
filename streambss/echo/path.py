"""The adaptive filter from the playback to every microphone. `kernels/echo.py` has its equations and letters."""

import copy
import math

import numpy as np
from scipy import fft

from streambss.echo.alignment import Alignment, Regression
from streambss.echo.delay import peak_place, whitened_correlation
from streambss.echo.distortion import Distortion
from streambss.echo.emphasis import pole_at
from streambss.echo.history import History
from streambss.echo.microphones import Microphones
from streambss.echo.transform import Transform
from streambss.kernels import echo
from streambss.kernels.echo_samples import TERMS, drive, find_error, survey
from streambss.kernels.layout import aligned

PARTITIONS = 10  # of one block each: 320 ms of the room's response
LEAD = 0.25  # of a block: the filter begins this long before the echo's strongest arrival
LONGEST_BLOCKS = 20  # of delay, however far the clocks drift

# The variances start as the response of a near loudspeaker falls: to this share after one partition, then by the next.
LATE, DECAY = 0.025, 0.45
CEILING_DECAY = 0.7  # they may grow to those of a far one
WANDER = 5e-6  # the process noise of each block, as a share of the path's power
NOISE_SMOOTHING, NOISE_REACH = 0.15, 10  # of the error's power: over blocks, and over bins to each side
LEAKAGE = 0.02  # of the error's mean power, added in each bin: an empty one holds only what the others leak into it
LEARNT = 0.5  # the share of a frame that is observed. More makes the filter sure too soon, above all of music
TAPER = 0.05  # of a frame, at each end. A longer one leaves more echo in double talk
TREND_SMOOTHING = 0.15
CHANCE_SCORE, GROWTH, MOST_GROWTH = 2.3, 0.6, 4.0  # a variance grows by a share for each unit of score beyond chance
FAINT, PEAK_KEPT = 2e-3, 0.998  # of the playback's peak power; and of that, each block: it falls by 16 dB a minute
LOOSENING = 3.0  # of the variances
ALARM_SCORE = 5.0
# Each step adds taps beyond a partition's end, in proportion to its size. They are cut once the sizes add up to this.
CONSTRAINT_STEPS, LEAST_STEP = 0.4, 0.02
YOUNG_BLOCKS, CURVE_BLOCKS = 128, (4, 12)  # between updates of the distortion's curve: in a young filter, and later
EACH_TERM = np.eye(TERMS, dtype=np.float32)


class EchoPath:
    """`predict` a block as often as more of its playback is known, then `learn` from it and `advance`."""

    def __init__(self, mics: int, rate: int, block: int, lag: float, levels: tuple[float, float]) -> None:
        """`levels` are the root mean squares of the echo and of its playback, by which both are divided."""
        self._rate, self._block, self._blocks, self._levels, self._pole = rate, block, 0, levels, pole_at(rate)
        self.distortion, self.transform = Distortion(), Transform(2 * block)
        self.alignment = Alignment(max(0, round(lag - LEAD * block)), block)
        bins, length, spectra = self.transform.bins, self.transform.length, self.transform.spectra
        # The first axis of these grows by as many again when the playback proves stereo. Its channels are mid and
        # side, which are less alike than left and right, and so are learnt faster.
        self._X, self._trend, self._W = spectra(PARTITIONS), spectra(PARTITIONS), spectra(PARTITIONS, mics)
        self._Z, self._C = aligned(PARTITIONS, bins), aligned(PARTITIONS, bins)
        order = np.arange(PARTITIONS)
        self._start = np.where(order, LATE * DECAY ** (order - 1.0), 1).astype(np.float32)
        self._ceiling = (CEILING_DECAY**order).astype(np.float32)
        self._C[:] = self._start[:, None]
        self._taper = _taper(length)
        self._played, self._turn = aligned(2, length + 1), spectra()  # the newest frame, and its fraction of delay
        self._Y, self._E, self._taps = spectra(mics), spectra(mics), aligned(mics, block)
        self.echo = aligned(mics, block)  # the latest prediction, to be multiplied by `scale`
        self._usual, self._noise, self._padded = aligned(bins), aligned(bins), aligned(bins + 2 * NOISE_REACH)
        self.error_power, self.echo_power, self.misfit = aligned(3, bins)  # of the latest block
        self._power = self._peak_power = 0.0  # of the playback
        self._steps, self._partition = 0.0, 0  # since the last constraint, and the later partition that it cut
        self.is_alarmed = False  # that block showed that the echo has changed
        self.is_echo_louder = False  # than its error
        self.is_finite = True
        self._make_scratch()

    def _make_scratch(self) -> None:
        channels, transform = self.channels, self.transform
        self._driven, self._fresh = aligned(2, channels, transform.length), transform.spectra(2 * channels)
        self._terms, self._term_spectra = aligned(TERMS, channels, transform.length), transform.spectra(TERMS, channels)
        self._scores, self._sums = aligned(len(self._X)), np.zeros((TERMS, TERMS + 1))

    def copy(self) -> "EchoPath":
        other = copy.copy(self)
        other.alignment, other.distortion = copy.copy(self.alignment), copy.deepcopy(self.distortion)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.dtype == np.float32:
                setattr(other, name, _joined(value))
        return other

    @property
    def channels(self) -> int:
        return len(self._X) // PARTITIONS

    @property
    def scale(self) -> float:
        return self.alignment.gain * self._levels[0]

    @property
    def is_driven(self) -> bool:
        """Whether the playback is more than a loopback's hiss and crosstalk, which say nothing of volume or timing."""
        return self._power > FAINT * self._peak_power

    def add_channel(self) -> None:
        self._X, self._Z, self._trend, self._W = (
            _joined(each, np.zeros_like(each)) for each in (self._X, self._Z, self._trend, self._W)
        )
        self._C = _joined(self._C, np.broadcast_to(self._start[:, None], self._C.shape))
        self._ceiling = np.tile(self._ceiling, 2)
        self._make_scratch()

    def loosen(self) -> None:
        """Be less sure, before learning from the same sound again."""
        np.minimum(LOOSENING * self._C, np.tile(self._start, self.channels)[:, None], out=self._C)

    def take_over(self, other: "EchoPath") -> None:
        """Adopt what a copy has learnt."""
        self._W[: len(other._C)], self._C[: len(other._C)] = other._W, other._C

    def lag(self, mic: int) -> float:
        """Of the strongest arrival, as `DelayFinder` would measure it."""
        length = 2 * self._block
        correlation = whitened_correlation(fft.rfft(self.early_responses()[0, mic], length), length, self._rate)
        return self.alignment.delay + peak_place(correlation, int(correlation[: self._block].argmax()))

    def early_responses(self) -> np.ndarray:
        """The first partition's taps (1 or 3, mics, block): of all loudspeakers together, the left and the right."""
        mid, *side = taps = np.empty((self.channels, *self._taps.shape), np.float32)
        for spectra, out in zip(self._W[::PARTITIONS], taps, strict=True):
            self.transform.inverse(spectra, 0, out)
        return np.array([mid, mid + side[0], mid - side[0]]) if side else taps

    def seek(self, played: History, end: int) -> None:
        """Make the block that ends at `end` the next one."""
        for age in range(PARTITIONS - 1, 0, -1):
            self._take_in(played, end - age * self._block)
            echo.age(self._X, self._Z)

    def _take_in(self, played: History, end: int) -> None:
        """Make the newest X and Z. Whole samples of the delay move the frame, and the remainder turns its phases."""
        whole, curve, driven = max(0, round(self.alignment.delay)), self.distortion, self._driven
        self._played[:] = played.before(end - whole, self.transform.length + 1)
        curve.reach(survey(self._played)[0])
        drive(self._played, curve.peak, curve.coefficients[None], self._pole, 1 / self._levels[1], driven[:1])
        np.multiply(driven[0], self._taper, out=driven[1])
        self.transform.forward(driven.reshape(len(self._fresh), -1), 0, self._fresh)
        echo.delay_phases(float(self.alignment.delay - whole), self._turn)
        self._power = echo.take_in(self._fresh, self._turn, self._X, self._Z)

    def predict(self, played: History, end: int) -> None:
        """Make `echo` that of the block that ends at `end`. It is right as far as the playback is known."""
        self._take_in(played, end)
        echo.predict(self._X, self._W, self._Y)
        self.transform.inverse(self._Y, self.transform.length - self._block, self.echo)

    def replay(self, played: History, heard: History, end: int, mics: Microphones) -> float:
        """Learn from a block that has passed, and advance. Returns the energy of its error."""
        self.predict(played, end)
        sound = heard.before(end, self._block).copy()
        energy = find_error(sound, self.echo, self.scale, 0, mics.usable, self._taps)[1]
        self._take_error(self._taps, mics)
        self._correct(mics.first)
        self.advance()
        return energy

    def learn(self, error: np.ndarray, mics: Microphones) -> None:
        """`error` (mics, block) is what the last prediction left of the microphones."""
        usual, gain = self._usual.copy(), self.alignment.gain
        error_power = self._take_error(error, mics)
        self.transform.forward(self.echo, self.transform.length - self._block, self._Y)
        echo_power = echo.mean_power(self._Y, mics.weights, gain * gain, self._padded, self.echo_power)
        change = self._align(mics) if self.is_driven else 0.0
        if change:
            self._E -= change * self._Y
            self._usual = usual  # the error was no noise
        self._correct(mics.first)
        self.is_alarmed, self.is_echo_louder = self.is_alarmed or bool(change), echo_power > error_power

    def _take_error(self, error: np.ndarray, mics: Microphones) -> float:
        """Make E and the noise. Returns the error's power."""
        self.transform.forward(error, self.transform.length - self._block, self._E, 1 / self._levels[0])
        total = echo.mean_power(self._E, mics.weights, 1.0, self._padded, self.error_power)
        echo.follow_noise(self.error_power, NOISE_SMOOTHING, LEAKAGE, self._usual, self._noise)
        return total

    def _align(self, mics: Microphones) -> float:
        """Follow what all bins share: the volume, or else the timing and the curve. Returns the change of gain."""
        fit = Regression(*echo.regress(self._Y, self._E, mics.weights, self._noise, self.transform.radians))
        if change := self.alignment.follow_gain(fit):
            return change
        self.alignment.follow_delay(fit)
        if not self._blocks % CURVE_BLOCKS[self._blocks > YOUNG_BLOCKS]:
            terms, spectra, rows = self._terms, self._term_spectra, TERMS * self.channels
            drive(self._played, self.distortion.peak, EACH_TERM, self._pole, 1 / self._levels[1], terms)
            self.transform.forward(terms.reshape(rows, -1), 0, spectra.reshape(rows, *spectra.shape[2:]))
            echo.regress_terms(spectra, self._turn, self._W, self._E, mics.first, self._noise, self._sums)
            self.distortion.learn(self._sums, self.alignment.gain)
        return 0.0

    def _correct(self, mic: int) -> None:
        """The Kalman step, after widening the variances where `mic` shows the need."""
        gain, growth = self.alignment.gain, self._scores
        score = echo.persistence(self._X, self._E[mic], self._noise, TREND_SMOOTHING, self._trend, self._Y[0], growth)
        echo.diffuse(self._W, mic, growth, CHANCE_SCORE, GROWTH, MOST_GROWTH, WANDER, self._ceiling, self._C)
        step = echo.correct(self._X, self._Z, self._E, self._noise, gain, LEARNT, self._W, self._C, self.misfit)
        self.is_alarmed, self.is_finite = score > ALARM_SCORE, math.isfinite(step + gain + self.alignment.delay)
        self._blocks += 1
        self._steps += step + LEAST_STEP
        if self._steps >= CONSTRAINT_STEPS:
            self._constrain()

    def _constrain(self) -> None:
        """Cut partitions back to one block. The later ones take turns; the first would reach for future playback."""
        self._steps, self._partition = 0.0, self._partition % (PARTITIONS - 1) + 1
        for first in range(0, len(self._W), PARTITIONS):
            for spectra in self._W[first], self._W[first + self._partition]:
                self.transform.inverse(spectra, 0, self._taps)
                self.transform.forward(self._taps, 0, spectra)

    def advance(self) -> None:
        echo.age(self._X, self._Z)
        self.wait()

    def wait(self) -> None:
        """Let a block's time pass."""
        self._peak_power = max(PEAK_KEPT * self._peak_power, self._power)
        alignment = self.alignment
        alignment.advance()
        alignment.delay = min(max(alignment.delay, -LEAD * self._block), LONGEST_BLOCKS * self._block)


def _taper(length: int) -> np.ndarray:
    """Tukey's window, with a mean square of 1."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) / (TAPER * length)
    window = np.sin(np.pi / 2 * from_end.clip(max=1)) ** 2
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def _joined(*parts: np.ndarray) -> np.ndarray:
    """A new array that starts on a cache line."""
    return np.concatenate(parts, out=aligned(sum(map(len, parts)), *parts[0].shape[1:]))
