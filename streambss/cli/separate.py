"""`streambss separate`: separate recordings into folders of results."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streambss.cli import options
from streambss.cli.methods import OfflineMethod, StreamMethod
from streambss.cli.options import console, report
from streambss.errors import StreambssError

if TYPE_CHECKING:
    from streambss.geometry.array import MicArray
    from streambss.io.folder import OutputFolder
    from streambss.io.recording import Recording

_METHODS = ("stream", "fastmnmf")


def separate(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Recordings: WAV, FLAC, AIFF and more.")],
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The results' folder. Several inputs get a subfolder each.")
    ],
    array: options.ArrayOption = None,
    rotate: options.RotateOption = 0.0,
    mirror: options.MirrorOption = False,
    profile: options.ProfileOption = "default",
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="stream: the engine that `live` runs. fastmnmf: offline, needs no array."),
    ] = "stream",
    max_talkers: options.MaxTalkersOption = None,
    sources: Annotated[
        int | None, typer.Option(metavar="N", help="How many sources to give. For stream, the same as --max-talkers.")
    ] = None,
    no_injection: options.NoInjectionOption = False,
    sensitivity: options.SensitivityOption = 0.5,
    talker: options.TalkerOption = None,
    ignore: options.IgnoreOption = None,
    linear: options.LinearOption = False,
    threads: options.ThreadsOption = 1,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="For fastmnmf: how many updates.", show_default="100")
    ] = None,
    force: options.ForceOption = False,
) -> None:
    """Separate recordings into a file per talker."""
    from streambss.cli.termination import closing_on_sigterm
    from streambss.geometry.array import MicArray
    from streambss.io.folder import OutputFolder

    if method.lower() not in _METHODS:
        raise StreambssError(f"There is no method {method!r}. Use --method {' or '.join(_METHODS)}.")
    if sources is not None and max_talkers not in (None, sources):
        raise StreambssError("--sources and --max-talkers disagree. Give only one of them.")
    max_talkers = sources if max_talkers is None else max_talkers
    engine = options.engine_arguments(profile, max_talkers, no_injection, sensitivity, talker, ignore, linear, threads)
    mics = None if array is None else options.orient(MicArray.load(array), rotate, mirror)
    method = method.lower()
    runner = StreamMethod(mics, engine, iterations) if method == "stream" else OfflineMethod(mics, engine, iterations)
    settings = {"method": method, "rotate_deg": rotate, "mirror": mirror}
    open_folder = partial(OutputFolder, force=force, sources=runner.blind, inputs=inputs)

    failures = 0
    for path, destination in zip(inputs, _destinations(inputs, out), strict=True):
        try:
            recording, folder = _open_checked(path, mics, runner.check, partial(open_folder, destination))
        except StreambssError as error:  # one bad file does not hold up the others
            report(error)
            failures += 1
            continue
        with recording, folder, closing_on_sigterm(folder):
            source = {"input": str(path), "input_channels": recording.channels}
            folder.close(source | settings | runner.run(recording, folder))
        _print_outcome(folder)
    if failures and len(inputs) > 1:
        console.print(f"Separated {len(inputs) - failures} of {len(inputs)} recordings.")
    raise typer.Exit(1 if failures else 0)


def _destinations(inputs: list[Path], out: Path) -> list[Path]:
    if len(inputs) == 1:
        return [out]
    names: dict[str, str] = {}  # by lower-case name, since many file systems ignore case
    for path in inputs:
        stem = path.stem.strip(". ") or "input"
        candidates = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        name = next(name for name in candidates if name.lower() not in names)
        names[name.lower()] = name
    return [out / name for name in names.values()]


def _open_checked(
    path: Path,
    array: "MicArray | None",
    check: Callable[["Recording"], None],
    open_folder: Callable[[int], "OutputFolder"],
) -> tuple["Recording", "OutputFolder"]:
    """Make every refusal that this input can cause, before the engine takes time to load."""
    import numpy as np

    from streambss.geometry.array import MAX_RATE_HZ, MIN_RATE_HZ
    from streambss.io.recording import Recording

    with ExitStack() as on_refusal:
        recording = on_refusal.enter_context(Recording(path))
        if not MIN_RATE_HZ <= recording.rate <= MAX_RATE_HZ:
            raise StreambssError(
                f"{path} has a sample rate of {recording.rate} Hz, and the limits are {MIN_RATE_HZ} to "
                f"{MAX_RATE_HZ} Hz. Resample it, for example to 16000 Hz."
            )
        try:
            if array:
                array.pick(np.empty((0, recording.channels)))
        except StreambssError as error:
            raise StreambssError(f"{path} does not fit the array. {error}") from None
        check(recording)
        folder = open_folder(recording.rate)
        on_refusal.pop_all()
    return recording, folder


def _print_outcome(folder: "OutputFolder") -> None:
    console.print(f"Wrote {folder.samples / folder.rate:.2f} s to {folder.path}")
    for number, file in folder.files.items():
        talker = folder.talkers.get(number)
        console.print(f"  {file.name}" + (f"  at {round(talker.azimuth_deg) % 360} degrees" if talker else ""))
    if not folder.files:
        console.print("  Nobody was found: all the sound is in rest.wav.")
