"""The Python API of the denoiser."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from streambss.checks import audio_array, whole
from streambss.denoising.channel import Fit, clean, clean_dense
from streambss.denoising.detection import detect_specks
from streambss.denoising.gains import LONG_S, window
from streambss.denoising.nmf import rms
from streambss.denoising.settings import BASES, Settings
from streambss.denoising.texture import has_dense_noise
from streambss.dsp.sanitising import NOT_NUMBERS, sanitise
from streambss.dsp.spectrogram import Stft
from streambss.errors import StreambssError

STRETCH = 4  # the model's window, in lengths of a speck
USUAL_WINDOW_S = 0.09  # for sound without specks
MOST_CHANNELS = 1024  # audio with more channels than this, and than samples, is taken to be transposed


class Denoised:
    """What `denoise` returns: the cleaned sound, and the NMF model of it.

    Attributes:
        audio (numpy.ndarray): The cleaned sound, float32, in the input's shape and at its scale.
        specks (int): How many specks of musical noise were removed, over all channels; 0 if the sound is unchanged.
        bases (numpy.ndarray): (channels, bins, bases): spectra that each sum to 1, from low to high.
        activations (numpy.ndarray): (channels, bases, frames): the gain of each basis.
        domain (float): `bases @ activations` models the STFT's magnitudes raised to this power.
        frequencies_hz (numpy.ndarray): (bins,): each bin's frequency.
        times_s (numpy.ndarray): (frames,): the time at the middle of each frame.
        costs (list[float]): The model's cost after each iteration of the last fit, as a mean over the channels.
        warnings (list[str]): What was wrong with the input, as sentences.

    Examples:
        >>> import numpy as np
        >>> from streambss import denoise
        >>> result = denoise(np.sin(0.2 * np.arange(8000)), 16000, bases=3)
        >>> parts = result.components()
        >>> parts.shape, np.allclose(parts.sum(axis=0), result.audio, atol=1e-3)
        ((3, 8000), True)
    """

    def __init__(self, fits: list[Fit], levels: np.ndarray, stft: Stft, rate: int, has_one_axis: bool) -> None:
        self._fits, self._levels, self._stft, self._has_one_axis = fits, levels, stft, has_one_axis
        self.audio = self._as_given(np.stack([fit.audio for fit in fits]))
        self.domain = fits[0].domain
        self.bases = np.stack([fit.bases.T for fit in fits])
        self.activations = np.stack([fit.activations.T for fit in fits]) * levels[:, None, None] ** self.domain
        self.costs: list[float] = np.mean([fit.costs for fit in fits], 0).tolist()
        self.specks = sum(fit.specks for fit in fits)
        self.frequencies_hz = np.fft.rfftfreq(stft.length, 1 / rate)
        self.times_s = stft.centres(self.activations.shape[2]) / rate
        self.warnings: list[str] = []

    def component(self, index: int) -> np.ndarray:
        """The sound of one basis. The components add up to `audio`.

        Args:
            index: Which basis, counted from 0.

        Returns:
            Float32 samples, shaped like `audio`.
        """
        index = whole(index, 0, self.bases.shape[2] - 1, "The component")
        channels = []
        for fit, shared in zip(self._fits, self._shared, strict=True):
            spectra = shared if fit.phases is None else shared + _phasors(fit.phases[index])
            spectra = spectra * np.outer(fit.activations[:, index], fit.bases[index])
            channels.append(self._stft.inverse(spectra, len(fit.audio)))
        return self._as_given(np.stack(channels))

    def components(self) -> np.ndarray:
        """The sound of every basis.

        Returns:
            (bases, samples, channels) float32, or (bases, samples) if the input had one axis.
        """
        return np.stack([self.component(index) for index in range(self.bases.shape[2])])

    @cached_property
    def _shared(self) -> list[np.ndarray]:
        """For each channel, the spectra that the components divide among them, per unit of the model."""
        shared = []
        for fit in self._fits:
            spectra = self._stft.forward(fit.audio)
            for index, phases in enumerate(fit.phases or []):
                spectra -= np.outer(fit.activations[:, index], fit.bases[index]) * _phasors(phases)
            shared.append(spectra / np.maximum(fit.activations @ fit.bases, 1e-30))
        return shared

    def _as_given(self, channels: np.ndarray) -> np.ndarray:
        audio = (channels * self._levels[:, None]).astype(np.float32).T
        return audio[:, 0] if self._has_one_axis else audio


def denoise(
    audio: np.ndarray,
    rate: int,
    model: str = "ggd",
    *,
    shape: float | None = None,
    domain: float | None = None,
    degrees: float | None = None,
    bases: int = BASES,
    iterations: int | None = None,
    seed: int = 0,
) -> Denoised:
    """Remove musical noise: the specks that masks and spectral subtraction leave in a spectrogram.

    Each channel gets one NMF model of its whole length. A channel in which no musical noise is found comes back
    unchanged, with its hiss and hum.

    Args:
        audio: (samples, channels) or (samples,), of floats or signed integers, at any scale.
        rate: The sample rate in Hz.
        model: The distribution of an STFT bin: "ggd" (generalised Gaussian), "student-t", "cauchy", "is" (Gaussian,
            which gives the Itakura-Saito divergence), or "complex" (complex NMF).
        shape: For "ggd", from 0.05 to 4; 1 by default. A lower shape has heavier tails, and 2 is the Gaussian.
        domain: For "ggd" and "student-t", the power of the magnitudes that NMF models, from 0.1 to 2; 2 by default.
        degrees: For "student-t", the degrees of freedom, from 0.1 to 1000; 2 by default.
        bases: The number of NMF bases, from 1 to 200.
        iterations: Updates in the last fit. By default 12, or 2 for "complex".
        seed: Seeds the factors' start.

    Returns:
        The cleaned sound, and its model.

    Raises:
        StreambssError: The audio is empty, or an argument is out of range or does not belong to the model.

    Examples:
        >>> import numpy as np
        >>> from streambss import denoise
        >>> tone = np.sin(0.2 * np.arange(8000))
        >>> result = denoise(tone, 16000, "student-t", degrees=4)
        >>> result.specks, np.allclose(result.audio, tone)
        (0, True)
    """
    settings, audio = Settings(model, shape, domain, degrees, bases, iterations, seed), audio_array(audio)
    if not audio.size:
        raise StreambssError(f"Audio is (samples, channels) and not empty, but this is {audio.shape}.")
    if audio.ndim == 2 and audio.shape[1] > max(len(audio), MOST_CHANNELS):
        raise StreambssError(f"Audio is (samples, channels), and this is {audio.shape}. Transpose it.")
    return denoise_piece(audio, whole(rate, 1, 10**7, "The sample rate in Hz"), settings)


def denoise_piece(
    audio: np.ndarray, rate: int, settings: Settings, progress: Callable[[float], object] = lambda _: None
) -> Denoised:
    """`progress` is told the share that is done."""
    with np.errstate(over="ignore"):
        channels = np.array(audio.reshape(len(audio), -1).T, np.float32, order="C")
    sanitised = sanitise(channels)
    levels = 2.0 ** np.array([np.frexp(rms(channel))[1] for channel in channels])  # powers of 2 lose no bits
    channels /= levels[:, None]
    dense = [has_dense_noise(channel, rate) for channel in channels]
    found = [None if is_dense else detect_specks(one, rate) for one, is_dense in zip(channels, dense, strict=True)]
    usual = 2 ** int(np.clip(round(np.log2(USUAL_WINDOW_S * rate)), 8, 14))
    stft = Stft(max((STRETCH * specks.length for specks in found if specks), default=usual))
    if any(dense) and not any(found):
        stft = window(LONG_S, rate)

    steps, done = settings.updates * sum(2 if specks else 1 for specks in found), 0

    def on_update() -> None:
        nonlocal done
        done += 1
        progress(min(1.0, done / steps))

    fits = [
        clean_dense(one, rate, stft, settings, on_update) if is_dense else clean(one, specks, stft, settings, on_update)
        for one, is_dense, specks in zip(channels, dense, found, strict=True)
    ]
    result = Denoised(fits, levels, stft, rate, audio.ndim == 1)
    result.warnings += [NOT_NUMBERS] * sanitised
    return result


def _phasors(phases: np.ndarray) -> np.ndarray:
    return phases[:, 0] + 1j * phases[:, 1]
