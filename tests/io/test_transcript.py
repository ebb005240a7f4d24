import json
from dataclasses import asdict

import pytest

from streambss.errors import StreambssError
from streambss.io.seglst import Entry, read_seglst
from streambss.io.transcript import transcript_files

ENTRIES = [
    Entry("s", "talker-1", 3599.9996, 3600.2, "Yes."),
    Entry("s", "talker-1", 1.5, 4.0, "The last boat home sails at six, and it never waits."),
    Entry("s", "talker-2", 2.0, 2.0, "Größe"),
    Entry("s", "talker-2", 2.4, 3.5, "<i>R&D\n\n--> {x}"),
    Entry("s", "talker-1", 4.2, 5.5, "Never."),
]


def written(suffix, entries=ENTRIES):
    return transcript_files(entries)[f"transcript.{suffix}"].decode()


def test_plain_text_keeps_a_turn_whole():
    assert written("txt").splitlines() == [
        "[00:00:01] talker-1: The last boat home sails at six, and it never waits. Never.",
        "[00:00:02] talker-2: Größe <i>R&D --> {x}",
        "[01:00:00] talker-1: Yes.",
    ]


def test_subrip_has_numbered_readable_cues_and_no_markup():
    assert written("srt").split("\n\n") == [
        "1\n00:00:01,500 --> 00:00:04,000\ntalker-1: The last boat home\nsails at six, and it never waits.",
        "2\n00:00:02,000 --> 00:00:02,400\ntalker-2: Größe",
        "3\n00:00:02,400 --> 00:00:03,500\ntalker-2: \u2039i\u203aR&D --\u203a (x)",
        "4\n00:00:04,200 --> 00:00:05,500\ntalker-1: Never.",
        "5\n01:00:00,000 --> 01:00:01,000\ntalker-1: Yes.",
        "",
    ]


def test_webvtt_has_voices_and_escapes():
    header, _, _, cue, *_ = written("vtt").split("\n\n")
    assert (header, cue) == ("WEBVTT", "00:00:02.400 --> 00:00:03.500\n<v talker-2>&lt;i&gt;R&amp;D --&gt; {x}")
    assert [written(suffix, []) for suffix in ("vtt", "srt", "json")] == ["WEBVTT\n\n", "", "[]\n"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_seglst_is_read_as_others_write_it(tmp_path, encoding):
    entry, path = Entry("S02", "5", 1.5, 2.0, "Zoë said \u201cno\u201d"), tmp_path / "a.json"
    other = asdict(entry) | {"speaker": 5, "start_time": "1.50", "location": "kitchen"}
    path.write_text(json.dumps([other], ensure_ascii=False), encoding)
    assert read_seglst(path) == [entry]
    path.write_text(written("json", [entry]), encoding)
    assert read_seglst(path) == [entry]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"segments": []}', "is not SegLST"),
        ('["hello"]', "segment 1, has no keys"),
        ('[{"speaker": "a", "text": "b"}]', "lacks words"),
        ('[{"speaker": "a", "words": ["b"]}]', "not text"),
        ('[{"speaker": "a", "words": "b", "start_time": "1,5"}]', "decimal point"),
        ('[{"speaker": "a", "words": "b", "start_time": 1}, {"speaker": "a", "words": "c"}]', "2, lacks start_time"),
        ('[{"speaker": "a", "words": "Zoë"}]', "Save it as UTF-8"),
    ],
)
def test_what_is_not_seglst_is_explained(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text, "cp1252")
    with pytest.raises(StreambssError, match=message):
        read_seglst(tmp_path / "a.json")
