"""The streaming separator."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from streambss.calibration.calibrator import Calibrator
from streambss.checks import thread_count
from streambss.dsp.stft import StreamingStft
from streambss.echo.canceller import BLOCK_MS
from streambss.engine import checks
from streambss.engine.core import THINNING, Core
from streambss.engine.echo_stage import EchoStage
from streambss.engine.frames import Frames
from streambss.engine.framing import Framing
from streambss.engine.health import Health
from streambss.engine.overlap_add import OverlapAdd
from streambss.engine.sources import ModelledSources
from streambss.engine.speech import Hop, RefinedSpeech, StreamedSpeech
from streambss.engine.speech_stage import Sizes, SpeechStage
from streambss.engine.stillness import Stillness
from streambss.engine.unfound import why_unfound
from streambss.engine.warmup import warm_up_models, warm_up_playback
from streambss.errors import StreambssError
from streambss.geometry.array import MicArray, checked_array, checked_rate
from streambss.localise.localiser import Localiser, Progress
from streambss.localise.step import PARTS, STEP_MS
from streambss.localise.tracker import TrackerSettings
from streambss.models.thread_pool import ThreadPool
from streambss.people.voices import Voices
from streambss.results import Calibration, Candidate, Result, Talker
from streambss.speech.stream import FADE_MS, WINDOW_MS, SpeechStream
from streambss.speech.warmup import warm_up_speech

OFFSET_S = 4  # how long the running mean that removes an offset remembers
IDLE_S = 2.0  # the least silence after which a slot may change hands
SETTLING_S = 1.0  # at the start, until the models know the noise floor
CHECK_MS = 128  # between looks at a part of the models' state
REPAIRED = "The models held numbers that are not finite, and were started afresh. The talkers are kept."
NOISE_COLUMNS = 2  # with `speech`, the models have room for this many sources beyond the slots


class Separator:
    """Gives each talker near a microphone array a steady channel, and their direction.

    Feed it blocks of any length with `process`, and end with `flush`. How the input is cut makes no difference. It has
    no clock, file or device in it. The first one for a number of microphones compiles the kernels, which are cached.

    Args:
        array: The microphones.
        rate: The sample rate in Hz, from 8000 to 192000.
        profile: "default" for live sound, "low-latency" for listening in the room, "best" for files, or "paper" for
            the published method.
        max_talkers: The number of slots, from 2 to the number of microphones. By default 4, or more if more talkers
            are pinned, or fewer with fewer microphones; with "paper", one for each microphone.
        injection: Whether the localiser finds talkers and injects their steering vectors into the model. False is the
            paper's baseline, with a blind source in each slot and no directions.
        sensitivity: From 0 to 1. At 1 a newcomer needs a fifth of the evidence that 0.5 asks; at 0, five times as much.
        pinned_deg: Azimuths in degrees of talkers who have a slot from the first sample, and neither move nor lose it.
        ignored_deg: Sectors (first, last), counter-clockwise in degrees, in which nobody is found. Their sound goes to
            `Result.rest`.
        linear: Use one slowly changing linear filter per talker and no mask. That has no masking artefacts, but much
            crosstalk, and nothing above 8 kHz.
        threads: Cores for the kernels, from 1 to 64. More than one pays with more than 8 microphones.
        speech: Give the output for recognisers and calls: dry, level, and silent while its talker is. Only
            speech then becomes a talker, and numbers follow voices as well as directions.
        people: With `speech`, a folder with a short recording of each person, named after them. Their names then
            appear in `Talker.name`.
        voice_model: With `speech`, an ONNX speaker model to use in place of the built-in one.
        no_reference: Leave the array's loopback channels unused. A reference that is given to `process` still counts.

    Attributes:
        array (MicArray): As given.
        rate (int): As given.
        profile (str): As given, in lower case.
        speech (bool): As given.
        slots (int): The number of columns of `Result.audio`.
        hop_s (float): Seconds from one STFT frame to the next.
        lookahead_s (float): Seconds of later input that an output sample waits for, at most.
        frames (int): STFT frames so far.

    Raises:
        StreambssError: An argument is out of range, or cannot go with another.

    Examples:
        >>> import numpy as np
        >>> from streambss import MicArray, Separator
        >>> from streambss.lab import Scene, Speaker, render
        >>> array = MicArray.load("respeaker-usb-v2")
        >>> sound = render(Scene(array, [Speaker("slt", azimuth_deg=40)], duration_s=1.5, rt60_s=0)).mixture
        >>> separator = Separator(array, rate=16000)
        >>> results = [separator.process(block) for block in np.array_split(sound, 50)] + [separator.flush()]
        >>> np.concatenate([result.audio for result in results]).shape
        (24000, 4)
        >>> [(talker.number, abs(talker.azimuth_deg - 40) < 10) for talker in results[-1].talkers]
        [(1, True)]
    """

    _stage_type = SpeechStage

    def __init__(
        self,
        array: MicArray,
        rate: int = 16000,
        *,
        profile: str = "default",
        max_talkers: int | None = None,
        injection: bool = True,
        sensitivity: float = 0.5,
        pinned_deg: Sequence[float] = (),
        ignored_deg: Sequence[tuple[float, float]] = (),
        linear: bool = False,
        threads: int = 1,
        speech: bool = False,
        people: str | Path | None = None,
        voice_model: str | Path | None = None,
        no_reference: bool = False,
    ) -> None:
        array = checked_array(array)
        self._settings = settings = checks.profile_named(profile).fitted(len(array))
        pinned, ignored = checks.azimuths_deg(pinned_deg), checks.sectors_deg(ignored_deg)
        sensitivity = checks.sensitivity(sensitivity)
        if not injection and (pinned or ignored or linear or sensitivity != 0.5):
            raise StreambssError(
                "Without injection no directions are known: leave out pinned talkers, ignored sectors, the "
                "sensitivity and the linear output."
            )
        self.speech = checks.speech(speech, injection, linear)
        people, voice_model = checks.voice_paths(people, voice_model, self.speech)
        voices = Voices(voice_model, people) if self.speech else None
        self.array, self.rate, self.profile = array, checked_rate(rate), profile.lower()
        self.slots = checks.slot_count(max_talkers, len(array), settings, len(pinned))
        # The columns of the models that are put out, and all that have a direction.
        self._outputs = min(len(array), self.slots + NOISE_COLUMNS * self.speech)
        self._columns = min(len(array), self._outputs + len(ignored))
        self._pinned, self._ignored = tuple(pinned), tuple(ignored)
        self.frames = self._shedding = 0
        self._linear, self._pool = bool(linear), ThreadPool(thread_count(threads))

        self._framing = framing = Framing(settings, self.rate)
        self._hop, self._delay, self.hop_s = framing.hop, framing.delay, framing.hop / self.rate
        held_s = settings.held_frames * self._hop / self.rate
        self.lookahead_s = self._delay / self.rate + held_s
        analysis, synthesis = framing.windows(settings.window_ms, settings.fade_ms)
        self._stft = StreamingStft(len(array), analysis, OFFSET_S * self.rate)
        self._overlap_add = OverlapAdd(self._outputs, synthesis, self._hop)
        self._stillness = Stillness(self.rate, self._hop)
        self._may_rest = injection and not (settings.plain or linear)  # the others promise output at all times
        self._health = Health(array.positions, self._hop, self.rate)
        self._echo = EchoStage(
            array, self.rate, self._hop, framing.samples(BLOCK_MS), loopback=not no_reference, masks=not linear
        )
        self._calibrator = Calibrator(array.positions, framing.bin_hz, framing.bins, self.hop_s)
        self._localiser = None
        if injection:
            tracking = TrackerSettings.of(
                array,
                slots=self._outputs,
                columns=self._columns,
                apart_deg=settings.apart_deg,
                idle_s=max(IDLE_S, held_s),
                sensitivity=sensitivity,
            )
            self._localiser = Localiser(
                array,
                self.rate,
                tracking,
                part=framing.samples(STEP_MS) // PARTS,
                band_hz=settings.band_hz,
                elevation=settings.elevation,
                admits_early=not settings.plain,
                pinned_deg=pinned,
                ignored_deg=ignored,
            )
        self._core, self._earlier_updates = self._new_core(), 0
        self._speech = self._new_speech(voices) if voices else None
        self.lookahead_s += self._speech.filter.held_s if self._speech else 0

        self._pending = np.zeros((len(array), self._hop), np.float32)  # the hop that is being filled
        self._waiting = self._received = 0  # samples in that hop, and in all
        self._owners = np.zeros(self._outputs, np.int32) if injection else np.arange(1, self.slots + 1, dtype=np.int32)
        self._sources = ModelledSources(self._core)
        self._events: list[Talker] = []
        self._talkers: tuple[Talker, ...] = ()
        self._flushed = self._sector_lifted = False
        self._warnings: list[str] = []
        self._awaits_talker = injection
        self._warm_up(loopback=bool(array.reference) and not no_reference)
        if self._localiser:
            self._follow(self._localiser)
        self._pass_to_speech()  # of no samples, so that there is a result to take before the first hop

    @property
    def updates(self) -> int:
        """Whole minibatch updates so far."""
        return self._earlier_updates + self._core.online.updates

    @property
    def microphones(self) -> tuple[str, ...]:
        """Each microphone's state: "ok", or why it is left out: "silent", "duplicate" or "noisy"."""
        return self._health.states

    @property
    def calibration(self) -> Calibration:
        """What the sound has shown so far about the microphones' gains, polarities and order."""
        return self._calibrator.found

    @property
    def echo_removed_db(self) -> float | None:
        """How much quieter the echo canceller made the microphones during recent playback. None before any."""
        return self._echo.removed_db

    @property
    def shedding(self) -> int:
        """How much work to leave out when time is short, from 0 to 2. It may be set between blocks."""
        return self._shedding

    @shedding.setter
    def shedding(self, level: int) -> None:
        if level not in range(len(THINNING)):
            raise StreambssError(f"Shedding is 0, 1 or 2, not {level!r}.")
        self._shedding = int(level)

    @property
    def pinned_deg(self) -> Sequence[float]:
        """The pinned azimuths in degrees. Set them between blocks; a talker near a new pin keeps their number."""
        return self._pinned

    @pinned_deg.setter
    def pinned_deg(self, azimuths: Sequence[float]) -> None:
        localiser, pinned = self._needed_localiser(), checks.azimuths_deg(azimuths)
        if len(pinned) > self.slots:
            raise StreambssError(f"There are only {self.slots} slots to pin. Free one, or allow more talkers.")
        localiser.pin(pinned)
        self._pinned = tuple(pinned)
        self._follow(localiser)

    @property
    def ignored_deg(self) -> Sequence[tuple[float, float]]:
        """The ignored sectors in degrees. Set them between blocks; a talker in a new one goes to the rest."""
        return self._ignored

    @ignored_deg.setter
    def ignored_deg(self, sectors: Sequence[tuple[float, float]]) -> None:
        localiser, ignored = self._needed_localiser(), tuple(checks.sectors_deg(sectors))
        self._sector_lifted |= not set(self._ignored) <= set(ignored)
        self._ignored = ignored
        localiser.ignore(self._ignored)
        self._follow(localiser)

    def _needed_localiser(self) -> Localiser:
        if self._localiser is None:
            raise StreambssError("Without injection no directions are known, so none can be pinned or ignored.")
        return self._localiser

    def process(self, block: np.ndarray, reference: np.ndarray | None = None) -> Result:
        """Take in the next block, and return the separated sound that has become complete.

        Args:
            block: (samples, channels) of floats or signed integers, at any scale and of any length. The channels are in
                the device's layout, or are the microphones alone; see `MicArray.pick`.
            reference: (samples,) or (samples, 1 or 2): what the loudspeaker was sent meanwhile, at the same rate. Its
                echo, which may come up to 0.5 s later, is cancelled. None stands for the array's loopback channels if
                the block has them, and else for silence. The first call with a reference loads or compiles the
                canceller's kernels: a live program can make it beforehand, with no samples.

        Returns:
            The output that follows the previous result's. It ends up to `lookahead_s` before the input does.

        Raises:
            StreambssError: The block or the reference has the wrong shape or type, or `flush` has been called.
        """
        if self._flushed:
            raise StreambssError("This Separator has been flushed. Make a new one for more audio.")
        block, playback = self._echo.split(block, reference)
        if reference is not None:
            warm_up_playback()
        taken = 0
        while taken < len(block):
            piece = block[taken : taken + self._hop - self._waiting]
            with np.errstate(over="ignore"):
                self._pending[:, self._waiting : self._waiting + len(piece)] = piece.T
            self._echo.play(playback[taken : taken + len(piece)], self._waiting)
            taken += len(piece)
            self._received += len(piece)
            self._waiting = self._received % self._hop
            if not self._waiting:
                self._take_hop()
        return self._result()

    def flush(self) -> Result:
        """End the input.

        Returns:
            What was still held back. With it, the output is exactly as long as the input.
        """
        if self._received and not self._flushed:
            self._health.sanitise(self._pending)
            self._echo.cancel(self._pending[:, : self._waiting], self._health.usable)
            while (self.frames + 1) * self._hop - self._delay < self._received:
                self._pending[:, self._waiting :] = self._stft.offsets[:, None]
                self._waiting = 0
                self._stft.slide(self._pending)
                self._separate_hop()
            self._drain()
            self._explain_absence(ended=True)
        self._flushed = True
        self._pass_to_speech()
        return self._result()

    def _new_core(self) -> Core:
        frames = Frames(self._calibrator.positions, self._health.usable, self._framing.bin_hz, self._framing.bins)
        return Core(
            frames,
            self._settings,
            slots=self._outputs,
            columns=self._columns,
            blind=self._localiser is None,
            linear=self._linear,
            pool=self._pool,
        )

    def _new_speech(self, voices: Voices) -> SpeechStage:
        speech: StreamedSpeech | RefinedSpeech
        if self._settings.live:
            windows = self._framing.windows(WINDOW_MS, FADE_MS if self._settings.fade_ms else 0)
            stream = SpeechStream(len(self.array), self._outputs, self.rate, self._hop, windows)
            lag = self._delay - self._hop
            speech = StreamedSpeech(stream, self.array.positions, self._outputs, lag, plain=self._settings.plain)
        else:
            speech = RefinedSpeech(self.array.positions, self._outputs, self.rate)
        speech.use(self._health.usable)
        sizes = Sizes(rate=self.rate, hop=self._hop, columns=self._outputs, slots=self.slots)
        return self._stage_type(speech, voices, self._settings, sizes)

    def _warm_up(self, loopback: bool) -> None:
        parts = self._health, self._stft, self._stillness, self._overlap_add
        warm_up_models(self._new_core(), parts, (len(self.array), self._hop), self._outputs)
        if loopback:
            warm_up_playback()
        if self._localiser:
            self._localiser.warm_up()
        if self._speech:
            warm_up_speech()

    def _take_hop(self) -> None:
        self._check_input()
        self._echo.cancel(self._pending, self._health.usable)
        self._stft.slide(self._pending)
        if self._may_rest and not self._is_busy():
            self._stillness.push(self._stft.samples)
        else:
            self._stillness.disturb()
        if not self._stillness.holds:
            self._check_state()
        if self._localiser:
            self._events += self._localise(self._localiser)
        self._separate_hop()
        self._pass_to_speech()
        self._explain_absence(ended=False)

    def _is_busy(self) -> bool:
        return any(talker.active for talker in self._talkers) or bool(self._speech and self._speech.is_busy)

    def _check_input(self) -> None:
        if self._health.check(self._pending, self._stillness.holds):  # microphones have failed or returned
            self._calibrator.use(self._health.usable)
            if self._speech:
                self._speech.filter.use(self._health.usable)
            self._rewire()
        if self._health.silent:
            self._calibrator.note_silence()

    def _rewire(self) -> None:
        """Start afresh with the microphones that are usable now, in the order and polarity that calibration found."""
        if self._localiser:
            self._localiser.use(self._health.usable, self._calibrator.positions, self._calibrator.signs)
        self._renew_models()

    def _check_state(self) -> None:
        """Renew the models if a NaN or infinity shows in their output, or in the next array of their state."""
        index, hops_since_check = divmod(self.frames, CHECK_MS // self._settings.hop_ms)
        is_due = hops_since_check == 0
        if self._overlap_add.saw_non_finite or (is_due and not self._core.is_finite(index)):
            self._renew_models()
            self._overlap_add.saw_non_finite = False
            if REPAIRED not in self._warnings:
                self._warnings.append(REPAIRED)

    def _renew_models(self) -> None:
        """Start the models afresh; the talkers stay."""
        self._drain()
        self._stillness.disturb()  # the new models have the noise to learn
        self._earlier_updates, self._core = self.updates, self._new_core()
        self._sources.renew(self._core)

    def _drain(self) -> None:
        self._overlap_add.add(self._echo.withhold(self._core.drain()), self._owners)

    def _localise(self, localiser: Localiser) -> tuple[Talker, ...]:
        """The events of this hop: at the end of a step, or as soon as a newcomer is found."""
        localiser.music.gains = self._calibrator.gains
        echo, still = self._echo, self._stillness.holds
        progress = localiser.push(self._pending, echo.latest, doubtful=echo.is_unsettled, still=still)
        return () if progress is Progress.NONE else self._follow(localiser)

    def _follow(self, localiser: Localiser) -> tuple[Talker, ...]:
        """Take over the localiser's tracks."""
        self._sources.follow(localiser.tracker.tracks)
        talkers = []
        self._owners[:] = 0
        for track in localiser.tracker.tracks:
            # Until the models know the noise, they give it to a pinned talker, and speech would raise it to full level.
            waits = self.speech and not track.evidence and self._received < SETTLING_S * self.rate
            if track.slot < self._outputs:  # an ignored source may have a column beyond the slots
                self._owners[track.slot] = 0 if waits else track.number
            if track.number:
                talker = Talker(
                    number=track.number,
                    slot=track.slot,
                    azimuth_deg=track.present_deg,
                    elevation_deg=track.elevation_deg if localiser.grid.has_elevation else None,
                    active=track.active,
                    time_s=self._received / self.rate,
                )
                talkers.append(talker)
        self._talkers = tuple(talkers)
        return self._talkers

    def _separate_hop(self) -> None:
        """The pending hop's way: STFT, calibration, the models, and the inverse STFT."""
        reference = self._health.usable.argmax()  # the first usable microphone
        spectra = None if self._stillness.holds else self._calibrated(self._stft.spectra())
        self._overlap_add.expect(self._stft.samples[reference, -self._delay :][: self._hop])
        self._echo.expect()
        frames = self._echo.withhold(self._core.push(spectra, self._shedding))
        if spectra is not None and frames and self._stillness.is_learning and not self._speech:
            self._stillness.weigh(frames[0][:-1][self._owners > 0], spectra[reference])
        if self._speech and self._localiser:
            active = np.zeros(self._outputs, bool)
            active[[talker.slot for talker in self._talkers if talker.active]] = True
            hop = Hop(
                samples=self._pending,
                frames=frames,
                heard=None if spectra is None else spectra[reference],
                owners=self._owners,
                active=active,
                thinning=THINNING[self._shedding],
                lifted=self._sector_lifted,
            )
            located = (track.number for track in self._localiser.tracker.tracks if not track.silent_s)
            self._speech.hear(hop, int(reference), located)
            self._sector_lifted = False
        self._overlap_add.add(frames, self._owners)
        self.frames += 1

    def _calibrated(self, spectra: np.ndarray) -> np.ndarray:
        if self._localiser and not self._settings.plain:
            if self._calibrator.push(spectra):
                self._localiser.tracker.mark_unconfirmed()
                self._rewire()
            spectra *= self._calibrator.weights
        return spectra

    def _explain_absence(self, ended: bool) -> None:
        """Say once why nobody is found, if nobody ever was."""
        if not (self._awaits_talker and self._localiser) or any(t.evidence for t in self._localiser.tracker.tracks):
            self._awaits_talker = False
        # What is left of an echo is clear sound too, and nobody should be found in it.
        elif not self._echo.removed_db and (reason := why_unfound(self._calibrator, ended)):
            self._awaits_talker = False
            self._warnings.append(reason)

    def _source_result(self, warnings: tuple[str, ...] = (), candidates: tuple[Candidate, ...] = ()) -> Result:
        """The models' output since the last call. Its talkers are the localiser's tracks."""
        events, self._events = tuple(self._events), []
        return Result(*self._overlap_add.take(self._received), self._talkers, events, warnings, candidates)

    def _pass_to_speech(self) -> None:
        """Once for each hop, so that what the speech stage tells the tracker never depends on the blocks' lengths."""
        if not (self._speech and self._localiser):
            return
        tracker, detector = self._localiser.tracker, self._speech.detector
        pinned = {track.number for track in tracker.tracks if track.pinned}
        self._speech.push(self._source_result(), pinned, self._received / self.rate, self._flushed)
        tracker.hears_speech = self._speech.microphone.hears_speech
        for track in tracker.tracks:
            track.speaks = not track.number or detector.speaks(track.number)  # nothing is known of an ignored source
            track.is_noise = detector.is_noise(track.number)
        detector.forget_all_but({track.number for track in (*tracker.tracks, *tracker.absent)})

    def _result(self) -> Result:
        faults = *self._health.take_warnings(), *self._echo.take_warnings(), *self._calibrator.take_warnings()
        warnings, self._warnings = (*faults, *self._warnings), []
        candidates: tuple[Candidate, ...] = self._localiser.candidates if self._localiser else ()
        if self._speech:
            return replace(self._speech.take(), warnings=warnings, candidates=candidates)
        return self._source_result(warnings, candidates)
