"""When a clean signal holds speech."""

from collections.abc import Sequence

import numpy as np

Spans = Sequence[tuple[float, float]]  # starts and ends, in seconds

FRAME_S = 0.01
FLOOR_DB = -30  # against the level of the loud parts
LONGEST_GAP_S = 0.25  # a shorter silence is part of the speech round it


def speech_spans(signal: np.ndarray, rate: int) -> Spans:
    frame = round(FRAME_S * rate)
    power = np.add.reduceat(np.square(signal, dtype=float), np.arange(0, len(signal), frame))
    if not power.any():
        return ()
    loud_level = np.average(power, weights=power)  # does not depend on how much silence there is
    loud = np.flatnonzero(power > loud_level * 10 ** (FLOOR_DB / 10))
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > LONGEST_GAP_S / FRAME_S) + 1)
    return tuple((int(run[0]) * frame / rate, min(int(run[-1] + 1) * frame, len(signal)) / rate) for run in runs)


def span_mask(spans: Spans, samples: int, rate: int) -> np.ndarray:
    mask = np.zeros(samples, bool)
    for start_s, end_s in spans:
        mask[round(start_s * rate) : round(end_s * rate)] = True
    return mask
