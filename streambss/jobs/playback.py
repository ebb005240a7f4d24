"""A job's --reference: the file with what the loudspeaker played during the recording."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from streambss.errors import StreambssError
from streambss.io.folder import is_result
from streambss.io.playback import PlaybackReader, check_playback
from streambss.io.recording import Recording
from streambss.io.utterance_folder import is_utterance_file
from streambss.jobs.job import Job
from streambss.jobs.resume import is_stream

UNHEARD = (
    "No echo of --reference was found. Check that it is what was played, and that it starts with the recording: each "
    "sound must come 0 to 0.5 s before its echo."
)


def checked_playback(path: Path | None, no_reference: bool) -> Path | None:
    """As an absolute path, which holds in any process."""
    if path is None:
        return None
    if no_reference:
        raise StreambssError("--no-reference turns the echo canceller off, so it cannot go with --reference.")
    if path == Path("-") or (is_stream(path) and not path.is_dir()):
        raise StreambssError(f"--reference takes a file, and {path} is a pipe or device. Save its sound first.")
    check_playback(path)
    return path.absolute()


def check_jobs(path: Path | None, jobs: Sequence[Job]) -> None:
    """Refuse to use one playback for several recordings, or to replace it with results."""
    if path is None:
        return
    if len(jobs) > 1:
        raise StreambssError(
            f"--reference is one recording's playback, but there are {len(jobs)}. Give them one at a time, or put the "
            "playback in their last channels and list those under `reference` in an array file."
        )
    real = Path(os.path.realpath(path))
    for folder, is_ours in (jobs[0].destination, is_result), (jobs[0].utterances, is_utterance_file):
        if folder and real.is_relative_to(os.path.realpath(folder)) and is_ours(real.name):
            raise StreambssError(f"The results would replace the reference, {path}. Choose another folder.")


def with_playback(
    blocks: Iterable[np.ndarray], path: Path | None, recording: Recording
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """The arguments of `Separator.process` for each of a recording's blocks. Silence follows the playback's end."""
    if path is None:
        yield from ((block, None) for block in blocks)
        return
    with Recording(path) as played:
        reader = PlaybackReader(played, recording.rate)
        for block in blocks:
            yield block, reader.take(len(block))
        recording.warnings += reader.warnings
