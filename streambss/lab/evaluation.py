"""Score files against files."""

import re
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from streambss.errors import StreambssError
from streambss.lab.activity import Spans, span_mask, speech_spans
from streambss.lab.clips import read_clip
from streambss.lab.scoring import Ratios, Score, score
from streambss.lab.simulation import MIXTURE, read_truth

LENGTH_SLACK_S = 0.25  # other programs often pad or drop a last frame
_RATIOS = [field.name for field in fields(Ratios)]
FIGURES = (*_RATIOS, *(name.replace("_db", "i_db") for name in _RATIOS))


def evaluate_folders(simulated: Path, separated: Path, *, active_only: bool = False) -> dict[str, Any]:
    truth = read_truth(simulated)
    if not truth:
        raise StreambssError(f"The scene in {simulated} has no talkers, so there is nothing to score.")
    named = (re.fullmatch(r"(?:talker|source)-([0-9]+)\.wav", path.name) for path in separated.glob("*.wav"))
    estimates = [separated / match[0] for match in sorted(filter(None, named), key=lambda match: int(match[1]))]
    if not estimates and not any(separated.glob("rest.wav")):  # with rest.wav alone, nobody was found
        raise StreambssError(
            f"{separated} holds no talker-N.wav or source-N.wav. After the simulation's folder, "
            "name the one that `streambss separate` wrote."
        )
    spans = list(truth.values())
    return evaluate_files(list(truth), estimates, simulated / MIXTURE, active_only=active_only, speech_s=spans)


def evaluate_files(
    references: Sequence[Path],
    estimates: Sequence[Path],
    mixture: Path | None = None,
    *,
    active_only: bool = False,
    speech_s: Sequence[Spans] | None = None,
) -> dict[str, Any]:
    """The report that `evaluate --json` prints. Without `speech_s`, each reference's level tells when it is active."""
    first, rate = read_clip(references[0], mono=True)

    def read_alike(path: Path, mono: bool = True) -> np.ndarray:
        clip, clip_rate = read_clip(path, mono=mono)
        if clip_rate != rate:
            raise StreambssError(f"{path} is at {clip_rate} Hz and {references[0]} at {rate} Hz. Resample one.")
        if abs(len(clip) - len(first)) > LENGTH_SLACK_S * rate:
            raise StreambssError(
                f"{path} lasts {len(clip) / rate:.2f} s and {references[0]} {len(first) / rate:.2f} s. "
                "Give files that cover the same stretch of the same recording."
            )
        return np.pad(clip[: len(first)], (0, max(0, len(first) - len(clip))))

    clean = np.array([first, *map(read_alike, references[1:])])
    outputs = np.array([read_alike(path) for path in estimates])
    active = None
    if active_only:
        speech_s = speech_s or [speech_spans(reference, rate) for reference in clean]
        active = np.array([span_mask(spans, len(first), rate) for spans in speech_s])
    scores = score(clean, outputs, None if mixture is None else read_alike(mixture, mono=False), active)

    figures = [_figures(entry) for entry in scores]
    columns = {name: [row[name] for row in figures if name in row] for name in FIGURES}
    talkers = [
        {"reference": str(reference), "estimate": None if entry.estimate is None else str(estimates[entry.estimate])}
        | _rounded(row)
        for reference, entry, row in zip(references, scores, figures, strict=True)
    ]
    used = {entry.estimate for entry in scores}
    return {
        "active_only": active_only,
        "talkers": talkers,
        "mean": _rounded({name: float(np.mean(column)) for name, column in columns.items() if column}),
        "unused": [str(path) for index, path in enumerate(estimates) if index not in used],
    }


def _figures(entry: Score) -> dict[str, float]:
    values = [value for part in (entry.ratios, entry.gain) if part for value in asdict(part).values()]
    return dict(zip(FIGURES, values, strict=False))


def _rounded(figures: dict[str, float]) -> dict[str, float | None]:
    return {name: round(figures[name], 2) if name in figures else None for name in FIGURES}
