import io

import numpy as np
import pytest
import soundfile

from streambss.errors import StreambssError
from streambss.io.pcm import Layout, decode, encode, format_named

SUBTYPES = {"s8": "PCM_S8", "s16le": "PCM_16", "s24le": "PCM_24", "s32le": "PCM_32", "f32le": "FLOAT"}


@pytest.mark.parametrize("format", SUBTYPES)
def test_libsndfile_reads_what_is_encoded(format):
    sound = np.random.default_rng(0).uniform(-0.99, 0.99, (3, 200)).astype(np.float32).T
    data, layout = encode(sound, format), Layout(format, 8000, 3)
    raw = {"format": "RAW", "subtype": SUBTYPES[format], "endian": "LITTLE"}
    read, _ = soundfile.read(io.BytesIO(data), samplerate=8000, channels=3, **raw)
    assert np.abs(read - sound).max() <= 2.0 ** (-8 * layout.frame_bytes / 3)
    np.testing.assert_array_equal(decode(data, layout), read.astype(np.float32))


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_overload_clips(width):
    data = encode(np.float32([[1, 1.5, np.inf, -1, -7, np.nan]]), list(SUBTYPES)[width - 1])
    values = [int.from_bytes(data[i : i + width], "little", signed=True) for i in range(0, len(data), width)]
    top = 2 ** (8 * width - 1)
    assert values == [top - 1] * 3 + [-top] * 2 + [0]


def test_formats_may_be_spelt_as_in_alsa():
    names = ["S16_LE", "S24_3LE", "S32_LE", "FLOAT_LE", "f32le"]
    assert [format_named(name, "--flag") for name in names] == ["s16le", "s24le", "s32le", "f32le", "f32le"]
    for wrong in ("S24_LE", "s16be", ""):
        with pytest.raises(StreambssError, match="--flag"):
            format_named(wrong, "--flag")
