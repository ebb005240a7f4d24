"""The annotations file. version-1.json must open in every release: never change it."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss import StreambssError
from streambss.editing import Editor, Silence, Step, Swap, parse_annotation
from streambss.editing.document import MAX_BYTES, Recipe, parse_document
from tests.editing.takes import sample_audio
from tests.engine.scenes import RATE

TEXT = (Path(__file__).parent / "version-1.json").read_text()
GONE = object()


def changed(path, value):
    content = place = json.loads(TEXT)
    for key in path[:-1]:
        place = place[key]
    if value is GONE:
        del place[path[-1]]
    else:
        place[path[-1]] = value
    return json.dumps(content)


def paths(value, above=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield (*above, key)
        yield from paths(value[key], (*above, key))


def test_a_file_of_version_1_opens():
    editor = Editor(sample_audio(), RATE)
    assert editor.load(TEXT)
    assert editor.settings == Recipe(2, 4, 0.032, "ip", "aligned", 3, 1e-6, 1)
    annotations = None, Swap(1, 2, 1000, 2500.5), Silence(2, 0.26, 0.37, "a"), Silence(2, 0.01, 0.12, "b")
    assert editor.history == tuple(map(Step, annotations, (10, 3, 5, 20)))
    first, second = np.std(editor.sources()[200:1800], axis=0)
    assert second < 0.05 * first


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_an_editor_may_have_saved_it_otherwise(encoding):
    assert parse_document(TEXT.replace("\n", "\r\n").encode(encoding)) == parse_document(TEXT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (TEXT[:-9], "cut off"),
        (TEXT.replace('"seed": 3', '"seed": 3, "seed": 4'), "'seed' twice"),
        (TEXT.replace("2500.5", "2500,5"), "not valid JSON.*line"),
        (TEXT + " " * MAX_BYTES, "limit of 1024 KiB"),
        (b"RIFF\x24\0\0\0WAVE", "not a text file"),
        ("[" * 100_000, "too many nested"),
        ('{"rate": 16000}', "that `streambss edit` saved"),
        ('{"format": "streambss-annotations", "version": 2, "new": 1}', "version 2.*Upgrade"),
        (changed(["version"], True), "version must be a whole number"),
        (changed(["settings", "bases"], GONE), "settings lacks bases"),
        (changed(["settings", "bases"], None), "bases must be a whole number"),
        (changed(["settings", "base"], 4), "no key 'base'"),
        (changed(["settings", "sources"], 3), "sources must be .* 1 to 2"),
        (changed(["steps"], []), "1 to 1000 steps"),
        (changed(["steps", 0], GONE), "step 1.*Begin with"),
        (changed(["steps", 1, "other"], 1), "step 2.*with itself"),
        (changed(["steps", 1, "other"], 3), "step 2.*no source 3"),
        (changed(["steps", 1, "source"], 0), "step 2.*from 1 to"),
        (changed(["steps", 1, "low_hz"], 3000), "step 2.*less than high_hz"),
        (changed(["steps", 1, "low_hz"], float("nan")), "step 2.*low_hz must be a number"),
        (changed(["steps", 2, "method"], "c"), "step 3.*'a' or 'b'"),
        (changed(["steps", 2, "iterations"], 10**9), "step 3.*1 to 10000"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_the_cause(text, cause):
    with pytest.raises(StreambssError, match=f"The annotations file.*{cause}"):
        parse_document(text)


SCALARS = st.none() | st.booleans() | st.integers() | st.integers(0, 3) | st.floats() | st.text(max_size=3)
VALUES = SCALARS | st.just(10**400) | st.lists(SCALARS, max_size=2) | st.dictionaries(st.text(max_size=2), SCALARS)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(list(paths(json.loads(TEXT)))), VALUES | st.just(GONE))
def test_any_change_gives_a_message_or_a_file_that_survives_saving(path, value):
    text = changed(path, value)
    try:
        document = parse_document(text)
    except StreambssError as error:
        assert str(error).startswith("The annotations file") and len(str(error)) < 300
    else:
        assert json.loads(document.to_json()) == json.loads(text)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from([Swap(1, 2, 0, 50), Silence(1, 0, 2)]), st.integers(0, 4), VALUES)
def test_an_annotation_from_outside_is_taken_as_it_is_or_refused(annotation, place, value):
    data = annotation.to_dict()
    assert parse_annotation(data) == annotation
    data[list(data)[place]] = value
    with suppress(StreambssError):
        assert parse_annotation(data).to_dict() == data
