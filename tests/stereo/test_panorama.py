from io import BytesIO

import numpy as np
import pytest
import soundfile

from streambss import MicArray, StreambssError, split_stereo
from streambss.lab import Scene, Speaker, render
from tests.needs import shared
from tests.stereo.mixes import RATE, TRIO, gain_db, images, mix, player


def look(audio, rate=RATE, **settings):
    return split_stereo(audio, rate, stage="inverse", **settings)


def coded(audio, kind):
    soundfile.write(file := BytesIO(), audio, RATE, format=kind)
    file.seek(0)
    return soundfile.read(file)[0]


@pytest.mark.parametrize(
    ("pans", "settings", "error"),
    [
        ((-1, 1), {}, 0.003),
        ((-1, 0, 1), {"rate": 8000}, 0.003),
        ((-0.55, 0.13, 0.92), {"rate": 48_000}, 0.003),
        ((-0.6, 0, 0.1, 0.7), {}, 0.003),
        (TRIO, {"levels": (1, 0.1, 1)}, 0.01),
        (TRIO, {"reverb_db": -15}, 0.06),
        ((-1, 1), {"reverb_db": -12}, 0.08),
    ],
)
def test_the_sources_are_counted_and_placed(pans, settings, error):
    assert look(mix(pans, **settings), settings.get("rate", RATE)).pans == pytest.approx(pans, abs=error)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda audio: audio + np.random.default_rng(0).normal(size=audio.shape) * audio.std() / 5,
        lambda audio: audio + np.array([0.3, 0.1]),
        lambda audio: (audio * 20_000).astype(np.int16),
        lambda audio: audio * [1, -1],
        lambda audio: coded(audio, "OGG"),
        lambda audio: coded(audio, "MP3"),
    ],
    ids=["noise", "offset", "integers", "polarity", "ogg", "mp3"],
)
def test_common_faults_add_no_source(spoil):
    assert look(spoil(mix())).pans == pytest.approx(TRIO, abs=0.02)


def test_plain_tones_count_as_sources():
    tones = np.sin(2 * np.pi * np.outer(np.arange(RATE) / RATE, [220, 347, 590]))
    assert look(tones @ [[1, 0], [0.5, 0.5], [0, 1]]).pans == pytest.approx((-1, 0, 1), abs=0.003)


def test_a_moment_between_two_sources_is_no_source_but_a_short_solo_is():
    audio, times = mix((-0.7, 0.7)), np.arange(RATE // 2) / RATE
    audio[RATE : RATE + 1600] += (player(2, 0.1, RATE) * np.hanning(1600) / 2)[:, None]  # as in a brief unison
    assert look(audio).pans == pytest.approx((-0.7, 0.7), abs=0.003)
    solo = np.outer(player(2, 0.5, RATE) * np.sin(2 * np.pi * times), [0.7, 0.7])
    assert look(np.vstack([mix((-0.7, 0.7)), solo])).pans == pytest.approx(TRIO, abs=0.003)


def test_heavy_reverberation_is_not_taken_for_spaced_microphones():
    wanted = images(reverb_db=-8)
    assert gain_db(wanted, split_stereo(wanted.sum(axis=0), RATE, sources=3).audio) > 6


def test_a_source_too_quiet_to_be_counted_is_found_when_asked_for():
    audio = mix(levels=(1, 0.015, 1))
    parts = look(audio, sources=3)
    assert len(look(audio).pans) == 2 and "Only 2 of the 3" in parts.warnings[0]
    assert parts.pans == pytest.approx(TRIO, abs=0.02)


def test_fewer_sources_than_peaks_keeps_the_strongest_and_more_is_refused():
    parts = look(mix(levels=(1, 1, 0.2)), sources=2)
    assert parts.pans == pytest.approx(TRIO[:2], abs=0.003) and "70% right" in parts.warnings[0]
    with pytest.raises(StreambssError, match=r"3 pan positions \(70% left, centre, 70% right\), not 5"):
        look(mix(), sources=5)


@pytest.mark.parametrize("sources", [None, 3])
@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("dual mono", lambda mono: mono * [1, 1]),
        ("dual mono", lambda mono: mono * [1, -1]),
        ("dual mono", lambda mono: (mono * [20_000, 9000]).round()),
        ("dual mono", lambda mono: coded(mono * [1, 0.6], "MP3")),
        ("dual mono", lambda mono: coded(mono * [0.5, 1], "OGG")),
        ("channels is silent", lambda mono: mono * [0, 1]),
        ("input is silent", lambda mono: mono * [0, 0]),
        ("input is silent", lambda mono: mono * [0, 0] + 0.25),
        ("no clear pan position", lambda mono: np.random.default_rng(0).normal(size=(len(mono), 2))),
    ],
)
def test_input_without_pans_is_refused(words, make, sources):
    with pytest.raises(StreambssError, match=words):
        look(make(mix()[:, :1]), sources=sources)


@pytest.mark.parametrize("spacing_m", [0.04, 0.3, 1.0])
def test_spaced_microphones_in_a_room_are_pointed_to_fastmnmf(spacing_m):
    talkers = [Speaker(voice, azimuth_deg=at, distance_m=1.2) for voice, at in (("awb", 35), ("slt", 115))]
    array = MicArray([[spacing_m / 2, 0, 0], [-spacing_m / 2, 0, 0]])
    room = render(Scene(array, talkers, duration_s=4, rt60_s=0.2, rate=RATE))
    for sources in None, 2:
        with pytest.raises(StreambssError, match=r"spaced microphones.*fastmnmf"):
            look(room.mixture, sources=sources)


def test_delays_are_noticed_even_where_the_levels_differ_as_in_a_mix():
    first, second = player(0, 4, RATE), player(1, 4, RATE)
    audio = np.stack([first + 0.6 * np.roll(second, 9), 0.6 * np.roll(first, 6) + second], axis=1)
    with pytest.raises(StreambssError, match=r"spaced microphones.*fastmnmf"):
        look(audio)


@pytest.mark.parametrize("name", ["2src_50cm_1a9b2d80", "3src_250cm_1c186780"])
def test_real_microphones_are_pointed_to_fastmnmf(name):
    audio, rate = soundfile.read(shared(f"data/recordings/{name}.wav"))
    with pytest.raises(StreambssError, match=r"spaced microphones.*fastmnmf"):
        look(audio[:, [0, 2]], rate, sources=3)
