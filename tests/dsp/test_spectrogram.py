import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.dsp.spectrogram import Stft


@settings(derandomize=True, deadline=None, max_examples=40)
@given(samples=st.integers(1, 5000), length=st.sampled_from([32, 96, 1024]), overlap=st.sampled_from([2, 4, 8]))
def test_the_inverse_restores_every_sample(samples, length, overlap):
    stft, audio = Stft(length, overlap), np.random.default_rng(samples).normal(size=(2, samples))
    np.testing.assert_allclose(stft.inverse(stft.forward(audio), samples), audio, atol=1e-5)


def test_a_click_and_a_tone_are_where_the_axes_say():
    stft, time = Stft.lasting(0.064, 44100), np.arange(44100)
    click = np.abs(stft.forward((time == 20000).astype(float))).sum(1)
    assert abs(stft.centres(len(click))[click.argmax()] - 20000) <= stft.hop / 2
    tone = np.abs(stft.forward(np.sin(2 * np.pi * 3000 / 44100 * time))).sum(0)
    assert tone.argmax() == round(3000 * stft.length / 44100) and len(tone) % 16 == 1
