"""What the blind methods achieve, and what they make of bad input."""

from functools import cache

import numpy as np
import pytest

from streambss import MicArray, Separation, StreambssError, separate
from streambss.lab import Noise, Scene, Speaker, render, score
from streambss.models.fastmnmf import FastMNMF
from streambss.offline import start
from streambss.offline.auxiva import AuxIva
from tests.engine.scenes import FOUR, RATE, degrees_off, pair, scene, talker
from tests.kernels import equations
from tests.needs import shared
from tests.offline.bare_methods import sound, stepped

BLIND = ["fastmnmf", "auxiva", "ilrma", "consistent-ilrma"]
TWO = MicArray([[-0.04, 0], [0.04, 0]])


@cache
def real_speech():
    places = ("f1998", 50), ("m2033", 125)
    talkers = [Speaker(shared(f"data/speech/{reader}"), azimuth_deg=azimuth) for reader, azimuth in places]
    return render(Scene(TWO, talkers, duration_s=10, rt60_s=0.3))


@cache
def beside_a_fan():
    return scene(FOUR, talker("slt", 52), talker("rms", 197), noises=[Noise("pink", azimuth_deg=300, level_db=-10)])


def gains_db(rendering, sources):
    return [entry.gain.sdr_db for entry in score(rendering.images, sources.T, rendering.mixture)]


@pytest.mark.parametrize("update", ["ip", "iss"])
@pytest.mark.parametrize("method", BLIND)
def test_each_method_gains_8_db_on_real_speech(method, update):
    sources = separate(real_speech().mixture, RATE, method, update=update, iterations=40)
    assert min(gains_db(real_speech(), sources)) > 8
    first = real_speech().mixture[:, 0]
    assert np.std(sources.sum(1) - first) < 0.01 * np.std(first)


@pytest.mark.parametrize("start", ["aligned", "random"])
@pytest.mark.parametrize("update", ["ip", "iss"])
@pytest.mark.parametrize(
    ("method", "mics", "sources", "bases"),
    [
        ("auxiva", 2, 2, None),
        ("auxiva", 4, 2, None),
        ("ilrma", 2, 2, 2),
        ("ilrma", 4, 4, None),
        ("ilrma", 4, 1, None),
        ("fastmnmf", 2, 3, 3),
        ("fastmnmf", 4, 2, None),
    ],
)
def test_the_cost_never_rises(method, mics, sources, bases, update, start):
    audio = pair().mixture[2 * RATE : 8 * RATE, :mics]
    run = Separation(audio, RATE, method, sources=sources, bases=bases, update=update, start=start, window_s=0.064)
    run.iterate(60)
    assert len(run.costs) == 60 and np.diff(run.costs).max() < 1e-5 and run.costs[-1] < run.costs[0] - 0.01


@pytest.mark.parametrize("method", ["auxiva", "ilrma"])
@pytest.mark.parametrize("name", ["short", "instantaneous"])
def test_the_cost_never_rises_where_a_source_can_be_nulled_exactly(method, name):
    dry = pair().images[:, : 8 * RATE].T
    run = Separation(
        {"short": pair().mixture[64000:70000, :2], "instantaneous": dry @ [[1, 0.3], [1, 2]]}[name], RATE, method
    )
    run.iterate(100)
    assert np.diff(run.costs).max() < 1e-5 and run.costs[-1] < run.costs[0]


def test_one_source_with_many_bases_has_room_for_its_sums():
    model, frames = FastMNMF(16, 2, 1, 32, 10), np.arange(10)
    model.X[:] = np.random.default_rng(0).standard_normal(model.X.shape)
    model.project(frames)
    expected = equations.new_activations(equations.plain(model))
    model.update_activations(model.used, frames)
    np.testing.assert_allclose(model.H, expected, rtol=1e-4)


@pytest.mark.parametrize("method", ["auxiva", "ilrma", "fastmnmf"])
def test_extra_microphones_help_against_a_fan(method):
    room = beside_a_fan()
    gains = [
        gains_db(room, separate(room.mixture[:, :mics], RATE, method, sources=2, iterations=40)) for mics in (2, 4)
    ]
    assert np.mean(gains[1]) > np.mean(gains[0]) + 1


@pytest.mark.parametrize("method", ["auxiva", "fastmnmf"])
def test_with_an_array_the_sources_come_in_the_order_of_the_directions(method):
    trio = scene(FOUR, talker("awb", 290), talker("slt", 52, 2), talker("rms", 170, 3.5))
    run = Separation(trio.mixture, RATE, method, sources=3, array=FOUR)
    assert degrees_off(run.azimuths_deg, [290, 52, 170]).max() < 6
    run.iterate(20)
    scores = score(trio.images, run.sources().T, trio.mixture)
    assert [entry.estimate for entry in scores] == [0, 1, 2] and min(entry.gain.sdr_db for entry in scores) > 6


def test_the_start_puts_a_swapped_band_in_order():
    def gain_db():
        return np.mean(gains_db(real_speech(), sound(method, method.images())))

    method = stepped(AuxIva, real_speech().mixture, 30)
    intact, state, band = gain_db(), method.read_state(), method.mixture.frequencies_hz < 700
    state.demixing[band] = state.demixing[band, ::-1]
    method.write_state(state)
    assert gain_db() < intact - 3
    start.align_permutations(method.demixer, method.mixture)
    assert gain_db() > intact - 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", BLIND)
@pytest.mark.parametrize("name", ["silent", "dead", "copied", "identical", "constant", "gaps", "NaN", "tone", "faint"])
def test_degenerate_input_gives_finite_sources(method, name):
    speech, time = pair().mixture[3 * RATE : 5 * RATE], np.arange(2 * RATE)[:, None]
    audio = {
        "silent": 0 * speech,
        "dead": speech * [1, 1, 0, 1],
        "copied": speech[:, [0, 1, 1, 3]],
        "identical": speech[:, [0, 0, 0, 0]],
        "constant": np.ones_like(speech),
        "gaps": speech * (time % RATE < RATE / 2),
        "NaN": np.where(time % 5000 == 7, np.nan, speech),
        "tone": np.sin(0.3 * time + np.arange(4)),
        "faint": speech * 1e-25,
    }[name]
    for count in 4, 2:
        run = Separation(audio, RATE, method, sources=count, array=FOUR if count == 2 else None)
        run.iterate(25)
        assert run.sources().shape == (2 * RATE, count) and np.isfinite(run.costs).all()
        assert np.abs(run.sources()).max() <= 3 * np.nanmax(np.abs(audio))
        assert ("NaN" in " ".join(run.warnings)) == (name == "NaN")
        run.state = run.state


@pytest.mark.parametrize("method", ["fastmnmf", "ilrma"])
def test_a_dead_first_microphone_hands_over_to_the_second(method):
    audio = pair().mixture[: 2 * RATE] * [0, 1, 1, 1]
    run = Separation(audio, RATE, method)
    run.iterate(5)
    assert np.std(run.sources().sum(1) - audio[:, 1]) < 0.05 * np.std(audio[:, 1])
    assert "as microphone 2 hears" in run.warnings[0]


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((RATE,), {}, "2 to 16 channels"),
        ((RATE, 1), {"method": "ilrma"}, "2 to 16 channels"),
        ((2, RATE), {}, "Transpose"),
        ((4000, 4), {}, "longer recording"),
        ((0, 2), {}, "longer recording"),
        ((RATE, 2), {"window_s": 1}, "shorter window"),
        ((RATE, 2), {"window_s": 256}, "in seconds"),
        ((RATE, 2), {"method": "auxiva", "sources": 3}, "use fastmnmf"),
        ((RATE, 2), {"method": "auxiva", "bases": 3}, "no bases"),
        ((RATE, 2), {"method": "stream"}, "no method"),
        ((RATE, 2), {"sources": 0}, "from 1 to 16"),
        ((RATE, 2), {"seed": -1}, "seed"),
        ((RATE, 2), {"update": "ip2"}, "'ip' or 'iss'"),
        ((RATE, 2), {"array": "respeaker-usb-v2"}, "MicArray"),
        ((10**10, 8), {}, "--method stream"),
    ],
)
def test_what_cannot_be_done_is_refused(shape, settings, message):
    with pytest.raises(StreambssError, match=message):
        separate(np.broadcast_to(np.float32(1), shape), RATE, **settings)
