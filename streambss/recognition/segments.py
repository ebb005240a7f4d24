"""Timed text, and how words are grouped into pieces that can be read as one subtitle."""

from dataclasses import dataclass
from itertools import pairwise

LONGEST_S = 7.0
LONGEST_CHARACTERS = 72  # two lines of 42, less the speaker's name
SENTENCE_ENDS = tuple(".?!\u3002\uff1f\uff01")
CLAUSE_ENDS = tuple(",;:\u3001\uff0c")


@dataclass(frozen=True)
class Segment:
    """Words, and the seconds of the sound between which they were said."""

    start_s: float
    end_s: float
    text: str


def without_pauses(word: Segment, speech_s: list[tuple[float, float]]) -> Segment:
    """Whisper's alignment shares each pause out among the words beside it. Keep the word's longest part in speech."""
    parts = [(max(start_s, word.start_s), min(end_s, word.end_s)) for start_s, end_s in speech_s]
    start_s, end_s = max(parts, key=lambda part: part[1] - part[0])
    return Segment(start_s, end_s, word.text) if start_s < end_s else word


def phrases(words: list[Segment]) -> list[Segment]:
    """Join words, which carry their own leading spaces. What is too long is halved at the most natural break."""
    text = " ".join("".join(word.text for word in words).split())
    if not text:
        return []
    if len(words) == 1 or (len(text) <= LONGEST_CHARACTERS and words[-1].end_s - words[0].start_s <= LONGEST_S):
        return [Segment(words[0].start_s, words[-1].end_s, text)]
    merits = [
        _merit(before, after) - 3 * abs(at / len(words) - 0.5) for at, (before, after) in enumerate(pairwise(words), 1)
    ]
    cut = 1 + merits.index(max(merits))
    return phrases(words[:cut]) + phrases(words[cut:])


def _merit(before: Segment, after: Segment) -> float:
    """A full stop outweighs nearly any imbalance of the halves, a comma half as much, and a pause by its length."""
    punctuation = 1.3 if before.text.endswith(SENTENCE_ENDS) else 0.7 if before.text.endswith(CLAUSE_ENDS) else 0.0
    return punctuation + after.start_s - before.end_s
