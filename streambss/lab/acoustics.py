"""How the array hears a dry signal: from a place, along a path, or from everywhere."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import get_window, oaconvolve

from streambss.geometry.steering import diffuse_coherence
from streambss.lab.mouth import mouth_responses
from streambss.lab.postures import Postures
from streambss.lab.scene import Scene
from streambss.lab.sounds import Sound
from streambss.lab.walls import EARLY_ORDER, EARLY_STEP_M, LATE_STEP_M, Walls, image_count

IMAGES_AT_ONCE = 5_000_000  # pyroomacoustics holds every image source once for each microphone
DIFFUSE_FILTER_S = 0.032
BLOCK = 1 << 18

Responses = Callable[[np.ndarray, int], np.ndarray]  # from a place and the most reflections to (mics, taps)


class Route(NamedTuple):
    times_s: np.ndarray  # (points,)
    places_m: np.ndarray  # (points, 3)
    rate: int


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


def _late_responses(responses_at: Responses, order: int, place: np.ndarray) -> np.ndarray:
    responses, early = responses_at(place, order), responses_at(place, EARLY_ORDER)
    responses[:, : early.shape[1]] -= early
    return responses


def _lead() -> int:
    """By how many samples pyroomacoustics delays every response."""
    import pyroomacoustics as pra

    return int(pra.constants.get("frac_delay_length")) // 2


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
    at: int,
    route: Route,
    step_m: float,
    responses_at: Callable[[np.ndarray], np.ndarray],
) -> None:
    """`signal` begins at sample `at` of the scene."""
    walked_m = np.r_[0, np.linalg.norm(np.diff(route.places_m, axis=0), axis=1).cumsum()]
    steps = int(np.ceil(walked_m[-1] / step_m))
    stops_m = np.linspace(0, walked_m[-1], steps + 1)
    # For each sample, how many steps lie behind. Each stop's share of the signal is a triangle over that count.
    times_s = (at + np.arange(len(signal))) / route.rate
    progress = np.interp(times_s, route.times_s, walked_m * steps / (walked_m[-1] or 1))
    for step, stop_m in enumerate(stops_m):
        first, last = np.searchsorted(progress, step - 1, "right"), np.searchsorted(progress, step + 1)
        share = (signal[first:last] * (1 - np.abs(progress[first:last] - step))).astype(np.float32)
        if share.any():
            place = np.array([np.interp(stop_m, walked_m, axis) for axis in route.places_m.T])
            _add_filtered(heard, share, responses_at(place), at + int(first) - _lead())


def _add_placed(
    heard: np.ndarray, signal: np.ndarray, at: int, route: Route, order: int, responses_at: Responses
) -> None:
    if order <= EARLY_ORDER or not np.ptp(route.places_m, axis=0).any():
        _add_moving(heard, signal, at, route, EARLY_STEP_M, lambda place: responses_at(place, order))
    else:
        _add_moving(heard, signal, at, route, EARLY_STEP_M, lambda place: responses_at(place, EARLY_ORDER))
        _add_moving(heard, signal, at, route, LATE_STEP_M, partial(_late_responses, responses_at, order))


def hear_placed(signal: np.ndarray, sound: Sound, scene: Scene, postures: Postures | None = None) -> np.ndarray:
    """(mics, samples), delayed by the time that the sound takes to arrive and no more."""
    heard = np.zeros((len(scene.array), scene.samples), np.float32)
    order = Walls.for_rt60(scene.room_m, scene.rt60_s).order
    route = Route(*scene.route(sound), scene.rate)
    if postures is None:
        _add_placed(heard, signal, 0, route, order, partial(_responses, scene))
        return heard
    for index, (start, stop) in enumerate(pairwise([*postures.starts.tolist(), len(signal)])):
        facing_deg = None if postures.facings_deg is None else postures.facings_deg[index]
        responses_at = partial(mouth_responses, scene, facing_deg=facing_deg, lead=_lead())
        shifted = route._replace(places_m=route.places_m + postures.shifts_m[index])
        _add_placed(heard, signal[start:stop], start, shifted, order, responses_at)
    return heard


def hear_through(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(samples,), as one microphone's filter passes it on."""
    heard = np.zeros((1, len(signal)), np.float32)
    _add_filtered(heard, signal, taps[None], 0)
    return heard[0]


def hear_diffuse(signals: Iterable[np.ndarray], scene: Scene) -> np.ndarray:
    """Mix one unrelated signal per microphone into a field that comes from everywhere: (mics, samples)."""
    taps = 2 * round(DIFFUSE_FILTER_S * scene.rate / 2)
    positions = scene.array.positions + scene.microphones.offsets_m
    values, vectors = np.linalg.eigh(diffuse_coherence(positions, np.fft.rfftfreq(taps, 1 / scene.rate)))
    # Of all square roots of the coherence, the symmetric one is smooth over frequency and so makes short filters.
    root = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.transpose(0, 2, 1)
    filters = np.fft.fftshift(np.fft.irfft(root.T), axes=-1) * get_window("hann", taps)
    heard = np.zeros((len(scene.array), scene.samples), np.float32)
    for signal, column in zip(signals, filters.astype(np.float32), strict=True):
        _add_filtered(heard, signal, column, -taps // 2)
    return heard
