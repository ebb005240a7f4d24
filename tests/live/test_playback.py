import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from streambss.errors import StreambssError
from streambss.live.devices import Device
from streambss.live.playback import SLACK_S, PlaybackBuffer, choose_format
from tests.live.virtual_sound import HEADPHONES, PATIENCE_S, RATE, wait_until

STEP = 10  # samples, and milliseconds


def run(made_by_step, delay_s=0.1):
    """Play while the worker has made so many samples by each step. Returns the buffer and each sample's delay."""
    buffer, made, played = PlaybackBuffer(1000, 1, delay_s), 0, []
    for total in made_by_step:
        buffer.put(np.arange(made + 1, total + 1, dtype=np.float32)[:, None])
        made = total
        out = np.full((STEP, 1), -1, np.float32)
        buffer.fill(out)
        played += out[:, 0].tolist()
    played = np.array(played)
    assert (np.diff(played[played != 0]) > 0).all()
    return buffer, np.where(played == 0, np.nan, np.arange(1, len(played) + 1) - played)


def steady(steps):
    return STEP * np.arange(1, steps + 1)


def stalled(steps, first, length):
    """The worker stops, and then catches up at three times real time."""
    step = np.arange(steps)
    return np.minimum(steady(steps), STEP * first + 3 * STEP * np.maximum(step - first - length, 0))


def test_a_hiccup_within_the_buffer_is_not_heard():
    buffer, delays = run(stalled(200, 50, 7))
    assert set(delays[100:]) == {90}
    assert buffer.dropouts.count == 0


def test_a_longer_hiccup_is_one_gap_and_leaves_the_delay_as_it_was():
    buffer, delays = run(stalled(200, 50, 25))
    silent = np.isnan(delays[100:])
    assert set(delays[100:][~silent]) == {90}
    assert not silent[-500:].any()
    assert (buffer.dropouts.count, buffer.dropouts.samples) == (1, silent.sum())


@pytest.mark.parametrize(
    "made",
    [stalled(2000, 50, 300), (steady(2000) * 1.05).astype(int), (steady(3000) * 0.995).astype(int)],
    ids=["long stall", "fast input", "slow input"],
)
def test_playback_goes_on_and_the_buffer_stays_bounded(made):
    buffer, delays = run(made)
    waiting = np.repeat(made, STEP) - (np.arange(1, len(delays) + 1) - delays)
    assert np.nanmax(waiting) <= 1000 * (0.1 + SLACK_S) + STEP
    assert np.isnan(delays[-10_000:]).mean() < 0.1
    assert buffer.dropouts.count > 0


def test_the_end_is_played_out_and_is_no_dropout():
    buffer, out = PlaybackBuffer(1000, 1, 0.1), np.empty((50, 1), np.float32)
    buffer.put(np.ones((30, 1), np.float32))
    buffer.end()
    buffer.fill(out)
    assert out[:, 0].tolist() == [1] * 30 + [0] * 20
    assert buffer.dropouts.count == 0


@dataclass(frozen=True)
class Fussy(Device):
    """Hardware that takes only its default rate. Virtual devices take anything."""

    def refusal(self, kind, rate, channels):
        return None if rate == self.default_rate and channels <= self.outputs else "Invalid sample rate"


@pytest.mark.parametrize(
    ("outputs", "device_rate", "slots", "expected"),
    [(8, 16000, 4, (16000, 4)), (8, 16000, 3, (16000, 4)), (3, 16000, 3, (16000, 3)), (2, 44100, 4, (44100, 2))],
)
def test_the_format_is_the_closest_that_the_device_takes(outputs, device_rate, slots, expected):
    assert choose_format(Fussy(0, "DAC", "ALSA", 0, outputs, device_rate), 16000, slots) == expected


def test_a_device_that_takes_nothing_is_named():
    class Busy(Device):
        def refusal(self, kind, rate, channels):
            return "Device unavailable"

    with pytest.raises(StreambssError, match=r"'DAC'.*Device unavailable.*other program"):
        choose_format(Busy(0, "DAC", "ALSA", 0, 2, 48000), 16000, 4)


def play_four_tones_on_fussy_headphones():
    from streambss.live.devices import find_device, list_devices
    from streambss.live.playback import Playback
    from streambss.results import Result

    index = find_device(list_devices(), HEADPHONES, "output").index
    playback = Playback(Fussy(index, HEADPHONES, "ALSA", 0, 2, RATE), 44100, slots=4, delay_s=2)
    tones = np.float32(0.2 * np.sin(2 * np.pi * np.arange(44100)[:, None] / 44100 * [500, 1000, 1500, 2000]))
    playback.start()
    playback.write(Result(0, tones, tones[:, 0], np.ones(tones.shape, np.int32), (), (), ()))
    playback.finish({})


def test_stereo_at_another_rate_carries_all_four_slots_at_their_pitch(sound):
    script = "from tests.live.test_playback import *; play_four_tones_on_fussy_headphones()"
    with sound.listening("headphones") as heard:
        subprocess.run([sys.executable, "-c", script], env=sound.environment, check=True, timeout=PATIENCE_S)
        wait_until(lambda: heard().any() and not heard()[-1000:].any(), "the tones to end")
        played = heard()
    sounding = np.flatnonzero(np.abs(played).max(axis=1) > 0.01)
    assert sounding[-1] - sounding[0] == pytest.approx(RATE, abs=10)
    amplitudes = np.abs(np.fft.rfft(played[sounding[0] :][:RATE], axis=0))[[500, 1000, 1500, 2000]] * 2 / RATE
    np.testing.assert_allclose(amplitudes, [[0.2, 0], [0, 0.2], [0.2, 0], [0, 0.2]], atol=0.005)
