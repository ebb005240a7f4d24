"""Denoises a file, a segment at a time."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streambss.denoising.denoiser import Denoised, denoise_piece
from streambss.denoising.outputs import Outputs, encoding
from streambss.denoising.segments import OVERLAP, segment_length, segments
from streambss.denoising.settings import Settings
from streambss.errors import StreambssError
from streambss.io.folder import find_earlier, require_force, writing
from streambss.io.recording import Recording

_COMPONENT_FILE = re.compile(r"component-[0-9]+\.wav|model-[0-9]+\.(npz|png)")


def denoise_file(
    source: Path,
    out: Path,
    settings: Settings,
    components: Path | None = None,
    force: bool = False,
    progress: Callable[[int, int | None], object] = lambda *_: None,
) -> tuple[int, list[str]]:
    """Returns the number of specks removed, and warnings. `progress` is told the samples done, and their total."""
    with Recording(source) as recording, writing(out):
        earlier = _check(source, out, components, force)
        specks, warnings = 0, list[str]()
        with Outputs(recording, earlier) as outputs:
            track = outputs.track(out)
            names = [components / f"component-{k + 1:02}.wav" for k in range(settings.bases)] if components else []
            parts = [outputs.track(name) for name in names]
            length = segment_length(recording.rate, recording.channels, settings)
            for number, (start, audio, last) in enumerate(segments(recording.blocks(OVERLAP), length), 1):

                def advance(share: float, start: int = start, samples: int = len(audio) - OVERLAP * (not last)) -> None:
                    progress(start + round(share * samples), recording.samples)

                result = denoise_piece(audio, recording.rate, settings, advance)
                specks, warnings = specks + result.specks, list(dict.fromkeys(warnings + result.warnings))
                track.write(result.audio, last)
                for index, part in enumerate(parts):
                    part.write(result.component(index), last)
                if components:
                    name = components / f"model-{number:03}"
                    _save_model(outputs, name, audio, result, recording.rate, start / recording.rate)
                del result  # before the next one is made
    if track.clipped:
        warnings.append(f"{track.clipped} samples exceed full scale and are clipped in {out}. A .wav file keeps them.")
    return specks, recording.warnings + warnings


def _check(source: Path, out: Path, components: Path | None, force: bool) -> list[Path]:
    """Refuse places that the results may not go to. Returns the earlier results in `components`."""
    if out.exists() and not out.is_file():
        raise StreambssError(f"{out} is a folder or a device. Name a file, such as {source.stem}-clean.wav.")
    if out.exists() and out.samefile(source):
        raise StreambssError(f"The result would replace the input {source}. Choose another name.")
    encoding(out)
    if os.path.lexists(out) and not force:
        raise StreambssError(f"{out} already exists. Add --force to replace it, or choose another name.")
    find_earlier(out.parent, lambda name: name == out.name, [source])
    if components is None:
        return []
    folder, file = components.resolve(), out.resolve()
    if folder.is_relative_to(file) or (file.parent == folder and _COMPONENT_FILE.fullmatch(out.name)):
        raise StreambssError(f"--components needs the name {out} for itself. Choose another name for --out.")
    earlier = find_earlier(components, _COMPONENT_FILE.fullmatch, [source])
    require_force(components, [path for path in earlier if not path.name.startswith(".")], force)
    return earlier


def _save_model(outputs: Outputs, name: Path, noisy: np.ndarray, result: Denoised, rate: int, start_s: float) -> None:
    from streambss.denoising.picture import draw

    with outputs.reserve(name.with_suffix(".npz")).open("wb") as file:
        np.savez(
            file,
            bases=result.bases,
            activations=result.activations,
            costs=result.costs,
            domain=result.domain,
            frequencies_hz=result.frequencies_hz,
            times_s=start_s + result.times_s,
        )
    draw(noisy, result, rate, start_s).savefig(outputs.reserve(name.with_suffix(".png")), format="png")
