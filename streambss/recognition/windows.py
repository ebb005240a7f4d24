"""Find the speech in a sound, by Silero's detector, and cut it into windows that Whisper takes whole.

Whisper invents words for noise and silence, so it is given neither.
"""

import numpy as np

RATE = 16000
WINDOW_S = 30
PEAK = 0.5
SPEECH_FROM = 0.35  # Silero's probability. Its default of 0.5 misses short words.
SHORTEST_PAUSE_MS = 200
EDGE_MS = 50  # added to each end of what the detector finds
LONGEST_PAUSE_S = 2.0  # a longer one ends the window
MARGIN_S = 0.35  # of sound that Whisper hears before and after the speech

Span = tuple[int, int]  # the first sample, and the one after the last


def normalised(sound: np.ndarray) -> np.ndarray:
    """Neither the detector nor Whisper is indifferent to the level."""
    return (sound * (PEAK / max(float(np.abs(sound).max()), 1e-6))).astype(np.float32)


def speech_spans(sound: np.ndarray) -> list[Span]:
    """Where a sound at `RATE` holds speech."""
    from faster_whisper.vad import VadOptions, get_speech_timestamps

    options = VadOptions(threshold=SPEECH_FROM, min_silence_duration_ms=SHORTEST_PAUSE_MS, speech_pad_ms=EDGE_MS)
    return [(span["start"], span["end"]) for span in get_speech_timestamps(normalised(sound), options)]


def speech_windows(sound: np.ndarray, spans: list[Span]) -> list[Span]:
    """Spans are joined across short pauses, and split at a quiet point where that makes them too long."""
    joined: list[Span] = []
    for start, end in spans:
        goes_on = joined and start - joined[-1][1] <= LONGEST_PAUSE_S * RATE
        joined.append((joined.pop()[0] if goes_on else start, end))
    windows, margin = [], round(MARGIN_S * RATE)
    for start, end in joined:
        start, end = max(start - margin, 0), min(end + margin, len(sound))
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
