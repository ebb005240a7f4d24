"""One frame's way through the models: spectra in, each slot's spectrum out."""

import numpy as np

from streambss.engine.profiles import Profile
from streambss.geometry.steering import diffuse_coherence, steering_vectors, whitener
from streambss.kernels import matrices
from streambss.kernels.layout import WIDTH, aligned, to_lanes
from streambss.models.online import SlidingModel, SteadyModel

TOP_HZ = 8000  # the models stop here; what lies above follows the band below
DITHER = 1e-4  # of a frame's level: keeps every covariance regular, whatever the input lacks
DITHER_FRAMES = 67
K = dict(load=1e-3, tilt=500, dump=None)

class Core:
    """The models for one set of usable microphones."""

    def __init__(
        self, positions: np.ndarray, usable: np.ndarray, bin_hz: float, bins: int, slots: int, profile: Profile, blind: bool
    ) -> None:
        """`bins` counts the STFT's bins, with the one at 0 Hz. `blind` models will never be told a direction."""
        mics = len(positions)
        modelled = min(bins - 1, round(TOP_HZ / bin_hz)) // WIDTH * WIDTH
        self._positions, self._slots = positions, slots
        self._band = slice(1, 1 + modelled)
        self._frequencies = np.arange(1, 1 + modelled) * bin_hz
        self._first_usable = int(usable.argmax())

        # Whitening, and a tilt that flattens speech, keep the matrices within reach of float32.
        tilt = np.hypot(1, self._frequencies / K['tilt'])[:, None, None]
        self._whitener = whitener(positions, usable, self._frequencies, K['load']) * tilt
        self._whitener_lanes = to_lanes(self._whitener)
        self._reference = to_lanes(np.einsum("fm,fmn->fn", self._first_microphone(usable), np.linalg.pinv(self._whitener)))

        sizes = profile.bases, profile.minibatch_frames, profile.partial_updates
        self.online: SlidingModel
        if profile.plain or blind:
            self.online = SlidingModel(modelled, mics, slots if blind else mics, *sizes)
        else:
            pace = profile.hop_ms / 1000, profile.hops_per_frame, profile.hops_per_update
            self.online = SteadyModel(modelled, mics, slots, *sizes, *pace)

        blocks, sources = self.online.model.W.shape[:2]
        self._parts = aligned(2, mics, modelled)
        self._frame = aligned(blocks, mics, 2, WIDTH)
        self._dither = np.random.default_rng(0).normal(0, DITHER, (DITHER_FRAMES, *self._frame.shape)).astype(np.float32)
        self._images = aligned(sources, blocks, 2, WIDTH)
        self._powers = aligned(blocks, sources, WIDTH)
        self._output = np.zeros((slots, bins), np.complex64)
        self._frames = 0

    def _first_microphone(self, usable: np.ndarray) -> np.ndarray:
        """Weights (bins, mics) that give the first microphone's signal, or the best guess at it if it is dead."""
        weights = np.zeros((len(self._frequencies), len(usable)))
        weights[:, self._first_usable] = 1
        return weights

    def _steering(self, direction: np.ndarray) -> np.ndarray:
        steering = steering_vectors(self._positions, direction, self._frequencies)
        white = (self._whitener @ steering[..., None])[..., 0]
        return white / np.linalg.norm(white, axis=1, keepdims=True)

    def inject(self, slot: int, direction: np.ndarray) -> None:
        self.online.inject(slot, self._steering(direction))
        if K['dump'] is not None: K['dump'].append(('inject', slot, self._steering(direction)))

    def steer(self, slot: int, direction: np.ndarray) -> None:
        if isinstance(self.online, SteadyModel):
            self.online.steer(slot, self._steering(direction))
        if K['dump'] is not None: K['dump'].append(('steer', slot, self._steering(direction)))

    def separate(self, spectra: np.ndarray) -> np.ndarray:
        """(mics, bins) to (slots, bins)."""
        model, band = self.online.model, spectra[:, self._band]
        self._parts[0], self._parts[1] = band.real, band.imag
        peak = max(self._parts.max(), -self._parts.min())
        self._output[:] = 0
        if peak < 1e-30:
            return self._output
        # Every frame gets unit power: H absorbs the factor, so nothing depends on the input's level.
        self._parts /= peak
        matrices.whiten(self._whitener_lanes, self._parts, self._frame, model.mics)
        level = np.sqrt(2 * np.vdot(self._frame, self._frame) / self._frame.size) + 1e-15
        self._frame /= level
        self._frames += 1
        self._frame += self._dither[self._frames % DITHER_FRAMES]
        model.X[:, self.online.head] = self._frame
        model.separate(self.online.advance(), self._reference, self._images, self._powers)
        if K['dump'] is not None: K['dump'].append(('frame', self._frame.copy(), self._powers.copy(), self._images.copy(), peak*level))

        images = self._images[: self._slots] * (peak * level)
        output = self._output[:, self._band]
        output.real, output.imag = images[:, :, 0].reshape(output.shape), images[:, :, 1].reshape(output.shape)
        if self._band.stop < spectra.shape[1]:
            self._extend(spectra[self._first_usable])
        return self._output

    def _extend(self, heard: np.ndarray) -> None:
        """Above the modelled band, give each slot the share that it has at the top of that band."""
        top = slice(self._band.stop * 3 // 4, self._band.stop)
        below = heard[top].astype(complex)
        shares = (self._output[:, top] @ below.conj()).real / (np.vdot(below, below).real + 1e-200)
        self._output[:, top.stop :] = shares.clip(0, 1)[:, None] * heard[top.stop :]
