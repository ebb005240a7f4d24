"""How the array hears a dry signal: from a place, along a path, or from everywhere."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.signal import get_window, oaconvolve

from streambss.geometry.steering import diffuse_coherence
from streambss.lab.scene import Scene
from streambss.lab.sounds import Sound
from streambss.lab.walls import EARLY_ORDER, EARLY_STEP_M, LATE_STEP_M, Walls, image_count

IMAGES_AT_ONCE = 5_000_000  # pyroomacoustics holds every image source once for each microphone
DIFFUSE_FILTER_S = 0.032
BLOCK = 1 << 18


def _responses(scene: Scene, place: np.ndarray, order: int) -> np.ndarray:
    """Image-source impulse responses with at most `order` reflections: (mics, taps)."""
    import pyroomacoustics as pra  # slow to import, and not needed to check a scene or to score one

    walls = Walls.for_rt60(scene.room_m, scene.rt60_s)
    order = min(order, walls.order)
    group = max(1, IMAGES_AT_ONCE // image_count(order))
    responses = []
    for first in range(0, len(scene.array), group):
        room = pra.ShoeBox(scene.room_m, fs=scene.rate, materials=pra.Material(walls.absorption), max_order=order)
        room.add_microphone_array(scene.microphones_m[first : first + group].T)
        room.add_source(place)
        room.compute_rir()
        responses += [response for (response,) in room.rir]
    taps = max(map(len, responses))
    return np.array([np.pad(response, (0, taps - len(response))) for response in responses], np.float32)


def _late_responses(scene: Scene, place: np.ndarray, order: int) -> np.ndarray:
    responses, early = _responses(scene, place, order), _responses(scene, place, EARLY_ORDER)
    responses[:, : early.shape[1]] -= early
    return responses


def _add_filtered(heard: np.ndarray, signal: np.ndarray, filters: np.ndarray, at: int) -> None:
    """Add `signal` through `filters` (mics, taps) to `heard` (mics, samples), from sample `at`, which may be < 0."""
    for offset in range(0, len(signal), BLOCK):
        start = at + offset
        filtered = oaconvolve(signal[None, offset : offset + BLOCK], filters, axes=1)
        filtered = filtered[:, max(0, -start) : heard.shape[1] - start]
        heard[:, max(0, start) : max(0, start) + filtered.shape[1]] += filtered


def _add_moving(
    heard: np.ndarray,
    signal: np.ndarray,
    scene: Scene,
    sound: Sound,
    step_m: float,
    responses_at: Callable[[np.ndarray], np.ndarray],
) -> None:
    import pyroomacoustics as pra

    times_s, places = scene.route(sound)
    walked_m = np.r_[0, np.linalg.norm(np.diff(places, axis=0), axis=1).cumsum()]
    steps = int(np.ceil(walked_m[-1] / step_m))
    stops_m = np.linspace(0, walked_m[-1], steps + 1)
    # For each sample, how many steps lie behind. Each stop's share of the signal is a triangle over that count.
    progress = np.interp(np.arange(len(signal)) / scene.rate, times_s, walked_m * steps / (walked_m[-1] or 1))
    lead = pra.constants.get("frac_delay_length") // 2  # pyroomacoustics delays every response by this much
    for step, stop_m in enumerate(stops_m):
        first, last = np.searchsorted(progress, step - 1, "right"), np.searchsorted(progress, step + 1)
        share = (signal[first:last] * (1 - np.abs(progress[first:last] - step))).astype(np.float32)
        if share.any():
            place = np.array([np.interp(stop_m, walked_m, axis) for axis in places.T])
            _add_filtered(heard, share, responses_at(place), int(first) - lead)


def hear_placed(signal: np.ndarray, sound: Sound, scene: Scene) -> np.ndarray:
    """(mics, samples), delayed by the time that the sound takes to arrive and no more."""
    heard = np.zeros((len(scene.array), scene.samples), np.float32)
    order = Walls.for_rt60(scene.room_m, scene.rt60_s).order
    if order <= EARLY_ORDER or not np.ptp(scene.route(sound)[1], axis=0).any():
        _add_moving(heard, signal, scene, sound, EARLY_STEP_M, lambda place: _responses(scene, place, order))
    else:
        _add_moving(heard, signal, scene, sound, EARLY_STEP_M, lambda place: _responses(scene, place, EARLY_ORDER))
        _add_moving(heard, signal, scene, sound, LATE_STEP_M, lambda place: _late_responses(scene, place, order))
    return heard


def hear_diffuse(signals: Iterable[np.ndarray], scene: Scene) -> np.ndarray:
    """Mix one unrelated signal per microphone into a field that comes from everywhere: (mics, samples)."""
    taps = 2 * round(DIFFUSE_FILTER_S * scene.rate / 2)
    values, vectors = np.linalg.eigh(diffuse_coherence(scene.array.positions, np.fft.rfftfreq(taps, 1 / scene.rate)))
    # Of all square roots of the coherence, the symmetric one is smooth over frequency and so makes short filters.
    root = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.transpose(0, 2, 1)
    filters = np.fft.fftshift(np.fft.irfft(root.T), axes=-1) * get_window("hann", taps)
    heard = np.zeros((len(scene.array), scene.samples), np.float32)
    for signal, column in zip(signals, filters.astype(np.float32), strict=True):
        _add_filtered(heard, signal, column, -taps // 2)
    return heard
