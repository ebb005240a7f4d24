"""cpWER, the concatenated minimum-permutation word error rate (Watanabe et al., CHiME-6, 2020).

Each speaker's words are joined in the order of time, and speakers are paired so that the errors are fewest.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from streambss.io.seglst import Entry, in_order

# Thai, Lao, Burmese, kana and Chinese characters, which are written without spaces.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u3040-\u30ff\u3400-\u9fff]")
_TAG = re.compile(r"\[[^\[\]]*\]|<[^<>]*>")


class Errors(NamedTuple):
    substitutions: int
    deletions: int
    insertions: int


class Pair(NamedTuple):
    """A speaker of the reference and one of the estimate. Either is None where the other has no partner."""

    reference: str | None
    estimate: str | None
    words: int  # in the reference
    errors: Errors


def normalised_words(text: str) -> list[str]:
    """Without case, punctuation and tags such as [laughs]. In scripts without spaces, each character is a word."""
    text = _TAG.sub(" ", unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'"))
    kept = "".join(each if each == "'" or unicodedata.category(each)[0] in "LMN" else " " for each in text)
    return [word for part in _UNSPACED.sub(r" \g<0> ", kept).split() if (word := part.strip("'"))]


def word_errors(said: list[str], heard: list[str]) -> Errors:
    """Levenshtein's distance, split as the alignment with the fewest insertions splits it."""
    codes = {word: code for code, word in enumerate(said)}
    columns = np.array([codes.get(word, -1) for word in heard])
    error = len(heard) + 1  # a cost is errors * error + insertions
    inserting = np.arange(len(heard) + 1, dtype=np.int64) * (error + 1)
    row = inserting
    for word in said:
        costs = row + error
        costs[1:] = np.minimum(costs[1:], row[:-1] + error * (columns != codes[word]))
        row = np.minimum.accumulate(costs - inserting) + inserting
    total, insertions = divmod(int(row[-1]), error)
    deletions = insertions + len(said) - len(heard)
    return Errors(total - deletions - insertions, deletions, insertions)


def pair_speakers(reference: Iterable[Entry], estimate: Iterable[Entry]) -> list[Pair]:
    """The best pairing within one session."""
    said, heard = _by_speaker(reference), _by_speaker(estimate)
    size = max(len(said), len(heard))
    for speakers in said, heard:
        speakers += [(None, [])] * (size - len(speakers))
    pairs = [[Pair(who, guess, len(one), word_errors(one, other)) for guess, other in heard] for who, one in said]
    totals = np.array([[sum(pair.errors) for pair in row] for row in pairs]).reshape(size, size)
    return [pairs[row][column] for row, column in zip(*linear_sum_assignment(totals), strict=True)]


def _by_speaker(entries: Iterable[Entry]) -> list[tuple[str | None, list[str]]]:
    words: dict[str, list[str]] = defaultdict(list)
    for entry in in_order(entries):
        words[entry.speaker] += normalised_words(entry.words)
    return [(speaker, words[speaker]) for speaker in sorted(words)]
