"""The engine beside its own loudspeaker, which must not become a talker."""

import numpy as np
import pytest

from streambss import Separator
from streambss.engine import echo_stage
from streambss.kernels import residual
from tests.echo.rooms import ARRAY, heard, hiss, ratio_db, span, speech
from tools.fixtures.playback import RATE, music

SECONDS = 5
PLAYED = speech("slt", SECONDS)
# It clips, and rattles at the peaks, which no curve describes.
DRIVEN = PLAYED.clip(-0.6, 0.6) + 0.02 * np.random.default_rng(0).normal(size=len(PLAYED)) * (np.abs(PLAYED) > 0.5)


def person(azimuth_deg):
    return 0.25 * heard(np.r_[np.zeros(3 * RATE), speech("rms", SECONDS - 3)], azimuth_deg, 1.5)


def separated(sound, played, **options):
    """Each talker's last azimuth, and the sum of their outputs."""
    separator = Separator(ARRAY, **options)
    results = separator.process(sound + hiss(len(sound)), played), separator.flush()
    azimuths = {event.number: event.azimuth_deg for result in results for event in result.events}
    return list(azimuths.values()), np.concatenate([result.audio.sum(1) for result in results])


@pytest.mark.parametrize("options", [{}, {"speech": True}, {"profile": "best"}, {"profile": "low-latency"}], ids=str)
def test_only_the_person_is_a_talker(options):
    azimuths, _ = separated(heard(DRIVEN, 60) + person(200), PLAYED, **options)
    assert azimuths == pytest.approx([200], abs=10)


def test_without_the_reference_the_loudspeaker_is_one():
    assert separated(heard(DRIVEN, 60)[span(0, 2)], None)[0] == pytest.approx([60], abs=10)


def test_someone_behind_the_loudspeaker_is_heard():
    azimuths, output = separated(heard(DRIVEN, 60) + person(60), PLAYED)
    assert azimuths == pytest.approx([60], abs=10) and not output[span(0, 2.9)].any()
    truth = person(60)[span(4, 5), 0]
    assert ratio_db(truth, output[span(4, 5)] - truth) > 6


def test_a_talker_in_the_loudspeakers_direction_gets_less_of_the_residual(monkeypatch):
    sound, played = heard(DRIVEN, 60)[span(0, 3)], PLAYED[span(0, 3)]
    withheld = separated(sound, played, pinned_deg=[60])[1]
    monkeypatch.setattr(echo_stage, "OVERESTIMATE", 0)
    assert ratio_db(separated(sound, played, pinned_deg=[60])[1][RATE:], withheld[RATE:]) > 2


def test_stereo_music_that_follows_hiss_and_jumps_in_delay_is_nobody():
    played = np.r_[hiss(2 * RATE, 1e-3)[:, :2], music(4 * RATE, seed=1)]
    early, late = (heard(played[:, 0], 40, 0.2, s) + heard(played[:, 1], 140, 0.2, s) for s in (0.1, 0.45))
    assert separated(np.r_[early[span(0, 4)], late[span(4, 6)]], played)[0] == []


@pytest.mark.parametrize("played", [PLAYED, music(4 * RATE, seed=3).mean(1)], ids=["speech", "music"])
def test_a_loudspeaker_that_is_unmuted_is_nobody(played):
    sound = heard(played[span(0, 3.6)], 60, delay_s=0.1)
    sound[span(0, 2.6)] = 0
    assert separated(sound, played[: len(sound)])[0] == []


@pytest.mark.parametrize("options", [{}, {"speech": True}, {"profile": "best"}], ids=str)
def test_the_engine_calls_the_residuals_kernels_as_the_warm_up_did(options):
    separated(heard(DRIVEN, 60)[span(0, 0.4)], PLAYED[span(0, 0.4)], **options)
    assert len(residual.withhold.signatures) == len(residual.distrust.signatures) == 1


def test_an_unrelated_reference_hides_nobody_for_long():
    sound = person(200)[span(0, 4)]
    azimuths, output = separated(sound, PLAYED[span(0, 4)])
    assert azimuths == pytest.approx([200], abs=10) and output[span(3, 3.4)].any()


@pytest.mark.parametrize("corrupt", [1e8, -1e11, np.nan])
def test_a_corrupt_sample_of_the_reference_does_not_stop_the_cancelling(corrupt):
    played, echo, separator = PLAYED.copy(), heard(PLAYED, 60), Separator(ARRAY)
    played[2 * RATE] = corrupt
    left = separator.process(echo + hiss(len(echo)), played).rest
    assert ratio_db(echo[span(3.5, 4.5), 0], left[span(3.5, 4.5)]) > 15


def test_a_loudspeaker_alone_is_no_cause_for_a_warning():
    separator = Separator(ARRAY)
    results = separator.process(heard(DRIVEN, 60) + hiss(len(DRIVEN)), PLAYED), separator.flush()
    assert not any(result.warnings or result.talkers for result in results)
