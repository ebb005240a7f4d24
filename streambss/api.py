"""`listen`: what `streambss live` does, for a Python program."""

import inspect
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

from streambss.errors import StreambssError
from streambss.live.assembly import assemble
from streambss.live.config import make_settings
from streambss.live.session import TICK_S, Session
from streambss.live.sinks.callbacks import Callbacks, CallbackSink, CaptionCallback, ResultQueue, UtteranceCallback
from streambss.results import Result
from streambss.web.live import reserve_view

if TYPE_CHECKING:
    from streambss.io.utterance import Utterance
    from streambss.live.sinks.captions.caption import Caption


@contextmanager
def listen(
    *,
    sinks: Iterable[Any] = (),
    on_utterance: "Callable[[Utterance], object] | None" = None,
    on_caption: "Callable[[Caption], object] | None" = None,
    config: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Iterator["Listening"]:
    """Separate live sound for as long as the `with` block lasts.

    The settings are the options of `streambss live`, with underscores. Each sink and callback runs on a thread of its
    own, and what one raises is raised again in the block. A setting of None counts as not given.

    Args:
        sinks: Functions that take a `Result`, or objects with `write(result)` and perhaps `close()`.
        on_utterance: Is called with each `Utterance`, once its talker pauses.
        on_caption: Is called with each `Caption`. It needs `transcribe=True`.
        config: A TOML file of settings. Those given here win over it.
        **settings: Any of the following.

    Keyword Args:
        device (str | int): The input: part of a name, or a number, from `streambss devices`. By default, the known
            array that is plugged in.
        input (str | Path): In place of a device: a sound file, read at real-time pace, or "-" for raw PCM or WAV on
            standard input. It needs `array`.
        channels (int): The channels of raw input. By default, the array's.
        input_format (str): The samples of raw input: "s16le", "s24le", "s32le" or "f32le". By default, the
            array's `sample_bits`, or else "s16le".
        rate (int): The sample rate in Hz. By default, the array's.
        duration (float): Stop after this many seconds.
        reference (str | int | Path): What the loudspeaker plays, so that its echo is cancelled: "monitor" for the sound
            server's default output, another monitor's name, an input device, or "play". With a file as `input`, the
            file that was played. By default, the array's loopback channels, or what `play` plays.
        no_reference (bool): Cancel no echo.
        array (str | Path | MicArray): A preset's name, an array file or the array itself.
        mount (str): "flat" (the default), "upright" or "ceiling"; see `MicArray.mounted`.
        rotate (float): Degrees to add to every azimuth.
        mirror (bool): Make azimuths run the other way round.
        profile (str): "default", "low-latency" or "paper"; see `Separator`.
        max_talkers (int): The number of slots; see `Separator`.
        no_injection (bool): Run without the localiser, as `Separator(injection=False)` does.
        sensitivity (float): From 0 to 1: how readily a new talker is admitted. The default is 0.5.
        talker (list[float]): The azimuths, in degrees, of talkers to pin.
        ignore (list[str]): Sectors in which nobody is found, counter-clockwise in degrees, such as "340:20".
        linear (bool): Use a linear filter and no mask; see `Separator`.
        speech (bool): Give the speech output, for recognisers and calls; see `Separator`.
        people (str | Path): With `speech`, a folder with a short recording of each person, named after them.
        voice_model (str | Path): With `speech`, an ONNX speaker model to use in place of the built-in one.
        threads (int): Cores for the kernels. The default is 1.
        play (list[str]): Output devices that play a talker on each channel.
        headphones (str): An output device that plays one talker in both ears.
        follow (str | int): That talker, and the one for `mono_mic` and `mono_output`: a number, a name from `people`,
            or "speaking" (the default).
        play_buffer (float): Seconds of sound to buffer for playing, from 0.02 to 5. By default, the least that is safe.
        virtual_mics (bool): Offer each talker as a microphone under PulseAudio or PipeWire.
        mono_mic (bool): Offer one such microphone that carries whoever speaks. It implies `speech`.
        record (str | Path): A folder that gets a file per talker. In any output's path, `{start}` becomes the date and
            time.
        utterances (str | Path): A folder that gets a file per utterance.
        output (str | Path): A file or named pipe, or "-", that gets raw PCM with a slot on each channel.
        mono_output (str | Path): The same with one channel, which carries whoever speaks. It implies `speech`.
        output_format (str): The samples of both, with the choices of `input_format`.
        events (str | Path): A file or named pipe, or "-", that gets who speaks and from where, as JSON Lines.
        force (bool): Replace earlier results.
        transcribe (bool): Caption what each talker says. It implies `speech`, and needs the `transcribe` extra.
        model (str | Path): A Whisper model's name or folder. By default, that of `streambss transcribe`.
        model_threads (int): Cores for the recogniser. The default is 1.
        language (str): A code such as "en". By default, it is detected for each utterance.
        captions (str | Path): The file, or "-", to which captions are added as JSON Lines. By default, captions.jsonl
            in the folder of `record`, or else in the working folder.
        ui (bool): Serve the live view, at `Listening.url`.
        ui_host (str): Its address. The default is "127.0.0.1"; "0.0.0.0" lets in other machines that know a token.
        ui_port (int): Its port. The default is 8765, and 0 takes any free one.
        no_browser (bool): Do not open the live view in a browser.
        odas_tracked (str): The HOST:PORT of an ODAS client that takes tracked sources.
        odas_potential (str): The same for potential sources.
        odas_separated (str): The same for separated sound.
        odas_postfiltered (str): The same for post-filtered sound, which here equals the separated sound.
        odas_rate (int): The client's sample rate in Hz. The default is 16000.
        odas_hop (int): The client's samples per frame. The default is 128.
        odas_bits (int): The client's bits per sample: 8, 16 (the default), 24 or 32.
        odas_channels (int): How many talkers the client takes. The default is 4. An ODAS configuration as `array`
            changes the defaults of these four to its own.

    Yields:
        The run in progress. Iterate over it for each `Result`, or call its `wait`.

    Raises:
        StreambssError: A setting is wrong, or the input or an output has failed.

    Examples:
        A file stands in for the device here. With the array plugged in, leave `input` out.

        >>> import numpy as np, soundfile, streambss
        >>> soundfile.write("room.wav", np.random.default_rng(0).normal(0, 0.01, (4000, 4)), 16000)
        >>> with streambss.listen(array="respeaker-usb-v2", input="room.wav") as live:
        ...     for result in live:
        ...         for talker in result.talkers:
        ...             print(talker.number, talker.azimuth_deg, result.audio[:, talker.slot].std())
        >>> live.rate, live.slots
        (16000, 4)
    """
    chosen = make_settings(settings, config)
    if callable(sinks) or hasattr(sinks, "write"):
        sinks = [sinks]
    methods = {f"sink {number}": _methods(sink) for number, sink in enumerate(sinks, 1)}
    if on_utterance is not None:
        _require_plain_function(on_utterance, "on_utterance must be a function that takes an Utterance")
        if chosen.no_injection:
            raise StreambssError("no_injection knows no talkers, so on_utterance would get nothing.")
    if on_caption is not None:
        _require_plain_function(on_caption, "on_caption must be a function that takes a Caption")
        if not chosen.transcribe:
            raise StreambssError("on_caption would get nothing without transcribe=True. Add that, or leave it out.")
    with reserve_view(chosen) as view:
        session = assemble(chosen)
        rate, errors = session.separator.rate, deque[BaseException]()
        callbacks = [CallbackSink(label, rate, each, errors) for label, each in methods.items()]
        if on_utterance is not None:
            callbacks.append(UtteranceCallback("utterance callback", rate, Callbacks(on_utterance), errors))
        if on_caption is not None and session.captioner:
            callbacks.append(captions := CaptionCallback("caption callback", rate, Callbacks(on_caption), errors))
            session.captioner.listeners.append(captions.write_caption)
        live = Listening(session, callbacks, errors)
        try:
            if view:
                view.show(session)
                live.url = view.url
            yield live
        finally:
            live.stop()
            live._thread.join()
    live._raise_errors()


class Listening:
    """A run in progress, as `listen` yields it, and an iterator over its results. Any thread may call its methods.

    Attributes:
        rate (int): The sample rate of the results, in Hz.
        slots (int): The number of columns of `Result.audio`.
        url (str | None): The live view's address, with `ui=True`.

    Examples:
        >>> import numpy as np, soundfile, streambss
        >>> soundfile.write("room.wav", np.random.default_rng(0).normal(0, 0.01, (4000, 4)), 16000)
        >>> results = []
        >>> with streambss.listen(array="respeaker-usb-v2", input="room.wav", sinks=[results.append]) as live:
        ...     live.wait()
        >>> sum(len(result.audio) for result in results), live.summary()["profile"]
        (4000, 'default')
    """

    def __init__(self, session: Session, callbacks: list[CallbackSink], errors: deque[BaseException]) -> None:
        """What the `callbacks` raise turns up in `errors`."""
        self.rate, self.slots = session.separator.rate, session.separator.slots
        self.url: str | None = None  # of the live view, with `ui=True`
        self._session, self._queue = session, ResultQueue(self.rate)
        self._callbacks, self._errors = callbacks, errors
        self._stop, self._over = threading.Event(), threading.Event()
        session.add_sink(self._queue)
        for sink in self._callbacks:
            session.add_sink(sink)
        session.start()
        self._thread = threading.Thread(target=self._run, name="supervise", daemon=True)
        self._thread.start()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Result:
        self._queue.want(True)
        while True:
            was_over = self._over.is_set()
            if not was_over:  # afterwards, what was separated before a failure comes first
                self._raise_errors()
            if (result := self._queue.take(0 if was_over else TICK_S)) is not None:
                return result
            if was_over:
                self._raise_errors()
                raise StopIteration

    def wait(self) -> None:
        """In place of iterating: return when the input or the duration is over, or after `stop`."""
        self._queue.want(False)
        while not self._over.wait(TICK_S):
            self._raise_errors()
        self._raise_errors()

    def stop(self) -> None:
        """Take in no more sound. Returns at once; iteration ends after the last result."""
        self._stop.set()

    def summary(self) -> dict[str, Any]:
        """The settings and the counts so far, as in summary.json."""
        return self._session.summary()

    def _run(self) -> None:
        try:
            self._session.run(self._stop.is_set)
            raised = {sink.label for sink in self._callbacks if sink.raised}
            if failures := [why for label, why in self._session.failures.items() if label not in raised]:
                raise StreambssError("\n".join(failures))
        except Exception as error:
            self._errors.append(error)
        finally:
            self._over.set()

    def _raise_errors(self) -> None:
        """Each is raised once."""
        if self._errors:
            raise self._errors.popleft()


def _methods(sink: Any) -> Callbacks:
    write = getattr(sink, "write", sink)
    _require_plain_function(write, "A sink must be a function that takes a Result, or have a write(result) method")
    return Callbacks(write, getattr(sink, "close", None))


def _require_plain_function(function: object, rule: str) -> None:
    if not callable(function):
        raise StreambssError(f"{rule}, not {function!r:.60}.")
    if inspect.iscoroutinefunction(function):
        raise StreambssError(f"{rule}, and not async: it runs on a thread. Use asyncio.run_coroutine_threadsafe in it.")
