"""Find and read the audio files that scenes and scores are made from."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from streambss.errors import StreambssError

VOICE_FOLDER = Path(__file__).parent / "voices"
VOICES = ("slt", "rms", "awb", "kal")  # all synthetic
NOISES = ("fan", "pink", "white")
AUDIO_SUFFIXES = {".aif", ".aiff", ".au", ".caf", ".flac", ".mp3", ".oga", ".ogg", ".opus", ".sph", ".w64", ".wav"}
BLOCK = 1 << 16


def clip_paths(audio: str | Path, names: Sequence[str] = VOICES) -> list[Path]:
    """The files of a built-in voice or of a folder and its subfolders, or one file. `names` are the built-in ones."""
    path = VOICE_FOLDER / audio if audio in VOICES else Path(audio)
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return [path]
    if not os.path.isdir(path):  # noqa: PTH112
        raise StreambssError(f"there is no audio at {audio}. Give a file, a folder, or one of {', '.join(names)}.")
    paths = sorted(_audio_files(path))
    if not paths:
        raise StreambssError(f"the folder {path} holds no audio files. Put WAV or FLAC files in it.")
    return paths


def read_clip(path: Path, longest_s: float | None = None, *, mono: bool = False) -> tuple[np.ndarray, int]:
    """A file's first channel, (samples,) float32, and its rate. With `mono`, more channels are a mistake."""
    try:
        with path.open("rb") as stream, soundfile.SoundFile(stream) as file:
            if mono and file.channels > 1:
                raise StreambssError(
                    f"{path} has {file.channels} channels. Give each signal in a mono file of its own."
                )
            rate, blocks = file.samplerate, list[np.ndarray]()
            while longest_s is None or len(blocks) * BLOCK < longest_s * rate:
                block = file.read(BLOCK, dtype="float32", always_2d=True)
                if not len(block):
                    break
                blocks.append(block[:, 0].copy())
    except OSError as error:
        raise StreambssError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except (soundfile.SoundFileError, TypeError):  # TypeError: a headerless .raw file
        raise StreambssError(f"{path} is not audio, or is damaged. Use a WAV or FLAC file.") from None
    if not blocks:
        raise StreambssError(f"{path} holds no samples. Choose another file.")
    clip = np.concatenate(blocks)
    if not np.isfinite(clip).all():
        raise StreambssError(f"{path} holds NaN or infinite samples. Repair it or choose another file.")
    return clip, rate


def speaker_folders(folder: Path) -> list[Path]:
    """The subfolders that hold audio."""
    if not os.path.isdir(folder):  # noqa: PTH112
        raise StreambssError(f"{folder} is not a folder. Give one with a subfolder of audio files for each speaker.")
    return sorted(path for path in folder.glob("[!.]*") if path.is_dir() and any(_audio_files(path)))


def _audio_files(folder: Path) -> Iterator[Path]:
    return (path for path in folder.rglob("[!.]*") if path.suffix.lower() in AUDIO_SUFFIXES)
