"""`streambss live`: separate the sound of a plugged-in array as it arrives."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streambss.cli import options
from streambss.cli.options import console, warn
from streambss.errors import StreambssError
from streambss.live import portaudio
from streambss.live.signals import StopRequest

if TYPE_CHECKING:
    from streambss.engine.separator import Separator
    from streambss.io.folder import OutputFolder
    from streambss.live.devices import Device
    from streambss.live.parts import Sink
    from streambss.live.session import Session

MIN_PLAY_BUFFER_S, MAX_PLAY_BUFFER_S = 0.02, 5.0


def live(
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The input: part of a name, or a number, from `streambss devices`.",
            show_default="the array that is plugged in",
        ),
    ] = None,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="The sample rate.", show_default="the array's")] = None,
    array: options.ArrayOption = None,
    rotate: options.RotateOption = 0.0,
    mirror: options.MirrorOption = False,
    profile: options.ProfileOption = "default",
    max_talkers: options.MaxTalkersOption = None,
    no_injection: options.NoInjectionOption = False,
    sensitivity: options.SensitivityOption = 0.5,
    talker: options.TalkerOption = None,
    ignore: options.IgnoreOption = None,
    linear: options.LinearOption = False,
    threads: options.ThreadsOption = 1,
    play: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Play a talker on each channel of this output.")
    ] = None,
    play_buffer: Annotated[
        float, typer.Option(metavar="SECONDS", help="Sound held in hand for --play. Raise it if playback stutters.")
    ] = 0.1,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a file per talker into this folder.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long.", show_default="until Ctrl-C")
    ] = None,
    force: options.ForceOption = False,
) -> None:
    """Separate the sound of a microphone array while people speak."""
    with portaudio.exit_even_if_stuck(), StopRequest() as stop:
        from streambss.geometry.array import MicArray
        from streambss.io.folder import OutputFolder, check_folder
        from streambss.live.devices import find_device, list_devices
        from streambss.live.selection import choose_input, choose_rate

        _check_settings(rate, duration, play_buffer, profile)
        engine = options.engine_arguments(
            profile, max_talkers, no_injection, sensitivity, talker, ignore, linear, threads
        )
        mics = None if array is None else MicArray.load(array)
        if record is not None:
            check_folder(record, force=force)
        devices = list_devices()
        source, mics = choose_input(devices, device, mics)
        output = None if play is None else find_device(devices, play, "output")
        mics = options.orient(mics, rotate, mirror)
        with portaudio.native_messages_hidden():
            rate = choose_rate(source, mics, rate)
        separator = options.build_separator(mics, rate, **engine)
        settings = engine | {"method": "stream", "rotate_deg": rotate, "mirror": mirror}

        stop.defer()
        folder = None if record is None else OutputFolder(record, rate, force=force, sources=no_injection)
        with portaudio.native_messages_hidden():
            session = _open_session(source, separator, output, play_buffer, folder, duration, settings)
            _run(session, stop, folder)


def _check_settings(rate: int | None, duration: float | None, play_buffer: float, profile: str) -> None:
    from streambss.engine.profiles import PROFILES
    from streambss.geometry.array import MAX_RATE_HZ, MIN_RATE_HZ

    if rate is not None and not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise StreambssError(f"--rate is in Hz and must be from {MIN_RATE_HZ} to {MAX_RATE_HZ}, not {rate}.")
    if duration is not None and not 0 < duration < math.inf:
        raise StreambssError(f"--duration must be more than 0 seconds, not {duration:g}. Leave it out to run on.")
    if not MIN_PLAY_BUFFER_S <= play_buffer <= MAX_PLAY_BUFFER_S:
        raise StreambssError(
            f"--play-buffer must be from {MIN_PLAY_BUFFER_S:g} to {MAX_PLAY_BUFFER_S:g} seconds, not {play_buffer:g}."
        )
    suitable = [name for name, settings in PROFILES.items() if settings.live]
    if profile.lower() not in suitable:
        raise StreambssError(f"There is no profile {profile!r} for live sound. Use one of: {', '.join(suitable)}.")


def _open_session(
    device: "Device",
    separator: "Separator",
    output: "Device | None",
    play_buffer: float,
    folder: "OutputFolder | None",
    duration: float | None,
    settings: dict[str, Any],
) -> "Session":
    from streambss.live.capture import Capture
    from streambss.live.playback import Playback
    from streambss.live.recorder import Recorder
    from streambss.live.session import Session

    rate, array, slots = separator.rate, separator.array, separator.slots
    sinks: list[Sink] = []
    with ExitStack() as on_failure:
        if folder is not None:
            on_failure.enter_context(folder)
        capture = Capture(device, rate, array.capture_channels)
        on_failure.callback(capture.stop)
        if output is not None:
            playback = Playback(output, rate, slots, play_buffer)
            sinks.append(playback)
            console.print(f"Playing on '{output.name}': {playback.channels} channels at {playback.rate} Hz.")
            if playback.channels < slots:
                warn(f"The output has too few channels for {slots} talkers, so later talkers share the first ones.")
        if folder is not None:
            sinks.append(Recorder(folder, slots))
            console.print(f"Recording to {folder.path}.")
        on_failure.pop_all()
    if not sinks:
        console.print("Only showing who speaks. Add --play DEVICE to hear them, or --record DIR to keep them.")
    console.print(f"Array: {array.name}, {len(array)} microphones.")
    console.print(f"Listening to '{device.name}' at {rate} Hz. Ctrl-C stops.")
    return Session(capture, separator, sinks, duration, partial(_describe, device, separator, settings))


def _describe(device: "Device", separator: "Separator", settings: dict[str, Any]) -> dict[str, Any]:
    source = {"input": device.name, "input_channels": separator.array.capture_channels}
    return settings | source | options.describe(separator)


def _run(session: "Session", stop: StopRequest, folder: "OutputFolder | None") -> None:
    from streambss.live.display import display

    with display(console, warn) as observer:
        session.run(observer, stop)
    summary = session.summary()
    console.print(
        f"Stopped after {summary['duration_s']:.2f} s. Load {summary['load']:.0%}, dropouts: {summary['dropouts']}."
    )
    if folder is not None and folder.samples and "recording" not in session.failures:
        names = [file.name for file in folder.files.values()]
        console.print(f"Wrote {', '.join([*names, 'rest.wav'])} to {folder.path}")
    if session.failures:
        raise StreambssError("\n".join(session.failures.values()))
