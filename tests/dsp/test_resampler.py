import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.dsp.resampler import REACH, Resampler

NOISE = np.random.default_rng(0).normal(size=(4000, 2)).astype(np.float32)


def tone(hz, times):
    return np.sin(2 * np.pi * hz * times)[:, None]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from([8000, 16000, 44100]), st.lists(st.integers(0, 600), max_size=8))
def test_the_output_does_not_depend_on_the_blocks(rate, cuts):
    whole, resampler = Resampler(16000, rate, 2).process(NOISE[:601]), Resampler(16000, rate, 2)
    pieces = [resampler.process(block) for block in np.split(NOISE[:601], sorted(cuts))]
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1e-5)


def test_samples_pass_exactly_at_speed_1_even_after_a_correction():
    resampler = Resampler(16000, 16000, 2)
    assert np.array_equal(np.concatenate([resampler.process(NOISE), resampler.flush()])[REACH:], NOISE)
    resampler.process(NOISE, 1.0003)
    resampler.process(NOISE)
    assert np.array_equal(resampler.process(NOISE)[REACH:], NOISE[:-REACH])


@pytest.mark.parametrize("hz", [300, 3000, 6500])
@pytest.mark.parametrize(
    ("rate_in", "rate_out", "speed"), [(16000, 16000, 1.002), (16000, 44100, 1), (48000, 16000, 1)]
)
def test_a_tone_keeps_70_db_of_purity(hz, rate_in, rate_out, speed):
    resampler = Resampler(rate_in, rate_out, 1)
    out = resampler.process(tone(hz, np.arange(4000) / rate_in), speed)
    expected = tone(hz, np.arange(len(out)) * speed / rate_out - resampler.delay_s)
    assert np.abs(out - expected)[200:].max() < 10 ** (-70 / 20)


def test_what_the_lower_rate_cannot_carry_is_removed():
    assert np.abs(Resampler(48000, 16000, 1).process(tone(11000, np.arange(4000) / 48000))[100:]).max() < 3e-4
