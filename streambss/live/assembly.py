"""Turns settings into a session. Mistakes are found first: before the kernels compile, and before anything is made."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streambss.engine.arguments import COMPILING, check_voices, describe
from streambss.engine.warmup import warm_up_playback
from streambss.errors import StreambssError
from streambss.geometry.array import MicArray, has_device_layout, oriented
from streambss.geometry.mounting import checked_mount
from streambss.live import log
from streambss.live.devices.listing import Device, list_devices
from streambss.live.devices.selection import choose_input, choose_rate
from streambss.live.outputs import check_outputs, open_outputs
from streambss.live.references.reference import LOOPBACK, Reference, find_tap
from streambss.live.references.tap import PlayoutTap
from streambss.live.session import Session
from streambss.live.settings import OWN_PLAYBACK, WRITTEN, Settings
from streambss.live.sinks.playback import Playback
from streambss.live.sinks.recorder import Recorder
from streambss.live.sources.loop import Loop

if TYPE_CHECKING:
    import numpy as np

    from streambss.engine.separator import Separator
    from streambss.live.parts import Sink, Source
    from streambss.live.references.file import FileReference
    from streambss.live.sinks.captions.captioner import Captioner

START_FIELD = "{start}"


def assemble(settings: Settings, before_opening: Callable[[], None] = lambda: None) -> Session:
    """A session that is ready to start. Until `before_opening` is called, an interruption leaves nothing behind."""
    settings, engine = stamped(settings), settings.engine
    array = MicArray.load(settings.array) if isinstance(settings.array, str) else settings.array
    devices = cache(list_devices)  # one scan at most, and none for files and pipes
    speakers = check_outputs(settings, devices)
    check_voices(engine)
    if settings.transcribe:
        from streambss.live.sinks.captions import assembly as captions

        model = captions.prepare_model(settings)
    with ExitStack() as on_failure:
        source: Source
        device = None
        if settings.input is None:
            device, array = choose_input(devices(), settings.device, array)
            name, rate, channels = device.name, choose_rate(device, array, settings.rate), array.capture_channels
        else:
            from streambss.live.sources.pipes import open_input

            assert array is not None
            stream = open_input(
                settings.input,
                rate=settings.rate,
                channels=settings.channels,
                format=settings.input_format,
                array=array,
            )
            source = stream
            on_failure.callback(source.stop)
            name, rate, channels = stream.name, stream.rate, stream.channels
        is_recording = device is None and stream.is_file
        open_reference = _named_reference(settings, devices, device, is_recording)
        if device is None:
            log.info(stream.description)
        captioner: Captioner | None = None
        if settings.transcribe:  # the model loads while the kernels do
            captioner = captions.Captioner(model, rate, lambda: source.can_wait)
            on_failure.callback(captioner.finish, {})
        separator = _warm_separator(_oriented(array, settings), rate, engine)
        if captioner:
            captioner.wait_until_loaded()

        before_opening()
        if device is not None:
            from streambss.live.sources.capture import Capture

            source = Capture(device, rate, channels, hop_s=separator.hop_s)
            on_failure.callback(source.stop)
        reference = None
        if open_reference:
            reference = open_reference(rate)
            on_failure.callback(reference.stop)
        sinks: list[Sink] = []
        for sink in open_outputs(settings, speakers, separator):
            on_failure.callback(sink.finish, {})
            sinks.append(sink)
        if captioner:
            captions.add_caption_file(captioner, settings)
            sinks.append(captioner)
        on_failure.pop_all()

    log.info(f"Array: {array.name}, {len(array)} microphones.")
    loopback = array.reference if has_device_layout(array, channels) and not settings.no_reference else ()
    if settings.play and not (reference or settings.no_reference or is_recording):
        played = next(sink for sink in sinks if isinstance(sink, Playback)).playout
        reference = Reference(PlayoutTap(OWN_PLAYBACK, played), rate, () if settings.reference else loopback)
    fixed: dict[str, Any] = {"method": "stream", "rotate_deg": settings.rotate, "mirror": settings.mirror}
    fixed |= {"mount": checked_mount(settings.mount), "input": name, "input_channels": channels}
    fixed |= {"reference": LOOPBACK if loopback else None}
    described = partial(_describe, separator, engine | fixed)
    if reference:
        warm_up_playback()
    session = Session(source, separator, sinks, settings.duration, described, reference=reference)
    for sink in sinks:
        if isinstance(sink, Recorder):  # it writes summaries along the way
            sink.describe = session.summary
    if captioner:
        session.captioner, captioner.names = captioner, lambda: session.names
    return session


def assemble_loop(sound: "np.ndarray", rate: int, array: MicArray, name: str) -> Session:
    """A session without outputs that hears `sound` (samples, microphones) over and over, with the usual settings."""
    engine = Settings().engine
    separator = _warm_separator(array, rate, engine)
    fixed = {"method": "stream", "input": name, "input_channels": len(array)}
    return Session(Loop(sound, rate), separator, (), describe=partial(_describe, separator, engine | fixed))


def stamped(settings: Settings) -> Settings:
    """Put the time in place of {start}. The names are new even if the clock has been set back."""
    patterns = {name: path for name in WRITTEN if START_FIELD in (path := getattr(settings, name) or "")}
    now = time.strftime("%Y-%m-%d_%H-%M-%S")
    for attempt in count(1):
        stamp = now if attempt == 1 else f"{now}_{attempt}"
        paths: dict[str, Any] = {name: pattern.replace(START_FIELD, stamp) for name, pattern in patterns.items()}
        if not any(map(os.path.lexists, paths.values())):
            break
    return replace(settings, **paths)


def _named_reference(
    settings: Settings, devices: Callable[[], list[Device]], array: Device | None, is_recording: bool
) -> "Callable[[int], Reference | FileReference] | None":
    """What opens the file, the monitor or the device that --reference names, if it does, at the microphones' rate."""
    if settings.reference is not None and is_recording:
        if settings.reference_file is None:
            raise StreambssError(
                f"--reference {settings.reference} is no file. What plays now cannot go with a file as --input: "
                "give the file that was played during the recording."
            )
        from streambss.io.playback import check_playback
        from streambss.live.references.file import FileReference

        check_playback(Path(settings.reference_file))
        return partial(FileReference, Path(settings.reference_file))
    if settings.reference is None or settings.reference == OWN_PLAYBACK:
        return None
    open_tap = find_tap(settings.reference, devices, array)
    return lambda rate: Reference(open_tap(rate), rate)


def _describe(separator: "Separator", fixed: dict[str, Any]) -> dict[str, Any]:
    pins = {"pinned_deg": list(separator.pinned_deg), "ignored_deg": list(separator.ignored_deg)}
    return fixed | pins | describe(separator)


def _oriented(array: MicArray, settings: Settings) -> MicArray:
    array = oriented(array, settings.mount, settings.mirror, settings.rotate)
    for note in filter(None, [array.ambiguity, array.note]):
        log.info(f"Note: {note}")
    return array


def _warm_separator(array: MicArray, rate: int, arguments: dict[str, Any]) -> "Separator":
    from streambss.engine.separator import Separator
    from streambss.kernels.compiling import announce_compiling

    with announce_compiling(lambda: log.info(COMPILING)):
        return Separator(array, rate, **arguments)
