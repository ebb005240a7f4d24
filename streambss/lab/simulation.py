"""The folder that `simulate` writes and `evaluate` reads."""

import json
import re
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile

from streambss.errors import StreambssError
from streambss.io.folder import check_folder, writing
from streambss.io.seglst import seglst_text
from streambss.lab.activity import Spans
from streambss.lab.reference import reference_transcript
from streambss.lab.rendering import Rendering
from streambss.lab.scene import MAX_SOUNDS

MIXTURE, ARRAY, TRUTH = "mixture.wav", "array.toml", "truth.json"
REFERENCE_TRANSCRIPT = "reference-transcript.json"
REFERENCES = tuple(f"reference-{number}.wav" for number in range(1, MAX_SOUNDS + 1))
FILES = (MIXTURE, ARRAY, TRUTH, REFERENCE_TRANSCRIPT, *REFERENCES)
TRACK_STEP_S = 0.1


def check_destination(folder: Path, *, force: bool, inputs: Collection[Path] = ()) -> None:
    check_folder(folder, force=force, inputs=inputs, extras=FILES)


def write_simulation(rendering: Rendering, folder: Path) -> None:
    """Replaces an earlier simulation, so call `check_destination` first. The truth comes last, to mark it whole."""
    rows = "".join(f"    {position},\n" for position in (rendering.array.positions.round(9) + 0.0).tolist())
    array = f"name = {json.dumps(rendering.array.name, ensure_ascii=False)}\nmics = [\n{rows}]\n"
    if (face := rendering.array.face) is not None:
        array += f"face = {(face.round(9) + 0.0).tolist()}\n"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
        # scipy, because libsndfile stamps float files with the time and hides why a write failed.
        for name, audio in zip((MIXTURE, *REFERENCES), (rendering.mixture, *rendering.images), strict=False):
            wavfile.write(folder / name, rendering.rate, audio)
        (folder / ARRAY).write_text(array, encoding="utf-8")
        if transcript := reference_transcript(rendering.turns, Path(MIXTURE).stem):
            (folder / REFERENCE_TRANSCRIPT).write_text(seglst_text(transcript), encoding="utf-8")
        (folder / TRUTH).write_text(_compact_json(_truth(rendering)), encoding="utf-8")


def read_truth(folder: Path) -> dict[Path, Spans]:
    """Each talker's reference file, and when they speak."""
    try:
        talkers = json.loads((folder / TRUTH).read_bytes())["talkers"]
        truth: dict[Path, Spans] = {
            folder / talker["reference"]: [(float(start), float(end)) for start, end in talker["speech_s"]]
            for talker in talkers
        }
        if not all(0 <= start <= end < np.inf for spans in truth.values() for start, end in spans):
            raise ValueError
    except OSError:
        raise StreambssError(
            f"There is no {TRUTH} in {folder}. Name the folder from `streambss simulate` first, and the one from "
            "`streambss separate` second; or give files with --reference and --estimate."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise StreambssError(f"{folder / TRUTH} is damaged. Run `streambss simulate` again.") from None
    return truth


def _truth(rendering: Rendering) -> dict[str, Any]:
    scene = rendering.scene
    times_s = np.arange(0, scene.duration_s + TRACK_STEP_S / 2, TRACK_STEP_S).round(3)
    azimuths, elevations = rendering.directions(times_s)
    talkers = [
        {
            "talker": index + 1,
            "reference": REFERENCES[index],
            "speech_s": np.round(spans, 3).tolist(),
            "azimuth": (azimuths[index].round(2) % 360).tolist(),
            "elevation": elevations[index].round(2).tolist(),
        }
        for index, spans in enumerate(rendering.speech_s)
    ]
    settings = asdict(scene) | {"array": scene.array.name, "array_position_m": scene.centre_m.round(6).tolist()}
    if np.isinf(scene.sensor_noise_db):
        settings["sensor_noise_db"] = None  # JSON has no infinity
    microphones = {
        "gains_db": (scene.microphones.gains_db.round(3) + 0.0).tolist(),
        "polarities": scene.microphones.polarities.tolist(),
        "offsets_m": (scene.microphones.offsets_m.round(6) + 0.0).tolist(),
    }
    return {"scene": settings, "microphones": microphones, "talkers": talkers, "time": times_s.tolist()}


def _compact_json(value: Any) -> str:
    """Indented, but with each list of numbers on one line."""
    text = json.dumps(value, indent=2, default=str)
    return re.sub(r"\[\n[-+.,\de\s]+\]", lambda match: "".join(match[0].split()).replace(",", ", "), text) + "\n"
