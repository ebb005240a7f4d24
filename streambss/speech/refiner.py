"""Speech in hindsight: guided source separation (Boeddeker et al. 2018), with the engine for its guide."""

from collections.abc import Iterator, Sequence

import numpy as np

from streambss.kernels import beamforming, gathering, hermitian
from streambss.kernels.cholesky import tiled
from streambss.kernels.layout import BLOCKS_PER_GROUP, WIDTH, aligned
from streambss.results import Guide
from streambss.speech import gate
from streambss.speech.band import Band, band_for
from streambss.speech.dereverberation import dereverberate
from streambss.speech.level import gain_for, limit
from streambss.speech.masks import Mixture, priors_from
from streambss.speech.transform import OVERLAP, Transform

UNFOUND_S = 3.0  # a newcomer may have spoken for this long before they got a slot
ROUNDS = (2, 2)  # EM steps after each look at who speaks
SHARPNESS = 6  # of the mixture's likelihood: more gains nothing, and costs time
PIECE_S = 1.0  # the beamformer is steered anew this often,
NEARBY_S = 1.5  # by the frames round it, whose weight falls by e in this time: talkers shift and walk
FLOOR = 0.1  # of an interferer's mean power: the least that is expected of them during their turn
DEAD = 0.9  # a microphone that was in use for less than this share of the best one's time is left out


class Refiner:
    """Models one stretch of sound, and then gives any source's speech in any part of it."""

    def __init__(self, guide: Guide, positions: np.ndarray, rate: int) -> None:
        self._transform = transform = Transform(rate, len(guide.rest))
        self._numbers = [int(number) for number in np.unique(guide.sources[:: transform.hop]) if number > 0]
        heard = np.count_nonzero(guide.mixture, axis=0)
        usable = np.flatnonzero(heard >= DEAD * heard.max())
        self._band = band = band_for(positions[usable], rate / transform.length, transform.bins)
        scale = 1 / max(float(guide.mixture.max()), -float(guide.mixture.min()), 1e-30)
        self._frames = aligned(band.blocks, transform.frames, tiled(band.mics), 2, WIDTH)
        for row, mic in enumerate(usable):
            samples = guide.mixture[:, mic] * np.float32(scale)
            spectra = transform.forward(samples - samples.mean())
            gathering.gather(spectra[None], 1.0, row, self._frames)
            if not row:
                self._heard = spectra  # of the microphone that the outputs imitate
        powers = dereverberate(band, self._frames)
        priors = _priors(band, transform, _images(guide, self._numbers, scale), len(self._numbers) + 1)
        masks, self._active = self._fit(priors, *self._presence(guide))
        self._variances = np.multiply(masks, powers[:, :, None], out=priors)
        _smooth(self._variances)
        self._scratch = hermitian.scratch_for(band.mics, masks.shape[2])
        self._piece = round(PIECE_S / transform.hop_s)
        self._covariances, self._counts = self._nearby_covariances(masks)

    def speech(self, number: int, start: int, end: int) -> np.ndarray:
        """These samples of one talker's speech, at a steady level, and zero outside their turns."""
        transform, band = self._transform, self._band
        if number not in self._numbers:
            return np.zeros(end - start, np.float32)
        target = self._numbers.index(number)
        first, last = self._whole_turns(target, start, end)
        output = aligned(band.blocks, transform.frames, 2, WIDTH)
        steering = aligned(band.blocks, 1, band.mics, 2, WIDTH)
        for piece in np.unique((first + np.flatnonzero(self._active[first:last, target])) // self._piece):
            span = piece * self._piece, min((piece + 1) * self._piece, transform.frames)
            covariances, counts = self._covariances[piece], self._counts[piece]
            weights = np.ones(len(counts), np.float32)
            beamforming.steer(covariances, covariances, target, weights, band.reference, steering, self._scratch)
            floors = (FLOOR * self._active / np.maximum(counts, 1)).astype(np.float32)
            model = covariances, target, self._variances, floors, steering
            beamforming.beamform(self._frames, span, *model, output, self._scratch)
        spectra = band.spectra(output[:, first:last], self._heard[first:last])
        spectra[~self._active[first:last, target]] = 0
        audio, origin = transform.inverse(spectra, first)
        np.nan_to_num(audio, copy=False, posinf=0, neginf=0)
        gain = gain_for(np.square(audio.reshape(-1, transform.hop), dtype=float).mean(1))
        return limit(audio[start - origin : end - origin] * np.float32(gain))

    def _whole_turns(self, target: int, start: int, end: int) -> tuple[int, int]:
        """The frames of these samples, and all of any turn that they cut: a scrap is no guide to its level."""
        first, last = self._transform.frames_of(start, end)
        silent = np.flatnonzero(~self._active[:, target])
        return int(silent[silent <= first].max(initial=0)), int(silent[silent >= last].min(initial=len(self._active)))

    def _presence(self, guide: Guide) -> tuple[np.ndarray, np.ndarray]:
        """For each frame, whether each class may be heard in it, and whether the localiser hears each talker."""
        centres, unfound = self._transform.centres(), round(UNFOUND_S / self._transform.hop_s)
        lifted = np.flatnonzero(guide.lifted) // self._transform.hop + OVERLAP
        possible = np.zeros((len(centres), len(self._numbers) + 1), bool)
        confirmed, possible[:, -1] = possible[:, :-1].copy(), True
        for which, number in enumerate(self._numbers):
            theirs = guide.sources[centres] == number
            confirmed[:, which] = (theirs & guide.active[centres]).any(1)
            if len(owned := np.flatnonzero(theirs.any(1))):
                # What they said in a sector that was ignored until then must stay unheard.
                earliest = max(owned[0] - unfound, lifted[lifted <= owned[0] + OVERLAP].max(initial=0))
                possible[earliest : owned[-1] + 1, which] = True
        return possible, confirmed

    def _fit(self, priors: np.ndarray, possible: np.ndarray, confirmed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The masks, and who speaks when. Each guides the other in turn."""
        mixture, active = Mixture(self._band, possible.shape[1], len(possible), SHARPNESS), possible.copy()
        for steps in (*ROUNDS, 0):
            mixture.assign(self._frames, possible, priors, learn=False)
            shares = mixture.evidence()[:, :-1]
            active[:, :-1] = gate.turns(shares, confirmed, self._transform.hop_s) & possible[:, :-1]
            for _ in range(steps):
                mixture.sums[:] = 0
                mixture.assign(self._frames, active, priors, learn=True)
                for which in np.flatnonzero(active.any(0)).tolist():
                    mixture.fit(which, active[:, which].sum())
        mixture.assign(self._frames, active, priors, learn=False)
        return mixture.masks, active

    def _nearby_covariances(self, masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each piece, every class's weighted sum of z z^H, and the weighted number of its frames."""
        starts, classes = np.arange(0, self._transform.frames, self._piece), masks.shape[2]
        sums = aligned(len(starts), self._band.blocks, classes, *self._scratch.packed.shape[1:])
        for piece, start in enumerate(starts.tolist()):
            span = start, min(start + self._piece, self._transform.frames)
            hermitian.accumulate(self._frames, span, masks, np.ones(classes), sums[piece], self._scratch)
        nearness = np.exp(-np.abs(starts[:, None] - starts) * (self._transform.hop_s / NEARBY_S)).astype(np.float32)
        for b in range(self._band.blocks):
            sums[:, b] = np.tensordot(nearness, sums[:, b], 1)
        return sums, nearness @ np.add.reduceat(self._active.astype(np.float32), starts)


def _smooth(variances: np.ndarray) -> None:
    """Average (blocks, frames, classes, L) over three frames, and over three bins within each group, in place."""
    from scipy import ndimage

    for group in variances.reshape(-1, BLOCKS_PER_GROUP, *variances.shape[1:]):
        smooth = ndimage.uniform_filter(np.concatenate(group, axis=-1), (3, 1, 3), mode="nearest")
        np.maximum(np.split(smooth, BLOCKS_PER_GROUP, axis=-1), 0, out=group)


def _images(guide: Guide, numbers: Sequence[int], scale: float) -> Iterator[np.ndarray]:
    """The engine's output for each talker, and then its rest."""
    for number in numbers:
        yield np.einsum("ts,ts->t", guide.images, guide.sources == number) * np.float32(scale)
    yield guide.rest * np.float32(scale)


def _priors(band: Band, transform: Transform, images: Iterator[np.ndarray], classes: int) -> np.ndarray:
    powers = aligned(band.blocks, transform.frames, classes, WIDTH)
    for which, image in enumerate(images):
        spectra = transform.forward(image)[:, : band.count]
        power = np.square(spectra.real) + np.square(spectra.imag)
        powers[:, :, which] = power.reshape(transform.frames, band.blocks, WIDTH).swapaxes(0, 1)
    return priors_from(powers)
