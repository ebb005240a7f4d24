"""What a Separator promises, whatever it hears."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss import Separator, StreambssError
from streambss.engine import warmup
from streambss.engine.profiles import PROFILES
from tests.engine.scenes import EIGHT, FOUR, RATE, outcome, pair, run


def sound(seconds=4.5):
    return pair().mixture[: round(seconds * RATE)]


def assert_same(one, other):
    assert all(np.array_equal(a, b) for a, b in zip(one[:3], other[:3], strict=True)) and one[3] == other[3]


@pytest.mark.parametrize("profile", PROFILES)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(cuts=st.lists(st.integers(0, 30_000), min_size=3, max_size=40))
def test_block_size_does_not_change_the_output(profile, cuts):
    whole = run(Separator(FOUR, profile=profile), [sound(1.9)])
    assert whole[0].any() and whole[3]
    assert_same(whole, run(Separator(FOUR, profile=profile), np.split(sound(1.9), sorted(cuts))))


def test_threads_do_not_change_the_output():
    assert_same(run(Separator(FOUR), [sound()]), run(Separator(FOUR, threads=3), [sound()]))


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("samples", [0, 1, 511, 512, 20_001])
def test_the_outputs_add_up_to_the_first_microphone(profile, samples):
    audio, rest, owners, _ = run(Separator(FOUR, profile=profile), [sound()[:samples]])
    assert audio.shape == owners.shape == (samples, 4) and not audio[owners == 0].any()
    np.testing.assert_allclose(audio.sum(1) + rest, sound()[:samples, 0], atol=1e-6)


@pytest.mark.parametrize(("profile", "lookahead_s"), [("default", 0.08), ("low-latency", 0.016), ("paper", 0.064)])
def test_output_never_waits_longer_than_the_lookahead(profile, lookahead_s):
    separator, sent, waits = Separator(FOUR, profile=profile), 0, []
    for received in range(64, RATE, 64):
        sent += len(separator.process(sound()[received - 64 : received]).rest)
        waits.append(received - sent)
    assert separator.lookahead_s == lookahead_s and max(waits) == lookahead_s * RATE - 64


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 47999, 192000])
def test_the_lookahead_holds_at_every_rate(rate):
    assert 0.07 < Separator(FOUR, rate).lookahead_s <= 0.08


@pytest.mark.parametrize("gain", [2.0**-30, 2.0**15])
def test_the_level_makes_no_difference(gain):
    usual, scaled = (run(Separator(FOUR), [sound() * np.float32(factor)]) for factor in (1, gain))
    np.testing.assert_allclose(scaled[0] / gain, usual[0], atol=1e-3 * np.abs(usual[0]).max())
    assert np.array_equal(scaled[2], usual[2])


def test_integers_and_the_callers_block_are_respected():
    integers = np.round(sound() * 32768).astype(np.int16)
    floats = integers.astype(np.float32)
    assert_same(run(Separator(FOUR), [integers]), run(Separator(FOUR), [floats]))
    floats[100, 1] = np.nan
    Separator(FOUR).process(floats)
    assert np.isnan(floats[100, 1])


def test_the_paper_profile_updates_for_every_frame_and_has_a_slot_per_microphone():
    separator = Separator(EIGHT, profile="paper")
    separator.process(pair(EIGHT).mixture[: 100 * 256])
    assert [talker.elevation_deg for talker in separator.process(np.zeros((0, 8))).talkers] == [None]
    separator.process(pair(EIGHT).mixture[100 * 256 : 220 * 256])
    assert (separator.slots, separator.frames) == (8, 220)
    assert separator.updates == 220 - 199  # from the first full minibatch on


def test_the_baseline_separates_without_directions():
    blind = outcome(pair(), profile="paper", injection=False)
    assert list(blind.outputs) == [1, 2, 3, 4] and not blind.events
    assert np.std(blind.rest) < 0.05 * np.std(pair().mixture)


@pytest.mark.parametrize(("profile", "gain_db"), [("default", 9), ("low-latency", 7), ("best", 11)])
def test_each_profile_separates(profile, gain_db):
    result = outcome(pair(), profile=profile)
    assert len(result.outputs) == 2 and min(result.gains_db) > gain_db


def test_the_best_profile_keeps_a_newcomers_first_words():
    first_words = slice(3 * RATE, round(3.5 * RATE))
    truth = pair().images[1, first_words]
    errors = [np.std(outcome(pair(), profile=name).outputs[2][first_words] - truth) for name in ("default", "best")]
    assert errors[1] < min(0.7 * errors[0], 0.4 * np.std(truth))


def test_the_linear_output_trades_depth_for_no_masking():
    linear = outcome(pair(), linear=True)
    assert min(entry.gain.sir_db for entry in linear.scores) > 8
    assert max(linear.gains_db) < min(outcome(pair()).gains_db)


@pytest.mark.parametrize("profile", ["default", "best"])
def test_a_recording_that_ends_in_mid_word_ends_without_a_thump(profile):
    end = 5 * RATE + int(np.abs(pair().mixture[5 * RATE :, 0]).argmax()) + 1
    audio, *_ = run(Separator(FOUR, profile=profile), [pair().mixture[:end]])
    assert np.abs(audio[-800:].mean(0)).max() < 0.02 * abs(pair().mixture[end - 1, 0])


def test_memory_is_flat():
    separator = Separator(FOUR)
    separator.process(pair().mixture)
    tracemalloc.start()
    sizes = []
    for _ in range(3):
        separator.process(sound())
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[0] < 50_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rate": 4000}, "8000 to 192000"),
        ({"rate": "16000"}, "8000 to 192000"),
        ({"profile": "fastest"}, "low-latency"),
        ({"max_talkers": 1}, "2 to 4"),
        ({"max_talkers": 5}, "2 to 4"),
        ({"sensitivity": np.nan}, "0 to 1"),
        ({"pinned_deg": 30}, "list of azimuths"),
        ({"pinned_deg": [0, 90, 180], "max_talkers": 2}, "room for 2"),
        ({"pinned_deg": [0], "injection": False}, "Without injection"),
        ({"pinned_deg": [0, 360]}, "sound alike"),
        ({"linear": True, "injection": False}, "Without injection"),
        ({"ignored_deg": (10, 20)}, "first, last"),
        ({"ignored_deg": [(0, 360)]}, "whole circle"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(StreambssError, match=cause):
        Separator(FOUR, **arguments)


def test_a_name_in_place_of_an_array_is_refused():
    with pytest.raises(StreambssError, match=r"MicArray\.load"):
        Separator("respeaker-usb-v2")


def test_bad_blocks_are_refused_with_the_cause():
    separator = Separator(FOUR)
    for block, cause in (np.zeros(9), "shape"), (np.zeros((9, 3)), "3 channels"), (np.zeros((9, 4), complex), "floats"):
        with pytest.raises(StreambssError, match=cause):
            separator.process(block)
    separator.flush()
    with pytest.raises(StreambssError, match="flushed"):
        separator.process(np.zeros((9, 4)))


def test_a_first_start_goes_on_if_no_other_process_can_compile(monkeypatch):
    attempts = []

    def refuse(parts, mics):
        attempts.append((parts, mics))
        raise OSError

    monkeypatch.setattr(warmup, "announce_compiling", lambda share_out: nullcontext(share_out()))
    monkeypatch.setattr(warmup, "_spare_cores", lambda: 3)
    monkeypatch.setattr(warmup, "_start", refuse)
    assert Separator(FOUR).process(pair().mixture[: 2 * RATE]).talkers
    assert attempts == [(["playback", "input"], 4), (["search", "second stage"], 4), (["votes"], 4)]
