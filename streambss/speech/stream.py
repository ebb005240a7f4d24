"""Speech as it comes, one hop at a time."""

import math
from functools import cache

import numpy as np

from streambss.dsp.stft import StreamingIstft, StreamingStft
from streambss.kernels import gathering, hops
from streambss.kernels.cholesky import tiled
from streambss.kernels.layout import WIDTH, aligned
from streambss.speech.band import Band
from streambss.speech.beamformer import StreamBeamformer, interference_weights
from streambss.speech.dereverberation import FRAME_S, StreamDereverberator
from streambss.speech.gate import StreamGate
from streambss.speech.level import StreamLevel, limit
from streambss.speech.masks import Mixture, priors_from

WINDOW_MS, FADE_MS = 128, 16  # of the STFT, and from one frame's output to the next
OFFSET_S = 4
SHARPNESS = 3  # shapes that are still being learnt must not overrule the engine
SHAPE_S = 10.0  # of their speech: how long the mixture model remembers a talker
FIT_FRAMES = 4  # between new shapes
MOST_ABSENT = 32  # sources without a slot whose covariances are kept, as many as the localiser remembers
LEAP = 1e6  # from the first frame's level, up or down: what was learnt is then useless, and float32 may overflow


class StreamFilter:
    """Spectra in, each slot's spectrum out, for one set of microphones."""

    def __init__(self, band: Band, slots: int, hop_s: float) -> None:
        self._band, self._stride = band, round(FRAME_S / hop_s)
        self._dereverberator = StreamDereverberator(band, self._stride)
        self._mixture, self._beamformer = Mixture(band, slots + 1, 1, SHARPNESS), StreamBeamformer(band, slots, hop_s)
        self._frame = aligned(band.blocks, 1, tiled(band.mics), 2, WIDTH)
        self._output = aligned(band.blocks, 1, 2, WIDTH)
        self._scale, self._frames = 0.0, 0
        self._absent: dict[int, list[np.ndarray]] = {}  # what was learnt about sources without a slot, oldest first

    def hand_over(self, slot: int, leaving: int, coming: int) -> None:
        """Give a slot from one source to another. 0 is nobody."""
        learnt = [*self._mixture.learnt(slot), *self._beamformer.learnt(slot)]
        earlier = self._absent.pop(coming, None)
        if leaving:
            self._absent[leaving] = [array.copy() for array in learnt]
        if len(self._absent) > MOST_ABSENT:
            del self._absent[next(iter(self._absent))]
        self._mixture.forget(slot)
        self._beamformer.forget(slot)
        if earlier:
            for array, saved in zip(learnt, earlier, strict=True):
                array[...] = saved

    def push(
        self, spectra: np.ndarray, priors: np.ndarray, owned: np.ndarray, gate: StreamGate, thinning: int
    ) -> np.ndarray:
        """From (mics, bins) to (slots, bins), or NaN if it must be renewed. It tells `gate` who is heard.

        Of the costly updates, only one in `thinning` is made.
        """
        level = hops.peak(spectra.view(np.int32))
        outputs = np.zeros((len(owned), self._band.bins), np.complex64)
        if level < 1e-30:  # digital silence teaches nothing
            gate.push(np.zeros(len(owned)))
            return outputs
        self._scale = self._scale or 1 / level
        if not 1 / LEAP < level * self._scale < LEAP:
            return outputs + np.nan
        frame, mixture, beamformer = self._frame, self._mixture, self._beamformer
        gathering.gather(spectra[:, None], self._scale, 0, frame)
        self._dereverberator.push(frame, thinning)
        was_open = gate.open
        mixture.assign(frame, np.append(owned, True)[None], priors, learn=False)
        gate.push(mixture.evidence()[0, :-1])

        present, (count, phase) = np.append(gate.open, True), divmod(self._frames, self._stride)
        self._frames += 1
        mixture.assign(frame, present[None], priors, learn=not phase)
        if not phase:
            self._learn(present, count, thinning)
        beamformer.expect(mixture.masks * self._dereverberator.power[:, :, None], present)
        for slot in np.flatnonzero(owned & (was_open | present[:-1]) & (beamformer.counts[:-1] > 0)).tolist():
            if present[slot] and not (phase or count % thinning):
                beamformer.steer(slot)
            beamformer.filter(frame, slot, self._output)
            outputs[slot] = self._band.spectra(self._output, spectra[:1] * self._scale)[0] / self._scale
        return outputs

    def _learn(self, present: np.ndarray, count: int, thinning: int) -> None:
        mixture, dry, period = self._mixture, self._dereverberator, FIT_FRAMES * thinning
        weights = interference_weights(mixture.masks, dry.power, dry.mean_power)
        self._beamformer.learn(self._frame, mixture.masks, weights, present)
        for which in np.flatnonzero(present).tolist():
            if not (count + which) % period:
                mixture.sums[:, which] *= np.float32(1 - period * FRAME_S / SHAPE_S)
                mixture.fit(which, self._beamformer.counts[which])


class SpeechStream:
    """Samples in, each slot's speech out, as far behind as the engine's own outputs."""

    def __init__(self, mics: int, slots: int, rate: int, hop: int, windows: tuple[np.ndarray, np.ndarray]) -> None:
        analysis, synthesis = windows
        self._hop_s, self._bin_hz, self._bins = hop / rate, rate / len(analysis), len(analysis) // 2 + 1
        self._analyser, self._synthesiser = (
            StreamingStft(mics, analysis, OFFSET_S * rate),
            StreamingIstft(slots, synthesis, hop),
        )
        self._gate, self._level = StreamGate(slots, self._hop_s), StreamLevel(slots, self._hop_s)
        self._owners, self._gains = np.zeros(slots, np.int32), np.zeros(slots)
        self._ramp = np.linspace(0, 1, hop + 1)[1:]

    def use(self, positions: np.ndarray, usable: np.ndarray) -> None:
        """Start afresh with these microphones."""
        self._usable, self._band = usable.copy(), Band(positions[usable], self._bin_hz, self._bins)
        self._filter = StreamFilter(self._band, len(self._owners), self._hop_s)

    def push(
        self, hop: np.ndarray, sources: np.ndarray | None, owners: np.ndarray, active: np.ndarray, thinning: int
    ) -> np.ndarray:
        """From (mics, hop) to (slots, hop).

        `sources` (slots + 1, any bins) are the spectra of the engine's talkers and its rest, or None in a still room.
        """
        for slot in np.flatnonzero(owners != self._owners).tolist():
            self._filter.hand_over(slot, int(self._owners[slot]), int(owners[slot]))
            self._level.forget(slot)
            self._gate.close(slot)
            self._synthesiser.clear(np.array([slot]))
            self._gains[slot], self._owners[slot] = 0, owners[slot]
        self._gate.confirmed = active
        self._analyser.slide(hop)
        if sources is None:
            self._gate.push(np.zeros(len(owners)))
            speech = self._synthesiser.push(np.zeros((len(owners), 0), np.complex64), [])
            if not self._gains.any():
                return np.zeros_like(speech)
        else:
            speech = self._filtered(sources, owners > 0, thinning)
        for slot in np.flatnonzero(self._gate.open).tolist():
            self._level.push(slot, float(np.square(speech[slot], dtype=float).mean()))
        earlier, self._gains = self._gains, self._level.gains * self._gate.open
        gains = earlier[:, None] + (self._gains - earlier)[:, None] * self._ramp
        return limit((speech * gains).astype(np.float32))

    def _filtered(self, sources: np.ndarray, owned: np.ndarray, thinning: int) -> np.ndarray:
        spectra = self._analyser.spectra()[self._usable]
        outputs = self._filter.push(spectra, self._priors(sources), owned, self._gate, thinning)
        if not math.isfinite(hops.peak(outputs.view(np.int32))):
            outputs[:], self._filter = 0, StreamFilter(self._band, len(owned), self._hop_s)
        return self._synthesiser.push(outputs, np.flatnonzero(self._gate.open | (self._gains > 0)).tolist())

    def _priors(self, sources: np.ndarray) -> np.ndarray:
        """Each of our bins pools the engine's finer ones."""
        shares = aligned(self._band.blocks, 1, len(sources), WIDTH)
        edges = _edges(self._band.count, self._bins, sources.shape[1])
        gathering.pool_shares(sources, edges, np.empty(len(sources)), shares)
        return priors_from(shares)


@cache
def _edges(count: int, bins: int, fine: int) -> np.ndarray:
    """The edges of the first `count` of `bins`, counted in `fine` bins over the same band."""
    return np.ceil((np.arange(count + 1) - 0.5).clip(0) * (fine - 1) / (bins - 1)).astype(np.intp)
