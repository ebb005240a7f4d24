"""All that a live run can be told. The names are those of the flags, the settings file's keys and `listen`."""

import math
import os
from dataclasses import dataclass
from typing import Any

from streambss.engine.arguments import engine_arguments
from streambss.engine.profiles import PROFILES
from streambss.errors import StreambssError
from streambss.geometry.array import MAX_RATE_HZ, MIN_RATE_HZ, MicArray
from streambss.geometry.mounting import checked_mount

MIN_PLAY_BUFFER_S, MAX_PLAY_BUFFER_S = 0.02, 5.0
STANDARD_STREAM = "-"
OWN_PLAYBACK = "play"  # as a reference
UI_PORT = 8765
CAPTIONS_FILE = "captions.jsonl"
MAX_MODEL_THREADS = 64
ODAS_KINDS = ("tracked", "potential", "separated", "postfiltered")
WRITTEN = ("record", "utterances", "output", "mono_output", "events", "captions")  # these name a place to write to
FOR_SPEECH = ("speech", "transcribe", "mono_mic", "mono_output")  # any of these turns on the speech output
VOICE_SETTINGS = ("people", "voice_model")
CAPTION_SETTINGS = ("model", "model_threads", "language", "captions")

# Settings that mean nothing without one of certain others.
_BELONGS_TO = {
    "channels": ("input",),
    "input_format": ("input",),
    "follow": ("headphones", "mono_mic", "mono_output"),
    "output_format": ("output", "mono_output"),
    **dict.fromkeys(CAPTION_SETTINGS, ("transcribe",)),
    **dict.fromkeys(VOICE_SETTINGS, FOR_SPEECH),
    "ui_host": ("ui",),
    "ui_port": ("ui",),
    "odas_rate": tuple(f"odas_{kind}" for kind in ODAS_KINDS),
    "odas_hop": tuple(f"odas_{kind}" for kind in ODAS_KINDS),
    "odas_bits": ("odas_separated", "odas_postfiltered"),
    "odas_channels": ("odas_tracked", "odas_separated", "odas_postfiltered"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Refuses values and combinations that are wrong on any machine. None leaves the choice to the part concerned."""

    device: str | None = None
    input: str | None = None
    channels: int | None = None
    input_format: str | None = None
    rate: int | None = None
    duration: float | None = None
    reference: str | None = None
    no_reference: bool = False

    array: str | MicArray | None = None
    mount: str = "flat"
    rotate: float = 0.0
    mirror: bool = False

    profile: str = "default"
    max_talkers: int | None = None
    no_injection: bool = False
    sensitivity: float = 0.5
    talker: tuple[float, ...] = ()
    ignore: tuple[str, ...] = ()
    linear: bool = False
    speech: bool = False
    people: str | None = None
    voice_model: str | None = None
    threads: int = 1

    play: tuple[str, ...] = ()
    headphones: str | None = None
    follow: str | None = None
    play_buffer: float | None = None
    virtual_mics: bool = False
    mono_mic: bool = False

    record: str | None = None
    utterances: str | None = None
    output: str | None = None
    mono_output: str | None = None
    output_format: str | None = None
    events: str | None = None
    force: bool = False

    transcribe: bool = False
    model: str | None = None
    model_threads: int | None = None
    language: str | None = None
    captions: str | None = None

    ui: bool = False
    ui_host: str | None = None
    ui_port: int | None = None
    no_browser: bool = False

    odas_tracked: str | None = None
    odas_potential: str | None = None
    odas_separated: str | None = None
    odas_postfiltered: str | None = None
    odas_rate: int | None = None
    odas_hop: int | None = None
    odas_bits: int | None = None
    odas_channels: int | None = None

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combination()

    @property
    def engine(self) -> dict[str, Any]:
        """The Separator's keyword arguments."""
        return engine_arguments(
            self.profile,
            self.max_talkers,
            self.no_injection,
            self.sensitivity,
            self.talker,
            self.ignore,
            self.linear,
            self.threads,
            any(getattr(self, name) for name in FOR_SPEECH),
            self.people,
            self.voice_model,
            self.no_reference,
        )

    @property
    def captions_path(self) -> str:
        return self.captions or os.path.join(self.record or "", CAPTIONS_FILE)  # noqa: PTH118

    @property
    def on_stdout(self) -> list[str]:
        """The outputs that go to standard output."""
        streams = "output", "mono_output", "events", "captions"
        return [name for name in streams if getattr(self, name) == STANDARD_STREAM]

    @property
    def reference_file(self) -> str | None:
        """The reference, if it names a file that could go with the input."""
        is_file = self.input is not None and self.reference is not None and os.path.isfile(self.reference)  # noqa: PTH113
        return self.reference if is_file else None

    @property
    def odas(self) -> dict[str, str]:
        """The address for each kind of ODAS output that is wanted."""
        return {kind: address for kind in ODAS_KINDS if (address := getattr(self, f"odas_{kind}")) is not None}

    def _check_values(self) -> None:
        for name in ("input", *VOICE_SETTINGS, *WRITTEN):
            if getattr(self, name) == "":
                raise StreambssError(f"{flag(name)} is empty. Give a path, or leave it out.")
        if self.ui_host == "":
            raise StreambssError("--ui-host is empty. Give an address of this machine, or leave it out.")
        if self.reference == "":
            raise StreambssError("--reference is empty. Give `monitor` or an input device, or leave it out.")
        if self.model == "":
            raise StreambssError("--model is empty. Give a model's name or folder, or leave it out.")
        if self.model_threads is not None and not 1 <= self.model_threads <= MAX_MODEL_THREADS:
            raise StreambssError(f"--model-threads must be from 1 to {MAX_MODEL_THREADS}, not {self.model_threads}.")
        if self.rate is not None and not MIN_RATE_HZ <= self.rate <= MAX_RATE_HZ:
            raise StreambssError(f"--rate is in Hz and must be from {MIN_RATE_HZ} to {MAX_RATE_HZ}, not {self.rate}.")
        if self.duration is not None and not 0 < self.duration < math.inf:
            raise StreambssError(
                f"--duration must be more than 0 seconds, not {self.duration:g}. Leave it out to run on."
            )
        if self.play_buffer is not None and not MIN_PLAY_BUFFER_S <= self.play_buffer <= MAX_PLAY_BUFFER_S:
            raise StreambssError(
                f"--play-buffer must be from {MIN_PLAY_BUFFER_S:g} to {MAX_PLAY_BUFFER_S:g} seconds, "
                f"not {self.play_buffer:g}."
            )
        checked_mount(self.mount)
        suitable = [name for name, profile in PROFILES.items() if profile.live]
        if self.profile.lower() not in suitable:
            raise StreambssError(
                f"There is no profile {self.profile!r} for live sound. Use one of: {', '.join(suitable)}."
            )
        follow = "speaking" if self.follow is None else self.follow
        if not (len(follow) < 10 and int(follow) if follow.isdecimal() else follow == "speaking" or self.people):
            raise StreambssError(
                f"--follow takes a talker's number, from 1, 'speaking', or with --people a name, not {follow!r}."
            )

    def _check_combination(self) -> None:
        for name, owners in _BELONGS_TO.items():
            if getattr(self, name) is not None and all(getattr(self, owner) in (None, False) for owner in owners):
                needed = " or ".join(map(flag, owners))
                raise StreambssError(f"{flag(name)} has no effect without {needed}. Add that, or leave it out.")
        if self.input is not None and self.device is not None:
            raise StreambssError("--input stands in for the device, so it cannot go with --device. Leave one out.")
        if self.input is not None and self.array is None:
            raise StreambssError("--input needs --array: a preset from `streambss arrays`, or an array file.")
        if self.reference is not None and self.no_reference:
            raise StreambssError("--no-reference turns the echo canceller off, so it cannot go with --reference.")
        if self.reference == OWN_PLAYBACK and not self.play:
            raise StreambssError(f"--reference {OWN_PLAYBACK} is what --play plays. Add that, or leave it out.")
        if len(self.on_stdout) > 1:
            first, second = map(flag, self.on_stdout[:2])
            raise StreambssError(
                f"{first} and {second} cannot both go to standard output. Give {first} a file or a named pipe."
            )
        if len(set(self.odas.values())) < len(self.odas):
            raise StreambssError("Two ODAS streams have the same address. Clients listen on a port for each.")
        if self.utterances == STANDARD_STREAM:
            raise StreambssError("--utterances takes a folder. For standard output, use --output - or --events -.")
        directed = [name for name in ("utterances", "events") if getattr(self, name) is not None]
        directed += [f"odas_{kind}" for kind in self.odas if kind in ("tracked", "potential")]
        for_speech = [name for name in reversed(FOR_SPEECH) if getattr(self, name)]
        directed += for_speech
        if self.linear and for_speech:
            raise StreambssError(
                f"{flag(for_speech[0])} has its own filter, so it cannot go with --linear. Leave one out."
            )
        if self.no_injection and directed:
            raise StreambssError(f"--no-injection knows no talkers, so {flag(directed[0])} would get nothing.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
