import numpy as np
import pytest

from streambss.dsp.declip import declip


@pytest.mark.parametrize("seed", range(5))
def test_clipped_peaks_of_a_vowel_are_restored_and_nothing_else_changes(seed):
    rng, time_s = np.random.default_rng(seed), np.arange(1024) / 16000
    harmonics = rng.uniform(100, 220) * np.arange(1, 9)[:, None]
    vowel = (np.cos(2 * np.pi * harmonics * time_s + rng.uniform(0, 1, (8, 1))) / np.arange(1, 9)[:, None]).sum(0)
    level = 0.7 * np.abs(vowel).max()
    clipped = vowel[512:].clip(-level, level)
    restored = clipped.copy()
    declip(vowel[:512], restored, level)
    assert np.std(restored - vowel[512:]) < 0.5 * np.std(clipped - vowel[512:])
    assert np.array_equal(restored[np.abs(clipped) < level], clipped[np.abs(clipped) < level])


def test_a_square_wave_is_left_alone():
    square = np.sign(np.sin(np.arange(1024) / 5 + 0.1))
    hop = square[512:].copy()
    declip(square[:512], hop, 1.0)
    assert np.array_equal(hop, square[512:])
