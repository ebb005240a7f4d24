import shutil
from functools import cache
from itertools import permutations

import numpy as np

from streambss import MicArray
from streambss.io.seglst import Entry, read_seglst
from streambss.lab import Scene, Speaker, render
from streambss.lab.clips import VOICE_FOLDER, VOICES
from streambss.lab.simulation import REFERENCE_TRANSCRIPT, write_simulation
from streambss.lab.words import normalised_words, pair_speakers, word_errors


@cache
def distance(a, b):
    if not a or not b:
        return len(a + b)
    return min(distance(a[1:], b[1:]) + (a[0] != b[0]), distance(a[1:], b) + 1, distance(a, b[1:]) + 1)


def test_the_errors_are_the_fewest_of_any_pairing():
    random = np.random.default_rng(0)
    for _ in range(100):
        said, heard = (
            ["".join(random.choice(list("abc"), random.integers(8))) for _ in range(random.integers(4))] for _ in "ab"
        )
        fewest = min(sum(map(distance, [*said, "", "", ""], order)) for order in permutations([*heard, "", "", ""][:3]))
        entries = (
            [Entry("", str(who), at, at, word) for who, text in enumerate(texts) for at, word in enumerate(text)][::-1]
            for texts in (said, heard)
        )
        assert sum(sum(pair.errors) for pair in pair_speakers(*entries)) == fewest
    assert word_errors(list("ab"), list("bc")) == (2, 0, 0)
    assert word_errors(list("abcdefgh"), list("xbcefghyy")) == (1, 1, 2)


def test_case_punctuation_and_tags_do_not_count():
    assert normalised_words("'Don\u2019t,' [laughs] she RE-read <unk> 7!") == ["don't", "she", "re", "read", "7"]
    assert normalised_words("नमस्ते 你好。") == ["नमस्ते", "你", "好"]


def test_every_built_in_clip_has_the_words_that_it_was_made_from():
    (tool,) = VOICE_FOLDER.parents[2].glob("tools/**/make_voices.py")
    for voice in VOICES:
        lines = dict(line.split("\t") for line in (VOICE_FOLDER / voice / "transcripts.tsv").read_text().splitlines())
        assert lines.keys() == {clip.stem for clip in (VOICE_FOLDER / voice).glob("*.flac")}
        script = "".join(f'        "{sentence}",\n' for sentence in lines.values())
        assert f'"{voice}": [\n{script}' in tool.read_text()


def test_a_simulation_has_a_reference_only_if_all_words_are_known(tmp_path):
    chapter = tmp_path / "19/198"
    chapter.mkdir(parents=True)
    shutil.copy(VOICE_FOLDER / "slt/4.flac", chapter / "19-198-0000.flac")
    (chapter / "19-198.trans.txt").write_text("19-198-0000 WE SHOULD REACH THE ISLAND JUST BEFORE THE MARKET OPENS\n")
    talkers = [Speaker(chapter.parent, azimuth_deg=0, pause_s=0.5), Speaker("rms", azimuth_deg=90, start_s=1)]
    truth = render(Scene(MicArray([[0, 0], [0.1, 0]]), talkers, duration_s=4.9, rt60_s=0))
    write_simulation(truth, tmp_path / "sim")
    entries = read_seglst(tmp_path / "sim" / REFERENCE_TRANSCRIPT)
    whole, cut = (entry for entry in entries if entry.speaker == "talker-1")
    assert whole.words.endswith("MARKET OPENS") and cut.words == "WE SHOULD REACH THE ISLAND"
    assert np.allclose([(whole.start_time, whole.end_time), (cut.start_time, 4.9)], truth.speech_s[0], atol=0.05)
    assert (entries[1].speaker, entries[1].start_time) == ("talker-2", 1)
    (chapter / "19-198.trans.txt").unlink()
    write_simulation(truth, tmp_path / "sim")
    assert not (tmp_path / "sim" / REFERENCE_TRANSCRIPT).exists()
