"""The voice model as the roster uses it, and the people who are known by name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streambss.people.enrolments import read_enrolments
from streambss.people.naming import named
from streambss.people.prints import Print
from streambss.people.roster import Person
from streambss.voices.model import RATE, VoiceModel

# The most log odds that a print may give, plus so many for each second in it. Another's crosstalk must not be proof.
SUREST, SURER_PER_S = 2.0, 3.0
OVERLAPPED = 0.4  # what a second of speech is worth to a print while another speaks: removing them colours the voice
OVERLAP_DOUBT = 0.5  # the share of its log odds that a print from such speech alone then loses


class Voices:
    def __init__(self, model: Path | None, people: Path | None) -> None:
        """None gives the built-in model, and no names."""
        self._model = VoiceModel(model)
        self._enrolled: dict[str, Print] = {}
        for name, speech in (read_enrolments(people) if people else {}).items():
            self._enrolled[name] = Print(self._model.voice_print(speech), len(speech) / RATE)

    def print_of(self, sound: np.ndarray, rate: int, overlap: float = 0.0) -> Print:
        """Of one piece of speech. For its share `overlap`, someone else spoke too."""
        overlapped_s = OVERLAPPED * overlap * len(sound) / rate
        seconds = overlapped_s + (1 - overlap) * len(sound) / rate
        return Print(seconds * self._model.embed(_at_model_rate(sound, rate)), seconds, overlapped_s)

    def log_odds(self, heard: Print, known: Print) -> float:
        """For one person against two, both heard in this room.

        Overlapped speech may well sound unlike its speaker and like other such speech, so it proves less.
        """
        odds = self._model.log_odds(heard.similarity(known), heard.seconds, known.seconds, same_room=True)
        most = SUREST + SURER_PER_S * min(heard.seconds, known.seconds)
        overlap = max(each.overlapped_s / (each.seconds or 1) for each in (heard, known))
        return float(np.clip(odds, -most, most)) * (1 - OVERLAP_DOUBT * overlap)

    def names(self, people: Sequence[Person]) -> dict[int, str]:
        """By founder. No name is used twice."""
        heard, names = [person for person in people if person.voice.seconds], list(self._enrolled)
        if not (heard and names):
            return {}
        odds = [[self._odds_of_name(person.voice, self._enrolled[name]) for name in names] for person in heard]
        return {heard[row].founder: names[column] for row, column in named(np.array(odds)).items()}

    def _odds_of_name(self, heard: Print, enrolled: Print) -> float:
        return float(self._model.log_odds(heard.similarity(enrolled), heard.seconds, enrolled.seconds, same_room=False))


def _at_model_rate(sound: np.ndarray, rate: int) -> np.ndarray:
    import soxr

    return sound if rate == RATE else soxr.resample(sound, rate, RATE)
