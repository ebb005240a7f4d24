"""Rooms as people use them."""

import numpy as np
import pytest

from streambss import MicArray, Separator
from streambss.geometry.steering import unit_vectors
from streambss.lab import Noise
from tests.engine.scenes import EIGHT, FOUR, RATE, SEVEN, degrees_off, outcome, pair, run, scene, talker
from tests.needs import shared


def assert_separated(result, gain_db, within_deg=5):
    assert len(result.outputs) == len(result.scores)
    assert min(result.gains_db) > gain_db
    assert degrees_off([*map(result.found_azimuth_deg, result.numbers)], result.true_azimuths_deg).max() < within_deg


def test_everyone_starts_at_once():
    result = outcome(scene(EIGHT, talker("slt", 22, 0), talker("rms", 141, 0), talker("awb", 253, 0)))
    assert_separated(result, 4)
    assert np.mean(result.gains_db) > 9


def test_a_talker_15_db_quieter_than_another():
    result = outcome(scene(EIGHT, talker("rms", 22), talker("slt", 141, 3, level_db=-15)))
    assert_separated(result, 3)
    assert result.gains_db[1] > 15


def test_two_talkers_20_degrees_apart():
    assert_separated(outcome(scene(EIGHT, talker("rms", 62), talker("slt", 82, 3))), 7)


def test_with_more_talkers_than_slots_the_longest_silent_makes_room():
    voices = "slt", "rms", "awb", "kal"
    turns = [talker(voice, 30 + 90 * turn, 0.5 + 3 * turn, end_s=3 + 3 * turn) for turn, voice in enumerate(voices)]
    result = outcome(scene(FOUR, *turns), max_talkers=2)
    assert_separated(result, 10)
    assert {event.number: event.slot for event in result.events} == {1: 0, 2: 1, 3: 0, 4: 1}


@pytest.mark.parametrize(("linear", "loss_db"), [(False, 1), (True, 3.5)])
def test_a_slot_that_changes_hands_serves_nearly_as_well_as_a_fresh_one(linear, loss_db):
    rendering = scene(FOUR, talker("slt", 30, end_s=5), talker("rms", 150, 2), talker("awb", 270, 8), duration_s=18)
    fresh, handed = (outcome(rendering, max_talkers=slots, linear=linear).gains_db[2] for slots in (3, 2))
    assert handed > fresh - loss_db


@pytest.mark.parametrize(("place", "seed"), [(100, 0), (200, 3)])
def test_a_walker_who_stops_at_a_silent_talkers_place_keeps_their_own_output(place, seed):
    walker = talker("rms", [place + 60, place + 60, place, place], 4, path_s=[0, 5, 10, 14])
    result = outcome(scene(EIGHT, talker("slt", place, end_s=3), walker, duration_s=14, seed=seed))
    assert [(event.number, event.active) for event in result.events[-2:]] == [(1, False), (2, True)]


def test_a_talker_too_many_takes_no_slot_from_those_who_speak():
    result = outcome(scene(EIGHT, talker("slt", 22), talker("rms", 141, 2), talker("awb", 253, 6)), max_talkers=2)
    assert result.numbers == [1, 2, None] and min(result.gains_db[:2]) > 4


def test_a_steady_fan_is_no_talker_and_is_turned_down():
    fan = Noise("fan", azimuth_deg=260, level_db=-5)
    assert_separated(outcome(scene(SEVEN, talker("slt", 22, 2), noises=[fan])), 7)


@pytest.mark.long
def test_nobody_is_found_in_ten_minutes_of_noise():
    noises = [Noise("fan", azimuth_deg=260), Noise("pink")]
    separator = Separator(FOUR)
    for minute in range(10):
        result = separator.process(scene(FOUR, noises=noises, duration_s=60, rt60_s=0.2, seed=minute).mixture)
        assert not result.talkers and not result.audio.any()
    # Nor has all that noise spoilt the models.
    audio = np.vstack([separator.process(pair().mixture).audio, separator.flush().audio])
    errors = np.std(audio[-8 * RATE :, :2].T - pair().images[:, -8 * RATE :], axis=1)
    assert (errors < 0.45 * np.std(pair().images[:, -8 * RATE :], axis=1)).all()


def test_nobody_is_found_in_recorded_machine_noise():
    bike = Noise(shared("data/noise/exercise_bike.flac"), azimuth_deg=260)
    running = scene(FOUR, noises=[bike], duration_s=40).mixture[RATE:]  # the recording fades in
    assert not Separator(FOUR).process(running).talkers


@pytest.mark.parametrize("array", [FOUR, EIGHT], ids=len)
def test_a_lone_talker_comes_out_as_the_microphone_heard_them(array):
    rendering = scene(array, talker("awb", 100))
    result = outcome(rendering)
    found = round(result.events[0].time_s * RATE)
    heard = rendering.mixture[found:, 0]
    assert list(result.outputs) == [1] and np.std(result.outputs[1][found:] - heard) < 0.1 * np.std(heard)


def test_a_talker_is_remembered_through_a_long_pause():
    before, after = talker("slt", 52, end_s=5), talker("slt", 52, 40)
    rendering = scene(FOUR, before, after, talker("rms", 197, 3), duration_s=45)
    result = outcome(rendering)
    returned = rendering.images[1, 40 * RATE :]
    assert list(result.outputs) == [1, 2]
    assert np.std(result.outputs[1][40 * RATE :] - returned) < 0.35 * np.std(returned)
    active = {event.time_s: event.active for event in result.events if event.number == 1}
    assert not any(state for time_s, state in active.items() if 6.5 < time_s < 40)
    assert np.mean([state for time_s, state in active.items() if time_s > 40.5]) > 0.8


@pytest.mark.parametrize("path_s", [[0, 1, 11, 12], [0, 4, 7, 12]], ids=["strolling", "brisk"])
def test_a_walker_keeps_their_output(path_s):
    rendering = scene(EIGHT, talker("slt", [0, 0, 90, 90], path_s=path_s), talker("rms", 230, 2))
    result = outcome(rendering)
    assert result.numbers == list(result.outputs) == [1, 2] and min(result.gains_db) > 5
    times_s, azimuths = np.array([(e.time_s, e.azimuth_deg) for e in result.events if e.number == 1]).T
    assert np.median(degrees_off(azimuths, rendering.directions(times_s)[0][0])) < 3


SHAPES = {
    "two": (MicArray([[-0.04, 0], [0.04, 0]]), 7, 15),
    "line": (MicArray.load("kinect-v1"), 7, 8),
    "three": (MicArray(0.04 * unit_vectors(np.array([0, 120, 240]), 0)), 6, 5),
    "sixteen": (MicArray.load("minidsp-uma-16"), 10, 3),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.long
def test_other_shapes_of_array(shape):
    array, gain_db, within_deg = SHAPES[shape]
    level = {"elevation_deg": 0}  # a line takes height for a turn towards broadside
    assert_separated(
        outcome(scene(array, talker("slt", 52, **level), talker("rms", 123, 3, **level))), gain_db, within_deg
    )


@pytest.mark.parametrize(
    ("turn", "azimuth_deg"),
    [(lambda line: line, 70), (lambda line: line.rotated(180), 250), (lambda line: line.mirrored().rotated(90), 20)],
    ids=["as given", "turned", "mirrored and turned"],
)
def test_a_line_reports_a_talker_behind_it_on_its_own_front(turn, azimuth_deg):
    rendering = scene(MicArray.load("kinect-v1"), talker("slt", 290, elevation_deg=0), duration_s=3)
    (found,) = Separator(turn(rendering.array)).process(rendering.mixture).talkers
    assert degrees_off(found.azimuth_deg, azimuth_deg) < 5 and found.elevation_deg is None


@pytest.mark.parametrize(("tilt_deg", "profile"), [(10, "paper"), (30, "default"), (45, "default"), (90, "default")])
def test_a_tilted_ring_finds_the_azimuth(tilt_deg, profile):
    cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
    ring = MicArray(EIGHT.positions @ [[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    rendering = scene(ring, talker("slt", 115, elevation_deg=5), duration_s=3)
    (found,) = Separator(ring, profile=profile).process(rendering.mixture).talkers
    assert degrees_off(found.azimuth_deg, 115) < 5


def test_a_solid_array_tells_above_from_below():
    tetrahedron = MicArray(0.025 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    result = outcome(scene(tetrahedron, talker("slt", 52, elevation_deg=30), talker("rms", 197, 3, elevation_deg=-25)))
    assert_separated(result, 8)
    np.testing.assert_allclose([event.elevation_deg for event in result.events[-2:]], [30, -25], atol=8)


def test_pinned_talkers_have_their_slots_from_the_first_sample():
    pinned, found = outcome(pair(), pinned_deg=[197, 52]), outcome(pair())
    assert pinned.numbers == [2, 1] and len(pinned.outputs) == 2
    assert {round(event.azimuth_deg) for event in pinned.events} == {52, 197}
    assert np.mean(pinned.gains_db) > np.mean(found.gains_db) - 1
    assert not pinned.events[0].active and pinned.events[-1].active


def test_a_television_in_an_ignored_sector_gets_no_output_and_stays_out_of_the_others():
    result = outcome(scene(EIGHT, talker("slt", 120, 2), talker("rms", 355)), ignored_deg=[(340, 20)])
    assert list(result.outputs) == [1] and degrees_off(result.found_azimuth_deg(1), 120) < 5
    assert result.gains_db[0] > 8


def test_sensitivity_decides_how_soon_a_faint_talker_is_found():
    rendering = scene(FOUR, talker("slt", 52, 1, level_db=-5), noises=[Noise("pink", level_db=-10)], duration_s=6)
    firsts = []
    for sensitivity in 0, 0.5, 1:
        events = run(Separator(FOUR, sensitivity=sensitivity), [rendering.mixture])[3]
        firsts.append(events[0].time_s if events else np.inf)
    assert firsts[0] > firsts[1] >= firsts[2] > 1 and firsts[1] < np.inf
