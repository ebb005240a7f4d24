"""Pinning and ignoring while the sound runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss import Separator, StreambssError
from streambss.lab import score
from tests.engine.scenes import FOUR, RATE, degrees_off, pair

CUT = 6 * RATE


def halfway(**arguments):
    separator = Separator(FOUR, **arguments)
    assert [talker.number for talker in separator.process(pair().mixture[:CUT]).talkers] == [1, 2]
    return separator


def gains_db(result, *outputs):
    span = slice(result.start, result.start + len(result.rest))
    return [each.gain.sdr_db for each in score(pair().images[:, span], np.array(outputs), pair().mixture[span])]


def places(result):
    return {talker.number: round(talker.azimuth_deg) for talker in result.talkers}


def test_a_pin_holds_a_known_talker_or_takes_a_slot_and_lets_go_again():
    separator = halfway()
    separator.pinned_deg = [48, 300]
    result = separator.process(pair().mixture[CUT:])
    assert places(result).keys() == {1, 2, 3} and (places(result)[1], places(result)[3]) == (48, 300)
    assert min(gains_db(result, *result.audio.T)) > 10
    separator.pinned_deg = []
    result = separator.process(pair().mixture)
    assert places(result).keys() == {1, 2} and degrees_off(places(result)[1], 52) <= 2
    assert not result.owners[-1, 2] and separator.pinned_deg == ()


def test_a_pin_wins_over_talkers_who_fill_the_slots():
    separator = halfway(max_talkers=2)
    separator.pinned_deg = [300]
    assert places(separator.process(pair().mixture[CUT:]))[3] == 300


def test_an_ignored_talker_goes_to_the_rest_and_comes_back():
    separator = halfway()
    separator.ignored_deg = [(180, 220)]
    result = separator.process(pair().mixture[CUT:])
    assert places(result).keys() == {1} and min(gains_db(result, result.audio[:, 0], result.rest)) > 10
    separator.ignored_deg = []
    result = separator.process(pair().mixture[3 * RATE :])
    assert places(result).keys() == {1, 3} and degrees_off(places(result)[3], 197) < 5


def test_a_bad_value_changes_nothing():
    separator = Separator(FOUR, pinned_deg=[10], ignored_deg=[(90, 120)])
    for name, value in [("pinned_deg", [0, 60, 120, 180, 240]), ("pinned_deg", [50, 51]), ("ignored_deg", [5])]:
        with pytest.raises(StreambssError):
            setattr(separator, name, value)
    assert (separator.pinned_deg, separator.ignored_deg) == ((10,), ((90, 120),))
    assert places(separator.process(np.zeros((1, 4)))) == {1: 10}
    with pytest.raises(StreambssError, match="injection"):
        Separator(FOUR, injection=False).pinned_deg = [10]


pins = st.lists(st.sampled_from([45, 55, 130, 200, 300]), unique=True, max_size=2)
sectors = st.lists(st.sampled_from([(30, 70), (180, 220), (0, 359)]), max_size=2)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.tuples(pins, sectors), min_size=6, max_size=6))
def test_any_changes_leave_each_pin_and_each_talker_one_slot(changes):
    separator = Separator(FOUR, max_talkers=2, ignored_deg=[(180, 220)])
    for (pinned, ignored), block in zip(changes, np.split(pair().mixture[3 * RATE : 9 * RATE], 6), strict=True):
        separator.pinned_deg, separator.ignored_deg = pinned, ignored
        result = separator.process(block)
        assert set(pinned) <= set(places(result).values()) and np.isfinite(result.audio).all()
        assert len({talker.slot for talker in result.talkers} & {0, 1}) == len(result.talkers) == len(places(result))
