"""`streambss live`: separate the sound of a plugged-in array as it arrives."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streambss.cli import options
from streambss.cli.options import array_option, engine_option
from streambss.errors import StreambssError

if TYPE_CHECKING:
    from rich.console import Console

    from streambss.cli.service.stop_request import StopRequest
    from streambss.live.session import Session
    from streambss.web.live.view import LiveView

_input = partial(typer.Option, rich_help_panel="Input")
_sound = partial(typer.Option, rich_help_panel="Sound outputs")
_files = partial(typer.Option, rich_help_panel="Files and pipes ({start} in a path becomes the date and time)")
_captions = partial(typer.Option, rich_help_panel="Captions (these need the transcribe extra)")
_view = partial(typer.Option, rich_help_panel="Live view")
_odas = partial(typer.Option, rich_help_panel="Outputs for ODAS's clients")
_FORMATS = "s16le, s24le, s32le or f32le."
Text = str | None
Whole = int | None
Seconds = float | None
UiHostOption = Annotated[
    Text, _view(metavar="ADDRESS", help="0.0.0.0 lets in other machines that know a token.", show_default="127.0.0.1")
]
UiPortOption = Annotated[Whole, _view(metavar="N", help="The page's port; 0 takes any free one.", show_default="8765")]
NoBrowserOption = Annotated[
    bool, _view("--no-browser/--browser", help="Only print the page's address.", show_default=False)
]


def live(
    context: typer.Context,
    config: Annotated[
        Text, typer.Option(metavar="FILE", help="A TOML file with these options as its keys. Flags win over it.")
    ] = None,
    device: Annotated[
        Text,
        _input(
            metavar="NAME",
            help="Part of a name, or a number, from `streambss devices`.",
            show_default="the array that is plugged in",
        ),
    ] = None,
    input: Annotated[
        Text,
        _input(
            metavar="FILE|-",
            help="In place of a device: a sound file at real-time pace, or raw PCM or WAV on standard input.",
        ),
    ] = None,
    channels: Annotated[
        Whole, _input(metavar="N", help="The channels of raw input.", show_default="the array's")
    ] = None,
    input_format: Annotated[
        Text, _input(metavar="FORMAT", help=f"Of raw input: {_FORMATS}", show_default="an ODAS file's nBits, or s16le")
    ] = None,
    rate: Annotated[Whole, _input(metavar="HZ", help="The sample rate.", show_default="the array's")] = None,
    duration: Annotated[
        Seconds, _input(metavar="SECONDS", help="Stop after this long.", show_default="until Ctrl-C")
    ] = None,
    reference: Annotated[
        Text,
        options.echo_option(
            metavar="monitor|play|NAME|FILE",
            help="What the loudspeaker plays: the default output's monitor, --play, another monitor or an input. "
            "With a file as --input, a file.",
            show_default="the array's loopback, or --play",
        ),
    ] = None,
    no_reference: options.NoReferenceOption = False,
    array: options.ArrayOption = None,
    rotate: options.RotateOption = 0.0,
    mirror: Annotated[bool, array_option(help=options.MIRROR_HELP, show_default=False)] = False,
    profile: options.ProfileOption = "default",
    max_talkers: options.MaxTalkersOption = None,
    no_injection: Annotated[
        bool, engine_option("--no-injection/--injection", help=options.NO_INJECTION_HELP, show_default=False)
    ] = False,
    sensitivity: options.SensitivityOption = 0.5,
    talker: options.TalkerOption = None,
    ignore: options.IgnoreOption = None,
    linear: Annotated[bool, engine_option(help=options.LINEAR_HELP, show_default=False)] = False,
    speech: Annotated[bool, engine_option(help=options.SPEECH_HELP, show_default=False)] = False,
    threads: options.ThreadsOption = 1,
    play: Annotated[
        list[str] | None,
        _sound(metavar="DEVICE", help="Play a talker on each channel of this output. May be repeated."),
    ] = None,
    headphones: Annotated[Text, _sound(metavar="DEVICE", help="Play one talker in both ears.")] = None,
    follow: Annotated[
        Text,
        _sound(
            metavar="N|NAME|speaking",
            help="The talker for --headphones, --mono-mic and --mono-output.",
            show_default="speaking",
        ),
    ] = None,
    play_buffer: Annotated[
        Seconds,
        _sound(
            metavar="SECONDS",
            help="Sound held in hand for playing. Raise it if playback stutters.",
            show_default="the least that is safe",
        ),
    ] = None,
    virtual_mics: Annotated[
        bool, _sound(help="Offer each talker as a microphone under PulseAudio or PipeWire.", show_default=False)
    ] = False,
    mono_mic: Annotated[
        bool, _sound(help="Offer one microphone that carries whoever speaks. Implies --speech.", show_default=False)
    ] = False,
    record: Annotated[Text, _files(metavar="DIR", help="Write a file per talker into this folder.")] = None,
    utterances: Annotated[Text, _files(metavar="DIR", help="Write a file per stretch of speech.")] = None,
    output: Annotated[Text, _files(metavar="FILE|-", help="Write raw PCM, with a talker on each channel.")] = None,
    mono_output: Annotated[
        Text, _files(metavar="FILE|-", help="Write whoever speaks as one channel of raw PCM. Implies --speech.")
    ] = None,
    output_format: Annotated[Text, _files(metavar="FORMAT", help=f"Of both: {_FORMATS}", show_default="s16le")] = None,
    events: Annotated[Text, _files(metavar="FILE|-", help="Write who speaks, and from where, as JSON Lines.")] = None,
    force: Annotated[bool, _files(help="Replace earlier results.", show_default=False)] = False,
    transcribe: Annotated[
        bool,
        _captions(help="Print what each talker says, and keep it in a file. Implies --speech.", show_default=False),
    ] = False,
    model: Annotated[
        Text, _captions(metavar="NAME|DIR", help="A Whisper model.", show_default="that of `streambss transcribe`")
    ] = None,
    model_threads: Annotated[
        Whole, _captions(metavar="N", help="How many cores the recogniser may use.", show_default="1")
    ] = None,
    language: Annotated[
        Text, _captions(metavar="CODE", help="Such as en or de.", show_default="detected for each utterance")
    ] = None,
    captions: Annotated[
        Text,
        _captions(
            metavar="FILE|-",
            help="Add the captions to this file, as JSON Lines.",
            show_default="captions.jsonl, in --record's folder or else here",
        ),
    ] = None,
    ui: Annotated[bool, _view(help="Show the talkers in a browser.", show_default=False)] = False,
    ui_host: UiHostOption = None,
    ui_port: UiPortOption = None,
    no_browser: NoBrowserOption = False,
    odas_tracked: Annotated[Text, _odas(metavar="HOST:PORT", help="Send tracked sources, as JSON.")] = None,
    odas_potential: Annotated[Text, _odas(metavar="HOST:PORT", help="Send potential sources, as JSON.")] = None,
    odas_separated: Annotated[Text, _odas(metavar="HOST:PORT", help="Send separated sound, as PCM.")] = None,
    odas_postfiltered: Annotated[Text, _odas(metavar="HOST:PORT", help="Send that same sound here.")] = None,
    odas_rate: Annotated[Whole, _odas(metavar="HZ", help="The client's sample rate.", show_default="16000")] = None,
    odas_hop: Annotated[Whole, _odas(metavar="N", help="The client's samples per frame.", show_default="128")] = None,
    odas_bits: Annotated[Whole, _odas(metavar="N", help="The client's bits per sample.", show_default="16")] = None,
    odas_channels: Annotated[
        Whole, _odas(metavar="N", help="The client's channels. A .cfg as --array sets all four.", show_default="4")
    ] = None,
    mount: options.MountOption = "flat",
    people: options.PeopleOption = None,
    voice_model: options.VoiceModelOption = None,
) -> None:
    """Separate the sound of a microphone array while people speak. Any number of outputs work at once."""
    with live_command() as (console, stop):
        from streambss.live.assembly import assemble
        from streambss.live.config import make_settings
        from streambss.web.live import reserve_view

        settings = make_settings(_typed_flags(context), config)
        with reserve_view(settings) as view:
            session = assemble(settings, stop.defer)
            if session.captioner:
                from streambss.cli.service.captions import print_captions

                print_captions(session.captioner, settings, console)
            run_session(session, console, stop, view)


@contextmanager
def live_command() -> Iterator[tuple["Console", "StopRequest"]]:
    """The log, the signals and the exit status of a command that runs a session."""
    from streambss.cli.service.stderr import logging_to_stderr
    from streambss.cli.service.stop_request import StopRequest
    from streambss.live import log
    from streambss.live.devices import portaudio

    with portaudio.exit_even_if_stuck(), logging_to_stderr() as console, StopRequest() as stop:
        try:
            yield console, stop
        except StreambssError as error:
            log.error(error)  # here, where a standard error that nobody reads cannot hold up the exit
            raise typer.Exit(1) from None


def _typed_flags(context: typer.Context) -> dict[str, Any]:
    """The options above that are on the command line. The others must not hide the settings file."""
    return {
        name: value
        for name, value in context.params.items()
        if name != "config" and (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE"
    }


def run_session(
    session: "Session", console: "Console", stop: "StopRequest", view: "LiveView | None", folder: Path = Path()
) -> None:
    """`folder` is for recordings that the view starts."""
    from streambss.cli.service.display import display
    from streambss.cli.service.systemd import Notifier
    from streambss.live import log
    from streambss.live.sinks.recorder import Recorder

    def should_stop() -> bool:
        systemd.alive()
        return stop()

    systemd = Notifier()
    if not (session.sinks or view):
        log.info("Only showing who speaks. Add --play DEVICE to hear them, or --record DIR to keep them.")
    session.start()
    log.info(f"Listening to '{session.summary()['input']}' at {session.separator.rate} Hz. Ctrl-C stops.")
    if view:
        view.show(session, folder)
        console.print(f"Live view: {view.url}")  # not to the log, since it may hold the token
        if view.has_token:
            log.warning("Whoever has that address, or can read this network's traffic, can listen and record.")
    systemd.send("READY=1")
    with display(console) as observer:
        session.run(should_stop, observer)
    summary = session.summary()
    log.info(
        f"Stopped after {summary['duration_s']:.2f} s. Load {summary['load']:.0%}, dropouts: {summary['dropouts']}."
    )
    if (removed_db := summary["echo_removed_db"]) is not None:
        log.info(f"Echo removed: {round(removed_db)} dB, with '{summary['reference']}' as the reference.")
    if hurried := summary.get("utterances", {}).get("hurried"):
        log.info(f"Utterances: {summary['utterances']['count']}, of which {hurried} went out unrefined.")
    if captions := summary.get("captions"):
        log.info("Captions: {count}, lost: {lost}, restarts of the recogniser: {restarts}.".format(**captions))
    for sink in session.sinks:
        if isinstance(sink, Recorder) and sink.samples and sink.label not in session.failures:
            names = [file.name for file in sink.files.values()]
            log.info(f"Wrote {', '.join([*names, 'rest.wav'])} to {sink.path}")
    if session.failures:
        raise StreambssError("\n".join(session.failures.values()))
