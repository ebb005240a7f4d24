import numpy as np
import pytest
import soundfile
import soxr

from streambss.errors import StreambssError
from streambss.lab.clips import VOICE_FOLDER
from streambss.recognition.loops import without_loops
from streambss.recognition.segments import Segment, phrases
from streambss.recognition.whisper import Recogniser, check_language
from streambss.recognition.windows import RATE, speech_windows


@pytest.fixture(scope="module")
def recogniser(whisper_model):
    return Recogniser(whisper_model)


def test_faint_speech_at_another_rate_is_heard_and_timed(recogniser):
    first, second = (soundfile.read(VOICE_FOLDER / f"rms/{number}.flac")[0] for number in (4, 5))
    sound = 1e-3 * soxr.resample(np.concatenate([np.zeros(31 * RATE), first, np.zeros(RATE), second]), RATE, 44100)
    sound[100] = np.nan
    one, other = heard = recogniser.transcribe(sound, 44100)
    assert "squeeze of lemon" in one.text and "following day" in other.text
    middle_s = 31 + len(first) / RATE
    truth_s = [31, middle_s, middle_s + 1, len(sound) / 44100]
    assert [one.start_s, one.end_s, other.start_s, other.end_s] == pytest.approx(truth_s, abs=0.3)
    assert recogniser.transcribe(sound, 44100) == heard


def test_what_is_not_speech_gets_no_words(recogniser):
    noise, tone = np.random.default_rng(0).normal(size=2 * RATE), np.sin(np.arange(2 * RATE) / 6)
    for sound in noise, tone, noise * (noise > 3.5), 0 * noise, noise[:1], noise[:0]:
        assert recogniser.transcribe(sound, RATE) == recogniser.transcribe(sound, 48000) == []
    with pytest.raises(StreambssError, match="one channel"):
        recogniser.transcribe(np.zeros((RATE, 2)), RATE)


def test_long_speech_is_cut_where_it_is_quiet_and_long_pauses_are_left_out():
    sound = np.ones(80 * RATE, np.float32)
    for quiet_s in 5, 22, 44:
        sound[quiet_s * RATE : quiet_s * RATE + RATE // 4] = 0
    spans = [(0, 40 * RATE), (41 * RATE, 65 * RATE), (70 * RATE, 80 * RATE)]
    expected_s = [[0, 22.125], [22.125, 44.125], [44.125, 65.35], [69.65, 80]]
    assert np.allclose(np.array(speech_windows(sound, spans)) / RATE, expected_s, atol=0.001)


@pytest.mark.parametrize(
    ("tokens", "stopped", "kept"),
    [
        ("ab" + "cde" * 9 + "fg", False, "abcdefg"),
        ("a" * 30 + "b" + "cd" * 20, False, "abcd"),
        ("ab" + "cdefg" * 2 + "cd", True, "abcdefg"),
        ("ab" + "cdefg" * 2 + "cd", False, None),
        ("n," * 5, False, None),
        ("abcabd", True, None),
    ],
)
def test_runaway_repetition_is_cut_and_a_talkers_own_is_kept(tokens, stopped, kept):
    assert bytes(without_loops(list(tokens.encode()), stopped=stopped)).decode() == (kept or tokens)


def test_phrases_are_short_and_end_with_the_sentence():
    def split(text, word_s):
        words = [Segment(at * word_s, (at + 1) * word_s, f" {word}") for at, word in enumerate(text.split())]
        return [phrase.text for phrase in phrases(words)]

    sentences = ["That is all for today.", "Tomorrow we meet at nine, in the small room by the stairs."]
    assert split(" ".join(sentences), 0.3) == sentences
    assert split("one two three four", 2) == ["one two", "three four"]
    assert split("word " * 40, 0.1) == ["word " * 9 + "word"] * 4


def test_an_unknown_language_gets_the_nearest_remedy():
    check_language("de")
    with pytest.raises(StreambssError, match="Use pt,"):
        check_language("PT-br")
    with pytest.raises(StreambssError, match="Use one of af, am"):
        check_language("German")
