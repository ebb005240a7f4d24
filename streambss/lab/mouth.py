"""Image-source responses from a mouth, which sends less of the high frequencies backwards.

This is the model of pyroomacoustics' shoebox, which the tests hold it to. A talker who shifts needs new responses for
each utterance, and that library's cardioid, which is the same at all frequencies, would need two slow runs for each.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.signal import butter, get_window, sosfilt, sosfiltfilt, upfirdn

from streambss.geometry.steering import SPEED_OF_SOUND_M_S, unit_vectors
from streambss.lab.scene import Scene
from streambss.lab.walls import Walls

SHADOW_HZ = 500  # sound straight behind the head is 3 dB down here, and falls by 6 dB an octave above
OVERSAMPLING = 8  # arrivals are shared between two such samples, which costs 0.1 dB at the highest frequency
HIGH_PASS_HZ = 10  # every image adds with the same sign, and so to an offset that no room has
TAIL_RT60S = 1.25  # how long reflections are followed; the image-source decay is slower than Sabine's


@lru_cache(maxsize=2)
def _lattice(room_m: Sequence[float], order: int, reach_m: float) -> np.ndarray:
    """For each image within reach, how many rooms away it is along each axis: (3, images)."""
    limits = [min(order, int(reach_m / side) + 1) for side in room_m]
    steps = np.ix_(*(np.arange(-limit, limit + 1, dtype=np.int16) for limit in limits))
    gaps_m2 = sum(((np.abs(step) - 1).clip(0) * side) ** 2 for step, side in zip(steps, room_m, strict=True))
    reflections = np.abs(steps[0]) + np.abs(steps[1]) + np.abs(steps[2])
    return np.array(np.nonzero((reflections <= order) & (gaps_m2 <= reach_m**2))) - np.array(limits)[:, None]


def _impulses(delays: np.ndarray, heights: np.ndarray, taps: int, lead: int) -> np.ndarray:
    """Band-limited impulses of `heights` (rows, images) at `delays` (images,) + `lead` samples: (rows, taps)."""
    fine = delays * OVERSAMPLING
    before = fine.astype(np.intp)
    beyond, size = fine - before, taps * OVERSAMPLING
    trains = np.array([np.bincount(before, row * (1 - beyond), size) for row in heights])
    trains[:, 1:] += [np.bincount(before, row * beyond, size - 1) for row in heights]
    times = np.arange(-lead * OVERSAMPLING, lead * OVERSAMPLING + 1) / OVERSAMPLING
    return upfirdn(np.sinc(times) * get_window("hann", len(times), False), trains, down=OVERSAMPLING)[:, :taps]


def mouth_responses(scene: Scene, place: np.ndarray, order: int, *, facing_deg: float | None, lead: int) -> np.ndarray:
    """Impulse responses with at most `order` reflections, all late by `lead` samples: (mics, taps).

    Sound that leaves at an angle t to the mouth's axis has the gain (1 + cos t) / 2 + L(f) (1 - cos t) / 2, where L is
    a first-order low-pass. With a `facing_deg` of None, it is 1.
    """
    walls = Walls.for_rt60(scene.room_m, scene.rt60_s)
    rooms = _lattice(scene.room_m, min(order, walls.order), TAIL_RT60S * scene.rt60_s * SPEED_OF_SOUND_M_S)
    is_mirrored = rooms & 1
    signs = 1.0 - 2 * is_mirrored
    images_m = (rooms + is_mirrored) * np.array(scene.room_m)[:, None] + signs * place[:, None]
    damping = np.sqrt(1 - walls.absorption) ** np.abs(rooms).sum(axis=0)

    x, y, _ = scene.centre_m - place
    axes = signs * unit_vectors(np.degrees(np.arctan2(y, x)) + (facing_deg or 0), 0)[:, None]
    # Squares and projections of (microphone - image) are expanded, so that the images' parts are worked out once.
    squares_m2, projections_m = np.square(images_m).sum(axis=0), (images_m * axes).sum(axis=0)

    samples_per_m = scene.rate / SPEED_OF_SOUND_M_S
    farthest_m = np.sqrt(squares_m2.max()) + np.linalg.norm(scene.room_m)
    taps = int(farthest_m * samples_per_m) + 2 * lead + 2
    shadow = butter(1, SHADOW_HZ, fs=scene.rate, output="sos")
    responses = []
    for microphone in scene.microphones_m:
        distances_m = np.sqrt(squares_m2 - 2 * microphone @ images_m + microphone @ microphone)
        backwards = 0.0 if facing_deg is None else (1 - (microphone @ axes - projections_m) / distances_m) / 2
        heights = damping / distances_m
        whole, behind = _impulses(distances_m * samples_per_m, np.array([heights, heights * backwards]), taps, lead)
        responses.append(whole - behind + sosfilt(shadow, behind))
    high_pass = butter(2, HIGH_PASS_HZ, "highpass", fs=scene.rate, output="sos")
    return sosfiltfilt(high_pass, responses).astype(np.float32)
