"""Finds out whether a sound has specks, how long they are and how loud, from lone ones or from those on partials."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from streambss.denoising.on_partials import SPREAD, specks_on_partials
from streambss.dsp.spectrogram import Stft

LENGTHS = (256, 512, 1024, 2048, 4096)  # the usual windows of the programs that leave specks, in samples
LONGEST_S = 0.13  # anything longer is a note
REACH = 3  # a speck has died away this many bins and quarter windows from its peak, if the window is its own
CONTRAST = 50.0  # of the peak's power to the mean at that distance; noise gets there in about a millionth of its bins
LEAST_COUNT, LEAST_SHARE = 6, 1e-4  # fewer lone peaks, or a smaller share of the bins, happen in clean sound
LEAST_BAND_HZ = 2000  # pure tones within a narrower band are a tune
LEAST_BAND_SHARE = 1 / 5  # at a low rate, this share of the rate serves instead
SCATTER = 30.0  # a few peaks whose powers differ more than this are part of the sound, as in speech
RARE, RARE_SCATTER = 3e-4, 5.0  # in under this share of the bins, this scatter is enough: a gliding voice has such
FEW, SLIGHT = 20, 1e-3  # so are this few peaks, with this share of the energy
OVERTONES = (1 / 2, 2 / 3, 3 / 2, 2)  # the frequency ratios of a note's other partials
FAINTEST_OVERTONE = 30  # an overtone counts unless the peak has this many times its power
NEARBY_BINS = 33  # a pitch recurs if it has far more peaks than the mean of this many bins around it
STEPS = 64  # times that are told apart, in a speck's length
WIDTH = 4  # a speck's skirts count up to this many bins on each side
EXAMPLES = 200  # the most specks that are cut out to learn their envelope
ENVELOPE_FLOOR = 0.03  # below this share of its peak, the envelope shows only the other sound
GRID_COHERENCE = 0.7  # specks lie on a grid of frames if their phases on it have a mean vector this long
DETUNING = 0.1  # and on the STFT's bins, if their median distance from one is under this share of a bin
QUIETEST = 1e-5  # peaks under this share of the mean power are not looked at
ON_PARTIAL_SHARE = 0.1  # specks on partials with a smaller share of the energy can be part of the sound
ON_PARTIAL_LEVEL = 0.01  # they differ as widely as partials do: this share of the loudest counts as typical
ON_PARTIAL_HEADROOM = 4  # and this many times the loudest as loud, since only some of them are found


@dataclass(frozen=True)
class Specks:
    """Powers are those of a peak in the STFT of this `length`. Times are in STEPS per `length`."""

    length: int
    typical: float
    loud: float
    faint: float
    envelope: np.ndarray  # at each step, over twice the length
    period: int  # their centres are this far apart if they came from the frames of one STFT; otherwise 1
    offset: float  # the time of one such centre
    on_bins: bool  # their frequencies are those of this STFT's bins


class _Peaks(NamedTuple):
    """The specks that were found in the STFT of one `length`."""

    length: int
    powers: np.ndarray
    centres: np.ndarray  # in samples
    bins: np.ndarray


def detect_specks(audio: np.ndarray, rate: int) -> Specks | None:
    """None if this channel has no specks to speak of."""
    lone, lone_energy, lone_share = None, 0.0, 0.0
    on_partials, on_partial_share = None, ON_PARTIAL_SHARE
    for length in (length for length in LENGTHS if length <= LONGEST_S * rate):
        stft = Stft(length)
        power = np.abs(stft.forward(audio)) ** 2
        centres = stft.centres(len(power))
        frames, bins, share = specks_on_partials(power)
        if share > on_partial_share:
            on_partials, on_partial_share = _Peaks(length, power[frames, bins], centres[frames], bins), share

        frames, bins = _lone_peaks(power)
        kept = ~_are_notes(power, frames, bins)
        if kept.sum() < max(LEAST_COUNT, LEAST_SHARE * np.count_nonzero(power), len(kept) / 2):
            continue
        frames, bins = frames[kept], bins[kept]
        peaks = power[frames, bins]
        typical, loud = np.quantile(peaks, [0.5, 0.9])
        is_tune = np.ptp(np.quantile(bins, [0.1, 0.9])) < min(LEAST_BAND_HZ / rate, LEAST_BAND_SHARE) * length
        is_chance = loud > SCATTER * typical and len(peaks) < 10 * LEAST_SHARE * power.size
        is_chance |= loud > RARE_SCATTER * typical and len(peaks) < RARE * power.size
        share = SPREAD * float(peaks.sum() / power.sum())
        is_chance |= len(peaks) < FEW and share < SLIGHT
        if not is_tune and not is_chance and (energy := len(peaks) * float(typical) / length) > lone_energy:
            lone, lone_energy = _Peaks(length, peaks, centres[frames], bins), energy
            lone_share = share * float(typical / peaks.mean())  # as if all were typical
    if on_partials is not None and on_partial_share > lone_share:
        loudest = float(on_partials.powers.max())
        typical = ON_PARTIAL_LEVEL * loudest
        specks = _describe(audio, on_partials)
        return replace(specks, loud=ON_PARTIAL_HEADROOM * loudest, typical=typical, faint=ON_PARTIAL_LEVEL * typical)
    return None if lone is None else _describe(audio, lone)


def _describe(audio: np.ndarray, found: _Peaks) -> Specks:
    """Cuts some lone specks out, shifts each down to 0 Hz, and sees what they have in common."""
    length, peaks, centres, bins = found
    some = np.unique(np.linspace(0, len(peaks) - 1, EXAMPLES).astype(int))
    centres, bins = centres[some, None], bins[some, None]
    pieces = audio[(centres + np.arange(-length, length)).clip(0, len(audio) - 1)]
    spectra = fft.fft(pieces * np.minimum(1, 5 * np.hanning(2 * length)).astype(np.float32))
    near = np.arange(-2 * WIDTH, 2 * WIDTH + 1)
    bands = np.take_along_axis(spectra, (2 * bins + near) % (2 * length), 1)
    waves = bands @ np.exp(1j * np.pi * np.outer(near, np.arange(2 * STEPS)) / STEPS)

    # Each speck's middle is the centroid of its envelope. The fourth power keeps the other sound out of that.
    steps, weights = np.arange(-STEPS, STEPS), np.abs(waves) ** 4
    delays = weights @ steps / weights.sum(1)
    aligned = np.array([np.interp(steps + at, steps, np.abs(wave)) for at, wave in zip(delays, waves, strict=True)])
    envelope = np.median(aligned / aligned.max(1, keepdims=True), 0)
    envelope = (envelope + np.roll(envelope[::-1], 1)) / 2
    envelope[np.abs(steps) >= STEPS - np.argmax(envelope > ENVELOPE_FLOOR)] = 0

    # Specks that an STFT made are a whole number of its hops apart. Try the usual hops, longest first.
    times = centres[:, 0] * STEPS / length + delays
    turns = {period: np.mean(np.exp(2j * np.pi * times / period)) for period in (STEPS, STEPS // 2, STEPS // 4, 8)}
    period = next((period for period, turn in turns.items() if abs(turn) > GRID_COHERENCE), 1)
    offset = float(np.angle(turns.get(period, 1))) * period / (2 * np.pi)
    detunings = np.angle(np.sum(waves[:, 1:] * waves[:, :-1].conj() * weights[:, 1:], 1)) * STEPS / (2 * np.pi)
    faint, typical, loud = map(float, np.quantile(peaks, [0.1, 0.5, 0.9]))
    on_bins = bool(np.median(np.abs(detunings)) < DETUNING)
    return Specks(length, typical, loud, faint, envelope, period, offset, on_bins)


def _lone_peaks(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frame and bin of each peak in (frames, bins) that has nothing around them."""
    bins, flat = power.shape[1], power.ravel()
    margin = REACH * (bins + 1)
    if len(flat) <= 2 * margin:
        return np.zeros(0, int), np.zeros(0, int)
    ring = [sign * REACH * bins + side for sign in (-1, 1) for side in (-1, 0, 1)]
    ring += [sign * REACH + side * bins for sign in (-1, 1) for side in (-1, 0, 1)]

    def shifted(offset: int) -> np.ndarray:
        return flat[margin + offset : len(flat) - margin + offset]

    cross = shifted(-REACH) + shifted(REACH) + shifted(-REACH * bins) + shifted(REACH * bins)
    at = margin + np.flatnonzero(shifted(0) > CONTRAST / len(ring) * cross + QUIETEST * flat.mean())
    for offset in 1, bins - 1, bins, bins + 1:
        at = at[(flat[at] > flat[at - offset]) & (flat[at] >= flat[at + offset])]
    return np.divmod(at[flat[at] > CONTRAST * flat[at[:, None] + ring].mean(1)], bins)


def _are_notes(power: np.ndarray, frames: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Short notes stand alone too. But they have overtones that peak with them, or come back at the same pitch."""
    count = power.shape[1]
    related = np.rint(bins[:, None] * np.array(OVERTONES)).astype(int)
    before, now, after = (power[frames[:, None] + lag, np.minimum(related, count - 1)] for lag in (-2, 0, 2))
    sounding = (
        (related < count)
        & (now > power[frames, bins][:, None] / FAINTEST_OVERTONE)
        & (now > 2 * np.maximum(before, after))
    )
    repeats = np.bincount(bins, minlength=count)
    return sounding.any(1) | (repeats > 2 + 4 * np.convolve(repeats, np.ones(NEARBY_BINS) / NEARBY_BINS, "same"))[bins]
