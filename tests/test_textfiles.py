import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss import StreambssError
from streambss.textfiles import read_toml

TEXT = '# 45° apart\nName = "Küche"\nMICS = [[-0.03, 0]]\n\n[[Talker]]\nStart = 1\n'
TABLE = {"name": "Küche", "mics": [[-0.03, 0]], "talker": [{"start": 1}]}


def read(folder, data):
    (folder / "typed.toml").write_bytes(data)
    return read_toml(folder / "typed.toml", "test file", 8192)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encoding_line_ends_and_key_case_do_not_matter(tmp_path, encoding, newline):
    assert read(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == TABLE


def test_text_pasted_from_a_document_is_read(tmp_path):
    pasted = "name\u00a0= \u201cRing\u201d\nmics = [[\u22120.03, 0]]"
    assert read(tmp_path, pasted.encode()) == {"name": "Ring", "mics": [[-0.03, 0]]}


def test_typography_inside_a_valid_string_is_kept(tmp_path):
    name = "\u201cRing\u201d \u2013 small"
    assert read(tmp_path, f'name = "{name}"'.encode()) == {"name": name}


def test_a_code_page_does_no_harm_in_a_comment(tmp_path):
    assert read(tmp_path, "# 45°\nx = 1".encode("cp1252")) == {"x": 1}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n# nothing\r\n", "is empty"),
        (b"mics = [[0.03, 0], [-0.0", "cut off"),
        (b"mics = [[0.03, 0], [-0.", "cut off"),
        (b"mics = [[0.03, 0], [-", "cut off"),
        (b"x = 1\nmics = [[0,03, 0]]\n", "line 2.*with a point"),
        (b"mics = [[.03, 0]]", "digit before the point"),
        (b'sound = "C:\\Users\\me.wav"', "single quotes"),
        ('name = "表"'.encode("cp932"), "save it as UTF-8"),
        (b"x = 1\nX = 2", "'x' twice"),
        (TEXT.encode("cp1252"), "Save it as UTF-8"),
        (b"RIFF\x24\x00\x00\x00WAVE", "not a text file"),
        (b"#" * 8193, "limit of 8 KiB"),
        (b"x = " + b"[" * 5000, "too many"),
        (b"x = " + b"9" * 5000, "too many"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, data, cause):
    with pytest.raises(StreambssError, match=f"test file .*typed.toml.*{cause}"):
        read(tmp_path, data)


def test_a_path_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(StreambssError, match="folder"):
        read_toml(tmp_path, "test file", 100)
    with pytest.raises(StreambssError, match="cannot be read"):
        read_toml(tmp_path / "absent.toml", "test file", 100)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.binary(max_size=40) | st.text('aA=[]{}.,"1-# \r\n', max_size=30).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(tmp_path_factory, data):
    try:
        table = read(tmp_path_factory.getbasetemp(), data)
    except StreambssError as error:
        assert "typed.toml" in str(error)
    else:
        assert table and all(key == key.lower() for key in table)
