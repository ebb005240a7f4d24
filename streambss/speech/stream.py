"""Speech as it comes, one hop at a time."""

import numpy as np
from scipy import ndimage

from streambss.dsp.stft import Analyser, Synthesiser
from streambss.kernels import beamforming, hermitian, gathering
from streambss.kernels.cholesky import tiled
from streambss.kernels.layout import WIDTH, aligned
from streambss.speech.band import Band
from streambss.speech.dereverberation import FRAME_S, StreamDereverberator
from streambss.speech.gate import StreamGate
from streambss.speech.level import StreamLevel, limit
from streambss.speech.masks import Mixture, priors_from

WINDOW_MS = 96
SHAPE_S = 10.0  # of their speech: how long the mixture model remembers a talker
TALKER_S, REST_S = 1.5, 8.0  # and the beamformer a talker, who shifts between turns, and the rest
VARIANCE_S = 0.06  # smooths the interference's variances
PRESENT_FLOOR, ABSENT_FLOOR = 0.1, 0.01  # of an interferer's mean power: the least that is expected of them
START_FRAMES = 0.3
SHARPNESS = 3
LOUDEST = 1e6  # times the first frame's level: beyond this the squares of squares would overflow


class StreamFilter:
    """Spectra in, each slot's spectrum out, for one set of microphones."""

    def __init__(self, band: Band, slots: int, hop_s: float) -> None:
        self._band, self._hop_s, self._stride = band, hop_s, round(FRAME_S / hop_s)
        self._dereverberator, self._mixture = (
            StreamDereverberator(band, self._stride),
            Mixture(band, slots + 1, 1, SHARPNESS),
        )
        self._scratch = hermitian.scratch_for(band.mics)
        blocks, mics = band.blocks, band.mics
        self._frame, self._output = aligned(blocks, 1, tiled(mics), 2, WIDTH), aligned(blocks, 1, 2, WIDTH)
        self._covariances, self._counts = aligned(*self._mixture.sums.shape), np.zeros(slots + 1)
        self._variances = aligned(blocks, 1, slots + 1, WIDTH)
        self._steering = aligned(slots, blocks, 1, mics, 2, WIDTH)
        self._memories_s = np.r_[[TALKER_S] * slots, REST_S]
        self._scale, self._frames = 0.0, 0

    def forget(self, slot: int) -> None:
        self._mixture.forget(slot)
        self._covariances[:, slot] = self._variances[:, :, slot] = self._counts[slot] = self._steering[slot] = 0

    def push(self, spectra: np.ndarray, priors: np.ndarray, owned: np.ndarray, gate: StreamGate) -> np.ndarray:
        """From (mics, bins) to (slots, bins). It tells `gate` who is heard."""
        level = float(np.abs(spectra).max())
        self._scale = self._scale or (1 / level if level > 1e-30 else 0.0)
        outputs = np.zeros((len(owned), self._band.bins), np.complex64)
        if level * self._scale > LOUDEST:
            return outputs + np.nan
        if level * self._scale < 1 / LOUDEST**2:  # digital silence teaches nothing
            gate.push(np.zeros(len(owned)))
            return outputs
        gathering.gather(spectra[:, None], self._scale, 0, self._frame)
        self._dereverberator.push(self._frame)
        self._mixture.assign(self._frame, np.r_[owned, True][None], priors, learn=False)
        gate.push(self._mixture.evidence()[0, :-1])
        present = np.r_[gate.open, True]
        learns = not self._frames % self._stride
        self._frames += 1
        self._mixture.assign(self._frame, present[None], priors, learn=learns)
        self._follow_variances()
        if learns:
            self._learn(present)
        floors = (np.where(present, PRESENT_FLOOR, ABSENT_FLOOR) / np.maximum(self._counts, 1))[None]
        floors = (floors * (self._counts > 0)).astype(np.float32)
        for slot in np.flatnonzero(owned & (self._counts[:-1] > 0)):
            if learns and present[slot]:
                weights = floors[0] / PRESENT_FLOOR
                beamforming.steer(
                    self._covariances, slot, weights, self._band.reference, self._steering[slot], self._scratch
                )
            model = self._covariances, slot, self._variances, floors, self._steering[slot]
            beamforming.beamform(self._frame, (0, 1), *model, self._output, self._scratch)
            outputs[slot] = self._band.spectra(self._output / np.float32(self._scale), spectra[:1])[0]
        return outputs

    def _follow_variances(self) -> None:
        powers = self._mixture.masks * self._dereverberator.power[:, :, None]
        powers = ndimage.uniform_filter1d(powers, 3, axis=3, mode="nearest")
        self._variances += np.float32(min(1.0, self._hop_s / VARIANCE_S)) * (powers - self._variances)
        np.maximum(self._variances, 1e-25, out=self._variances)

    def _learn(self, present: np.ndarray) -> None:
        """A class forgets only while it learns, so a silent talker is remembered."""
        for which in np.flatnonzero(present):
            keep = 1 - FRAME_S / self._memories_s[which]
            self._covariances[:, which] *= np.float32(keep)
            self._counts[which] = keep * self._counts[which] + 1
            self._mixture.sums[:, which] *= np.float32(1 - FRAME_S / SHAPE_S)
            if self._counts[which] > START_FRAMES * self._band.mics:
                self._mixture.fit(which, self._counts[which])
        hermitian.accumulate(self._frame, (0, 1), self._mixture.masks, self._covariances, self._scratch)


class SpeechStream:
    """Samples in, each slot's speech out, as far behind as the engine's own outputs."""

    def __init__(self, mics: int, slots: int, rate: int, hop: int, windows: tuple[np.ndarray, np.ndarray]) -> None:
        analysis, synthesis = windows
        self._hop_s, self._bin_hz, self._bins = hop / rate, rate / len(analysis), len(analysis) // 2 + 1
        self._analyser, self._synthesiser = Analyser(mics, analysis, 4 * rate), Synthesiser(slots, synthesis, hop)
        self._to_power = 2 / (len(analysis) * float(np.square(analysis).sum()))
        self._gate, self._level = StreamGate(slots, self._hop_s), StreamLevel(slots, self._hop_s)
        self._owners, self._gains = np.zeros(slots, np.int32), np.zeros(slots)
        self._ramp = np.linspace(0, 1, hop + 1)[1:]

    def use(self, positions: np.ndarray, usable: np.ndarray) -> None:
        """Start afresh with these microphones."""
        self._usable, self._band = usable.copy(), Band(positions[usable], self._bin_hz, self._bins)
        self._filter = StreamFilter(self._band, len(self._owners), self._hop_s)

    def push(self, hop: np.ndarray, powers: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """From (mics, hop) to (slots, hop). `powers` (slots + 1, any bins) are the engine's talkers' and its rest's."""
        for slot in np.flatnonzero(owners != self._owners):
            self._filter.forget(slot)
            self._level.forget(slot)
            self._gate.reset(slot, speaking=owners[slot] > 0)
            self._synthesiser.clear(np.array([slot]))
            self._gains[slot], self._owners[slot] = 0, owners[slot]
        spectra = self._analyser.push(hop)[self._usable]
        outputs = self._filter.push(spectra, self._priors(powers), owners > 0, self._gate)
        if not np.isfinite(outputs.view(np.float32)).all():
            outputs[:], self._filter = 0, StreamFilter(self._band, len(owners), self._hop_s)
        for slot in np.flatnonzero(self._gate.speaking | (self._gate.open & (self._level.gains == 0))):
            self._level.push(slot, self._to_power * float(np.square(outputs[slot].view(np.float32), dtype=float).sum()))
        earlier, self._gains = self._gains, self._level.gains * self._gate.open
        gains = earlier[:, None] + (self._gains - earlier)[:, None] * self._ramp
        return limit((self._synthesiser.push(outputs) * gains).astype(np.float32))

    def _priors(self, powers: np.ndarray) -> np.ndarray:
        """Each of our bins pools the engine's finer ones."""
        band = self._band
        edges = (np.arange(band.count + 1) - 0.5).clip(0) * (powers.shape[1] - 1) / (self._bins - 1)
        pooled = np.add.reduceat(powers, np.ceil(edges).astype(int), axis=1)[:, :-1]
        pooled /= pooled.sum(0) + 1e-200
        lanes = pooled.reshape(len(powers), 1, band.blocks, WIDTH).transpose(2, 1, 0, 3)
        return priors_from(np.ascontiguousarray(lanes, np.float32))
