"""Weighted prediction error, for a stream and for a stretch of sound. `kernels.prediction` has the equations."""

import numpy as np

from streambss.kernels import gathering, prediction
from streambss.kernels.cholesky import TILE, tiled
from streambss.kernels.layout import BLOCKS_PER_GROUP, WIDTH, aligned
from streambss.speech.band import Band

FRAME_S = 0.032  # from one tap of the filter to the next
DELAY = 2  # frames: what arrives sooner helps a listener, and predicting it would distort the speech
ORDER, STREAM_ORDER = 48, 24  # a filter's inputs, over all microphones. A stream learns fewer sooner
MOST_TAPS = 12
FLOOR = 1e-3  # of a bin's mean power: quieter frames weigh no more than this one
LOADING = 1e-3
SPARE = TILE - 1  # frames after the last, into which a tile may reach
PASSES = 2  # over a stretch: the second is weighted by the power that the first leaves

RIDGE, STREAM_RIDGE = 3.0, 60.0  # in frames: they hold a filter near zero while it has heard little
MEMORY_S = 10.0
TURNS = 8  # a stream's blocks take turns to update their filters, each once in this many frames
LEVEL_S = 4.0  # over which a stream's mean power is taken


def _reach(mics: int, order: int) -> int:
    """How many earlier frames a prediction reads."""
    return DELAY - 1 + -(-order // mics)


def dereverberate(band: Band, frames: np.ndarray) -> np.ndarray:
    """Whiten and dereverberate `frames` (blocks, frames, M in tiles, 2, L) in place. Returns their mean powers."""
    mics, count, order = band.mics, frames.shape[1], min(ORDER, MOST_TAPS * band.mics)
    span = _reach(mics, order), _reach(mics, order) + count
    white, weights = aligned(1, span[1] + SPARE, mics, 2, WIDTH), aligned(span[1], WIDTH)
    system, work = (aligned(order, order + tiled(mics), 2, WIDTH) for _ in range(2))
    taps, powers = aligned(1, order, tiled(mics), 2, WIDTH), aligned(band.blocks, count, WIDTH)
    for b in range(band.blocks):
        block = slice(b, b + 1)
        gathering.whiten(band.whitener[block], frames[block], span[0], white)
        prediction.subtract_prediction(white, span, DELAY, taps[:, :0], frames[block], powers[block])  # no taps yet
        for _ in range(PASSES):
            weights[span[0] :] = 1 / (powers[b] + FLOOR * powers[b].mean(0) + 1e-20)
            prediction.correlate(white[0], weights, span, DELAY, 0.0, system)
            prediction.solve(system, LOADING, RIDGE, work, taps[0])
            prediction.subtract_prediction(white, span, DELAY, taps, frames[block], powers[block])
    return powers


class StreamDereverberator:
    """Filters each frame by what the earlier ones have taught.

    Where frames come `stride` times as often as the taps lie, each phase has a past of its own, and the first teaches.
    """

    def __init__(self, band: Band, stride: int) -> None:
        self._band, self._stride, self._frames = band, stride, 0
        blocks, mics, order = band.blocks, band.mics, min(STREAM_ORDER, MOST_TAPS * band.mics)
        self._kept = _reach(mics, order) + TURNS
        self._pasts = aligned(stride, blocks, 2 * self._kept + SPARE, mics, 2, WIDTH)
        self._weights, self.mean_power = aligned(blocks, 2 * self._kept, WIDTH), aligned(blocks, WIDTH)
        self._systems = aligned(blocks, order, order + tiled(mics), 2, WIDTH)
        self._work, self._taps = aligned(*self._systems.shape[1:]), aligned(blocks, order, tiled(mics), 2, WIDTH)
        self._turns = [[b for b in range(blocks) if b // BLOCKS_PER_GROUP % TURNS == turn] for turn in range(TURNS)]
        self.power = aligned(blocks, 1, WIDTH)  # of the latest dry frame

    def push(self, frame: np.ndarray, thinning: int) -> None:
        """Whiten and dereverberate `frame` (blocks, 1, M in tiles, 2, L) in place."""
        count, phase = divmod(self._frames, self._stride)
        self._frames += 1
        past, place = self._pasts[phase], self._kept + count % self._kept
        gathering.whiten(self._band.whitener, frame, place, past)
        past[:, place - self._kept] = past[:, place]  # held twice, so that the latest frames always lie in a row
        prediction.subtract_prediction(past, (place, place + 1), DELAY, self._taps, frame, self.power)
        if not phase:
            self._learn(count, place, thinning)

    def _learn(self, count: int, place: int, thinning: int) -> None:
        power = self.power[:, 0]
        self.mean_power += max(1 / (count + 1), FRAME_S / LEVEL_S) * (power - self.mean_power)
        self._weights[:, place] = self._weights[:, place - self._kept] = 1 / (power + FLOOR * self.mean_power + 1e-20)
        span, keep = (place + 1 - TURNS, place + 1), 1 - TURNS * FRAME_S / MEMORY_S
        for b in self._turns[count % TURNS]:
            prediction.correlate(self._pasts[0, b], self._weights[b], span, DELAY, keep, self._systems[b])
            if not count // TURNS % thinning:
                prediction.solve(self._systems[b], LOADING, STREAM_RIDGE, self._work, self._taps[b])
