"""Denoises one channel: NMF says how loud the wanted sound is in each bin, and atoms or gains take out the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from streambss.denoising import gains
from streambss.denoising.detection import Specks
from streambss.denoising.features import Features
from streambss.denoising.network import load
from streambss.denoising.nmf import Nmf
from streambss.denoising.pursuit import HEADROOM, Pursuit
from streambss.denoising.refining import refined
from streambss.denoising.settings import Settings
from streambss.denoising.smoothing import FREQUENCY, TIME, shifted
from streambss.dsp.spectrogram import Stft

if TYPE_CHECKING:
    from streambss.denoising.complex_nmf import ComplexNmf

# There is one round of NMF and pursuit for each floor. A floor is added to the wanted sound's variance, as a share of a
# typical speck's power. It stands for the specks that have not been subtracted yet, so it falls from round to round.
FLOORS = (0.03, 0.01, 0.003)
ALLOWANCE = 2.0  # the wanted sound's power scatters, so a bin may have this many times what is expected
# The model learns some specks and misses some starts of notes, so sigma is drawn this far towards its mean over time.
SHRINKAGE = 0.25
TRUST = 0.5  # in the first round, whose model is rough, the variance is at least this share of the first guess's power
LAST_FLOOR = 1e-9  # in the final Wiener filter, the floor only keeps the variances above 0
REMNANT = 0.01  # the share of an atom's power that it is taken to leave behind
BRIEF, NARROW = 5, 9  # a speck spans fewer frames and fewer bins than these
GUESS_MARGIN = 2  # the first guess keeps this many times a bin's lasting power, since cutting peaks off underrates it


@dataclass(frozen=True)
class Fit:
    """One channel's result. The bases are in the order of their mean frequency, and each sums to 1."""

    audio: np.ndarray
    activations: np.ndarray  # (frames, K)
    bases: np.ndarray  # (K, bins)
    domain: float
    costs: list[float]
    specks: int
    phases: list[np.ndarray] | None  # of complex NMF: (frames, real and imaginary, bins) for each basis


def clean(
    audio: np.ndarray, specks: Specks | None, stft: Stft, settings: Settings, on_update: Callable[[], object]
) -> Fit:
    """`on_update` is called after each update of the model. Without `specks`, the sound is only described."""
    spectra = stft.forward(audio if specks is None else _first_guess(audio, specks))
    model, count = settings.start(spectra), 0

    def variances(floor: float, least: np.ndarray | float = 0.0) -> np.ndarray:
        """The wanted sound's variance (frames, bins): ALLOWANCE (sigma^(1 - SHRINKAGE) mean_t(sigma)^SHRINKAGE)^2."""
        sigma = model.magnitudes()
        sigma = sigma ** (1 - SHRINKAGE) * sigma.mean(0) ** SHRINKAGE
        return np.maximum(ALLOWANCE * sigma**2, least) + floor

    if specks is not None:
        pursuit = Pursuit(audio, specks, stft)
        noisy = pursuit.residual.copy()
        for done, floor in enumerate(FLOORS[:-1]):
            for _ in range(-(-settings.updates // 2)):
                model.rough_step()
                on_update()
            pursuit.improve(variances(floor * specks.typical, 0.0 if done else TRUST * np.abs(spectra) ** 2))
            model.observe(pursuit.residual)
    costs = _last_fit(model, settings, on_update)
    if specks is not None:
        pursuit.improve(variances(FLOORS[-1] * specks.typical))
        # No speck is exactly an atom: a Wiener filter takes the remnants, where the model expects little else.
        removed, count = noisy - pursuit.residual, len(pursuit.amplitudes)
        remnants = REMNANT * ndimage.uniform_filter1d(np.abs(removed) ** 2, NARROW, 1).clip(0)
        removed += pursuit.residual * (remnants / (remnants + variances(LAST_FLOOR * specks.typical)))
        audio = audio - stft.inverse(removed, len(audio))
    return _described(audio, model, costs, count)


def clean_dense(audio: np.ndarray, rate: int, stft: Stft, settings: Settings, on_update: Callable[[], object]) -> Fit:
    """For dense musical noise. The result's model has the frames of `stft`, which another channel may have chosen."""
    guess, fit = two_passes(audio, rate, settings, on_update)
    fit, own = replace(fit, audio=refined(audio, guess, fit.audio, rate)), gains.window(gains.LONG_S, rate)
    if (stft.length, stft.hop) != (own.length, own.hop):
        return replace(clean(fit.audio, None, stft, settings, lambda: None), specks=fit.specks)
    return fit


def two_passes(
    audio: np.ndarray, rate: int, settings: Settings, on_update: Callable[[], object]
) -> tuple[np.ndarray, Fit]:
    """The first guess, and the second with its model."""
    guess, own = gains.first_guess(audio, rate, load("first")), gains.window(gains.LONG_S, rate)
    spectra, guessed = own.forward(np.stack([audio, guess]))
    gains.spare_loud(guessed, spectra)
    model = settings.start(gains.to_model(guessed))
    costs = _last_fit(model, settings, on_update)
    features = Features(spectra, rate, gains.wanted_sound(guess, guessed, model.magnitudes(), own))
    cleaned = gains.filtered([spectra, guessed], features, load("second"))
    gains.spare_loud(cleaned, spectra)
    count = _peaks_removed(np.abs(spectra), np.abs(cleaned))
    return guess, _described(own.inverse(cleaned, len(audio)), model, costs, count)


def _peaks_removed(before: np.ndarray, after: np.ndarray) -> int:
    """Those that lost half their magnitude. At least 1, since 0 stands for an unchanged sound."""
    beside = np.maximum(np.maximum(*shifted(before, TIME, 1)), np.maximum(*shifted(before, FREQUENCY, 1)))
    return max(1, int(np.count_nonzero((before > beside) & (before > 2 * after))))


def _last_fit(model: "Nmf | ComplexNmf", settings: Settings, on_update: Callable[[], object]) -> list[float]:
    costs = []
    for _ in range(settings.updates):
        model.step()
        costs.append(model.cost())
        on_update()
    return costs


def _described(audio: np.ndarray, model: "Nmf | ComplexNmf", costs: list[float], count: int) -> Fit:
    sums = model.bases.sum(1)
    order = np.argsort(model.bases @ np.arange(model.bases.shape[1]) / sums)
    activations, bases = model.activations * sums * model.level**model.domain, model.bases / sums[:, None]
    phases = [model.phases[:, k] for k in order] if hasattr(model, "phases") else None
    return Fit(audio, activations[:, order], bases[order], model.domain, costs, count, phases)


def _first_guess(audio: np.ndarray, specks: Specks) -> np.ndarray:
    """The sound less whatever is both brief and narrow. From the sound itself, NMF would learn many of the specks."""
    stft = Stft(specks.length)
    spectra = stft.forward(audio)
    power = np.abs(spectra) ** 2
    lasting = np.maximum(_opened(power, BRIEF), _opened(power.T, NARROW).T)
    lasting = np.where(power > HEADROOM * specks.loud, power, np.minimum(power, GUESS_MARGIN * lasting))
    return stft.inverse(spectra * np.sqrt(lasting / (power + 1e-30)), len(audio))


def _opened(values: np.ndarray, width: int) -> np.ndarray:
    """Cuts off peaks of fewer than `width` rows, and keeps edges. Several times faster than scipy's grey_opening."""
    values = np.pad(values, ((width - 1, width - 1), (0, 0)))
    for extreme in np.minimum, np.maximum:
        covered = 1
        while covered < width:
            shift = min(covered, width - covered)
            values, covered = extreme(values[shift:], values[:-shift]), covered + shift
    return values
