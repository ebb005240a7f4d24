"""Find the speech in a sound, by Silero's detector, and cut it into windows that Whisper takes whole.

Whisper invents words for noise and silence, so it is given neither.
"""

import numpy as np

RATE = 16000
WINDOW_S = 30
PEAK = 0.5
SPEECH_FROM = 0.35  # Silero's probability. Its default of 0.5 misses short words.
LONGEST_PAUSE_MS = 2000  # a longer one ends the window
MARGIN_MS = 400


def normalised(sound: np.ndarray) -> np.ndarray:
    """Neither the detector nor Whisper is indifferent to the level."""
    return (sound * (PEAK / max(float(np.abs(sound).max()), 1e-6))).astype(np.float32)


def speech_windows(sound: np.ndarray) -> list[tuple[int, int]]:
    """The first sample of each window and the one after its last, for a sound at `RATE`."""
    from faster_whisper.vad import VadOptions, get_speech_timestamps

    options = VadOptions(threshold=SPEECH_FROM, min_silence_duration_ms=LONGEST_PAUSE_MS, speech_pad_ms=MARGIN_MS)
    windows = []
    for span in get_speech_timestamps(normalised(sound), options):
        start, end = span["start"], span["end"]
        while end - start > WINDOW_S * RATE:
            # In the window's second half, and leaving a few seconds for the next.
            first, last = start + WINDOW_S * RATE // 2, min(start + WINDOW_S * RATE, end - 3 * RATE)
            cut = first + _quietest(sound[first:last])
            windows.append((start, cut))
            start = cut
        windows.append((start, end))
    return windows


def _quietest(sound: np.ndarray) -> int:
    """The middle of the quietest quarter of a second."""
    width = RATE // 4
    energy = np.cumsum(np.square(sound, dtype=np.float64))
    return int(np.argmin(energy[width:] - energy[:-width])) + width // 2
