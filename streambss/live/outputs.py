"""The sinks that settings ask for. Most are imported only if they are wanted."""

import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streambss.errors import StreambssError
from streambss.geometry.array import MIN_RATE_HZ
from streambss.geometry.arrayfile import read_client_format
from streambss.live import log
from streambss.live.devices.listing import Device, find_device
from streambss.live.parts import Sink
from streambss.live.settings import STANDARD_STREAM, WRITTEN, Settings, flag
from streambss.live.sinks.recorder import Recorder, check_recording

if TYPE_CHECKING:
    from streambss.engine.separator import Separator


@dataclass(frozen=True)
class Loudspeaker:
    label: str
    device: Device
    follow: int | str | None = None


def check_outputs(settings: Settings, devices: Callable[[], list[Device]]) -> list[Loudspeaker]:
    """Refuse outputs that cannot work, and change nothing. Returns the output devices, for `open_outputs`."""
    _check_paths(settings)
    if settings.on_stdout and sys.__stdout__ is None:
        raise StreambssError("Standard output is closed. Pipe it to a program, or name a file in place of -.")
    for name in "output", "mono_output":
        if name in settings.on_stdout and os.isatty(1):
            raise StreambssError(
                f"{flag(name)} - would write raw sound to the terminal. Pipe it to a program, or name a file."
            )
    _followed(settings)
    list(_streams(settings, MIN_RATE_HZ, 2))  # they check their arguments, and touch nothing until they are started
    if settings.record is not None:
        check_recording(settings.record, force=settings.force, inputs=_input_files(settings))
    if settings.utterances is not None:
        from streambss.live.sinks.utterances import check_utterances

        check_utterances(Path(settings.utterances), force=settings.force, inputs=_input_files(settings))
    if settings.virtual_mics or settings.mono_mic:
        from streambss.live.devices.sound_server import require_clients

        require_clients()
    return _find_loudspeakers(settings, devices()) if settings.play or settings.headphones is not None else []


def open_outputs(settings: Settings, loudspeakers: list[Loudspeaker], separator: "Separator") -> Iterator[Sink]:
    """One at a time, so that the caller can close the earlier ones if a later one is refused."""
    rate, slots = separator.rate, separator.slots
    for loudspeaker in loudspeakers:
        yield _playback(loudspeaker, separator, settings.play_buffer)
    for sink in _streams(settings, rate, slots):
        yield sink
        log.info(sink.description)
    if settings.virtual_mics or settings.mono_mic:
        from streambss.live.sinks.mono import MonoMixer
        from streambss.live.sinks.virtual_mics import VirtualMics

        mono = MonoMixer(rate, _followed(settings)) if settings.mono_mic else None
        yield (microphones := VirtualMics(rate, slots if settings.virtual_mics else 0, mono=mono))
        log.info(microphones.description)
    if settings.utterances is not None:
        from streambss.live.sinks.utterances import UtteranceFiles

        yield UtteranceFiles(Path(settings.utterances), rate, force=settings.force)
        log.info(f"Writing utterances to {settings.utterances}.")
    if settings.record is not None:
        yield Recorder(settings.record, rate, slots, force=settings.force, sources=settings.no_injection)
        log.info(f"Recording to {settings.record}.")


def _streams(settings: Settings, rate: int, slots: int) -> Iterator[Any]:
    for kind, address in settings.odas.items():
        from streambss.live.sinks.odas import OdasOutput

        yield OdasOutput(kind, address, rate, slots, **_odas_format(settings, kind))
    if settings.output is not None:
        from streambss.live.sinks.pipes import PcmOutput

        yield PcmOutput(settings.output, rate, slots, settings.output_format or "s16le", settings.force)
    if settings.mono_output is not None:
        from streambss.live.sinks.pipes import MonoOutput

        format = settings.output_format or "s16le"
        yield MonoOutput(settings.mono_output, rate, _followed(settings), format, settings.force)
    if settings.events is not None:
        from streambss.live.sinks.pipes import EventOutput

        yield EventOutput(settings.events, rate, settings.force)


def _followed(settings: Settings) -> int | str:
    """A talker's number, a name as `Talker.name` spells it, or "speaking"."""
    follow = "speaking" if settings.follow is None else settings.follow
    if follow == "speaking" or follow.isdecimal():
        return int(follow) if follow.isdecimal() else follow
    from streambss.people.enrolments import read_enrolments

    names = list(read_enrolments(Path(settings.people or "")))
    typed = " ".join(unicodedata.normalize("NFC", follow).split())
    for name in sorted(names, key=typed.__ne__):  # an exact match first
        if name.casefold() == typed.casefold():
            return name
    raise StreambssError(f"Nobody in {settings.people} is called {follow!r}. Give --follow one of: {', '.join(names)}.")


def _odas_format(settings: Settings, kind: str) -> dict[str, Any]:
    """The flags, and for the rest what a client would read from the ODAS configuration that gives the array."""
    stated = read_client_format(settings.array, kind) if isinstance(settings.array, str) else {}
    given = {"odas_rate": settings.odas_rate, "hop": settings.odas_hop, "bits": settings.odas_bits}
    given |= {"channels": settings.odas_channels}
    return stated | {name: value for name, value in given.items() if value is not None}


def _playback(loudspeaker: Loudspeaker, separator: "Separator", delay_s: float | None) -> Sink:
    from streambss.live.sinks.playback import Playback

    device, follow, slots = loudspeaker.device, loudspeaker.follow, separator.slots
    playback = Playback(
        device, separator.rate, slots, delay_s, follow=follow, label=loudspeaker.label, hop_s=separator.hop_s
    )
    whom = "" if follow is None else " whoever speaks" if follow == "speaking" else f" talker {follow}"
    log.info(f"Playing{whom} on '{device.name}': {playback.channels} channels at {playback.rate} Hz.")
    if follow is None and playback.channels < slots:
        log.warning(f"The output has too few channels for {slots} talkers, so later talkers share the first ones.")
    return playback


def _find_loudspeakers(settings: Settings, devices: list[Device]) -> list[Loudspeaker]:
    found = [
        Loudspeaker("playback" if number == 1 else f"playback {number}", find_device(devices, query, "output"))
        for number, query in enumerate(settings.play, 1)
    ]
    if settings.headphones is not None:
        found.append(
            Loudspeaker("headphones", find_device(devices, settings.headphones, "output"), _followed(settings))
        )
    chosen = [loudspeaker.device for loudspeaker in found]
    if twice := next((device for device in chosen if chosen.count(device) > 1), None):
        raise StreambssError(f"'{twice.name}' is named twice in --play and --headphones. Name each output once.")
    return found


def _input_files(settings: Settings) -> list[Path]:
    return [Path(name) for name in (settings.input, settings.reference_file) if name and name != STANDARD_STREAM]


def _check_paths(settings: Settings) -> None:
    """Outputs must write neither over one another nor over the input, its reference or the people."""
    from streambss.io.folder import is_result

    played = settings.reference_file
    taken = {Path(os.path.realpath(played)): "reference"} if played else {}
    for name in ("input", "people", *WRITTEN):
        value = settings.captions_path if name == "captions" and settings.transcribe else getattr(settings, name)
        if value is None or (value == STANDARD_STREAM and name != "record"):
            continue
        path = Path(os.path.realpath(value))
        if path in taken and path != Path(os.devnull):
            raise StreambssError(f"{flag(taken[path])} and {flag(name)} both name {value}. Give each its own.")
        if taken.get(path.parent) == "record" and is_result(path.name):
            raise StreambssError(f"--record writes {value} itself. Give {flag(name)} another name, or leave it out.")
        taken[path] = name
