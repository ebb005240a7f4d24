"""The real command, through PortAudio's callbacks, against `separate` on the same scene."""

import json
import signal
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from streambss import MicArray, Separator
from streambss.lab.clips import VOICES
from streambss.lab.rendering import render
from streambss.lab.scene import Scene
from streambss.lab.scoring import score
from streambss.lab.sounds import Speaker
from tests.live.virtual_sound import PATIENCE_S, RATE, SPEAKERS, virtual_sound, wait_until

PRESET = "respeaker-usb-v2"
AZIMUTHS = (60, 200)


def read_tracks(folder, pattern="talker-*.wav"):
    return np.array([soundfile.read(file)[0] for file in sorted(folder.glob(pattern))])


def offset(tracks, wanted):
    """Where `wanted` lies in the tracks. It is one offset for the whole run, so any slip in time costs dearly."""
    return correlate(tracks.sum(axis=0), wanted, "valid").argmax()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One scene, through `separate` and through `live`."""
    folder, array = tmp_path_factory.mktemp("scene"), MicArray.load(PRESET)
    talkers = [
        Speaker(voice, azimuth_deg=azimuth, distance_m=1.1, start_s=start_s)
        for voice, azimuth, start_s in zip(VOICES, AZIMUTHS, (0.3, 2.5), strict=False)
    ]
    with virtual_sound() as sound:
        scene = render(Scene(array, talkers, duration_s=12, rt60_s=0.2))
        # The channels that carry no microphone are loud, so picking a wrong one would show.
        device_sound = np.random.default_rng(0).uniform(-0.5, 0.5, (len(scene.mixture), 6)).astype(np.float32)
        device_sound[:, array.channels] = scene.mixture
        soundfile.write(folder / "scene.wav", device_sound, RATE, "FLOAT")
        offline = sound.streambss("separate", folder / "scene.wav", "--array", PRESET, "--out", folder / "offline")
        assert offline.status() == 0

        with sound.listening("speakers") as heard:
            # No --device and no --array. The long buffer lets a busy machine pass, and only delays what is heard.
            live = sound.streambss("live", "--play", SPEAKERS, "--play-buffer", 3, "--record", folder / "live")
            live.wait_for_sound(folder / "live", RATE)  # a second of exact zeros, as from a muted device
            assert sound.play(np.pad(device_sound, [(0, 2 * RATE), (0, 0)])).wait(PATIENCE_S) == 0
            live.process.send_signal(signal.SIGINT)
            assert live.status() == 0
            length = len(heard())
            wait_until(lambda: len(heard()) > length + RATE // 4, "the listener to catch up")
            played = heard().T
        log = live.stderr

    start = offset(read_tracks(folder / "live", "*.wav"), scene.mixture[:, 0])
    files = read_tracks(folder / "live")[:, start:][:, : len(scene.mixture)]
    playback = played[:, offset(played, files.sum(axis=0)) :][:, : len(scene.mixture)]
    return SimpleNamespace(scene=scene, folder=folder, log=log, start=start, files=files, playback=playback)


@pytest.mark.parametrize("output", ["files", "playback"])
def test_live_separates_within_1_5_db_of_separate(run, output):
    expected = score(run.scene.images, read_tracks(run.folder / "offline"), run.scene.mixture)
    scores = score(run.scene.images, getattr(run, output), run.scene.mixture)
    live_db, offline_db = (np.array([talker.ratios.sdr_db for talker in each]) for each in (scores, expected))
    print(f"SDR per talker: {output} {live_db.round(2)} dB, separate {offline_db.round(2)} dB")
    assert np.mean([talker.gain.sdr_db for talker in expected]) > 3, "matching a failed separation would prove nothing"
    assert [talker.estimate for talker in scores] == [0, 1]
    assert (live_db >= offline_db - 1.5).all()
    assert abs(live_db.mean() - offline_db.mean()) <= 1.5


@pytest.mark.parametrize("output", ["files", "playback"])
def test_the_outputs_are_the_engines_own_sample_for_sample(run, output):
    captured = np.pad(run.scene.mixture, [(run.start, RATE), (0, 0)])
    expected = Separator(run.scene.array, RATE).process(captured).audio[run.start :][: len(run.scene.mixture)].T
    tracks = getattr(run, output)
    assert expected[:2].any(axis=1).all()
    np.testing.assert_allclose(tracks[:2], expected[:2], atol=1e-5)


def test_the_summary_and_the_log_tell_what_happened(run):
    summary = json.loads((run.folder / "live" / "summary.json").read_text())
    assert summary["dropouts"] == 0
    assert 0 < summary["updates"] <= summary["frames"]
    np.testing.assert_allclose([talker["azimuth"] for talker in summary["talkers"]], AZIMUTHS, atol=10)
    assert "talker 2 found at" in run.log
    assert "\x1b" not in run.log
