import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.web.spectra import KNEE_HZ, RANGE_DB, ColumnStream, View, picture

RATE = 16000


def tone(hz, seconds=2):
    return np.sin(2 * np.pi * hz * np.arange(seconds * RATE) / RATE)


def row_of(hz, low_hz, high_hz, rows):
    low, place, high = np.log1p(np.array([low_hz, hz, high_hz]) / KNEE_HZ)
    return int(rows * (place - low) / (high - low))


@pytest.mark.parametrize("hz", [150, 1000, 7000])
def test_a_tone_lies_at_its_time_frequency_and_level(hz):
    sound = 0.1 * tone(hz) * (np.arange(2 * RATE) >= RATE)
    shades = picture(sound, RATE, View(0, 2, 0, 8000), 200, 100)
    assert abs(shades[150].argmax() - row_of(hz, 0, 8000, 100)) <= 1
    assert shades[150].max() == pytest.approx(255 * (1 - 20 / RANGE_DB), abs=5)
    assert not shades[:96].any() and shades[100:].any(1).all()


def test_zooming_in_parts_close_tones_and_close_clicks():
    def parts(line, first, second):
        return min(line[first], line[second]) > int(line[(first + second) // 2]) + 30

    for high_hz, expected in (8000, False), (300, True):
        column = picture(tone(200, 4) + tone(216, 4), RATE, View(0, 4, 0, high_hz), 400, 200, 2)[201:209].max(0)
        assert parts(column, *(row_of(hz, 0, high_hz, 200) for hz in (200, 216))) == expected
    clicks = np.zeros(10 * RATE)
    clicks[[1600, 1920]] = 1
    for end_s, expected in (10, False), (0.2, True):
        row = picture(clicks, RATE, View(0, end_s, 0, 8000), 800, 200, 0.1)[:, 100]
        assert parts(row, *(int(800 * seconds / end_s) for seconds in (0.1, 0.12))) == expected


def test_no_click_falls_between_the_columns_of_a_long_recording():
    sound = np.zeros(60 * RATE)
    sound[np.arange(20) * 3 * RATE + np.arange(20) * 2111 + 999] = 1
    assert picture(sound, RATE, View(0, 60, 0, 8000), 20, 50, 0.01).min() > 100


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(0, 8000), max_size=6))
def test_a_stream_does_not_depend_on_its_blocks(cuts):
    sound = np.stack([tone(440), np.zeros(2 * RATE)], 1)[:8000]
    stream = ColumnStream(RATE, 2)
    columns = np.concatenate([stream.push(block) for block in np.split(sound, sorted(cuts))], 1)
    assert np.array_equal(columns, ColumnStream(RATE, 2).push(sound))
    assert columns.shape == (2, 25, stream.rows) and not columns[1].any()
    assert abs(columns[0, -1].argmax() - row_of(440, 0, stream.high_hz, stream.rows)) <= 1
