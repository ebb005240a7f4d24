import sys

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from streambss.io.wav import GrowingWav


def test_a_stereo_file_grows_by_whole_frames(tmp_path):
    audio, file = np.arange(6, dtype=np.float32).reshape(3, 2), GrowingWav(tmp_path / "a.wav", 8000, channels=2)
    file.write(2, audio)
    file.resize(6)
    file.close()
    np.testing.assert_array_equal(soundfile.read(tmp_path / "a.wav")[0], np.pad(audio, ((2, 1), (0, 0))))


def test_the_file_is_valid_after_every_write_and_keeps_any_level(tmp_path):
    path = tmp_path / "a.wav"
    audio = np.array([1e-20, -3.5, 0.25], np.float32)
    wav = GrowingWav(path, 44100)
    wav.write(2, audio)
    assert soundfile.read(path, dtype="float32")[0].tolist() == [0, 0, *audio]
    wav.close()
    wav.write(6, audio)
    wav.resize(10)
    wav.close()
    rate, samples = wavfile.read(path)
    assert (rate, samples.tolist()) == (44100, [0, 0, *audio, 0, *audio, 0])


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files")
@pytest.mark.parametrize(("start", "form"), [(2**30 - 100, "WAV"), (2**30 - 10, "RF64"), (2**32 + 5, "RF64")])
def test_the_file_becomes_rf64_at_4_gb(tmp_path, start, form):
    path = tmp_path / "long.wav"
    wav = GrowingWav(path, 48000)
    wav.write(0, np.array([0.25]))
    wav.write(start, np.array([0.5, -0.5]))
    wav.close()
    with soundfile.SoundFile(path) as file:
        assert (file.format, file.frames, file.read(1)[0]) == (form, start + 2, 0.25)
        file.seek(start - 1)
        assert file.read().tolist() == [0, 0.5, -0.5]
    path.unlink()
