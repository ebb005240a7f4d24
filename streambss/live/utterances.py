"""The sink for --utterances."""

from pathlib import Path

from streambss.errors import StreambssError
from streambss.io.utterance_folder import UtteranceFolder, check_utterances
from streambss.io.utterances import Utterance, Utterances
from streambss.live.disk import DiskSink
from streambss.results import Result

__all__ = ["Utterance", "UtteranceFiles", "Utterances", "check_utterances"]


class UtteranceFiles(DiskSink):
    """Writes a file for each utterance. One that the disk refuses is lost, and counts as a dropout.

    `check_utterances(path, force=...)` makes the constructor's refusals, for those who want them earlier.
    """

    def __init__(self, path: str | Path, rate: int, *, force: bool = False, label: str = "utterances") -> None:
        self._folder, self._utterances = UtteranceFolder(Path(path), force=force), Utterances(rate)
        super().__init__(path, rate, label)
        self._begun = False
        self._run_began_s = 0.0  # by the wall clock; reckoned anew from each result, since the two clocks drift

    def note_outage(self, position: int) -> None:
        self._outbox.put(lambda: self._save(self._utterances.note_outage(position)), 0)

    def _store(self, result: Result, clock_s: float) -> None:
        self._run_began_s = clock_s - (result.start + len(result.rest)) / self._rate
        if not self._begun and len(result.rest):
            try:
                self._folder.begin()
            except StreambssError as error:
                self._note_refusal(error)
            else:
                self._begun = True
                self._note_recovery()
        self._save(self._utterances.push(result))

    def _close(self) -> None:
        self._save(self._utterances.flush())

    def _save(self, utterances: list[Utterance]) -> None:
        for utterance in utterances:
            try:
                self._folder.add(utterance, self._run_began_s + utterance.start_s)
            except StreambssError as error:
                self._note_refusal(error)
                self._refused.samples += len(utterance.audio)
            else:
                self._note_recovery()
